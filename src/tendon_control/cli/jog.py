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
from tendon_control.model.load import load_robot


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
    with connected(
        arguments, robot, f"{actuator.name} will move by {distance:g} {unit}."
    ) as boards:
        moved = jog(boards, motor, distance)
        _print_inputs(boards)
    up, down = ("reeled in", "paid out") if actuator.joint < 0 else ("gone up", "gone down")
    subject = (
        "Its tendon" if actuator.joint < 0 else f"The position of {robot.dofs[actuator.joint]}"
    )
    verb = "been " * (actuator.joint < 0) + (up if distance > 0 else down)
    print(f"{actuator.name} made {round(moved / actuator.step)} steps, {moved:.4g} {unit}.")
    print(f"{subject} should have {verb}. If it went the other way, change `reverse`.")
    if abs(moved - distance) > 2 * actuator.step:
        print("It stopped short, at its switch or at a sensor's limit.")
        return 1
    return 0


def _print_inputs(boards: Boards) -> None:
    robot, inputs, motors = boards.robot, wired_inputs(boards.robot), wired_motors(boards.robot)
    boards.idle(0.05 + 4 * boards.cell_lag(""))
    for actuator, pressed in zip(robot.actuators, boards.bits("pressed"), strict=True):
        if pin := motors[actuator.name].home.switch:
            print(f"{actuator.name + ' switch':<24}{pin:<5}{'pressed' if pressed else 'free'}")
    for name, raw, value in zip(sensor_channels(robot), boards.raw, boards.values, strict=True):
        if sensor := inputs.get(name):
            reading = f"{raw:.3f} V" if sensor.type == "analog" else f"{raw:.0f} counts"
            text = "no samples" if np.isnan(raw) else f"{reading}, nominally {value:.3g}"
            print(f"{name:<24}{sensor.pin:<5}{text}")
