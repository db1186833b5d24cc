"""The topics on which users command the trajectory generator."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, PoseStamped, Quaternion, Vector3, WrenchStamped
from numpy.typing import ArrayLike
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from tendon_control.control.trajectory.stage import TrajectoryGenerator
from tendon_control.core.channels import JOINT_POSITION
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import store_quaternion, store_rotation
from tendon_control.ros.names import tip_topic
from tendon_control.ros.stamps import StampReader
from tendon_control.ros.ticks import HEAR, SEND

LARGEST_MESSAGE = 100_000  # [bytes] in real time, where reading one takes about 15 ms
_SHORTEST_QUATERNION = 1e-6  # a shorter one is taken for zero, which leaves the orientation free
_JOINTS_FOR_A_POSE = 6  # three for the position and three for the orientation

_log = logging.getLogger(__name__)


class TargetTopics:
    """Hands `target_pose`, `target_wrench` and `joint_trajectory` to the generator.

    A target may be given in any link's frame, and is then fixed where that link is on arrival.
    One that cannot be used is reported once, and the motion carries on.

    Args:
        node: The generator's.
        generator: Returns the stage, which is made anew for each run.
        simulated: Whether the run publishes a simulated time, which senders may stamp with.
    """

    def __init__(
        self, node: Node, generator: Callable[[], TrajectoryGenerator], simulated: bool
    ) -> None:
        robot = generator().setup.robot
        self._node = node
        self._generator = generator
        self._robot = robot
        self._frames = Kinematics(robot).frames
        self._stamps = StampReader(node, simulated)
        self._time_channel = generator().setup.layout.index("t")
        self._tick: Floats | None = None
        self._last_refusal = ""
        # Compile the kernels now, since a target arrives in mid-run.
        store_rotation(np.empty((3, 3)), np.ones(4))
        store_quaternion(np.empty(4), np.eye(3))
        for tip in robot.tips:
            topic = partial(tip_topic, robot.tips, tip)
            self._hear(PoseStamped, topic("target_pose"), partial(self._on_pose, tip))
            self._hear(WrenchStamped, topic("target_wrench"), partial(self._on_wrench, tip))
        self._hear(JointTrajectory, "joint_trajectory", self._on_trajectory)

    def note(self, tick: Floats) -> None:
        """Keep the newest tick, whose joint positions place the frames of later targets."""
        self._tick = tick
        self._stamps.note(tick.item(self._time_channel))

    def _hear(self, kind: type, topic: str, use: Callable[[Any], None]) -> None:
        """Subscribe, and give each message to `use`, which may refuse it with an InputError."""

        def on_message(data: bytes) -> None:
            try:
                if len(data) > LARGEST_MESSAGE and self._generator().setup.realtime:
                    raise InputError(
                        f"over {LARGEST_MESSAGE // 1000} kB would stall the loop. Send fewer "
                        "points, or play them as a table."
                    )
                if self._tick is None:
                    raise InputError("the run has not started. Send it again.")
                use(deserialize_message(data, kind))
                self._last_refusal = ""
            except InputError as error:
                if str(error) != self._last_refusal:
                    _log.warning("A message on %s is ignored: %s", topic, error)
                self._last_refusal = str(error)

        self._node.create_subscription(kind, topic, on_message, HEAR, raw=True)

    def _locate(self, frame: str) -> tuple[Floats, Floats]:
        """Return a link's axes (3, 3) and origin [m] (3,) in the root link's frame."""
        robot = self._robot
        name = frame.lstrip("/") or robot.links[0]
        if name not in robot.links:
            raise InputError(
                f"its frame {shorten(frame)} is no link of the robot. Give it in {robot.links[0]}."
            )
        assert self._tick is not None
        link = robot.links.index(name)
        if link > 0:
            measured = self._tick[self._generator().setup.layout[JOINT_POSITION]]
            update_frames(robot.tree, self._frames, measured)
        return self._frames.rotation[link], self._frames.position[link]

    def _on_pose(self, tip: str, message: PoseStamped) -> None:
        axes, origin = self._locate(message.header.frame_id)
        position = _numbers(message.pose.position, "xyz")
        quaternion = _numbers(message.pose.orientation, "xyzw")
        orientation = None
        if np.linalg.norm(quaternion) > _SHORTEST_QUATERNION and _can_orient(self._robot, tip):
            rotation = np.empty((3, 3))
            orientation = np.empty(4)
            store_rotation(rotation, quaternion)
            store_quaternion(orientation, axes @ rotation)
        self._generator().set_target_pose(tip, origin + axes @ position, orientation)

    def _on_wrench(self, tip: str, message: WrenchStamped) -> None:
        axes, _ = self._locate(message.header.frame_id)
        self._generator().set_target_force(tip, axes @ _numbers(message.wrench.force, "xyz"))

    def _on_trajectory(self, message: JointTrajectory) -> None:
        names = list(message.joint_names)
        points = message.points
        if any(len(point.positions) != len(names) for point in points):
            raise InputError("each point needs one position for each of joint_names.")
        times = np.array([_seconds(point.time_from_start) for point in points])
        times += self._stamps.start_of(_seconds(message.header.stamp))
        if points and times[-1] < 0.0:
            raise InputError(
                "by its stamp it has ended already. Stamp it with the present time, or with zero "
                "for now, and check that both computers' clocks agree."
            )
        shape = (len(points), len(names))
        positions = np.array([point.positions for point in points]).reshape(shape)
        velocities = None
        if points and all(len(point.velocities) == len(names) for point in points):
            velocities = np.array([point.velocities for point in points]).reshape(shape)
        self._generator().set_joint_trajectory(names, times, positions, velocities)


class TargetSender:
    """Publishes the live page's targets, wherever the generator runs."""

    def __init__(self, node: Node, robot: Robot) -> None:
        self._pose_publishers = {}
        self._force_publishers = {}
        for tip in robot.tips:
            topic = partial(tip_topic, robot.tips, tip)
            self._pose_publishers[tip] = node.create_publisher(
                PoseStamped, topic("target_pose"), SEND
            )
            self._force_publishers[tip] = node.create_publisher(
                WrenchStamped, topic("target_wrench"), SEND
            )

    def set_target_pose(self, tip: str, position: ArrayLike) -> None:
        """Move a tip to a position [m] (3,) in the root link's frame, in any orientation."""
        message = PoseStamped()
        point = message.pose.position
        point.x, point.y, point.z = np.asarray(position, float).tolist()
        message.pose.orientation.w = 0.0  # a zero quaternion leaves it free
        self._pose_publishers[tip].publish(message)

    def set_target_force(self, tip: str, force: ArrayLike) -> None:
        """Make a tip apply a force [N] (3,) in the root link's frame."""
        message = WrenchStamped()
        vector = message.wrench.force
        vector.x, vector.y, vector.z = np.asarray(force, float).tolist()
        self._force_publishers[tip].publish(message)


def _numbers(vector: Point | Quaternion | Vector3, parts: str) -> Floats:
    """Return the fields that `parts` spells. Raises InputError unless all are finite."""
    values = np.array([getattr(vector, part) for part in parts])
    if not np.isfinite(values).all():
        raise InputError("it holds a value that is not a number.")
    return values


def _seconds(stamp: Time | Duration) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def _can_orient(robot: Robot, tip: str) -> bool:
    """A pose always carries an orientation, but a chain of under six joints cannot choose one."""
    joints = robot.tree.links["joint"][robot.chain(robot.link_index(tip))]
    is_dof = (joints >= 0) & (joints < len(robot.dofs))
    return bool(np.count_nonzero(is_dof) >= _JOINTS_FOR_A_POSE)
