"""What a robot's motors and tendons can do at a pose. These are for reports, not for the loop."""

import math

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.dynamics.tensions import joint_stiffness, new_winding, wind
from tendon_control.kinematics.forward import Kinematics

HARD_SURFACE = 1e5  # [N/m]
_UNBOUNDED = 1e6  # [N] a force that reaches this is reported as infinite
_RANK_TOLERANCE = 1e-6  # on the singular values, with each motor's torques scaled to unit length
_TINY = 1e-30  # keeps a divisor from zero


class Capability:
    """What a robot with d degrees of freedom and A actuators can do at one pose.

    A motor's effort is its pull [N] if it winds tendons, and else its joint's torque [N m].

    Args:
        pose: The robot at that pose. Do not move it while this is in use.

    Attributes:
        torque_map: (d, A) the joint torques [N m] per effort of each motor.
    """

    def __init__(self, pose: Kinematics) -> None:
        robot = pose.robot
        self._pose = pose
        self._robot = robot
        self._motor_joints = np.array([actuator.joint for actuator in robot.actuators])
        self._winding = new_winding(robot, co_contraction=0.0)
        wind(robot.tree, robot.tendons.routing, pose.frames, self._winding)

        self.torque_map = self._winding.arms[:, :-1].copy()
        passive_torque = self._winding.arms[:, -1]
        self._holding_torque = pose.holding_torque() - passive_torque  # left to the motors
        self._effort_bounds = [(motor.lowest, motor.highest) for motor in self._winding.motors]
        for index, actuator in enumerate(robot.actuators):
            if actuator.joint >= 0:
                most = actuator.effort if actuator.effort > 0 else math.inf
                self.torque_map[actuator.joint, index] = 1.0
                self._effort_bounds[index] = (-most, most)

    @property
    def rank(self) -> int:
        """How many independent joint torques the motors can give."""
        sizes = np.maximum(np.linalg.norm(self.torque_map, axis=0), _TINY)
        return int(np.linalg.matrix_rank(self.torque_map / sizes, tol=_RANK_TOLERANCE))

    def can_hold(self) -> bool:
        """Return whether the pose can be held with every tendon and motor within its bounds."""
        return self._largest_multiple(np.zeros_like(self._holding_torque)) is not None

    def largest_force(self, tip: str, direction: Floats) -> float:
        """Return the most force [N] that a tip can apply in one direction, while the pose is held.

        With too few motors the joints give way, so only the torques that motors reach must balance.

        Args:
            tip: The link's name.
            direction: (3,) a unit vector in the root link's frame.
        """
        return self._largest_multiple(direction @ self._linear_jacobian(tip)) or 0.0

    def only_force(self, tip: str) -> Floats | None:
        """Return the largest force of a stuck tip that only one tendon motor moves.

        With K the joints' stiffness and A the motor's column of `torque_map`, a pull p gives the
        force (J K^-1 J')^+ J K^-1 A p. Its direction cannot be chosen.

        Returns:
            [N] (3,) in the root link's frame, or None for any other kind of tip.
        """
        jacobian = self._linear_jacobian(tip)
        motors = np.flatnonzero(np.abs(jacobian @ self.torque_map).max(axis=0) > 1e-12)
        if len(motors) != 1 or self._motor_joints[motors[0]] >= 0:
            return None
        (motor,) = motors
        arms = self.torque_map[:, motor]
        _, highest_pull = self._effort_bounds[motor]
        holding_pull = arms @ self._holding_torque / (arms @ arms)
        move_per_torque = np.linalg.solve(self.joint_stiffness(), jacobian.T).T  # J K^-1
        force_per_pull = np.linalg.pinv(move_per_torque @ jacobian.T) @ move_per_torque @ arms
        return np.array(force_per_pull * max(float(highest_pull - holding_pull), 0.0))

    def step_force(self, tip: str, surface: float = HARD_SURFACE) -> tuple[float, str]:
        """Return the most [N] by which one motor step changes a tip's force, and that motor's name.

        A step moves the free tip by s. Against a surface square to s, the force changes by
        |s| / (1 / surface + the tip's own compliance along s).

        Args:
            tip: The link's name.
            surface: [N/m] the stiffness of what it presses on.
        """
        stiffness = self.joint_stiffness()
        jacobian = self._linear_jacobian(tip)
        compliance = jacobian @ np.linalg.solve(stiffness, jacobian.T)
        worst = (0.0, "")
        for actuator, motor, arms in zip(
            self._robot.actuators, self._winding.motors, self.torque_map.T, strict=True
        ):
            if actuator.joint >= 0:
                joint_motion = arms
            else:
                joint_motion = np.linalg.solve(stiffness, arms * motor.stiffness)
            move = actuator.step * jacobian @ joint_motion
            if distance := float(np.linalg.norm(move)):
                compliance_along = move @ compliance @ move / distance**2
                force = distance / (1 / surface + compliance_along)
                worst = max(worst, (float(force), actuator.name))
        return worst

    def _linear_jacobian(self, tip: str) -> Floats:
        return self._pose.jacobian(tip)[:3]

    def joint_stiffness(self) -> Floats:
        """Return K [N m/rad] (d, d), with the motors held."""
        robot = self._robot
        stiffness = np.empty((len(robot.dofs), len(robot.dofs)))
        joint_stiffness(robot.tree, self._pose.frames, self._winding, self._motor_joints, stiffness)
        return stiffness

    def _largest_multiple(self, torque: Floats) -> float | None:
        """Return the largest s for which the motors can hold the pose and add s `torque` (d,).

        This is a linear program in the efforts and s. It is None if not even s = 0 can be had.
        """
        from scipy.optimize import linprog  # slow to import, and no run needs it

        balanced = np.eye(len(torque))  # each row is a direction in which torques must balance
        if self.rank < len(torque):
            directions, _, _ = np.linalg.svd(self.torque_map)
            balanced = directions[:, : self.rank].T
        scale = 1 / np.maximum(np.abs(balanced @ self.torque_map).max(axis=1), _TINY)
        balanced = balanced * scale[:, None]
        found = linprog(
            c=[*np.zeros(len(self._effort_bounds)), -1.0],
            A_eq=balanced @ np.column_stack([self.torque_map, -torque]),
            b_eq=balanced @ self._holding_torque,
            bounds=[*self._effort_bounds, (0.0, _UNBOUNDED)],
        )
        if not found.success:
            return None
        multiple = float(found.x[-1])
        return multiple if multiple < 0.999 * _UNBOUNDED else math.inf
