"""Check, row by row, that the joints and tips are where the file wants them.

Errors are smoothed, so a brief one does not count. Vectors are in the root link's frame.
"""

import math

from tendon_control.core.algebra import Triple, add3, dot3, norm3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.scenario.motion_meter import TOUCH_FORCE
from tendon_control.scenario.verdict.row import (
    Rows,
    TipColumns,
    asked_position,
    is_from_file,
    or_zero,
    vector_in,
    vector_or_zero,
)
from tendon_control.scenario.verdict.state import (
    CatchUp,
    CheckSample,
    Findings,
    PoseWatch,
    Topic,
    Watches,
    note,
    smoothed,
)

_SMOOTHING_TIME = 0.25  # [s] the time constant of the errors
_CATCH_UP_PATIENCE = 0.5  # [s] for which a gap may fail to shrink after an approach
_LEAST_CLOSING_RATE = 0.1  # [1/s] times the bound: a gap that shrinks more slowly is stuck
_SMALL_OFFSET = 0.2  # the share of a tip's bound below which its offset is of no account


@lean_kernel
def check_poses(rows: Rows, watches: Watches, findings: Findings) -> None:
    """Update the tips' and joints' watches and findings with the newest row."""
    at = rows.columns[0]
    clock = watches.clock[0]
    for tip in range(len(rows.tips)):
        _watch_compliance(watches.tips[tip], rows.logged, rows.tips[tip])
    is_paused = rows.logged[at.running] == 0.0
    if is_paused or clock.t < clock.measure_from:
        return
    for tip in range(len(rows.tips)):
        _check_position(rows, watches, findings, tip)
        _check_orientation(rows, watches, findings, tip)
    for dof in range(len(watches.joints)):
        _check_joint(rows, watches, findings, dof)


@lean_kernel
def _watch_compliance(watch: PoseWatch, row: Floats, tip: TipColumns) -> None:
    """Decide whether the force law has a reason to keep a tip off its target.

    It has one while the tip presses or yields to a real force, and afterwards while the offset
    fades. An offset that grows with nothing to touch has none.
    """
    wanted = norm3(vector_in(row, tip.force_reference))  # NaN if no force law acts on the tip
    yields = wanted == 0.0 and norm3(vector_in(row, tip.force)) > TOUCH_FORCE
    offset = norm3(vector_or_zero(row, tip.offset))
    if wanted > 0.0 or yields or row[tip.gripping] == 1.0:
        watch.is_complying = True
        watch.offset_left = offset
    elif watch.is_complying:
        small = _SMALL_OFFSET * watch.bound
        watch.offset_left = min(watch.offset_left, offset)
        watch.is_complying = small < offset < watch.offset_left + small


@lean_kernel
def _check_position(rows: Rows, watches: Watches, findings: Findings, index: int) -> None:
    """Judge a tip's distance from its own target, or how far the force law has led it astray."""
    clock = watches.clock[0]
    watch = watches.tips[index]
    tip = rows.tips[index]
    row = rows.logged
    miss = add3(vector_in(row, tip.position), vector_in(rows.scored, tip.position_reference), -1.0)
    if row[tip.cartesian] == 1.0:
        is_approaching = row[rows.columns[0].approaching] == 1.0
        error = _distance_that_counts(watch, row, tip, miss, is_approaching, clock.dt)
    elif math.isfinite(row[tip.force_reference]) and not watch.is_complying:
        error = min(norm3(miss), norm3(vector_or_zero(row, tip.offset)))
    else:
        return  # its joints answer for it
    has_never_strayed = row[tip.cartesian] != 1.0 and error == 0.0 and watch.level == 0.0
    if math.isfinite(error) and not has_never_strayed:
        watch.level = smoothed(watch.level, error, clock.dt, _SMOOTHING_TIME)
        topic = Topic.TIPS_IN_CONTACT if clock.any_force_wanted else Topic.TIPS
        note(findings, topic.value, CheckSample(index, error, watch.level, watch.bound))


