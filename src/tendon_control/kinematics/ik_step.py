"""The bounded Levenberg-Marquardt iteration that tracking and global IK share."""

import math

from tendon_control.core.algebra import Triple, add3, cholesky, cholesky_solve, clip, norm3, scale3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, joint_motion
from tendon_control.kinematics.ik_problem import Problem
from tendon_control.model.robot import Tree
from tendon_control.model.rotations import store_rotation

# The layers of `Problem.work`. The first two have a row per member of the group in hand.
_JACOBIAN, _WEIGHTED, _NORMAL, _VECTOR = range(4)
EXACT = 1e-10  # an error that counts as none, as a share of the chain's length


@lean_kernel
def turn_between(wanted: Floats, actual: Floats) -> Triple:
    """Return the rotation vector [rad] of wanted actual', in the frame that both are given in."""
    x = y = z = trace = 0.0
    for k in range(3):
        x += wanted[2, k] * actual[1, k] - wanted[1, k] * actual[2, k]
        y += wanted[0, k] * actual[2, k] - wanted[2, k] * actual[0, k]
        z += wanted[1, k] * actual[0, k] - wanted[0, k] * actual[1, k]
        for i in range(3):
            trace += wanted[i, k] * actual[i, k]
    twice_sine = math.sqrt(x * x + y * y + z * z)
    if twice_sine > 1e-9:
        return scale3((x, y, z), math.atan2(twice_sine, trace - 1.0) / twice_sine)
    if trace > 0.0:
        return scale3((x, y, z), 0.5)
    axis = (0.0, 0.0, 0.0)  # half a turn: the columns of wanted + actual all lie along its axis
    for k in range(3):
        column = add3(wanted[:, k], actual[:, k], 1.0)
        if norm3(column) > norm3(axis):
            axis = column
    return scale3(axis, math.pi / norm3(axis))


@lean_kernel
def set_targets(problem: Problem, targets: Floats) -> None:
    """Give each task its part of `targets`: x, y, z, or x, y, z, qx, qy, qz, qw, tip by tip."""
    width = len(targets) // len(problem.tasks)
    for tip in range(len(problem.tasks)):
        task, first = problem.tasks[tip], tip * width
        task.rows = 6 if width == 7 and not math.isnan(targets[first + 3]) else 3
        for axis in range(3):
            task.position[axis] = targets[first + axis]
        if task.rows == 6:
            store_rotation(task.rotation, targets[first + 3 : first + 7])


@lean_kernel
def measure(frames: Frames, problem: Problem) -> None:
    """Fill in the errors of every task and group, for links that are already placed."""
    tasks, groups, errors = problem.tasks, problem.groups, problem.errors
    for group in groups:
        group.rows, group.error = 0, 0.0
    for task in tasks:
        if task.rows == 0:
            continue
        group = groups[task.group]
        row = group.first_row + group.rows
        gap = add3(task.position, frames.position[task.link], -1.0)
        errors[row], errors[row + 1], errors[row + 2] = gap
        task.distance, task.angle = norm3(gap), 0.0
        if task.rows == 6:
            turn = turn_between(task.rotation, frames.rotation[task.link])
            errors[row + 3], errors[row + 4], errors[row + 5] = scale3(turn, group.lever)
            task.angle = norm3(turn)
        group.rows += task.rows
        group.error += task.distance**2 + (group.lever * task.angle) ** 2
    for group in groups:
        group.error = math.sqrt(group.error)


@lean_kernel
def linearise(tree: Tree, frames: Frames, problem: Problem, index: int) -> None:
    """Fill in a group's Jacobian, transposed, with its rows weighted as its errors are."""
    group, work, dofs = problem.groups[index], problem.work, problem.dofs
    for column in range(group.size):
        for row in range(group.rows):
            work[_JACOBIAN, column, row] = 0.0
    row = 0
    for task in problem.tasks:
        if task.group != index or task.rows == 0:
            continue
        link, point = task.link, scale3(frames.position[task.link], 1.0)
        while link > 0:
            joint = tree.links[link].joint
            if joint >= 0:
                linear, angular = joint_motion(tree, frames, link, point)
                motion = linear + scale3(angular, group.lever)
                if joint < len(dofs):
                    for r in range(task.rows):
                        work[_JACOBIAN, dofs[joint].column, row + r] += motion[r]
                else:
                    for column in range(group.size):
                        share = frames.coupling[joint, problem.members[group.first + column]]
                        for r in range(task.rows):
                            work[_JACOBIAN, column, row + r] += share * motion[r]
            link = tree.links[link].parent
        row += task.rows


