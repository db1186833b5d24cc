"""One channel's value as a function of time: pieces of cubics, smooth moves and formulas.

Values are in the channel's SI unit: m, rad or N, or none for a part of a quaternion.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, cast

import numpy as np

from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.records import Kind, Record, RecordArray
from tendon_control.reference.evaluate import run_program, value_of
from tendon_control.reference.formula import parse_formula
from tendon_control.reference.program import STACK_SIZE, Instruction, Program, encode
from tendon_control.reference.spline import spline_slopes


class Piece(IntEnum):
    """How a curve goes from one knot's value to the next. All are negative: see `Knot.piece`."""

    CUBIC = -1  # the Hermite cubic with the slopes of both knots
    MINIMUM_JERK = -2  # from rest to rest
    LINEAR = -3
    HOLD = -4  # the value stays, and jumps at the next knot


class Knot(Record):
    """A point of a curve, and the piece that follows it."""

    time: float  # [s] on the reference's clock
    value: float  # in the channel's unit
    slope: float  # in the channel's unit per second; only cubic pieces read it
    # A Piece, or from 0 up, where a formula's program starts in the code. One field serves both,
    # since a table can have millions of knots.
    piece: int


@dataclass
class Curve:
    """A function of time, made of pieces between knots.

    Before the first knot the curve keeps that knot's value. So it does after the last, unless
    that is a formula, which goes on for ever.

    Attributes:
        knots: In order of time.
        code: The programs of its formulas.
    """

    knots: RecordArray[Knot]
    code: RecordArray[Instruction] = field(default_factory=lambda: Instruction.array(0))

    @property
    def end(self) -> float:
        """The time of the last knot [s]."""
        return float(self.knots["time"][-1])

    def at(self, times: Floats) -> Floats:
        """Return the values (n,) at `times` [s] (n,). They are not finite where a formula fails."""
        return _sample(self.knots, self.code, np.ascontiguousarray(times, float))


class Curves:
    """Named curves, packed into two arrays for the kernels. `curves[name]` gives one back.

    Attributes:
        knots: Those of all the curves, one curve after another.
        code: The programs of all their formulas.
        spans: For each channel's name, the start and the end of its slice of `knots`.
    """

    def __init__(self, curves: Mapping[str, Curve]) -> None:
        self.knots = concatenate(Knot, [curve.knots for curve in curves.values()])
        self.code = concatenate(Instruction, [curve.code for curve in curves.values()])
        self.spans: dict[str, tuple[int, int]] = {}
        first_knot = 0
        code_offset = 0
        for name, curve in curves.items():
            end_knot = first_knot + len(curve.knots)
            self.spans[name] = (first_knot, end_knot)
            if len(curve.code):
                pieces = self.knots["piece"][first_knot:end_knot]
                is_formula = pieces >= 0
                pieces[is_formula] += code_offset
            first_knot = end_knot
            code_offset += len(curve.code)

    def __getitem__(self, name: str) -> Curve:
        first_knot, end_knot = self.spans[name]
        return Curve(self.knots[first_knot:end_knot], self.code)


def concatenate(kind: type[Kind], parts: Iterable[RecordArray[Kind]]) -> RecordArray[Kind]:
    """Return a new array with the records of all the parts, of which there may be none."""
    arrays: list[Any] = [kind.array(0), *parts]
    # NumPy copies records field by field, which takes several times as long as copying bytes.
    joined = np.concatenate([array.view(np.uint8) for array in arrays])
    return cast(RecordArray[Kind], joined.view(kind.dtype))


def make_curve(
    times: Floats,
    values: Floats,
    piece: Piece = Piece.CUBIC,
    formulas: Mapping[int, Program] | None = None,
    slopes: Floats | None = None,
) -> Curve:
    """Return the curve through some values.

    Args:
        times: [s] (n,) increasing.
        values: (n,) in the channel's unit. They may be NaN where there is a formula.
        piece: How to get from one value to the next.
        formulas: By index, in rising order, the formulas that hold from that time to the next.
        slopes: (n,) in the channel's unit per second, for cubic pieces. By default they are those
            of a spline that does not overshoot.
    """
    knots = Knot.array(len(times), time=times, value=values, piece=piece.value)
    code = _insert_formulas(knots, formulas or {})
    if slopes is not None:
        knots["slope"] = slopes
    elif piece == Piece.CUBIC and len(knots) > 1:
        _fit_slopes(knots)
    return Curve(knots, code)


