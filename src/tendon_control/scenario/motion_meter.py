"""The metrics of joints, tips and tendons. Vectors are in the root link's frame."""

import math
from collections.abc import Sequence

import numpy as np

from tendon_control.core.algebra import Triple, add3, dot3, norm3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import One, Record, RecordArray, Vector3
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.metrics import METRICS

TOUCH_FORCE = 0.1  # [N] above which a tip is in contact
SETTLING_BAND = 0.05  # the share of the wanted force within which the error has settled
STEADY_AFTER = 0.5  # [s] from the touch, unless the scenario gives `measure_from`
_NO_VALUE = -math.inf  # of a running maximum that has had no sample


class RunTally(Record):
    """When to measure, and the figures so far of all joints and tendons together."""

    time_column: int  # where a row of the log has `t`
    period: float  # [s] between rows
    measure_from: float  # [s] when the error metrics start; NaN if the scenario does not say
    surface_changes_at: float  # [s] when the surface first moves or stiffens; inf if never
    joint_error: float  # [rad or m] the largest
    joint_error_squares: float  # [rad^2 or m^2] their sum, over joints and rows
    joint_samples: int  # how many terms that sum has
    tension_min: float  # [N]
    tension_max: float  # [N]
    tension_margin: float  # [N] the least distance from a bound; negative if past it


class TipTally(Record):
    """Where a row of the log has one tip, and its figures so far. METRICS defines most of them."""

    position_column: int  # of x; y and z follow, as for the next three
    wanted_position_column: int
    force_column: int
    wanted_force_column: int
    normal_column: int  # of the surface's estimated normal; -1 if the run has none
    orientation_error_column: int
    tip_error: float  # [m]
    orientation_error: float  # [rad]
    touch_time: float  # [s] negative until the tip touches
    overshoot: float  # [%]
    settling_time: float  # [s]
    settling_time_along: float  # [s]
    force_peak_along: float  # [%]
    contact_lost: float  # [s]
    step_peak: float  # [%]
    step_recovery: float  # [s]
    largest_wanted: float  # [N] the norm of the largest force that was wanted
    steady_rows: int  # how many rows the next four cover
    error_sum: float  # [N] of the force error's norm
    error_along_sum: float  # [N] of the size of its part along the wanted force
    error_lowest: Vector3  # [N] for each axis
    error_highest: Vector3  # [N] for each axis


class JointColumns(Record):
    """Where a row of the log has one degree of freedom."""

    position: int
    reference: int  # holds NaN while only a tip has a target
    command: int  # the IK solver's, which then stands in for the reference


class MeteredTendon(Record):
    """Where a row of the log has one tendon's tension, and the bounds on it."""

    tension_column: int
    lowest: float  # [N]
    highest: float  # [N]


# The fields of TipTally that are metrics as they stand.
_TIP_METRICS = [name for name in TipTally.dtype.names or () if name in METRICS]


