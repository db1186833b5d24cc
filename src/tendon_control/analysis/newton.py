"""Newton's method, with a line search, on the barrier cost.

    V(y) = sum_k weight_k phi(sigma_k(y)) + y' Q y / 2 + q' y + |C y - d|^2 / 2
    sigma = l + |p| + |m|

Without its last term, V has a gradient g and a block-diagonal Hessian H. That term is added
through a Schur complement of the size of d.

Sizes: L limits, n unknowns in B blocks of at most W, and c rows of C.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.analysis.barrier import (
    Barrier,
    LimitTerms,
    effort_gradient,
    evaluate_terms,
    penalty,
    row_dot,
)
from tendon_control.core.algebra import cholesky, cholesky_solve, dot3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import RecordArray

# The line search accepts a point at which V still falls, or rises again, by at most these shares
# of its slope at the start.
_MAX_FALLING_SLOPE = 0.2
_MAX_RISING_SLOPE = 0.01
_MAX_TRIALS = 80  # doublings and bisections in one line search
# A Hessian that rounding has made indefinite is damped by this share of its largest diagonal entry,
# and then by ever more.
_FIRST_DAMPING = 1e-15
_DAMPING_GROWTH = 100.0


class NewtonOptions(NamedTuple):
    """How the limits are softened, and when to stop."""

    kappa: float  # [N] the margin below which the barrier becomes a parabola
    smoothing: float  # [N] |p| is taken as sqrt(|p|^2 + smoothing^2), which has no kink at zero
    tolerance: float  # in the unit of y: stop after a step that moves no unknown further than this
    max_steps: int  # stop after so many steps in any case


class NewtonScratch(NamedTuple):
    """The arrays in which `minimise` works, so that it allocates nothing."""

    terms: RecordArray[LimitTerms]  # (L,) at y
    term_rates: RecordArray[LimitTerms]  # (L,) along the step
    effort_gradient: Floats  # (n,) Q y + q
    effort_gradient_rate: Floats  # (n,) Q step
    gradient: Floats  # (n,) g, and then H^-1 g
    hessians: Floats  # (B, W, W) the lower triangles of the blocks of H, and then their factors
    norm_gradient: Floats  # (W,) of one limit's |p|
    sigma_gradient: Floats  # (W,) of one limit's sigma
    solved_coupling: Floats  # (c, n) C H^-1
    schur: Floats  # (c, c) I + C H^-1 C'
    residual: Floats  # (c,) C y - d
    multipliers: Floats  # (c,) lambda: the residual that the step is predicted to leave
    backup: Floats  # a copy of the matrix that is being factorised
    step: Floats  # (n,)


def new_scratch(cost: Barrier) -> NewtonScratch:
    """Return the working arrays for minimising a cost of this size."""
    couplings, unknowns = cost.coupling.shape
    width = cost.effort_quadratic.shape[1]
    largest_matrix = max(width, couplings)
    return NewtonScratch(
        terms=LimitTerms.array(len(cost.limits)),
        term_rates=LimitTerms.array(len(cost.limits)),
        effort_gradient=np.zeros(unknowns),
        effort_gradient_rate=np.zeros(unknowns),
        gradient=np.zeros(unknowns),
        hessians=np.zeros_like(cost.effort_quadratic),
        norm_gradient=np.zeros(width),
        sigma_gradient=np.zeros(width),
        solved_coupling=np.zeros((couplings, unknowns)),
        schur=np.zeros((couplings, couplings)),
        residual=np.zeros(couplings),
        multipliers=np.zeros(couplings),
        backup=np.zeros((largest_matrix, largest_matrix)),
        step=np.zeros(unknowns),
    )


@lean_kernel
def minimise(cost: Barrier, y: Floats, options: NewtonOptions, scratch: NewtonScratch) -> int:
    """Move `y` to the minimum of V, from any start, and return the number of Newton steps.

    The minimum breaks limits if they cannot all be met, so check `limit_values` afterwards.

    Args:
        cost: V.
        y: (n,) the unknowns, changed in place.
        options: How the limits are softened, and when to stop.
        scratch: From `new_scratch`. It is overwritten.
    """
    step = scratch.step
    for count in range(1, options.max_steps + 1):
        _differentiate(cost, y, options, scratch)
        _solve_step(cost, y, scratch)
        length = _search_line(cost, options, scratch)
        if length == 0.0:
            return count
        largest = 0.0
        for i in range(len(y)):
            y[i] += length * step[i]
            largest = max(largest, abs(step[i]))
        if max(length, 1.0) * largest <= options.tolerance:
            return count
    return options.max_steps


@lean_kernel
def _differentiate(
    cost: Barrier, y: Floats, options: NewtonOptions, scratch: NewtonScratch
) -> None:
    """Fill in the limits' terms at y, and the gradient and Hessian there.

    g = Q y + q + sum weight phi' grad(sigma)
    H = Q + sum weight (phi'' grad(sigma) grad(sigma)' + phi' hess(sigma))
    grad|p| = u = p / |p|,   hess|p| = (I - u u') / |p|
    """
    evaluate_terms(cost, y, 1.0, scratch.terms)
    effort_gradient(cost, y, 1.0, scratch.effort_gradient)
    norm_gradient = scratch.norm_gradient
    sigma_gradient = scratch.sigma_gradient
    smoothing_squared = options.smoothing**2
    for block in range(len(scratch.hessians)):
        first = cost.first_unknown[block]
        width = cost.first_unknown[block + 1] - first
        gradient = scratch.gradient[first : first + width]
        hessian = scratch.hessians[block]
        for i in range(width):
            gradient[i] = scratch.effort_gradient[first + i]
            for j in range(i + 1):
                hessian[i, j] = cost.effort_quadratic[block, i, j]

        for k in range(cost.first_limit[block], cost.first_limit[block + 1]):
            limit = cost.limits[k]
            if not limit.enabled:
                continue
            term = scratch.terms[k]
            vector_norm = 0.0
            if limit.has_vector:
                vector_norm = math.sqrt(dot3(term.vector, term.vector) + smoothing_squared)
            spin_norm = math.sqrt(term.spin**2 + smoothing_squared) if limit.has_spin else 0.0
            _, slope, curvature = penalty(term.linear + vector_norm + spin_norm, options.kappa)
            slope *= limit.weight
            curvature *= limit.weight

            for i in range(width):
                sigma_gradient[i] = cost.linear_slopes[k, i]
            if limit.has_vector:
                slopes = cost.vector_slopes[k]
                for i in range(width):
                    column = (slopes[0, i], slopes[1, i], slopes[2, i])
                    norm_gradient[i] = dot3(term.vector, column) / vector_norm
                    sigma_gradient[i] += norm_gradient[i]
                for axis in range(3):
                    _add_outer(hessian, width, slopes[axis], slope / vector_norm)
                _add_outer(hessian, width, norm_gradient, -slope / vector_norm)
            if limit.has_spin:
                for i in range(width):
                    sigma_gradient[i] += term.spin / spin_norm * cost.spin_slopes[k, i]
                spin_curvature = slope * smoothing_squared / spin_norm**3
                _add_outer(hessian, width, cost.spin_slopes[k], spin_curvature)
            for i in range(width):
                gradient[i] += slope * sigma_gradient[i]
            _add_outer(hessian, width, sigma_gradient, curvature)


@lean_kernel
def _add_outer(matrix: Floats, size: int, vector: Floats, scale: float) -> None:
    """Add scale v v' to the lower triangle of the leading `size` block."""
    for i in range(size):
        scaled = scale * vector[i]
        for j in range(i + 1):
            matrix[i, j] += scaled * vector[j]


@lean_kernel
def _solve_step(cost: Barrier, y: Floats, scratch: NewtonScratch) -> None:
    """Fill in the Newton step and the residual, from g and H, which are overwritten.

    (I + C H^-1 C') lambda = C y - d - C H^-1 g
    step = -H^-1 (g + C' lambda)
    """
    coupling = cost.coupling
    rows = len(cost.target)
    solved_gradient = scratch.gradient
    solved_coupling = scratch.solved_coupling
    for row in range(rows):
        for i in range(len(y)):
            solved_coupling[row, i] = coupling[row, i]
    for block in range(len(scratch.hessians)):
        first = cost.first_unknown[block]
        width = cost.first_unknown[block + 1] - first
        factor = scratch.hessians[block]
        _factorise(factor, width, scratch.backup)
        cholesky_solve(factor, width, solved_gradient[first : first + width])
        for row in range(rows):
            cholesky_solve(factor, width, solved_coupling[row, first : first + width])

    schur = scratch.schur
    multipliers = scratch.multipliers
    for row in range(rows):
        scratch.residual[row] = row_dot(coupling, row, y) - cost.target[row]
        multipliers[row] = scratch.residual[row] - row_dot(coupling, row, solved_gradient)
        for column in range(row + 1):
            schur[row, column] = row_dot(coupling, row, solved_coupling[column])
        schur[row, row] += 1.0
    _factorise(schur, rows, scratch.backup)
    cholesky_solve(schur, rows, multipliers)

    for i in range(len(y)):
        step = -solved_gradient[i]
        for row in range(rows):
            step -= multipliers[row] * solved_coupling[row, i]
        scratch.step[i] = step


@lean_kernel
def _factorise(matrix: Floats, size: int, backup: Floats) -> None:
    """Cholesky-factorise in place, damping the diagonal if rounding has made it indefinite."""
    largest = 1e-300  # never zero, so that the damping can grow
    for i in range(size):
        largest = max(largest, matrix[i, i])
        for j in range(i + 1):
            backup[i, j] = matrix[i, j]
    damping = _FIRST_DAMPING * largest
    while cholesky(matrix, size) <= 0.0 and damping < largest:
        for i in range(size):
            for j in range(i + 1):
                matrix[i, j] = backup[i, j]
            matrix[i, i] += damping
        damping *= _DAMPING_GROWTH


@lean_kernel
def _search_line(cost: Barrier, options: NewtonOptions, scratch: NewtonScratch) -> float:
    """Return the multiple of the step at which V has nearly stopped falling; 0 if it never falls.

    The search reads slopes, not values: one tight limit can make V so large that the other
    limits' share is lost in rounding.
    """
    evaluate_terms(cost, scratch.step, 0.0, scratch.term_rates)
    quadratic_slope, quadratic_curvature = _quadratic_along_step(cost, scratch)
    first_slope = quadratic_slope + _slope_of_limits(cost, options, scratch, 0.0)
    if not -math.inf < first_slope < 0.0:
        return 0.0
    too_short = 0.0
    too_long = math.inf
    length = 1.0
    for _ in range(_MAX_TRIALS):
        slope = quadratic_slope + length * quadratic_curvature
        slope += _slope_of_limits(cost, options, scratch, length)
        if _MAX_FALLING_SLOPE * first_slope <= slope <= -_MAX_RISING_SLOPE * first_slope:
            return length
        if slope < 0.0:
            too_short = length
        else:
            too_long = length
        length = 2.0 * length if too_long == math.inf else 0.5 * (too_short + too_long)
    return too_short


@lean_kernel
def _quadratic_along_step(cost: Barrier, scratch: NewtonScratch) -> tuple[float, float]:
    """Return the slope and curvature along the step of all of V but the limits: a parabola."""
    step = scratch.step
    effort_gradient(cost, step, 0.0, scratch.effort_gradient_rate)
    slope = 0.0
    curvature = 0.0
    for row in range(len(cost.target)):
        residual_rate = row_dot(cost.coupling, row, step)
        slope += scratch.residual[row] * residual_rate
        curvature += residual_rate * residual_rate
    for i in range(len(step)):
        slope += scratch.effort_gradient[i] * step[i]
        curvature += scratch.effort_gradient_rate[i] * step[i]
    return slope, curvature


@lean_kernel
def _slope_of_limits(
    cost: Barrier, options: NewtonOptions, scratch: NewtonScratch, length: float
) -> float:
    """Return the slope of the limits' penalties along the step, at `length` times the step."""
    total = 0.0
    for k in range(len(cost.limits)):
        limit = cost.limits[k]
        if not limit.enabled:
            continue
        term = scratch.terms[k]
        rate = scratch.term_rates[k]
        sigma = term.linear + length * rate.linear
        sigma_rate = rate.linear
        if limit.has_vector:
            norm_squared = options.smoothing**2
            along = 0.0  # p . dp
            for axis in range(3):
                component = term.vector[axis] + length * rate.vector[axis]
                norm_squared += component * component
                along += component * rate.vector[axis]
            vector_norm = math.sqrt(norm_squared)
            sigma += vector_norm
            sigma_rate += along / vector_norm
        if limit.has_spin:
            spin = term.spin + length * rate.spin
            spin_norm = math.sqrt(options.smoothing**2 + spin * spin)
            sigma += spin_norm
            sigma_rate += spin * rate.spin / spin_norm
        _, slope, _ = penalty(sigma, options.kappa)
        total += limit.weight * slope * sigma_rate
    return total
