"""Pressing with default settings, on plants of which nothing is declared."""

import math

import hard_plants
import numpy as np
import pytest
from hard_plants import press, robot_with
from running import force, vectors

from tendon_control import InputError, simulate
from tendon_control.cli.main import main

SHORT = {"duration": 1.3, "expect": {}}


def test_plants_that_mix_every_error():
    """The benchmark has 500, of which some 7% miss the aim."""
    met = 0
    for seed in range(6):
        wanted = hard_plants.FORCES[seed % 3]
        result = hard_plants.run_plant(seed, wanted)
        assert result.status == "passed", result.verdict
        met += hard_plants.meets_targets(result, wanted)
    assert met >= 5


@pytest.mark.parametrize(("filter_time", "delay"), [(0, 0), (0.025, 0), (0, 0.04)])
def test_a_sensors_lag_is_measured_and_made_up_for(filter_time, delay):
    result, log = simulate(
        "finger_press", SHORT | {"sim.force_filter": filter_time, "sim.force_delay": delay}
    )
    assert log["tip/sensor_lag"][-1] == pytest.approx(filter_time + delay, abs=0.004)
    assert result.metrics["overshoot"] < 10
    assert result.metrics["force_error"] < 0.02


def test_a_rigid_arm_is_cautious_until_it_knows_the_lag_and_then_keeps_it():
    twice = {"reference.fz": "-5*((t > 0.1)*(t < 1.7) + (t > 2.2))", "duration": 3.3}
    still = {"reference.x": 1.4533, "reference.y": 0, "surface.motion": [], "expect": {}}
    _, log = simulate("arm_press", twice | still | {"sim.force_delay": 0.04})
    lags = log["tip/lag_estimate"]
    first, second = (lags[np.isfinite(lags) & (log["t"] > t)][0] for t in (0, 2.2))
    assert first > 0.07
    assert 0.04 <= second < 0.06
    assert -log["tip/fz"].min() < 5.75


def test_the_hobby_preset():
    result, _ = simulate("finger_press", {"sim.preset": "hobby", "expect": {}})
    assert result.status == "passed"
    assert result.metrics["overshoot"] < 10
    assert result.metrics["force_error_along"] < 0.15


def test_wrong_moment_arms_are_made_up_for_during_the_move():
    result, _ = simulate("finger_press", SHORT | {"sim.moment_arm_scale": 0.9})
    assert result.metrics["joint_error"] < 0.02  # they would make 0.14 rad
    assert result.metrics["overshoot"] < 5
    assert result.metrics["tension_margin"] > 0


def test_a_touch_during_the_move_is_felt_before_a_late_sensor_shows_it():
    result, log = simulate("finger_press", press(1.0, gap=-0.003) | {"sim.force_delay": 0.04})
    sensed = np.linalg.norm(vectors(log, "tip/f{}_measured"), axis=1) > 0.2
    assert log["tip/contact"].argmax() < sensed.argmax() - 20
    assert result.metrics["overshoot"] < 30


@pytest.mark.parametrize("declared", [0.02, 0.1])
def test_a_light_force_on_a_noisy_sensor(tmp_path, declared):
    robot = robot_with(tmp_path, f"{{force: {{tip: {{noise: {declared}}}}}}}")
    result, log = simulate("finger_press", robot | press(0.5) | {"sim.force_noise": 0.1})
    assert not log["tip/contact"][force(log).cumsum() == 0].any()
    assert result.metrics["overshoot"] < 20
    assert result.metrics["force_error"] < 0.05


def test_a_small_bias_is_measured_at_the_start():
    result, log = simulate("finger_press", {"sim.force_bias": [0.2, -0.3, 0.1]})
    assert result.status == "passed"
    assert np.abs(vectors(log, "tip/f{}_blended")[200:500].mean(axis=0)).max() < 0.01


