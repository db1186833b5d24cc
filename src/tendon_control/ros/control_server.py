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

STATES_TOPIC = "robot_joint_states"
COMMANDS_TOPIC = "robot_joint_commands"
_STATE_PERIOD = 0.004  # [s] between states that are sent
_TIME_ROUNDING = 1e-9  # [s] by which a tick's time may fall short of when it is due

_log = logging.getLogger(__name__)


class StatePublisher:
    """Sends each degree of freedom's measured position and velocity to the plugin.

    There is no effort, since a value for an undeclared interface takes the plugin down.

    Args:
        node: The hardware's.
        run: Add `observe` to its observers.
    """

    def __init__(self, node: Node, run: Run) -> None:
        robot = run.setup.robot
        self._node = node
        self._publisher = node.create_publisher(JointState, STATES_TOPIC, SEND)
        self._message = JointState(name=robot.dofs)
        self._due_at = 0.0  # [s] on the run's clock
        self._has_subscriber = False
        column_of = run.columns.index
        self._time_column = column_of("t")
        self._position_columns = list(map(column_of, channels.JOINT_POSITION.names(robot)))
        self._velocity_columns = list(map(column_of, channels.JOINT_VELOCITY.names(robot)))

    def observe(self, row: Floats) -> None:
        """Take a row of the log, and publish it if that is due."""
        t = row[self._time_column]
        if t < self._due_at:
            return
        self._due_at = t + _STATE_PERIOD - _TIME_ROUNDING
        message = self._message
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.position = row[self._position_columns].tolist()
        message.velocity = row[self._velocity_columns].tolist()
        self._publisher.publish(message)
        if not self._has_subscriber and self._publisher.get_subscription_count():
            self._has_subscriber = True
            _log.info(SERVING)


class CommandFollower:
    """Hands the plugin's commands to the generator, and asks for a stop if they cease.

    The plugin sends NaN for a joint that no controller has commanded yet. It does not say when it
    shuts down, so silence is the only sign of that.

    Args:
        node: The generator's.
        generator: Returns the stage, which is made anew for each run.
        timeout: [s] of silence that means controller_manager is gone.
    """

    def __init__(
        self, node: Node, generator: Callable[[], TrajectoryGenerator], timeout: float
    ) -> None:
        setup = generator().setup
        self._generator = generator
        self._timeout = timeout
        self._dofs = setup.robot.dofs
        self._epoch_channel = setup.layout.index("epoch")
        self._fault_channel = setup.layout.index("fault")
        self._targets: dict[str, float] = {}  # [rad or m] heard since the last tick, by joint
        self._epoch_before_timeout = 0.0
        self._silent_ticks: int | None = None  # None: there is no stream that could cease
        subscription = node.create_subscription(JointState, COMMANDS_TOPIC, self._hear, HEAR_NEWEST)
        self._topic = subscription.topic_name

    def watch(self, tick: Floats) -> None:
        """Take a tick that the generator has filled in. A stop is requested in it, in place."""
        if self._targets:
            self._hand_over_targets(tick)
        if self._silent_ticks is None:
            return
        self._silent_ticks += 1
        generator = self._generator()
        epoch = tick[self._epoch_channel]
        if self._silent_ticks * generator.setup.period <= self._timeout:
            self._epoch_before_timeout = epoch
            return
        # Ticks can be lost, so ask until a fault is latched, or has been and is reset already.
        has_stopped = tick[self._fault_channel] or epoch != self._epoch_before_timeout
        if has_stopped:
            _log.error("controller_manager is silent on %s.", self._topic)
            self._silent_ticks = None
        else:
            generator.request_stop(tick, Fault.NODE_LOST)

    def _hand_over_targets(self, tick: Floats) -> None:
        generator = self._generator()
        targets = self._targets
        self._targets = {}
        try:
            generator.set_joint_target(list(targets), list(targets.values()))
        except InputError as error:
            _log.error("On %s, %s", self._topic, error)
            generator.request_stop(tick, Fault.BAD_COMMAND)

    def _hear(self, message: JointState) -> None:
        """Keep a message's commands. The stream begins with the first that commands a joint."""
        given = finite_by_name(message.name, message.position)
        self._targets = {name: given[name] for name in self._dofs if name in given}
        if self._targets or self._silent_ticks is not None:
            self._silent_ticks = 0