class MotionMeter:
    """Gathers the metrics of joints, tips and tendons.

    Args:
        scenario: The one that runs.
        columns: The names in a scored row, which has the file's reference as each `_ref`.
    """

    def __init__(self, scenario: Scenario, columns: Sequence[str]) -> None:
        def columns_of(owners: Sequence[str], suffix: str) -> list[int]:
            return [columns.index(f"{owner}/{suffix}") for owner in owners]

        robot = scenario.robot
        surface = scenario.settings.surface
        changes = [change.at for change in surface.motion] if surface else []
        has_normals = all(f"{tip}/nx_estimate" in columns for tip in robot.tips)
        self._totals = RunTally.one(
            time_column=columns.index("t"),
            period=scenario.period,
            measure_from=math.nan if scenario.measure_from is None else scenario.measure_from,
            surface_changes_at=min(changes, default=math.inf),
            tension_min=math.inf,
            tension_max=-math.inf,
            tension_margin=math.inf,
        )
        self._tips = TipTally.array(
            len(robot.tips),
            position_column=columns_of(robot.tips, "x"),
            wanted_position_column=columns_of(robot.tips, "x_ref"),
            force_column=columns_of(robot.tips, "fx"),
            wanted_force_column=columns_of(robot.tips, "fx_ref"),
            normal_column=columns_of(robot.tips, "nx_estimate") if has_normals else -1,
            orientation_error_column=columns_of(robot.tips, "orientation_error"),
            error_lowest=math.inf,
            error_highest=-math.inf,
            **dict.fromkeys(_TIP_METRICS, _NO_VALUE),
        )
        self._joints = JointColumns.array(
            len(robot.dofs),
            position=columns_of(robot.dofs, "position"),
            reference=columns_of(robot.dofs, "position_ref"),
            command=columns_of(robot.dofs, "position_cmd"),
        )
        self._tendons = MeteredTendon.array(
            len(robot.tendons.names),
            tension_column=columns_of(robot.tendons.names, "tension"),
            lowest=robot.tendons.lowest,
            highest=robot.tendons.highest,
        )

    def add(self, row: Floats) -> None:
        """Take the log's next row."""
        _add_row(row, self._totals, self._tips, self._joints, self._tendons)

    def results(self) -> dict[str, float]:
        """Return the metrics that the run gave a value, in the order and units of METRICS."""
        totals = self._totals[0]
        found = {name: self._tips[name].max() for name in _TIP_METRICS}
        found["tension_min"] = totals.tension_min
        found["tension_max"] = totals.tension_max
        found["tension_margin"] = totals.tension_margin
        if totals.joint_samples:
            found["joint_error"] = totals.joint_error
            found["joint_error_rms"] = math.sqrt(totals.joint_error_squares / totals.joint_samples)
        steady = self._tips[self._tips["steady_rows"] > 0]
        if len(steady):
            peak_to_peak = steady["error_highest"] - steady["error_lowest"]
            found["force_error"] = (steady["error_sum"] / steady["steady_rows"]).max()
            found["force_error_along"] = (steady["error_along_sum"] / steady["steady_rows"]).max()
            found["force_ripple"] = np.linalg.norm(peak_to_peak, axis=1).max()
        return {
            name: float(found[name]) for name in METRICS if math.isfinite(found.get(name, math.nan))
        }


@kernel
def _add_row(
    row: Floats,
    run_tally: One[RunTally],
    tips: RecordArray[TipTally],
    joints: RecordArray[JointColumns],
    tendons: RecordArray[MeteredTendon],
) -> None:
    """Update `run_tally` and `tips` with one row of the log."""
    totals = run_tally[0]
    t = row[totals.time_column]
    force_is_wanted = False
    for tip in tips:
        wanted = _vector_in(row, tip.wanted_force_column)
        if norm3(wanted) > 0.0:
            force_is_wanted = True
            _add_force(tip, totals, row, wanted)

    too_early = t < totals.measure_from  # never, if that is NaN
    if not (force_is_wanted or too_early):
        for tip in tips:
            _add_tip_error(tip, row)
        for joint in joints:
            _add_joint_error(totals, joint, row)
    for tendon in tendons:
        _add_tension(totals, tendon, row[tendon.tension_column])


@kernel
def _vector_in(row: Floats, x_column: int) -> Triple:
    return row[x_column], row[x_column + 1], row[x_column + 2]


@kernel
def _add_tip_error(tip: TipTally, row: Floats) -> None:
    position = _vector_in(row, tip.position_column)
    wanted = _vector_in(row, tip.wanted_position_column)
    distance = norm3(add3(position, wanted, -1.0))
    if distance > tip.tip_error:  # not if it is NaN
        tip.tip_error = distance
    if row[tip.orientation_error_column] > tip.orientation_error:
        tip.orientation_error = row[tip.orientation_error_column]


