"""Global inverse kinematics: joint positions for a target anywhere in the workspace."""

import math
import os
from collections.abc import Mapping, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics import ik_inputs
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_chain import (
    BLOCK,
    VARIABLE,
    fold_chain,
    sample_poses,
    search_chain,
)
from tendon_control.kinematics.ik_problem import Problem, new_problem
from tendon_control.kinematics.ik_search import search_tree
from tendon_control.model.robot import REVOLUTE, Records, Robot

_SAMPLES = 32 * BLOCK
_CHUNK = 256  # targets that a thread takes at a time


class IkSolution(NamedTuple):
    """The answer for one target. For a batch, each field has a leading axis of targets.

    Attributes:
        solved: Whether every tip is within the tolerance.
        positions: Of `robot.joints` [rad or m], within their limits. If the target was not met,
            the nearest pose that was found.
        distance: The largest that remains between a tip and its target [m].
        angle: Likewise [rad].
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
        tips: A link, or several. By default the robot's own tips.
        pinned: Joints to keep at a position [rad or m], by name; or just names, of joints that
            stay at their seed.
        tolerance: On each tip's distance [m] and angle [rad].
        restarts: How many other starts to try, if the seed does not lead to the target.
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
        if not (1e-10 <= tolerance < math.inf and 0 <= restarts < _SAMPLES):
            raise InputError(f"give a tolerance from 1e-10 up, and 0 to {_SAMPLES - 1} restarts.")
        links, pins = ik_inputs.tip_links(robot, tips), ik_inputs.pinned_positions(robot, pinned)
        self._low, self._high = robot.limits.lower[: len(pins)], robot.limits.upper[: len(pins)]
        if isinstance(pinned, Mapping):
            self._low, self._high = np.fmax(self._low, pins), np.fmin(self._high, pins)
        self.robot, self.tips = robot, tuple(robot.links[link] for link in links)
        self._tolerance, self._restarts = float(tolerance), int(restarts)
        self._problem = problem = new_problem(robot, links)
        held = ~np.isnan(pins)
        problem.dofs["low"][held] = problem.dofs["high"][held] = pins[held]
        lower, upper = (np.where(held, pins, end) for end in ik_inputs.joint_ranges(robot))
        self._samples = np.random.default_rng(0).uniform(lower, upper, (_SAMPLES, len(pins)))
        self._count = len(pins)
        self._blank = np.zeros((1, len(robot.joints) + 2))
        self._blank[0, : self._count] = 0.5 * (lower + upper)
        if len(robot.tree.loops):  # they are known to close only at home
            self._blank[0, : self._count] = robot.home[: self._count]
        self._chain: tuple[Records, Records, Floats, np.ndarray, float, Records] | None = None
        linear = not len(robot.tree.loops) and not robot.tree.couplings["link"].any()
        if not linear or len(links) > 1:
            self._frames = Kinematics(robot).frames
        else:
            chain = fold_chain(robot, links[0])
            variables = _variables(robot, problem, chain)
            length = problem.groups["length"].item()
            poses = sample_poses(chain, variables, self._samples)
            self._chain = chain, variables, self._samples, poses, length, robot.tree.couplings

    @property
    def default_seed(self) -> Floats:
        """The middle of each range, shape (d,); or home, for a robot with closed loops."""
        return self._blank[0, : self._count].copy()

    def solve(self, target: ArrayLike, seed: ArrayLike | None = None) -> IkSolution:
        """Solve one target, starting from `seed`: a position for each of `robot.dofs`.

        An earlier solution's `positions` will do too, and for a target close by, the answer is
        then close to it.
        """
        results = self._blank.copy()
        if seed is not None:
            results[:, : self._count] = self._seeds(seed, 1)
        self._search(self._targets(target, 1), results)
        result = results[0]
        distance, angle = result.item(-2), result.item(-1)
        return IkSolution(max(distance, angle) <= self._tolerance, result[:-2], distance, angle)

    def solve_batch(
        self, targets: ArrayLike, seeds: ArrayLike | None = None, threads: int | None = None
    ) -> IkSolution:
        """Solve many targets, from one seed or a seed each, by default on every core."""
        rows = self._targets(targets, len(targets) if isinstance(targets, Sized) else 1)
        results = self._blank.repeat(len(rows), axis=0)
        if seeds is not None:
            results[:, : self._count] = self._seeds(seeds, len(rows))
        chunks = [slice(first, first + _CHUNK) for first in range(0, len(rows), _CHUNK)]
        if threads == 1 or len(chunks) < 2:
            for chunk in chunks:
                self._search(rows[chunk], results[chunk])
        else:
            with ThreadPoolExecutor(threads or usable_cores()) as pool:
                list(pool.map(lambda chunk: self._search(rows[chunk], results[chunk]), chunks))
        distance, angle = results[:, -2], results[:, -1]
        solved = np.maximum(distance, angle) <= self._tolerance
        return IkSolution(solved, results[:, :-2], distance, angle)

    def _search(self, targets: Floats, results: Floats) -> None:
        effort = self._tolerance, self._restarts
        if self._chain:
            search_chain(*self._chain, *effort, targets, results)
        else:
            frames = Frames(*(part.copy() for part in self._frames))
            problem = Problem._make(part.copy() for part in self._problem)
            search_tree(self.robot.tree, frames, problem, self._samples, *effort, targets, results)

    def _targets(self, given: ArrayLike, count: int) -> Floats:
        tips = len(self.tips)
        try:
            rows = np.array(given, float, order="C").reshape(count, -1 if count else 3 * tips)
        except (TypeError, ValueError):
            raise InputError(ik_inputs.BAD_TARGET) from None
        if rows.shape[1] not in (3 * tips, 7 * tips):
            raise InputError(f"got shape {np.shape(given)}, but {ik_inputs.BAD_TARGET}")
        if (bad := ik_inputs.first_bad_target(rows, rows.shape[1] // tips)) >= 0:
            raise InputError(f"target {bad} cannot be used: {ik_inputs.BAD_TARGET}")
        return rows

    def _seeds(self, given: ArrayLike, count: int) -> Floats:
        seeds, robot = np.asarray(given, float), self.robot
        fits = seeds.ndim > 0 and seeds.shape[-1] in (self._count, len(robot.joints))
        if not (fits and seeds.shape[:-1] in ((), (count,)) and math.isfinite(seeds.sum())):
            raise InputError(f"a seed is one finite position each for {', '.join(robot.dofs)}.")
        return np.minimum(np.maximum(seeds[..., : self._count], self._low), self._high)


def usable_cores() -> int:
    """Return how many processors this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _variables(robot: Robot, problem: Problem, chain: Records) -> Records:
    dofs = problem.dofs
    variables = np.zeros(len(dofs), VARIABLE)
    variables["low"] = robot.limits.lower[: len(dofs)]
    variables["high"] = robot.limits.upper[: len(dofs)]
    moves = (dofs["group"] >= 0) & (dofs["low"] < dofs["high"])
    variables["weight"] = moves * dofs["unit"] ** 2
    turning = np.isin(np.arange(len(dofs)), chain["dof"][chain["kind"] == REVOLUTE])
    leading = np.isin(np.arange(len(dofs)), robot.tree.couplings["leader"])
    variables["periodic"] = moves & turning & ~leading
    return variables
