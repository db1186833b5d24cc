"""Least squares within bounds, by an active-set method that starts from the last solution."""

from tendon_control.core.algebra import cholesky, cholesky_solve, clip
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import Record, RecordArray

_ITERATIONS_PER_UNKNOWN = 8  # far more than a solve needs; it only ends a cycle
_RELEASE_TOLERANCE = 1e-14  # relative; a smaller pull away from a bound is rounding
_RESIDUAL_TOLERANCE = 1e-6  # relative and absolute; a smaller push against a bound is none


class BoundedUnknown(Record):
    """One entry of p, in the problem: minimise |A p - b|^2 + tiny |p|^2 for low <= p <= high."""

    target: float  # its entry of A'b
    low: float
    high: float
    value: float  # where the search starts, and then the solution
    held: bool  # it is in the active set, so it stays at a bound


@lean_kernel
def solve_bounded(
    normal: Floats, unknowns: RecordArray[BoundedUnknown], factor: Floats, step: Floats
) -> bool:
    """Minimise |A p - b|^2 + tiny |p|^2 within bounds.

    Args:
        normal: (m, m) A'A + tiny I.
        unknowns: (m,) whose `value` is overwritten with the solution.
        factor: (m, m) room for a Cholesky factor.
        step: (m,) room for a Newton step.

    Returns:
        Whether the minimum is that of the problem without bounds, so that none stands in the way.
    """
    count = len(unknowns)
    size = 1.0
    for unknown in unknowns:
        unknown.value = clip(unknown.value, unknown.low, unknown.high)
        unknown.held = unknown.value == unknown.low or unknown.value == unknown.high
        size = max(size, abs(unknown.target))

    at_minimum = False  # for the present active set
    residual = 0.0
    for _ in range(_ITERATIONS_PER_UNKNOWN * (count + 1)):
        residual = _steepest_descent(normal, unknowns, step)
        if at_minimum:
            released = _most_hindered(unknowns, step, _RELEASE_TOLERANCE * size)
            if released < 0:
                break
            unknowns[released].held = False
            at_minimum = False
        else:
            _newton_step(normal, unknowns, factor, step)
            at_minimum = _advance(unknowns, step)
    return residual < _RESIDUAL_TOLERANCE * size + _RESIDUAL_TOLERANCE


@lean_kernel
def _steepest_descent(
    normal: Floats, unknowns: RecordArray[BoundedUnknown], descent: Floats
) -> float:
    """Fill in `descent` with A'b - A'A p, and return the size of its largest entry."""
    largest = 0.0
    for i in range(len(unknowns)):
        downhill = unknowns[i].target
        for j in range(len(unknowns)):
            downhill -= normal[i, j] * unknowns[j].value
        descent[i] = downhill
        largest = max(largest, abs(downhill))
    return largest


@lean_kernel
def _most_hindered(unknowns: RecordArray[BoundedUnknown], descent: Floats, least: float) -> int:
    """Return the held unknown that most wants to leave its bound, by over `least`; or -1."""
    found = -1
    strongest = least
    for i in range(len(unknowns)):
        unknown = unknowns[i]
        inwards = descent[i] if unknown.value == unknown.low else -descent[i]
        if unknown.held and unknown.low < unknown.high and inwards > strongest:
            found = i
            strongest = inwards
    return found


@lean_kernel
def _newton_step(
    normal: Floats, unknowns: RecordArray[BoundedUnknown], factor: Floats, step: Floats
) -> None:
    """Turn the descent direction in `step` into the step to the minimum over the free unknowns."""
    count = len(unknowns)
    for i in range(count):
        if unknowns[i].held:
            step[i] = 0.0
        for j in range(i + 1):
            if unknowns[i].held or unknowns[j].held:
                factor[i, j] = 1.0 if i == j else 0.0
            else:
                factor[i, j] = normal[i, j]
    cholesky(factor, count)
    cholesky_solve(factor, count, step)


@lean_kernel
def _advance(unknowns: RecordArray[BoundedUnknown], step: Floats) -> bool:
    """Take as much of a step as the bounds allow, and hold the unknown that stops it.

    Returns whether the whole step was taken.
    """
    share = 1.0
    blocking = -1
    for i in range(len(unknowns)):
        room = _bound_ahead(unknowns[i], step[i]) - unknowns[i].value
        if step[i] != 0.0 and room / step[i] < share:
            share = room / step[i]
            blocking = i
    for i in range(len(unknowns)):
        unknown = unknowns[i]
        unknown.value = clip(unknown.value + share * step[i], unknown.low, unknown.high)
    if blocking < 0:
        return True
    unknowns[blocking].value = _bound_ahead(unknowns[blocking], step[blocking])
    unknowns[blocking].held = True
    return False


@lean_kernel
def _bound_ahead(unknown: BoundedUnknown, step: float) -> float:
    return unknown.high if step > 0.0 else unknown.low
