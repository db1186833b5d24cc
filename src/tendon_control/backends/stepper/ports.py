"""Find and open serial ports, and say why one cannot be used."""

import contextlib
import errno
import os
import stat
from collections.abc import Mapping
from pathlib import Path

import serial
from serial.tools import list_ports

from tendon_control.backends.stepper.protocol import BAUD_RATE
from tendon_control.core.errors import InputError
from tendon_control.model.boards import BoardSettings

# The USB vendor ids: Arduino's two, and those of the CH340, FTDI and CP210x bridges on clones.
_USB_VENDORS = {0x2341, 0x2A03, 0x1A86, 0x0403, 0x10C4}
_BUSY = "is busy. Close the program that has it, such as a serial monitor or another run."
_FORBIDDEN = "is forbidden to you. Run 'sudo usermod -aG dialout $USER' and log in again."
_CAUSES = {errno.EBUSY: _BUSY, errno.EAGAIN: _BUSY, errno.EACCES: _FORBIDDEN}


def usb_ports() -> list[str]:
    """Return the ports that may be an Arduino's, without opening any."""
    return sorted(port.device for port in list_ports.comports() if port.vid in _USB_VENDORS)


def choose_ports(boards: Mapping[str, BoardSettings], given: str | None) -> dict[str, str | None]:
    """Find a port for each board, and check it without opening it.

    Opening a port resets whatever is on it, so ports are never tried to see what answers.

    Args:
        boards: By name.
        given: The value of `--port`: one port for each board, in any order, with commas between.
            With None, a board is at its own `port`, or else is looked for on USB.

    Returns:
        By port, the name of the board that is meant to be there. It is None where only the board
        itself can tell.

    Raises:
        InputError: If there is not exactly one port for each board, or one cannot be used.
    """
    ports = _found_ports(boards) if given is None else _given_ports(boards, given)
    for port in ports:
        _check_unopened(port)
    if len(boards) == 1:
        (only_board,) = boards
        return dict.fromkeys(ports, only_board)
    return ports


def _given_ports(boards: Mapping[str, BoardSettings], given: str) -> dict[str, str | None]:
    ports = dict.fromkeys(port.strip() for port in given.split(",") if port.strip())
    if len(ports) != len(boards):
        raise InputError(
            f"--port names {len(ports)} ports for the boards {', '.join(boards)}. "
            "Give one each, with commas between."
        )
    return ports


def _found_ports(boards: Mapping[str, BoardSettings]) -> dict[str, str | None]:
    """Return the ports that the robot file names, and one from USB for each other board."""
    named: dict[str, str | None] = {
        board.port: name for name, board in boards.items() if board.port
    }
    without_port = [name for name, board in boards.items() if not board.port]
    if len(named) + len(without_port) < len(boards):
        raise InputError("Two boards have the same `port`. Give each its own.")
    if not without_port:
        return named
    taken = {os.path.realpath(port) for port in named}
    found = [port for port in usb_ports() if port not in taken]
    if len(found) != len(without_port):
        cure = "Plug it in, or name" if len(found) < len(without_port) else "Name"
        raise InputError(
            f"Looked for {', '.join(without_port)} on USB, and found {_listed(found)}. "
            f"{cure} its port with --port or under `boards`."
        )
    return named | dict.fromkeys(found)


def open_port(path: str) -> serial.Serial:
    """Open a port for this process alone, without blocking. An Arduino on it resets.

    Raises:
        InputError: If it cannot be opened, with the reason and the cure.
    """
    try:
        port = serial.Serial(path, BAUD_RATE, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        raise _port_error(path, getattr(error, "errno", None)) from None
    with contextlib.suppress(ValueError, NotImplementedError):
        port.set_low_latency_mode(True)  # an FTDI bridge otherwise holds bytes back for 16 ms
    return port


def _check_unopened(path: str) -> None:
    """Raise InputError if a port is unusable. Opening it to see would release the motors."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        raise _port_error(path, errno.ENOENT) from None
    if not stat.S_ISCHR(status.st_mode):
        raise _port_error(path, None)
    if not os.access(path, os.R_OK | os.W_OK):
        raise _port_error(path, errno.EACCES)
    if _is_locked(status):
        raise _port_error(path, errno.EBUSY)


def _is_locked(status: os.stat_result) -> bool:
    """Return whether Linux lists a lock on a file, by its device and inode. False elsewhere."""
    entry = f" {os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino} "
    try:
        return entry in Path("/proc/locks").read_text()
    except OSError:
        return False


def _port_error(path: str, number: int | None) -> InputError:
    """Return the error for an errno. One that is not known means that it is no serial port."""
    cause = _CAUSES.get(number or 0, "is not a serial port. Name one such as /dev/ttyACM0.")
    if number == errno.ENOENT:
        cause = f"does not exist. Plug the board in; USB has {_listed(usb_ports())}."
    return InputError(f"The port {path} {cause}")


def _listed(ports: list[str]) -> str:
    return ", ".join(ports) or "no Arduino"
