"""Global inverse kinematics for any mechanism: descend from the seed, then from other starts."""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.records import Record, RecordArray
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_problem import NO_TARGET, IkProblem
from tendon_control.kinematics.ik_residual import set_targets, update_residual
from tendon_control.kinematics.ik_step import descend, take_steps
from tendon_control.model.robot import Tree

_ITERATIONS = 60  # the most from one start
_DAMPING_GAIN = 0.03  # light, so that a start that leads to the target gets there soon
_HEADWAY = 0.9  # an iteration that leaves more than this share of the least error is a stall
_MOST_STALLS = 4  # after more than these, another start is the better bet
_AIM = 0.01  # share of the tolerance at which a descent stops, so that it ends well inside
# The last descent is towards a target out of reach, and is damped so as to settle near it.
_SETTLING_ITERATIONS = 3 * _ITERATIONS
_SETTLING_DAMPING_GAIN = 1.0


class TargetMiss(Record):
    """What remains between a solution and its target. With several tips, the largest of each."""

    distance: float  # [m]
    angle: float  # [rad]


class TreeSearch(NamedTuple):
    """All that `search_tree` needs. It changes `frames` and `problem`, so it is given copies."""

    tree: Tree
    frames: Frames  # at first in a pose in which the loops are closed
    problem: IkProblem  # the tips and bounds; a joint whose bounds are equal stays at its seed
    samples: Floats  # [rad or m] (any, d) where the restarts begin, in order
    tolerance: float  # [m] and [rad]
    restarts: int  # the most for one target


class _Best(NamedTuple):
    """The nearest pose so far. Each group's part of it may come from another start."""

    positions: Floats  # [rad or m] (d,)
    errors: Floats  # [m] of each group there


@kernel
def search_tree(
    search: TreeSearch, targets: Floats, solutions: Floats, misses: RecordArray[TargetMiss]
) -> None:
    """Solve N targets for K tips. For one that cannot be met, give the nearest pose found.

    Args:
        search: The mechanism and the search's limits.
        targets: (N, 3 K) or (N, 7 K) In each row, tip by tip, x, y, z [m] or x, y, z, qx, qy, qz,
            qw in the root link's frame.
        solutions: [rad or m] (N, n) On entry each row starts with its seed (d,). On return it
            holds every joint's position.
        misses: (N,) Overwritten.
    """
    frames = search.frames
    problem = search.problem
    home = frames.q.copy()
    positions = np.empty(len(problem.dofs))
    best = _Best(np.empty(len(problem.dofs)), np.empty(len(problem.groups)))
    for row in range(len(targets)):
        solution = solutions[row]
        set_targets(problem, targets[row])
        _pin_at_seed(problem, solution)
        for joint in range(len(home)):
            frames.q[joint] = home[joint]
        for i in range(len(positions)):
            positions[i] = home[i]
        update_frames(search.tree, frames, positions)
        _solve_target(search, solution, positions, best)
        for joint in range(len(home)):
            solution[joint] = frames.q[joint]
        _store_miss(problem, misses[row])


@lean_kernel
def _solve_target(search: TreeSearch, seed: Floats, positions: Floats, best: _Best) -> None:
    """Move `positions` (d,) to the problem's targets. Only groups that are unsolved restart."""
    tree = search.tree
    frames = search.frames
    problem = search.problem
    for i in range(len(positions)):
        best.positions[i] = positions[i]
    for index in range(len(problem.groups)):
        problem.groups[index].active = True
        best.errors[index] = math.inf
    for attempt in range(search.restarts + 1):
        start = seed if attempt == 0 else search.samples[attempt % len(search.samples)]
        _jump_to(tree, frames, problem, positions, start, attempt == 0)
        _descend_until_stalled(tree, frames, problem, positions, search.tolerance)
        _keep_best(problem, positions, best)
        if not _activate_unsolved(problem, search.tolerance):
            return
    _jump_to(tree, frames, problem, positions, best.positions, False)
    descend(tree, frames, problem, positions, _SETTLING_DAMPING_GAIN, _SETTLING_ITERATIONS)


@lean_kernel
def _pin_at_seed(problem: IkProblem, seed: Floats) -> None:
    """Move the bounds of each pinned joint to its position in `seed`."""
    for i in range(len(problem.dofs)):
        dof = problem.dofs[i]
        if dof.low == dof.high:
            dof.low = dof.high = seed[i]


@lean_kernel
def _jump_to(
    tree: Tree,
    frames: Frames,
    problem: IkProblem,
    positions: Floats,
    goal: Floats,
    every_joint: bool,
) -> None:
    """Take the active groups' joints, or every joint, to `goal`, within their bounds."""
    for i in range(len(positions)):
        dof = problem.dofs[i]
        if every_joint or (dof.group >= 0 and problem.groups[dof.group].active):
            dof.step = clip(goal[i], dof.low, dof.high) - positions[i]
    take_steps(tree, frames, problem, positions)
    update_residual(frames, problem)


@lean_kernel
def _descend_until_stalled(
    tree: Tree, frames: Frames, problem: IkProblem, positions: Floats, tolerance: float
) -> None:
    """Iterate until the active groups are well within the tolerance, or make no more headway."""
    # Angles are in the error times the lever, so a short lever calls for a smaller error.
    small_enough = _AIM * tolerance * min(problem.groups[0].lever, 1.0)
    least = math.inf
    stalls = 0
    for _ in range(_ITERATIONS):
        error = 0.0
        for group in problem.groups:
            if group.active:
                error += group.error
        if error > _HEADWAY * least:
            stalls += 1
        least = min(least, error)
        if stalls > _MOST_STALLS or error < small_enough:
            return
        descend(tree, frames, problem, positions, _DAMPING_GAIN, 1)


@lean_kernel
def _keep_best(problem: IkProblem, positions: Floats, best: _Best) -> None:
    """Copy into `best` the positions of each group that is nearer to its targets than ever."""
    for i in range(len(positions)):
        index = problem.dofs[i].group
        if index >= 0 and problem.groups[index].error < best.errors[index]:
            best.positions[i] = positions[i]
    for index in range(len(problem.groups)):
        best.errors[index] = min(best.errors[index], problem.groups[index].error)


@lean_kernel
def _activate_unsolved(problem: IkProblem, tolerance: float) -> bool:
    """Leave active just the groups with a tip off its target, and return whether there are any."""
    any_unsolved = False
    for group in problem.groups:
        group.active = False
    for task in problem.tasks:
        on_target = task.distance <= tolerance and task.angle <= tolerance
        if task.rows != NO_TARGET and not on_target:
            problem.groups[task.group].active = True
            any_unsolved = True
    return any_unsolved


@lean_kernel
def _store_miss(problem: IkProblem, miss: TargetMiss) -> None:
    """Set `miss` to the largest distance and angle among the tips that have a target."""
    miss.distance = 0.0
    miss.angle = 0.0
    for task in problem.tasks:
        if task.rows != NO_TARGET:
            miss.distance = max(miss.distance, task.distance)
            miss.angle = max(miss.angle, task.angle)
