"""Follow a moving target within velocity, acceleration and jerk limits, one period at a time.

An axis moves by a += j dt, v += a dt, p += v dt. So v, a and j are exactly the differences of
the positions that come out, and it is those that are bounded. A target that the axis can reach
in this period is taken as it is. Otherwise the axis closes the gap as fast as it may while still
able to brake, measured relative to the target, so that it joins a moving one without lag.

Units are given for an axis that slides. For one that turns, read rad in place of m.
"""

import math
from typing import NamedTuple

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import lean_kernel
from tendon_control.reference.axis import KinematicLimits, LimitedAxis
from tendon_control.reference.braking import fading_acceleration, position_after_braking
from tendon_control.reference.target_motion import estimate_target_motion

_BRAKING_SHARE = 0.98  # of the limits: braking is planned in continuous time, but done in periods

# Shares of the limits with which an axis brakes onto its target. The rest is kept for following
# the target's own changes.
_APPROACH_ACCELERATION_SHARE = 0.9  # less what the target's acceleration takes
_LEAST_ACCELERATION_SHARE = 0.1  # however much the target takes
_APPROACH_JERK_SHARE = 0.8

_BISECTIONS = 20  # they find an acceleration to a millionth of the allowed range


class AxisGoal(NamedTuple):
    """What an axis is asked to do in one period."""

    gap: float  # [m] the new target minus the axis's present position
    step: float  # [m] how far the target has moved in this period
    lowest: float  # [m] the lowest point to come to rest at, from the present position; or -inf
    highest: float  # [m] the highest such point; or inf


class _AccelerationRange(NamedTuple):
    """The accelerations from which an axis may still choose in this period."""

    low: float  # [m/s^2]
    high: float  # [m/s^2]


class _RelativeMotion(NamedTuple):
    """An axis's motion as seen from a point, which is its target or a bound on its travel."""

    position: float  # [m] the axis's, minus the point's
    velocity: float  # [m/s] the axis's, minus the point's
    point_acceleration: float  # [m/s^2] the point's own


@lean_kernel
def advance(axis: LimitedAxis, goal: AxisGoal, approach_share: float, dt: float) -> bool:
    """Move the axis by one period, and return whether it is now on its target.

    Args:
        axis: Its motion and its history of the target are updated in place.
        goal: Where the target is, and the bounds on the axis's travel.
        approach_share: The largest speed relative to the target, as a share of the limit.
        dt: The period [s].
    """
    limits = _usable_limits(axis, dt)
    target_motion = estimate_target_motion(axis.history, goal.step / dt, limits, dt)
    allowed = _allowed_accelerations(axis, goal, limits, dt)

    acceleration = (goal.gap / dt - axis.velocity) / dt  # which lands exactly on the target
    is_out_of_bounds = abs(goal.gap) > abs(clip(goal.gap, goal.lowest, goal.highest))
    joined = (
        not is_out_of_bounds
        and _can_stay_on_target(axis, goal, limits.jerk, dt)
        and allowed.low <= acceleration <= allowed.high
    )
    if not joined:
        target_velocity, target_acceleration = target_motion
        # Both are taken at the start of the period, so the target is moved back by one.
        from_target = _RelativeMotion(
            target_velocity * dt - goal.gap,
            axis.velocity - target_velocity + target_acceleration * dt,
            target_acceleration,
        )
        # Go to meet a target that comes nearer. Keeping pace with a sawtooth would run away.
        oncoming_speed = abs(target_velocity) if target_velocity * goal.gap < 0.0 else 0.0
        closing_speed = approach_share * limits.velocity + oncoming_speed
        acceleration = _approach(allowed, from_target, closing_speed, limits, dt)

    axis.acceleration = acceleration
    axis.velocity += acceleration * dt
    axis.position += axis.velocity * dt
    return joined


@lean_kernel
def _usable_limits(axis: LimitedAxis, dt: float) -> KinematicLimits:
    """Return the axis's limits, each cut so that one period cannot exceed the one before it."""
    acceleration = min(axis.max_acceleration, axis.max_velocity / dt)
    jerk = min(axis.max_jerk, acceleration / dt)
    return KinematicLimits(axis.max_velocity, acceleration, jerk)


