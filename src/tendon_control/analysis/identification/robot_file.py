"""Put an identification into words, and into a robot file that extends the given one."""

import hashlib
import math
import os
import textwrap
from pathlib import Path
from typing import Any

import yaml

from tendon_control.analysis.identification.findings import Identified, MeasuredValue
from tendon_control.analysis.identification.signs import named_sensors
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import find, shipped
from tendon_control.core.files.text import read_text
from tendon_control.core.files.yaml_file import MAX_BYTES, load_yaml
from tendon_control.model.load import MAX_EXTENDS
from tendon_control.model.robot import Robot

_WIDTH = 98  # characters of a line of text
_DIGITS = 5  # significant ones, of a number in the file
_MOST_FOLDERS_UP = 2  # a file that is further from the new one is named by its absolute path
_MOST_NAMED = 6  # parts in one sentence
_SEAL = "# `tendonctl identify` replaces this file only while it is unchanged: sha256:"
# For each SI unit that is too large to read well: the one that is shown, and how many make one.
_SHOWN_UNITS = {
    "m": ("mm", 1e3),
    "rad": ("mrad", 1e3),
    "s": ("ms", 1e3),
    "N/m": ("N/mm", 1e-3),
    "N m": ("mN m", 1e3),
}


def report_lines(findings: Identified) -> list[str]:
    """Return a table of the values, and then what was left alone and the notes."""
    quantities = list(dict.fromkeys(_kind(value) for value in findings.values))
    values = sorted(findings.values, key=lambda value: quantities.index(_kind(value)))
    rows = [("Part", "Quantity", "Measured", "Was", ""), *map(_cells, values)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if values else []
    remarks = (
        [f"Reversed: {', '.join(names)}."] if (names := named_sensors(findings.reversed)) else []
    )
    for (quantity, why), parts in findings.unshown.items():
        more = f" and {len(parts) - _MOST_NAMED} more" if len(parts) > _MOST_NAMED else ""
        remarks.append(f"Left alone: {quantity} of {', '.join(parts[:_MOST_NAMED])}{more}. {why}")
    remarks += [f"Note: {note}" for note in findings.notes]
    for remark in remarks:
        lines += [
            "",
            *textwrap.wrap(remark, _WIDTH, subsequent_indent="  ", break_on_hyphens=False),
        ]
    return lines


def robot_file_text(robot: Robot, findings: Identified, path: Path) -> str:
    """Return the text of the robot file to be saved at `path`, with the report as its comments.

    Args:
        robot: As the given file describes it, whatever the hardware.
        findings: What was measured.
        path: From which the given file is named.
    """
    content: dict[str, Any] = {"version": 1}
    content["urdf" if _is_bare(robot) else "extends"] = _name_from(robot.path, path.parent)
    if robot.settings.sensors.force is None and any("force" in key for key in findings.changes):
        content["sensors"] = {"force": {tip: {} for tip in robot.tips}}  # or the others would go
    for (*sections, key), value in findings.changes.items():
        section = content
        for name in sections:
            section = section.setdefault(name, {})
        section[key] = float(f"{value:.{_DIGITS}g}")
    if findings.reversed != robot.settings.sensors.reversed:
        content.setdefault("sensors", {})["reversed"] = findings.reversed.model_dump()
    keys = yaml.dump(
        content, Dumper=_Dumper, sort_keys=False, default_flow_style=False, width=_WIDTH
    )
    heading = "Written by `tendonctl identify`. Each uncertainty is one standard deviation."
    comments = [heading, "", *report_lines(findings)]
    printable = ("".join(c if c.isprintable() else "?" for c in line) for line in comments)
    text = keys + "\n" + "".join(f"# {line}".rstrip() + "\n" for line in printable) + "\n"
    return f"{text}{_SEAL}{_digest(text)}\n"


def check_replaceable(robot: Robot, path: Path) -> None:
    """Raise InputError unless the robot's new file can be saved at `path`, losing nothing."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out {path}: give the name of a new robot file, which ends in .yaml.")
    sources = _extended_files(robot)
    if len(sources) > MAX_EXTENDS:
        raise InputError(
            f"{robot.path}: extends {MAX_EXTENDS} files already, which is the most. Identify the "
            "file that you wrote yourself."
        )
    if not os.path.lexists(path):
        return
    if path.is_file():
        if any(map(path.samefile, sources)):
            raise InputError(f"{path}: the new file must extend this one. Choose another --out.")
        text, seal, digest = read_text(path, MAX_BYTES).rpartition(_SEAL)
        if seal and digest.strip() == _digest(text):
            return
    raise InputError(f"{path}: exists, and would be lost. Move it, or choose another --out.")


class _Dumper(yaml.SafeDumper):
    """Quotes the names that our reader, unlike PyYAML's, would take for numbers, such as `1e3`."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        """Return the node for a text."""
        style = None if data[:1].isalpha() else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def _kind(value: MeasuredValue) -> str:
    return value.quantity.partition(" at ")[0]


def _cells(value: MeasuredValue) -> tuple[str, ...]:
    """Return a value's row of the table, with as many digits as its uncertainty warrants."""
    unit, factor = _SHOWN_UNITS.get(value.unit, (value.unit, 1.0))
    number = value.value * factor
    deviation = value.deviation * factor
    if deviation > 0:
        decimals = min(max(1 - math.floor(math.log10(deviation)), 0), 4)
        measured = f"{round(number, decimals) + 0.0:.{decimals}f} +- {deviation:.{decimals}f}"
    else:
        measured = f"{number:.4g}"
    before = "" if math.isnan(value.in_file) else f"{value.in_file * factor:.4g}"
    return value.part, value.quantity, f"{measured} {unit}", before, "written" * int(value.written)


def _is_bare(robot: Robot) -> bool:
    """Return whether the robot was loaded from its model alone, without a robot file."""
    return robot.path.samefile(robot.urdf_path)


def _extended_files(robot: Robot) -> list[Path]:
    """Return the robot's file, and all that this extends."""
    files = [robot.path]
    while not _is_bare(robot) and (base := load_yaml(files[-1]).data.get("extends")):
        files.append(find("robots", base, files[-1].parent.absolute()).resolve())
    return files


def _name_from(file: Path, folder: Path) -> str:
    """Return how a robot file in `folder` names another file."""
    file = file.parent.resolve() / file.name
    is_shipped = file in {path.resolve() for path in shipped("robots").values()}
    if is_shipped and not (folder / file.stem).is_file():
        return file.stem
    relative = os.path.relpath(file, folder.resolve())
    return relative if relative.count("../") <= _MOST_FOLDERS_UP else str(file)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