def test_a_run_that_starts_in_contact_does_not_take_that_for_a_bias():
    bent = {"start": {"mcp": -0.17, "pip": -1.25}, "reference.mcp": -0.17, "reference.pip": -1.25}
    at_once = {"reference.fx": 0.9, "reference.fy": -1.8, "duration": 0.8}
    result, _ = simulate("finger_press", press(2.0, gap=-0.0002) | bent | at_once)
    assert result.metrics["force_error"] < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sensor_that_drifted_during_a_press_lets_go_calmly(sign):
    pulse = {"reference.fx": "3*(t > 0.5)*(t < 2)", "reference.fy": "-6*(t > 0.5)*(t < 2)"}
    drift = {"sim.force_drift": [0.07 * sign, -0.14 * sign, 0], "duration": 3, "expect": {}}
    _, log = simulate("finger_press", pulse | drift)
    assert not log["tip/contact"][2100:].any()
    assert np.abs(vectors(log, "tip/{}_offset")[-1]).max() < 5e-5


@pytest.mark.parametrize("tilt", [math.radians(20), math.radians(-20)])
def test_the_arm_wipes_a_slope(tilt):
    _, log = simulate("arm_press", hard_plants.wipe("plane", tilt))
    assert hard_plants.normal_force(log, "plane", tilt) == pytest.approx(5, rel=0.1)
    normal = [-math.sin(tilt), 0, -math.cos(tilt)]
    assert vectors(log, "tip/n{}_estimate")[-1] == pytest.approx(normal, abs=0.02)


def test_the_arm_wipes_a_ball():
    _, log = simulate("arm_press", hard_plants.wipe("ball"))
    assert hard_plants.normal_force(log, "ball") == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize(
    ("sensors", "bound"),
    [
        ("{force: {tip: {axes: y}}}", 0.1),
        ("{force: {}}", 0.2),
        ("{force: {}, joints: false}", 0.2),
        ("{force: {}, tensions: false}", 0.5),
    ],
)
def test_the_finger_presses_with_fewer_sensors(tmp_path, sensors, bound):
    noise = {"sim.tension_noise": 0.1, "sim.joint_noise": 1e-4}
    result, _ = simulate("finger_press", SHORT | noise | robot_with(tmp_path, sensors))
    assert result.status == "passed"
    assert result.metrics["force_error"] < bound
    assert result.metrics["overshoot"] < 15


def test_a_frozen_tension_sensor_stops_a_press_that_rests_on_it(tmp_path):
    frozen = {"sim.events": [{"at": 0.52, "kind": "freeze", "sensor": "tensions"}]}
    result, log = simulate("finger_press", SHORT | frozen | robot_with(tmp_path, "{force: {}}"))
    assert result.status == "fault"
    assert force(log).max() < 2 * 6.7 + 2


def test_the_hand_grasps_without_force_sensors(tmp_path):
    robot = robot_with(tmp_path, "{force: {}}", base="hand")
    result, _ = simulate("hand_grasp", robot | {"duration": 2.5, "expect": {}})
    assert result.status == "passed"
    assert result.metrics["object_drift"] < 0.001


@pytest.mark.parametrize(
    ("sensors", "overrides", "told"),
    [
        ("{force: {}, joints: false, tensions: false}", {}, "to estimate it from"),
        ("{force: {}}", {"safety.cross_checks": False}, "needs their estimate"),
    ],
)
def test_a_force_that_nothing_could_feel_is_refused(tmp_path, sensors, overrides, told):
    with pytest.raises(InputError, match=told):
        simulate("finger_press", robot_with(tmp_path, sensors) | overrides)


def test_check_says_how_good_an_estimate_can_be(tmp_path, capsys):
    assert main(["check", robot_with(tmp_path, "{force: {}}")["robot"]]) == 0
    told = capsys.readouterr().out
    assert "The estimate from the tension sensors is off by:" in told
    assert " N for a friction of 0.05" in told


def test_a_rigid_arm_does_not_press_across_its_only_axis(tmp_path):
    robot = robot_with(tmp_path, "{force: {tip: {axes: x}}}", base="servo_arm")
    result, log = simulate("arm_press", robot | {"duration": 1.5})
    assert "has no axis along the wanted force" in result.faults[0]["message"]
    assert not force(log).any()


def test_a_sliding_tip_with_a_late_sensor_keeps_yielding_as_the_surface_stiffens():
    _, log = simulate("arm_press", {"sim.force_delay": 0.05, "duration": 3.8})
    assert force(log).max() < 10  # 50 N if it did not yield at all
