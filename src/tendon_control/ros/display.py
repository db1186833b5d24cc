"""The node that draws the run for rviz2, from the decimated rows of its log."""

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from visualization_msgs.msg import MarkerArray

from tendon_control.report.scene import Scene
from tendon_control.ros.markers import Markers
from tendon_control.ros.session import Session
from tendon_control.ros.ticks import HEAR_NEWEST, LOG_TOPIC, RUN_CHANNEL, SEND
from tendon_control.scenario.load import Scenario

NAME = "display"


class DisplayNode:
    """Publishes `markers` while somebody hears them.

    Args:
        session: This process's nodes.
        scenario: The same as the hardware node's.
        run_number: The only run to draw. With None it draws any.
    """

    def __init__(self, session: Session, scenario: Scenario, run_number: float | None) -> None:
        node = session.node(NAME)
        self._scenario = scenario
        self._only_run = run_number
        self._drawn_run: float | None = None
        self._markers: Markers | None = None  # of that run, whose paths they remember
        self._publisher = node.create_publisher(MarkerArray, "markers", SEND)
        node.create_subscription(
            JointState, LOG_TOPIC, session.guard(self._on_row), HEAR_NEWEST, raw=True
        )

    def _on_row(self, data: bytes) -> None:
        if not self._publisher.get_subscription_count():
            return
        message = deserialize_message(data, JointState)
        is_row = message.name[-1:] == [RUN_CHANNEL] and len(message.name) == len(message.position)
        if not is_row:
            return
        *values, run_number = message.position
        if self._only_run not in (None, run_number):
            return
        if self._markers is None or run_number != self._drawn_run:
            self._drawn_run = run_number
            self._markers = self._new_markers(columns=message.name[:-1])
        self._publisher.publish(self._markers.draw(np.array(values)))

    def _new_markers(self, columns: list[str]) -> Markers:
        settings = self._scenario.settings
        scene = Scene(self._scenario.robot, columns, settings.surface, settings.object)
        contact = settings.grasp or settings.surface
        return Markers(scene, contact.friction if contact else 0.0)
