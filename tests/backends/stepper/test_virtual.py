"""Whole scenarios through the driver, the firmware in simavr, and the PyBullet plant."""

import pytest

from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run


def run_virtual(name, overrides=None):
    with Run(load_scenario(name, overrides, hardware="virtual")) as run, open_stages(run) as stages:
        run_plain(run, stages)
        return run.result(), run


@pytest.mark.parametrize(
    ("overrides", "error"), [({}, 0.2), ({"robot": "finger_hx711", "stepper.latency": 0.016}, 0.5)]
)
def test_the_finger_presses_on_an_uno_with_the_gains_of_the_simulation(overrides, error):
    result, run = run_virtual("finger_press", overrides)
    assert result.status == "passed"
    assert result.metrics["force_error"] < error
    assert result.metrics["force_ripple"] < 0.3
    assert (run.setup.period, run.scenario.robot.sensors.joints) == (0.002, False)
    assert not run.hardware.bench.lost_steps.any()


def test_quiet_joint_and_tension_sensors_on_a_mega_raise_no_false_alarm():
    result, run = run_virtual("finger_press", {"robot": "finger_mega"})
    assert (result.status, result.faults) == ("passed", [])
    assert run.scenario.robot.sensors.joints
    assert run.scenario.robot.sensors.tensions


def test_the_arm_draws_its_circle_on_a_mega():
    result, run = run_virtual("arm_circle", {"duration": 11.3})  # the approach and one lap
    assert result.status == "passed"
    assert result.metrics["tip_error"] < 0.002
    assert run.setup.period == 0.004
    assert not run.hardware.bench.lost_steps.any()
