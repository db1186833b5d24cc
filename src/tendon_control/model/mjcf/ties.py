"""Turn a model's equalities into couplings and loops.

A fixed tendon over two joints whose limits leave it no play is a coupling too. That is how a
rolling joint is written for simulators that have no equalities.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import mujoco
import numpy as np
from numpy.polynomial import Polynomial

from tendon_control.core.compiled import Floats
from tendon_control.model.mjcf.compiled import CompiledModel, kind_of

_MOST_PLAY = 0.01  # [rad or m] of either joint, that a tendon's limits may leave in a coupling
_RANK_TOLERANCE = 1e-7  # [m/rad] below which a joint adds nothing to closing a loop


class Tie(NamedTuple):
    """Two joints, of which one's position is a polynomial of the other's."""

    follower: int
    leader: int
    law: Polynomial
    kind: str  # of the element that ties them: `equality` or `tendon`
    element: int  # its id


def fixed_terms(compiled: CompiledModel, tendon: int) -> dict[int, float]:
    """Return a fixed tendon's coefficients by joint. A spatial tendon has none."""
    model = compiled.model
    terms: dict[int, float] = {}
    first = model.tendon_adr[tendon]
    for entry in range(first, first + model.tendon_num[tendon]):
        if kind_of("mjtWrap", model.wrap_type[entry]) == "joint":
            joint = int(model.wrap_objid[entry])
            terms[joint] = terms.get(joint, 0.0) + float(model.wrap_prm[entry])
    return terms


def read_ties(compiled: CompiledModel, driven: Collection[int]) -> dict[int, Tie]:
    """Return the couplings by follower, each after that of its leader.

    A tie in a fixed ratio is turned round where that lets a joint with a motor lead.

    Args:
        compiled: The model, which gets a note for each equality that is left out.
        driven: The joints that have a motor.
    """
    found = [*_equality_ties(compiled), *_tendon_ties(compiled)]
    ties_of: dict[int, list[Tie]] = {}
    for tie in found:
        for joint in (tie.follower, tie.leader):
            ties_of.setdefault(joint, []).append(tie)
    followers = {tie.follower for tie in found}
    cannot_lead = _led_by_curves(ties_of)

    def unfitness_to_lead(joint: int) -> tuple[bool, bool, bool, int]:
        return joint in cannot_lead, joint not in driven, joint in followers, joint

    ties: dict[int, Tie] = {}
    placed: set[int] = set()
    for root in sorted(ties_of, key=unfitness_to_lead):
        reached = [] if root in placed else [root]
        placed.add(root)
        for leader in reached:
            for tie in ties_of[leader]:
                onwards = tie if tie.leader == leader else _turned_round(tie)
                if onwards and onwards.follower not in placed:
                    ties[onwards.follower] = onwards
                    placed.add(onwards.follower)
                    reached.append(onwards.follower)
    used = {(tie.kind, tie.element) for tie in ties.values()}
    for tie in found:
        if (tie.kind, tie.element) not in used:
            compiled.note("left out, as its joints are tied already", tie.kind, tie.element)
    return ties


def _led_by_curves(ties_of: dict[int, list[Tie]]) -> set[int]:
    """Return the joints that follow by a curve, and all that fixed ratios join to those."""
    led = {tie.follower for ties in ties_of.values() for tie in ties if tie.law.degree() != 1}
    unvisited = list(led)
    while unvisited:
        for tie in ties_of[unvisited.pop()]:
            if tie.law.degree() == 1:
                unvisited += {tie.follower, tie.leader} - led
                led |= {tie.follower, tie.leader}
    return led


def coupling_keys(compiled: CompiledModel, ties: dict[int, Tie]) -> dict[str, Any]:
    """Return the robot file's `couplings`."""
    names = compiled.names["joint"]
    couplings = {}
    for follower, tie in ties.items():
        offset, ratio, *curve = [*tie.law.coef.tolist(), 0.0][: max(2, len(tie.law.coef))]
        rule = {"leader": names[tie.leader], "ratio": ratio, "offset": offset, "curve": curve}
        couplings[names[follower]] = rule
    return couplings


def _turned_round(tie: Tie) -> Tie | None:
    """Return the tie with its follower as the leader, if it is in a fixed ratio."""
    if tie.law.degree() != 1:
        return None
    offset, ratio = map(float, tie.law.coef)
    inverse = Polynomial([-offset / ratio, 1 / ratio])
    return tie._replace(follower=tie.leader, leader=tie.follower, law=inverse)


