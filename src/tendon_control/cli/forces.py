"""`tendonctl forces`: analyse and optimise a system of bodies and tendons."""

import argparse
import dataclasses
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tendon_control.analysis.forces import ForceAnalysis, analyse_forces
from tendon_control.analysis.problem import load_problem
from tendon_control.core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("problem", metavar="PROBLEM", type=Path, help="a YAML problem file")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.add_argument(
        "--out", metavar="PICTURE", type=Path, help="draw the system into a .png, .svg or .pdf"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print the optimum and return 0, or print what stops the load being held and return 1."""
    problem = load_problem(arguments.problem)
    try:
        analysis = analyse_forces(problem)
    except InputError as error:
        raise InputError(f"{arguments.problem}: {error}") from None
    if arguments.out:
        from tendon_control.report.force_picture import draw_forces

        draw_forces(analysis, arguments.out)
    print(json.dumps(_as_json(analysis), indent=2) if arguments.json else _as_text(analysis))
    return 0 if analysis.feasible else 1


def _as_json(analysis: ForceAnalysis) -> dict[str, Any]:
    return {
        "version": 1,
        "feasible": analysis.feasible,
        "tensions": analysis.tensions,
        "forces": {name: force.tolist() for name, force in analysis.forces.items()},
        "torques": {name: torque.tolist() for name, torque in analysis.torques.items()},
        "reel_in": analysis.reel_in,
        "dimensions": analysis.dimensions,
        "margins": [dataclasses.asdict(item) for item in analysis.margins],
        "blocking": [dataclasses.asdict(item) for item in analysis.blocking],
        "unresisted": analysis.unresisted,
    }


def _as_text(analysis: ForceAnalysis) -> str:
    """Return the verdict, and then either the optimum's tables or what stands in the way."""
    counts = (
        "Internal forces: {active} active, of which {co_contraction} co-contraction; "
        "{preload} preload."
    ).format(**analysis.dimensions)
    if analysis.unresisted:
        return (
            f"The load cannot be held: it moves {', '.join(analysis.unresisted)} in a way that no "
            f"connection or tendon resists.\n{counts}"
        )
    if not analysis.feasible:
        rows = [[item.part, item.limit, f"{-item.margin:.4g}"] for item in analysis.blocking]
        table = _table(["part", "limit", "missed by [N]"], rows)
        return f"The load cannot be held: these limits cannot all be met.\n{counts}\n\n{table}"
    paragraphs = [
        f"The load can be held. Margins are in newtons.\n{counts}",
        _tendon_table(analysis),
        _connection_table(analysis),
        _motor_table(analysis),
    ]
    return "\n\n".join(filter(None, paragraphs))


def _tendon_table(analysis: ForceAnalysis) -> str:
    rows = [
        [name, _number(tension), *_margins(analysis, name, ("min_tension", "max_tension"))]
        for name, tension in analysis.tensions.items()
    ]
    return _table(["tendon", "tension [N]", "above min", "below max"], rows)


def _connection_table(analysis: ForceAnalysis) -> str:
    rows = []
    for name, force in analysis.forces.items():
        torque = math.hypot(*analysis.torques[name])
        margins = _margins(analysis, name, ("min_force", "max_force", "friction"))
        rows.append([name, *map(_number, force), _number(torque), *margins])
    return _table(
        ["connection", "fx [N]", "fy", "fz", "|torque| [N m]", "above min", "below max", "in cone"],
        rows,
    )


def _motor_table(analysis: ForceAnalysis) -> str:
    rows = [[name, _number(1e3 * travel)] for name, travel in analysis.reel_in.items()]
    return _table(["motor", "reel in [mm]"], rows)


def _margins(analysis: ForceAnalysis, part: str, limits: Sequence[str]) -> list[str]:
    """Return a part's margin [N] to each of these limits, or a dash where it has no such limit."""
    own = {item.limit: _number(item.margin) for item in analysis.margins if item.part == part}
    return [own.get(limit, "-") for limit in limits]


def _number(value: float) -> str:
    return f"{round(value, 4) + 0.0:.4f}"  # + 0.0 makes -0 into 0


def _table(header: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    """Return columns with the names flush left and the rest flush right, or '' without a body."""
    if not body:
        return ""
    rows = [header, *body]
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
