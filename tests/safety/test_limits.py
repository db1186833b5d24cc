"""Whatever is asked, what reaches a motor keeps to its limits."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tendon_control.model.load import load_robot
from tendon_control.safety.command_limits import limit_commands, motor_limits

FINGER, DT = load_robot("finger"), 0.001
MOTOR = FINGER.actuators[0]


def follow(targets, start=0.0):
    limits, applied, limited = motor_limits(FINGER)[:1], np.array([start]), np.zeros(1)
    path = [start, start]
    for target in targets:
        limit_commands(limits, np.array([target]), DT, applied, limited)
        path.append(applied[0])
    return np.array(path)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(-0.05, 0.05) | st.floats(), st.integers(1, 500)), max_size=8))
def test_any_commands_give_motion_within_travel_speed_and_acceleration(holds):
    path = follow([target for target, ticks in holds for _ in range(ticks)] + [0.0])
    assert np.abs(path).max() <= MOTOR.travel[1] + MOTOR.acceleration * DT**2 / 8 + 1e-12
    assert np.abs(np.diff(path)).max() <= MOTOR.speed * DT + 1e-12
    assert np.abs(np.diff(path, 2)).max() <= MOTOR.acceleration * DT**2 + 1e-12


def test_a_command_within_the_limits_passes_unchanged():
    targets = 0.01 * (1 - np.cos(5 * DT * np.arange(1000)))
    assert np.abs(follow(targets)[2:] - targets).max() < 1e-12


def test_a_jump_is_reached_without_ringing():
    path = follow([0.005] * 200)
    assert path.max() < 0.005 + 2 * MOTOR.acceleration * DT**2
    assert abs(path[-100:] - 0.005).max() < 1e-12


def test_a_motor_outside_its_travel_may_only_come_back():
    assert follow([0.04] * 20, start=0.03).max() == 0.03
    assert abs(follow([0.0] * 500, start=0.03)[-1]) < 1e-12
