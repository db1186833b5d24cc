"""Give a table's rows their meaning in time: order, repeats, gaps, and turns that wrap round."""

import math

import numpy as np

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.errors import InputError
from tendon_control.reference.curves import HOLD, KIND, TIME, Curve, make_curve
from tendon_control.reference.headings import ANGLES, FORCE, QUATERNION, part_of
from tendon_control.reference.table import Table

_LATEST_START = 1e6  # s; beyond it, the times are dates


def timed_rows(table: Table) -> tuple[Ints, Floats]:
    """Return the indices of the rows in order of time, each time once, and those times [s]."""
    if "t" not in table.names:
        if len(table.rows) > 1:
            raise InputError(f"{table.path}: several rows, but no times. Add a column 't'.")
        return np.zeros(1, np.int64), np.zeros(1)
    column = table.names.index("t")
    times = table.values[:, column]
    if len(times) == 1 and np.isnan(times[0]):  # one row of formulas, with `t` under `t`
        return np.zeros(1, np.int64), np.zeros(1)
    for index in np.flatnonzero(np.isnan(times))[:1]:
        raise table.error(index, "the time is not a number. Fill it in, or delete the row.")
    order = np.arange(len(times))
    if times[-1] < times[0] and (np.diff(times) <= 0).all():
        order = order[::-1]
    steps = np.diff(times[order])
    for at in np.flatnonzero(steps < 0)[:1]:
        problem = f"the time goes back, from {times[at]:g} s to {times[at + 1]:g} s. Sort the rows."
        raise table.error(at + 1, problem)
    repeats = np.flatnonzero(steps == 0)
    _check_repeats(table, order[repeats], order[repeats + 1])
    order = np.delete(order, repeats + 1)
    if times[order[0]] > _LATEST_START:
        raise table.error(order[0], "the first time is days away. Count from the start of the run.")
    return order, times[order]


def _check_repeats(table: Table, firsts: Ints, seconds: Ints) -> None:
    a, b = table.values[firsts], table.values[seconds]
    differs = ~((a == b) | (np.isnan(a) & np.isnan(b))).all(axis=1)
    for formulas in filter(None, table.formulas):
        pairs = zip(firsts.tolist(), seconds.tolist(), strict=True)
        differs |= np.array([formulas.get(i) != formulas.get(j) for i, j in pairs], bool)
    for at in np.flatnonzero(differs)[:1]:
        raise table.error(
            seconds[at],
            f"the same time as row {table.rows[firsts[at]]}, with other values. "
            "Delete one, or for a step make this one a little later.",
        )


def table_curves(table: Table) -> dict[str, Curve]:
    """Return the curve of each column that holds anything. Empty cells are interpolated over."""
    order, times = timed_rows(table)
    columns = {name: table.values[order, at] for at, name in enumerate(table.names)}
    for tip in [name.removesuffix("qw") for name in columns if part_of(name) == "qw"]:
        if all(tip + part in columns for part in QUATERNION):
            _align_quaternions([columns[tip + part] for part in QUATERNION], table, order)
    curves = {}
    for name, formulas in zip(table.names, table.formulas, strict=True):
        filled = np.flatnonzero(~np.isnan(columns[name]) | np.isin(order, list(formulas)))
        if name == "t" or not len(filled):
            continue
        values, rows = columns[name][filled], order[filled]
        if part_of(name) in ANGLES:
            _unwrap(values)
        own = {int(at): formulas[rows[at]] for at in np.flatnonzero(np.isnan(values))}
        curve = make_curve(times[filled], values, formulas=own)
        if own:
            for at in np.flatnonzero(~np.isfinite(curve.at(times[filled])))[:1]:
                problem = f"'{name}' has no value at t = {times[filled[at]]:g}. Guard it with if()."
                raise table.error(rows[at], problem)
        if part_of(name) in FORCE and filled[0] > 0:  # no force until its first cell
            curve.knots = np.vstack([np.zeros(4), curve.knots])
            curve.knots[0, [TIME, KIND]] = times[0], HOLD
        curves[name] = curve
    if not curves:
        raise InputError(f"{table.path}: no channel has a value. Add a column such as 'x'.")
    return curves


def _align_quaternions(parts: list[Floats], table: Table, order: Ints) -> None:
    """Normalise, and flip signs so that each row is the short way round from the one before."""
    q = np.column_stack(parts)
    whole = np.flatnonzero(~np.isnan(q).any(axis=1))
    lengths = np.linalg.norm(q[whole], axis=1, keepdims=True)
    for at in whole[lengths[:, 0] < 1e-6][:1]:
        raise table.error(order[at], "the quaternion is zero. For no turn, give qw = 1.")
    unit = q[whole] / lengths
    flips = np.where((unit[1:] * unit[:-1]).sum(axis=1) < 0, -1.0, 1.0)
    unit[1:] *= np.cumprod(flips)[:, None]
    for part, column in zip(parts, unit.T, strict=True):
        part[whole] = column


def _unwrap(angles: Floats) -> None:
    """Undo the jumps of an angle that was kept within half a turn, as from 179 to -179 degrees."""
    steps = np.diff(angles)
    if (np.abs(angles) <= math.pi + 1e-3).all():
        wraps = (np.abs(steps) > 1.5 * math.pi) & (np.abs(steps) < math.tau - 1e-3)
        angles[1:] -= math.tau * np.cumsum(np.sign(steps) * wraps)
