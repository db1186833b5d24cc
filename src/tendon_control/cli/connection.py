"""What `jog` and `calibrate` share: their arguments, and the way to the boards."""

import argparse
import contextlib
from collections.abc import Iterator

from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.clock import WallClock
from tendon_control.backends.stepper.driver import REAL_BUFFER
from tendon_control.backends.stepper.ports import choose_ports
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.cli.asking import confirm_start
from tendon_control.core.errors import InputError
from tendon_control.model.robot import Robot


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the robot, and how it is reached."""
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="a shipped robot's name, or a robot file with `boards`")
    add("--port", help="the serial port, or one for each board (default: found by itself)")
    add("--hardware", choices=("serial", "virtual"), default="serial", help="virtual: a rehearsal")
    add("--yes", action="store_true", help="ask nothing")


@contextlib.contextmanager
def connected(arguments: argparse.Namespace, robot: Robot, what: str) -> Iterator[Boards]:
    """Connect to a robot from `as_wired`. On a real port, first say `what` will happen and ask."""
    with contextlib.ExitStack() as stack:
        if arguments.hardware == "serial":
            ports = choose_ports(robot.boards, arguments.port)
            if not arguments.yes:
                confirm_start(what)
            boards = Boards(robot, WallClock(), REAL_BUFFER)
        elif arguments.port:
            raise InputError("--port is for a real board. Leave it out, or --hardware virtual.")
        else:
            from tendon_control.backends.stepper.virtual import PhysicalBench
            from tendon_control.backends.world.settings import SimSettings

            start = robot.home[: len(robot.dofs)]
            bench = PhysicalBench(robot, SimSettings(), start, StepperSettings().latency)
            stack.callback(bench.close)
            boards, ports = Boards(robot, bench), bench.ports
        stack.callback(boards.close)
        boards.connect(ports)
        yield boards
