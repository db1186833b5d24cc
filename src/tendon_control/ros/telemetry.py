"""The hardware node's topics for users: decimated copies, sent after a tick's command is out."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, WrenchStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.core import channels
from tendon_control.core.compiled import Floats
from tendon_control.model.rotations import store_quaternion
from tendon_control.ros.description import robot_description
from tendon_control.ros.names import tip_topic
from tendon_control.ros.ticks import LATCHED, LOG_TOPIC, SEND, TickCodec
from tendon_control.scenario.run import Run

RATE = 30.0  # [Hz] of wall time, for each topic
_LONGEST_QUEUE = 8  # messages; a hand has more topics than there may be ticks to spread them over


class _TopicFeed(NamedTuple):
    """One topic, and how a row of the log becomes its message."""

    publisher: Publisher
    make_message: Callable[[Floats], Any]


class Telemetry:
    """Publishes what the sensors say, in the root link's frame.

    To keep each tick short, the messages of one round go out one per tick, and only to topics that
    somebody hears. A simulator stamps them with its own time, which it publishes on `clock`.

    Args:
        node: The hardware's.
        run: Add `observe` to its observers.
        run_number: Marks the rows on `log` as this run's.
    """

    def __init__(self, node: Node, run: Run, run_number: float) -> None:
        robot = run.setup.robot
        serves = run.scenario.section(Ros2ControlSettings).serve
        self._node = node
        self._robot = robot
        self._columns = run.columns
        self._stamps_run_time = run.hardware.simulated and not serves  # ros2_control has the wall's
        self._frames = run.supervisor.sensing.pose.frames  # kept at the measured pose
        self._time_column = run.columns.index("t")
        self._velocity_columns = self._columns_of(channels.JOINT_VELOCITY.names(robot))
        self._feeds: list[_TopicFeed] = []
        self._queue: list[_TopicFeed] = []  # what is left of this round, the next one last
        self._next_round_at = 0.0  # [s] of `monotonic`
        self._quaternion = np.empty(4)
        store_quaternion(self._quaternion, self._frames.rotation[0])  # compiled before any motion

        if self._stamps_run_time:
            self._add(Clock, "clock", lambda row: Clock(clock=self._stamp(row)))
        others_show_robot = run.scenario.backend.shows_robot or serves
        if not others_show_robot:
            self._add(JointState, "joint_states", self._joint_states)
            description = String(data=robot_description(robot))
            node.create_publisher(String, "robot_description", LATCHED).publish(description)
        for tip, link in zip(robot.tips, robot.tip_links, strict=True):
            topic = partial(tip_topic, robot.tips, tip)
            self._add(PoseStamped, topic("tip_pose"), partial(self._pose, link))
            if tip in robot.sensors.force:
                kinds = "ft" if robot.sensors.force[tip].torques else "f"
                names = [f"{tip}/{kind}{axis}_measured" for kind in kinds for axis in "xyz"]
                wrench = partial(self._wrench, self._columns_of(names))
                self._add(WrenchStamped, topic("wrench"), wrench)
        codec = TickCodec(run.columns)
        self._add(JointState, LOG_TOPIC, lambda row: codec.encode(row, run_number))

    def observe(self, row: Floats) -> None:
        """Take a row of the log. Publish the round's next message, or begin a round that is due."""
        if self._queue:
            self._publish_next(row)
            return
        now = time.monotonic()
        if now < self._next_round_at:
            return
        self._next_round_at = max(self._next_round_at + 1 / RATE, now)
        self._queue = [
            feed for feed in reversed(self._feeds) if feed.publisher.get_subscription_count()
        ]
        while len(self._queue) > _LONGEST_QUEUE:
            self._publish_next(row)

    def _publish_next(self, row: Floats) -> None:
        feed = self._queue.pop()
        feed.publisher.publish(feed.make_message(row))

    def _add(self, kind: type, topic: str, make_message: Callable[[Floats], Any]) -> None:
        publisher = self._node.create_publisher(kind, topic, SEND)
        self._feeds.append(_TopicFeed(publisher, make_message))

    def _columns_of(self, names: Sequence[str]) -> list[int]:
        return [self._columns.index(name) for name in names]

    def _stamp(self, row: Floats) -> Time:
        if self._stamps_run_time:
            return stamp_of(row[self._time_column])
        return self._node.get_clock().now().to_msg()

    def _joint_states(self, row: Floats) -> JointState:
        """Return every moving joint's state, coupled and passive ones included."""
        message = JointState(name=self._robot.joints, position=self._frames.q.tolist())
        message.velocity = (self._frames.coupling @ row[self._velocity_columns]).tolist()
        message.header.stamp = self._stamp(row)
        return message

    def _pose(self, link: int, row: Floats) -> PoseStamped:
        message = PoseStamped()
        message.header.stamp = self._stamp(row)
        message.header.frame_id = self._robot.links[0]
        point = message.pose.position
        point.x, point.y, point.z = self._frames.position[link].tolist()
        store_quaternion(self._quaternion, self._frames.rotation[link])
        orientation = message.pose.orientation
        orientation.x, orientation.y, orientation.z, orientation.w = self._quaternion.tolist()
        return message

    def _wrench(self, columns: list[int], row: Floats) -> WrenchStamped:
        """Return the force in three columns, with the torque about the tip if three more follow."""
        message = WrenchStamped()
        message.header.stamp = self._stamp(row)
        message.header.frame_id = self._robot.links[0]
        force = message.wrench.force
        force.x, force.y, force.z, *torques = row[columns].tolist()
        if torques:
            torque = message.wrench.torque
            torque.x, torque.y, torque.z = torques
        return message


def stamp_of(seconds: float) -> Time:
    """Return a time [s] as a stamp. One that is not finite becomes zero."""
    if not math.isfinite(seconds):
        return Time()
    whole, nanoseconds = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=whole, nanosec=nanoseconds)
