"""Tell an approach from a lag, which are the two ways for an axis to be off its target.

No robot can start on a distant target, or follow a jump, so the way there is no error. Falling
behind a reference that is too fast or too rough for the limits is one. Nothing here changes the
motion: it only decides what the metrics are measured against.

Units are given for an axis that slides. For one that turns, read rad in place of m.
"""

from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record
from tendon_control.reference.axis import LimitedAxis
from tendon_control.reference.limiter import AxisGoal

_JUMP_TIME = 0.05  # [s] a target that outruns the speed limit for no longer than this has jumped
_JUMP_PERIODS = 1.5  # the same at a low rate, where one period is longer
_SPEED_TOLERANCE = 1.01  # times the limit, which a sampled target may seem to move at
_SMALL_SHARE = 0.1  # of a jump: what is smaller than this is negligible beside it


class AxisApproach(Record):
    """Whether one axis is approaching its target. All zeros stand for a fresh start."""

    has_begun: bool  # False until the first period after a start, a reset or a saved edit
    patience: float  # [s] for which the gap may still fail to shrink; above 0 during an approach
    periods_apart: int  # since the axis was last on its target
    time_too_fast: float  # [s] for which the target has outrun the speed limit since then
    last_gap: float  # [m] the distance to the target, one period ago
    joined_step: float  # [m] the target's move in the last period in which the axis was on it
    kick: float  # [m] by how much its next move differed from that


@lean_kernel
def watch_approach(approach: AxisApproach, axis: LimitedAxis, goal: AxisGoal, dt: float) -> None:
    """Update `approach` for a period `dt` [s] after which the axis is still off its target.

    An approach begins at the start and at a jump. It lasts for as long as the gap shrinks. The gap
    may also grow for as long as the axis needs to reverse, in all.
    """
    approach.periods_apart += 1
    is_too_fast = abs(goal.step) > _SPEED_TOLERANCE * axis.max_velocity * dt
    if is_too_fast:
        approach.time_too_fast += dt

    jump_time = max(_JUMP_TIME, _JUMP_PERIODS * dt)
    was_joined_just_now = approach.periods_apart * dt <= jump_time
    is_far_jump = abs(goal.step) > axis.max_velocity * jump_time
    was_near = abs(goal.gap - goal.step) < _SMALL_SHARE * abs(goal.step)
    if not approach.has_begun or (is_far_jump and was_near):
        approach.has_begun = True
        approach.time_too_fast = dt  # a start counts as a jump
        approach.patience = reversal_time(axis, abs(goal.step) / dt)
    elif is_too_fast and was_joined_just_now:
        approach.patience = reversal_time(axis, axis.max_velocity)
    elif approach.time_too_fast == 0.0:
        _watch_for_small_jump(approach, axis, goal)

    if approach.time_too_fast > jump_time:
        approach.patience = 0.0
    if abs(goal.gap) >= approach.last_gap:
        approach.patience -= dt
    approach.last_gap = abs(goal.gap)


@lean_kernel
def end_approach(approach: AxisApproach, goal: AxisGoal) -> None:
    """Update `approach` for a period after which the axis is on its target."""
    approach.has_begun = True
    approach.patience = 0.0
    approach.periods_apart = 0
    approach.time_too_fast = 0.0
    approach.last_gap = 0.0
    approach.joined_step = goal.step


@lean_kernel
def _watch_for_small_jump(approach: AxisApproach, axis: LimitedAxis, goal: AxisGoal) -> None:
    """Take any kick for a jump at first. If the target then keeps its new speed, it was a bend."""
    change = goal.step - approach.joined_step
    if approach.periods_apart == 1:
        approach.kick = change
        approach.patience = reversal_time(axis, 0.0)
    elif approach.periods_apart == 2 and abs(change) >= _SMALL_SHARE * abs(approach.kick):
        approach.patience = 0.0


@lean_kernel
def reversal_time(axis: LimitedAxis, speed: float) -> float:
    """Return a bound on the time [s] to reverse from a speed [m/s], or the top speed if less."""
    ramp_time = axis.max_acceleration / axis.max_jerk
    return 2.0 * (min(speed, axis.max_velocity) / axis.max_acceleration + ramp_time)
