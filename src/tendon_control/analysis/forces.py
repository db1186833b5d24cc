"""The best forces for a system of bodies and tendons (Bicchi and Prattichizzo, section IV)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.analysis import force_limits
from tendon_control.analysis.barrier import Barrier, empty_barrier, limit_values, penalty
from tendon_control.analysis.newton import NewtonOptions, minimise, new_scratch
from tendon_control.analysis.problem import Connection, ForceProblem, Tendon, load_problem
from tendon_control.analysis.statics import Statics, assemble
from tendon_control.analysis.subspaces import Subspaces, decompose
from tendon_control.core.compiled import Bools, Floats

_PRECISION = 1e-9  # of a margin, as a share of the forces at play
_KAPPA_COUNT = 10  # values of kappa, from the size of those forces down to that precision
_MAX_STEPS = 200  # of Newton's method, for one value of kappa
# A limit or a body is named as a cause if it is off by at least this share of the worst.
_BLOCKING_SHARE = 1e-4
_UNRESISTED_SHARE = 1e-6


@dataclass(frozen=True)
class Margin:
    """How far a force is from one of its limits.

    Attributes:
        part: The name of the connection or the tendon.
        limit: `min_force`, `max_force`, `friction`, `min_tension` or `max_tension`.
        margin: [N] negative where the limit is broken.
    """

    part: str
    limit: str
    margin: float


@dataclass(frozen=True)
class ForceAnalysis:
    """The forces that keep a system furthest from its limits, or why there are none.

    Attributes:
        feasible: Whether the load can be held. If not, the next five are empty, and `blocking` or
            `unresisted` says why.
        tensions: [N] by tendon.
        forces: [N] (3,) by connection: on its first body, in the world frame.
        torques: [N m] (3,) likewise, about the connection's point.
        reel_in: [m] by motor: the travel from rest that gives these forces.
        margins: One for every limit.
        statics: The system's matrices.
        subspaces: Its equilibria, split into the load's share and the internal forces.
        blocking: The limits that cannot be met together, at the nearest miss. The worst is first.
        unresisted: The bodies that the load moves whatever the limits.
    """

    feasible: bool
    tensions: dict[str, float]
    forces: dict[str, Floats]
    torques: dict[str, Floats]
    reel_in: dict[str, float]
    margins: list[Margin]
    statics: Statics
    subspaces: Subspaces
    blocking: list[Margin]
    unresisted: list[str]

    @property
    def dimensions(self) -> dict[str, int]:
        """The dimensions of the `active`, `co_contraction` and `preload` subspaces."""
        names = ("active", "co_contraction", "preload")
        return {name: getattr(self.subspaces, name).shape[1] for name in names}


def analyse_forces(problem: ForceProblem | str | Path | Mapping[str, Any]) -> ForceAnalysis:
    """Find the tensions that keep a system furthest from its limits under its load.

    Args:
        problem: A problem file, a mapping with such a file's content, or a loaded problem.

    Raises:
        InputError: The problem is not valid. A load that cannot be held is no error.
    """
    checked = problem if isinstance(problem, ForceProblem) else load_problem(problem)
    return optimise(assemble(checked))


def optimise(statics: Statics) -> ForceAnalysis:
    """Minimise the barrier cost over the equilibria that the motors can reach.

    Those are f = f_locked + E y. The forces with the motors locked are f_locked, and the columns of
    E span the internal forces that the motors can change.
    """
    spaces = decompose(statics)
    if spaces.unbalanced.any():
        return _infeasible(statics, spaces, unresisted=_unresisted_bodies(statics, spaces))

    locked = spaces.at_rest + spaces.particular
    builder = _CostBuilder(statics, np.column_stack([spaces.active, locked]))
    cost = builder.build()
    y = np.zeros(spaces.active.shape[1])
    worst_at_start = limit_values(cost, y).max(initial=0.0)
    force_scale = float(max(np.abs(locked).max(), worst_at_start)) or 1.0
    _descend(cost, y, force_scale, statics.problem.tolerance)

    sigma = limit_values(cost, y)
    margins = [
        Margin(part, limit, -float(value))
        for (part, limit), value in zip(builder.labels, sigma, strict=True)
    ]
    worst = sigma.max(initial=0.0)
    meets_limits = worst <= 10 * _PRECISION * force_scale
    if not meets_limits:
        blocking = [item for item in margins if item.margin < -_BLOCKING_SHARE * worst]
        blocking.sort(key=lambda item: item.margin)
        return _infeasible(statics, spaces, blocking=blocking)

    force = locked + spaces.active @ y
    reel_in = np.linalg.pinv(spaces.active.T @ spaces.response, rcond=0.0) @ y
    return ForceAnalysis(
        feasible=True,
        tensions={name: float(force[entry]) for name, entry in statics.tendons.items()},
        forces={name: wrench[:3] @ force for name, wrench in statics.wrenches.items()},
        torques={name: wrench[3:] @ force for name, wrench in statics.wrenches.items()},
        reel_in=dict(zip(statics.motors, map(float, reel_in), strict=True)),
        margins=margins,
        statics=statics,
        subspaces=spaces,
        blocking=[],
        unresisted=[],
    )


def _infeasible(
    statics: Statics,
    spaces: Subspaces,
    blocking: Sequence[Margin] = (),
    unresisted: Sequence[str] = (),
) -> ForceAnalysis:
    return ForceAnalysis(
        feasible=False,
        tensions={},
        forces={},
        torques={},
        reel_in={},
        margins=[],
        statics=statics,
        subspaces=spaces,
        blocking=list(blocking),
        unresisted=list(unresisted),
    )


def _unresisted_bodies(statics: Statics, spaces: Subspaces) -> list[str]:
    """Return the bodies on which a part of the load is left unbalanced."""
    sizes = np.linalg.norm(spaces.unbalanced.reshape(-1, 6), axis=1)
    bodies = zip(statics.problem.moving_bodies, sizes, strict=True)
    return [name for name, size in bodies if size > _UNRESISTED_SHARE * sizes.max()]


class _CostBuilder:
    """Writes a problem's limits and effort into a barrier cost of one block.

    Args:
        statics: The problem's matrices, with s entries in f.
        force_map: [N] (s, unknowns + 1), for which f = force_map (y; 1).

    Attributes:
        labels: The part and the kind of each limit that has been written.
    """

    def __init__(self, statics: Statics, force_map: Floats) -> None:
        self.labels: list[tuple[str, str]] = []
        self._statics = statics
        self._force_map = np.ascontiguousarray(force_map)
        most_limits = 3 * len(statics.problem.connections) + 2 * len(statics.problem.tendons)
        self._cost = empty_barrier([most_limits], [force_map.shape[1] - 1])

    def build(self) -> Barrier:
        """Return the cost, with a limit for each of `labels`."""
        problem = self._statics.problem
        cost = self._cost
        for name, connection in problem.connections.items():
            self._limit_connection(name, connection)
        for name, tendon in problem.tendons.items():
            self._limit_tendon(name, tendon)

        tensions = self._force_map[list(self._statics.tendons.values())]
        slopes = tensions[:, :-1]
        cost.effort_quadratic[0] = problem.effort * slopes.T @ slopes
        cost.effort_linear[:] = problem.effort * slopes.T @ tensions[:, -1]
        count = len(self.labels)
        return cost._replace(
            limits=cost.limits[:count],
            linear_slopes=cost.linear_slopes[:count],
            vector_slopes=cost.vector_slopes[:count],
            spin_slopes=cost.spin_slopes[:count],
            first_limit=np.array([0, count], np.int64),
        )

    def _next_limit(self, part: str, kind: str, weight: float) -> int:
        """Label and weigh the next free limit, and return its index."""
        index = len(self.labels)
        self.labels.append((part, kind))
        self._cost.limits[index].weight = weight
        return index

    def _limit_connection(self, name: str, connection: Connection) -> None:
        cost = self._cost
        wrench = self._statics.wrenches[name] @ self._force_map
        force = wrench[:3]
        normal = connection.normal
        least, greatest = connection.force or (0.0, None)
        # A friction cone keeps the contact pressing too, so it needs no least force of zero.
        if normal and (connection.force or not connection.friction):
            index = self._next_limit(name, "min_force", connection.weight)
            force_limits.limit_min_force(cost, index, force, normal, least)
        if greatest is not None:
            index = self._next_limit(name, "max_force", connection.weight)
            force_limits.limit_max_force(cost, index, force, greatest)
        if normal and connection.friction:
            index = self._next_limit(name, "friction", connection.weight)
            force_limits.limit_friction(cost, index, force, normal, connection.friction)
            if connection.spin_friction:
                spin = np.array(normal) @ wrench[3:]
                force_limits.add_spin(cost, index, spin, connection.spin_friction)

    def _limit_tendon(self, name: str, tendon: Tendon) -> None:
        tension = self._force_map[self._statics.tendons[name]]
        lowest, highest = tendon.tension or (0.0, None)
        index = self._next_limit(name, "min_tension", tendon.weight)
        force_limits.limit_min_tension(self._cost, index, tension, lowest)
        if highest is not None:
            index = self._next_limit(name, "max_tension", tendon.weight)
            force_limits.limit_max_tension(self._cost, index, tension, highest)


def _descend(cost: Barrier, y: Floats, force_scale: float, tolerance: float) -> None:
    """Move y to the pure barrier's optimum or, if there is none, to the nearest miss.

    Each minimum is the start for a smaller kappa. Once every margin exceeds kappa, the parabola
    that continues the barrier plays no part.

    Args:
        cost: V.
        y: [N] the unknowns, changed in place.
        force_scale: [N] the size of the forces at play, which is the first kappa.
        tolerance: The slope below which y counts as having no effect on a limit.
    """
    # The other limits' cost is constant, and may be so large as to swamp the rest.
    movable = _depends_on_unknowns(cost, tolerance)
    if not movable.any():
        return
    limits = cost.limits.copy()
    limits["enabled"] = movable
    cost = cost._replace(limits=limits)
    scratch = new_scratch(cost)
    for kappa in force_scale * np.geomspace(1.0, _PRECISION, _KAPPA_COUNT):
        options = NewtonOptions(
            kappa=kappa, smoothing=0.1 * kappa, tolerance=1e-3 * kappa, max_steps=_MAX_STEPS
        )
        minimise(cost, y, options, scratch)
        if _proves_infeasible(limit_values(cost, y)[movable], limits["weight"][movable], kappa):
            return


def _depends_on_unknowns(cost: Barrier, tolerance: float) -> Bools:
    """Return whether each limit has any slope above `tolerance`, (L,)."""
    slopes = [cost.linear_slopes[:, None], cost.vector_slopes, cost.spin_slopes[:, None]]
    steepest = np.abs(np.concatenate(slopes, axis=1)).max(axis=(1, 2), initial=0.0)
    return steepest > tolerance


def _proves_infeasible(sigma: Floats, weights: Floats, kappa: float) -> bool:
    """Return whether a minimum with these limit values [N] shows that no point meets them all.

    A point within the limits costs at most sum(weight) phi(0), so a minimum that costs more is
    proof. A factor of two is allowed for an inexact minimum.
    """
    has_settled = kappa < 1e-5 * sigma.max()  # a smaller kappa would hardly move the nearest miss
    if not has_settled:
        return False
    penalties = [value for value, _, _ in (penalty(limit, kappa) for limit in sigma)]
    at_boundary, _, _ = penalty(0.0, kappa)
    return bool(weights @ penalties > 2 * weights.sum() * at_boundary)
