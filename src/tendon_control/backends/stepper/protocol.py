"""The messages on the wire, as docs/reference/protocol.md specifies them.

The firmware declares the same records, in firmware/tendon_board/protocol.h. A board counts time in
ticks and in segments, and positions in units of 1/1024 step. Its speeds are in units per segment,
and its accelerations in units per segment².
"""

import struct
import zlib
from enum import IntEnum, IntFlag
from typing import NamedTuple

from cobs import cobs

VERSION = 1
BAUD_RATE = 500_000
BYTE_TIME = 10 / BAUD_RATE  # [s] for a start bit, eight bits and a stop bit

TICK_RATE = 32_000  # [Hz] of the board's clock
SEGMENT = 0.002  # [s] for which the board keeps a speed
LONG_STAMP_RANGE = 2**32  # [ticks] after which a state's time wraps around
SHORT_STAMP_RANGE = 2**16  # [ticks] likewise, for a target's time and a command's time of arrival

UNITS_PER_STEP = 1024
MID_STEP = UNITS_PER_STEP // 2  # is added to a position, so that the board's floor() rounds it
MAX_POSITION = 2**29  # [units] either way
MAX_SPEED = 63_488  # [units per segment] 31,000 steps/s
MAX_ACCELERATION = 8_192  # [units per segment²]
ANALOG_RANGE = 2**16  # the analog reading that stands for the supply's voltage

NO_PIN = 0xFF
NO_AXIS = 0xFF
KIND_NAMES = {1: "uno", 2: "mega"}
POWER_ON = b"\1"  # the payload of ENABLE

FRAME_END = b"\0"
MAX_FRAME_BYTES = 128
SEQUENCE_RANGE = 256
REPLY_BYTES = 3  # the command's type, its sequence number, and a ReplyCode
_HEADER_BYTES = 2  # a frame's type and sequence number
_CRC_BYTES = 4
_IDENTITY = struct.Struct("<4B16s")
_STATE_SCALARS = 12  # the fields of a state that come before its positions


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


class StateFlag(IntFlag):
    """The bits of `BoardState.flags`."""

    ENABLED = 1  # the motors are powered
    MOVING = 2
    FOLLOWING = 4  # it has targets, and is following them
    STOP_OPEN = 8  # the emergency stop is pressed, or its wire is broken
    LIMITS_OPEN = 16  # likewise, an overtravel switch


class Frame(NamedTuple):
    """A frame that passed its CRC."""

    type: int  # a Message, if it is one that is known
    sequence: int  # each side numbers its own frames
    payload: bytes


def encode(message: int, sequence: int, payload: bytes = b"") -> bytes:
    """Return a frame: COBS(type, sequence, payload, CRC-32), and the zero byte that ends it."""
    body = bytes((message, sequence % SEQUENCE_RANGE)) + payload
    crc = zlib.crc32(body).to_bytes(_CRC_BYTES, "little")
    return bytes(cobs.encode(body + crc)) + FRAME_END


class Parser:
    """Cuts a stream of bytes into frames.

    Attributes:
        bad_frames: How many were damaged, and so dropped.
    """

    def __init__(self) -> None:
        self.bad_frames = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame]:
        """Take in the next bytes, and return the sound frames that they complete."""
        *whole, rest = (self._partial + data).split(FRAME_END)
        self._partial = rest[: MAX_FRAME_BYTES + 1]  # enough to know later that it was too long
        frames = [_decode(encoded) for encoded in whole if encoded]
        self.bad_frames += frames.count(None)
        return [frame for frame in frames if frame]


def _decode(encoded: bytes) -> Frame | None:
    """Return the frame in the bytes between two zeros, or None if it is damaged."""
    if len(encoded) > MAX_FRAME_BYTES:
        return None
    try:
        decoded = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    body = decoded[:-_CRC_BYTES]
    crc = int.from_bytes(decoded[-_CRC_BYTES:], "little")
    if len(body) < _HEADER_BYTES or zlib.crc32(body) != crc:
        return None
    message, sequence = body[:_HEADER_BYTES]
    return Frame(message, sequence, body[_HEADER_BYTES:])


class BoardConfig(NamedTuple):
    """The payload of CONFIGURE. Pins are numbered by `pin_number`."""

    axes: int  # how many axes its targets and states carry
    state_period: int  # [segments] between two states
    timeout: int  # [segments] of silence, after which a board that is moving latches a fault
    enable_high: bool = False  # whether a high enable pin powers the motors
    stop_pin: int = NO_PIN  # of the emergency stop
    limits_pin: int = NO_PIN  # of the overtravel switches
    cell_period: int = 0  # [segments] between two samples of an HX711
    analog_channels: bytes = b""  # for each analog sensor, the converter's channel
    cell_pins: bytes = b""  # for each HX711, the pin of its DOUT
    clock_pins: bytes = b""  # and that of its PD_SCK

    def pack(self) -> bytes:
        """Return the bytes on the wire."""
        return struct.pack(
            "<BBH6B16s8s8s",
            self.axes,
            self.state_period,
            self.timeout,
            self.enable_high,
            self.stop_pin,
            self.limits_pin,
            len(self.analog_channels),
            len(self.cell_pins),
            self.cell_period,
            self.analog_channels,
            self.cell_pins,
            self.clock_pins,
        )

    @property
    def state_layout(self) -> struct.Struct:
        """The layout of the payload of STATE, from a board that is so configured."""
        return struct.Struct(
            f"<I10BH{self.axes}i{len(self.analog_channels)}H{len(self.cell_pins)}i"
        )


