"""Close a mechanism's loops: find the passive joints' positions q = U(Q), and E = dU/dQ.

A cut joint leaves a gap g(Q, p) between its two frames, p being the passive joints. With
N = Gp' Gp, which also serves where rows are redundant, as half of a planar loop's are:

    Newton's step = -N^-1 Gp' g          dp/dQ = -N^-1 Gp' GQ

Assembly branches meet only where N is singular. So a move is made in steps that shrink with the
distance from there, and can never land on another branch.
"""

import math

import numpy as np

from tendon_control.core.algebra import cholesky, cholesky_solve, cross3, dot3, rotate3, scale3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.kinematics.frames import (
    Frames,
    apply_couplings,
    joint_motion,
    place_links,
    point_in_root,
)
from tendon_control.model.loops import REVOLUTE
from tendon_control.model.robot import PRISMATIC, Tree

_LEAST_MARGIN = 0.005  # about the angle [rad] to a singular pose at which a loop counts as locked
_LOOSEST = 5e-5  # a gap that counts as closed, per loop size, where no joint can take it up
_LONGEST_STEP = 0.3  # [rad], or per loop size
_MOST_STEPS, _ITERATIONS = 5000, 40


@kernel
def loop_gaps(tree: Tree, frames: Frames) -> Floats:
    """Place the links at `frames.q`, and return [GQ | Gp | g] [m], with six rows for each loop.

    Three say how far apart the frames' origins are. Three do so for their axes, times the loop's
    size, and are zero for a spherical joint.
    """
    free = len(frames.q) - len(tree.couplings)
    by_free, rows = np.zeros((len(frames.q), free)), np.zeros((6 * len(tree.loops), free + 1))
    for c in range(free):
        by_free[c, c] = 1.0
    apply_couplings(tree, frames.q, by_free)
    place_links(tree, frames)
    for k, loop in enumerate(tree.loops):
        for side in range(2):
            sign, link = 1.0 - 2.0 * side, loop.link[side]
            point = point_in_root(frames, link, loop.position[side])
            axis = rotate3(frames.rotation[link], loop.axis[side])
            axis = scale3(axis, loop.length_scale if loop.kind == REVOLUTE else 0.0)
            for r in range(6):
                rows[6 * k + r, free] += sign * (point + axis)[r]
            while link > 0:
                joint = tree.links[link].joint
                if joint >= 0:
                    linear, angular = joint_motion(tree, frames, link, point)
                    motion = linear + cross3(angular, axis)
                    for c in range(free):
                        if by_free[joint, c] != 0.0:
                            for r in range(6):
                                rows[6 * k + r, c] += sign * motion[r] * by_free[joint, c]
                link = tree.links[link].parent
    return rows


@kernel
def factor_loops(rows: Floats, dofs: int, factor: Floats) -> bool:
    """Fill in the Cholesky factor of N, from `loop_gaps`. Returns False if N is singular."""
    for i in range(len(factor)):
        for j in range(i + 1):
            factor[i, j] = 0.0
            for r in range(len(rows)):
                factor[i, j] += rows[r, dofs + i] * rows[r, dofs + j]
    return cholesky(factor, len(factor)) > 0.0


@kernel
def _settle(tree: Tree, frames: Frames, units: Floats) -> float:
    """Close the loops by Newton's method with Q held, and fill in E.

    Returns:
        The margin, from 1 down to 0 at a singular pose or if they do not close. It is the least
        sine of the angle between a column of Gp and the span of those before it.
    """
    dofs, free = frames.coupling.shape[1], len(frames.q) - len(tree.couplings)
    factor, column = np.empty((free - dofs, free - dofs)), np.empty(free - dofs)
    for _ in range(_ITERATIONS):
        rows = loop_gaps(tree, frames)
        if not factor_loops(rows, dofs, factor):
            return 0.0
        _solve(rows, dofs, factor, free, column)
        longest = 0.0
        for i in range(len(column)):
            longest = max(longest, abs(column[i]) / units[dofs + i])
        if longest > 1e-12:
            for i in range(len(column)):
                frames.q[dofs + i] += column[i] * min(_LONGEST_STEP / longest, 1.0)
            continue
        for c in range(dofs):
            _solve(rows, dofs, factor, c, column)
            for i in range(len(column)):
                frames.coupling[dofs + i, c] = column[i]
        apply_couplings(tree, frames.q, frames.coupling)
        margin = 1.0
        for i in range(len(column)):
            square = (
                0.01 * tree.loops[0].length_scale / units[dofs + i]
            ) ** 2  # a column may vanish
            for r in range(len(rows)):
                square += rows[r, dofs + i] ** 2
            margin = min(margin, factor[i, i] / math.sqrt(square))
        for r in range(len(rows)):
            if not abs(rows[r, free]) < _LOOSEST * tree.loops[r // 6].length_scale:
                margin = 0.0
        return margin
    return 0.0


@kernel
def _solve(rows: Floats, dofs: int, factor: Floats, which: int, column: Floats) -> None:
    """Fill in -N^-1 Gp' times one column of `rows`."""
    for i in range(len(column)):
        column[i] = 0.0
        for r in range(len(rows)):
            column[i] -= rows[r, dofs + i] * rows[r, which]
    cholesky_solve(factor, len(column), column)


@kernel
def close_loops(tree: Tree, frames: Frames, positions: Floats) -> bool:
    """Move `frames` along the straight line to the positions Q (d,), keeping the loops closed.

    Returns:
        False if a singular pose is in the way. `frames` then stays where it was.
    """
    q, dofs = frames.q, len(positions)
    start, units, move = q.copy(), np.ones(len(q)), np.empty(len(q))
    for link in tree.links:
        if link.kind == PRISMATIC:
            units[link.joint] = tree.loops[0].length_scale
    margin = _settle(tree, frames, units)
    for _ in range(_MOST_STEPS):
        longest = 0.0
        for j in range(len(q)):
            move[j] = 0.0
            for c in range(dofs):
                move[j] += frames.coupling[j, c] * (positions[c] - q[c])
            longest = max(longest, abs(move[j]) / units[j])
        if not (margin > _LEAST_MARGIN and math.isfinite(move[0])):
            break
        if longest == 0.0:
            return True
        share = min(min(0.5 * margin, _LONGEST_STEP) / longest, 1.0)
        for j in range(len(q)):
            q[j] = positions[j] if share == 1.0 and j < dofs else q[j] + share * move[j]
        margin = _settle(tree, frames, units)
    for j in range(len(q)):
        q[j] = start[j]
    _settle(tree, frames, units)
    return False


@kernel
def cut_rates(tree: Tree, frames: Frames, rates: Floats) -> None:
    """Fill in how fast each loop's cut hinge turns per rate of each joint (loops, n).

    The row of a spherical joint is zero.
    """
    rates[:] = 0.0
    for k, loop in enumerate(tree.loops):
        if loop.kind != REVOLUTE:
            continue
        hinge = rotate3(frames.rotation[loop.link[0]], loop.axis[0])
        for side in range(2):
            link = loop.link[side]
            while link > 0:
                joint = tree.links[link].joint
                if joint >= 0:
                    turn = joint_motion(tree, frames, link, hinge)[1]
                    rates[k, joint] += (2.0 * side - 1.0) * dot3(turn, hinge)
                link = tree.links[link].parent