@lean_kernel
def _free_goals(problem: Problem, index: int, damping: float) -> None:
    """Set each member's `goal`: its step if there were no bounds, with the held ones fixed.

        goal = pull + W J' (J W J' + damping I)^-1 (error - J pull)

    W is the squared units, or for an underactuated group the motors' mobility.
    """
    group, work, dofs, members = problem.groups[index], problem.work, problem.dofs, problem.members
    rows, first = group.rows, group.first
    normal, vector = work[_NORMAL], work[_VECTOR, 0]
    for r in range(rows):
        vector[r] = problem.errors[group.first_row + r]
        for s in range(r):
            normal[r, s] = 0.0
        normal[r, r] = damping
    for column in range(group.size):
        dof = dofs[members[first + column]]
        weight = 0.0 if group.underactuated else dof.unit**2
        known = dof.step if dof.held else dof.pull
        for r in range(rows):
            work[_WEIGHTED, column, r] = weight * work[_JACOBIAN, column, r]
            vector[r] -= known * work[_JACOBIAN, column, r]
        if group.underactuated:
            for other in range(group.size):
                if other == column or not dofs[members[first + other]].held:
                    weight = problem.mobility[members[first + column], members[first + other]]
                    for r in range(rows):
                        work[_WEIGHTED, column, r] += weight * work[_JACOBIAN, other, r]
        if not dof.held:
            for r in range(rows):
                for s in range(r + 1):
                    normal[r, s] += work[_JACOBIAN, column, r] * work[_WEIGHTED, column, s]
    solvable = cholesky(normal, rows) > 0.0
    if solvable:
        cholesky_solve(normal, rows, vector)
    for column in range(group.size):
        dof = dofs[members[first + column]]
        goal = dof.pull
        for r in range(rows):
            goal += work[_WEIGHTED, column, r] * vector[r]
        dof.goal = goal if solvable else dof.step


@lean_kernel
def bounded_step(problem: Problem, index: int, positions: Floats, damping: float) -> None:
    """Set each member's `step` to the damped least-squares step that keeps within its bounds.

    An active set: walk towards the free solution, hold the first joint that meets a bound and
    solve again for the others; at the end let go of a joint that wants to move back inside.
    """
    group, dofs, members = problem.groups[index], problem.dofs, problem.members
    first, last = group.first, group.first + group.size
    for k in range(first, last):
        dof = dofs[members[k]]
        dof.step, dof.held = 0.0, dof.low == dof.high
    for _ in range(2 * group.size):
        _free_goals(problem, index, damping)
        share, changed = 1.0, -1
        for k in range(first, last):
            dof, q = dofs[members[k]], positions[members[k]]
            allowed = clip(dof.goal, dof.low - q, dof.high - q)
            if not dof.held and allowed != dof.goal:
                part = (allowed - dof.step) / (dof.goal - dof.step)
                if part < share:
                    share, changed = max(part, 0.0), members[k]
        keenest = 1e-14
        for k in range(first, last):
            dof, q = dofs[members[k]], positions[members[k]]
            if not dof.held:
                dof.step += share * (dof.goal - dof.step)
            elif share == 1.0:
                wish = abs(clip(dof.goal, dof.low - q, dof.high - q) - dof.step)
                if wish > keenest:
                    keenest, changed = wish, members[k]
        if changed < 0:
            return
        dofs[changed].held = not dofs[changed].held


@lean_kernel
def take_steps(tree: Tree, frames: Frames, problem: Problem, positions: Floats) -> None:
    """Add each `step` to `positions` and place the links, going less far if a loop cannot close."""
    dofs, moved = problem.dofs, False
    for i in range(len(dofs)):
        dof = dofs[i]
        if dof.step != 0.0:
            moved = True
            positions[i] = clip(positions[i] + dof.step, dof.low, dof.high)
    for share in (0.25, 0.25, 0.0):
        if not moved or update_frames(tree, frames, positions):
            break
        for i in range(len(dofs)):  # `frames` has stayed where it was
            positions[i] = frames.q[i] + share * (positions[i] - frames.q[i])
    for dof in dofs:
        dof.step = 0.0


@lean_kernel
def descend(
    tree: Tree, frames: Frames, problem: Problem, positions: Floats, caution: float, iterations: int
) -> None:
    """Move `positions` (d,), at which `frames` is placed and measured, towards the targets.

    The damping is caution x length x |error|. It vanishes with the error, so a target in reach is
    met exactly. With a caution above about 1 it also outweighs the curvature that the Jacobian
    leaves out, so the nearest point to a target out of reach is approached without overshoot.
    Only active groups move, and `pull` is used up by the first iteration.
    """
    for iteration in range(iterations):
        moved = False
        for index in range(len(problem.groups)):
            group = problem.groups[index]
            exact = group.error < EXACT * group.length and iteration > 0
            if not group.active or group.rows == 0 or exact:
                continue
            linearise(tree, frames, problem, index)
            damping = group.length * (caution * group.error + 1e-12 * group.length)
            bounded_step(problem, index, positions, damping)
        for dof in problem.dofs:
            moved |= abs(dof.step) > 1e-13
            dof.pull = 0.0
        if not moved:
            break
        take_steps(tree, frames, problem, positions)
        measure(frames, problem)
    for dof in problem.dofs:
        dof.step = 0.0
