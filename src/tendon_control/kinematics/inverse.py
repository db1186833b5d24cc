"""Global inverse kinematics: joint positions for a target anywhere in the workspace."""

import math
import os
from collections.abc import Mapping, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats, pin_types
from tendon_control.core.errors import InputError
from tendon_control.core.records import RecordArray
from tendon_control.kinematics import ik_inputs
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_chain import new_chain
from tendon_control.kinematics.ik_chain_search import (
    BLOCK_SIZE,
    ChainSearch,
    sample_tip_poses,
    search_chain,
)
from tendon_control.kinematics.ik_problem import IkProblem, new_problem
from tendon_control.kinematics.ik_search import TargetMiss, TreeSearch, search_tree
from tendon_control.model.robot import Robot

_SAMPLES = 32 * BLOCK_SIZE  # random poses from which restarts begin
_CHUNK = 256  # targets that a thread takes at a time
_LEAST_TOLERANCE = 1e-10  # [m] and [rad] below which rounding error may keep a target unmet

# The arguments' types are the same for every robot, and every array that these get is contiguous.
_search_chain = pin_types(search_chain)
_search_tree = pin_types(search_tree)


class IkSolution(NamedTuple):
    """The answer for one target. For a batch, each field is an array with a row for each target.

    Attributes:
        solved: Whether every tip is within the tolerance.
        positions: [rad or m] (n,) Of `robot.joints`, within their limits. If the target was not
            met, this is the nearest pose that was found.
        distance: [m] The largest that remains between a tip and its target.
        angle: [rad] The largest that remains between a tip's orientation and its target's.
    """

    solved: Any
    positions: Floats
    distance: Any
    angle: Any


