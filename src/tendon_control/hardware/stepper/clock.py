"""The host's clock, and each board's clock as seen from it."""

import math
import time
from typing import Protocol

from tendon_control.hardware.stepper.protocol import TICK_RATE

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
    """Maps host time to a board's, from the time stamps of its states.

    A state can be late but never early, so the offset between the clocks is the least
    (arrival - stamp) seen. That least value is let rise at the greatest drift, to follow a slow
    board; a fast one pulls it down by itself. Targets are stamped with a copy that only slews,
    because a jump in their time would be a jolt in their speed.
    """

    def __init__(self) -> None:
        self.transit = 0.0  # [s] of the quickest state, from its stamp to its arrival
        self._offset = self._slewed_offset = math.inf
        self._ticks = 0  # the newest stamp, unwrapped
        self._arrival_host_time = 0.0

    def observe(self, stamp: int, arrival_host_time: float) -> None:
        """Take in a state's 32-bit stamp [ticks], and when it arrived [s]."""
        self._ticks += (stamp - self._ticks) % 2**32
        drift = _MAX_DRIFT * abs(arrival_host_time - self._arrival_host_time)
        self._offset = min(self._offset + drift, arrival_host_time - self._ticks / TICK_RATE)
        gap = self._offset - self._slewed_offset
        if abs(gap) > _MAX_SLEW:
            self._slewed_offset = self._offset
        else:
            self._slewed_offset += min(max(gap, -2 * drift), 2 * drift)
        self._arrival_host_time = arrival_host_time

    @property
    def state_host_time(self) -> float:
        """When [s] the newest state was true."""
        return self._ticks / TICK_RATE + self._offset - self.transit

    def ticks_at(self, host_time: float) -> int:
        """Return what the board's clock reads at `host_time` [s]."""
        return round((host_time - self._slewed_offset + self.transit) * TICK_RATE)
