"""Turn a scenario's `reference:` value, or a table, into checked curves."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.paths import resolve
from tendon_control.reference.curves import Curve, Curves, make_curve
from tendon_control.reference.evaluate import value_of
from tendon_control.reference.formula import Program, parse_formula, uses_time
from tendon_control.reference.headings import ANGLES, QUATERNION, Vocabulary, part_of
from tendon_control.reference.table import in_units, read_table
from tendon_control.reference.timeline import table_curves
from tendon_control.reference.waypoints import Limits, Waypoint, plan_waypoints


@dataclass
class Reference:
    """What a file asks for.

    Attributes:
        names: Its channels.
        curves: Those that do not depend on where the robot starts.
        waypoints: The others.
    """

    names: list[str]
    curves: Curves
    waypoints: list[Waypoint] = field(default_factory=list)

    def plan(self, start: Mapping[str, float], limits: Mapping[str, Limits]) -> Curves:
        """Return every channel's curve, for a robot that starts at these values."""
        if not self.waypoints:
            return self.curves
        fixed = {name: self.curves[name] for name in self.curves.spans}
        return Curves(fixed | plan_waypoints(self.waypoints, start, limits))


def table_path(value: Any, folder: Path) -> Path | None:
    """Return the table that a `reference:` value names, if any."""
    name = value.get("table") if isinstance(value, dict) else value
    return resolve(name, folder) if isinstance(name, str) else None


def load_reference(value: Any, vocabulary: Vocabulary, folder: Path, source: str) -> Reference:
    """Read a scenario's `reference:` value.

    Args:
        value: None, a table's path, a list of waypoints, or a mapping of channels to numbers and
            formulas. The mapping may also hold `table` or `waypoints`, whose channels it overrides.
        vocabulary: The robot's channels.
        folder: What a table's path is relative to.
        source: The scenario file's name, for messages.
    """
    where = f"{source}: reference"
    if isinstance(value, str | list):
        value = {"table" if isinstance(value, str) else "waypoints": value}
    if not isinstance(value, dict | None):
        raise InputError(
            f"{where}: {shorten(value)} is no reference. Give channels, waypoints or a file."
        )
    entries = dict(value or {})
    table, points = entries.pop("table", None), entries.pop("waypoints", None)
    if table is not None and (points is not None or not isinstance(table, str)):
        raise InputError(f"{where}.table: give the path of one file, and no waypoints beside it.")
    curves = table_curves(read_table(resolve(table, folder), vocabulary)) if table else {}
    for name, program in _programs(entries, vocabulary, where).items():
        if name == "t":
            raise InputError(f"{where}.t: time cannot be set. Remove it, or list waypoints.")
        curves[name] = _formula_curve(program, f"{where}.{name}")
    waypoints = [] if points is None else _waypoints(points, vocabulary, where, set(curves))
    names = list(dict.fromkeys([*(name for w in waypoints for name in w.values), *curves]))
    check_orientations(names, where)
    return Reference(names, Curves(curves), waypoints)


def check_orientations(names: Iterable[str], where: str) -> None:
    """Refuse part of a quaternion, or one beside angles."""
    names = set(names)
    for name in sorted(names):
        tip = name.removesuffix(part_of(name))
        if part_of(name) in QUATERNION:
            if missing := [part for part in QUATERNION if tip + part not in names]:
                raise InputError(
                    f"{where}: '{tip}{missing[0]}' is missing. Give qx, qy, qz and qw."
                )
            if any(tip + angle in names for angle in ANGLES):
                raise InputError(f"{where}: both angles and a quaternion are given. Keep one.")


def _programs(entries: dict[str, Any], vocabulary: Vocabulary, where: str) -> dict[str, Program]:
    programs = {}
    for heading, value in entries.items():
        try:
            if value is None and str(heading)[:1].isdigit():
                raise InputError("stands alone. Write decimals with a point, and quote formulas.")
            name, factor = vocabulary.read(str(heading))
            if name in programs:
                raise InputError(f"'{name}' is given twice. Keep one.")
            if isinstance(value, bool) or not isinstance(value, str | int | float | None):
                raise InputError(f"{shorten(value)} is no number or formula. Give one of those.")
            if name and value is not None:
                programs[name] = in_units(parse_formula(str(value), decimal_comma=True), factor)
        except InputError as error:
            split = isinstance(value, str) and value.count("(") > value.count(")")
            cure = " Put quotes round a formula that holds a comma." if split else ""
            raise InputError(f"{where}.{str(heading)[:60]}: {error}{cure}") from None
    return programs


def _formula_curve(program: Program, where: str) -> Curve:
    first = value_of(program, 0.0)
    if not math.isfinite(first):
        raise InputError(f"{where}: has no value at t = 0. Guard it with if().")
    return make_curve(
        np.zeros(1), np.array([first]), formulas={0: program} if uses_time(program) else {}
    )


def _waypoints(points: Any, vocabulary: Vocabulary, where: str, taken: set[str]) -> list[Waypoint]:
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise InputError(f"{where}: waypoints are a list. Write each like - {{t: 1, x: 0.5}}.")
    waypoints, earliest = [], -math.inf
    for number, point in enumerate(points):
        place = f"{where}.{number}"
        entries = dict(point)
        wait = entries.pop("wait", None) or 0
        if isinstance(wait, bool) or not isinstance(wait, int | float) or not 0 <= wait < math.inf:
            raise InputError(f"{place}.wait: {shorten(wait)} is no time. Give seconds, from 0 up.")
        values = {}
        for name, program in _programs(entries, vocabulary, place).items():
            values[name] = value_of(program, 0.0)
            if uses_time(program) or not math.isfinite(values[name]):
                raise InputError(f"{place}.{name}: a waypoint is fixed. Give a number, without t.")
        t = values.pop("t", None)
        if t is not None and (t <= earliest or t < 0):
            raise InputError(f"{place}.t: {t:g} s is not after what comes before. Make it later.")
        earliest = (max(earliest, 0) if t is None else t) + wait
        check_orientations(values, place)
        for tip in [name.removesuffix("qw") for name in values if part_of(name) == "qw"]:
            length = math.hypot(*(values[tip + part] for part in QUATERNION))
            if length < 1e-6:
                raise InputError(f"{place}: the quaternion is zero. For no turn, give qw: 1.")
            values |= {tip + part: values[tip + part] / length for part in QUATERNION}
        waypoints.append(Waypoint({k: v for k, v in values.items() if k not in taken}, t, wait))
    return waypoints
