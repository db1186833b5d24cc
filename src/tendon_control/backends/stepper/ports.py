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

# Arduino's two, and those of the CH340, FTDI and CP210x bridges on compatible boards.
_USB_VENDORS = {0x2341, 0x2A03, 0x1A86, 0x0403, 0x10C4}
_BUSY = "is busy. Close the program that has it, such as a serial monitor or another run."
_FORBIDDEN = "is forbidden to you. Run 'sudo usermod -aG dialout $USER' and log in again."
_CAUSES = {errno.EBUSY: _BUSY, errno.EAGAIN: _BUSY, errno.EACCES: _FORBIDDEN}


def usb_ports() -> list[str]:
    """Return the ports that may be an Arduino's, without opening any."""
    return sorted(port.device for port in list_ports.comports() if port.vid in _USB_VENDORS)


def choose_ports(boards: Mapping[str, BoardSettings], given: str | None) -> dict[str, str | None]:
    """Return a port for each board: by port, the board meant to be there, or None if not known.

    Opening a port resets whatever is on it, so ports are never tried to see what answers.

    Args:
        boards: By name.
        given: `--port`: one for each board, in any order, with commas between.
    """
    ports: dict[str, str | None]
    if given is not None:
        ports = dict.fromkeys(port.strip() for port in given.split(",") if port.strip())
        if len(ports) != len(boards):
            raise InputError(
                f"--port names {len(ports)} ports for the boards {', '.join(boards)}. "
                "Give one each, with commas between."
            )
    else:
        ports = {board.port: name for name, board in boards.items() if board.port}
        if len(ports) < sum(bool(board.port) for board in boards.values()):
            raise InputError("Two boards have the same `port`. Give each its own.")
        taken = {os.path.realpath(port) for port in ports}
        wanting = [name for name in boards if name not in ports.values()]
        found = [port for port in usb_ports() if port not in taken] if wanting else []
        if len(found) != len(wanting):
            cure = "Plug it in, or name" if len(found) < len(wanting) else "Name"
            raise InputError(
                f"Looked for {', '.join(wanting)} on USB, and found {_listed(found)}. "
                f"{cure} its port with --port or under `boards`."
            )
        ports |= dict.fromkeys(found)
    for port in ports:
        _check_unopened(port)
    return dict.fromkeys(ports, next(iter(boards))) if len(boards) == 1 else ports


def open_port(path: str) -> serial.Serial:
    """Open a port for this process alone, without blocking. An Arduino on it resets."""
    try:
        port = serial.Serial(path, BAUD_RATE, timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        raise _port_error(path, getattr(error, "errno", None)) from None
    with contextlib.suppress(ValueError, NotImplementedError):
        port.set_low_latency_mode(True)  # an FTDI bridge otherwise holds bytes back for 16 ms
    return port


def _check_unopened(path: str) -> None:
    """Find what can be found without opening the port, which would release the motors."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        raise _port_error(path, errno.ENOENT) from None
    if not stat.S_ISCHR(status.st_mode):
        raise _port_error(path, None)
    if not os.access(path, os.R_OK | os.W_OK):
        raise _port_error(path, errno.EACCES)
    lock = f" {os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino} "
    with contextlib.suppress(OSError):
        if lock in Path("/proc/locks").read_text():
            raise _port_error(path, errno.EBUSY)


def _port_error(path: str, number: int | None) -> InputError:
    cause = _CAUSES.get(number or 0, "is not a serial port. Name one such as /dev/ttyACM0.")
    if number == errno.ENOENT:
        cause = f"does not exist. Plug the board in; USB has {_listed(usb_ports())}."
    return InputError(f"The port {path} {cause}")


def _listed(ports: list[str]) -> str:
    return ", ".join(ports) or "no Arduino"
