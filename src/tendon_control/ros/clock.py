"""The time by which ticks are due in real time."""

import time

from rclpy.node import Node


class SteadyClock:
    """Seconds that never run backwards: the wall's, or those that `/clock` has let pass.

    `/clock` may start at zero, run at any speed, pause or jump. A jump in either direction counts
    as no time at all.

    Args:
        node: `/clock` is followed if this has `use_sim_time`. With None, the wall clock is.

    Attributes:
        follows_ros: Whether it follows `/clock`.
    """

    LONGEST_STEP = 0.2  # [s] of `/clock` between two looks; more is a jump

    def __init__(self, node: Node | None = None) -> None:
        self._ros_clock = node.get_clock() if node else None
        self.follows_ros = bool(node and node.get_parameter("use_sim_time").value)
        self._elapsed = 0.0  # [s] the sum of the steps that were no jumps
        self._last_nanoseconds = 0

    def now(self) -> float:
        """Return the time [s], from an arbitrary start."""
        if not (self._ros_clock and self.follows_ros):
            return time.perf_counter()
        nanoseconds = self._ros_clock.now().nanoseconds
        step = (nanoseconds - self._last_nanoseconds) * 1e-9
        self._last_nanoseconds = nanoseconds
        if 0 < step <= self.LONGEST_STEP:
            self._elapsed += step
        return self._elapsed
