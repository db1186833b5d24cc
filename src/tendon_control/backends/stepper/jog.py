"""Move one motor a short way without homing, to check its wiring."""

import math

import numpy as np

from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.protocol import STEP, Message
from tendon_control.backends.stepper.wiring import home_position, wired_motors
from tendon_control.core.errors import InputError, RunError, shorten, suggest
from tendon_control.model.robot import Robot

_LONGEST, _USUAL = 0.1, 0.01  # shares of the motor's travel, or of a turn
_PACE = 0.1


def checked_jog(robot: Robot, name: str, distance: float | None) -> tuple[int, float]:
    """Return the motor's place and the distance [m or rad]. Raises InputError if it is too far."""
    names = [actuator.name for actuator in robot.actuators]
    if name not in names:
        raise InputError(f"{robot.path}: no motor {shorten(name)}. {suggest(name, names)}")
    lower, upper = robot.actuators[names.index(name)].travel
    span = min(upper - lower, math.tau)
    if distance is not None and not abs(distance) <= _LONGEST * span:
        raise InputError(
            f"{distance:g} is too far for a motor that is not homed. Give metres or radians, "
            f"{_LONGEST * span:.3g} at most."
        )
    return names.index(name), _USUAL * span if distance is None else distance


def jog(boards: Boards, motor: int, distance: float) -> float:
    """Power the motors, move one, and return how far it went. It stops at an end switch."""
    actuator = boards.robot.actuators[motor]
    wired = wired_motors(boards.robot)[actuator.name]
    guarded = home_position(actuator, wired) in actuator.travel  # a vane may be passed
    was_pressed = boards.bits("pressed")[motor]
    if guarded and was_pressed and (distance > 0) == (wired.home.toward == "upper"):
        raise RunError(
            f"The switch of {actuator.name} reads as pressed. Jog the other way, or check its wire "
            "and `home.contact`."
        )
    for plan, link in zip(boards.plans, boards.links, strict=True):
        for axis, index in zip(plan.axis_configs, plan.actuators, strict=True):
            reach = STEP + (
                math.ceil(abs(distance) / actuator.step * STEP) if index == motor else 0
            )
            here = axis._replace(toward=0, home=STEP // 2, lower=-reach, upper=reach)
            boards.command(link, Message.CONFIGURE_AXIS, here.pack())
        boards.command(link, Message.ENABLE, b"\1")
    moves.home_motors(boards, np.ones(len(boards.motors), dtype=bool))
    goal, believable = (
        boards.motors.copy(),
        not moves.overload(boards),
    )  # uncalibrated, it may not be
    goal[motor] += distance

    def must_stop() -> bool:
        touched = guarded and not was_pressed and boards.bits("pressed")[motor]
        return bool(touched or (believable and moves.overload(boards)))

    moves.move(boards, goal, must_stop, _PACE)
    return float(boards.motors[motor] - goal[motor] + distance)
