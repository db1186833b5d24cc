"""The mass matrix, for choosing time steps and damping. It is too slow for every tick."""

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics


def mass_matrix(pose: Kinematics) -> Floats:
    """Return the mass matrix M [kg m^2, or kg where joints slide] (d, d) in a pose.

    It is the sum over links of m Jv' Jv + Jw' I Jw, where Jv and Jw are the linear and angular
    Jacobians of the link's centre of mass, and I is its inertia there in the root link's frame.
    """
    robot = pose.robot
    matrix = np.zeros((len(robot.dofs), len(robot.dofs)))
    for body, rotation in zip(robot.bodies, pose.frames.rotation, strict=True):
        if body.mass > 0:
            linear, angular = np.split(pose.jacobian(body.name), 2)
            linear = linear + np.cross(angular.T, rotation @ body.center).T
            inertia = rotation @ body.inertia @ rotation.T
            matrix += body.mass * linear.T @ linear + angular.T @ inertia @ angular
    return matrix
