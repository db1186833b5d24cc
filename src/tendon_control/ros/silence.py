"""Find which node has stopped passing ticks on."""

import math
import time
from collections.abc import Sequence
from functools import partial

from rclpy.node import Node
from rclpy.subscription import Subscription

from tendon_control.control.stage import Stage
from tendon_control.ros.ticks import TickCodec, hear_ticks

LISTENING_TIME = 0.5  # [s] that it takes to be sure


class SilenceProbe:
    """Listens between the stages, but only while ticks go missing: each listener slows them.

    Args:
        node: The hardware's.
        stages: The run's, in order.
        codec: For the run's ticks.
        run_number: Ticks of any other run are ignored.
    """

    def __init__(
        self, node: Node, stages: Sequence[type[Stage]], codec: TickCodec, run_number: float
    ) -> None:
        self._node = node
        self._stages = stages
        self._codec = codec
        self._run_number = run_number
        self._listeners: list[Subscription] = []
        self._heard_at: dict[type[Stage], float] = {}  # [s] of `monotonic`
        self._listening_since = math.inf  # [s] of `monotonic`; inf while it does not listen

    def listen(self) -> None:
        """Start to listen, unless it does already."""
        if math.isinf(self._listening_since):
            self._listening_since = time.monotonic()
            self._listeners = [
                hear_ticks(self._node, stage.topic, partial(self._note, stage))
                for stage in self._stages[:-1]  # the hardware node hears the last itself
            ]

    def stop(self) -> None:
        """Stop listening."""
        self._listening_since = math.inf
        while self._listeners:
            self._node.destroy_subscription(self._listeners.pop())

    @property
    def is_sure(self) -> bool:
        """Whether it has listened for long enough that `silent_stage` can be believed."""
        return time.monotonic() - self._listening_since > LISTENING_TIME

    def silent_stage(self) -> type[Stage]:
        """Return the first stage from which nothing has come lately, or else the last."""
        lately = time.monotonic() - LISTENING_TIME
        for stage in self._stages[:-1]:
            if self._heard_at.get(stage, -math.inf) <= lately:
                return stage
        return self._stages[-1]

    def _note(self, stage: type[Stage], data: bytes) -> None:
        _, run_number = self._codec.decode(data)
        if run_number == self._run_number:
            self._heard_at[stage] = time.monotonic()
