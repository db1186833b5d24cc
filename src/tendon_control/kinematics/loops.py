"""Close a mechanism's loops: find the passive joints' positions p(Q), and E = dq/dQ.

A cut joint leaves a gap g(Q, p) between its two frames, where Q are the degrees of freedom. Its
Jacobians are GQ = dg/dQ and Gp = dg/dp. The normal matrix N = Gp' Gp also serves where rows are
redundant, as half of a planar loop's are:

    Newton's step in p = -N^-1 Gp' g          dp/dQ = -N^-1 Gp' GQ

Assembly branches meet only where N is singular. So a move is made in steps that shrink with the
distance from there, and can never land on another branch.
"""

import math

import numpy as np

from tendon_control.core.algebra import cholesky, cholesky_solve, cross3, dot3, rotate3, scale3
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.kinematics.frames import (
    Frames,
    apply_couplings,
    joint_motion,
    place_links,
    point_in_root,
)
from tendon_control.model.loops import REVOLUTE
from tendon_control.model.robot import PRISMATIC, Loop, Tree

ROWS_PER_LOOP = 6  # of the gap: three for the frames' origins, and three for their axes

# A step is measured in rad, or for a prismatic joint as a share of the loop's length scale.
_LONGEST_STEP = 0.3  # over which the linearisation is trusted
_CONVERGED_STEP = 1e-12  # a Newton step this short is rounding error
_LEAST_MARGIN = 0.005  # about the angle [rad] to a singular pose at which a loop counts as locked
_GAP_TOLERANCE = 5e-5  # share of the length scale; a gap that no joint can take up may be this big
_LEAST_COLUMN = 0.01  # share of the length scale; a shorter column of Gp counts as vanishing
_MOST_STEPS = 5000  # along one move
_NEWTON_ITERATIONS = 40  # in one step


@kernel
def loop_gaps(tree: Tree, frames: Frames) -> Floats:
    """Place the followers and links at `frames.q`, and linearise the loops' gaps there.

    Returns:
        The matrix [GQ | Gp | g]: a column for each degree of freedom, one for each passive joint,
        and the gap [m] itself last. Each loop has six rows, in the root link's frame. Three say how
        far apart its frames' origins are. Three do so for their axes, times the loop's length
        scale, and are zero for a spherical joint.
    """
    uncoupled = len(frames.q) - len(tree.couplings)
    joint_slopes = np.zeros((len(frames.q), uncoupled))
    for joint in range(uncoupled):
        joint_slopes[joint, joint] = 1.0
    apply_couplings(tree, frames.q, joint_slopes)
    place_links(tree, frames)
    gaps = np.zeros((ROWS_PER_LOOP * len(tree.loops), uncoupled + 1))
    for k, loop in enumerate(tree.loops):
        rows = gaps[ROWS_PER_LOOP * k : ROWS_PER_LOOP * (k + 1)]
        for side in range(2):
            _add_side(tree, frames, loop, side, joint_slopes, rows)
    return gaps


@lean_kernel
def _add_side(
    tree: Tree, frames: Frames, loop: Loop, side: int, joint_slopes: Floats, rows: Floats
) -> None:
    """Add one frame's part to a loop's six `rows` of [GQ | Gp | g].

    The gap is side 0 minus side 1. `joint_slopes` is the derivative of every joint by (Q, p).
    """
    uncoupled = joint_slopes.shape[1]
    gap_column = uncoupled
    sign = 1.0 if side == 0 else -1.0
    link = loop.link[side]
    origin = point_in_root(frames, link, loop.position[side])
    axis = rotate3(frames.rotation[link], loop.axis[side])
    axis = scale3(axis, loop.length_scale if loop.kind == REVOLUTE else 0.0)
    placement = origin + axis  # joins the tuples
    for r in range(ROWS_PER_LOOP):
        rows[r, gap_column] += sign * placement[r]
    while link > 0:
        joint = tree.links[link].joint
        if joint >= 0:
            linear, angular = joint_motion(tree, frames, link, origin)
            placement_rate = linear + cross3(angular, axis)
            for c in range(uncoupled):
                if joint_slopes[joint, c] != 0.0:
                    for r in range(ROWS_PER_LOOP):
                        rows[r, c] += sign * placement_rate[r] * joint_slopes[joint, c]
        link = tree.links[link].parent


@kernel
def factor_loops(gaps: Floats, dofs: int, factor: Floats) -> bool:
    """Factor N = Gp' Gp, and return False if it is singular.

    Args:
        gaps: [GQ | Gp | g], from `loop_gaps`.
        dofs: The number of degrees of freedom, which is where Gp starts.
        factor: (passive joints, passive joints) Its lower triangle gets N's Cholesky factor.
    """
    for i in range(len(factor)):
        for j in range(i + 1):
            factor[i, j] = 0.0
            for r in range(len(gaps)):
                factor[i, j] += gaps[r, dofs + i] * gaps[r, dofs + j]
    return cholesky(factor, len(factor)) > 0.0


