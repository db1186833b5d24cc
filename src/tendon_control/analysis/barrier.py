"""Newton's method on Bicchi and Prattichizzo's barrier cost, for the analysis and for the loop.

    V(y) = sum_k weight_k phi(sigma_k(y)) + y' Q y / 2 + q' y + |C y - d|^2 / 2

Each limit is sigma = l + |p| + |m| <= 0, with l, p and m affine in y. The unknowns come in blocks,
such as one for each finger. A limit and Q involve one block; only the few rows of C join them,
so a step costs time in proportion to the number of blocks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import cholesky, cholesky_solve
from tendon_control.core.compiled import Floats, Ints, kernel, lean_kernel

ROWS = 5  # of a limit: l, the three of p, and m


class Barrier(NamedTuple):
    """A cost with L limits and n unknowns in B blocks, of which the widest has W."""

    rows: Floats  # (L, 5, W): the slopes of l, p and m along the unknowns of the limit's block
    offsets: Floats  # (L, 5): their values at y = 0
    used: Ints  # (L,): how many rows count: 0 (the limit is off), 1 (l), 4 (l, p) or 5
    weights: Floats  # (L,)
    first_limit: Ints  # (B + 1,): block b has the limits from first_limit[b] to first_limit[b + 1]
    first_unknown: Ints  # (B + 1,): likewise
    effort: Floats  # (B, W, W): the blocks of Q
    pull: Floats  # (n,): q
    coupling: Floats  # (c, n): C
    target: Floats  # (c,): d


def empty_barrier(limits: Sequence[int], unknowns: Sequence[int], couplings: int = 0) -> Barrier:
    """Return a cost of zero, with room for so many limits and unknowns in each block."""
    count, width = sum(limits), max(unknowns)
    return Barrier(
        rows=np.zeros((count, ROWS, width)),
        offsets=np.zeros((count, ROWS)),
        used=np.zeros(count, np.int64),
        weights=np.ones(count),
        first_limit=np.cumsum([0, *limits], dtype=np.int64),
        first_unknown=np.cumsum([0, *unknowns], dtype=np.int64),
        effort=np.zeros((len(unknowns), width, width)),
        pull=np.zeros(sum(unknowns)),
        coupling=np.zeros((couplings, sum(unknowns))),
        target=np.zeros(couplings),
    )


@kernel
def penalty(sigma: float, kappa: float) -> tuple[float, float, float]:
    """Return phi and its first two derivatives (the paper's eq. 14).

    phi = 1 / (2 sigma^2) below -kappa. From there on it is the parabola with the same value,
    slope and curvature, so that Newton's method may start outside the limits.
    """
    inverse = 1.0 / max(-sigma, kappa)
    beyond = max(sigma + kappa, 0.0)
    slope = inverse * inverse * inverse
    curvature = 3.0 * slope * inverse
    value = 0.5 * inverse * inverse + beyond * (slope + 0.5 * curvature * beyond)
    return value, slope + curvature * beyond, curvature


@kernel
def minimise(
    cost: Barrier, y: Floats, kappa: float, smoothing: float, tolerance: float, max_steps: int
) -> int:
    """Move `y` to the minimum of V, from any start, and return the number of Newton steps.

    The minimum may break limits, if they cannot all be met: check `excesses` afterwards.

    Args:
        cost: V.
        y: The unknowns, shape (n,), changed in place.
        kappa: The margin below which the barrier becomes a parabola, in the unit of sigma.
        smoothing: A norm |p| is taken as sqrt(|p|^2 + smoothing^2), which has no kink at zero.
        tolerance: Stop after a step that moves no unknown further than this.
        max_steps: Stop after so many steps in any case.
    """
    values, rates = np.zeros_like(cost.offsets), np.zeros_like(cost.offsets)
    hessians, work = np.empty_like(cost.effort), np.empty((2, cost.effort.shape[1]))
    gradient, step, drift = np.empty_like(y), np.empty_like(y), np.empty_like(y)
    for count in range(1, max_steps + 1):
        _apply_rows(cost, y, 1.0, values)
        _apply_effort(cost, y, 1.0, drift)
        _differentiate(cost, values, kappa, smoothing, drift, gradient, hessians, work)
        slope, curvature = _newton_step(cost, y, gradient, hessians, step)
        _apply_rows(cost, step, 0.0, rates)
        _apply_effort(cost, step, 0.0, gradient)
        longest = 0.0
        for i in range(len(y)):  # along the step, all of V but the limits is a parabola
            slope += drift[i] * step[i]
            curvature += gradient[i] * step[i]
            longest = max(longest, abs(step[i]))
        length = _search_line(cost, values, rates, slope, curvature, kappa, smoothing)
        if length == 0.0:
            return count
        for i in range(len(y)):
            y[i] += length * step[i]
        if max(length, 1.0) * longest <= tolerance:
            return count
    return max_steps


@kernel
def excesses(cost: Barrier, y: Floats) -> Floats:
    """Return sigma of each limit, shape (L,): negative where it is met, -inf where it is off."""
    values = np.zeros_like(cost.offsets)
    _apply_rows(cost, y, 1.0, values)
    sigma = np.empty(len(values))
    for k in range(len(values)):
        length = math.sqrt(values[k, 1] ** 2 + values[k, 2] ** 2 + values[k, 3] ** 2)
        sigma[k] = values[k, 0] + length + abs(values[k, 4]) if cost.used[k] else -math.inf
    return sigma


@lean_kernel
def _apply_rows(cost: Barrier, y: Floats, offset_share: float, out: Floats) -> None:
    for block in range(len(cost.effort)):
        own = y[cost.first_unknown[block] : cost.first_unknown[block + 1]]
        for k in range(cost.first_limit[block], cost.first_limit[block + 1]):
            rows, values = cost.rows[k], out[k]
            for row in range(cost.used[k]):
                values[row] = offset_share * cost.offsets[k, row] + _dot(rows, row, own)


@lean_kernel
def _apply_effort(cost: Barrier, y: Floats, pull_share: float, out: Floats) -> None:
    for block in range(len(cost.effort)):
        first = cost.first_unknown[block]
        width = cost.first_unknown[block + 1] - first
        for i in range(width):
            total = pull_share * cost.pull[first + i]
            for j in range(width):
                total += cost.effort[block, i, j] * y[first + j]
            out[first + i] = total


@lean_kernel
def _differentiate(
    cost: Barrier,
    values: Floats,
    kappa: float,
    smoothing: float,
    drift: Floats,
    gradient: Floats,
    hessians: Floats,
    work: Floats,
) -> None:
    """Fill in the gradient and the lower triangles of the Hessian's blocks, leaving out C.

    g = Q y + q + sum weight phi' grad(sigma)
    H = Q + sum weight (phi'' grad(sigma) grad(sigma)' + phi' hess(sigma))
    grad|p| = u = p / |p|,   hess|p| = (I - u u') / |p|
    """
    along, normal = work[0], work[1]  # grad|p| and grad(sigma)
    for block in range(len(hessians)):
        first, last = cost.first_unknown[block], cost.first_unknown[block + 1]
        hessian, own = hessians[block], gradient[first:last]
        for i in range(len(own)):
            own[i] = drift[first + i]
            for j in range(i + 1):
                hessian[i, j] = cost.effort[block, i, j]
        for k in range(cost.first_limit[block], cost.first_limit[block + 1]):
            used, rows, weight = cost.used[k], cost.rows[k], cost.weights[k]
            if used == 0:
                continue
            px, py, pz, spin = values[k, 1], values[k, 2], values[k, 3], values[k, 4]
            length = math.sqrt(px * px + py * py + pz * pz + smoothing**2) if used > 1 else 0.0
            twist = math.sqrt(spin * spin + smoothing**2) if used > 4 else 0.0
            _, slope, curvature = penalty(values[k, 0] + length + twist, kappa)
            slope, curvature = weight * slope, weight * curvature
            for i in range(len(own)):
                normal[i] = rows[0, i]
            if used > 1:
                for i in range(len(own)):
                    along[i] = (px * rows[1, i] + py * rows[2, i] + pz * rows[3, i]) / length
                    normal[i] += along[i]
                for row in range(1, 4):
                    _add_square(hessian, len(own), rows[row], slope / length)
                _add_square(hessian, len(own), along, -slope / length)
            if used > 4:
                for i in range(len(own)):
                    normal[i] += spin / twist * rows[4, i]
                _add_square(hessian, len(own), rows[4], slope * smoothing**2 / twist**3)
            for i in range(len(own)):
                own[i] += slope * normal[i]
            _add_square(hessian, len(own), normal, curvature)


@lean_kernel
def _add_square(matrix: Floats, size: int, vector: Floats, scale: float) -> None:
    """Add scale v v' to the lower triangle."""
    for i in range(size):
        scaled = scale * vector[i]
        for j in range(i + 1):
            matrix[i, j] += scaled * vector[j]


@lean_kernel
def _factorise(matrix: Floats, size: int, spare: Floats) -> None:
    """Cholesky-factorise in place, adding to the diagonal if rounding has made it indefinite."""
    largest = 1e-300
    for i in range(size):
        largest = max(largest, matrix[i, i])
        for j in range(i + 1):
            spare[i, j] = matrix[i, j]
    damping = 1e-15 * largest
    while cholesky(matrix, size) <= 0.0 and damping < largest:
        for i in range(size):
            for j in range(i + 1):
                matrix[i, j] = spare[i, j]
            matrix[i, i] += damping
        damping *= 100.0


@kernel
def _newton_step(
    cost: Barrier, y: Floats, gradient: Floats, hessians: Floats, step: Floats
) -> tuple[float, float]:
    """Fill in the step, and return the slope and curvature of |C y - d|^2 / 2 along it.

    (I + C H^-1 C') lambda = C y - d - C H^-1 g,   step = -H^-1 (g + C' lambda)
    """
    coupling, count = cost.coupling, len(cost.target)
    solved = np.empty((count + 1, len(y)))  # the rows of C H^-1, then H^-1 g
    for i in range(len(y)):
        solved[count, i] = gradient[i]
        for row in range(count):
            solved[row, i] = coupling[row, i]
    side = max(hessians.shape[1], count)
    spare = np.empty((side, side))
    for block in range(len(hessians)):
        first, last = cost.first_unknown[block], cost.first_unknown[block + 1]
        _factorise(hessians[block], last - first, spare)
        for row in range(count + 1):
            cholesky_solve(hessians[block], last - first, solved[row, first:last])
    schur, residual, multipliers = np.empty((count, count)), np.empty(count), np.empty(count)
    for row in range(count):
        residual[row] = _dot(coupling, row, y) - cost.target[row]
        multipliers[row] = residual[row] - _dot(coupling, row, solved[count])
        for column in range(row + 1):
            schur[row, column] = _dot(coupling, row, solved[column])
        schur[row, row] += 1.0
    _factorise(schur, count, spare)
    cholesky_solve(schur, count, multipliers)
    for i in range(len(y)):
        step[i] = -solved[count, i]
        for row in range(count):
            step[i] -= multipliers[row] * solved[row, i]
    slope = curvature = 0.0
    for row in range(count):
        rate = _dot(coupling, row, step)
        slope += residual[row] * rate
        curvature += rate * rate
    return slope, curvature


@lean_kernel
def _dot(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += matrix[row, i] * vector[i]
    return total


@lean_kernel
def _search_line(
    cost: Barrier,
    values: Floats,
    rates: Floats,
    slope: float,
    curvature: float,
    kappa: float,
    smoothing: float,
) -> float:
    """Return the multiple of the step at which V has nearly stopped falling; 0 if it never falls.

    The search reads slopes, not values: one tight limit can make V so large that the other
    limits' share is lost in rounding.
    """
    start = slope + _slope_of_limits(cost, values, rates, 0.0, kappa, smoothing)
    if not -math.inf < start < 0.0:
        return 0.0
    low, high, length = 0.0, math.inf, 1.0
    for _ in range(80):
        now = slope + length * curvature
        now += _slope_of_limits(cost, values, rates, length, kappa, smoothing)
        if 0.2 * start <= now <= -0.01 * start:
            return length
        if now < 0.0:
            low = length
        else:
            high = length
        length = 2.0 * length if high == math.inf else 0.5 * (low + high)
    return low


@lean_kernel
def _slope_of_limits(
    cost: Barrier, values: Floats, rates: Floats, length: float, kappa: float, smoothing: float
) -> float:
    total = 0.0
    for k in range(len(values)):
        if cost.used[k] == 0:
            continue
        sigma, rate = values[k, 0] + length * rates[k, 0], rates[k, 0]
        for first in range(1, cost.used[k], 3):  # p, then m
            square, change = smoothing**2, 0.0
            for row in range(first, min(first + 3, ROWS)):
                value = values[k, row] + length * rates[k, row]
                square += value * value
                change += value * rates[k, row]
            sigma += math.sqrt(square)
            rate += change / math.sqrt(square)
        total += cost.weights[k] * penalty(sigma, kappa)[1] * rate
    return total
