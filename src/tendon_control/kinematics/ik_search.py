"""Global inverse kinematics for any mechanism: descend from the seed, then from other starts."""

import math

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_problem import Problem
from tendon_control.kinematics.ik_step import descend, measure, set_targets, take_steps
from tendon_control.model.robot import Tree

_ITERATIONS = 60


@kernel
def search_tree(
    tree: Tree,
    frames: Frames,
    problem: Problem,
    samples: Floats,
    tolerance: float,
    restarts: int,
    targets: Floats,
    results: Floats,
) -> None:
    """Solve each row of `targets`. Only the groups that are still unsolved restart.

    Args:
        tree: The mechanism.
        frames: At a pose in which the loops are closed.
        problem: The tips, and the bounds. A joint whose bounds are equal stays at its seed.
        samples: Shape (any, d). The starts of the restarts, in order.
        tolerance: [m] and [rad].
        restarts: The most for one target.
        targets: Shape (n, K x 3) or (n, K x 7), as `set_targets` reads them.
        results: Shape (n, joints + 2). On entry each row starts with its seed, shape (d,). On
            return it holds every joint's position, then the largest distance [m] and angle [rad]
            that remain: for a target that is not met, those of the nearest pose found.
    """
    count, home = len(problem.dofs), frames.q.copy()
    positions, best, least = home[:count].copy(), home[:count].copy(), problem.errors.copy()
    for n in range(len(targets)):
        result = results[n]
        set_targets(problem, targets[n])
        for joint in range(len(home)):
            frames.q[joint] = home[joint]
        for i in range(count):
            positions[i] = best[i] = home[i]
            if problem.dofs[i].low == problem.dofs[i].high:
                problem.dofs[i].low = problem.dofs[i].high = result[i]
        update_frames(tree, frames, positions)
        for index in range(len(problem.groups)):
            problem.groups[index].active, least[index] = True, math.inf
        for attempt in range(restarts + 2):
            last = attempt > restarts
            start = result if attempt == 0 else best if last else samples[attempt % len(samples)]
            _move_to(tree, frames, problem, positions, start, attempt == 0)
            if last:
                descend(tree, frames, problem, positions, 1.0, 3 * _ITERATIONS)
            else:
                _descend_while_gaining(tree, frames, problem, positions, tolerance)
            for i in range(count):
                index = problem.dofs[i].group
                if index >= 0 and problem.groups[index].error < least[index]:
                    best[i] = positions[i]
            for index in range(len(problem.groups)):
                least[index] = min(least[index], problem.groups[index].error)
            if not _activate_unsolved(problem, tolerance):
                break
        for joint in range(len(home)):
            result[joint] = frames.q[joint]
        result[-2] = result[-1] = 0.0
        for task in problem.tasks:
            if task.rows > 0:
                result[-2], result[-1] = max(result[-2], task.distance), max(result[-1], task.angle)


@lean_kernel
def _move_to(
    tree: Tree, frames: Frames, problem: Problem, positions: Floats, goal: Floats, every: bool
) -> None:
    """Take the active groups' joints, or `every` joint, to `goal`, within their bounds."""
    for i in range(len(positions)):
        dof = problem.dofs[i]
        if every or (dof.group >= 0 and problem.groups[dof.group].active):
            dof.step = clip(goal[i], dof.low, dof.high) - positions[i]
    take_steps(tree, frames, problem, positions)
    measure(frames, problem)


@lean_kernel
def _descend_while_gaining(
    tree: Tree, frames: Frames, problem: Problem, positions: Floats, tolerance: float
) -> None:
    least, strikes = math.inf, 0
    for _ in range(_ITERATIONS):
        total = 0.0
        for group in problem.groups:
            total += group.error if group.active else 0.0
        strikes += total > 0.9 * least
        least = min(least, total)
        if strikes > 4 or total < 0.01 * tolerance * min(problem.groups[0].lever, 1.0):
            return
        descend(tree, frames, problem, positions, 0.03, 1)


@lean_kernel
def _activate_unsolved(problem: Problem, tolerance: float) -> bool:
    """Leave active just the groups with a tip off its target. Returns whether there are any."""
    found = False
    for group in problem.groups:
        group.active = False
    for task in problem.tasks:
        if task.rows > 0 and not (task.distance <= tolerance and task.angle <= tolerance):
            problem.groups[task.group].active = found = True
    return found
