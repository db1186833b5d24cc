"""What a robot's motors and tendons can do at a pose. These are for reports, not for the loop."""

import math

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.dynamics.tensions import joint_stiffness, new_winding, wind
from tendon_control.kinematics.forward import Kinematics

HARD_SURFACE = 1e5  # [N/m]


class Capability:
    """A robot at the pose that `pose` has now.

    Attributes:
        torque_map: (d, A) joint torque per pull [N] or per torque of each motor.
    """

    def __init__(self, pose: Kinematics) -> None:
        self._pose, self._robot = pose, pose.robot
        robot, winding = pose.robot, new_winding(pose.robot, 0.0)
        wind(robot.tree, robot.tendons.routing, pose.frames, winding)
        self._winding, self._joints = winding, np.array([a.joint for a in robot.actuators])
        self.torque_map = winding.arms[:, :-1].copy()
        self._bounds = [(motor["lowest"], motor["highest"]) for motor in winding.motors]
        for index, actuator in enumerate(robot.actuators):
            if actuator.joint >= 0:
                most = actuator.effort if actuator.effort > 0 else math.inf
                self.torque_map[actuator.joint, index], self._bounds[index] = 1.0, (-most, most)
        self._needed = pose.holding_torque() - winding.arms[:, -1]

    @property
    def rank(self) -> int:
        """How many independent joint torques the motors can give."""
        sizes = np.linalg.norm(self.torque_map, axis=0)
        return int(np.linalg.matrix_rank(self.torque_map / np.maximum(sizes, 1e-30), tol=1e-6))

    def can_hold(self) -> bool:
        """Return whether the pose can be held with every tendon and motor within its bounds."""
        return self._largest(np.zeros(len(self._needed))) is not None

    def largest_force(self, tip: str, direction: Floats) -> float:
        """Return the most [N] that a tip can apply along a unit vector of the root link's frame.

        With too few motors the joints give way, so only the torques that motors reach must balance.
        """
        return self._largest(direction @ self._pose.jacobian(tip)[:3]) or 0.0

    def only_force(self, tip: str) -> Floats | None:
        """Return the largest force [N] (3,) of a stuck tip that only one tendon motor moves.

        With K the joints' stiffness, a pull p gives (J K^-1 J')^+ J K^-1 A p. None for other tips.
        """
        jacobian, stiffness = self._pose.jacobian(tip)[:3], np.empty((len(self._needed),) * 2)
        motors = np.flatnonzero(np.abs(jacobian @ self.torque_map).max(axis=0) > 1e-12)
        if len(motors) != 1 or self._joints[motors[0]] >= 0:
            return None
        joint_stiffness(self._robot.tree, self._pose.frames, self._winding, self._joints, stiffness)
        yields, arms = np.linalg.solve(stiffness, jacobian.T).T, self.torque_map[:, motors[0]]
        spare = self._bounds[motors[0]][1] - arms @ self._needed / (arms @ arms)
        return np.array(np.linalg.pinv(yields @ jacobian.T) @ yields @ arms * max(spare, 0.0))

    def step_force(self, tip: str, surface: float = HARD_SURFACE) -> tuple[float, str]:
        """Return the most [N] by which one motor step changes a tip's force, and that motor.

        A step moves the free tip by s. Against a surface [N/m] square to s, the force changes by
        |s| / (1 / surface + the tip's own compliance along s).
        """
        robot, dofs = self._robot, len(self._needed)
        stiffness, jacobian = np.empty((dofs, dofs)), self._pose.jacobian(tip)[:3]
        joint_stiffness(robot.tree, self._pose.frames, self._winding, self._joints, stiffness)
        give, worst = jacobian @ np.linalg.solve(stiffness, jacobian.T), (0.0, "")
        for actuator, motor, arms in zip(
            robot.actuators, self._winding.motors, self.torque_map.T, strict=True
        ):
            turn = (
                arms
                if actuator.joint >= 0
                else np.linalg.solve(stiffness, arms * motor["stiffness"])
            )
            move = actuator.step * jacobian @ turn
            if size := float(np.linalg.norm(move)):
                force = size / (1 / surface + move @ give @ move / size**2)
                worst = max(worst, (float(force), actuator.name))
        return worst

    def _largest(self, torque: Floats) -> float | None:
        """Return the largest s for which holding + s `torque` can be had; None if not even 0."""
        from scipy.optimize import linprog  # slow to import, and no run needs it

        rows = np.eye(len(torque))
        if self.rank < len(torque):
            rows = np.linalg.svd(self.torque_map)[0][:, : self.rank].T
        scale = 1 / np.maximum(np.abs(rows @ self.torque_map).max(axis=1), 1e-30)
        rows = rows * scale[:, None]
        found = linprog(
            c=[*np.zeros(len(self._bounds)), -1.0],
            A_eq=rows @ np.column_stack([self.torque_map, -torque]),
            b_eq=rows @ self._needed,
            bounds=[*self._bounds, (0.0, 1e6)],
        )
        if not found.success:
            return None
        return float(found.x[-1]) if found.x[-1] < 0.999e6 else math.inf
