"""What `jog` and `calibrate` share: their arguments, and the way to the boards."""

import argparse
from contextlib import AbstractContextManager

from tendon_control.backends.backend import find_backend
from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.connection import BOARD_BACKENDS, emulated_boards, real_boards
from tendon_control.cli.asking import confirm_start
from tendon_control.core.errors import InputError
from tendon_control.model.robot import Robot


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the robot, and how it is reached."""
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="a shipped robot's name, or a robot file with `boards`")
    add("--port", help="the serial port, or one for each board (default: found by itself)")
    add("--hardware", choices=BOARD_BACKENDS, default=BOARD_BACKENDS[0], help="real, or emulated")
    add("--yes", action="store_true", help="ask nothing")


def connected(
    arguments: argparse.Namespace, robot: Robot, what: str
) -> AbstractContextManager[Boards]:
    """Connect to a robot from `as_wired`. On a real port, first say `what` will happen and ask."""
    backend = find_backend(arguments.hardware)
    if backend.simulated:
        if arguments.port:
            raise InputError("--port is for a real board. Leave it out, or leave out --hardware.")
        return emulated_boards(robot)

    def confirm() -> None:
        if not arguments.yes:
            confirm_start(what, backend.start_warning)

    return real_boards(robot, arguments.port, confirm)