class InverseKinematics:
    """Finds joint positions for tip poses. The same call always gives the same answer.

    A target is `x, y, z` [m] or `x, y, z, qx, qy, qz, qw` in the root link's frame, and with
    several tips one such row for each. A quaternion of NaN asks for the position alone.

    Args:
        robot: From `load_robot`.
        tips: The name of a link, or several. By default the robot's own tips.
        pinned: Joints to keep at a position [rad or m], by name; or just the names of joints that
            are to stay at their seed.
        tolerance: On each tip's distance [m] and angle [rad].
        restarts: How many other starts to try, if the seed does not lead to the target.

    Attributes:
        robot: As given.
        tips: The names of the links, in the order in which their targets are given.

    Raises:
        InputError: If a name is unknown, or a number is out of range.
    """

    def __init__(
        self,
        robot: Robot,
        tips: str | Sequence[str] | None = None,
        *,
        pinned: Mapping[str, float] | Sequence[str] = (),
        tolerance: float = 1e-5,
        restarts: int = 500,
    ) -> None:
        if not (_LEAST_TOLERANCE <= tolerance < math.inf and 0 <= restarts < _SAMPLES):
            raise InputError(
                f"give a tolerance from {_LEAST_TOLERANCE} up, and 0 to {_SAMPLES - 1} restarts."
            )
        links = ik_inputs.tip_links(robot, tips)
        pins = ik_inputs.pinned_positions(robot, pinned)
        is_pinned = ~np.isnan(pins)
        self.robot = robot
        self.tips = tuple(robot.links[link] for link in links)
        self._dofs = len(robot.dofs)
        self._tolerance = float(tolerance)

        self._lowest_seed = robot.limits.lower[: self._dofs]
        self._highest_seed = robot.limits.upper[: self._dofs]
        if isinstance(pinned, Mapping):
            self._lowest_seed = np.fmax(self._lowest_seed, pins)
            self._highest_seed = np.fmin(self._highest_seed, pins)

        lower, upper = (np.where(is_pinned, pins, end) for end in ik_inputs.joint_ranges(robot))
        samples = np.random.default_rng(0).uniform(lower, upper, (_SAMPLES, self._dofs))
        has_loops = len(robot.tree.loops) > 0  # they are known to close only at home
        seed = robot.home[: self._dofs] if has_loops else 0.5 * (lower + upper)
        self._seeded_solution = np.zeros((1, len(robot.joints)))  # each solve starts from a copy
        self._seeded_solution[0, : self._dofs] = seed

        problem = new_problem(robot, links)
        problem.dofs["low"][is_pinned] = pins[is_pinned]
        problem.dofs["high"][is_pinned] = pins[is_pinned]
        self._search = _new_search(robot, problem, samples, self._tolerance, int(restarts))

    @property
    def default_seed(self) -> Floats:
        """The seed [rad or m] (d,) if none is given: mid-range, or home if there are loops."""
        return self._seeded_solution[0, : self._dofs].copy()

    def solve(self, target: ArrayLike, seed: ArrayLike | None = None) -> IkSolution:
        """Solve one target.

        Args:
            target: (3,) or (7,) for one tip, and (tips, 3) or (tips, 7) for several.
            seed: [rad or m] (d,) The positions of `robot.dofs` to start from. An earlier solution's
                `positions` will do too, and for a target close by, the answer is then close to it.

        Raises:
            InputError: If the target or the seed has the wrong shape or is not finite. A target
                out of reach is no error: `solved` is then False.
        """
        solutions = self._seeded_solution.copy()
        if seed is not None:
            solutions[:, : self._dofs] = self._checked_seeds(seed, 1)
        misses: Any = np.empty(1, TargetMiss.dtype)  # quicker than `TargetMiss.one`
        self._solve_rows(self._checked_targets(target, 1), solutions, misses)
        distance, angle = misses.item(0)
        return IkSolution(max(distance, angle) <= self._tolerance, solutions[0], distance, angle)

    def solve_batch(
        self, targets: ArrayLike, seeds: ArrayLike | None = None, threads: int | None = None
    ) -> IkSolution:
        """Solve N targets, each on its own.

        Args:
            targets: N of what `solve` takes.
            seeds: [rad or m] One seed (d,) for all, or one for each (N, d).
            threads: How many to work with. By default one for each core.

        Raises:
            InputError: If a target or a seed has the wrong shape or is not finite.
        """
        rows = self._checked_targets(targets, len(targets) if isinstance(targets, Sized) else 1)
        solutions = self._seeded_solution.repeat(len(rows), axis=0)
        if seeds is not None:
            solutions[:, : self._dofs] = self._checked_seeds(seeds, len(rows))
        misses = TargetMiss.array(len(rows))

        def solve_chunk(chunk: slice) -> None:
            self._solve_rows(rows[chunk], solutions[chunk], misses[chunk])

        chunks = [slice(first, first + _CHUNK) for first in range(0, len(rows), _CHUNK)]
        if threads == 1 or len(chunks) < 2:
            for chunk in chunks:
                solve_chunk(chunk)
        else:
            with ThreadPoolExecutor(threads or usable_cores()) as pool:
                list(pool.map(solve_chunk, chunks))
        solved = np.maximum(misses["distance"], misses["angle"]) <= self._tolerance
        return IkSolution(solved, solutions, misses["distance"], misses["angle"])

    def _solve_rows(
        self, targets: Floats, solutions: Floats, misses: RecordArray[TargetMiss]
    ) -> None:
        """Replace the seeds in `solutions` by the answers. Threads may call this at once."""
        search = self._search
        if isinstance(search, ChainSearch):
            _search_chain(search, targets, solutions, misses)
        else:
            frames = Frames._make(array.copy() for array in search.frames)
            problem = IkProblem._make(array.copy() for array in search.problem)
            own_copy = search._replace(frames=frames, problem=problem)
            _search_tree(own_copy, targets, solutions, misses)

    def _checked_targets(self, given: ArrayLike, count: int) -> Floats:
        """Return `count` targets as the rows of a new array, or raise InputError."""
        tips = len(self.tips)
        for_positions = ik_inputs.POSITION_WIDTH * tips
        for_poses = ik_inputs.POSE_WIDTH * tips
        try:
            rows = np.array(given, float, order="C").reshape(count, -1 if count else for_positions)
        except (TypeError, ValueError):
            raise InputError(ik_inputs.BAD_TARGET) from None
        width = rows.shape[1]
        if width not in (for_positions, for_poses):
            raise InputError(f"got shape {np.shape(given)}, but {ik_inputs.BAD_TARGET}")
        if (bad := ik_inputs.first_bad_target(rows, width // tips)) >= 0:
            raise InputError(f"target {bad} cannot be used: {ik_inputs.BAD_TARGET}")
        return rows

    def _checked_seeds(self, given: ArrayLike, count: int) -> Floats:
        """Return one seed or `count` of them, within the limits and pins, or raise InputError."""
        robot = self.robot
        seeds = np.asarray(given, float)
        width_fits = seeds.ndim > 0 and seeds.shape[-1] in (self._dofs, len(robot.joints))
        count_fits = seeds.shape[:-1] in ((), (count,))
        if not (width_fits and count_fits and math.isfinite(seeds.sum())):
            raise InputError(f"a seed is one finite position each for {', '.join(robot.dofs)}.")
        seeds = seeds[..., : self._dofs]
        return np.minimum(np.maximum(seeds, self._lowest_seed), self._highest_seed)


def usable_cores() -> int:
    """Return how many processors this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _new_search(
    robot: Robot, problem: IkProblem, samples: Floats, tolerance: float, restarts: int
) -> ChainSearch | TreeSearch:
    """Return the fast search for a serial chain if it can serve, or else the general one."""
    tree = robot.tree
    has_curved_couplings = tree.couplings["link"].any()
    if len(problem.tasks) > 1 or len(tree.loops) > 0 or has_curved_couplings:
        return TreeSearch(tree, Kinematics(robot).frames, problem, samples, tolerance, restarts)
    chain = new_chain(robot, problem)
    blocks = sample_tip_poses(chain, samples)
    return ChainSearch(chain, tree.couplings, samples, blocks, tolerance, restarts)
