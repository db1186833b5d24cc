"""The entry point. Only the chosen command's module is imported, so that `--help` is quick."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from tendon_control import __version__
from tendon_control.core.errors import TendonControlError

# Each is a module beside this one, with `add_arguments(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "list": "List the shipped robots and scenarios.",
    "run": "Run a scenario, in simulation or on hardware.",
    "node": "Run one ROS node of a scenario.",
    "check": "Validate a robot and say what it can do.",
    "init": "Write a robot file and scenarios for a URDF, xacro or MJCF model.",
    "ik": "Solve inverse kinematics for a table of targets.",
    "reference": "Print a reference as CSV in SI units.",
    "workspace": "Plot the space that a robot can reach.",
    "forces": "Optimise the forces in a system of bodies and tendons.",
    "sweep": "Run a scenario over a grid of settings.",
    "replay": "Play a run folder back in the browser.",
    "flash": "Put the firmware on a board.",
    "jog": "Move one motor, to check the wiring.",
    "calibrate": "Home, tension, and zero and scale the sensors.",
    "identify": "Measure a robot, and write what was found as a robot file.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run `tendonctl`.

    Args:
        argv: The words after the program's name. By default, those of this process.

    Returns:
        The exit status: 0 for success, 1 for a fault or a miss, and 2 for bad input.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="tendonctl", description="Control tendon-driven fingers and hands, and stepper arms."
    )
    parser.add_argument("--version", action="version", version=f"tendonctl {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("tendon_control").setLevel(logging.INFO)
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"tendon_control.cli.{name}")
                module.add_arguments(command)
                command.set_defaults(run_command=module.run)
        arguments = parser.parse_args(words or ["--help"])
        return int(arguments.run_command(arguments))
    except TendonControlError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
