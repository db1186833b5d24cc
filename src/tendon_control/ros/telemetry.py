"""The hardware node's topics for users: decimated copies, sent after a tick's command is out."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, WrenchStamped
from rclpy.node import Node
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

RATE = 30.0  # [Hz] of wall time


class Telemetry:
    """Publishes what the sensors say, in the root link's frame. Give `observe` every row.

    One message goes out per tick, and only to a topic that somebody hears. A simulator stamps
    them with its own time, which it publishes on `clock`.
    """

    def __init__(self, node: Node, run: Run, run_number: float) -> None:
        robot, scenario = run.setup.robot, run.scenario
        self._node, self._robot, serves = node, robot, scenario.section(Ros2ControlSettings).serve
        self._simulated = run.hardware.simulated and not serves  # ros2_control keeps wall time
        self._frames = run.supervisor.sensing.pose.frames
        self._at = {name: at for at, name in enumerate(run.columns)}
        self._velocities = self._places(channels.JOINT_VELOCITY.names(robot))
        self._streams: list[tuple[Any, Callable[[Floats], Any]]] = []
        self._queue: list[tuple[Any, Callable[[Floats], Any]]] = []
        self._due, self._quaternion = 0.0, np.empty(4)
        store_quaternion(self._quaternion, self._frames.rotation[0])  # compiled before any motion

        if self._simulated:
            self._add(Clock, "clock", lambda row: Clock(clock=self._stamp(row)))
        if not (scenario.backend.shows_robot or serves):
            self._add(JointState, "joint_states", self._joint_states)
            description = String(data=robot_description(robot))
            node.create_publisher(String, "robot_description", LATCHED).publish(description)
        for tip, link in zip(robot.tips, robot.tip_links, strict=True):
            topic = partial(tip_topic, robot.tips, tip)
            self._add(PoseStamped, topic("tip_pose"), partial(self._pose, link))
            if tip in robot.sensors.force:
                force = self._places([f"{tip}/f{axis}_measured" for axis in "xyz"])
                self._add(WrenchStamped, topic("wrench"), partial(self._wrench, force))
        self._add(JointState, LOG_TOPIC, partial(TickCodec(run.columns).encode, run=run_number))

    def observe(self, row: Floats) -> None:
        """Publish what is due."""
        if self._queue:
            publisher, make = self._queue.pop()
            publisher.publish(make(row))
        elif (now := time.monotonic()) >= self._due:
            self._due = max(self._due + 1 / RATE, now)
            self._queue = [s for s in reversed(self._streams) if s[0].get_subscription_count()]
            while len(self._queue) > 8:  # a hand has more topics than there may be ticks
                self.observe(row)

    def _add(self, kind: type, topic: str, make: Callable[[Floats], Any]) -> None:
        self._streams.append((self._node.create_publisher(kind, topic, SEND), make))

    def _places(self, names: Sequence[str]) -> list[int]:
        return [self._at[name] for name in names]

    def _stamp(self, row: Floats) -> Time:
        return stamp_of(row[0]) if self._simulated else self._node.get_clock().now().to_msg()

    def _joint_states(self, row: Floats) -> JointState:
        message = JointState(name=self._robot.joints, position=self._frames.q.tolist())
        message.velocity = (self._frames.coupling @ row[self._velocities]).tolist()
        message.header.stamp = self._stamp(row)
        return message

    def _pose(self, link: int, row: Floats) -> PoseStamped:
        message = PoseStamped()
        message.header.stamp, message.header.frame_id = self._stamp(row), self._robot.links[0]
        point, turn = message.pose.position, message.pose.orientation
        store_quaternion(self._quaternion, self._frames.rotation[link])
        point.x, point.y, point.z = self._frames.position[link].tolist()
        turn.x, turn.y, turn.z, turn.w = self._quaternion.tolist()
        return message

    def _wrench(self, places: list[int], row: Floats) -> WrenchStamped:
        message = WrenchStamped()
        message.header.stamp, message.header.frame_id = self._stamp(row), self._robot.links[0]
        force = message.wrench.force
        force.x, force.y, force.z = row[places].tolist()
        return message


def stamp_of(seconds: float) -> Time:
    """Return a time [s] as a stamp."""
    whole, nanoseconds = divmod(round(seconds * 1e9) if math.isfinite(seconds) else 0, 10**9)
    return Time(sec=whole, nanosec=nanoseconds)
