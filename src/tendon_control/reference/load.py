"""Turn a scenario's `reference:` value, or a table, into checked curves."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.paths import resolve
from tendon_control.reference.axis import KinematicLimits
from tendon_control.reference.curves import Curve, Curves, make_curve
from tendon_control.reference.evaluate import value_of
from tendon_control.reference.formula import parse_formula
from tendon_control.reference.headings import (
    ANGLES,
    QUATERNION,
    Vocabulary,
    part_of,
    quaternion_channels,
)
from tendon_control.reference.orientation import SHORTEST_QUATERNION
from tendon_control.reference.program import Program, scaled, uses_time
from tendon_control.reference.table import read_table
from tendon_control.reference.timeline import table_curves
from tendon_control.reference.waypoints import Waypoint, plan_waypoints

_LONGEST_QUOTED_KEY = 60  # characters, in a message


@dataclass
class Reference:
    """What a file asks for.

    Attributes:
        names: All its channels.
        curves: Those of the channels that do not depend on where the robot starts.
        waypoints: For the other channels, whose curves `plan` makes once the start is known.
    """

    names: list[str]
    curves: Curves
    waypoints: list[Waypoint] = field(default_factory=list)

    def plan(self, start: Mapping[str, float], limits: Mapping[str, KinematicLimits]) -> Curves:
        """Return every channel's curve.

        Args:
            start: Each channel's value at time 0, in SI units.
            limits: By channel. They set the duration of a move to a waypoint that has no time.
        """
        if not self.waypoints:
            return self.curves
        fixed = {name: self.curves[name] for name in self.curves.spans}
        return Curves(fixed | plan_waypoints(self.waypoints, start, limits))


def table_path(value: Any, folder: Path) -> Path | None:
    """Return the table that a `reference:` value names, if any. It is relative to `folder`."""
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

    Raises:
        InputError: Naming the file, the key or the row, and the cure.
    """
    where = f"{source}: reference"
    entries = _as_mapping(value, where)
    table = entries.pop("table", None)
    points = entries.pop("waypoints", None)
    if table is not None and (points is not None or not isinstance(table, str)):
        raise InputError(f"{where}.table: give the path of one file, and no waypoints beside it.")

    curves = table_curves(read_table(resolve(table, folder), vocabulary)) if table else {}
    for name, program in _parse_entries(entries, vocabulary, where).items():
        if name == "t":
            raise InputError(f"{where}.t: time cannot be set. Remove it, or list waypoints.")
        curves[name] = _formula_curve(program, f"{where}.{name}")
    waypoints = [] if points is None else _read_waypoints(points, vocabulary, where, set(curves))

    waypoint_names = [name for waypoint in waypoints for name in waypoint.values]
    names = list(dict.fromkeys([*waypoint_names, *curves]))
    check_orientations(names, where)
    return Reference(names, Curves(curves), waypoints)


def check_orientations(names: Iterable[str], where: str) -> None:
    """Raise InputError if the channels hold only part of a quaternion, or one beside angles.

    Args:
        names: Of the channels.
        where: The file and the key, with which the message begins.
    """
    names = set(names)
    for name in sorted(names):
        if part_of(name) not in QUATERNION:
            continue
        prefix = name.removesuffix(part_of(name))
        if missing := [part for part in QUATERNION if prefix + part not in names]:
            raise InputError(f"{where}: '{prefix}{missing[0]}' is missing. Give qx, qy, qz and qw.")
        if any(prefix + angle in names for angle in ANGLES):
            raise InputError(f"{where}: both angles and a quaternion are given. Keep one.")


def _as_mapping(value: Any, where: str) -> dict[str, Any]:
    """Return a `reference:` value as a new mapping, whichever of its forms was written."""
    if value is None:
        return {}
    if isinstance(value, str):
        return {"table": value}
    if isinstance(value, list):
        return {"waypoints": value}
    if isinstance(value, dict):
        return dict(value)
    raise InputError(
        f"{where}: {shorten(value)} is no reference. Give channels, waypoints or a file."
    )