def _equality_ties(compiled: CompiledModel) -> list[Tie]:
    """Return the active equalities between two joints. Note all others, but for `connect`."""
    model = compiled.model
    ties = []
    for equality in range(model.neq):
        kind = kind_of("mjtEq", model.eq_type[equality])
        follower = int(model.eq_obj1id[equality])
        leader = int(model.eq_obj2id[equality])
        if not model.eq_active0[equality]:
            compiled.note("left out, as it is not active", "equality", equality)
        elif kind == "joint" and {follower, leader} <= set(compiled.joints):
            from_reference = Polynomial([-compiled.reference(leader), 1.0])
            law = Polynomial(model.eq_data[equality, :5])(from_reference)
            law = (law + compiled.reference(follower)).trim()
            ties.append(Tie(follower, leader, law, "equality", equality))
        elif kind != "connect":
            supported = "two of the robot's joints, or is a connect"
            compiled.note(f"left out, as it neither ties {supported}", "equality", equality)
    return ties


def _tendon_ties(compiled: CompiledModel) -> list[Tie]:
    """Return the fixed tendons over two joints whose limits leave them no play."""
    model = compiled.model
    ties = []
    for tendon in np.flatnonzero(model.tendon_limited).tolist():
        terms = fixed_terms(compiled, tendon)
        shortest, longest = model.tendon_range[tendon]
        if len(terms) != 2 or not terms.keys() <= set(compiled.joints):
            continue
        (leader, leading), (follower, following) = terms.items()
        if longest - shortest <= _MOST_PLAY * min(abs(leading), abs(following)):
            law = Polynomial([(shortest + longest) / 2, -leading]) / following
            ties.append(Tie(follower, leader, law, "tendon", tendon))
    return ties


def loop_keys(
    compiled: CompiledModel, ties: dict[int, Tie], driven: Collection[int]
) -> dict[str, Any]:
    """Return the robot file's `loops`: a ball joint for each active `connect`.

    The passive joints are the fewest that can keep the loops closed in the pose that the file
    draws. Joints without a motor are taken first, and of those the outermost.
    """
    model = compiled.model
    free = [joint for joint in compiled.joints if joint not in ties]
    candidates = sorted(free, key=lambda joint: (joint in driven, -joint))
    passive: list[int] = []
    rows = np.zeros((0, model.njnt))
    loops = {}
    is_connect = model.eq_type == int(mujoco.mjtEq.mjEQ_CONNECT)
    for equality in np.flatnonzero(is_connect & model.eq_active0.astype(bool)).tolist():
        ends = _connected_points(model, equality)
        gap = _gap_jacobian(compiled, ends, ties)
        in_loop = [joint for joint in candidates if np.abs(gap[:, joint]).max() > _RANK_TOLERANCE]
        if len(in_loop) < 2 or not {body for body, _ in ends} <= set(compiled.bodies):
            compiled.note("left out, as it closes no loop of the robot", "equality", equality)
            continue
        rows = np.vstack([rows, gap])
        for joint in candidates:
            if np.linalg.matrix_rank(rows[:, [*passive, joint]], _RANK_TOLERANCE) > len(passive):
                passive.append(joint)
        frames = [{"link": compiled.names["body"][body], "xyz": xyz.tolist()} for body, xyz in ends]
        loops[compiled.names["equality"][equality]] = {
            "type": "spherical",
            "frames": frames,
            "passive": [compiled.names["joint"][joint] for joint in passive if joint in in_loop],
        }
    return loops


def _connected_points(model: Any, equality: int) -> list[tuple[int, Floats]]:
    """Return the two bodies of a `connect`, each with its point [m] (3,) in its own frame."""
    ends = (int(model.eq_obj1id[equality]), int(model.eq_obj2id[equality]))
    if kind_of("mjtObj", model.eq_objtype[equality]) == "site":
        return [(int(model.site_bodyid[site]), model.site_pos[site]) for site in ends]
    return list(zip(ends, model.eq_data[equality, :6].reshape(2, 3), strict=True))


def _gap_jacobian(
    compiled: CompiledModel, ends: list[tuple[int, Floats]], ties: dict[int, Tie]
) -> Floats:
    """Return how the gap between two points opens [m/rad] (3, joints), as the file draws them.

    A leader's column includes what its followers add.
    """
    model = compiled.model
    data = compiled.posed({})
    by_point = np.zeros((2, 3, model.nv))
    for jacobian, (body, xyz) in zip(by_point, ends, strict=True):
        point = data.xpos[body] + data.xmat[body].reshape(3, 3) @ xyz
        mujoco.mj_jac(model, data, jacobian, None, point, body)
    gap = np.array((by_point[0] - by_point[1])[:, model.jnt_dofadr])
    for follower, tie in reversed(ties.items()):
        gap[:, tie.leader] += gap[:, follower] * tie.law.deriv()(compiled.reference(tie.leader))
    return gap
