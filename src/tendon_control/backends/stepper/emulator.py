"""An emulated Arduino: the firmware in simavr, behind a pty that acts as its USB port.

firmware/emulator/emulator.c is the other side of the pipes, and declares the same records.
"""

import contextlib
import math
import os
import pty
import select
import struct
import subprocess
import tty
from collections import deque
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tendon_control.backends.stepper.firmware import emulator_program, firmware_hex
from tendon_control.backends.stepper.protocol import pin_number
from tendon_control.backends.stepper.wiring import ANALOG_LEVELS, HX711_FULL_SCALE, analog_channel
from tendon_control.core.errors import RunError
from tendon_control.model.boards import KINDS, MAX_LOAD_CELLS, SUPPLY, BoardSettings

FREQUENCY = 16_000_000  # [Hz] of the chip
BOOT_TIME = 2.0  # [s] for which the bootloader keeps the board silent after a reset
_BOOT_JUNK = b"\xf0\x00\x14\x10\xfe\x80"  # noise after a reset, which the driver must get past
_CELL_RATE_SPREAD = 0.004  # share by which each HX711 is slower than the one before it
_CELL_AT_NOMINAL_RATE = 3
_SUPPLY_MILLIVOLTS = round(1000 * SUPPLY)
_ROUNDING = 1e-9  # [s] so that bytes that are due exactly now count as due
_READ_BYTES = 4096

# The records of emulator.c.
_AXES = 8
_ANALOG_INPUTS = 16
_PORTS = 12  # of the chip, each with a byte of pins
_WIRING = struct.Struct("<B8s8s3B8s8s8I")
_REQUEST = struct.Struct("<IB12s16H8iH")
# A response is these three, and then the bytes that the board has sent.
_RESPONSE_STEPS = struct.Struct("<8i")
_RESPONSE_PULSES = struct.Struct("<8I")
_RESPONSE_STATUS = struct.Struct("<IIQIBH")


class _EmulatorAction(IntEnum):
    """What the emulator does to the chip before it runs a request's cycles."""

    RUN = 0
    RESET = 1
    HANG = 2


class Pins(NamedTuple):
    """What has been seen at the chip's pins since the emulator began."""

    steps: tuple[int, ...] = (0,) * _AXES  # by axis, as its driver has counted; DIR high counts up
    pulses: tuple[int, ...] = (0,) * _AXES  # by axis, in either direction, obeyed or not
    shortest_setup: float = np.inf  # [s] from a change of DIR to the next STEP
    shortest_pulse: float = np.inf  # [s]
    idle: float = 0.0  # [s] that the chip has slept
    overruns: int = 0  # serial bytes that the firmware fetched too late
    enabled: bool = False  # whether the motors are now powered


class _DelayLine:
    """Bytes on their way through USB, in one direction."""

    def __init__(self) -> None:
        self._due_times: deque[float] = deque()
        self._chunks: deque[bytes] = deque()

    def put(self, data: bytes, due_time: float) -> None:
        """Add bytes that arrive at `due_time` [s], and no sooner than those before them."""
        self._due_times.append(due_time)
        self._chunks.append(data)

    def take(self, time: float) -> bytes:
        """Remove and return the bytes that have arrived by `time` [s]."""
        data = b""
        while self._due_times and self._due_times[0] <= time + _ROUNDING:
            self._due_times.popleft()
            data += self._chunks.popleft()
        return data


