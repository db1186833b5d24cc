"""From a hardware Reading to the state channels of a tick, and the faults that they show."""

import math

import numpy as np

from tendon_control.core import channels
from tendon_control.core.algebra import add3, norm3, rotate3, store3
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats, Ints, kernel, pin_types
from tendon_control.core.errors import RunError
from tendon_control.core.faults import Fault
from tendon_control.dynamics.tensions import Winding, new_winding, wind
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.loop_checks import LoopWatch
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Records, Robot, Routing, Tree
from tendon_control.safety.estimate import estimate_joints
from tendon_control.safety.screening import new_screen, screen_reading
from tendon_control.safety.settings import SafetySettings

_GROUPS = (
    *(channels.JOINT_POSITION, channels.JOINT_VELOCITY, channels.TIP_POSITION),
    *(channels.TIP_FORCE, channels.TIP_CONTACT),
)
_Q, _DQ, _X, _FORCE, _CONTACT = range(5)
_VELOCITY_TIME = 0.002  # [s] of the filter on velocities that come from positions
_SNAP_STRETCH = 1e-3  # [m] reeled in beyond what should make it taut
_MISSING_MOVE = 0.02  # [rad] that any joint sensor would have shown
_JOINT = np.dtype([("lower", "f8"), ("upper", "f8"), ("fastest", "f8"), ("last", "f8")])
_TENDON = np.dtype([("lowest", "f8"), ("highest", "f8"), ("slack_for", "f8")])


class Sensing:
    """Screens each Reading, and fills in the measured channels of `state`."""

    def __init__(
        self, robot: Robot, layout: Layout, state: Floats, settings: SafetySettings, coarse: bool
    ) -> None:
        self.settings, self.state, self._robot, self._layout = settings, state, robot, layout
        self.good = Reading(robot)
        self._screen, self.sensor_names = new_screen(robot, self.good, coarse)
        self.pose, self.forces = Kinematics(robot), force_sensors(robot)
        self.positions = state[layout[channels.JOINT_POSITION]]
        self._tip_forces = state[layout[channels.TIP_FORCE]]
        self._motors = state[layout[channels.MOTOR_POSITION]]
        self._tensions = state[layout[channels.TENSION]]
        self._winding, dofs = new_winding(robot, 0.0), len(robot.dofs)
        self._loop_watch = LoopWatch(robot) if len(robot.tree.loops) else None
        self._velocities = state[layout[channels.JOINT_VELOCITY]]
        self._motor_joints = np.array([actuator.joint for actuator in robot.actuators])
        self._tips, limits = robot.tip_links, robot.limits
        self._joints = np.zeros(dofs, _JOINT)
        beyond = 0.1 + 0.1 * np.minimum(limits.upper - limits.lower, math.tau)
        self._joints["lower"] = (limits.lower - beyond)[:dofs]
        self._joints["upper"] = (limits.upper + beyond)[:dofs]
        efforts = any(actuator.effort_driven for actuator in robot.actuators)
        self._watches_joints = efforts and robot.sensors.joints
        self.joints_still_for = 0.0  # [s], on an effort-driven robot
        self._torque_motors = np.flatnonzero(
            [actuator.effort_driven and actuator.joint >= 0 for actuator in robot.actuators]
        )
        self._joints["fastest"] = 3 * limits.velocity[:dofs] if efforts else math.inf
        tendons = np.zeros(len(robot.tendons.names) * robot.sensors.tensions, _TENDON)
        if robot.sensors.tensions:
            tendons["lowest"], tendons["highest"] = robot.tendons.lowest, robot.tendons.highest
        self._tendons, self._at = tendons, layout.starts(_GROUPS)
        self._screen_reading, self._fill_state = pin_types(screen_reading), pin_types(_fill_state)
        self._check_tendons = pin_types(_check_tendons)
        self._arguments = (
            *(state, self._at, self.good.forces, self._joints, self.forces, robot.tree),
            *(self.pose.frames, robot.gravity),
        )

    def start(self, reading: Reading, guess: Floats) -> None:
        """Forget the past, at rest near `guess` (d,). Raises RunError if a sensor is silent."""
        last_good = self.good.values.copy()
        self.good.values[:], self.positions[:] = np.nan, guess
        self._screen.sensors[["over", "bad_for", "same_for"]] = (True, 0.0, 0.0)
        self._tendons["slack_for"] = 0.0
        self.state[self._layout[channels.TIP_CONTACT]] = 0.0
        fault, sensor = screen_reading(self._screen, reading.values, 1.0, 0.0)
        if fault:
            self.good.values[:] = last_good  # the run goes on, and the stages must not get NaN
            raise RunError(f"The sensor of {self.sensor_names[sensor]} gives no number. Check it.")
        self.pose.move_to(guess)
        for _ in range(1 if self._robot.sensors.joints else 30):
            self.update(reading, 0.0)
        self._velocities[:] = 0.0
        if self._loop_watch:
            self._loop_watch.start(self.pose.frames)
        self._joints["lower"] = np.minimum(self._joints["lower"], self.positions - 0.1)
        self._joints["upper"] = np.maximum(self._joints["upper"], self.positions + 0.1)

    def update(self, reading: Reading, dt: float, stopped: bool = False) -> tuple[int, int]:
        """Take a reading `dt` [s] after the last. Returns a Fault and its subject, or zeros.

        While `stopped`, velocities that have frozen with their positions are not believed: an
        effort that damped them would drive the robot backwards without end.
        """
        robot, frames, velocities = self._robot, self.pose.frames, reading.velocities
        gap = max(self.settings.sensor_gap, 3.5 * dt)
        lost = self._screen_reading(self._screen, reading.values, dt, gap)
        if robot.sensors.joints:
            self.positions[:] = self.good.joints
            if self._watches_joints:
                still_for = self.joints_still_for = self._bridge_joints()
                if self._claims_motion(velocities, still_for - reading.age, gap):
                    lost = Fault.SENSOR_LOST, len(self._motors)
                if stopped and still_for > gap:
                    velocities = self.good.velocities  # all NaN
        else:
            estimate_joints(
                robot.tree, robot.tendons.routing, frames, self._winding, robot.gravity,
                self.good.motors, self._motor_joints, self._tips, self._tip_forces, self.positions,
            )  # fmt: skip
        self._motors[:], self._tensions[:] = self.good.motors, self.good.tensions
        found = self._fill_state(*self._arguments, velocities, dt)
        if self._loop_watch and self._loop_watch.is_near(frames, self._velocities):
            found = Fault.LOOP_SINGULAR, 0
        if robot.sensors.tensions:
            of_tendons = self._check_tendons(
                robot.tree, robot.tendons.routing, frames, self._winding, self._tendons,
                self.good.tensions, self.good.motors, dt, self.settings.slack_time,
            )  # fmt: skip
            found = found if found[0] else of_tendons
        return lost if lost[0] else found

    def _bridge_joints(self) -> float:
        """While the joint sensors give nothing new, move the joints as their torque motors move.

        Returns for how long [s] they have stood still.
        """
        row, motors = len(self._motors), self._torque_motors  # the joints' row follows the motors'
        sensor = self._screen.sensors[row]
        if sensor["same_for"] + sensor["bad_for"] > 0.0:
            moved = self.good.motors - self._screen.changed_at[row]
            self.positions[self._motor_joints[motors]] += moved[motors]
        return float(sensor["same_for"])

    def _claims_motion(self, velocities: Floats, still_for: float, gap: float) -> bool:
        """Return whether joints that have stood still for over `gap` [s] repeat one velocity."""
        repeats = still_for > gap and np.array_equal(velocities, self._velocities)
        return repeats and np.abs(velocities).max() * min(still_for, 0.2) > _MISSING_MOVE

    def bias_error(self) -> Floats:
        """Return what each force sensor reads, less the tool's weight (tips, 3), in its axes."""
        rotations = self.pose.frames.rotation[self.forces["link"]] @ self.forces["axes"]
        forces = np.nan_to_num(self._tip_forces).reshape(-1, 3)
        return np.einsum("tij,ti->tj", rotations, forces)  # type: ignore[no-any-return]


