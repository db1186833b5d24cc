"""The messages on the wire, as docs/protocol.md specifies them and the firmware declares them."""

import struct
import zlib
from enum import IntEnum, IntFlag
from typing import NamedTuple

from cobs import cobs

VERSION = 1
BAUD_RATE = 500_000
BYTE_TIME = 10 / BAUD_RATE  # [s]

TICK_RATE = 32_000  # [Hz] of the board's clock
SEGMENT = 0.002  # [s] for which the board keeps a speed
STEP = 1024  # positions count 1/STEP of a step; speeds that per segment, accelerations per segment²
MAX_SPEED = 63_488
MAX_ACCELERATION = 8_192
MAX_POSITION = 2**29

NO_PIN = NO_AXIS = 0xFF
KIND_NAMES = {1: "uno", 2: "mega"}
MAX_FRAME_BYTES = 128


class Message(IntEnum):
    """A frame's type. Those from 0x81 on come from the board."""

    HELLO = 1
    SET_NAME = 2
    CONFIGURE = 3
    CONFIGURE_AXIS = 4
    ENABLE = 5
    HOME = 6
    TARGET = 7
    HOLD = 8
    CLEAR = 9
    KEEPALIVE = 10
    IDENTITY = 0x81
    REPLY = 0x82
    STATE = 0x83


class ReplyCode(IntEnum):
    """The board's answer to a command."""

    ACCEPTED = 0
    MALFORMED = 1
    NOT_CONFIGURED = 2
    BUSY = 3
    FAULTED = 4
    NOT_ENABLED = 5
    NOT_HOMED = 6


class BoardFault(IntEnum):
    """What a board latches."""

    NONE = 0
    EMERGENCY_STOP = 1
    HOST_SILENT = 2
    LIMIT_SWITCH = 3
    SWITCH_NOT_FOUND = 4
    SWITCH_STUCK = 5
    HOMING_TIMEOUT = 6
    HOMING_STOPPED = 7
    OVERRUN = 8
    WATCHDOG = 9


class Flag(IntFlag):
    """The bits of `State.flags`."""

    ENABLED = 1
    MOVING = 2
    FOLLOWING = 4
    STOP_OPEN = 8
    LIMITS_OPEN = 16


class Frame(NamedTuple):
    """A frame that passed its CRC."""

    type: int
    sequence: int
    payload: bytes


def encode(message: int, sequence: int, payload: bytes = b"") -> bytes:
    """Return COBS(type, sequence, payload, CRC-32) and the zero that ends it."""
    body = bytes((message, sequence & 0xFF)) + payload
    return bytes(cobs.encode(body + zlib.crc32(body).to_bytes(4, "little"))) + b"\0"


class Parser:
    """Cuts a stream of bytes into frames. It counts the damaged ones and drops them."""

    def __init__(self) -> None:
        self.bad_frames = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame]:
        """Return the sound frames that `data` completes."""
        *whole, rest = (self._partial + data).split(b"\0")
        self._partial = rest[: MAX_FRAME_BYTES + 1]
        frames = [_decode(encoded) for encoded in whole if encoded]
        self.bad_frames += frames.count(None)
        return [frame for frame in frames if frame]


def _decode(encoded: bytes) -> Frame | None:
    try:
        plain = cobs.decode(encoded) if len(encoded) <= MAX_FRAME_BYTES else b""
    except cobs.DecodeError:
        return None
    if len(plain) < 6 or zlib.crc32(plain[:-4]) != int.from_bytes(plain[-4:], "little"):
        return None
    return Frame(plain[0], plain[1], plain[2:-4])


class BoardConfig(NamedTuple):
    """The payload of CONFIGURE. Periods and the timeout are in segments."""

    axes: int
    state_period: int
    timeout: int
    enable_high: bool = False
    stop_pin: int = NO_PIN
    limits_pin: int = NO_PIN
    cell_period: int = 0
    analog_channels: bytes = b""
    cell_pins: bytes = b""
    clock_pins: bytes = b""

    def pack(self) -> bytes:
        """Return the bytes on the wire."""
        counts = len(self.analog_channels), len(self.cell_pins)
        return struct.pack("<BBH6B16s8s8s", *self[:6], *counts, *self[6:])

    @property
    def state_layout(self) -> struct.Struct:
        """The payload of STATE from a board that is so configured."""
        return struct.Struct(
            f"<I10BH{self.axes}i{len(self.analog_channels)}H{len(self.cell_pins)}i"
        )


class AxisConfig(NamedTuple):
    """The payload of CONFIGURE_AXIS, in the board's units."""

    axis: int
    reverse: bool
    switch_pin: int
    pressed_high: bool
    toward: int
    speed: int
    acceleration: int
    lower: int
    upper: int
    home: int = 0
    seek_speed: int = 0
    release_speed: int = 0
    seek_distance: int = 0
    leave_distance: int = 0
    tolerance: int = 0
    home_timeout: int = 0

    def pack(self) -> bytes:
        """Return the bytes on the wire."""
        return struct.pack("<4Bb2H3i2H3iI", *self)


class Identity(NamedTuple):
    """The payload of IDENTITY. Of another version's, only `protocol` can be read."""

    protocol: int
    kind: str = ""
    configured: bool = False
    fault: int = 0
    name: str = ""

    @classmethod
    def unpack(cls, payload: bytes) -> "Identity":
        """Read the payload. A board that was never named has the name ''."""
        if len(payload) != 20 or payload[0] != VERSION:
            return cls(payload[0] if payload else 0)
        name = payload[4:].rstrip(b"\0\xff").decode(errors="replace")
        return cls(VERSION, KIND_NAMES.get(payload[1], ""), bool(payload[2]), payload[3], name)


class State(NamedTuple):
    """The payload of STATE. `homed`, `homing` and `pressed` have a bit for each axis."""

    time: int
    flags: int
    fault: int
    fault_axis: int
    homed: int
    homing: int
    pressed: int
    live_cells: int
    bad_frames: int
    late_segments: int
    heard_sequence: int
    heard_time: int
    positions: tuple[int, ...]
    readings: tuple[int, ...]  # the analog inputs, then the load cells

    @classmethod
    def unpack(cls, payload: bytes, layout: struct.Struct, axes: int) -> "State":
        """Read a payload of the size of `layout`."""
        values = layout.unpack(payload)
        return cls._make((*values[:12], values[12 : 12 + axes], values[12 + axes :]))


def pack_target(time: int, positions: list[int]) -> bytes:
    """Return the payload of TARGET: be at `positions` when the board's clock reads `time`."""
    return struct.pack(f"<H{len(positions)}i", time & 0xFFFF, *positions)


def pin_number(chip_pin: str) -> int:
    """Return the number of a pin such as `B1`."""
    return 8 * (ord(chip_pin[0]) - ord("A")) + int(chip_pin[1])
