"""Close a mechanism's loops: find the passive joints' positions, and E = dq/dQ."""

import numpy as np

from tendon_control.algebra import cholesky, cholesky_solve, cross3, rotate3
from tendon_control.compiled import Floats, kernel
from tendon_control.kinematics.frames import (
    Frames,
    apply_couplings,
    joint_motion,
    place_links,
    point_in_root,
)
from tendon_control.robot.loops import REVOLUTE
from tendon_control.robot.model import Tree


@kernel
def _gaps(tree: Tree, frames: Frames, by_free: Floats) -> Floats:
    """Return, per loop, six rows [d gap / d free joints | gap]: origins apart, then axes apart."""
    free = by_free.shape[1]
    rows = np.zeros((6 * len(tree.loops), free + 1))
    for k in range(len(tree.loops)):
        loop = tree.loops[k]
        for side in range(2):
            sign, link = 1.0 - 2.0 * side, loop.link[side]
            point = point_in_root(frames, link, loop.position[side])
            axis = rotate3(frames.rotation[link], loop.axis[side])
            count = 6 if loop.kind == REVOLUTE else 3
            for r in range(count):
                rows[6 * k + r, free] += sign * (point + axis)[r]  # noqa: RUF005
            while link > 0:
                joint = tree.links[link].joint
                if joint >= 0:
                    linear, angular = joint_motion(tree, frames, link, point)
                    motion = linear + cross3(angular, axis)
                    for r in range(count):
                        for c in range(free):
                            rows[6 * k + r, c] += sign * motion[r] * by_free[joint, c]
                link = tree.links[link].parent
    return rows


@kernel
def close_loops(tree: Tree, frames: Frames) -> bool:
    """Solve the passive joints by Gauss-Newton from where they are, and place the links.

    Returns:
        Whether the loops closed.
    """
    joints, dofs = frames.coupling.shape
    free = joints - len(tree.couplings)
    passive = free - dofs
    by_free = np.zeros((joints, free))
    for c in range(free):
        by_free[c, c] = 1.0
    for _ in range(30):
        apply_couplings(tree, frames.q, by_free)
        place_links(tree, frames)
        rows = _gaps(tree, frames, by_free)
        normal, solved, gap = np.zeros((passive, passive)), np.zeros((free + 1, passive)), 0.0
        for r in range(len(rows)):
            gap = max(gap, abs(rows[r, free]))
            for i in range(passive):
                for c in range(free + 1):
                    solved[c, i] -= rows[r, dofs + i] * rows[r, c]
                for j in range(passive):
                    normal[i, j] += rows[r, dofs + i] * rows[r, dofs + j]
        if not cholesky(normal, passive) > 0.0:
            return False
        for c in range(free + 1):
            cholesky_solve(normal, passive, solved[c])
        if gap < 1e-12:
            for c in range(dofs):
                for i in range(passive):
                    frames.coupling[dofs + i, c] = solved[c, i]
            apply_couplings(tree, frames.q, frames.coupling)
            return True
        for i in range(passive):
            frames.q[dofs + i] += min(max(solved[free, i], -0.3), 0.3)
    return False