@kernel
def close_loops(tree: Tree, frames: Frames, positions: Floats) -> bool:
    """Move along the straight line in joint space to `positions`, keeping the loops closed.

    Each step predicts the passive joints' motion from E, and corrects it by Newton's method.

    Args:
        tree: The mechanism.
        frames: The pose to start from, which is moved in place.
        positions: [rad or m] (d,) Where the degrees of freedom are to go.

    Returns:
        False if a singular pose is in the way. `frames` then stays where it was.
    """
    q = frames.q
    dofs = len(positions)
    start = q.copy()
    move = np.empty(len(q))
    scales = np.ones(len(q))  # the motion of each joint that counts as much as 1 rad
    for link in tree.links:
        if link.kind == PRISMATIC:
            scales[link.joint] = tree.loops[0].length_scale
    margin = _solve_passive_joints(tree, frames, scales)
    for _ in range(_MOST_STEPS):
        longest = 0.0
        for joint in range(len(q)):
            move[joint] = 0.0
            for dof in range(dofs):
                move[joint] += frames.coupling[joint, dof] * (positions[dof] - q[dof])
            longest = max(longest, abs(move[joint]) / scales[joint])
        can_go_on = margin > _LEAST_MARGIN and math.isfinite(move[0])
        if not can_go_on:
            break
        if longest == 0.0:
            return True
        allowed = min(0.5 * margin, _LONGEST_STEP)  # at most half way to the singular pose
        share = min(allowed / longest, 1.0)
        for joint in range(len(q)):
            arrives_exactly = share == 1.0 and joint < dofs
            q[joint] = positions[joint] if arrives_exactly else q[joint] + share * move[joint]
        margin = _solve_passive_joints(tree, frames, scales)
    for joint in range(len(q)):
        q[joint] = start[joint]
    _solve_passive_joints(tree, frames, scales)
    return False


@kernel
def _solve_passive_joints(tree: Tree, frames: Frames, scales: Floats) -> float:
    """Close the loops by Newton's method with Q held, and fill in E.

    `scales` (n,) is the motion of each joint that counts as much as 1 rad.

    Returns:
        The margin to a singular pose, from 1 down to 0. It is also 0 if the loops do not close.
    """
    dofs = frames.coupling.shape[1]
    passive = len(frames.q) - len(tree.couplings) - dofs
    gap_column = dofs + passive
    factor = np.empty((passive, passive))
    motion = np.empty(passive)
    for _ in range(_NEWTON_ITERATIONS):
        gaps = loop_gaps(tree, frames)
        if not factor_loops(gaps, dofs, factor):
            return 0.0
        _cancel_column(gaps, dofs, factor, gap_column, motion)
        longest = 0.0
        for i in range(passive):
            longest = max(longest, abs(motion[i]) / scales[dofs + i])
        if longest > _CONVERGED_STEP:
            for i in range(passive):
                frames.q[dofs + i] += motion[i] * min(_LONGEST_STEP / longest, 1.0)
            continue
        for dof in range(dofs):
            _cancel_column(gaps, dofs, factor, dof, motion)
            for i in range(passive):
                frames.coupling[dofs + i, dof] = motion[i]
        apply_couplings(tree, frames.q, frames.coupling)
        if not _are_closed(tree, gaps):
            return 0.0
        return _singularity_margin(tree, gaps, dofs, factor, scales)
    return 0.0


@lean_kernel
def _cancel_column(gaps: Floats, dofs: int, factor: Floats, column: int, motion: Floats) -> None:
    """Fill in the passive joints' `motion` that cancels one column c of `gaps`: -N^-1 Gp' c."""
    for i in range(len(motion)):
        motion[i] = 0.0
        for r in range(len(gaps)):
            motion[i] -= gaps[r, dofs + i] * gaps[r, column]
    cholesky_solve(factor, len(motion), motion)


@lean_kernel
def _are_closed(tree: Tree, gaps: Floats) -> bool:
    """Return whether every gap, in the last column of `gaps`, is within the tolerance."""
    for r in range(len(gaps)):
        loop = tree.loops[r // ROWS_PER_LOOP]
        if not abs(gaps[r, -1]) < _GAP_TOLERANCE * loop.length_scale:
            return False
    return True


@lean_kernel
def _singularity_margin(
    tree: Tree, gaps: Floats, dofs: int, factor: Floats, scales: Floats
) -> float:
    """Return the least sine of the angle between a column of Gp and the span of those before it.

    That sine is the column's pivot in N's Cholesky `factor`, over the column's length.
    """
    margin = 1.0
    for i in range(len(factor)):
        length_squared = (_LEAST_COLUMN * tree.loops[0].length_scale / scales[dofs + i]) ** 2
        for r in range(len(gaps)):
            length_squared += gaps[r, dofs + i] ** 2
        margin = min(margin, factor[i, i] / math.sqrt(length_squared))
    return margin


@kernel
def cut_rates(tree: Tree, frames: Frames, rates: Floats) -> None:
    """Fill in how fast each loop's cut hinge turns, per rate of each joint.

    Args:
        tree: The mechanism.
        frames: The pose.
        rates: (loops, n) Overwritten with the rate of the second frame relative to the first,
            about the hinge's axis. The row of a spherical joint is zero.
    """
    rates[:] = 0.0
    for k, loop in enumerate(tree.loops):
        if loop.kind != REVOLUTE:
            continue
        hinge = rotate3(frames.rotation[loop.link[0]], loop.axis[0])
        for side in range(2):
            sign = -1.0 if side == 0 else 1.0
            link = loop.link[side]
            while link > 0:
                joint = tree.links[link].joint
                if joint >= 0:
                    _, angular = joint_motion(tree, frames, link, (0.0, 0.0, 0.0))
                    rates[k, joint] += sign * dot3(angular, hinge)
                link = tree.links[link].parent
