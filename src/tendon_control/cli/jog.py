"""`tendonctl jog`: move one motor, and show the switches and sensors."""

import argparse

import numpy as np

from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.jog import checked_jog, jog
from tendon_control.backends.stepper.wiring import (
    as_wired,
    sensor_channels,
    wired_inputs,
    wired_motors,
)
from tendon_control.cli.connection import add_connection_arguments, connected
from tendon_control.cli.signals import ending_on_signals
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Actuator, Robot

_STEP_TOLERANCE = 2  # steps by which a jog may fall short and still count as complete
_STATE_TIME = 0.05  # [s] for the boards to report their switches
_LOAD_CELL_LAGS = 4  # how many times its own delay a load cell is given to deliver a sample


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_connection_arguments(parser)
    add = parser.add_argument
    add("motor", metavar="MOTOR", nargs="?", help="without one, only the inputs are shown")
    add(
        "distance",
        metavar="DISTANCE",
        nargs="?",
        type=float,
        help="m or rad (default: 1%% of travel)",
    )


def run(arguments: argparse.Namespace) -> int:
    """Jog the motor, if one is named, and print every input."""
    robot = as_wired(load_robot(arguments.robot))
    if arguments.motor is None:
        with connected(arguments, robot, "No motor will be powered.") as boards:
            _print_inputs(boards)
        return 0
    motor, distance = checked_jog(robot, arguments.motor, arguments.distance)
    actuator = robot.actuators[motor]
    unit = "rad" if actuator.settings.type == "geared_joint" else "m"
    plan = f"{actuator.name} will move by {distance:g} {unit}."
    with ending_on_signals(), connected(arguments, robot, plan) as boards:
        moved = jog(boards, motor, distance)
        _print_inputs(boards)
    print(f"{actuator.name} made {round(moved / actuator.step)} steps, {moved:.4g} {unit}.")
    expected = _expected_motion(robot, actuator, distance)
    print(f"{expected} If it went the other way, change `reverse`.")
    if abs(moved - distance) > _STEP_TOLERANCE * actuator.step:
        print("It stopped short, at its switch or at a sensor's limit.")
        return 1
    return 0


def _expected_motion(robot: Robot, actuator: Actuator, distance: float) -> str:
    """Say what the user should have seen of a jog by `distance` [m or rad]."""
    winds_tendon = actuator.joint < 0
    if winds_tendon:
        return f"Its tendon should have been {'reeled in' if distance > 0 else 'paid out'}."
    joint = robot.dofs[actuator.joint]
    return f"The position of {joint} should have gone {'up' if distance > 0 else 'down'}."


def _print_inputs(boards: Boards) -> None:
    """Wait for fresh samples, and print each wired switch and sensor with its pin."""
    robot = boards.robot
    inputs = wired_inputs(robot)
    motors = wired_motors(robot)
    boards.idle(_STATE_TIME + _LOAD_CELL_LAGS * boards.cell_lag())
    for actuator, pressed in zip(robot.actuators, boards.bits("pressed"), strict=True):
        if pin := motors[actuator.name].home.switch:
            print(f"{actuator.name + ' switch':<24}{pin:<5}{'pressed' if pressed else 'free'}")
    for name, raw, value in zip(sensor_channels(robot), boards.raw, boards.values, strict=True):
        if sensor := inputs.get(name):
            reading = f"{raw:.3f} V" if sensor.type == "analog" else f"{raw:.0f} counts"
            text = "no samples" if np.isnan(raw) else f"{reading}, nominally {value:.3g}"
            print(f"{name:<24}{sensor.pin:<5}{text}")
