"""A row of the log as it is scored: with the file's reference in place of the limited one.

Vectors are in the root link's frame.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import Triple, norm3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import One, Record, RecordArray
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.kinematics.frames import Frames
from tendon_control.model.robot import Robot, Tree
from tendon_control.model.rotations import store_quaternion
from tendon_control.reference.orientation import rotated, rotation_between

_BLANK_COLUMNS = ("blank",) * 4  # always NaN; they stand for any group that the run lacks
_LEAST_LAG = 1e-9  # [rad or m] a smaller lag is rounding


class RunColumns(Record):
    """Where a row has what concerns the whole run, and where each group of the joints begins."""

    t: int
    running: int
    fault: int
    approaching: int
    joint_position: int
    joint_reference: int
    joint_lag: int
    object_position: int
    object_supported: int


class TipColumns(Record):
    """Where a row has one tip. For a vector or a quaternion, this is the column of its x."""

    link: int  # the tip's index among the robot's links
    position: int
    position_reference: int
    position_lag: int
    orientation_reference: int
    orientation_lag: int
    turn: int  # by which the alignment controller has left that reference
    orientation_error: int  # [rad] in the scored row only
    force: int
    force_reference: int
    force_lag: int
    force_scale: int
    cartesian: int
    gripping: int
    offset: int
    shortfall: int


class Rows(NamedTuple):
    """The newest row in two forms. Both are laid out as `scored_columns` says."""

    logged: Floats  # as in the log
    scored: Floats  # with the lags added to the poses' references, unless the robot is approaching
    columns: One[RunColumns]
    tips: RecordArray[TipColumns]


class ScoringKinematics(NamedTuple):
    """What it takes to find the tips' poses that the log lacks. All but `tree` is scratch space."""

    tree: Tree
    asked_frames: Frames  # where the file's joint positions put the links
    true_frames: Frames  # where they are
    positions: Floats  # [rad or m] (d,)
    quaternion: Floats  # (4,)


def scored_columns(robot: Robot, log_columns: Sequence[str]) -> list[str]:
    """Return the names in a scored row: the log's, then each tip's `orientation_error`."""
    errors = [f"{tip}/orientation_error" for tip in robot.tips]
    return [*log_columns, *errors, *_BLANK_COLUMNS]


def new_rows(robot: Robot, columns: Sequence[str]) -> Rows:
    """Return rows without values, for the names that `scored_columns` gave."""

    def column_of(name: str) -> int:
        return columns.index(name) if name in columns else len(columns) - len(_BLANK_COLUMNS)

    def of_tips(suffix: str) -> list[int]:
        return [column_of(f"{tip}/{suffix}") for tip in robot.tips]

    first_joint = robot.dofs[0]
    run_columns = RunColumns.one(
        t=column_of("t"),
        running=column_of("running"),
        fault=column_of("fault"),
        approaching=column_of("approaching"),
        joint_position=column_of(f"{first_joint}/position"),
        joint_reference=column_of(f"{first_joint}/position_ref"),
        joint_lag=column_of(f"{first_joint}/position_lag"),
        object_position=column_of("object/x"),
        object_supported=column_of("object/supported"),
    )
    tips = TipColumns.array(
        len(robot.tips),
        link=robot.tip_links,
        position=of_tips("x"),
        position_reference=of_tips("x_ref"),
        position_lag=of_tips("x_lag"),
        orientation_reference=of_tips("qx_ref"),
        orientation_lag=of_tips("turn_x_lag"),
        turn=of_tips("turn_x_offset"),
        orientation_error=of_tips("orientation_error"),
        force=of_tips("fx"),
        force_reference=of_tips("fx_ref"),
        force_lag=of_tips("fx_lag"),
        force_scale=of_tips("force_scale"),
        cartesian=of_tips("cartesian"),
        gripping=of_tips("gripping"),
        offset=of_tips("x_offset"),
        shortfall=of_tips("x_shortfall"),
    )
    return Rows(np.full(len(columns), np.nan), np.full(len(columns), np.nan), run_columns, tips)


def new_scoring_kinematics(robot: Robot) -> ScoringKinematics:
    """Return the scratch space for `score_row`, with any closed loops assembled."""
    return ScoringKinematics(
        tree=robot.tree,
        asked_frames=Kinematics(robot).frames,
        true_frames=Kinematics(robot).frames,
        positions=np.zeros(len(robot.dofs)),
        quaternion=np.zeros(4),
    )


