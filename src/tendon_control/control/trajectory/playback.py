"""The kernels that advance the reference's clock, and move each slot along its curve."""

import math

import numpy as np

from tendon_control.control.trajectory.approach import end_approach, watch_approach
from tendon_control.control.trajectory.state import (
    LARGEST_VALUE,
    Notice,
    Playback,
    PlaybackClock,
    Slot,
    quaternion_in,
    rotation_during,
)
from tendon_control.core.algebra import clip, norm3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.reference.braking import stopping_time
from tendon_control.reference.curves import curve_at
from tendon_control.reference.limiter import AxisGoal, advance
from tendon_control.reference.orientation import (
    Quaternion,
    from_angles,
    normalized,
    rotated,
    rotation_between,
)

# Missed ticks are made up for, up to the longer of these. Beyond it the reference waits.
_LONGEST_CATCH_UP = 0.1  # [s]
_LONGEST_CATCH_UP_PERIODS = 3.0

_CLOCK_ROUNDING = 1e-9  # [s] times that are closer than this differ only by rounding
_TIME_NUDGE = 1e-11  # [s] so that `t < 0.5` ends on the tick at 0.5, and not on the one after
_RANGE_TOLERANCE = 1e-6  # [m or rad] by which a curve may pass a joint's limit without a warning
_RESTING_SPEED = 1e-9  # [m/s or rad/s] below which an axis stands still
_TOLERATED_TIME_BEYOND_LIMITS = 0.05  # [s] so that a step or a corner raises no warning
_TINY_FORCE = 1e-300  # [N] keeps a division defined when a force is on its target


@lean_kernel
def play(playback: Playback, t: float, running: bool) -> None:
    """Advance in whole periods, to the one that is nearest to the tick's time.

    The limiter thus sees an even grid, however the ticks jitter. If time jumps back, or far
    ahead, the motion carries on from where it was.

    Args:
        playback: Its clock and its slots are updated in place.
        t: [s] the tick's time.
        running: If False, the reference slows to rest along its path.
    """
    clock = playback.clock[0]
    dt = clock.period
    elapsed = t - clock.reached
    longest = max(_LONGEST_CATCH_UP, _LONGEST_CATCH_UP_PERIODS * dt)
    if not -dt <= elapsed <= longest:
        clock.reached = t - dt
        elapsed = dt
    for _ in range(int(np.floor(elapsed / dt + 0.5))):
        clock.reached += dt
        _play_one_period(playback, running)
    if abs(t - clock.reached) < _CLOCK_ROUNDING:
        clock.reached = t


@lean_kernel
def _play_one_period(playback: Playback, running: bool) -> None:
    """Advance the clock and every slot that is in use. A wait ends once all axes have joined."""
    clock = playback.clock[0]
    slots = playback.slots
    pace = _update_pace(clock, running)
    clock_rate = clock.speed * pace
    clock.time += clock_rate * clock.period
    # A pause also brings an approach to rest, which a wait must not.
    approach_share = clock.approach_share * min(clock.speed, 1.0) * (1.0 if running else pace)
    forces_may_change = approach_share > 0.0 and not clock.waiting

    all_joined = True
    for dof in range(playback.dof_count):
        all_joined &= _move_axis(playback, slots[dof], clock_rate, approach_share)
    for tip in playback.tips:
        for i in range(3):
            all_joined &= _move_axis(playback, slots[tip.position + i], clock_rate, approach_share)
        if slots[tip.orientation].in_use:
            orientation = slots[tip.orientation : tip.orientation + 4]
            all_joined &= _move_orientation(playback, orientation, approach_share)
        if slots[tip.force].in_use and forces_may_change:
            _move_force(playback, slots[tip.force : tip.force + 3])
        for torque in slots[tip.torque : tip.torque + 3]:
            if torque.in_use and forces_may_change:  # it may jump, as the turn's speed is bounded
                torque.target = _target_in_range(playback, torque)
                torque.axis.position = torque.target
    if all_joined:
        clock.waiting = False


@lean_kernel
def _update_pace(clock: PlaybackClock, running: bool) -> float:
    """Move the clock's ramp by one period, and return the pace: 0 if paused, 1 if playing.

    The pace is 3 r^2 - 2 r^3 of the ramp r, so a pause begins and ends without a step in
    acceleration.
    """
    is_playing = running and not clock.waiting
    change = clock.period if is_playing else -clock.period
    clock.ramp = clip(clock.ramp + change / clock.pause_time, 0.0, 1.0)
    return clock.ramp * clock.ramp * (3.0 - 2.0 * clock.ramp)


@lean_kernel
def _move_axis(playback: Playback, slot: Slot, clock_rate: float, approach_share: float) -> bool:
    """Move a joint or a coordinate by one period, and return whether it is on its target.

    Args:
        playback: For the curves and the clock.
        slot: Updated in place. One that is not in use counts as being on its target.
        clock_rate: The reference's seconds for each second of the ticks' clock.
        approach_share: The largest speed relative to the target, as a share of the limit.
    """
    if not slot.in_use:
        return True
    clock = playback.clock[0]
    target = _target_in_range(playback, slot)
    lowest, highest = _travel_bounds(playback, slot, target, clock_rate)
    position = slot.axis.position
    goal = AxisGoal(
        gap=target - position,
        step=target - slot.target,
        lowest=min(lowest - position, 0.0),
        highest=max(highest - position, 0.0),
    )
    slot.target = target
    if slot.axis.history.time_beyond_limits > _TOLERATED_TIME_BEYOND_LIMITS:
        _raise_notice(clock, slot, Notice.TOO_FAST)
    return _advance_slot(slot, goal, approach_share, clock.period)


