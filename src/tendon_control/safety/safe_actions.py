"""What the motors do after a fault. Holding still is not always safe."""

import numpy as np

from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats
from tendon_control.core.faults import Fault
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.model.robot import Robot
from tendon_control.safety.responses import RESPONSES, Action
from tendon_control.safety.sensing import Sensing

_DAMPING_RATE = 40.0  # [1/s] at most, and a tenth of the tick rate
_STILL = 1e-3  # [rad/s or m/s]
_RELEASE_SHARE = 0.25  # of a motor's speed limit
_RELEASE_TRAVEL = 0.005  # [m]


class SafeActions:
    """Gives the commands while no stage's can be used."""

    def __init__(self, robot: Robot, layout: Layout, sensing: Sensing, period: float) -> None:
        self._robot, self._layout, self._sensing, self._period = robot, layout, sensing, period
        self._solver = TensionSolver(robot)
        self._joints = np.array([actuator.joint for actuator in robot.actuators])
        self._efforts = np.array([actuator.effort_driven for actuator in robot.actuators])
        self._speeds = np.array([actuator.speed for actuator in robot.actuators])
        self._rate = self._gentle_rate = min(_DAMPING_RATE, 0.1 / period)
        self._velocities = sensing.state[layout[channels.JOINT_VELOCITY]]
        self._learnt = np.full(len(robot.dofs), np.nan)
        self.start(Fault.STALE_TICK, 0)

    def note_load(self, tick: Floats) -> None:
        """Keep the weight that the dynamics controller has learnt, and the gain that it ran on.

        What it learns from joint sensors that stand still is left out, as they may have frozen.
        """
        if channels.HOLDING_ESTIMATE in self._layout and self._sensing.joints_still_for == 0.0:
            self._learnt[:] = tick[self._layout[channels.HOLDING_ESTIMATE]]
            feedback = tick[self._layout[channels.FEEDBACK].start]
            self._rate = feedback if feedback > 0.0 else self._rate

    def start(self, fault: Fault, subject: int) -> None:
        """Begin the fault's action, from where the robot is."""
        self._action, self._subject, self._travel = RESPONSES[fault].action, subject, 0.0
        self._rest = self._sensing.positions.copy()
        self._inertia = mass_matrix(self._sensing.pose) if self._efforts.any() else np.empty(0)
        if fault is Fault.RUNAWAY:  # the estimates or the gain may be its cause
            self._learnt[:], self._rate = np.nan, min(self._gentle_rate, self._rate / 2)
        coasts = self._action is Action.HOLD and fault not in (Fault.RUNAWAY, Fault.SENSOR_LOST)
        self._coast = np.nan_to_num(self._velocities) * coasts
        self._load = np.nan_to_num(self._learnt - self._sensing.pose.holding_torque())

    @property
    def braking(self) -> bool:
        """Whether the efforts still slow the robot down, so that they must not be left applied."""
        return bool(self._efforts.any() and np.abs(self._coast).max() > _STILL)

    def warm_up(self) -> None:
        """Reach every kernel that an action needs, so that none is compiled during a fault."""
        pose = self._sensing.pose
        pose.jacobian(self._robot.tips[0])
        if self._robot.tendons.names:
            self._solver.solve(pose, pose.holding_torque())

    def commands(self, applied: Floats) -> Floats:
        """Return the commands (A,) that follow `applied`. NaN brings a position to a stop."""
        wanted = np.full(len(applied), np.nan)
        if self._action is Action.BACK_OFF:
            wanted = applied + self._backing_off()
        elif self._action is Action.RELEASE:
            wanted = applied + self._releasing()
        if self._efforts.any():
            wanted[self._efforts] = self.bearing()[self._efforts]
            self._rest += self._period * self._coast
            self._coast *= 1.0 - self._period * self._gentle_rate
        return wanted

    def bearing(self) -> Floats:
        """Return the efforts (A,) for holding + M (-rate v - rate^2 / 4 (q - rest)).

        `rest` sets off at the robot's own speed and slows down, so that braking is no jolt.
        """
        sensing, rate = self._sensing, self._rate
        pull = rate * (self._velocities - self._coast) + self._gentle_rate * self._coast
        pull += rate**2 / 4 * (sensing.positions - self._rest)
        torque = sensing.pose.holding_torque() + self._load - self._inertia @ pull
        if self._robot.tendons.names:
            self._solver.solve(sensing.pose, torque)
        return np.where(self._joints < 0, self._solver.pulls, torque[self._joints])

    def _backing_off(self) -> Floats:
        """Move the tip against the force that it applies, until that is gone."""
        sensing, tip, settings = self._sensing, self._subject, self._sensing.settings
        force = sensing.state[self._layout[channels.TIP_FORCE]].reshape(-1, 3)[tip]
        size, step = np.linalg.norm(force), settings.back_off_speed * self._period
        self._travel += step
        if not size > sensing.forces[tip]["threshold"] or self._travel > settings.back_off_travel:
            self._action, self._rest = Action.HOLD, sensing.positions.copy()
            return np.full(len(self._joints), np.nan)
        jacobian = sensing.pose.jacobian(self._robot.tips[tip])[:3]
        turn = np.linalg.lstsq(jacobian, -step * force / size, rcond=0.02)[0]
        self._rest += turn
        if self._robot.tendons.names:
            self._solver.solve(sensing.pose, np.zeros_like(turn))
        wound = turn @ self._solver.winding.arms[:, :-1]
        return np.where(self._joints < 0, wound, turn[self._joints])

    def _releasing(self) -> Floats:
        """Pay out the tendons that share joints with the subject, down to their pretension."""
        robot, winding = self._robot, self._solver.winding
        moves = np.full(len(self._joints), np.nan)
        over = self._sensing.good.tensions > winding.tendons["floor"]
        net = np.sign(over @ robot.tendons.winding)
        for group in winding.groups:
            own = group[2 + group[0] : 2 + group[0] + group[1]]
            if winding.tendons["motor"][self._subject] in own and self._travel < _RELEASE_TRAVEL:
                excess = np.where(over, self._sensing.good.tensions - winding.tendons["floor"], 0)
                gentle = 20 * (excess / robot.tendons.stiffness) @ np.abs(robot.tendons.winding)
                steps = np.minimum(gentle, _RELEASE_SHARE * self._speeds)[own] * self._period
                moves[own] = -net[own] * steps
                self._travel += steps.max()
        return moves
