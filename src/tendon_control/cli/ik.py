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
_FURTHEST = 1e9  # [m] a position beyond this is taken for a mistake
_SHORTEST_QUATERNION = 1e-6  # a shorter one is taken for zero
_LIMIT_ROUNDING = 1e-9  # [rad or m] by which a pinned joint may be past its limit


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
    table = _read_targets(arguments.targets, robot, tips)
    tips = [tip for tip in tips if f"{tip}/x" in table.names] or tips
    check_orientations(table.names, str(table.path))
    targets = np.hstack([_poses(table, tip) for tip in tips])
    pinned = [name for name in table.names if name in robot.joints]
    solver = InverseKinematics(robot, tips, pinned=pinned, tolerance=arguments.tolerance)
    pinned_positions = _pinned_positions(table, robot, pinned)
    pinned_dofs = [robot.dofs.index(name) for name in pinned]

    sys.stdout.write(format_header(["solved", *robot.joints]).decode())
    seed = solver.default_seed
    missed = 0
    first_miss = ""
    batch_size = 1 if arguments.path else _BATCH
    for first in range(0, len(targets), batch_size):
        batch = slice(first, first + batch_size)
        seeds = np.tile(seed, (len(targets[batch]), 1))
        seeds[:, pinned_dofs] = pinned_positions[batch]  # a pinned joint stays at its seed
        found = solver.solve_batch(targets[batch], seeds)
        rows = np.column_stack([found.solved, found.positions])
        sys.stdout.write(format_rows(rows, exact=True).decode())
        if arguments.path:
            seed = found.positions[0, : len(robot.dofs)]
        if not missed and not found.solved.all():
            first_miss = _describe_miss(found, table.rows[batch].tolist())
        missed += int((~found.solved).sum())
    if not missed:
        return 0
    logger.warning(
        "%s: %d of %d targets were not reached; their rows hold the nearest pose found. %s",
        table.path,
        missed,
        len(targets),
        first_miss,
    )
    return 1


def _read_targets(path: Path, robot: Robot, tips: Sequence[str]) -> Table:
    """Read the table. Without headings, its columns are a position and perhaps a quaternion."""
    without_headings = (POSITION, POSITION + QUATERNION)
    try:
        return read_table(path, robot_vocabulary(robot, tips), without_headings)
    except InputError as error:
        if len(tips) > 1 and "no channel here" in str(error):
            raise InputError(f"{error} For plain x, y and z, name one link with --tip.") from None
        raise


def _poses(table: Table, tip: str) -> Floats:
    """Return a tip's targets (rows, 7) in the root link's frame: x, y, z [m], qx, qy, qz, qw."""
    positions = table.numbers([f"{tip}/{part}" for part in POSITION])
    too_far = np.flatnonzero(np.abs(positions).max(axis=1) >= _FURTHEST)
    if len(too_far):
        raise table.error(too_far[0], "the position is a million kilometres away. Give it in m.")
    return np.hstack([positions, _unit_quaternions(table, tip)])


def _unit_quaternions(table: Table, tip: str) -> Floats:
    """Return a tip's orientations (rows, 4), which are NaN in a row that gives none."""
    quaternion_names = [f"{tip}/{part}" for part in QUATERNION]
    angle_names = [f"{tip}/{part}" for part in ANGLES]
    quaternions = np.full((len(table.rows), 4), np.nan)
    if any(name in table.names for name in quaternion_names):
        quaternions[:] = table.numbers(quaternion_names, or_none=True)
    if any(name in table.names for name in angle_names):
        quaternions[:] = [from_angles(*row) for row in table.numbers(angle_names, or_none=True)]
    lengths = np.hypot.reduce(quaternions, axis=1)
    zero = np.flatnonzero(lengths < _SHORTEST_QUATERNION)
    if len(zero):
        raise table.error(zero[0], "the quaternion is zero. For no turn, give qw = 1.")
    return quaternions / lengths[:, None]


def _pinned_positions(table: Table, robot: Robot, pinned: Sequence[str]) -> Floats:
    """Return the pinned joints' columns [rad or m] (rows, pinned), checked against their limits."""
    positions = table.numbers(pinned)
    for name, values in zip(pinned, positions.T, strict=True):
        dof = robot.dofs.index(name)
        lower = robot.limits.lower[dof]
        upper = robot.limits.upper[dof]
        outside = (values < lower - _LIMIT_ROUNDING) | (values > upper + _LIMIT_ROUNDING)
        if outside.any():
            row = int(np.argmax(outside))
            raise table.error(
                row,
                f"'{name}' is {values[row]:g}, outside its limits. Give {lower:g} to {upper:g}.",
            )
    return positions


def _describe_miss(found: IkSolution, rows: Sequence[int]) -> str:
    """Say how far off a batch's first unsolved target is. `rows` are their numbers in the file."""
    miss = int(np.argmin(found.solved))
    return f"Row {rows[miss]} is {found.distance[miss]:.3g} m and {found.angle[miss]:.3g} rad off."
