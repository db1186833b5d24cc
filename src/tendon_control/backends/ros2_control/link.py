"""A robot that ros2_control drives, as hardware: its broadcasters in, a forward controller out."""

import logging
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from tendon_control.backends.backend import ScenarioView
from tendon_control.backends.interface import Hardware, RosHost
from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.faults import Fault
from tendon_control.core.named_values import finite_by_name
from tendon_control.model.names import index_of
from tendon_control.model.reading import Reading

PATIENCE = 60.0  # [s] for the other side to come up
_REMINDER = 2.0  # [s] before saying what is awaited
_LONGEST_GAP = 0.02  # [s] that a pause of our own adds to the other side's silence

_log = logging.getLogger(__name__)


class ControlLink(Hardware):
    """Everything is matched by name. A tendon's motor is a joint with its actuator's name.

    ros2_control notices neither a silent robot nor an inactive controller, so this watches both
    the age of each value and the following error.
    """

    def __init__(self, scenario: ScenarioView) -> None:
        robot = scenario.robot
        self._scenario = scenario
        self._settings = scenario.section(Ros2ControlSettings)
        self._reading = Reading(robot)
        self._motors = [robot.dofs[a.joint] if a.joint >= 0 else a.name for a in robot.actuators]
        self._by_position = np.array([not a.effort_driven for a in robot.actuators])
        if len(set(self._by_position)) > 1:
            raise InputError(
                f"{robot.path}: one forward controller takes positions or efforts, not both. Give "
                "every actuator the same `control`."
            )
        self._dofs = robot.dofs
        self._tendons = robot.tendons.names if robot.sensors.tensions else ()
        self._positions: dict[str, float] = {}
        self._commands = np.full(len(self._motors), np.nan)
        self._message = np.empty(0)  # a value for each of the controller's joints
        self._slots = np.empty(0, np.int64)  # where each of our motors is among those
        self._needed = {*self._motors, *(robot.dofs if robot.sensors.joints else ())}

    def join_ros(self, host: RosHost) -> None:
        """Subscribe to the broadcasters, and publish to the controller."""
        scenario = self._scenario
        robot = scenario.robot
        settings = self._settings
        self._host = host
        self._read_at = host.now()
        states = host.subscribe(JointState, settings.joint_states, self._on_state)
        self._states_topic = states.topic_name
        # [s] since each thing was last heard, under the words that name it in a message.
        self._silence = dict.fromkeys(map(self._subject, sorted(self._needed)), np.inf)
        for tip, topic in settings.wrenches.items():
            place = ("ros2_control", "wrenches", tip)
            index_of(tip, list(robot.sensors.force), "tip with a sensor", scenario.document, place)
            subject = f"a wrench on {host.node.resolve_topic_name(topic)}"
            hear = partial(self._on_wrench, robot.tips.index(tip), subject)
            host.subscribe(WrenchStamped, topic, hear)
            self._silence[subject] = np.inf
        topic = f"{settings.controller}/commands"
        self._publisher = host.publisher(Float64MultiArray, topic)

    def open(self) -> None:
        """Wait for the controller and for every value. The robot stays where it is."""
        self._await(self._publisher.get_subscription_count, f"a taker of {self._topic}")
        joints = self._settings.joints or self._ask_for_joints()
        if missing := [name for name in self._motors if name not in joints]:
            raise InputError(
                f"{self._settings.controller} does not command {', '.join(missing)}. Add to its "
                "`joints`, or lock those joints in the robot file."
            )
        others = [name for name in joints if name not in self._motors]
        for subject in self._silence:
            self._await(lambda s=subject: self._silence[s] < np.inf, subject)  # type: ignore[misc]
        for name in others:
            self._await(partial(self._positions.__contains__, name), self._subject(name))
        holding = [self._positions[name] * self._by_position[0] for name in joints]
        self._message = np.array(holding)  # the joints that are not ours stay as they are
        self._slots = np.array([joints.index(name) for name in self._motors])

    def read(self) -> Reading:
        """Return the newest values, with a fault if some are old or the robot does not follow."""
        reading = self._reading
        now = self._host.now()
        passed = now - self._read_at
        self._read_at = now
        for subject in self._silence:
            self._silence[subject] += min(passed, max(_LONGEST_GAP, self._scenario.period))
        oldest = max(self._silence, key=self._silence.__getitem__)
        reading.age = self._silence[oldest]
        reading.fault = None
        errors = np.abs(self._commands - reading.motors) * self._by_position
        if reading.age > self._settings.timeout:
            reading.fault = (
                Fault.SENSOR_LOST,
                f"There is no {oldest.removeprefix('a ')}. Check ros2_control.",
            )
        elif not self._publisher.get_subscription_count():
            reading.fault = Fault.HARDWARE, f"Nothing takes {self._topic}. Check the controller."
        elif errors.max() > self._settings.following_error:
            reading.fault = (
                Fault.HARDWARE,
                f"{self._motors[errors.argmax()]} does not follow its command. Check that "
                f"{self._settings.controller} is active, and that the robot is on and free.",
            )
        return reading

    def write(self, commands: Floats) -> None:
        """Send the commands, in the controller's order."""
        self._commands[:] = self._message[self._slots] = commands
        self._publisher.publish(Float64MultiArray(data=self._message.tolist()))

    def idle(self, commands: Floats, period: float) -> None:
        """Hear new values, and send nothing yet."""
        self._host.pause(period)

    def reset(self) -> None:
        """Forget the last command, or raise RunError if the other side is still away."""
        self._commands[:] = np.nan
        if fault := self.read().fault:
            raise RunError(fault[1])

    def close(self) -> None:
        """Leave a robot that fell behind where it is, as the controller keeps its last command."""
        fault = self._reading.fault
        if fault and fault[0] == Fault.HARDWARE and self._by_position[0] and len(self._slots):
            self.write(self._reading.motors)
            self._reading.fault = None

    @property
    def _topic(self) -> str:
        return str(self._publisher.topic_name)

    def _subject(self, joint: str) -> str:
        return f"a position of {joint} on {self._states_topic}"

    def _await(self, arrived: Callable[[], object], subject: str) -> None:
        """Wait until `arrived`, saying after a while for what. Raises RunError after PATIENCE."""
        began = time.monotonic()
        told = False
        while not arrived():
            self._host.pause(0.01)
            if (waited := time.monotonic() - began) > PATIENCE:
                raise RunError(
                    f"There is no {subject.removeprefix('a ')}. Start ros2_control and its "
                    "controllers."
                )
            if waited > _REMINDER and not told:
                told = True
                _log.warning("Waiting for %s.", subject)

    def _ask_for_joints(self) -> list[str]:
        """Return the controller's joints. Raises InputError if it takes the wrong interface."""
        controller = self._settings.controller
        client = self._host.node.create_client(GetParameters, f"{controller}/get_parameters")
        self._await(client.service_is_ready, f"a service {client.srv_name}")
        values = []
        for name in ("joints", "interface_name"):  # together, one that is absent spoils both
            call = client.call_async(GetParameters.Request(names=[name]))
            self._await(call.done, f"a reply from {client.srv_name}")
            values.append(call.result().values)
        interface = "position" if self._by_position[0] else "effort"
        if values[1] and values[1][0].string_value not in ("", interface):
            raise InputError(
                f"{controller} takes {values[1][0].string_value}, but the robot file's actuators "
                f"take {interface}. Change one of them."
            )
        return list(values[0][0].string_array_value) if values[0] else []

    def _on_state(self, message: JointState) -> None:
        reading = self._reading
        positions, velocities, efforts = (
            finite_by_name(message.name, values)
            for values in (message.position, message.velocity, message.effort)
        )
        self._positions |= positions
        for name in self._needed.intersection(positions):
            self._silence[self._subject(name)] = 0.0
        reading.motors[:] = [self._positions.get(name, np.nan) for name in self._motors]
        reading.joints[:] = [self._positions.get(name, np.nan) for name in self._dofs]
        reading.velocities[:] = [velocities.get(name, np.nan) for name in self._dofs]
        reading.efforts[:] = [efforts.get(name, np.nan) for name in self._motors]
        for at, name in enumerate(self._tendons):
            reading.tensions[at] = efforts.get(name, reading.tensions[at])

    def _on_wrench(self, tip: int, subject: str, message: WrenchStamped) -> None:
        """Take a wrench. The broadcaster gives NaN or 0 for an axis that its sensor lacks."""
        robot = self._scenario.robot
        force, torque = message.wrench.force, message.wrench.torque
        sensed = [getattr(force, axis) for axis in robot.sensors.force[robot.tips[tip]].axes]
        if np.isfinite(sensed).all():
            sign = -1.0 if self._settings.wrench_on_sensor else 1.0
            self._reading.forces[tip] = sign * force.x, sign * force.y, sign * force.z
            self._reading.torques[tip] = sign * torque.x, sign * torque.y, sign * torque.z
            self._silence[subject] = 0.0
