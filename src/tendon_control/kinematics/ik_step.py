"""The bounded Levenberg-Marquardt iteration that tracking and global IK share."""

from tendon_control.core.algebra import cholesky, cholesky_solve, clip
from tendon_control.core.compiled import Floats, Ints, lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_problem import IkDof, IkProblem, TipGroup
from tendon_control.kinematics.ik_residual import update_jacobian, update_residual
from tendon_control.model.robot import Tree

LEAST_DAMPING = 1e-12  # times the chain's length squared; keeps the normal matrix invertible
_EXACT = 1e-10  # an error that counts as none, as a share of the chain's length
_LEAST_STEP = 1e-13  # [rad or m] a shorter step is rounding error, and ends the descent
_LEAST_RELEASE = 1e-14  # [rad or m] a held joint must want to move further than this to be let go
_BACK_OFF = (0.25, 0.25, 0.0)  # the share of a step that is kept each time that a loop locks


@lean_kernel
def descend(
    tree: Tree,
    frames: Frames,
    problem: IkProblem,
    positions: Floats,
    damping_gain: float,
    iterations: int,
) -> None:
    """Move the active groups' joints towards the targets, within their bounds.

    The damping is damping_gain x length x |residual|. It vanishes with the residual, so a target
    in reach is met exactly. With a gain above about 1 it also outweighs the curvature that the
    Jacobian leaves out, so the nearest point to a target out of reach is approached without
    overshoot.

    Args:
        tree: The mechanism.
        frames: Placed at `positions`, before and after.
        problem: Its residual must be up to date, and is kept so. Each joint's `null_motion` is
            used up by the first iteration.
        positions: [rad or m] (d,) Changed in place.
        damping_gain: See above. With 0, each step is that of the pseudoinverse.
        iterations: The most to make.
    """
    for iteration in range(iterations):
        for index in range(len(problem.groups)):
            group = problem.groups[index]
            converged = group.error < _EXACT * group.length and iteration > 0
            if not group.active or group.rows == 0 or converged:
                continue
            update_jacobian(tree, frames, problem, index)
            damping = group.length * (damping_gain * group.error + LEAST_DAMPING * group.length)
            _find_bounded_steps(problem, group, positions, damping)
        moves = False
        for dof in problem.dofs:
            moves |= abs(dof.step) > _LEAST_STEP
            dof.null_motion = 0.0
        if not moves:
            break
        take_steps(tree, frames, problem, positions)
        update_residual(frames, problem)
    for dof in problem.dofs:
        dof.step = 0.0


@lean_kernel
def take_steps(tree: Tree, frames: Frames, problem: IkProblem, positions: Floats) -> None:
    """Make each joint's `step` and clear it. If a loop cannot close, go less far or not at all.

    Args:
        tree: The mechanism.
        frames: Placed at `positions`, before and after.
        problem: Holds the steps and the bounds. Its residual is not updated.
        positions: [rad or m] (d,) Changed in place.
    """
    dofs = problem.dofs
    moved = False
    for i in range(len(dofs)):
        dof = dofs[i]
        if dof.step != 0.0:
            moved = True
            positions[i] = clip(positions[i] + dof.step, dof.low, dof.high)
        dof.step = 0.0
    if not moved:
        return
    for share in _BACK_OFF:
        if update_frames(tree, frames, positions):
            return
        for i in range(len(dofs)):  # `frames` has stayed where it was
            positions[i] = frames.q[i] + share * (positions[i] - frames.q[i])


@lean_kernel
def _find_bounded_steps(
    problem: IkProblem, group: TipGroup, positions: Floats, damping: float
) -> None:
    """Set each member's `step` to the damped least-squares step that keeps within its bounds.

    This is an active-set method. It walks towards the free solution, holds the first joint that
    meets a bound, and solves again for the others. Once it arrives, it lets go of a held joint
    that wants to move back inside, and goes on.
    """
    dofs = problem.dofs
    members = problem.members[group.first_member : group.end_member]
    for i in members:
        dofs[i].step = 0.0
        dofs[i].held = dofs[i].low == dofs[i].high
    for _ in range(2 * len(members)):  # enough to hold and release each one
        _find_free_steps(problem, group, members, damping)
        share, blocked = _first_bound_met(dofs, members, positions)
        for i in members:
            if not dofs[i].held:
                dofs[i].step += share * (dofs[i].free_step - dofs[i].step)
        if blocked >= 0:
            dofs[blocked].held = True
            continue
        released = _joint_to_release(dofs, members, positions)
        if released < 0:
            return
        dofs[released].held = False


