"""The host's clock, and each board's clock as seen from it."""

import math
import time
from typing import Protocol

from tendon_control.backends.stepper.protocol import (
    LONG_STAMP_RANGE,
    SHORT_STAMP_RANGE,
    TICK_RATE,
    BoardState,
)

_MAX_DRIFT = 0.006  # [s/s] a ceramic resonator, which clocks most Arduinos, is up to 0.5% off
_MAX_SLEWED_GAP = 0.005  # [s] a larger error, as after a pause, is put right at once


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

    A command can be late but never early, so the best estimate of the offset between the clocks
    is the least (heard - sent) seen. That estimate may rise at the greatest drift, to follow a
    fast board. A slow board pulls it down by itself:

        offset = min(offset + max_drift dt, heard - sent)

    Targets are stamped with a copy of the offset whose rate of change is limited, because a jump
    in their time would be a jolt in their speed.

    Attributes:
        transit: [s] that USB takes for the quickest command. It is part of (heard - sent), and
            only a round trip can tell it from the offset, so the caller measures and sets it.
    """

    def __init__(self) -> None:
        self.transit = 0.0
        self._offset = math.inf  # [s] the board's time less the host's, plus the transit
        self._slewed_offset = math.inf  # [s]
        self._state_ticks = 0  # the newest state's stamp, unwrapped
        self._sent_host_time = 0.0  # [s] of the last command that was observed

    def observe(self, state: BoardState, sent_host_time: float | None) -> None:
        """Take in a board's newest state.

        Args:
            state: Later than any before it.
            sent_host_time: [s] when the last command that the board heard was sent. None if that
                is not known, or if an earlier state has already told of that command.
        """
        self._state_ticks += (state.time - self._state_ticks) % LONG_STAMP_RANGE
        if sent_host_time is None:
            return
        heard_board_time = _unwrap_near(state.heard_time, self._state_ticks) / TICK_RATE
        drift = _MAX_DRIFT * abs(sent_host_time - self._sent_host_time)
        self._sent_host_time = sent_host_time
        self._offset = min(self._offset + drift, heard_board_time - sent_host_time)

        gap = self._offset - self._slewed_offset
        largest_change = 2 * drift  # faster than the offset can drift, so as to catch up
        if abs(gap) > _MAX_SLEWED_GAP:
            self._slewed_offset = self._offset
        else:
            self._slewed_offset += min(max(gap, -largest_change), largest_change)

    @property
    def state_host_time(self) -> float:
        """The host's time [s] at which the newest state was true."""
        return self._state_ticks / TICK_RATE - self._offset + self.transit

    def ticks_at(self, host_time: float) -> int:
        """Return what the board's clock reads [ticks] at `host_time` [s]."""
        return round((host_time + self._slewed_offset - self.transit) * TICK_RATE)


def _unwrap_near(short_stamp: int, ticks: int) -> int:
    """Return the time [ticks] nearest to `ticks` whose low 16 bits are `short_stamp`."""
    half_range = SHORT_STAMP_RANGE // 2
    return ticks + (short_stamp - ticks + half_range) % SHORT_STAMP_RANGE - half_range
