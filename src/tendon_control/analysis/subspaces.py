"""Split the equilibria of a system into the load's share and the internal forces (section III)."""

import logging
from dataclasses import dataclass

import numpy as np

from tendon_control.analysis.statics import Statics
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError

_NEARLY_DEGENERATE = 2e-4


@dataclass(frozen=True)
class Subspaces:
    """The equilibria that the motors can reach are f = at_rest + particular + active y.

    Rows are the entries of f, as `Statics` orders them. Each basis has orthonormal columns.
    """

    rank: int  # of A
    particular: Floats  # (s,): the response to the load, with the motors locked
    at_rest: Floats  # (s,): what the ligaments' preload causes
    active: Floats  # (s, e): E, the internal forces that the motors can change
    co_contraction: Floats  # those of them that no object feels
    preload: Floats  # the internal forces that no motor feels
    response: Floats  # (s, q): R, the change of f per metre that each motor reels in
    unbalanced: Floats  # (6 n,): the part of the load that nothing resists; zero if all is held


def decompose(statics: Statics) -> Subspaces:
    """Find the subspaces. With Z a basis of null(A), and K the stiffness:

    P = Z (Z' K^-1 Z)^-1 Z'       the internal force per unit of misfit in each spring
    f_p = -(I - P K^-1) A^+ w     the equilibrium of least elastic energy (eq. 8)
    R = P S,  E = range(R)

    Ranks are decided on geometry alone, so very unequal springs cannot hide a direction.
    """  # noqa: D415
    tolerance = statics.problem.tolerance
    left, singular, right = np.linalg.svd(statics.balance)
    rank = int(np.sum(singular > tolerance))
    if rank and singular[rank - 1] < _NEARLY_DEGENERATE:
        logging.getLogger(__name__).warning(
            "The geometry is within %.0e of a degenerate one, such as a knot whose tendons lie in "
            "one plane. If that is meant and the points are rounded, set 'tolerance: %.0e'.",
            singular[rank - 1],
            10 * singular[rank - 1],
        )
    internal = right[rank:].T
    shortest = -right[:rank].T @ (left[:, :rank].T @ statics.load / singular[:rank])
    unbalanced = statics.balance @ shortest + statics.load
    if np.linalg.norm(unbalanced) <= 10 * tolerance * np.linalg.norm(statics.load):
        unbalanced = np.zeros_like(unbalanced)

    root = np.sqrt(statics.stiffness)
    whitened = np.linalg.pinv(internal / root[:, None], rcond=0.0)  # (K^-1/2 Z)^+
    flexible = internal @ whitened @ whitened.T  # P = flexible Z'
    felt, unfelt = _split(statics.selection.T @ internal, tolerance)
    active = np.linalg.qr(flexible @ felt)[0] if felt.size else internal[:, :0]
    preload = internal @ unfelt
    return Subspaces(
        rank=rank,
        particular=shortest - internal @ (whitened @ (shortest / root)),
        at_rest=_preloaded(statics, preload, internal),
        active=active,
        co_contraction=active @ _split(_on_objects(statics) @ active, tolerance)[1],
        preload=preload,
        response=flexible @ internal.T @ statics.selection,
        unbalanced=unbalanced,
    )


def _split(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return orthonormal bases, as columns, of the matrix's row space and of its null space."""
    if not matrix.size:
        return np.zeros((matrix.shape[1], 0)), np.eye(matrix.shape[1])
    _, singular, right = np.linalg.svd(matrix)
    rank = int(np.sum(singular > tolerance))
    return right[:rank].T, right[rank:].T


def _on_objects(statics: Statics) -> Floats:
    """Return the rows that pick from f each connection and tendon that touches an object."""
    problem, every = statics.problem, np.eye(len(statics.stiffness))
    touching = np.zeros(len(every), bool)
    for name, connection in problem.connections.items():
        if set(connection.bodies) & set(problem.objects):
            touching |= statics.wrenches[name].any(axis=0)
    for name, tendon in problem.tendons.items():
        touching[statics.tendons[name]] = any(body in problem.objects for body, _ in tendon.path)
    return every[touching]


def _preloaded(statics: Statics, preload: Floats, internal: Floats) -> Floats:
    """Return the internal force of least energy that gives each ligament its preload.

    The motors bear none of it, unless they must, as against a return spring.
    """
    given = {n: t.preload for n, t in statics.problem.tendons.items() if t.preload is not None}
    entries, wanted = [statics.tendons[name] for name in given], np.array(list(given.values()))
    if not wanted.any():
        return np.zeros(len(internal))
    root, tolerance = np.sqrt(statics.stiffness), statics.problem.tolerance
    for basis in (preload, internal):
        fixed, free = (basis @ part for part in _split(basis[entries], tolerance))
        force = fixed @ np.linalg.pinv(fixed[entries]) @ wanted
        force -= free @ np.linalg.pinv(free / root[:, None], rcond=0.0) @ (force / root)
        missed = np.abs(force[entries] - wanted) > 10 * tolerance * wanted.max()
        if not missed.any():
            return force
    names = ", ".join(name for name, miss in zip(given, missed, strict=True) if miss)
    raise InputError(
        f"the preload of {names} cannot be balanced at rest. Add what pulls against it; of "
        "ligaments that pull only against each other, give one a preload and the rest follow."
    )
