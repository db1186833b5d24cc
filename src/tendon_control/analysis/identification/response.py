"""How the joints and the tensions answer a small move of the motors, by the robot file.

There are d degrees of freedom, T tendons and A actuators.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from tendon_control.core.compiled import Floats, Ints
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.dependence import joint_dependence
from tendon_control.model.robot import REVOLUTE, Robot
from tendon_control.model.transmission import crossed_joints

_RIGID = 1e9  # [N m/rad] stands for a joint that a motor holds directly
_LOOSE = 1e-9  # [N m/rad] keeps the stiffness of a joint that nothing holds invertible
_SLIDE_PER_RADIAN = 0.1  # [m] of a prismatic joint, that count as much as a radian


class TendonSet(NamedTuple):
    """Tendons that share joints or motors, directly or not, as the tendons of one finger do."""

    tendons: Ints  # places in `robot.tendons.names`
    dofs: Ints  # those that they cross, as places in `robot.dofs`
    motors: Ints  # those that wind them, as places in `robot.actuators`


class MotorResponse(NamedTuple):
    """The changes for each metre or radian that each motor moves, while all tendons are taut."""

    joints: Floats  # (d, A)
    tensions: Floats  # [N] (T, A)


def digits_of(robot: Robot) -> list[TendonSet]:
    """Return the robot's tendons, in sets that do not act on each other."""
    if not robot.tendons.names:
        return []
    crossed = joint_dependence(robot).T @ crossed_joints(robot.tree, robot.tendons.routing)
    wound = robot.tendons.winding != 0
    count, labels = connected_components(crossed.T @ crossed | wound @ wound.T)
    members = [np.flatnonzero(labels == label) for label in range(count)]
    return [
        TendonSet(
            tendons=own,
            dofs=np.flatnonzero(crossed[:, own].any(axis=1)),
            motors=np.flatnonzero(wound[own].any(axis=0)),
        )
        for own in members
    ]


def joint_motors(robot: Robot) -> Floats:
    """Return (d, A) a 1 where an actuator drives a degree of freedom directly, and else 0."""
    driven = np.array([actuator.joint for actuator in robot.actuators])
    return np.array(np.arange(len(robot.dofs))[:, None] == driven, dtype=float)


def radian_of(robot: Robot) -> Floats:
    """Return (d,) 1 for a joint that turns. If it slides, the length [m] that counts as 1 rad."""
    links = robot.tree.links
    turning = links["joint"][links["kind"] == REVOLUTE]
    return np.where(np.isin(np.arange(len(robot.dofs)), turning), 1.0, _SLIDE_PER_RADIAN)


def spring_stiffness(pose: Kinematics) -> Floats:
    """Return [N m/rad] (d, d) what the return springs add to the joints' stiffness."""
    links = pose.robot.tree.links
    moving = links[links["joint"] >= 0]
    shares = pose.frames.coupling[moving["joint"]]
    return np.array(shares.T * moving["spring"] @ shares)


def held_stiffness(pose: Kinematics, arm_scales: Floats | float = 1.0) -> Floats:
    """Return the joints' stiffness [N m/rad] (d, d) while the motors stand still.

    Each tendon's moment arms are taken times its scale (T,).
    """
    robot = pose.robot
    arms = pose.tendon_map()[1] * arm_scales
    held = np.diag(_RIGID * joint_motors(robot).sum(axis=1) + _LOOSE)
    return np.array(arms * robot.tendons.stiffness @ arms.T + spring_stiffness(pose) + held)


def motor_response(pose: Kinematics, arm_scales: Floats | float = 1.0) -> MotorResponse:
    """Return the response in a pose, with each tendon's moment arms times its scale (T,).

    With R the moment arms, k the tendons' stiffness, W the winding and S the springs:

        dq = (R k R' + S)^-1 R k W dx            df = k (W dx - R' dq)
    """
    robot = pose.robot
    tendons = robot.tendons
    arms = pose.tendon_map()[1] * arm_scales
    torques = arms * tendons.stiffness @ tendons.winding + _RIGID * joint_motors(robot)
    joints = np.linalg.solve(held_stiffness(pose, arm_scales), torques)
    tensions = tendons.stiffness[:, None] * (tendons.winding - arms.T @ joints)
    return MotorResponse(np.asarray(joints, dtype=float), tensions)


def motor_moves(pose: Kinematics) -> Floats:
    """Return (A, d) how far the motors are sent for each radian that the joints are asked for."""
    tendons = pose.robot.tendons
    weighted = tendons.winding.T * tendons.stiffness
    arms = pose.tendon_map()[1]
    by_tendons = np.linalg.pinv(weighted @ tendons.winding) @ weighted @ arms.T
    return np.array(by_tendons + joint_motors(pose.robot).T)
