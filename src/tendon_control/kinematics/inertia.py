"""The mass matrix, for choosing time steps and damping. It is too slow for every tick."""

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics


def mass_matrix(pose: Kinematics) -> Floats:
    """Return M (d, d), the sum over links of m Jv' Jv + Jw' I Jw at their centres of mass."""
    robot = pose.robot
    matrix = np.zeros((len(robot.dofs), len(robot.dofs)))
    for body, rotation in zip(robot.bodies, pose.frames.rotation, strict=True):
        if body.mass > 0:
            linear, angular = np.split(pose.jacobian(body.name), 2)
            linear = linear + np.cross(angular.T, rotation @ body.center).T
            inertia = rotation @ body.inertia @ rotation.T
            matrix += body.mass * linear.T @ linear + angular.T @ inertia @ angular
    return matrix
