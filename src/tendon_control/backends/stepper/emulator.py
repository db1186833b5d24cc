"""An emulated Arduino: the firmware in simavr, behind a pty that acts as its USB port.

firmware/emulator/emulator.c is the other side of the pipes, and declares the same records.
"""

import contextlib
import os
import pty
import select
import struct
import subprocess
import tty
from collections import deque
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tendon_control.backends.stepper.firmware import emulator_program, firmware_hex
from tendon_control.backends.stepper.protocol import pin_number
from tendon_control.core.errors import RunError
from tendon_control.model.boards import KINDS, MAX_LOAD_CELLS, SUPPLY, BoardSettings

FREQUENCY = 16_000_000  # [Hz]
BOOT_TIME = 2.0  # [s] for which the bootloader keeps the board silent after a reset
_BOOT_JUNK = b"\xf0\x00\x14\x10\xfe\x80"

_WIRING = struct.Struct("<B8s8s3B8s8s8I")
_REQUEST = struct.Struct("<IB12s16H8iH")
_RESPONSE = struct.Struct("<8i8IIIQIBH")


class _Action(IntEnum):
    RUN = 0
    RESET = 1
    HANG = 2


class Pins(NamedTuple):
    """What has been seen at the chip's pins since the emulator began."""

    steps: tuple[int, ...] = (0,) * 8  # by axis, as its driver has counted; DIR high counts up
    pulses: tuple[int, ...] = (0,) * 8  # in either direction, obeyed or not
    shortest_setup: float = np.inf  # [s] from a change of DIR to the next STEP
    shortest_pulse: float = np.inf  # [s]
    idle: float = 0.0  # [s] that the chip has slept
    overruns: int = 0  # serial bytes that the firmware fetched too late
    enabled: bool = False


class EmulatedBoard:
    """One board. Set its inputs, call `advance`, and read `pins`.

    Attributes:
        port: The path for the driver to open. That resets the board, as on a real one.
        grounded: The pins, such as `D9`, that a switch now connects to ground.
        inputs: By pin, the voltage on an analog input or the count of an HX711.
        connected: False cuts the data lines, and leaves the board powered.
    """

    def __init__(self, settings: BoardSettings, latency: float = 0.0, drift: float = 0.0) -> None:
        """Start the emulator. USB adds `latency` [s] to a round trip; `drift` is relative."""
        kind = self._kind = KINDS[settings.kind]
        program = [str(emulator_program()), kind.chip, str(firmware_hex(settings.kind))]
        self.grounded: set[str] = set()
        self.inputs: dict[str, float] = {}
        self.connected = True
        self.pins = Pins()
        self._cells = [cell.pin for cell in settings.inputs("hx711").values()]
        self._delay, self._frequency = latency / 2, FREQUENCY * (1 + drift)
        self._time, self._boots_until = 0.0, 0.0
        self._action = _Action.RUN
        self._to_board: deque[tuple[float, bytes]] = deque()
        self._to_host: deque[tuple[float, bytes]] = deque()
        self._cycles_owed = 0.0
        self._running = self._port_was_open = False

        self._master, slave = pty.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self._hangup = select.poll()
        self._hangup.register(self._master, select.POLLHUP)
        self._process = subprocess.Popen(
            program, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._write(self._wiring(settings))

    def close(self) -> None:
        """End the emulator's process, and remove the port."""
        if self._process.returncode is None:
            with contextlib.suppress(BrokenPipeError):
                self._process.communicate()
            os.close(self._master)

    def reset(self) -> None:
        """Press the reset button."""
        self._action, self._boots_until = _Action.RESET, self._time + BOOT_TIME
        self._running = False
        self.pins = self.pins._replace(enabled=False)

    def hang(self) -> None:
        """Trap the firmware's main loop, as a bug would."""
        self._action = _Action.HANG

    def start(self, duration: float) -> None:
        """Begin to run for `duration` [s]. Several boards can do so at once; then call `finish`."""
        is_open = not self._hangup.poll(0)
        if is_open and not self._port_was_open:
            self.reset()
        self._port_was_open = is_open
        with contextlib.suppress(OSError):  # nothing to read, or nobody has the port open
            while data := os.read(self._master, 4096):
                self._to_board.append((self._time + self._delay, data))
        arrived = self._due(self._to_board)
        self._time += duration
        if self._time <= self._boots_until:
            return
        if not self._running:
            self._running = True
            self._to_host.append((self._time, _BOOT_JUNK))
        self._cycles_owed += duration * self._frequency
        cycles = int(self._cycles_owed)
        self._cycles_owed -= cycles
        self._write(self._request(cycles, len(arrived)) + arrived)
        self._action = _Action.RUN

    def finish(self) -> None:
        """Wait for the end of what `start` began."""
        if self._running:
            *values, size = _RESPONSE.unpack(self._read(_RESPONSE.size))
            setup, pulse, idle = (cycles / FREQUENCY for cycles in values[16:19])
            steps, pulses = tuple(values[:8]), tuple(values[8:16])
            self.pins = Pins(steps, pulses, setup, pulse, idle, values[19], bool(values[20]))
            self._to_host.append((self._time + self._delay, self._read(size)))
        if (data := self._due(self._to_host)) and self._port_was_open:
            with contextlib.suppress(OSError):  # a host that does not read loses bytes
                os.write(self._master, data)

    def _due(self, queue: deque[tuple[float, bytes]]) -> bytes:
        data = b""
        while queue and queue[0][0] <= self._time + 1e-9:
            data += queue.popleft()[1]
        return data if self.connected else b""

    def _numbers(self, *pins: str) -> bytes:
        return bytes(pin_number(self._kind.pins[pin]) for pin in pins)

    def _wiring(self, settings: BoardSettings) -> bytes:
        kind, cells = self._kind, settings.inputs("hx711").values()
        # Each HX711 has an oscillator of its own, so no two keep the same pace.
        nominal = FREQUENCY / settings.hx711_rate
        periods = [round(nominal * (1 + 0.004 * (i - 3))) for i in range(MAX_LOAD_CELLS)]
        return _WIRING.pack(
            len(kind.axes),
            self._numbers(*kind.step_pins),
            self._numbers(*kind.direction_pins),
            *self._numbers(kind.enable_pin),
            settings.enable_level == "high",
            len(self._cells),
            self._numbers(*self._cells),
            self._numbers(*(cell.clock for cell in cells if cell.clock)),
            *periods,
        )

    def _request(self, cycles: int, serial_size: int) -> bytes:
        grounded = sum(1 << number for number in self._numbers(*self.grounded))
        millivolts, counts = [0] * 16, [0] * MAX_LOAD_CELLS
        for pin, value in self.inputs.items():
            if pin in self._cells:
                counts[self._cells.index(pin)] = round(min(max(value, -(2**23)), 2**23 - 1))
            else:  # the chip reads 1024 V / supply, and simavr 1023 V / supply
                code = min(max(int(1024 * value / SUPPLY), 0), 1023)
                millivolts[int(pin[1:])] = -(-code * 5000 // 1023)
        pins = grounded.to_bytes(12, "little")
        return _REQUEST.pack(cycles, self._action, pins, *millivolts, *counts, serial_size)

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
