"""The ten inertial parameters of a rigid body, in its link's frame and about that frame's origin.

    theta = (Jxx, Jyy, Jzz, Jxy, Jyz, Jzx, hx, hy, hz, m)          h = m x centre of mass

The pseudo-inertia P holds the same numbers, as the integral of (x, y, z, 1)(x, y, z, 1)' dm.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics

PARAMETER_COUNT = 10
Parameters = Annotated[NDArray[np.float64], (PARAMETER_COUNT,)]  # theta, as a record's field
# The parts of theta.
INERTIA = slice(0, 6)  # [kg m^2]
FIRST_MOMENT = slice(6, 9)  # [kg m]
MASS = 9  # [kg]
# Where the six entries of theta[INERTIA] lie in the inertia matrix.
_ROWS = (0, 1, 2, 0, 1, 2)
_COLUMNS = (0, 1, 2, 1, 2, 0)


def parameters_of(pseudo: Floats) -> Floats:
    """Return theta (10,) for a pseudo-inertia (4, 4)."""
    inertia = np.trace(pseudo[:3, :3]) * np.eye(3) - pseudo[:3, :3]
    return np.concatenate([inertia[_ROWS, _COLUMNS], pseudo[3]])


def pseudo_inertias(pose: Kinematics) -> Floats:
    """Return P (L, 4, 4) of each link that has a moving joint, with all that is fixed to it.

    Each is in its link's own frame, in kg and m. A link on a fixed joint has zeros.
    """
    robot = pose.robot
    frames = pose.frames
    pseudo = np.zeros((len(robot.links), 4, 4))
    carriers = [0] * len(robot.links)  # the nearest link, rootwards, that has a moving joint
    for index, (link, body) in enumerate(zip(robot.tree.links, robot.bodies, strict=True)):
        if index > 0:
            carriers[index] = index if link["joint"] >= 0 else carriers[link["parent"]]
        carrier = carriers[index]
        about_center = np.zeros((4, 4))
        about_center[:3, :3] = np.trace(body.inertia) / 2 * np.eye(3) - body.inertia
        about_center[3, 3] = body.mass

        from_root = frames.rotation[carrier].T
        link_origin = from_root @ (frames.position[index] - frames.position[carrier])
        center_to_carrier = np.eye(4)
        center_to_carrier[:3, :3] = from_root @ frames.rotation[index]
        center_to_carrier[:3, 3] = link_origin + center_to_carrier[:3, :3] @ body.center
        pseudo[carrier] += center_to_carrier @ about_center @ center_to_carrier.T
    return pseudo


def made_physical(pseudo: Floats) -> Floats:
    """Return P (4, 4) with no negative spread of mass along any axis, which many URDFs imply."""
    mass = pseudo[3, 3]
    if mass <= 0.0:
        return np.zeros((4, 4))
    physical = np.outer(pseudo[3], pseudo[3]) / mass  # a point mass at the centre of mass
    spreads, axes = np.linalg.eigh((pseudo - physical)[:3, :3])
    physical[:3, :3] += axes * np.maximum(spreads, 0.0) @ axes.T
    return physical


def natural_gain(pseudo: Floats) -> Floats:
    """Return the adaptation gain G (10, 10) that suits a body with the pseudo-inertia P (4, 4).

    If a function has the gradient w by theta and W by P, then changing theta by G w changes P by
    P W P. This is the affine-invariant metric of positive definite matrices, so it does not depend
    on units or on where the link's frame lies.
    """
    unit = np.eye(16).reshape(16, 4, 4)
    by_entry = np.array([parameters_of((entry + entry.T) / 2) for entry in unit])
    return np.array(by_entry.T @ np.kron(pseudo, pseudo) @ by_entry)
