"""What the motors do after a fault. Holding still is not always safe."""

import numpy as np

from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats
from tendon_control.core.faults import Fault
from tendon_control.dynamics.tensions import TensionSolver, group_motors
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.model.robot import Robot
from tendon_control.safety.responses import RESPONSES, Action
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
        self.hold()

    def note_load(self, tick: Floats) -> None:
        """Keep the weight that the dynamics controller has learnt, and the gain that it ran on.

        What it learns from joint sensors that stand still is left out, as they may have frozen.
        """
        if channels.HOLDING_ESTIMATE in self._layout and self._sensing.joints_still_for == 0.0:
            self._learnt_holding[:] = tick[self._layout[channels.HOLDING_ESTIMATE]]
            feedback = tick[self._layout[channels.FEEDBACK].start]
            if feedback > 0.0:
                self._damping_rate = feedback

    def hold(self) -> None:
        """Begin to brake and hold, from where the robot is."""
        self.start(Fault.STALE_TICK, 0)

    def start(self, fault: Fault, subject: int) -> None:
        """Begin a fault's action from where the robot is. `subject` is its tip or its tendon."""
        sensing = self._sensing
        self._action = RESPONSES[fault].action
        self._subject = subject
        self._travelled = 0.0  # [m] backed off or paid out
        self._rest = sensing.positions.copy()  # [rad or m] (d,) where efforts hold the joints
        self._inertia = mass_matrix(sensing.pose) if self._by_effort.any() else np.empty(0)
        if fault is Fault.RUNAWAY:  # the estimates or the gain may be its cause
            self._learnt_holding[:] = np.nan
            self._damping_rate = min(self._gentle_rate, self._damping_rate / 2)
        coasts = self._action is Action.HOLD and fault not in (Fault.RUNAWAY, Fault.SENSOR_LOST)
        self._rest_velocity = np.nan_to_num(self._velocities) * coasts
        self._unmodelled_load = np.nan_to_num(self._learnt_holding - sensing.pose.holding_torque())

    @property
    def braking(self) -> bool:
        """Whether the efforts still slow the robot down, so that they must not be left applied."""
        return bool(self._by_effort.any() and np.abs(self._rest_velocity).max() > _STILL)

    def warm_up(self) -> None:
        """Reach every kernel that an action needs, so that none is compiled during a fault."""
        pose = self._sensing.pose
        pose.jacobian(self._robot.tips[0])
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

    def _backing_off(self) -> Floats:
        """Return the motors' moves (A,) that take the tip against its force, until that is gone."""
        sensing = self._sensing
        tip = self._subject
        force = sensing.state[self._layout[channels.TIP_FORCE]].reshape(-1, 3)[tip]
        magnitude = np.linalg.norm(force)
        step = sensing.settings.back_off_speed * self._period
        self._travelled += step
        still_presses = magnitude > sensing.forces[tip].threshold
        if not still_presses or self._travelled > sensing.settings.back_off_travel:
            self._action = Action.HOLD
            self._rest = sensing.positions.copy()
            return np.full(len(self._motor_joints), np.nan)

        jacobian = sensing.pose.jacobian(self._robot.tips[tip])[:3]
        turn = np.linalg.lstsq(jacobian, -step * force / magnitude, rcond=_SINGULAR)[0]
        self._rest += turn
        if self._robot.tendons.names:
            self._solver.solve(sensing.pose, np.zeros_like(turn))  # for its moment arms
        reeled = turn @ self._solver.winding.arms[:, :-1]
        return np.where(self._motor_joints < 0, reeled, turn[self._motor_joints])

    def _releasing(self) -> Floats:
        """Return the moves [m] (A,) that pay out the subject's group, down to its pretension."""
        tendons = self._robot.tendons
        winding = self._solver.winding
        excess = np.fmax(self._sensing.good.tensions - winding.tendons["floor"], 0.0)  # [N]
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