class AxisConfig(NamedTuple):
    """The payload of CONFIGURE_AXIS. The fields are in their order on the wire."""

    axis: int
    reverse: bool  # whether DIR high lowers the position
    switch_pin: int  # of the home switch
    pressed_high: bool  # whether that pin is high while the switch is pressed
    toward: int  # +1 or -1, the way to the switch. With 0, HOME declares the axis to be at `home`.
    speed: int  # [units per segment] at most
    acceleration: int  # [units per segment²] at most
    lower: int  # [units] the ends of the travel
    upper: int  # [units]
    home: int = 0  # [units] the position at which the switch is seen to let go
    seek_speed: int = 0  # [units per segment] in search of the switch
    release_speed: int = 0  # [units per segment] while backing off it
    seek_distance: int = 0  # [units] after which the switch counts as not found
    leave_distance: int = 0  # [units] after which a switch that stays pressed counts as stuck
    tolerance: int = 0  # [units] how far from `home` the switch may still be pressed
    home_timeout: int = 0  # [segments]

    def pack(self) -> bytes:
        """Return the bytes on the wire."""
        return struct.pack("<4Bb2H3i2H3iI", *self)


class Identity(NamedTuple):
    """The payload of IDENTITY. Of another version's, only `protocol` can be read."""

    protocol: int  # the version that the board speaks
    kind: str = ""  # `uno` or `mega`
    configured: bool = False  # False after a restart
    fault: int = 0  # a BoardFault
    name: str = ""  # '' for a board that was never named

    @classmethod
    def unpack(cls, payload: bytes) -> "Identity":
        """Read the payload. In every version, its first byte is the version."""
        version = payload[0] if payload else 0
        if version != VERSION or len(payload) != _IDENTITY.size:
            return cls(version)
        _, kind, configured, fault, padded_name = _IDENTITY.unpack(payload)
        name = padded_name.rstrip(b"\0\xff").decode(errors="replace")  # blank EEPROM reads 0xFF
        return cls(version, KIND_NAMES.get(kind, ""), bool(configured), fault, name)


class BoardState(NamedTuple):
    """The payload of STATE. The fields are in their order on the wire."""

    time: int  # [ticks] when it was true
    flags: int  # of StateFlag
    fault: int  # the BoardFault that is latched
    fault_axis: int  # the axis that it concerns, or NO_AXIS
    homed: int  # a bit for each axis
    homing: int  # a bit for each axis
    pressed: int  # a bit for each axis's switch
    live_cells: int  # a bit for each HX711 that gives samples
    bad_frames: int  # how many damaged frames the board has dropped
    late_segments: int  # how many segments it has planned too late
    heard_sequence: int  # the sequence number of the last command that it heard
    heard_time: int  # [ticks] the low 16 bits of when that arrived
    positions: tuple[int, ...]  # [units] by axis
    readings: tuple[int, ...]  # [counts] the analog inputs, then the load cells

    @classmethod
    def unpack(cls, payload: bytes, layout: struct.Struct, axes: int) -> "BoardState":
        """Read a payload, given the `state_layout` and `axes` of the board's configuration."""
        values = layout.unpack(payload)
        scalars = values[:_STATE_SCALARS]
        positions = values[_STATE_SCALARS : _STATE_SCALARS + axes]
        readings = values[_STATE_SCALARS + axes :]
        return cls._make((*scalars, positions, readings))

    def is_later_than(self, other: "BoardState") -> bool:
        """Return whether this state came after another, allowing for the clock's wrapping."""
        return 0 < (self.time - other.time) % LONG_STAMP_RANGE < LONG_STAMP_RANGE // 2


def pack_target(time: int, positions: list[int]) -> bytes:
    """Return the payload of TARGET: be at `positions` [units] by axis, at `time` [ticks]."""
    return struct.pack(f"<H{len(positions)}i", time % SHORT_STAMP_RANGE, *positions)


def pin_number(chip_pin: str) -> int:
    """Return the number on the wire of a chip's pin, such as `B1`: 8 for each port, and the bit."""
    port = ord(chip_pin[0]) - ord("A")
    bit = int(chip_pin[1])
    return 8 * port + bit
