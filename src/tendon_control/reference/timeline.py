"""Give a table's rows their meaning in time: order, repeats, gaps, and turns that wrap round."""

import math

import numpy as np

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.errors import InputError
from tendon_control.reference.curves import Curve, Knot, Piece, concatenate, make_curve
from tendon_control.reference.headings import ANGLES, FORCE, TORQUE, part_of, quaternion_channels
from tendon_control.reference.orientation import SHORTEST_QUATERNION
from tendon_control.reference.table import Table

_LATEST_START = 1e6  # [s] beyond it, the times are dates
_ANGLE_ROUNDING = 1e-3  # [rad] by which a written angle may miss a half or a whole turn
_SMALLEST_WRAP = 1.5 * math.pi  # [rad] a smaller step between rows is taken to be meant


def timed_rows(table: Table) -> tuple[Ints, Floats]:
    """Return the indices (n,) of the rows in order of time, and their times [s] (n,).

    The rows may all run backwards, and a row that repeats the one before is dropped.

    Raises:
        InputError: If a time is missing or out of order, or is repeated with other values.
    """
    if _is_one_timeless_row(table):
        return np.zeros(1, np.int64), np.zeros(1)
    if "t" not in table.names:
        raise InputError(f"{table.path}: several rows, but no times. Add a column 't'.")
    times = table.values[:, table.names.index("t")]
    missing = np.flatnonzero(np.isnan(times))
    if len(missing):
        raise table.error(missing[0], "the time is not a number. Fill it in, or delete the row.")

    order = np.arange(len(times))
    is_newest_first = times[-1] < times[0] and (np.diff(times) <= 0).all()
    if is_newest_first:
        order = order[::-1]
    steps = np.diff(times[order])
    backward = np.flatnonzero(steps < 0)
    if len(backward):
        row = backward[0] + 1
        problem = f"the time goes back, from {times[row - 1]:g} s to {times[row]:g} s."
        raise table.error(row, f"{problem} Sort the rows.")

    repeats = np.flatnonzero(steps == 0)
    _check_repeats(table, order[repeats], order[repeats + 1])
    order = np.delete(order, repeats + 1)
    if times[order[0]] > _LATEST_START:
        raise table.error(order[0], "the first time is days away. Count from the start of the run.")
    return order, times[order]


def table_curves(table: Table) -> dict[str, Curve]:
    """Return the curve of each column that holds anything. Empty cells are interpolated over.

    Raises:
        InputError: Naming the row, if a time, a quaternion or a formula cannot be used.
    """
    order, times = timed_rows(table)
    columns = {name: table.values[order, index] for index, name in enumerate(table.names)}
    for parts in quaternion_channels(columns):
        if all(part in columns for part in parts):
            _align_quaternions([columns[part] for part in parts], table, order)

    curves = {}
    for name, formulas in zip(table.names, table.formulas, strict=True):
        is_filled = ~np.isnan(columns[name]) | np.isin(order, list(formulas))
        if name == "t" or not is_filled.any():
            continue
        values = columns[name][is_filled]
        curve = _column_curve(table, name, order[is_filled], times[is_filled], values)
        is_load = part_of(name) in FORCE or ("/" in name and part_of(name) in TORQUE)
        if is_load and not is_filled[0]:  # there is no force or torque until its first cell
            no_force = Knot.one(time=times[0], value=0.0, piece=Piece.HOLD)
            curve.knots = concatenate(Knot, [no_force, curve.knots])
        curves[name] = curve
    if not curves:
        raise InputError(f"{table.path}: no channel has a value. Add a column such as 'x'.")
    return curves


def _is_one_timeless_row(table: Table) -> bool:
    """Return whether the table is a single row with no number for a time, as one of formulas is."""
    if len(table.rows) > 1:
        return False
    return "t" not in table.names or math.isnan(table.values[0, table.names.index("t")])


def _check_repeats(table: Table, firsts: Ints, seconds: Ints) -> None:
    """Refuse pairs of rows with the same time, given by their indices, unless all cells agree."""
    first_values = table.values[firsts]
    second_values = table.values[seconds]
    both_empty = np.isnan(first_values) & np.isnan(second_values)
    differs = ~((first_values == second_values) | both_empty).all(axis=1)
    for formulas in table.formulas:
        if formulas:
            pairs = zip(firsts.tolist(), seconds.tolist(), strict=True)
            differs |= np.array([formulas.get(i) != formulas.get(j) for i, j in pairs], bool)
    if differs.any():
        pair = np.argmax(differs)
        raise table.error(
            seconds[pair],
            f"the same time as row {table.rows[firsts[pair]]}, with other values. "
            "Delete one, or for a step make this one a little later.",
        )


def _column_curve(table: Table, name: str, rows: Ints, times: Floats, values: Floats) -> Curve:
    """Return the curve through one column's filled cells.

    Args:
        table: For the column's formulas, and for messages.
        name: The column's channel.
        rows: (n,) the indices of those cells in the table, in order of time.
        times: [s] (n,) their times.
        values: (n,) their numbers in SI units, and NaN for formulas. Angles are unwrapped in place.
    """
    if part_of(name) in ANGLES:
        _unwrap(values)
    by_row = table.formulas[table.names.index(name)]
    by_knot = {int(knot): by_row[rows[knot]] for knot in np.flatnonzero(np.isnan(values))}
    curve = make_curve(times, values, formulas=by_knot)
    if by_knot:
        failed = np.flatnonzero(~np.isfinite(curve.at(times)))
        if len(failed):
            problem = f"'{name}' has no value at t = {times[failed[0]]:g}. Guard it with if()."
            raise table.error(rows[failed[0]], problem)
    return curve


def _align_quaternions(parts: list[Floats], table: Table, order: Ints) -> None:
    """Normalise quaternions, and flip signs so that each is the short way from the one before.

    Args:
        parts: The columns qx, qy, qz and qw, each (n,) in order of time. They are changed in place,
            in the rows where all four are numbers.
        table: For messages.
        order: (n,) the index of each row in the table.
    """
    quaternions = np.column_stack(parts)
    whole = np.flatnonzero(~np.isnan(quaternions).any(axis=1))
    lengths = np.linalg.norm(quaternions[whole], axis=1)
    zero = whole[lengths < SHORTEST_QUATERNION]
    if len(zero):
        raise table.error(order[zero[0]], "the quaternion is zero. For no turn, give qw = 1.")
    unit = quaternions[whole] / lengths[:, None]
    flips = np.where((unit[1:] * unit[:-1]).sum(axis=1) < 0, -1.0, 1.0)
    unit[1:] *= np.cumprod(flips)[:, None]
    for part, column in zip(parts, unit.T, strict=True):
        part[whole] = column


def _unwrap(angles: Floats) -> None:
    """Undo, in place, the jumps of an angle [rad] that was kept within half a turn.

    A step from 179 to -179 degrees is such a jump. One from -180 to 180 is a whole turn, and stays.
    """
    if not (np.abs(angles) <= math.pi + _ANGLE_ROUNDING).all():
        return
    steps = np.diff(angles)
    wraps = (np.abs(steps) > _SMALLEST_WRAP) & (np.abs(steps) < math.tau - _ANGLE_ROUNDING)
    angles[1:] -= math.tau * np.cumsum(np.sign(steps) * wraps)
