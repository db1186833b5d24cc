"""Carry warnings from nodes in other processes to the run's files."""

from rclpy.node import Node
from std_msgs.msg import String

from tendon_control.core.kept_warnings import MOST_WARNINGS, KeptWarnings
from tendon_control.ros.session import Session

WARNINGS_TOPIC = "warnings"
_RELAY_PERIOD = 0.05  # [s] between looks for new warnings


class WarningRelay:
    """Publishes this process's warnings, and holds them back while no hardware node listens."""

    def __init__(self, session: Session, node: Node) -> None:
        self._unsent = KeptWarnings()
        self._publisher = node.create_publisher(String, WARNINGS_TOPIC, MOST_WARNINGS)
        session.every(node, _RELAY_PERIOD, self._send)

    def _send(self) -> None:
        texts = self._unsent.texts()
        if texts and self._publisher.get_subscription_count():
            self._unsent.close()
            self._unsent = KeptWarnings()
            for text in texts:  # a file's name may hold bytes that are no UTF-8
                self._publisher.publish(String(data=text.encode(errors="replace").decode()))


def hear_warnings(node: Node, kept: KeptWarnings) -> None:
    """Add to `kept` whatever a WarningRelay sends."""

    def keep(message: String) -> None:
        kept.add(message.data)

    node.create_subscription(String, WARNINGS_TOPIC, keep, MOST_WARNINGS)
