"""The host's clock, and each board's clock as seen from it."""

import math
import time
from typing import Protocol

from tendon_control.backends.stepper.protocol import TICK_RATE, State

# A ceramic resonator, which clocks most Arduinos, is up to 0.5% off.
_MAX_DRIFT = 0.006
_MAX_SLEW = 0.005  # [s] a larger error, as after a pause, is put right at once


class Clock(Protocol):
    """The driver's only source of time, so that emulated boards can set its pace."""

    def now(self) -> float:
        """Return the host's time [s]."""

    def sleep(self, duration: float) -> None:
        """Let `duration` [s] pass."""


class WallClock:
    """The clock for real boards."""

    now = staticmethod(time.monotonic)
    sleep = staticmethod(time.sleep)


class BoardClock:
    """Maps host time to a board's, from when commands were sent and when the board heard them.

    A command can be late but never early, so the offset between the clocks is the least
    (heard - sent) seen. That least value is let rise at the greatest drift, to follow a fast
    board; a slow one pulls it down by itself. Targets are stamped with a copy that only slews,
    because a jump in their time would be a jolt in their speed.
    """

    def __init__(self) -> None:
        self.transit = 0.0  # [s] that USB takes for the quickest command
        self._offset = self._slewed_offset = math.inf
        self._ticks = 0  # the newest state's stamp, unwrapped
        self._sent_host_time = 0.0

    def observe(self, state: State, sent_host_time: float | None) -> None:
        """Take in a state, and when [s] the command that it last heard was sent, if known."""
        self._ticks += (state.time - self._ticks) % 2**32
        if sent_host_time is None:
            return
        heard = self._ticks + (state.heard_time - self._ticks + 2**15) % 2**16 - 2**15
        drift = _MAX_DRIFT * abs(sent_host_time - self._sent_host_time)
        self._offset = min(self._offset + drift, heard / TICK_RATE - sent_host_time)
        gap = self._offset - self._slewed_offset
        if abs(gap) > _MAX_SLEW:
            self._slewed_offset = self._offset
        else:
            self._slewed_offset += min(max(gap, -2 * drift), 2 * drift)
        self._sent_host_time = sent_host_time

    @property
    def state_host_time(self) -> float:
        """When [s] the newest state was true."""
        return self._ticks / TICK_RATE - self._offset + self.transit

    def ticks_at(self, host_time: float) -> int:
        """Return what the board's clock reads at `host_time` [s]."""
        return round((host_time + self._slewed_offset - self.transit) * TICK_RATE)
