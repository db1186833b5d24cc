"""Bicchi and Prattichizzo's barrier cost, which the force analysis and the grasp both minimise.

    V(y) = sum_k weight_k phi(sigma_k(y)) + y' Q y / 2 + q' y + |C y - d|^2 / 2

Each limit is sigma = l + |p| + |m| <= 0. Its linear term l, its vector p (a force) and its spin m
(a torque about a contact's normal) are affine in y. Every sigma is in newtons.

The unknowns come in blocks, such as one for each finger. A limit involves one block, and Q is block
diagonal. Only the few rows of C join the blocks, so that the work grows linearly with their number.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import norm3
from tendon_control.core.compiled import Floats, Ints, kernel, lean_kernel
from tendon_control.core.records import Record, RecordArray, Vector3


class LimitTerms(Record):
    """The three terms of sigma = l + |p| + |m|, at one point or as rates along one direction."""

    linear: float  # [N] l
    vector: Vector3  # [N] p
    spin: float  # [N] m, the torque divided by its friction coefficient


class BarrierLimit(Record):
    """One limit, but for its slopes, whose number depends on the problem."""

    enabled: bool  # whether it counts at all
    has_vector: bool  # whether sigma has the term |p|
    has_spin: bool  # whether it has |m|
    weight: float  # of its penalty in the cost
    offset: LimitTerms  # its terms at y = 0


class Barrier(NamedTuple):
    """A cost V with L limits and n unknowns in B blocks, of which the widest has W.

    A limit's slopes are along the unknowns of its own block. Columns past those are ignored.
    """

    limits: RecordArray[BarrierLimit]  # (L,) block by block
    linear_slopes: Floats  # (L, W) dl/dy
    vector_slopes: Floats  # (L, 3, W) dp/dy
    spin_slopes: Floats  # (L, W) dm/dy
    first_limit: Ints  # (B + 1,) block b has the limits from first_limit[b] to first_limit[b + 1]
    first_unknown: Ints  # (B + 1,) likewise, its unknowns
    effort_quadratic: Floats  # (B, W, W) the blocks of Q
    effort_linear: Floats  # (n,) q
    coupling: Floats  # (c, n) C
    target: Floats  # (c,) d


def empty_barrier(limits: Sequence[int], unknowns: Sequence[int], couplings: int = 0) -> Barrier:
    """Return a cost of zero, in which every limit is disabled and has a weight of 1.

    Args:
        limits: How many limits each block has room for.
        unknowns: How many unknowns each block has.
        couplings: The number of rows of C.
    """
    count = sum(limits)
    width = max(unknowns)
    return Barrier(
        limits=BarrierLimit.array(count, weight=1.0),
        linear_slopes=np.zeros((count, width)),
        vector_slopes=np.zeros((count, 3, width)),
        spin_slopes=np.zeros((count, width)),
        first_limit=np.cumsum([0, *limits], dtype=np.int64),
        first_unknown=np.cumsum([0, *unknowns], dtype=np.int64),
        effort_quadratic=np.zeros((len(unknowns), width, width)),
        effort_linear=np.zeros(sum(unknowns)),
        coupling=np.zeros((couplings, sum(unknowns))),
        target=np.zeros(couplings),
    )


@kernel
def penalty(sigma: float, kappa: float) -> tuple[float, float, float]:
    """Return phi(sigma) and its first two derivatives (Bicchi and Prattichizzo, eq. 14).

    phi = 1 / (2 sigma^2) below -kappa. From there on it is the parabola with the same value,
    slope and curvature, so that Newton's method may start outside the limits.

    Args:
        sigma: [N] a limit's value, which is negative where the limit is met.
        kappa: [N] the margin below which phi is the parabola.
    """
    inverse = 1.0 / max(-sigma, kappa)
    beyond = max(sigma + kappa, 0.0)
    slope = inverse * inverse * inverse
    curvature = 3.0 * slope * inverse
    value = 0.5 * inverse * inverse + beyond * (slope + 0.5 * curvature * beyond)
    return value, slope + curvature * beyond, curvature


def limit_values(cost: Barrier, y: Floats) -> Floats:
    """Return each limit's sigma [N] (L,) at y (n,): negative if it is met, -inf if disabled."""
    terms = LimitTerms.array(len(cost.limits))
    sigma = np.empty(len(cost.limits))
    _fill_limit_values(cost, y, terms, sigma)
    return sigma


@lean_kernel
def evaluate_terms(
    cost: Barrier, y: Floats, homogeneous: float, terms: RecordArray[LimitTerms]
) -> None:
    """Fill in the terms that each enabled limit has.

    Args:
        cost: V.
        y: (n,) a point, or a direction.
        homogeneous: 1 for the terms' values at a point, or 0 for their rates along a direction.
        terms: (L,) the result.
    """
    for block in range(len(cost.effort_quadratic)):
        unknowns = y[cost.first_unknown[block] : cost.first_unknown[block + 1]]
        for k in range(cost.first_limit[block], cost.first_limit[block + 1]):
            limit = cost.limits[k]
            if not limit.enabled:
                continue
            offset = limit.offset
            term = terms[k]
            term.linear = homogeneous * offset.linear + row_dot(cost.linear_slopes, k, unknowns)
            if limit.has_vector:
                for axis in range(3):
                    change = row_dot(cost.vector_slopes[k], axis, unknowns)
                    term.vector[axis] = homogeneous * offset.vector[axis] + change
            if limit.has_spin:
                term.spin = homogeneous * offset.spin + row_dot(cost.spin_slopes, k, unknowns)


@lean_kernel
def effort_gradient(cost: Barrier, y: Floats, homogeneous: float, gradient: Floats) -> None:
    """Fill in Q y + homogeneous q, (n,).

    With `homogeneous` 1 that is the effort's gradient at y. With 0 it is that gradient's rate of
    change along the direction y.
    """
    for block in range(len(cost.effort_quadratic)):
        first = cost.first_unknown[block]
        width = cost.first_unknown[block + 1] - first
        for i in range(width):
            total = homogeneous * cost.effort_linear[first + i]
            for j in range(width):
                total += cost.effort_quadratic[block, i, j] * y[first + j]
            gradient[first + i] = total


@lean_kernel
def row_dot(matrix: Floats, row: int, vector: Floats) -> float:
    """Return the dot product of a vector with as many leading entries of a matrix's row."""
    total = 0.0
    for i in range(len(vector)):
        total += matrix[row, i] * vector[i]
    return total


@lean_kernel
def _fill_limit_values(
    cost: Barrier, y: Floats, terms: RecordArray[LimitTerms], sigma: Floats
) -> None:
    """Do the work of `limit_values`, with `terms` all zero at the start."""
    evaluate_terms(cost, y, 1.0, terms)
    for k, term in enumerate(terms):
        if cost.limits[k].enabled:
            sigma[k] = term.linear + norm3(term.vector) + abs(term.spin)
        else:
            sigma[k] = -math.inf
