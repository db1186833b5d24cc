"""One channel's value as a function of time: pieces of cubics, smooth moves and formulas."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tendon_control.core.compiled import Floats, kernel
from tendon_control.reference.evaluate import run_program, value_of
from tendon_control.reference.formula import STACK_SIZE, Program, parse_formula

# A knot is one row. A formula's KIND and SLOPE are where its program starts and ends in the code.
TIME, VALUE, SLOPE, KIND = range(4)
CUBIC, SMOOTH, LINEAR, HOLD = -1, -2, -3, -4


@dataclass
class Curve:
    """Knots, each with the kind of piece that follows it.

    Before the first knot the curve keeps that knot's value. So it does after the last, unless
    that is a formula, which goes on for ever.

    Attributes:
        knots: Shape (n, 4), in order of time: TIME [s], VALUE, SLOPE [1/s], KIND.
        code: Shape (m, 2). The programs of its formulas.
    """

    knots: Floats
    code: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def end(self) -> float:
        """The time of the last knot [s]."""
        return float(self.knots[-1, TIME])

    def at(self, times: Floats) -> Floats:
        """Return the values at `times` [s]."""
        return _sample(self.knots, self.code, np.ascontiguousarray(times, float))


class Curves:
    """Named curves, packed into one array of knots and one of code for the kernels."""

    def __init__(self, curves: Mapping[str, Curve]) -> None:
        self.knots = np.concatenate([np.empty((0, 4)), *(c.knots for c in curves.values())])
        self.code = np.concatenate([np.empty((0, 2)), *(c.code for c in curves.values())])
        self.spans: dict[str, tuple[int, int]] = {}
        first = code_start = 0
        for name, curve in curves.items():
            self.spans[name] = first, first + len(curve.knots)
            if len(curve.code):
                formulas = first + np.flatnonzero(curve.knots[:, KIND] >= 0)
                self.knots[formulas, SLOPE:] += code_start
            first, code_start = first + len(curve.knots), code_start + len(curve.code)

    def __getitem__(self, name: str) -> Curve:
        return Curve(self.knots[slice(*self.spans[name])], self.code)


@kernel
def curve_at(knots: Floats, first: int, last: int, code: Floats, t: float, stack: Floats) -> float:
    """Return the value at `t` of the curve whose knots are rows `first` up to `last`."""
    t = max(t, knots[first, TIME])
    low, high = first, last
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle, TIME] <= t:
            low = middle
        else:
            high = middle
    kind, start = knots[low, KIND], knots[low, VALUE]
    if kind >= 0:
        return run_program(code, int(kind), int(knots[low, SLOPE]), t, stack)
    if kind == HOLD or high == last:
        return float(start)
    span, rise = knots[high, TIME] - knots[low, TIME], knots[high, VALUE] - start
    s = (t - knots[low, TIME]) / span
    if kind == LINEAR:
        return float(start + rise * s)
    if kind == SMOOTH:
        return float(start + rise * s * s * s * (10.0 + s * (6.0 * s - 15.0)))
    leaving = span * knots[low, SLOPE]
    arriving = span * knots[high, SLOPE] if knots[high, KIND] < 0 else rise
    bend = (1.0 - s) * (leaving - rise) - s * (arriving - rise)
    return float(start + s * (rise + (1.0 - s) * bend))


@kernel
def _sample(knots: Floats, code: Floats, times: Floats) -> Floats:
    values, stack = np.empty(len(times)), np.empty(STACK_SIZE)
    for i in range(len(times)):
        values[i] = curve_at(knots, 0, len(knots), code, times[i], stack)
    return values


def make_curve(
    times: Floats,
    values: Floats,
    kind: int = CUBIC,
    formulas: dict[int, Program] | None = None,
    slopes: Floats | None = None,
) -> Curve:
    """Return the curve through `values` at increasing `times` [s].

    Args:
        times: Shape (n,).
        values: Shape (n,). Not read where there is a formula.
        kind: How to get from one value to the next.
        formulas: By index, the formulas that hold from that time until the next.
        slopes: Shape (n,), for CUBIC. By default those of a spline that does not overshoot.
    """
    knots = np.zeros((len(times), 4))
    knots[:, TIME], knots[:, VALUE], knots[:, KIND] = times, values, kind
    code: list[tuple[int, float]] = []
    starts: dict[Program, int] = {}
    for index, program in (formulas or {}).items():
        if program not in starts:
            starts[program] = len(code)
            code += program
        knots[index, SLOPE:] = starts[program] + len(program), starts[program]
        if index and knots[index - 1, KIND] < 0:  # the piece before leads to where this one starts
            knots[index, VALUE] = value_of(program, times[index])
    if slopes is not None:
        knots[:, SLOPE] = slopes
    elif kind == CUBIC and len(knots) > 1:
        _fit_slopes(knots)
    return Curve(knots, np.array(code, float).reshape(-1, 2))


def load_kernels() -> None:
    """Compile or load all that building a curve needs, so that doing so later takes no time."""
    make_curve(np.arange(3.0), np.zeros(3), formulas={2: parse_formula("t")}).at(np.zeros(1))


@kernel
def _fit_slopes(knots: Floats) -> None:
    """Give each run of numbers between formulas its slopes."""
    first = 0
    for last in range(len(knots) + 1):
        if last == len(knots) or knots[last, KIND] >= 0:
            if last - first > 1:
                _spline_slopes(knots[first:last])
            first = last + 1


@kernel
def _spline_slopes(knots: Floats) -> None:
    """Find the slopes m of the cubic spline, then cut those that would overshoot a row.

    With spans h and chords d, continuous acceleration needs
    h[i] m[i-1] + 2 (h[i-1] + h[i]) m[i] + h[i-1] m[i+1] = 3 (h[i] d[i-1] + h[i-1] d[i]),
    and the end pieces are parabolas. The cut is Hyman's (1983), |m| <= 3 min |d|. It is left out
    where the rows bend evenly, since they are then samples of a smooth curve.
    """
    n = len(knots)
    h, d = np.empty(n - 1), np.empty(n - 1)
    for i in range(n - 1):
        h[i] = knots[i + 1, TIME] - knots[i, TIME]
        d[i] = (knots[i + 1, VALUE] - knots[i, VALUE]) / h[i]
    m, upper = knots[:, SLOPE], np.ones(n)
    m[0] = 2.0 * d[0]
    for i in range(1, n - 1):
        pivot = 2.0 * (h[i - 1] + h[i]) - h[i] * upper[i - 1]
        upper[i] = h[i - 1] / pivot
        m[i] = (3.0 * (h[i] * d[i - 1] + h[i - 1] * d[i]) - h[i] * m[i - 1]) / pivot
    m[n - 1] = d[0] if n == 2 else (2.0 * d[n - 2] - m[n - 2]) / (1.0 - upper[n - 2])
    for i in range(n - 2, -1, -1):
        m[i] -= upper[i] * m[i + 1]
    for i in range(n):
        if 2 <= i < n - 2:
            before = (d[i - 1] - d[i - 2]) / (h[i - 1] + h[i - 2])
            here = (d[i] - d[i - 1]) / (h[i] + h[i - 1])
            after = (d[i + 1] - d[i]) / (h[i + 1] + h[i])
            if max(abs(before - here), abs(after - here)) < 0.25 * abs(here):
                continue
        left, right = d[max(i - 1, 0)], d[min(i, n - 2)]
        if left * right <= 0.0 or m[i] * left <= 0.0:
            m[i] = 0.0
        else:
            m[i] = np.sign(left) * min(abs(m[i]), 3.0 * abs(left), 3.0 * abs(right))