@lean_kernel
def _first_bound_met(
    dofs: RecordArray[IkDof], members: Ints, positions: Floats
) -> tuple[float, int]:
    """Return how much of the way from `step` to `free_step` is within bounds, and who stops it.

    That is a share from 0 to 1, and a joint's index. If none meets a bound, they are 1 and -1.
    """
    share = 1.0
    blocked = -1
    for i in members:
        dof = dofs[i]
        allowed = clip(dof.free_step, dof.low - positions[i], dof.high - positions[i])
        if not dof.held and allowed != dof.free_step:
            own_share = (allowed - dof.step) / (dof.free_step - dof.step)
            if own_share < share:
                share = max(own_share, 0.0)
                blocked = i
    return share, blocked


@lean_kernel
def _joint_to_release(dofs: RecordArray[IkDof], members: Ints, positions: Floats) -> int:
    """Return the held joint that would move furthest back inside its bounds, or -1 if none."""
    furthest = _LEAST_RELEASE
    released = -1
    for i in members:
        dof = dofs[i]
        if dof.held:
            allowed = clip(dof.free_step, dof.low - positions[i], dof.high - positions[i])
            inwards = abs(allowed - dof.step)
            if inwards > furthest:
                furthest = inwards
                released = i
    return released


@lean_kernel
def _find_free_steps(problem: IkProblem, group: TipGroup, members: Ints, damping: float) -> None:
    """Set each member's `free_step`: its step if there were no bounds, with the held ones fixed.

    This is weighted, damped least squares, with z the null motion and e the residual:

        free_step = z + W J' (J W J' + damping I)^-1 (e - J z)

    A held joint is left out of the inverse, and its `step` stands in for its z there. It still
    gets a `free_step`, which says where it would rather go.
    """
    rows = group.rows
    jacobian_t = problem.jacobian_t
    weighted_t = problem.weighted_jacobian_t
    normal = problem.normal
    multipliers = problem.multipliers
    _weight_jacobian(problem, group, members)
    for r in range(rows):
        multipliers[r] = problem.residual[group.first_row + r]
        for s in range(r):
            normal[r, s] = 0.0
        normal[r, r] = damping
    for column in range(len(members)):
        dof = problem.dofs[members[column]]
        known_motion = dof.step if dof.held else dof.null_motion
        for r in range(rows):
            multipliers[r] -= known_motion * jacobian_t[column, r]
        if not dof.held:
            for r in range(rows):
                for s in range(r + 1):
                    normal[r, s] += jacobian_t[column, r] * weighted_t[column, s]
    solvable = cholesky(normal, rows) > 0.0
    if solvable:
        cholesky_solve(normal, rows, multipliers)
    for column in range(len(members)):
        dof = problem.dofs[members[column]]
        free_step = dof.null_motion
        for r in range(rows):
            free_step += weighted_t[column, r] * multipliers[r]
        dof.free_step = free_step if solvable else dof.step


@lean_kernel
def _weight_jacobian(problem: IkProblem, group: TipGroup, members: Ints) -> None:
    """Fill in W J'.

    W is diagonal, with the joints' scales squared. For an underactuated group it is the motors'
    mobility instead, without the terms by which a held joint would move the others.
    """
    rows = group.rows
    jacobian_t = problem.jacobian_t
    weighted_t = problem.weighted_jacobian_t
    for column in range(len(members)):
        weight = 0.0 if group.underactuated else problem.dofs[members[column]].scale ** 2
        for r in range(rows):
            weighted_t[column, r] = weight * jacobian_t[column, r]
        if group.underactuated:
            for other in range(len(members)):
                if other == column or not problem.dofs[members[other]].held:
                    weight = problem.mobility[members[column], members[other]]
                    for r in range(rows):
                        weighted_t[column, r] += weight * jacobian_t[other, r]
