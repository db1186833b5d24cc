"""Where and when a jerk-limited axis can come to rest. For one that turns, read rad for m."""

import math

from tendon_control.core.compiled import lean_kernel
from tendon_control.reference.axis import KinematicLimits, LimitedAxis

# A stop that is planned with these shares of the limits leaves the limiter room to track it.
_GENTLE_ACCELERATION_SHARE = 0.8
_GENTLE_JERK_SHARE = 0.7


@lean_kernel
def stopping_time(axis: LimitedAxis) -> float:
    """Return an upper bound [s] on the time that the axis needs to come to rest.

    It is the time to brake at full acceleration from the highest speed that the axis can still
    reach, plus the time to ramp the acceleration from its present value to the opposite limit.
    """
    acceleration = abs(axis.acceleration)
    peak_speed = abs(axis.velocity) + 0.5 * acceleration * acceleration / axis.max_jerk
    ramp_time = (acceleration + axis.max_acceleration) / axis.max_jerk
    return peak_speed / axis.max_acceleration + ramp_time


@lean_kernel
def resting_point(axis: LimitedAxis, dt: float) -> float:
    """Return the nearest position [m] at which the axis can stop gently, with periods of dt [s]."""
    gentle = KinematicLimits(
        axis.max_velocity,
        _GENTLE_ACCELERATION_SHARE * axis.max_acceleration,
        _GENTLE_JERK_SHARE * axis.max_jerk,
    )
    return position_after_braking(axis.position, axis.velocity, axis.acceleration, gentle, dt)


@lean_kernel
def position_after_braking(
    position: float, velocity: float, acceleration: float, limits: KinematicLimits, dt: float
) -> float:
    """Return where an axis comes to rest if it accelerates for one period, and then brakes hard.

    The axis's positions are taken as the control points of a cubic B-spline, whose jerk is
    constant in each period. That gives a state in continuous time to brake from:
    p + a dt^2 / 6, v + a dt / 2 and a.

    Args:
        position: [m] now.
        velocity: [m/s] the mean over the last period.
        acceleration: [m/s^2] for the coming period.
        limits: The acceleration and jerk to brake with.
        dt: The period [s].

    Returns:
        The position [m] at rest.
    """
    position += acceleration * dt * dt / 6.0
    velocity += 0.5 * acceleration * dt
    coasting_velocity = velocity + 0.5 * acceleration * abs(acceleration) / limits.jerk
    direction = 1.0 if coasting_velocity >= 0.0 else -1.0
    distance = _braking_distance(direction * velocity, direction * acceleration, limits)
    return position + direction * distance


@lean_kernel
def _braking_distance(velocity: float, acceleration: float, limits: KinematicLimits) -> float:
    """Return the distance [m] in which an axis that is heading forwards can stop.

    The deceleration ramps up to a peak at full jerk, holds there, and fades out at full jerk.
    """
    jerk = limits.jerk
    unlimited_peak = math.sqrt(max(jerk * velocity + 0.5 * acceleration * acceleration, 0.0))
    peak = min(unlimited_peak, max(limits.acceleration, -acceleration))

    ramp_time = (acceleration + peak) / jerk
    distance = ramp_time * (velocity + ramp_time * (0.5 * acceleration - ramp_time * jerk / 6.0))
    if peak > 0.0:
        hold_velocity = velocity + ramp_time * (acceleration - 0.5 * jerk * ramp_time)
        fade_velocity = 0.5 * peak * peak / jerk
        hold_distance = 0.5 * (hold_velocity * hold_velocity - fade_velocity * fade_velocity) / peak
        fade_distance = peak**3 / (6.0 * jerk * jerk)
        distance += hold_distance + fade_distance
    return distance


@lean_kernel
def fading_acceleration(velocity_change: float, jerk: float, dt: float) -> float:
    """Return the acceleration [m/s^2] that gives a change of velocity as it fades to zero.

    It is the a that solves dt (a + (a - j dt) + ... + (a - n j dt)) = change, where the sum runs
    over its n + 1 positive terms.

    Args:
        velocity_change: [m/s] of either sign.
        jerk: The rate j [m/s^3] at which the acceleration fades.
        dt: The period [s].
    """
    change = abs(velocity_change)
    n = math.floor(0.5 * (math.sqrt(1.0 + 8.0 * change / (jerk * dt * dt)) - 1.0))
    return math.copysign(change / ((n + 1) * dt) + 0.5 * n * jerk * dt, velocity_change)
