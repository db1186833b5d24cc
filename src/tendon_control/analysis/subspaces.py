"""Split the equilibria of a system into the load's share and the internal forces.

This is section III of Bicchi and Prattichizzo. The balance is A f + w = 0, so an internal force is
one in the null space of A. Sizes: n moving bodies, s entries in f, q motors.
"""

import logging
from dataclasses import dataclass

import numpy as np

from tendon_control.analysis.statics import Statics
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError

_NEARLY_DEGENERATE = 2e-4  # a singular value of A this small may come from rounded points alone
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subspaces:
    """The equilibria that the motors can reach are f = at_rest + particular + active y.

    Rows are the entries of f, as `Statics` orders them. Each basis has orthonormal columns.

    Attributes:
        rank: Of the balance matrix A.
        particular: [N] (s,) the response to the load, with the motors locked.
        at_rest: [N] (s,) what the ligaments' preload causes.
        active: (s, any) E, a basis of the internal forces that the motors can change.
        co_contraction: (s, any) a basis of those active forces that no object feels.
        preload: (s, any) a basis of the internal forces that no motor feels.
        response: [N/m] (s, q) R, the change of f per length that each motor reels in.
        unbalanced: [N] (6 n,) the part of the load that nothing resists; zero if all is held.
    """

    rank: int
    particular: Floats
    at_rest: Floats
    active: Floats
    co_contraction: Floats
    preload: Floats
    response: Floats
    unbalanced: Floats


def decompose(statics: Statics) -> Subspaces:
    """Find a system's subspaces.

    With Z a basis of null(A), K the stiffness and S the motors' selection matrix:

        P = Z (Z' K^-1 Z)^-1 Z'       the internal force per unit of misfit in each spring
        f_p = -(I - P K^-1) A^+ w     the equilibrium of least elastic energy (eq. 8)
        R = P S,  E = range(R)

    Ranks are decided on geometry alone, so very unequal springs cannot hide a direction.

    Raises:
        InputError: If the ligaments' preloads cannot be balanced.
    """
    tolerance = statics.problem.tolerance
    left, singular, right = np.linalg.svd(statics.balance)
    rank = int(np.sum(singular > tolerance))
    if rank and singular[rank - 1] < _NEARLY_DEGENERATE:
        _log.warning(
            "The geometry is within %.0e of a degenerate one, such as a knot whose tendons lie in "
            "one plane. If that is meant and the points are rounded, set 'tolerance: %.0e'.",
            singular[rank - 1],
            10 * singular[rank - 1],
        )
    internal = right[rank:].T  # Z
    least_norm = -right[:rank].T @ (left[:, :rank].T @ statics.load / singular[:rank])  # -A^+ w
    unbalanced = statics.balance @ least_norm + statics.load
    if np.linalg.norm(unbalanced) <= 10 * tolerance * np.linalg.norm(statics.load):
        unbalanced = np.zeros_like(unbalanced)

    sqrt_stiffness = np.sqrt(statics.stiffness)
    weighted_inverse = np.linalg.pinv(internal / sqrt_stiffness[:, None], rcond=0.0)  # (K^-1/2 Z)^+
    per_misfit = internal @ weighted_inverse @ weighted_inverse.T  # P = per_misfit Z'
    felt, unfelt = _row_and_null_spaces(statics.selection.T @ internal, tolerance)  # by the motors
    active = np.zeros((len(internal), 0))
    if felt.size:
        active, _ = np.linalg.qr(per_misfit @ felt)
    preload = internal @ unfelt
    _, unfelt_by_objects = _row_and_null_spaces(_on_objects(statics) @ active, tolerance)
    return Subspaces(
        rank=rank,
        particular=least_norm - internal @ (weighted_inverse @ (least_norm / sqrt_stiffness)),
        at_rest=_force_at_rest(statics, preload, internal),
        active=active,
        co_contraction=active @ unfelt_by_objects,
        preload=preload,
        response=per_misfit @ internal.T @ statics.selection,
        unbalanced=unbalanced,
    )


def _row_and_null_spaces(matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Return orthonormal bases, as columns, of the matrix's row space and of its null space."""
    if not matrix.size:
        return np.zeros((matrix.shape[1], 0)), np.eye(matrix.shape[1])
    _, singular, right = np.linalg.svd(matrix)
    rank = int(np.sum(singular > tolerance))
    return right[:rank].T, right[rank:].T


def _on_objects(statics: Statics) -> Floats:
    """Return the rows that pick from f each connection and tendon that touches an object."""
    problem = statics.problem
    touching = np.zeros(len(statics.stiffness), bool)
    for name, connection in problem.connections.items():
        if set(connection.bodies) & set(problem.objects):
            touching |= statics.wrenches[name].any(axis=0)
    for name, tendon in problem.tendons.items():
        touching[statics.tendons[name]] = any(body in problem.objects for body, _ in tendon.path)
    return np.eye(len(touching))[touching]


def _force_at_rest(statics: Statics, preload_basis: Floats, internal_basis: Floats) -> Floats:
    """Return the internal force [N] (s,) of least energy that gives each ligament its preload.

    It is sought first among the forces that no motor feels, and only then among all internal
    forces. So the motors bear none of it unless they must, as against a return spring.
    """
    tendons = statics.problem.tendons
    names = [name for name, tendon in tendons.items() if tendon.preload is not None]
    entries = [statics.tendons[name] for name in names]
    wanted = np.array([tendons[name].preload for name in names])
    if not wanted.any():
        return np.zeros(len(internal_basis))
    sqrt_stiffness = np.sqrt(statics.stiffness)
    tolerance = statics.problem.tolerance
    for basis in (preload_basis, internal_basis):
        row_space, null_space = _row_and_null_spaces(basis[entries], tolerance)
        fixed = basis @ row_space  # the forces that the preloads decide
        free = basis @ null_space  # those that leave them alone, and so settle at least energy
        force = fixed @ np.linalg.pinv(fixed[entries]) @ wanted
        weighted_inverse = np.linalg.pinv(free / sqrt_stiffness[:, None], rcond=0.0)
        force -= free @ weighted_inverse @ (force / sqrt_stiffness)
        missed = np.abs(force[entries] - wanted) > 10 * tolerance * wanted.max()
        if not missed.any():
            return force
    unmet = ", ".join(name for name, miss in zip(names, missed, strict=True) if miss)
    raise InputError(
        f"the preload of {unmet} cannot be balanced at rest. Add what pulls against it; of "
        "ligaments that pull only against each other, give one a preload and the rest follow."
    )
