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
from tendon_control.ros.warning_relay import WarningRelay
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import make_setup, stage_types

_LINGER = 0.7  # [s] after Ctrl-C, for which a hardware node that got it too is still answered
_END_CHECK_PERIOD = 0.05  # [s] between looks at whether to end
_POSE_PERIOD = 1 / 30  # [s] between the poser's messages, which is smooth enough for rviz2


def serve(
    session: Session,
    scenario: Scenario,
    names: Sequence[str],
    realtime: bool,
    run_number: float | None,
) -> None:
    """Run some of a scenario's nodes until SIGINT or SIGTERM.

    Args:
        session: This process's nodes.
        scenario: The same as the hardware node's.
        names: Of the stages to run, and perhaps `display`.
        realtime: Whether the hardware's clock runs on without waiting for them.
        run_number: The only run to serve, if the hardware's process started this one. The nodes
            then also end when standard input closes. With None they serve any run.
    """
    WarningRelay(session, session.node(names[0]))
    kinds = stage_types(scenario)
    setup = make_setup(scenario, kinds, realtime)
    with contextlib.ExitStack() as stack:
        for kind in kinds:
            if kind.name in names:
                stage_node = StageNode(session, kinds, kind, scenario, setup, run_number)
                stack.callback(stage_node.close)
        if display.NAME in names:
            display.DisplayNode(session, scenario, run_number)
        _spin(session, names[0], ends_with_parent=run_number is not None)


def pose(session: Session, robot: Robot) -> None:
    """Publish `joint_states` for a robot that nothing drives, until SIGINT or SIGTERM.

    A JointState on `joint_targets` sets its degrees of freedom. Coupled joints and loops follow.
    """
    node = session.node("poser")
    kinematics = Kinematics(robot)
    publisher = node.create_publisher(JointState, "joint_states", SEND)

    def publish() -> None:
        message = JointState(name=robot.joints, position=kinematics.joint_positions.tolist())
        message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)

    def move(message: JointState) -> None:
        positions = dict(zip(robot.dofs, kinematics.joint_positions, strict=False))
        positions |= finite_by_name(message.name, message.position)
        with contextlib.suppress(ValueError):  # a loop cannot close there
            kinematics.move_to([positions[name] for name in robot.dofs])

    node.create_subscription(JointState, "joint_targets", move, HEAR)
    session.every(node, _POSE_PERIOD, publish)
    _spin(session, "poser", ends_with_parent=False)


def _spin(session: Session, node_name: str, ends_with_parent: bool) -> None:
    """Spin, and end between two callbacks, so that a stage is never closed in mid-step."""
    ends_at = math.inf

    def on_signal(*_: object) -> None:
        nonlocal ends_at
        ends_at = min(ends_at, time.monotonic() + _LINGER)

    def end_if_asked() -> None:
        if time.monotonic() > ends_at or (ends_with_parent and _parent_is_gone()):
            session.finish()

    signal.signal(signal.SIGINT, on_signal)
    signal.signal(signal.SIGTERM, on_signal)
    session.every(session.node(node_name), _END_CHECK_PERIOD, end_if_asked)
    session.spin()


def _parent_is_gone() -> bool:
    """The parent never writes to standard input, so that is readable only once it has closed."""
    readable, _, _ = select.select([sys.stdin], [], [], 0)
    return bool(readable)
