"""The Levenberg-Marquardt iteration for one tip on a serial chain."""

import math

from tendon_control.core.algebra import add3, clip, norm3, scale3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.kinematics.ik_chain import (
    ChainDof,
    ChainTask,
    SerialChain,
    place_chain,
    update_chain_jacobian,
)
from tendon_control.kinematics.ik_residual import rotation_error
from tendon_control.kinematics.ik_step import LEAST_DAMPING

_ITERATIONS = 50  # the most from one start
_SETTLING_ITERATIONS = 4 * _ITERATIONS  # the most towards a target out of reach
_DAMPING_GAIN = 0.1  # times the squared residual; light, so that a good start converges soon
_HEADWAY = 0.8  # an iteration that leaves more than this share of the least cost is a stall
_MOST_STALLS = 3  # after which another start is the better bet
_AIM = 0.5  # share of the tolerance; a tip that is only just within it gets one more iteration


@lean_kernel
def descend_chain(
    chain: SerialChain, task: ChainTask, tolerance: float, settle: bool
) -> tuple[float, float]:
    """Move the chain's joints until the tip meets its target or stops getting nearer.

    Args:
        chain: Each joint's `position` is moved, and its `best` kept up to date.
        task: Holds the target.
        tolerance: On the distance [m] and the angle [rad].
        settle: True if the target seems to be out of reach. The descent is then damped so as to
            come to rest at the nearest point, and it does not give up when it stalls.

    Returns:
        The distance [m] and the angle [rad] that remain.
    """
    iterations = _SETTLING_ITERATIONS if settle else _ITERATIONS
    least_cost = math.inf  # from this start
    stalls = 0
    was_within = False
    for iteration in range(iterations + 1):
        place_chain(chain, task)
        distance, angle = _update_residual(task)
        cost = distance * distance + (task.lever * angle) ** 2
        if cost < task.least_cost:
            task.least_cost = cost
            for dof in chain.dofs:
                dof.best = dof.position

        miss = max(distance, angle)
        if miss <= (tolerance if was_within else _AIM * tolerance):
            break
        was_within = miss <= tolerance
        if cost > _HEADWAY * least_cost:
            stalls += 1
        least_cost = min(least_cost, cost)
        gives_up = stalls == _MOST_STALLS and not settle
        if gives_up or iteration == iterations:
            break

        damping = chain.length * math.sqrt(cost) if settle else _DAMPING_GAIN * cost
        update_chain_jacobian(chain, task)
        _take_step(chain.dofs, task, damping + LEAST_DAMPING * chain.length * chain.length)
    return distance, angle


@lean_kernel
def _update_residual(task: ChainTask) -> tuple[float, float]:
    """Fill in `task.residual`, and return the distance [m] and the angle [rad] to the target."""
    gap = add3(task.wanted_position, task.position, -1.0)
    turn = (0.0, 0.0, 0.0)
    if task.lever > 0.0:
        turn = rotation_error(task.wanted_rotation, task.rotation)
    for axis in range(3):
        task.residual[axis] = gap[axis]
        task.residual[3 + axis] = task.lever * turn[axis]
    return norm3(gap), norm3(turn)


@lean_kernel
def _take_step(dofs: RecordArray[ChainDof], task: ChainTask, damping: float) -> None:
    """Move the joints by W J' (J W J' + damping I)^-1 residual, within their limits.

    The joint that would go furthest past a limit is put on it and held. The others are then solved
    again for the rest of the residual, until none goes past.
    """
    for dof in dofs:
        dof.held = dof.weight == 0.0
    for _ in range(len(dofs)):
        _solve_normal_equations(dofs, task, damping)
        worst, limit = _furthest_past_limit(dofs, task)
        if worst < 0:
            break
        dof = dofs[worst]
        for row in range(6):
            task.residual[row] -= dof.column[row] * (limit - dof.position)
        dof.position = limit
        dof.held = True
    for dof in dofs:
        if not dof.held:
            dof.position = _position_after_step(dof, task)


@lean_kernel
def _furthest_past_limit(dofs: RecordArray[ChainDof], task: ChainTask) -> tuple[int, float]:
    """Return the joint that the step takes furthest past a limit, or -1, and that limit."""
    worst = -1
    worst_excess = 0.0
    limit = 0.0
    for i in range(len(dofs)):
        dof = dofs[i]
        if not dof.held:
            goal = _position_after_step(dof, task)
            allowed = clip(goal, dof.low, dof.high)
            excess = abs(goal - allowed)
            if excess > worst_excess:
                worst = i
                worst_excess = excess
                limit = allowed
    return worst, limit


@lean_kernel
def _position_after_step(dof: ChainDof, task: ChainTask) -> float:
    """Return where the step takes a joint, a whole turn back if that brings it within limits."""
    change = 0.0
    for row in range(6):
        change += dof.column[row] * task.multipliers[row]
    goal = float(dof.position + dof.weight * change)
    if dof.periodic:
        if goal > dof.high and dof.low <= goal - math.tau <= dof.high:
            return goal - math.tau
        if goal < dof.low and dof.low <= goal + math.tau <= dof.high:
            return goal + math.tau
    return goal


@lean_kernel
def _solve_normal_equations(dofs: RecordArray[ChainDof], task: ChainTask, damping: float) -> None:
    """Set `task.multipliers` to (J W J' + damping I)^-1 residual, without the held joints."""
    normal = task.normal
    multipliers = task.multipliers
    for r in range(6):
        multipliers[r] = task.residual[r]
        for c in range(6):
            normal[r, c] = damping if r == c else 0.0
    for dof in dofs:
        if not dof.held:
            # A copy in a tuple stays in registers while `normal` is written to.
            column = scale3(dof.column, 1.0) + scale3(dof.column[3:], 1.0)
            weight = dof.weight
            for r in range(6):
                for c in range(6):
                    normal[r, c] += weight * column[r] * column[c]
    # Gaussian elimination on the upper triangle. Each pivot is replaced by its inverse.
    for k in range(6):
        inverse_pivot = 1.0 / normal[k, k]
        normal[k, k] = inverse_pivot
        for r in range(k + 1, 6):
            factor = normal[k, r] * inverse_pivot
            multipliers[r] -= factor * multipliers[k]
            for c in range(r, 6):
                normal[r, c] -= factor * normal[k, c]
    # Back substitution.
    for k in range(5, -1, -1):
        for c in range(k + 1, 6):
            multipliers[k] -= normal[k, c] * multipliers[c]
        multipliers[k] *= normal[k, k]
