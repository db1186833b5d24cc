"""Check, row by row, that each tip touches and holds its force.

Only the part along the wanted force is judged. A rigid arm cannot choose the friction across it,
and a finger with one flexor controls a single axis.
"""

from tendon_control.core.algebra import dot3, norm3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.scenario.motion_meter import STEADY_AFTER, TOUCH_FORCE
from tendon_control.scenario.verdict.row import (
    Rows,
    TipColumns,
    is_from_file,
    vector_in,
    vector_or_zero,
)
from tendon_control.scenario.verdict.state import (
    CheckSample,
    Findings,
    Topic,
    Watches,
    note,
    smoothed,
)

SHORTEST_HOLD = 0.2  # [s] of steady force, below which it is not judged
_SMOOTHING_TIME = 1.0  # [s] the time constant of the error
_LONG_HOLD = 2.0  # [s] of steady force, from which its worst moment counts and not only its end
_LEAST_JUDGED_FORCE = 2 * TOUCH_FORCE  # [N] a lighter one cannot be told from no contact
_LEAST_FORCE_SCALE = 0.4  # [N] an error is taken as a share of no less than this
_LEAST_GRIP_SCALE = 1.0  # [N] the same for a tip that grips
_STEEPEST_COSINE = 0.5  # between the wanted force and one that a slope and its friction may give
_GRIP_ALLOWANCE = 2.0  # times the bound, since a grip's wanted forces change with the load
_TIPS_THAT_HOLD = 2  # once so many grip the object, the others need not reach it


@lean_kernel
def check_forces(rows: Rows, watches: Watches, findings: Findings) -> None:
    """Update each tip's force watch, and the findings on touch and force, with the newest row."""
    row = rows.logged
    at = rows.columns[0]
    clock = watches.clock[0]
    holding_tips = 0
    for tip in rows.tips:
        holding_tips += row[tip.gripping] == 1.0 and _touches(row, tip)
    may_seek = row[at.running] != 0.0 and row[at.approaching] != 1.0

    for index in range(len(rows.tips)):
        tip = rows.tips[index]
        watch = watches.forces[index]
        wanted = norm3(vector_or_zero(row, tip.force_reference))
        if wanted == 0.0:
            watch.touched_for = -1.0
            _note_seeking(watches, findings, index)
        elif watch.touched_for >= 0.0:
            watch.touched_for += clock.dt
        elif _touches(row, tip):
            watch.touched_for = 0.0
            watch.has_touched = True
            watch.seeking_for = 0.0
        elif row[tip.gripping] == 1.0 and holding_tips >= _TIPS_THAT_HOLD:
            watch.seeking_for = 0.0
        elif may_seek and wanted >= _LEAST_JUDGED_FORCE and is_from_file(row, tip.force_lag):
            watch.seeking_for += clock.dt

        is_steady = watch.touched_for >= STEADY_AFTER and clock.t >= clock.measure_from
        if is_steady and _must_hold(row, tip):
            _smooth_force_error(rows, watches, index)
            if watch.steady_for >= _LONG_HOLD:
                _note_force_error(watches, findings, index)


@lean_kernel
def finish_forces(watches: Watches, findings: Findings) -> None:
    """Add to the findings what only the end of the run settles: a search, or a short hold."""
    for index in range(len(watches.forces)):
        _note_seeking(watches, findings, index)
        if watches.forces[index].steady_for >= SHORTEST_HOLD:
            _note_force_error(watches, findings, index)


@lean_kernel
def _touches(row: Floats, tip: TipColumns) -> bool:
    return norm3(vector_in(row, tip.force)) > TOUCH_FORCE


@lean_kernel
def _must_hold(row: Floats, tip: TipColumns) -> bool:
    """Return whether a force is judged. Whoever sends a live one may lift off, or ask too much."""
    if is_from_file(row, tip.force_lag):
        return True
    return _touches(row, tip) and row[tip.force_scale] >= 1.0


@lean_kernel
def _smooth_force_error(rows: Rows, watches: Watches, index: int) -> None:
    """Filter the error and the wanted force alike. Their ratio is then right from the start."""
    row = rows.logged
    tip = rows.tips[index]
    watch = watches.forces[index]
    dt = watches.clock[0].dt
    wanted = vector_in(row, tip.force_reference)
    size = norm3(wanted)
    force = vector_in(row, tip.force)
    along = dot3(force, wanted) / size
    error = abs(along - size)
    if along > _STEEPEST_COSINE * norm3(
        force
    ):  # on a slope, the normal force is what was asked for
        error = min(error, abs(norm3(force) - size))
    if not error >= 0.0:  # the force has no value
        return
    if row[tip.gripping] == 1.0:
        scale = _GRIP_ALLOWANCE * max(size, _LEAST_GRIP_SCALE)
    else:
        scale = max(size, _LEAST_FORCE_SCALE)
    watch.error_level = smoothed(watch.error_level, error, dt, _SMOOTHING_TIME)
    watch.wanted_level = smoothed(watch.wanted_level, scale, dt, _SMOOTHING_TIME)
    watch.steady_for += dt


@lean_kernel
def _note_force_error(watches: Watches, findings: Findings, index: int) -> None:
    watch = watches.forces[index]
    percent = 100 * watch.error_level / watch.wanted_level
    bound = watches.clock[0].force_bound
    note(findings, Topic.FORCE.value, CheckSample(index, percent, percent, bound))


@lean_kernel
def _note_seeking(watches: Watches, findings: Findings, index: int) -> None:
    """Note for how long a tip has sought in vain, now that its force is wanted no longer."""
    watch = watches.forces[index]
    bound = watches.clock[0].touch_bound
    seconds = watch.seeking_for
    is_undecided = not watch.has_touched and seconds <= bound
    if not is_undecided:
        note(findings, Topic.TOUCH.value, CheckSample(index, seconds, seconds, bound))
