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
    """Publishes `markers` while somebody hears them. With `run` None, it draws any run."""

    def __init__(self, session: Session, scenario: Scenario, run: float | None) -> None:
        node = session.node(NAME)
        self._scenario, self._only = scenario, run
        self._drawn: tuple[float, Markers] | None = None
        self._publisher = node.create_publisher(MarkerArray, "markers", SEND)
        node.create_subscription(
            JointState, LOG_TOPIC, session.guard(self._on_row), HEAR_NEWEST, raw=True
        )

    def _on_row(self, data: bytes) -> None:
        if not self._publisher.get_subscription_count():
            return
        message, settings = deserialize_message(data, JointState), self._scenario.settings
        if message.name[-1:] != [RUN_CHANNEL] or len(message.name) != len(message.position):
            return
        row, run = np.array(message.position[:-1]), message.position[-1]
        if self._only not in (None, run):
            return
        if self._drawn is None or self._drawn[0] != run:
            scene = Scene(
                self._scenario.robot, message.name[:-1], settings.surface, settings.object
            )
            touched = settings.grasp or settings.surface
            self._drawn = run, Markers(scene, touched.friction if touched else 0.0)
        self._publisher.publish(self._drawn[1].draw(row))
