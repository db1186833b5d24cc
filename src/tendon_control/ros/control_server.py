"""Our robot as controller_manager's hardware, through joint_state_topic_hardware_interface."""

import logging
from collections.abc import Callable

from rclpy.node import Node
from sensor_msgs.msg import JointState

from tendon_control.control.trajectory.stage import TrajectoryGenerator
from tendon_control.core import channels
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault
from tendon_control.core.named_values import finite_by_name
from tendon_control.ros.names import SERVING
from tendon_control.ros.ticks import HEAR_NEWEST, SEND
from tendon_control.scenario.run import Run

STATES_TOPIC, COMMANDS_TOPIC = "robot_joint_states", "robot_joint_commands"
_STATE_PERIOD = 0.004  # [s]

_log = logging.getLogger(__name__)


class StatePublisher:
    """Sends each degree of freedom's position and velocity. Give `observe` every row.

    There is no effort, since a value for an undeclared interface takes the plugin down.
    """

    def __init__(self, node: Node, run: Run) -> None:
        robot = run.setup.robot
        self._node, self._message, self._due = node, JointState(name=robot.dofs), 0.0
        self._publisher = node.create_publisher(JointState, STATES_TOPIC, SEND)
        self._heard = False
        self._positions, self._velocities = (
            [run.columns.index(name) for name in group.names(robot)]
            for group in (channels.JOINT_POSITION, channels.JOINT_VELOCITY)
        )

    def observe(self, row: Floats) -> None:
        """Publish, if that is due."""
        if row[0] >= self._due:
            message, self._due = self._message, row[0] + _STATE_PERIOD - 1e-9
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.position = row[self._positions].tolist()
            message.velocity = row[self._velocities].tolist()
            self._publisher.publish(message)
            if not self._heard and self._publisher.get_subscription_count():
                self._heard = True
                _log.info(SERVING)


class CommandFollower:
    """Hands the plugin's commands to the generator, and asks for a stop if they cease.

    The plugin sends NaN for a joint that no controller has commanded yet, and has no last word.

    Args:
        node: The generator's.
        generator: Returns the stage.
        timeout: [s] of silence that means controller_manager is gone.
    """

    def __init__(
        self, node: Node, generator: Callable[[], TrajectoryGenerator], timeout: float
    ) -> None:
        self._generator, self._timeout = generator, timeout
        self._dofs = generator().setup.robot.dofs
        self._targets: dict[str, float] = {}
        self._epoch = 0.0
        self._silent_ticks: int | None = None  # None: there is no stream that could cease
        subscription = node.create_subscription(JointState, COMMANDS_TOPIC, self._hear, HEAR_NEWEST)
        self._topic = subscription.topic_name

    def watch(self, tick: Floats) -> None:
        """See a tick that the generator has filled in."""
        generator = self._generator()
        if targets := self._targets:
            self._targets = {}
            try:
                generator.set_joint_target(list(targets), list(targets.values()))
            except InputError as error:
                _log.error("On %s, %s", self._topic, error)
                generator.request_stop(tick, Fault.BAD_COMMAND)
        if self._silent_ticks is None:
            return
        self._silent_ticks += 1
        _, epoch, fault = tick[generator.setup.layout[channels.MODE]]
        if self._silent_ticks * generator.setup.period <= self._timeout:
            self._epoch = epoch
        elif not fault and epoch == self._epoch:  # asked until it is granted: ticks can be lost
            generator.request_stop(tick, Fault.NODE_LOST)
        else:
            _log.error("controller_manager is silent on %s.", self._topic)
            self._silent_ticks = None

    def _hear(self, message: JointState) -> None:
        given = finite_by_name(message.name, message.position)
        self._targets = {name: given[name] for name in self._dofs if name in given}
        if self._targets or self._silent_ticks is not None:
            self._silent_ticks = 0
