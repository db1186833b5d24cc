"""Nodes that run apart from the hardware's process."""

import contextlib
import math
import select
import signal
import sys
import time
from collections.abc import Sequence

from sensor_msgs.msg import JointState

from tendon_control.core.named_values import finite_by_name
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.ros import display
from tendon_control.ros.session import Session
from tendon_control.ros.stage_node import StageNode
from tendon_control.ros.ticks import HEAR, SEND
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import make_setup, stage_types

_LINGER = 0.7  # [s] after Ctrl-C, for which a hardware node that got it too is still answered


def serve(
    session: Session, scenario: Scenario, names: Sequence[str], realtime: bool, run: float | None
) -> None:
    """Run the named nodes until a signal. With a `run`, also until standard input closes."""
    kinds = stage_types(scenario)
    setup = make_setup(scenario, kinds, realtime)
    with contextlib.ExitStack() as stack:
        for kind in (kind for kind in kinds if kind.name in names):
            stack.callback(StageNode(session, kinds, kind, scenario, setup, run).close)
        if display.NAME in names:
            display.DisplayNode(session, scenario, run)
        _spin(session, names[0], with_parent=run is not None)


def pose(session: Session, robot: Robot) -> None:
    """Publish `joint_states` for a robot that nothing drives, with its couplings and loops."""
    node, kinematics = session.node("poser"), Kinematics(robot)
    publisher = node.create_publisher(JointState, "joint_states", SEND)

    def publish() -> None:
        message = JointState(name=robot.joints, position=kinematics.joint_positions.tolist())
        message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)

    def move(message: JointState) -> None:
        now = dict(zip(robot.dofs, kinematics.joint_positions, strict=False))
        now |= finite_by_name(message.name, message.position)
        with contextlib.suppress(ValueError):  # a loop cannot close there
            kinematics.move_to([now[name] for name in robot.dofs])

    node.create_subscription(JointState, "joint_targets", move, HEAR)
    session.every(node, 1 / 30, publish)
    _spin(session, "poser", with_parent=False)


def _spin(session: Session, name: str, with_parent: bool) -> None:
    """Spin, and end between two callbacks, so that a stage is never closed in mid-step."""
    ends_at = [math.inf]

    def end_if_asked() -> None:
        if time.monotonic() > min(ends_at) or (
            with_parent and select.select([sys.stdin], [], [], 0)[0]
        ):
            session.finish()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: ends_at.append(time.monotonic() + _LINGER))
    session.every(session.node(name), 0.05, end_if_asked)
    session.spin()
