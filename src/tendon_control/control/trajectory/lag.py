"""Write how far the limited reference is from the file's, so that a run is judged by the latter."""

import math

from tendon_control.control.trajectory.approach import reversal_time
from tendon_control.control.trajectory.state import Playback, Slot, TipSlots, quaternion_in
from tendon_control.core.channels import Places
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.reference.orientation import rotation_between

_REJOINING_FACTOR = 2.0  # an axis first matches its target's speed, and then makes up the distance


@lean_kernel
def write_lags(tick: Floats, at: Places, playback: Playback) -> None:
    """Fill in JOINT_LAG, TIP_LAG and REFERENCE_PROGRESS of the tick, in place."""
    slots = playback.slots
    for dof in range(playback.dof_count):
        tick[at.joint_lag + dof] = _lag_of(slots[dof])
    for tip in range(len(playback.tips)):
        first = at.tip_lag + 9 * tip  # three channels each for position, orientation and force
        _write_tip_lags(tick[first : first + 9], playback, playback.tips[tip])

    clock = playback.clock[0]
    is_approaching = clock.waiting or tick[at.running] == 0.0
    last_change = 0.0  # [s] on the reference's clock
    for slot in slots:
        if _follows_file(slot):
            is_approaching |= slot.approach.patience > 0.0 or _is_at_abrupt_end(playback, slot)
            last_change = max(last_change, _end_of_curve(playback, slot))
    tick[at.approaching] = is_approaching
    tick[at.reference_left] = max(last_change - clock.time, 0.0)


@lean_kernel
def _write_tip_lags(lags: Floats, playback: Playback, tip: TipSlots) -> None:
    """Fill in one tip's channels of TIP_LAG, given a view (9,) of them."""
    slots = playback.slots
    turning = slots[tip.orientation : tip.orientation + 4]
    turn = (math.nan, math.nan, math.nan)
    if _follows_file(turning[0]) or _follows_file(turning[1]) or _follows_file(turning[2]):
        target = (turning[0].target, turning[1].target, turning[2].target, turning[3].target)
        turn = rotation_between(quaternion_in(turning), target)
    for i in range(3):
        lags[i] = _lag_of(slots[tip.position + i])
        lags[3 + i] = turn[i]
        lags[6 + i] = _lag_of(slots[tip.force + i])


@lean_kernel
def _follows_file(slot: Slot) -> bool:
    return slot.in_use and not slot.is_live


@lean_kernel
def _lag_of(slot: Slot) -> float:
    """Return the file's value minus the limited one [m, rad or N], or NaN if the file has none."""
    if not _follows_file(slot):
        return math.nan
    return slot.target + slot.beyond_range - slot.axis.position


@lean_kernel
def _is_at_abrupt_end(playback: Playback, slot: Slot) -> bool:
    """Return whether a table is just starting or stopping at speed, which no robot can follow."""
    clock = playback.clock[0]
    for index in (slot.first_knot, slot.end_knot - 1):
        knot = playback.file_knots[index]
        speed = abs(knot.slope) * clock.speed
        time_away = abs(clock.time - knot.time) / clock.speed  # [s] on the ticks' clock
        if speed > 0.0 and time_away < _REJOINING_FACTOR * reversal_time(slot.axis, speed):
            return True
    return False


@lean_kernel
def _end_of_curve(playback: Playback, slot: Slot) -> float:
    """Return the time [s] of the last knot of a file's curve, but for one that only ends a wait."""
    knots = playback.file_knots[slot.first_knot : slot.end_knot]
    ends_with_wait = len(knots) > 1 and knots[-1].value == knots[-2].value
    return knots[-2].time if ends_with_wait else knots[-1].time