@kernel
def _add_joint_error(totals: RunTally, joint: JointColumns, row: Floats) -> None:
    wanted = row[joint.reference]
    if not math.isfinite(wanted):
        wanted = row[joint.command]
    error = abs(row[joint.position] - wanted)
    if math.isfinite(error):
        totals.joint_error = max(totals.joint_error, error)
        totals.joint_error_squares += error**2
        totals.joint_samples += 1


@kernel
def _add_tension(totals: RunTally, tendon: MeteredTendon, tension: float) -> None:
    if math.isfinite(tension):
        margin = min(tension - tendon.lowest, tendon.highest - tension)
        totals.tension_min = min(totals.tension_min, tension)
        totals.tension_max = max(totals.tension_max, tension)
        totals.tension_margin = min(totals.tension_margin, margin)


@kernel
def _add_force(tip: TipTally, totals: RunTally, row: Floats, wanted: Triple) -> None:
    """Update a tip's figures with a row's true force, and the `wanted` one [N].

    Nothing counts before the touch. From then on a row belongs to the response to the touch, or,
    once the surface has begun to change, to the response to that. It may be steady besides.
    """
    t = row[totals.time_column]
    force = _vector_in(row, tip.force_column)
    force_size = norm3(force)
    wanted_size = norm3(wanted)
    in_contact = force_size > TOUCH_FORCE
    tip.largest_wanted = max(tip.largest_wanted, wanted_size)
    if tip.touch_time < 0.0:
        if not in_contact:
            return
        _note_touch(tip, t)

    barely_pressing = wanted_size < 2 * TOUCH_FORCE  # so light that contact cannot be told
    if not (in_contact or barely_pressing):
        tip.contact_lost += totals.period

    error = add3(force, wanted, -1.0)
    error_size = norm3(error)
    error_along = abs(dot3(error, wanted)) / wanted_size
    if tip.normal_column >= 0:
        normal_error = abs(dot3(force, _vector_in(row, tip.normal_column)) - wanted_size)
        error_along = normal_error if normal_error < error_along else error_along  # not if NaN
    band = SETTLING_BAND * wanted_size
    since_touch = t - tip.touch_time
    if t < totals.surface_changes_at or totals.surface_changes_at < tip.touch_time:
        tip.overshoot = max(tip.overshoot, 100 * (force_size / tip.largest_wanted - 1.0))
        if error_size > band:
            tip.settling_time = since_touch + totals.period
        if error_along > band:
            tip.settling_time_along = since_touch + totals.period
    else:
        tip.step_peak = max(tip.step_peak, 100 * error_size / wanted_size)
        unsettled_for = t - totals.surface_changes_at + totals.period if error_size > band else 0.0
        tip.step_recovery = max(tip.step_recovery, unsettled_for)

    if math.isnan(totals.measure_from):
        is_steady = since_touch >= STEADY_AFTER
    else:
        is_steady = t >= totals.measure_from
    if is_steady:
        _add_steady_error(tip, error, error_along, wanted_size)


@kernel
def _note_touch(tip: TipTally, t: float) -> None:
    """Give a value to the metrics that start with the touch, which is at `t` [s]."""
    tip.touch_time = t
    tip.contact_lost = 0.0
    tip.overshoot = 0.0
    tip.settling_time = 0.0
    tip.settling_time_along = 0.0


@kernel
def _add_steady_error(tip: TipTally, error: Triple, error_along: float, wanted_size: float) -> None:
    """Count a force error [N], of which `error_along` [N] lies along the wanted force."""
    tip.steady_rows += 1
    tip.error_sum += norm3(error)
    tip.error_along_sum += error_along
    tip.force_peak_along = max(tip.force_peak_along, 100 * error_along / wanted_size)
    for axis in range(3):
        tip.error_lowest[axis] = min(tip.error_lowest[axis], error[axis])
        tip.error_highest[axis] = max(tip.error_highest[axis], error[axis])