@lean_kernel
def _advance_slot(slot: Slot, goal: AxisGoal, approach_share: float, dt: float) -> bool:
    """Move a slot's axis by one period `dt` [s], and return whether it is on its target."""
    joined = advance(slot.axis, goal, approach_share, dt)
    is_paused = approach_share == 0.0
    if joined:
        end_approach(slot.approach, goal)
    elif not is_paused:
        watch_approach(slot.approach, slot.axis, goal, dt)
    return joined


@lean_kernel
def _travel_bounds(
    playback: Playback, slot: Slot, target: float, clock_rate: float
) -> tuple[float, float]:
    """Return the lowest and the highest position [m or rad] to which an axis may go.

    They are the ends of its range. But if its curve comes to rest ahead of it, within the time
    that it needs to stop, that place is a bound too, so that it does not overshoot.
    """
    axis = slot.axis
    dt = playback.clock[0].period
    if abs(axis.velocity) > _RESTING_SPEED:
        look_ahead = clock_rate * (stopping_time(axis) + dt)
        later = _curve_value(playback, slot, look_ahead)
        curve_rests = later == _curve_value(playback, slot, look_ahead + dt)
        if curve_rests and axis.velocity > 0.0 and later >= max(axis.position, target):
            return slot.lowest, min(slot.highest, later)
        if curve_rests and axis.velocity < 0.0 and later <= min(axis.position, target):
            return max(slot.lowest, later), slot.highest
    return slot.lowest, slot.highest


@lean_kernel
def _move_orientation(playback: Playback, slots: RecordArray[Slot], approach_share: float) -> bool:
    """Move an orientation's four slots by one period, and return whether it is on its target.

    The rotation to the target is split along the axes of the root link's frame, and each part is
    limited by itself. The angular velocity that results then turns the quaternion.
    """
    clock = playback.clock[0]
    last_target = (slots[0].target, slots[1].target, slots[2].target, slots[3].target)
    target = _orientation_value(playback, slots)
    x, y, z, w = target
    if not math.isfinite(x + y + z + w):
        _raise_notice(clock, slots[0], Notice.NO_VALUE)
        target = normalized(last_target)

    present = normalized(quaternion_in(slots))
    gap = rotation_between(present, target)
    step = rotation_between(last_target, target)
    joined = True
    for i in range(3):
        axis = slots[i].axis
        goal = AxisGoal(gap=gap[i], step=step[i], lowest=-math.inf, highest=math.inf)
        joined &= _advance_slot(slots[i], goal, approach_share, clock.period)
        if axis.history.time_beyond_limits > _TOLERATED_TIME_BEYOND_LIMITS:
            _raise_notice(clock, slots[0], Notice.TOO_FAST)

    moved = rotated(present, rotation_during(slots, clock.period))
    for i in range(4):
        slots[i].axis.position = moved[i]
        slots[i].target = target[i]
    return joined


@lean_kernel
def _orientation_value(playback: Playback, slots: RecordArray[Slot]) -> Quaternion:
    """Return the unit quaternion that an orientation's curves give now, or NaN if they fail."""
    first = _curve_value(playback, slots[0], 0.0)
    second = _curve_value(playback, slots[1], 0.0)
    third = _curve_value(playback, slots[2], 0.0)
    curves_are_angles = not slots[3].in_use
    if curves_are_angles:
        return from_angles(first, second, third)
    return normalized((first, second, third, _curve_value(playback, slots[3], 0.0)))


@lean_kernel
def _move_force(playback: Playback, slots: RecordArray[Slot]) -> None:
    """Move a force's three slots straight towards their target, at no more than the rate limit."""
    for i in range(3):
        slots[i].target = _target_in_range(playback, slots[i])
    gap = (
        slots[0].target - slots[0].axis.position,
        slots[1].target - slots[1].axis.position,
        slots[2].target - slots[2].axis.position,
    )
    largest_change = slots[0].axis.max_velocity * playback.clock[0].period
    share_left = max(1.0 - largest_change / max(norm3(gap), _TINY_FORCE), 0.0)
    for i in range(3):
        slots[i].axis.position = slots[i].target - share_left * gap[i]


@lean_kernel
def _target_in_range(playback: Playback, slot: Slot) -> float:
    """Return the curve's value within the slot's range, or the last target if it has no value."""
    clock = playback.clock[0]
    value = _curve_value(playback, slot, 0.0)
    if not abs(value) < LARGEST_VALUE:
        _raise_notice(clock, slot, Notice.NO_VALUE)
        return slot.target
    if not slot.lowest - _RANGE_TOLERANCE <= value <= slot.highest + _RANGE_TOLERANCE:
        _raise_notice(clock, slot, Notice.OUT_OF_RANGE)
    target = clip(value, slot.lowest, slot.highest)
    slot.beyond_range = value - target
    return target


@lean_kernel
def _curve_value(playback: Playback, slot: Slot, look_ahead: float) -> float:
    """Return the value of the slot's curve, `look_ahead` [s] from now on the reference's clock."""
    knots = playback.live_knots if slot.is_live else playback.file_knots
    t = playback.clock[0].time + look_ahead + _TIME_NUDGE
    return curve_at(knots[slot.first_knot : slot.end_knot], playback.code, t, playback.stack)


@lean_kernel
def _raise_notice(clock: PlaybackClock, slot: Slot, notice: Notice) -> None:
    """Mark a slot with a notice. The first time, also ask for it to be logged."""
    if not slot.notices & notice.value:
        slot.notices |= notice.value
        clock.has_new_notice = True