@lean_kernel
def _allowed_accelerations(
    axis: LimitedAxis, goal: AxisGoal, limits: KinematicLimits, dt: float
) -> _AccelerationRange:
    """Return the accelerations that keep to the limits on jerk, acceleration, speed and travel.

    Each limit narrows the range that those before it have left. So where two conflict, as after
    a limit was lowered, the earlier one wins.
    """
    jerk_step = limits.jerk * dt
    allowed = _AccelerationRange(axis.acceleration - jerk_step, axis.acceleration + jerk_step)
    allowed = _narrowed(allowed, -limits.acceleration, limits.acceleration)
    from_standstill = _RelativeMotion(0.0, axis.velocity, 0.0)
    allowed = _within_speed(allowed, from_standstill, limits.velocity, limits.jerk, dt)

    braking = KinematicLimits(
        limits.velocity, _BRAKING_SHARE * limits.acceleration, _BRAKING_SHARE * limits.jerk
    )
    if goal.highest < math.inf:
        from_bound = _RelativeMotion(-goal.highest, axis.velocity, 0.0)
        allowed = _AccelerationRange(allowed.low, _stop_at_point(allowed, from_bound, braking, dt))
    if goal.lowest > -math.inf:
        from_bound = _RelativeMotion(-goal.lowest, axis.velocity, 0.0)
        allowed = _AccelerationRange(_stop_at_point(allowed, from_bound, braking, dt), allowed.high)
    return allowed


@lean_kernel
def _can_stay_on_target(axis: LimitedAxis, goal: AxisGoal, max_jerk: float, dt: float) -> bool:
    """Return whether an axis that is put on the target now can stay there for two more periods.

    Jerk is the third difference of position. So the errors e0 and e1 of the last two periods
    still show in the next two jerks, as (3 e0 - e1) / dt^3 and e0 / dt^3.
    """
    error = goal.gap - goal.step
    earlier_error = error - (axis.history.earlier_velocity - axis.velocity) * dt
    return max(abs(error), abs(3.0 * error - earlier_error)) <= max_jerk * dt**3


@lean_kernel
def _approach(
    allowed: _AccelerationRange,
    from_target: _RelativeMotion,
    closing_speed: float,
    limits: KinematicLimits,
    dt: float,
) -> float:
    """Return the acceleration [m/s^2] that joins the target soonest, within `closing_speed`."""
    allowed = _within_speed(allowed, from_target, closing_speed, limits.jerk, dt)
    spare_acceleration = max(
        _APPROACH_ACCELERATION_SHARE * limits.acceleration - abs(from_target.point_acceleration),
        _LEAST_ACCELERATION_SHARE * limits.acceleration,
    )
    braking = KinematicLimits(closing_speed, spare_acceleration, _APPROACH_JERK_SHARE * limits.jerk)
    return _stop_at_point(allowed, from_target, braking, dt)


@lean_kernel
def _narrowed(allowed: _AccelerationRange, low: float, high: float) -> _AccelerationRange:
    """Return the part of `allowed` from `low` to `high`, or else its end that is nearest."""
    return _AccelerationRange(
        clip(low, allowed.low, allowed.high), clip(high, allowed.low, allowed.high)
    )


@lean_kernel
def _within_speed(
    allowed: _AccelerationRange, motion: _RelativeMotion, max_speed: float, jerk: float, dt: float
) -> _AccelerationRange:
    """Keep the accelerations that can fade out before the relative speed passes `max_speed`."""
    low = motion.point_acceleration - fading_acceleration(max_speed + motion.velocity, jerk, dt)
    high = motion.point_acceleration + fading_acceleration(max_speed - motion.velocity, jerk, dt)
    return _narrowed(allowed, low, high)


@lean_kernel
def _stop_at_point(
    allowed: _AccelerationRange, motion: _RelativeMotion, braking: KinematicLimits, dt: float
) -> float:
    """Return the allowed acceleration [m/s^2] after which braking ends nearest to the point.

    The place where braking ends rises with the acceleration, so bisection finds it.
    """
    low, high = allowed
    if _stopping_error(high, motion, braking, dt) <= 0.0:
        return high
    if _stopping_error(low, motion, braking, dt) >= 0.0:
        return low
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        if _stopping_error(middle, motion, braking, dt) > 0.0:
            high = middle
        else:
            low = middle
    return 0.5 * (low + high)


@lean_kernel
def _stopping_error(
    acceleration: float, motion: _RelativeMotion, braking: KinematicLimits, dt: float
) -> float:
    """Return how far [m] above the point the axis stops, if it brakes after this acceleration."""
    relative_acceleration = acceleration - motion.point_acceleration
    return position_after_braking(
        motion.position, motion.velocity, relative_acceleration, braking, dt
    )