def _parse_entries(
    entries: dict[str, Any], vocabulary: Vocabulary, where: str
) -> dict[str, Program]:
    """Return each channel's program, in SI units. Remarks and keys without a value are left out."""
    programs = {}
    for key, value in entries.items():
        heading = str(key)
        try:
            # In YAML's {...} form, a bare comma starts a new key: {x: 1,5} has the key 5.
            if value is None and heading[:1].isdigit():
                raise InputError("stands alone. Write decimals with a point, and quote formulas.")
            name, factor = vocabulary.read(heading)
            if name in programs:
                raise InputError(f"'{name}' is given twice. Keep one.")
            if isinstance(value, bool) or not isinstance(value, str | int | float | None):
                raise InputError(f"{shorten(value)} is no number or formula. Give one of those.")
            if name and value is not None:
                programs[name] = scaled(parse_formula(str(value), decimal_comma=True), factor)
        except InputError as error:
            is_cut_at_comma = isinstance(value, str) and value.count("(") > value.count(")")
            cure = " Put quotes round a formula that holds a comma." if is_cut_at_comma else ""
            raise InputError(f"{where}.{heading[:_LONGEST_QUOTED_KEY]}: {error}{cure}") from None
    return programs


def _formula_curve(program: Program, where: str) -> Curve:
    """Return the curve of one formula, which has to have a value at t = 0."""
    first_value = value_of(program, 0.0)
    if not math.isfinite(first_value):
        raise InputError(f"{where}: has no value at t = 0. Guard it with if().")
    formulas = {0: program} if uses_time(program) else {}
    return make_curve(np.zeros(1), np.array([first_value]), formulas=formulas)


def _read_waypoints(
    points: Any, vocabulary: Vocabulary, where: str, overridden: set[str]
) -> list[Waypoint]:
    """Return the checked waypoints, without the `overridden` channels, which have curves."""
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise InputError(f"{where}: waypoints are a list. Write each like - {{t: 1, x: 0.5}}.")
    waypoints = []
    earliest = -math.inf  # [s] the time that the waypoints so far are known to take
    for number, point in enumerate(points):
        place = f"{where}.{number}"
        entries = dict(point)
        wait = _checked_wait(entries.pop("wait", None) or 0, place)
        values = _fixed_values(entries, vocabulary, place)
        t = values.pop("t", None)
        if t is not None and (t <= earliest or t < 0):
            raise InputError(f"{place}.t: {t:g} s is not after what comes before. Make it later.")
        arrival = max(earliest, 0) if t is None else t
        earliest = arrival + wait
        check_orientations(values, place)
        _normalize_quaternions(values, place)
        kept = {name: value for name, value in values.items() if name not in overridden}
        waypoints.append(Waypoint(kept, t, wait))
    return waypoints


def _checked_wait(wait: Any, place: str) -> float:
    is_number = isinstance(wait, int | float) and not isinstance(wait, bool)
    if not is_number or not 0 <= wait < math.inf:
        raise InputError(f"{place}.wait: {shorten(wait)} is no time. Give seconds, from 0 up.")
    return wait


def _fixed_values(entries: dict[str, Any], vocabulary: Vocabulary, place: str) -> dict[str, float]:
    """Return a waypoint's values by channel, in SI units. None of them may depend on time."""
    values = {}
    for name, program in _parse_entries(entries, vocabulary, place).items():
        values[name] = value_of(program, 0.0)
        if uses_time(program) or not math.isfinite(values[name]):
            raise InputError(f"{place}.{name}: a waypoint is fixed. Give a number, without t.")
    return values


def _normalize_quaternions(values: dict[str, float], place: str) -> None:
    """Scale each quaternion among a waypoint's values to unit length, in place."""
    for parts in quaternion_channels(values):
        length = math.hypot(*(values[part] for part in parts))
        if length < SHORTEST_QUATERNION:
            raise InputError(f"{place}: the quaternion is zero. For no turn, give qw: 1.")
        for part in parts:
            values[part] /= length