def load_kernels() -> None:
    """Compile or load all that building a curve needs, so that doing so later takes no time."""
    curve = make_curve(np.arange(3.0), np.zeros(3), formulas={2: parse_formula("t")})
    curve.at(np.zeros(1))


def _insert_formulas(
    knots: RecordArray[Knot], formulas: Mapping[int, Program]
) -> RecordArray[Instruction]:
    """Point knots at their formulas, in place, and return code that holds each program once."""
    starts: dict[Program, int] = {}
    code_length = 0
    pieces = knots["piece"]
    for index, program in formulas.items():
        if program not in starts:
            starts[program] = code_length
            code_length += len(program) + 1  # with its END
        pieces[index] = starts[program]
        follows_a_number = index > 0 and pieces[index - 1] < 0
        if follows_a_number:  # that piece has to lead to where the formula starts
            knots["value"][index] = value_of(program, knots["time"][index])
    return encode(starts)


@kernel
def _fit_slopes(knots: RecordArray[Knot]) -> None:
    """Fit a spline to each run of numbers between formulas, and store its slopes in the knots."""
    first = 0
    for end in range(len(knots) + 1):
        if end == len(knots) or _is_formula(knots[end]):
            if end - first > 1:
                run = knots[first:end]
                slopes = spline_slopes(run["time"], run["value"])
                for i in range(len(run)):
                    run[i].slope = slopes[i]
            first = end + 1


@lean_kernel
def curve_at(
    knots: RecordArray[Knot], code: RecordArray[Instruction], t: float, stack: Floats
) -> float:
    """Return a curve's value, in the channel's unit. It is not finite where a formula fails.

    Args:
        knots: Of this one curve.
        code: The programs to which its knots point.
        t: [s] on the reference's clock.
        stack: (STACK_SIZE,) scratch space for formulas, which is overwritten.
    """
    t = max(t, knots[0].time)
    index = _last_knot_until(knots, t)
    knot = knots[index]
    if _is_formula(knot):
        return run_program(code, knot.piece, t, stack)
    if knot.piece == Piece.HOLD or index == len(knots) - 1:
        return knot.value
    return _interpolate(knot, knots[index + 1], t)


@lean_kernel
def _is_formula(knot: Knot) -> bool:
    return knot.piece >= 0


@lean_kernel
def _last_knot_until(knots: RecordArray[Knot], t: float) -> int:
    """Return the index of the last knot that is no later than `t` [s], by bisection."""
    low = 0
    high = len(knots)
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle].time <= t:
            low = middle
        else:
            high = middle
    return low


@lean_kernel
def _interpolate(start: Knot, end: Knot, t: float) -> float:
    """Return the value at `t` [s] of the linear, minimum-jerk or cubic piece between two knots."""
    duration = end.time - start.time
    rise = end.value - start.value
    s = (t - start.time) / duration  # from 0 to 1
    if start.piece == Piece.LINEAR:
        return start.value + rise * s
    if start.piece == Piece.MINIMUM_JERK:
        return start.value + rise * s * s * s * (10.0 + s * (6.0 * s - 15.0))
    # The Hermite cubic, written as the chord plus a bend. A formula has no slope to arrive with,
    # so the chord's is taken.
    start_tangent = duration * start.slope
    end_tangent = rise if _is_formula(end) else duration * end.slope
    bend = (1.0 - s) * (start_tangent - rise) - s * (end_tangent - rise)
    return start.value + s * (rise + (1.0 - s) * bend)


@kernel
def _sample(knots: RecordArray[Knot], code: RecordArray[Instruction], times: Floats) -> Floats:
    values = np.empty(len(times))
    stack = np.empty(STACK_SIZE)
    for i in range(len(times)):
        values[i] = curve_at(knots, code, times[i], stack)
    return values
