"""Find which node has stopped passing ticks on."""

import time
from collections.abc import Sequence
from functools import partial

from rclpy.node import Node
from rclpy.subscription import Subscription

from tendon_control.control.stage import Stage
from tendon_control.ros.ticks import TickCodec, hear_ticks

LISTENING_TIME = 0.5  # [s] that it takes to be sure


class SilenceProbe:
    """Listens between the stages, but only while ticks go missing: each listener slows them."""

    def __init__(
        self, node: Node, stages: Sequence[type[Stage]], codec: TickCodec, run: float
    ) -> None:
        self._node, self._stages, self._codec, self._run = node, stages, codec, run
        self._listeners: list[Subscription] = []
        self._heard_at: dict[type[Stage], float] = {}
        self._since: float | None = None

    def listen(self) -> None:
        """Start, unless it has."""
        if self._since is None:
            self._since = time.monotonic()
            self._listeners = [
                hear_ticks(self._node, stage.topic, partial(self._note, stage))
                for stage in self._stages[:-1]
            ]

    def stop(self) -> None:
        """Stop listening."""
        self._since = None
        while self._listeners:
            self._node.destroy_subscription(self._listeners.pop())

    @property
    def is_sure(self) -> bool:
        """Whether it has listened for long enough."""
        return self._since is not None and time.monotonic() - self._since > LISTENING_TIME

    def silent_stage(self) -> type[Stage]:
        """Return the first stage from which nothing has come lately."""
        lately = time.monotonic() - LISTENING_TIME
        return next(s for s in self._stages if self._heard_at.get(s, lately) <= lately)

    def _note(self, stage: type[Stage], data: bytes) -> None:
        if self._codec.decode(data)[1] == self._run:
            self._heard_at[stage] = time.monotonic()