@kernel
def _fill_state(
    state: Floats,
    at: Ints,
    raw_forces: Floats,
    joints: Records,
    sensors: Records,
    tree: Tree,
    frames: Frames,
    gravity: Floats,
    velocities: Floats,
    dt: float,
) -> tuple[int, int]:
    """Fill in velocities, tips and forces. Returns a Fault and its subject, or zeros."""
    dofs, fault, subject = len(joints), 0, 0
    positions = state[at[_Q] : at[_Q] + dofs]
    if not update_frames(tree, frames, positions):
        fault = Fault.LOOP_SINGULAR.value
    for dof, joint in enumerate(joints):
        velocity = state[at[_DQ] + dof]
        if abs(velocities[dof]) < 10 * joint.fastest:
            velocity = velocities[dof]
        elif dt > 0.0:
            velocity += (positions[dof] - joint.last - velocity * dt) / (dt + _VELOCITY_TIME)
        state[at[_DQ] + dof], joint.last = velocity, positions[dof]
        if abs(velocity) > joint.fastest or not joint.lower <= positions[dof] <= joint.upper:
            fault, subject = Fault.RUNAWAY.value, dof
    for tip, sensor in enumerate(sensors):
        store3(state[at[_X] + 3 * tip :], frames.position[sensor.tip])
        if not sensor.fitted:
            continue
        # F = R (raw - bias) + m g
        force = rotate3(sensor.axes, add3(raw_forces[tip], sensor.bias, -1.0))
        force = add3(rotate3(frames.rotation[sensor.link], force), gravity, sensor.tool_mass)
        store3(state[at[_FORCE] + 3 * tip :], force)
        threshold = sensor.threshold * (0.7 if state[at[_CONTACT] + tip] == 1.0 else 1.0)
        state[at[_CONTACT] + tip] = 1.0 if norm3(force) > threshold else 0.0
        if norm3(force) > sensor.limit:
            fault, subject = Fault.FORCE_LIMIT.value, tip
    return fault, subject


@kernel
def _check_tendons(
    tree: Tree,
    routing: Routing,
    frames: Frames,
    winding: Winding,
    tendons: Records,
    tensions: Floats,
    motors: Floats,
    dt: float,
    slack_time: float,
) -> tuple[int, int]:
    """Return TENSION_LIMIT or TENDON_SNAPPED and the tendon, or zeros.

    When one tendon snaps its antagonists go slack too. It is the one that is reeled in furthest.
    """
    suspect = False
    for i, tendon in enumerate(tendons):
        if tensions[i] > tendon.highest:
            return Fault.TENSION_LIMIT.value, i
        slack = tensions[i] < max(0.5 * tendon.lowest, 0.005 * tendon.highest)
        tendon.slack_for = tendon.slack_for + dt if slack else 0.0
        suspect |= tendon.slack_for > slack_time
    if suspect or dt == 0.0:
        wind(tree, routing, frames, winding)
        worst, furthest = -1, _SNAP_STRETCH
        for i, wound in enumerate(winding.tendons):
            stretch = wound.ratio * motors[wound.motor] - wound.travel
            stretch -= tendons[i].lowest / wound.stiffness
            if tendons[i].slack_for > slack_time and wound.motor >= 0 and stretch > furthest:
                worst, furthest = i, stretch
        if worst >= 0:
            return Fault.TENDON_SNAPPED.value, worst
    return 0, 0
