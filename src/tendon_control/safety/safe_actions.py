"""What the motors do after a fault. Holding still is not always safe."""

import contextlib

import numpy as np

from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats, pin_types
from tendon_control.core.errors import InputError
from tendon_control.core.faults import Fault
from tendon_control.dynamics.tensions import TensionSolver, group_motors
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.model.robot import Robot
from tendon_control.safety.responses import RESPONSES, Action
from tendon_control.safety.retreat import Approach, note_approaches, way_back
from tendon_control.safety.sensing import Sensing

_DAMPING_RATE = 40.0  # [1/s] at most, and a tenth of the tick rate
_STILL = 1e-3  # [rad/s or m/s]
_SINGULAR = 0.02  # of the Jacobian's largest singular value, under which a direction is left out
_RELEASE_RATE = 20.0  # [1/s] at which a tendon's excess stretch is paid out
_RELEASE_SHARE = 0.25  # of a motor's speed limit, at most
_RELEASE_TRAVEL = 0.005  # [m] at most


class SafeActions:
    """Gives the commands while no stage's can be used.

    Position motors hold, back off or pay out. Effort-driven ones damp, and bear gravity.

    Args:
        robot: As its file describes it.
        layout: Of a tick.
        sensing: Where the robot is.
        period: [s] between ticks.
    """

    def __init__(self, robot: Robot, layout: Layout, sensing: Sensing, period: float) -> None:
        self._robot = robot
        self._layout = layout
        self._sensing = sensing
        self._period = period
        self._solver = TensionSolver(robot)
        self._motor_joints = np.array([actuator.joint for actuator in robot.actuators])
        self._by_effort = np.array([actuator.effort_driven for actuator in robot.actuators])
        self._top_speeds = np.array([actuator.speed for actuator in robot.actuators])
        self._velocities = sensing.state[layout[channels.JOINT_VELOCITY]]
        self._gentle_rate = min(_DAMPING_RATE, 0.1 / period)  # [1/s]
        self._damping_rate = self._gentle_rate  # [1/s] the torque law's own, once it has run
        self._learnt_holding = np.full(len(robot.dofs), np.nan)  # [N m] by the torque law
        self._approaches = Approach.array(len(robot.tips), reference=np.nan, force=np.nan)
        self._note_approaches = pin_types(note_approaches)
        self._commanded = Kinematics(robot)  # the pose that was sent, which no sensor can spoil
        self.hold()

    def note_answer(self, tick: Floats) -> None:
        """Keep how each tip was sent, and the weight and the gain of the dynamics controller.

        What that learns from joint sensors that stand still is left out, as they may have frozen.
        """
        self._note_approaches(self._approaches, tick, self._layout.places, self._period)
        if channels.HOLDING_ESTIMATE in self._layout and self._sensing.joints_still_for == 0.0:
            self._learnt_holding[:] = tick[self._layout[channels.HOLDING_ESTIMATE]]
            feedback = tick[self._layout[channels.FEEDBACK].start]
            if feedback > 0.0:
                self._damping_rate = feedback

    def hold(self) -> None:
        """Begin to brake and hold, from where the robot is."""
        self.start(Fault.STALE_TICK, 0)

    def start(self, fault: Fault, subject: int, action: Action | None = None) -> None:
        """Begin a fault's action, or another, from where the robot is.

        `subject` is the place of the tip or the tendon that the fault concerns.
        """
        sensing = self._sensing
        self._action = action or RESPONSES[fault].action
        self._subject = subject
        self._trusts_force = fault is Fault.FORCE_LIMIT
        if self._action is Action.BACK_OFF:
            self._plan_retreat(subject)
        self._travelled = 0.0  # [m] backed off or paid out
        self._rest = sensing.positions.copy()  # [rad or m] (d,) where efforts hold the joints
        self._inertia = mass_matrix(sensing.pose) if self._by_effort.any() else np.empty(0)
        if fault is Fault.RUNAWAY:  # the estimates or the gain may be its cause
            self._learnt_holding[:] = np.nan
            self._damping_rate = min(self._gentle_rate, self._damping_rate / 2)
        distrusted = (Fault.RUNAWAY, Fault.SENSOR_LOST, Fault.SENSOR_MISMATCH)
        coasts = self._action is Action.HOLD and fault not in distrusted
        self._rest_velocity = np.nan_to_num(self._velocities) * coasts
        self._unmodelled_load = np.nan_to_num(self._learnt_holding - sensing.pose.holding_torque())

    @property
    def is_holding(self) -> bool:
        """Whether the motors only brake and hold, and neither back off nor pay out."""
        return self._action is Action.HOLD

    @property
    def braking(self) -> bool:
        """Whether the efforts still slow the robot down, so that they must not be left applied."""
        return bool(self._by_effort.any() and np.abs(self._rest_velocity).max() > _STILL)

    def warm_up(self) -> None:
        """Reach every kernel that an action needs, so that none is compiled during a fault."""
        pose = self._sensing.pose
        pose.jacobian(self._robot.tips[0])
        self._note_approaches(
            self._approaches.copy(), self._layout.blank(), self._layout.places, 0.0
        )
        if self._robot.tendons.names:
            self._solver.solve(pose, pose.holding_torque())

    def commands(self, applied: Floats) -> Floats:
        """Return the commands (A,) that follow the last ones. NaN brings a position to a stop."""
        wanted = np.full(len(applied), np.nan)
        if self._action is Action.BACK_OFF:
            wanted = applied + self._backing_off()
        elif self._action is Action.RELEASE:
            wanted = applied + self._releasing()
        if self._by_effort.any():
            wanted[self._by_effort] = self.bearing()[self._by_effort]
            self._rest += self._period * self._rest_velocity
            self._rest_velocity *= 1.0 - self._period * self._gentle_rate
        return wanted

    def bearing(self) -> Floats:
        """Return the efforts [N or N m] (A,) that bear the robot, and damp it towards a rest pose.

            torque = holding - M (rate (v - v_rest) + rate^2 / 4 (q - q_rest) - a_rest)

        The rest pose sets off at the robot's own speed and slows down, so that braking is no jolt.
        """
        sensing = self._sensing
        rate = self._damping_rate
        slowing = rate * (self._velocities - self._rest_velocity)
        slowing += self._gentle_rate * self._rest_velocity
        slowing += rate**2 / 4 * (sensing.positions - self._rest)
        torque = sensing.pose.holding_torque() + self._unmodelled_load - self._inertia @ slowing
        if self._robot.tendons.names:
            self._solver.solve(sensing.pose, torque)
        return np.where(self._motor_joints < 0, self._solver.pulls, torque[self._motor_joints])

    def _plan_retreat(self, tip: int) -> None:
        """Find the joints' motion that takes tips back the way that they came, per metre.

        After too much force, that is the one tip. After a sensor's fault it is each tip that
        presses, but for those that grip: they would drop their object.
        """
        robot = self._robot
        sent = self._sensing.state[self._layout[channels.JOINT_POSITION_CMD]]
        pose = self._sensing.pose
        if np.isfinite(sent).all():
            with contextlib.suppress(InputError):  # a loop cannot close there
                pose = self._commanded.move_to(sent)
        jacobians = []
        ways = []
        for index, approach in enumerate(self._approaches):
            presses = np.linalg.norm(approach.force) > 0.0 and not approach.gripping
            retreats = index == tip if self._trusts_force else presses
            if retreats and (way := way_back(approach)) is not None:
                jacobians.append(pose.jacobian(robot.tips[index])[:3])
                ways.append(way)
        # Efforts steer by the joint sensors, and press no more once they only bear the weight.
        if not ways or (self._by_effort.any() and not self._trusts_force):
            self._action = Action.HOLD
            return
        self._turn = np.linalg.lstsq(np.vstack(jacobians), np.hstack(ways), rcond=_SINGULAR)[0]
        if robot.tendons.names:
            self._solver.solve(pose, np.zeros_like(self._turn))  # for its moment arms
        reeled = self._turn @ self._solver.winding.arms[:, :-1]
        self._retreat = np.where(self._motor_joints < 0, reeled, self._turn[self._motor_joints])

    def _backing_off(self) -> Floats:
        """Return the motors' moves (A,) for one tick of the retreat, or NaN once it is over."""
        sensing = self._sensing
        step = sensing.settings.back_off_speed * self._period
        self._travelled += step
        is_clear = False
        if self._trusts_force:
            tip = self._subject
            force = sensing.state[self._layout[channels.TIP_FORCE]].reshape(-1, 3)[tip]
            is_clear = not np.linalg.norm(force) > sensing.forces[tip].threshold
        if is_clear or self._travelled > sensing.settings.back_off_travel:
            self._action = Action.HOLD
            self._rest = sensing.positions.copy()
            return np.full(len(self._motor_joints), np.nan)
        self._rest += step * self._turn
        return step * self._retreat

    def _releasing(self) -> Floats:
        """Return the moves [m] (A,) that pay out the subject's group, down to its pretension."""
        tendons = self._robot.tendons
        winding = self._solver.winding
        estimates = self._sensing.state[self._layout[channels.TENSION_ESTIMATE]]
        tensions = np.fmax(self._sensing.good.tensions, estimates)
        excess = np.fmax(tensions - winding.tendons["floor"], 0.0)  # [N]
        pulling_way = np.sign((excess > 0) @ tendons.winding)
        speeds = _RELEASE_RATE * (excess / tendons.stiffness) @ np.abs(tendons.winding)
        steps = np.minimum(speeds, _RELEASE_SHARE * self._top_speeds) * self._period

        moves = np.full(len(self._motor_joints), np.nan)
        for group in range(len(winding.groups)):
            motors = group_motors(winding, group)
            is_subjects = winding.tendons["motor"][self._subject] in motors
            if is_subjects and self._travelled < _RELEASE_TRAVEL:
                moves[motors] = -pulling_way[motors] * steps[motors]
                self._travelled += steps[motors].max()
        return moves
