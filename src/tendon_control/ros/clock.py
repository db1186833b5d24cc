"""The time by which ticks are due in real time."""

import time

from rclpy.node import Node


class SteadyClock:
    """Seconds that never run backwards: the wall's, or those that `/clock` has let pass.

    `/clock` is followed if the node has `use_sim_time`. It may start at zero, run at any speed,
    pause or jump. A jump in either direction counts as no time at all.
    """

    LONGEST_STEP = 0.2  # [s] of `/clock` between two looks; more is a jump

    def __init__(self, node: Node | None = None) -> None:
        self._clock = node.get_clock() if node else None
        self.follows_ros = bool(node and node.get_parameter("use_sim_time").value)
        self._passed, self._last = 0.0, 0

    def now(self) -> float:
        """Return the time [s], from an arbitrary start."""
        if not (self._clock and self.follows_ros):
            return time.perf_counter()
        ros_time = self._clock.now().nanoseconds
        step, self._last = (ros_time - self._last) * 1e-9, ros_time
        if 0 < step <= self.LONGEST_STEP:
            self._passed += step
        return self._passed
