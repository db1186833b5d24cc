"""When a stamped trajectory starts, by whichever clock its sender used."""

import time
from typing import NamedTuple

from rclpy.node import Node

_TRANSIT = 0.2  # [s] of wall time that a message stamped "now" may take to arrive


class _Clock(NamedTuple):
    """A clock that a sender may have read."""

    now: float  # [s]
    transit: float  # [s] of this clock, by which a stamp that meant "now" may be old


class StampReader:
    """Compares stamps with the wall clock, the node's clock or the simulator's.

    A stamp does not say which of these it is from. They are decades apart, or else agree, so it
    is taken to be from the nearest.

    Args:
        node: Its clock follows `/clock` if it has `use_sim_time`.
        simulated: Whether the run publishes the time of its ticks on `clock`.
    """

    def __init__(self, node: Node, simulated: bool) -> None:
        self._node = node
        self._simulated = simulated
        self._t = 0.0  # [s] of the newest tick
        # In lockstep the ticks outrun the wall clock, so their time is marked once a transit.
        self._marked_t = 0.0  # [s]
        self._earlier_t = 0.0  # [s] the mark before that one
        self._next_mark_at = 0.0  # [s] of `monotonic`

    def note(self, t: float) -> None:
        """Take the time [s] of the newest tick."""
        self._t = t
        now = time.monotonic()
        if now > self._next_mark_at:
            self._next_mark_at = now + _TRANSIT / 2
            self._earlier_t = self._marked_t
            self._marked_t = t

    def start_of(self, stamp: float) -> float:
        """Return in how long [s] a message with this stamp [s] starts; negative if it has begun.

        A stamp of zero means now. So does one that is only as old as its way here can explain.
        """
        if stamp == 0.0:
            return 0.0
        clock = min(self._clocks(), key=lambda clock: abs(stamp - clock.now))
        start = stamp - clock.now
        return 0.0 if -clock.transit <= start < 0.0 else start

    def _clocks(self) -> list[_Clock]:
        clocks = [_Clock(time.time(), _TRANSIT)]
        if self._simulated:  # with `use_sim_time`, the node's clock is only a late copy of this
            clocks.append(_Clock(self._t, max(self._t - self._earlier_t, _TRANSIT)))
        else:
            clocks.append(_Clock(self._node.get_clock().now().nanoseconds * 1e-9, _TRANSIT))
        return clocks
