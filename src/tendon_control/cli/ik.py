"""`tendonctl ik`: solve inverse kinematics for a table of targets."""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.ik_inputs import tip_links
from tendon_control.kinematics.inverse import IkSolution, InverseKinematics
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot
from tendon_control.reference.headings import ANGLES, POSITION, QUATERNION, robot_vocabulary
from tendon_control.reference.load import check_orientations
from tendon_control.reference.orientation import from_angles
from tendon_control.reference.table import Table, read_table
from tendon_control.report.log import format_header, format_rows

logger = logging.getLogger(__name__)

_BATCH = 20_000  # rows solved and printed at a time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("robot", metavar="ROBOT", help="a shipped name, a robot file or a URDF")
    parser.add_argument(
        "targets", metavar="TARGETS", type=Path,
        help="a table of x,y,z[,qx,qy,qz,qw] in the root link's frame; a joint's column pins it",
    )  # fmt: skip
    parser.add_argument(
        "--tip", metavar="LINK", action="append",
        help="repeat for several, and head the columns LINK/x (default: the robot's tips)",
    )  # fmt: skip
    parser.add_argument(
        "--path", action="store_true", help="start each row from the solution of the one before"
    )
    parser.add_argument(
        "--tolerance", metavar="E", type=float, default=1e-5, help="in m and rad (default: 1e-5)"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print a row for each target. Returns 1 if any was not solved."""
    robot = load_robot(arguments.robot)
    tips = [robot.links[link] for link in tip_links(robot, arguments.tip)]
    headless = (POSITION, POSITION + QUATERNION)
    try:
        table = read_table(arguments.targets, robot_vocabulary(robot, tips), headless)
    except InputError as error:
        if len(tips) > 1 and "no channel here" in str(error):
            raise InputError(f"{error} For plain x, y and z, name one link with --tip.") from None
        raise
    tips = [tip for tip in tips if f"{tip}/x" in table.names] or tips
    targets = np.hstack([_targets(table, tip) for tip in tips])
    pinned = [name for name in table.names if name in robot.joints]
    solver = InverseKinematics(robot, tips, pinned=pinned, tolerance=arguments.tolerance)
    pins, columns = _pins(table, robot, pinned), [robot.dofs.index(name) for name in pinned]

    sys.stdout.write(format_header(["solved", *robot.joints]).decode())
    seed, missed, first_miss = solver.default_seed, 0, ""
    size = 1 if arguments.path else _BATCH
    for first in range(0, len(targets), size):
        part = slice(first, first + size)
        seeds = np.tile(seed, (len(targets[part]), 1))
        seeds[:, columns] = pins[part]
        found = solver.solve_batch(targets[part], seeds)
        rows = np.column_stack([found.solved, found.positions])
        sys.stdout.write(format_rows(rows, exact=True).decode())
        if arguments.path:
            seed = found.positions[0, : len(robot.dofs)]
        if not missed and not found.solved.all():
            first_miss = _describe_miss(found, table.rows[part].tolist())
        missed += int((~found.solved).sum())
    if missed:
        logger.warning(
            "%s: %d of %d targets were not reached; their rows hold the nearest pose found. %s",
            *(table.path, missed, len(targets), first_miss),
        )
    return int(missed > 0)


def _targets(table: Table, tip: str) -> Floats:
    """Return a tip's targets, shape (rows, 7). A row without an orientation has NaN for it."""
    check_orientations(table.names, str(table.path))
    targets = np.full((len(table.rows), 7), np.nan)
    targets[:, :3] = table.numbers([f"{tip}/{part}" for part in POSITION])
    for row in np.flatnonzero(np.abs(targets[:, :3]).max(axis=1) >= 1e9)[:1]:
        raise table.error(row, "the position is a million kilometres away. Give it in m.")
    for parts in (QUATERNION, ANGLES):
        names = [f"{tip}/{part}" for part in parts]
        if set(names) & set(table.names):
            values = table.numbers(names, or_none=True)
            targets[:, 3:] = values if parts == QUATERNION else [from_angles(*v) for v in values]
    lengths = np.hypot.reduce(targets[:, 3:], axis=1)
    for row in np.flatnonzero(lengths < 1e-6)[:1]:
        raise table.error(row, "the quaternion is zero. For no turn, give qw = 1.")
    targets[:, 3:] /= lengths[:, None]
    return targets


def _pins(table: Table, robot: Robot, pinned: Sequence[str]) -> Floats:
    pins = table.numbers(pinned)
    for name, values in zip(pinned, pins.T, strict=True):
        at = robot.dofs.index(name)
        lower, upper = robot.limits.lower[at], robot.limits.upper[at]
        for row in np.flatnonzero((values < lower - 1e-9) | (values > upper + 1e-9))[:1]:
            raise table.error(
                row,
                f"'{name}' is {values[row]:g}, outside its limits. Give {lower:g} to {upper:g}.",
            )
    return pins


def _describe_miss(found: IkSolution, rows: Sequence[int]) -> str:
    at = int(np.argmin(found.solved))
    return f"Row {rows[at]} is {found.distance[at]:.3g} m and {found.angle[at]:.3g} rad off."
