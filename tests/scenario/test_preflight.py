"""A reference that would harm the robot is refused before a motor is powered."""

import re

import pytest
from stepper_rigs import write_robot

from tendon_control.core.errors import InputError
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.preflight import preflight

FAST_FINGER = {"reference": {"pip": "-0.8 + 0.8*cos(9*t)", "mcp": "-0.7 + 0.7*cos(9*t)"}}


def check(name, overrides=None, speed=1.0):
    preflight(load_scenario(name, overrides, speed=speed, hardware="virtual"))


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("finger_slide", {}),
        ("arm_circle", {}),
        ("arm_circle", {"reference": {"joint1": "if(t < 1, 0.8, 1.5)"}}),  # a jump is smoothed
        ("hand_pinch", {"robot": "hand_megas"}),
    ],
)
def test_sound_references_pass(name, overrides):
    assert check(name, overrides) is None


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        (
            "arm_circle",
            {"reference.x": "1 + 0.1*t"},
            r"at 1\d\.\d+ s tip heads for .* out of reach",
        ),
        ("arm_circle", {"reference.joint6": "0.1*t"}, r"at 15\.7\d s joint6 leaves its limits"),
        (
            "arm_circle",
            {"reference": {"joint1": "1 + 0.5*sin(3*t)"}},
            "joint1 needs 2.5 times.*step rate",
        ),
        ("arm_circle", {"reference": {"joint2": 1.7, "joint3": 0.5}}, "goes through the floor"),
        ("arm_circle", {"stepper.floor": 1.1}, "goes through the floor"),
        (
            "arm_circle",
            {"reference": {"joint2": 0, "joint3": 2.6, "joint5": 1.5}},
            "base collides with tip",
        ),
        ("arm_circle", {"reference.pitch": 1, "reference.roll": 2}, "out of reach"),
        ("finger_press", {"reference.fy": -17}, "tension limits allow"),
        ("finger_press", {"reference.fy": -30}, "past its limit of 20 N"),
        ("finger_free", FAST_FINGER, r"m\d needs a step rate of"),
    ],
)
def test_unsafe_references_are_refused_with_their_time(name, overrides, message):
    with pytest.raises(InputError, match=message) as error:
        check(name, overrides)
    assert f"{name}.yaml" in str(error.value)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("finger_free", FAST_FINGER), ("arm_circle", {"reference": {"joint1": "1 + 0.5*sin(3*t)"}})],
)
def test_the_speed_that_a_refusal_offers_is_slow_enough(name, overrides):
    with pytest.raises(InputError) as error:
        check(name, overrides)
    check(name, overrides, float(re.search(r"--speed (0\.\d+)", str(error.value))[1]))


def test_a_circle_that_the_joints_cannot_keep_up_with_is_refused():
    with pytest.raises(InputError, match="too fast for the joints"):
        check("arm_circle", {"reference.joint4": 0}, speed=1.9)


@pytest.mark.parametrize(
    ("motor", "message"),
    [
        ({"holding_torque": 0.05}, "m4 needs .* N m"),
        ({"travel": [-0.02, 0.005]}, "m4 leaves its travel"),
    ],
)
def test_a_motor_that_is_too_weak_or_too_short_is_named(tmp_path, motor, message):
    robot = write_robot(tmp_path, {"extends": "finger", "actuators": {"m4": motor}})
    with pytest.raises(InputError, match=message):
        check("finger_press", {"robot": str(robot)})
