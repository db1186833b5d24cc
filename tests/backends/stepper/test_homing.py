"""Homing ends in bounded time and travel, and a failure names the axis and leaves it unhomed."""

import numpy as np
import pytest
from stepper_rigs import STEP, rig, turntables

from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.wiring import as_wired
from tendon_control.core.errors import RunError
from tendon_control.model.load import load_robot

TRAVEL = (-0.1, 0.3)


def failed_homing(driver, bench, match):
    """Return how long it took, and how far each motor went."""
    driver.boards.connect(bench.ports)
    began, start, furthest = bench.now(), bench.motors.copy(), np.zeros_like(bench.motors)
    event = bench.mechanism

    def watch():
        event()
        np.maximum(furthest, np.abs(bench.motors - start), out=furthest)

    bench.mechanism = watch
    with pytest.raises(RunError, match=match):
        moves.home(driver.boards)
    driver.boards.rest()
    assert not driver.boards.bits("homed")[-1]
    return bench.now() - began, furthest


@pytest.mark.parametrize(
    "home",
    [
        {"switch": "D10"},
        {"switch": "D10", "toward": "upper", "contact": "normally_open"},
        {"switch": "D10", "position": 0.2, "order": 1},  # on its vane from the start
    ],
)
def test_homing_finds_the_zero_within_two_steps_from_anywhere(tmp_path, home):
    robot = turntables(
        tmp_path, ("uno", 2), travel=TRAVEL, wiring={"motors": {"j1": {"home": home}}}
    )
    with rig(robot, at=[-0.1021, 0.07345]) as (_, bench):
        assert bench.motors == pytest.approx([0, 0], abs=2 * STEP)


def test_a_motor_without_a_switch_is_taken_to_be_at_its_position(tmp_path):
    wiring = {"motors": {"j0": {"home": {"position": 0.1}}}}
    with rig(turntables(tmp_path, ("uno", 1), wiring=wiring), at=[0.13]) as (_, bench):
        assert bench.motors == pytest.approx([0.03], abs=STEP)


def test_a_switch_that_never_closes(tmp_path):
    with rig(turntables(tmp_path, ("uno", 2), travel=TRAVEL), opened=False) as (driver, bench):
        bench.stuck_switches["j1"] = False
        took, went = failed_homing(driver, bench, "j1 went its whole travel and found no switch")
    assert took < 1.0
    assert went[1] < 1.1 * 0.4


def test_a_switch_that_stays_closed(tmp_path):
    with rig(turntables(tmp_path, ("uno", 2), travel=TRAVEL), opened=False) as (driver, bench):
        bench.stuck_switches["j1"] = True
        took, went = failed_homing(driver, bench, "the switch of j1 stays pressed")
    assert took < 0.3
    assert went[1] < 0.1 * 0.4


def test_homing_that_is_stopped_half_way(tmp_path):
    with rig(turntables(tmp_path, ("uno", 1), travel=TRAVEL), opened=False) as (driver, bench):
        bench.mechanism = lambda: bench.motors[0] < -0.03 and driver.boards.hold()
        _, went = failed_homing(driver, bench, "the homing of j0 was stopped half way")
    assert went[0] < 0.05


def test_a_finger_whose_switches_are_all_unplugged_is_barely_tightened():
    with rig(as_wired(load_robot("finger")), opened=False) as (driver, bench):
        bench.stuck_switches = dict.fromkeys(["m1", "m2", "m3", "m4"], True)
        _, went = failed_homing(driver, bench, "the switch of m1 stays pressed")
    assert went[0] < 0.0015
    assert not went[1:].any()


def test_nothing_is_powered_while_the_stop_is_open_or_a_sensor_is_past_its_limit():
    finger = as_wired(load_robot("finger"))
    for cause in ("emergency stop is open", "tip reads 22 N"):
        with rig(finger, opened=False) as (driver, bench):
            bench.stop_pressed, bench.values[-1] = "stop" in cause, 22
            with pytest.raises(RunError, match=cause):
                driver.open()
            assert not bench.boards["finger"].pins.enabled


def test_a_load_cell_that_is_not_plugged_in_is_named():
    wired, actual = (as_wired(load_robot(name)) for name in ("finger_hx711", "finger"))
    with (
        rig(wired, truth=actual, opened=False) as (driver, _),
        pytest.raises(RunError, match="for tip/fx"),
    ):
        driver.open()