class EmulatedBoard:
    """One board, in a process of its own. Set its inputs, call `start` and `finish`, read `pins`.

    Args:
        settings: Its kind and its wiring.
        latency: [s] that USB adds to a round trip.
        drift: [s/s] by which its clock is fast.

    Attributes:
        port: The path for the driver to open. That resets the board, as on a real one.
        grounded: The pins, such as `D9`, that a switch now connects to ground.
        inputs: By pin, the voltage [V] on an analog input or the count of an HX711.
        connected: False cuts the data lines, and leaves the board powered.
        pins: What it has done until the last `finish`.
    """

    def __init__(self, settings: BoardSettings, latency: float = 0.0, drift: float = 0.0) -> None:
        self._kind = KINDS[settings.kind]
        command = [str(emulator_program()), self._kind.chip, str(firmware_hex(settings.kind))]
        self.grounded: set[str] = set()
        self.inputs: dict[str, float] = {}
        self.connected = True
        self.pins = Pins()
        self._cell_pins = [cell.pin for cell in settings.inputs("hx711").values()]
        self._one_way_delay = latency / 2  # [s]
        self._frequency = FREQUENCY * (1 + drift)  # [Hz]
        self._time = 0.0  # [s] simulated
        self._boots_until = 0.0  # [s]
        self._cycles_owed = 0.0  # the fraction of a cycle that is left from the last request
        self._running = False  # whether the firmware runs, and not the bootloader
        self._next_action = _EmulatorAction.RUN
        self._to_board = _DelayLine()
        self._to_host = _DelayLine()

        self._master, self.port = _open_pty()
        self._port_is_open = False
        self._hangup = select.poll()  # tells of a hangup while nobody has the port open
        self._hangup.register(self._master, select.POLLHUP)
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._write(self._pack_wiring(settings))

    def close(self) -> None:
        """End the emulator's process, and remove the port."""
        if self._process.returncode is None:
            with contextlib.suppress(BrokenPipeError):
                self._process.communicate()
            os.close(self._master)

    def reset(self) -> None:
        """Press the reset button."""
        self._next_action = _EmulatorAction.RESET
        self._boots_until = self._time + BOOT_TIME
        self._running = False
        self.pins = self.pins._replace(enabled=False)

    def hang(self) -> None:
        """Trap the firmware's main loop, as a bug would."""
        self._next_action = _EmulatorAction.HANG

    def start(self, duration: float) -> None:
        """Begin to run for `duration` [s]. Several boards can do so at once; then call `finish`."""
        self._reset_if_port_was_opened()
        with contextlib.suppress(OSError):  # nothing to read, or nobody has the port open
            while data := os.read(self._master, _READ_BYTES):
                self._to_board.put(data, self._time + self._one_way_delay)
        serial = self._arrived(self._to_board)
        self._time += duration
        if self._time <= self._boots_until:
            return
        if not self._running:
            self._running = True
            self._to_host.put(_BOOT_JUNK, self._time)
        self._cycles_owed += duration * self._frequency
        cycles = int(self._cycles_owed)
        self._cycles_owed -= cycles
        self._write(self._pack_request(cycles, len(serial)) + serial)
        self._next_action = _EmulatorAction.RUN

    def finish(self) -> None:
        """Wait for the end of what `start` began, and update `pins`.

        Raises:
            RunError: If the emulator's process has ended.
        """
        if self._running:
            self.pins, serial = self._read_response()
            self._to_host.put(serial, self._time + self._one_way_delay)
        data = self._arrived(self._to_host)
        if data and self._port_is_open:
            with contextlib.suppress(OSError):  # a host that does not read loses bytes
                os.write(self._master, data)

    def _reset_if_port_was_opened(self) -> None:
        is_open = not self._hangup.poll(0)
        if is_open and not self._port_is_open:
            self.reset()
        self._port_is_open = is_open

    def _arrived(self, line: _DelayLine) -> bytes:
        """Take the bytes that are due. They are lost if the cable is cut."""
        data = line.take(self._time)
        return data if self.connected else b""

    def _pin_numbers(self, pins: Iterable[str]) -> bytes:
        return bytes(pin_number(self._kind.pins[pin]) for pin in pins)

    def _pack_wiring(self, settings: BoardSettings) -> bytes:
        """Return the `wiring` record, which tells the emulator what is on each pin."""
        kind = self._kind
        clock_pins = [cell.clock for cell in settings.inputs("hx711").values() if cell.clock]
        # Each HX711 has an oscillator of its own, so no two keep the same pace.
        nominal_cycles = FREQUENCY / settings.hx711_rate
        cycles_per_sample = [
            round(nominal_cycles * (1 + _CELL_RATE_SPREAD * (cell - _CELL_AT_NOMINAL_RATE)))
            for cell in range(MAX_LOAD_CELLS)
        ]
        return _WIRING.pack(
            len(kind.axes),
            self._pin_numbers(kind.step_pins),
            self._pin_numbers(kind.direction_pins),
            pin_number(kind.pins[kind.enable_pin]),
            settings.enable_level == "high",
            len(self._cell_pins),
            self._pin_numbers(self._cell_pins),
            self._pin_numbers(clock_pins),
            *cycles_per_sample,
        )

    def _pack_request(self, cycles: int, serial_size: int) -> bytes:
        """Return the `request` record: run for so many cycles, with the inputs as they are now."""
        grounded_bits = sum(1 << number for number in self._pin_numbers(self.grounded))
        millivolts = [0] * _ANALOG_INPUTS
        counts = [0] * MAX_LOAD_CELLS
        for pin, value in self.inputs.items():
            if pin in self._cell_pins:
                saturated = min(max(value, -HX711_FULL_SCALE), HX711_FULL_SCALE - 1)
                counts[self._cell_pins.index(pin)] = round(saturated)
            else:
                millivolts[analog_channel(pin)] = _simavr_millivolts(value)
        grounded = grounded_bits.to_bytes(_PORTS, "little")
        return _REQUEST.pack(cycles, self._next_action, grounded, *millivolts, *counts, serial_size)

    def _read_response(self) -> tuple[Pins, bytes]:
        """Return what the pins have done, and the bytes that the board has sent."""
        steps = _RESPONSE_STEPS.unpack(self._read(_RESPONSE_STEPS.size))
        pulses = _RESPONSE_PULSES.unpack(self._read(_RESPONSE_PULSES.size))
        status = _RESPONSE_STATUS.unpack(self._read(_RESPONSE_STATUS.size))
        setup_cycles, pulse_cycles, idle_cycles, overruns, enabled, serial_size = status
        pins = Pins(
            steps=steps,
            pulses=pulses,
            shortest_setup=setup_cycles / FREQUENCY,
            shortest_pulse=pulse_cycles / FREQUENCY,
            idle=idle_cycles / FREQUENCY,
            overruns=overruns,
            enabled=bool(enabled),
        )
        return pins, self._read(serial_size)

    def _write(self, data: bytes) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # the next read reports it
            self._process.stdin.write(data)
            self._process.stdin.flush()

    def _read(self, size: int) -> bytes:
        assert self._process.stdout
        data = self._process.stdout.read(size)
        if len(data) < size:
            raise RunError("The board's emulator has ended. Start the run again.")
        return bytes(data)


def _open_pty() -> tuple[int, str]:
    """Return the descriptor of a raw pty's master, which never blocks, and the path of its port."""
    master, slave = pty.openpty()
    tty.setraw(slave)
    port = os.ttyname(slave)
    os.close(slave)
    os.set_blocking(master, False)
    return master, port


def _simavr_millivolts(volts: float) -> int:
    """Return the input [mV] at which simavr reads what a real chip reads at `volts` [V].

    The chip reads 1024 V / supply, and simavr 1023 V / supply. Both round down.
    """
    highest = ANALOG_LEVELS - 1
    reading = min(max(int(ANALOG_LEVELS * volts / SUPPLY), 0), highest)
    return math.ceil(reading * _SUPPLY_MILLIVOLTS / highest)
