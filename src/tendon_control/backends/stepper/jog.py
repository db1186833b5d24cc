"""Move one motor a short way without homing, to check its wiring."""

import math

import numpy as np

from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.protocol import MID_STEP, POWER_ON, UNITS_PER_STEP, Message
from tendon_control.backends.stepper.wiring import home_position, wired_motors
from tendon_control.core.errors import InputError, RunError, shorten, suggest
from tendon_control.model.robot import Robot

# Shares of the motor's travel, or of a turn if that is less.
_LONGEST_JOG = 0.1
_USUAL_JOG = 0.01

_PACE = 0.1  # share of the motor's speed and acceleration


def checked_jog(robot: Robot, name: str, distance: float | None) -> tuple[int, float]:
    """Check what the user asked for, and return the `motor` and `distance` for `jog`.

    Args:
        robot: From `as_wired`.
        name: The motor's.
        distance: [m or rad] with its sign. With None, 1% of the motor's travel.

    Raises:
        InputError: If there is no such motor, or it is too far for one that is not homed.
    """
    names = robot.names_of("actuator")
    if name not in names:
        raise InputError(f"{robot.path}: no motor {shorten(name)}. {suggest(name, names)}")
    motor = names.index(name)
    lower, upper = robot.actuators[motor].travel
    span = min(upper - lower, math.tau)
    if distance is None:
        return motor, _USUAL_JOG * span
    is_short = abs(distance) <= _LONGEST_JOG * span  # False for NaN
    if not is_short:
        raise InputError(
            f"{distance:g} is too far for a motor that is not homed. Give metres or radians, "
            f"{_LONGEST_JOG * span:.3g} at most."
        )
    return motor, distance


def jog(boards: Boards, motor: int, distance: float) -> float:
    """Power all motors, and move one. It stops early at its end switch, or at a sensor's limit.

    Args:
        boards: Connected. They need not be homed, and their positions mean nothing afterwards.
        motor: Its place in `robot.actuators`.
        distance: [m or rad] with its sign.

    Returns:
        How far it went [m or rad].

    Raises:
        RunError: If it would go further into a switch that is pressed, or a board has a fault.
    """
    actuator = boards.robot.actuators[motor]
    wired = wired_motors(boards.robot)[actuator.name]
    # A switch in the middle of the travel is a vane, which the motor may pass.
    switch_is_at_end = home_position(actuator, wired) in actuator.travel
    was_pressed = boards.bits("pressed")[motor]
    goes_toward_switch = (distance > 0) == (wired.home.toward == "upper")
    if switch_is_at_end and was_pressed and goes_toward_switch:
        raise RunError(
            f"The switch of {actuator.name} reads as pressed. Jog the other way, or check its wire "
            "and `home.contact`."
        )
    _power_in_place(boards, motor, steps=abs(distance) / actuator.step)
    # Before calibration a sensor may read past its limit at rest, and then tells nothing.
    sensors_are_credible = not moves.overload(boards)

    def must_stop() -> bool:
        if switch_is_at_end and not was_pressed and boards.bits("pressed")[motor]:
            return True
        return sensors_are_credible and moves.overload(boards) is not None

    goal = boards.motors.copy()
    goal[motor] += distance
    moves.move(boards, goal, must_stop, _PACE)
    shortfall = goal[motor] - boards.motors[motor]
    return float(distance - shortfall)


def _power_in_place(boards: Boards, motor: int, steps: float) -> None:
    """Power every motor, and declare it homed at 0 where it stands.

    The boards then let `motor` go `steps` either way, and the others no further than one step.
    """
    for plan, link in zip(boards.plans, boards.links, strict=True):
        for config, actuator in zip(plan.axis_configs, plan.actuators, strict=True):
            reach = UNITS_PER_STEP
            if actuator == motor:
                reach += math.ceil(steps * UNITS_PER_STEP)
            in_place = config._replace(toward=0, home=MID_STEP, lower=-reach, upper=reach)
            boards.command(link, Message.CONFIGURE_AXIS, in_place.pack())
        boards.command(link, Message.ENABLE, POWER_ON)
    moves.home_motors(boards, np.ones(len(boards.motors), dtype=bool))
