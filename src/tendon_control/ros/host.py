"""Lend the hardware node to a back end that talks to its robot over ROS."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

from tendon_control.ros.clock import SteadyClock
from tendon_control.ros.session import Session
from tendon_control.ros.ticks import HEAR, SEND


class NodeHost:
    """A `backends.interface.RosHost`, which documents each part."""

    def __init__(self, session: Session, node: Node) -> None:
        self.node = node
        self.now = SteadyClock(node).now
        self.pause = session.pause

    def subscribe(self, kind: type, topic: str, callback: Callable[[Any], None]) -> Subscription:
        """Return a best-effort subscription."""
        return self.node.create_subscription(kind, topic, callback, HEAR)

    def publisher(self, kind: type, topic: str) -> Publisher:
        """Return a reliable publisher."""
        return self.node.create_publisher(kind, topic, SEND)
