"""`tendonctl flash`: build the firmware, upload it, and check that it answers."""

import argparse
import contextlib
import logging

from tendon_control.backends.stepper.clock import Clock, WallClock
from tendon_control.backends.stepper.firmware import firmware_hex, upload
from tendon_control.backends.stepper.link import BoardLink, handshake
from tendon_control.backends.stepper.ports import choose_ports
from tendon_control.backends.stepper.protocol import Message
from tendon_control.backends.stepper.wiring import as_wired
from tendon_control.core.errors import InputError, RunError, shorten, suggest
from tendon_control.model.boards import KINDS, MAX_NAME_BYTES, BoardSettings
from tendon_control.model.load import load_robot

logger = logging.getLogger(__name__)

_NAME_TRIES = 5
_REPLY_TIME = 0.1  # [s] that the board may take to store a name, or to answer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="a robot with `boards`, or just `uno` or `mega`")
    add("--board", help="which of the robot's boards, if it has several")
    add("--port", help="the serial port (default: found by itself)")
    add("--build-only", action="store_true", help="print the path of the HEX file, and stop")


def run(arguments: argparse.Namespace) -> int:
    """Flash one board, and give it the name that it has in the robot file."""
    name, board = _chosen_board(arguments.robot, arguments.board)
    program = firmware_hex(board.kind)
    if arguments.build_only:
        print(program)
        return 0
    (port,) = choose_ports({name or board.kind: board}, arguments.port)
    logger.info("Uploading to the %s on %s.", board.kind, port)
    upload(board.kind, port)
    name_board(port, name, WallClock())
    print(f"The {board.kind} on {port} runs the firmware" + (f", as '{name}'." if name else "."))
    return 0


def name_board(port: str, name: str, clock: Clock) -> None:
    """Store a name in the board, and read it back. A board named '' fits any robot.

    Raises:
        RunError: If the board does not answer, or does not keep the name.
    """
    padded_name = name.encode().ljust(MAX_NAME_BYTES, b"\0")
    with contextlib.closing(BoardLink(port, clock)) as link:

        def exchange(message: Message, payload: bytes) -> None:
            link.send(message, payload)
            clock.sleep(_REPLY_TIME)
            link.poll()

        handshake([link], clock)
        for _ in range(_NAME_TRIES):
            if link.identity and link.identity.name == name:
                return
            exchange(Message.SET_NAME, padded_name)
            exchange(Message.HELLO, b"")  # the answer renews `link.identity`
    raise RunError(f"The board on {port} did not keep its name. Run `tendonctl flash` again.")


def _chosen_board(robot: str, name: str | None) -> tuple[str, BoardSettings]:
    """Return the board's name and settings. A bare kind, such as `uno`, has the name ''."""
    if robot.lower() in KINDS:
        if name:
            raise InputError("--board picks one of a robot's boards. Give the robot, not a kind.")
        return "", BoardSettings.model_validate({"kind": robot})
    boards = as_wired(load_robot(robot)).boards
    if name is None and len(boards) > 1:
        raise InputError(f"Flash one board at a time, with --board: {', '.join(boards)}.")
    name = next(iter(boards)) if name is None else name
    if name not in boards:
        raise InputError(f"--board: no board {shorten(name)}. {suggest(name, boards)}")
    return name, boards[name]