@lean_kernel
def score_row(rows: Rows, kinematics: ScoringKinematics) -> None:
    """Fill in `rows.scored` from `rows.logged`."""
    at = rows.columns[0]
    logged = rows.logged
    scored = rows.scored
    for column in range(len(logged)):
        scored[column] = logged[column]
    counts_lags = logged[at.approaching] != 1.0
    if counts_lags:
        _add_joint_lags(scored, at, rows.tips, kinematics)
        for tip in rows.tips:
            if scored[tip.cartesian] == 1.0:
                store3(scored[tip.position_reference :], asked_position(logged, tip))
    _measure_orientations(scored, at, rows.tips, kinematics, counts_lags)


@lean_kernel
def vector_in(row: Floats, x_column: int) -> Triple:
    """Return the three values of a row that begin at a column."""
    return row[x_column], row[x_column + 1], row[x_column + 2]


@lean_kernel
def vector_or_zero(row: Floats, x_column: int) -> Triple:
    """Like `vector_in`, with 0 in place of each NaN."""
    x, y, z = vector_in(row, x_column)
    return or_zero(x), or_zero(y), or_zero(z)


@lean_kernel
def or_zero(value: float) -> float:
    """Return the value, or 0 if it is NaN."""
    return 0.0 if math.isnan(value) else value


@lean_kernel
def is_from_file(row: Floats, lag_column: int) -> bool:
    """Return whether the file gives any part of a tip's vector, given where its lag begins."""
    x, y, z = vector_in(row, lag_column)
    return math.isfinite(x) or math.isfinite(y) or math.isfinite(z)


@lean_kernel
def asked_position(logged: Floats, tip: TipColumns) -> Triple:
    """Return the target [m] that the file gives a tip, before any limit."""
    x, y, z = vector_in(logged, tip.position_reference)
    lag_x, lag_y, lag_z = vector_or_zero(logged, tip.position_lag)
    return x + lag_x, y + lag_y, z + lag_z


@lean_kernel
def _add_joint_lags(
    scored: Floats, at: RunColumns, tips: RecordArray[TipColumns], kinematics: ScoringKinematics
) -> None:
    """Add their lags to the joints' references, and move those of the tips that they carry."""
    positions = kinematics.positions
    any_lags = False
    for dof in range(len(positions)):
        lag = or_zero(scored[at.joint_lag + dof])
        any_lags |= abs(lag) > _LEAST_LAG
        scored[at.joint_reference + dof] += lag
        asked = scored[at.joint_reference + dof]
        positions[dof] = asked if math.isfinite(asked) else or_zero(scored[at.joint_position + dof])
    if any_lags and update_frames(kinematics.tree, kinematics.asked_frames, positions):
        for tip in tips:
            if scored[tip.cartesian] == 0.0 and math.isfinite(scored[tip.position_reference]):
                store3(scored[tip.position_reference :], kinematics.asked_frames.position[tip.link])


@lean_kernel
def _measure_orientations(
    scored: Floats,
    at: RunColumns,
    tips: RecordArray[TipColumns],
    kinematics: ScoringKinematics,
    counts_lags: bool,
) -> None:
    """Fill in the angle [rad] by which each tip misses its orientation, if it has one."""
    links_are_placed = False
    for tip in tips:
        if math.isnan(scored[tip.orientation_reference]):
            continue
        if not (links_are_placed or _place_links(scored, at, kinematics)):
            return
        links_are_placed = True
        store_quaternion(kinematics.quaternion, kinematics.true_frames.rotation[tip.link])
        lag = vector_or_zero(scored, tip.orientation_lag) if counts_lags else (0.0, 0.0, 0.0)
        x, y, z = vector_in(scored, tip.orientation_reference)
        wanted = rotated((x, y, z, scored[tip.orientation_reference + 3]), lag)
        wanted = rotated(wanted, vector_or_zero(scored, tip.turn))
        scored[tip.orientation_error] = norm3(rotation_between(kinematics.quaternion, wanted))


@lean_kernel
def _place_links(scored: Floats, at: RunColumns, kinematics: ScoringKinematics) -> bool:
    """Put `true_frames` where the row has the joints, and return whether that could be done."""
    positions = kinematics.positions
    for dof in range(len(positions)):
        positions[dof] = scored[at.joint_position + dof]
        if not math.isfinite(positions[dof]):
            return False
    return update_frames(kinematics.tree, kinematics.true_frames, positions)
