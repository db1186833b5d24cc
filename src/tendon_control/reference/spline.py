"""The slopes of a cubic spline that does not overshoot a step in its data."""

import numpy as np

from tendon_control.core.compiled import Floats, kernel

_MAX_SLOPE_RATIO = 3.0  # a slope over this many times a chord's can make the piece overshoot
_EVEN_CURVATURE = 0.25  # data bend evenly if their curvature changes by less than this share


@kernel
def spline_slopes(times: Floats, values: Floats) -> Floats:
    """Return the spline's slope at each point.

    The slopes of the spline with continuous acceleration are cut by Hyman's filter (1983), to at
    most three times the flatter of the chords on either side. The cut is left out where the points
    bend evenly, since they are then samples of a smooth curve.

    Args:
        times: [s] (n,) increasing, with n of 2 or more.
        values: (n,) in any unit.

    Returns:
        (n,) in that unit per second.
    """
    count = len(times)
    spans = np.empty(count - 1)
    chords = np.empty(count - 1)
    for i in range(count - 1):
        spans[i] = times[i + 1] - times[i]
        chords[i] = (values[i + 1] - values[i]) / spans[i]

    slopes = _continuous_slopes(spans, chords)
    for i in range(count):
        has_two_neighbours_each_side = 2 <= i < count - 2
        if has_two_neighbours_each_side and _bends_evenly(spans, chords, i):
            continue
        slopes[i] = _monotone_slope(slopes[i], chords[max(i - 1, 0)], chords[min(i, count - 2)])
    return slopes


@kernel
def _continuous_slopes(h: Floats, d: Floats) -> Floats:
    """Return the slopes m (n,) for spans h [s] (n - 1,) and the slopes d (n - 1,) of the chords.

    Continuous acceleration needs

        h[i] m[i-1] + 2 (h[i-1] + h[i]) m[i] + h[i-1] m[i+1] = 3 (h[i] d[i-1] + h[i-1] d[i]),

    and the end pieces are parabolas, m[0] + m[1] = 2 d[0]. The Thomas algorithm solves this
    tridiagonal system.
    """
    n = len(h) + 1
    m = np.empty(n)
    upper = np.ones(n)  # the superdiagonal after elimination
    m[0] = 2.0 * d[0]
    for i in range(1, n - 1):
        pivot = 2.0 * (h[i - 1] + h[i]) - h[i] * upper[i - 1]
        upper[i] = h[i - 1] / pivot
        m[i] = (3.0 * (h[i] * d[i - 1] + h[i - 1] * d[i]) - h[i] * m[i - 1]) / pivot
    m[n - 1] = d[0] if n == 2 else (2.0 * d[n - 2] - m[n - 2]) / (1.0 - upper[n - 2])
    for i in range(n - 2, -1, -1):
        m[i] -= upper[i] * m[i + 1]
    return m


@kernel
def _bends_evenly(spans: Floats, chords: Floats, i: int) -> bool:
    """Return whether the second divided difference at point i is near those of its neighbours.

    `spans` [s] and `chords` (n - 1,) are the time and the mean slope from each point to the next.
    """
    before = (chords[i - 1] - chords[i - 2]) / (spans[i - 1] + spans[i - 2])
    here = (chords[i] - chords[i - 1]) / (spans[i] + spans[i - 1])
    after = (chords[i + 1] - chords[i]) / (spans[i + 1] + spans[i])
    return bool(max(abs(before - here), abs(after - here)) < _EVEN_CURVATURE * abs(here))


@kernel
def _monotone_slope(slope: float, left_chord: float, right_chord: float) -> float:
    """Return the nearest slope with which neither neighbouring piece overshoots."""
    is_turning_point = left_chord * right_chord <= 0.0
    if is_turning_point or slope * left_chord <= 0.0:
        return 0.0
    size = min(abs(slope), _MAX_SLOPE_RATIO * abs(left_chord), _MAX_SLOPE_RATIO * abs(right_chord))
    return float(np.sign(left_chord) * size)