@lean_kernel
def _distance_that_counts(
    watch: PoseWatch, row: Floats, tip: TipColumns, miss: Triple, is_approaching: bool, dt: float
) -> float:
    """Return the part [m] of `miss`, a tip's position minus its target, for which it is to blame.

    On the way to a target, and for a live one, the tip need only be where the joints were sent.
    But a target of the file's that no pose could reach always counts.
    """
    is_asked_by_file = is_from_file(row, tip.position_lag)
    shortfall = vector_or_zero(row, tip.shortfall)
    catch_up = watch.position_catch_up
    is_catching_up = _is_catching_up(catch_up, norm3(shortfall), watch.bound, is_approaching, dt)
    if is_catching_up or not is_asked_by_file:
        miss = add3(miss, shortfall, 1.0)
    distance = _distance_while_complying(row, tip, miss) if watch.is_complying else norm3(miss)
    if not is_asked_by_file:
        return distance
    beyond_reach = norm3(add3(asked_position(row, tip), watch.anchor, -1.0)) - watch.reach
    return max(distance, beyond_reach)


@lean_kernel
def _distance_while_complying(row: Floats, tip: TipColumns, miss: Triple) -> float:
    """Return the part [m] of `miss` that lies across the wanted force, and is no offset."""
    wanted = vector_or_zero(row, tip.force_reference)
    if row[tip.gripping] == 1.0 or norm3(wanted) == 0.0:
        return 0.0
    unexplained = add3(miss, vector_or_zero(row, tip.offset), -1.0)
    return min(_size_across(miss, wanted), _size_across(unexplained, wanted))


@lean_kernel
def _size_across(vector: Triple, direction: Triple) -> float:
    """Return the length of the part of a vector that is perpendicular to a direction."""
    return norm3(add3(vector, direction, -dot3(vector, direction) / dot3(direction, direction)))


@lean_kernel
def _check_orientation(rows: Rows, watches: Watches, findings: Findings, index: int) -> None:
    """Judge an orientation that the file asks for, once the joints have had time to reach it."""
    clock = watches.clock[0]
    watch = watches.tips[index]
    tip = rows.tips[index]
    error = rows.scored[tip.orientation_error]
    if not (math.isfinite(error) and is_from_file(rows.logged, tip.orientation_lag)):
        return
    bound = clock.orientation_bound
    is_approaching = rows.logged[rows.columns[0].approaching] == 1.0
    if not _is_catching_up(watch.orientation_catch_up, error, bound, is_approaching, clock.dt):
        watch.turn_level = smoothed(watch.turn_level, error, clock.dt, _SMOOTHING_TIME)
        topic = Topic.ORIENTATION_IN_CONTACT if clock.any_force_wanted else Topic.ORIENTATION
        note(findings, topic.value, CheckSample(index, error, watch.turn_level, bound))


@lean_kernel
def _is_catching_up(
    catch_up: CatchUp, gap: float, bound: float, is_approaching: bool, dt: float
) -> bool:
    """Return whether a gap [m or rad] is left over from an approach, and still closes."""
    if is_approaching:
        catch_up.patience = _CATCH_UP_PATIENCE
    elif gap > catch_up.last_gap - _LEAST_CLOSING_RATE * bound * dt:
        catch_up.patience -= dt
    catch_up.last_gap = gap
    return catch_up.patience > 0.0


@lean_kernel
def _carries_complying_tip(rows: Rows, watches: Watches, dof: int) -> bool:
    """Return whether the force law may move a joint off its reference."""
    for tip in range(len(rows.tips)):
        is_carried = watches.moved_by[tip, dof] and rows.logged[rows.tips[tip].cartesian] == 0.0
        if is_carried and watches.tips[tip].is_complying:
            return True
    return False


@lean_kernel
def _check_joint(rows: Rows, watches: Watches, findings: Findings, dof: int) -> None:
    """Judge a joint that has a reference. A reference beyond its limits always counts."""
    at = rows.columns[0]
    clock = watches.clock[0]
    watch = watches.joints[dof]
    lag = rows.logged[at.joint_lag + dof]
    error = abs(rows.scored[at.joint_position + dof] - rows.scored[at.joint_reference + dof])
    is_asked_by_file = math.isfinite(lag)
    if not (math.isfinite(error) and (is_asked_by_file or watch.can_hold_alone)):
        return
    if _carries_complying_tip(rows, watches, dof):
        error = 0.0
    asked = rows.logged[at.joint_reference + dof] + or_zero(lag)
    error = max(error, asked - watch.upper, watch.lower - asked)
    watch.level = smoothed(watch.level, error, clock.dt, _SMOOTHING_TIME)
    topic = Topic.JOINTS_IN_CONTACT if clock.any_force_wanted else Topic.JOINTS
    note(findings, topic.value, CheckSample(dof, error, watch.level, watch.bound))
