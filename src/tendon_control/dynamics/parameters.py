"""The ten inertial parameters of a rigid body, in its link's frame and about that frame's origin.

    theta = (Jxx, Jyy, Jzz, Jxy, Jyz, Jzx, hx, hy, hz, m)          h = m x centre of mass

The pseudo-inertia P holds the same numbers, as the integral of (x, y, z, 1)(x, y, z, 1)' dm.
"""

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics

INERTIA, FIRST_MOMENT, MASS = slice(0, 6), slice(6, 9), 9
_ROWS, _COLUMNS = (0, 1, 2, 0, 1, 2), (0, 1, 2, 1, 2, 0)


def parameters_of(pseudo: Floats) -> Floats:
    """Return theta (10,) for a pseudo-inertia (4, 4)."""
    inertia = np.trace(pseudo[:3, :3]) * np.eye(3) - pseudo[:3, :3]
    return np.concatenate([inertia[_ROWS, _COLUMNS], pseudo[3]])


def pseudo_inertias(pose: Kinematics) -> Floats:
    """Return P (L, 4, 4) of each link that has a moving joint, with all that is fixed to it."""
    robot, frames = pose.robot, pose.frames
    pseudo, carrier = np.zeros((len(robot.links), 4, 4)), [0] * len(robot.links)
    for index, (link, body) in enumerate(zip(robot.tree.links, robot.bodies, strict=True)):
        if index > 0:
            carrier[index] = index if link["joint"] >= 0 else carrier[link["parent"]]
        own, placed = np.zeros((4, 4)), np.eye(4)
        own[:3, :3], own[3, 3] = np.trace(body.inertia) / 2 * np.eye(3) - body.inertia, body.mass
        axes, origin = frames.rotation[carrier[index]], frames.position[carrier[index]]
        placed[:3, :3] = axes.T @ frames.rotation[index]
        placed[:3, 3] = axes.T @ (frames.position[index] - origin) + placed[:3, :3] @ body.center
        pseudo[carrier[index]] += placed @ own @ placed.T
    return pseudo


def made_physical(pseudo: Floats) -> Floats:
    """Return P with no negative spread of mass along any axis, which many URDFs imply."""
    if pseudo[3, 3] <= 0.0:
        return np.zeros((4, 4))
    point = np.outer(pseudo[3], pseudo[3]) / pseudo[3, 3]
    spreads, axes = np.linalg.eigh((pseudo - point)[:3, :3])
    point[:3, :3] += axes * np.maximum(spreads, 0.0) @ axes.T
    return point


def natural_gain(pseudo: Floats) -> Floats:
    """Return G (10, 10), for which a gradient w changes theta by G w as P changes by P W P.

    W is the gradient by P. This is the affine-invariant metric of positive definite matrices, so
    it does not depend on units or on where the link's frame lies.
    """
    unit = np.eye(16).reshape(16, 4, 4)
    by_entry = np.array([parameters_of((entry + entry.T) / 2) for entry in unit])
    return np.array(by_entry.T @ np.kron(pseudo, pseudo) @ by_entry)
