"""The best forces for a system of bodies and tendons (Bicchi and Prattichizzo, section IV)."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.analysis import force_limits as limits
from tendon_control.analysis.barrier import Barrier, empty_barrier, excesses, minimise, penalty
from tendon_control.analysis.problem import ForceProblem, load_problem
from tendon_control.analysis.statics import Statics, assemble
from tendon_control.analysis.subspaces import Subspaces, decompose
from tendon_control.core.compiled import Floats

_PRECISION = 1e-9  # of a margin, as a share of the forces at play
_MAX_STEPS = 200  # for one value of kappa


@dataclass(frozen=True)
class Margin:
    """How far a force is from one of its limits."""

    part: str  # the connection or the tendon
    limit: str  # min_force, max_force, friction, min_tension or max_tension
    margin: float  # -sigma [N]; negative where the limit is broken


@dataclass(frozen=True)
class ForceAnalysis:
    """The optimum. If the load cannot be held, its mappings are empty and the last two say why."""

    feasible: bool
    tensions: dict[str, float]  # [N]
    forces: dict[str, Floats]  # (3,) [N]: on each connection's first body, in the world frame
    torques: dict[str, Floats]  # (3,) [N m]: likewise, about the connection's point
    reel_in: dict[str, float]  # [m]: each motor's travel from rest
    margins: list[Margin]
    statics: Statics
    subspaces: Subspaces
    blocking: list[Margin]  # limits that cannot be met together, at the nearest miss
    unresisted: list[str]  # bodies that the load moves whatever the limits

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
    """Minimise the barrier cost over the equilibria that the motors can reach."""
    spaces = decompose(statics)
    if spaces.unbalanced.any():
        shares = np.linalg.norm(spaces.unbalanced.reshape(-1, 6), axis=1)
        bodies = zip(statics.problem.moving_bodies, shares, strict=True)
        moved = [name for name, share in bodies if share > 1e-6 * shares.max()]
        return ForceAnalysis(False, {}, {}, {}, {}, [], statics, spaces, [], moved)

    locked = spaces.at_rest + spaces.particular
    cost, labels = _cost(statics, np.column_stack([spaces.active, locked]))
    y = np.zeros(spaces.active.shape[1])
    scale = float(max(np.abs(locked).max(), excesses(cost, y).max(initial=0.0))) or 1.0
    _descend(cost, y, scale, statics.problem.tolerance)
    sigma = excesses(cost, y)
    margins = [Margin(*label, -float(value)) for label, value in zip(labels, sigma, strict=True)]
    worst = sigma.max(initial=0.0)
    if not worst <= 10 * _PRECISION * scale:
        blocking = [item for item in margins if item.margin < -1e-4 * worst]
        blocking.sort(key=lambda item: item.margin)
        return ForceAnalysis(False, {}, {}, {}, {}, [], statics, spaces, blocking, [])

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


def _cost(statics: Statics, affine: Floats) -> tuple[Barrier, list[tuple[str, str]]]:
    """Return the cost for f = affine (y; 1), and the part and the kind of each of its limits."""
    problem = statics.problem
    affine = np.ascontiguousarray(affine)
    room = 3 * len(problem.connections) + 2 * len(problem.tendons)
    cost = empty_barrier([room], [affine.shape[1] - 1])
    labels: list[tuple[str, str]] = []

    def new(part: str, limit: str, weight: float) -> int:
        cost.weights[len(labels)] = weight
        labels.append((part, limit))
        return len(labels) - 1

    for name, item in problem.connections.items():
        wrench = statics.wrenches[name] @ affine
        force, normal = wrench[:3], item.normal
        if normal and (item.force or not item.friction):
            least = item.force[0] if item.force else 0.0
            limits.limit_least_force(
                cost, new(name, "min_force", item.weight), force, normal, least
            )
        if item.force:
            index = new(name, "max_force", item.weight)
            limits.limit_greatest_force(cost, index, force, item.force[1])
        if item.friction and normal is not None:
            index = new(name, "friction", item.weight)
            limits.limit_friction(cost, index, force, normal, item.friction)
            if item.spin_friction:
                limits.add_spin(cost, index, np.array(normal) @ wrench[3:], item.spin_friction)
    for name, tendon in problem.tendons.items():
        tension = affine[statics.tendons[name]]
        least = tendon.tension[0] if tendon.tension else 0.0
        limits.limit_scalar(cost, new(name, "min_tension", tendon.weight), tension, least, -1.0)
        if tendon.tension:
            index = new(name, "max_tension", tendon.weight)
            limits.limit_scalar(cost, index, tension, tendon.tension[1], 1.0)

    tensions = affine[list(statics.tendons.values())]
    cost.effort[0] = problem.effort * tensions[:, :-1].T @ tensions[:, :-1]
    cost.pull[:] = problem.effort * tensions[:, :-1].T @ tensions[:, -1]
    count = cost.first_limit[1] = len(labels)
    per_limit = ("rows", "offsets", "used", "weights")
    return cost._replace(**{key: getattr(cost, key)[:count] for key in per_limit}), labels


def _descend(cost: Barrier, y: Floats, scale: float, tolerance: float) -> None:
    """Move y to the pure barrier's optimum or, if there is none, to the nearest miss.

    kappa shrinks until every margin exceeds it. Any point within the limits costs at most
    sum(weight) phi(0), so a minimum that costs more proves that there is no such point.
    """
    movable = np.abs(cost.rows).max(axis=(1, 2), initial=0.0) > tolerance
    cost = cost._replace(used=cost.used * movable)  # the others' cost is constant, and may be huge
    weights = cost.weights[movable]
    if not weights.size:
        return
    for kappa in scale * np.geomspace(1.0, _PRECISION, 10):
        minimise(cost, y, kappa, 0.1 * kappa, 1e-3 * kappa, _MAX_STEPS)
        sigma = excesses(cost, y)[movable]
        if kappa < 1e-5 * sigma.max():
            least = weights @ [penalty(value, kappa)[0] for value in sigma]
            if least > 2 * weights.sum() * penalty(0.0, kappa)[0]:
                return
