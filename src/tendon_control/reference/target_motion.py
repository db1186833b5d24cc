"""Estimate a target's velocity and acceleration from its positions, for the limiter.

Units are given for an axis that slides. For one that turns, read rad in place of m.
"""

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import lean_kernel
from tendon_control.reference.axis import KinematicLimits, TargetHistory

_JERK_JUMP = 0.25  # a change of jerk in one period, as a share of it or its limit, that is a jump
_SETTLING_PERIODS = 5  # without a jump, after which the finite differences are believed again

# The alpha-beta filter, whose states are velocity and acceleration.
_ALPHA = 0.08
_BETA = 0.003
_FILTER_INPUT_LIMIT = 2.0  # times the velocity limit, so that one step cannot throw the filter

# A target is far beyond the limits if it is over any of these multiples of them.
_FAR_VELOCITY = 1.5
_FAR_ACCELERATION = 1.1
_FAR_JERK = 1.25
_VELOCITY_TOLERANCE = 1.001  # a target that moves right at the limit is not too fast

_MAX_DISTRUST = 1.0  # [s]
_DISTRUST_RISE = 10.0  # how many times faster distrust rises than it runs down
_TOLERATED_DISTRUST = 0.05  # [s] so that one bad period is forgiven at once


@lean_kernel
def estimate_target_motion(
    history: TargetHistory, velocity: float, limits: KinematicLimits, dt: float
) -> tuple[float, float]:
    """Return the target's velocity [m/s] and acceleration [m/s^2], within the limits.

    While the target moves smoothly, they are its finite differences. Across a jump, or in the
    noise of rounded numbers, they come from an alpha-beta filter on the median of three
    velocities. A target that is far beyond the limits counts as standing still, since matching
    its speed would carry the axis past the point where the target turns.

    Args:
        history: Of this target. It is advanced by one period, in place.
        velocity: [m/s] the target's change of position in this period, over `dt`.
        limits: Of the axis that follows it.
        dt: The period [s].
    """
    acceleration = (velocity - history.last_velocity) / dt
    jerk = (acceleration - history.last_acceleration) / dt
    is_smooth = abs(jerk - history.last_jerk) <= _JERK_JUMP * max(abs(jerk), limits.jerk)
    median_velocity = _median(history.earlier_velocity, velocity, history.last_velocity)

    history.smooth_periods = history.smooth_periods + 1 if is_smooth else 0
    history.earlier_velocity = history.last_velocity
    history.last_velocity = velocity
    history.last_acceleration = acceleration
    history.last_jerk = jerk

    if history.smooth_periods < _SETTLING_PERIODS:
        velocity, acceleration = _filter(history, median_velocity, limits, dt)
        jerk = 0.0
    history.filtered_velocity = velocity
    history.filtered_acceleration = acceleration

    is_far_beyond = (
        abs(velocity) > _FAR_VELOCITY * limits.velocity
        or abs(acceleration) > _FAR_ACCELERATION * limits.acceleration
        or abs(jerk) > _FAR_JERK * limits.jerk
    )
    if is_far_beyond or abs(velocity) > _VELOCITY_TOLERANCE * limits.velocity:
        history.time_beyond_limits += dt
    distrust_change = _DISTRUST_RISE * dt if is_far_beyond else -dt
    history.distrust = clip(history.distrust + distrust_change, 0.0, _MAX_DISTRUST)
    if is_far_beyond or history.distrust > _TOLERATED_DISTRUST:
        return 0.0, 0.0
    return (
        clip(velocity, -limits.velocity, limits.velocity),
        clip(acceleration, -limits.acceleration, limits.acceleration),
    )


@lean_kernel
def _filter(
    history: TargetHistory, measured_velocity: float, limits: KinematicLimits, dt: float
) -> tuple[float, float]:
    """Return the alpha-beta filter's next velocity [m/s] and acceleration [m/s^2]."""
    largest = _FILTER_INPUT_LIMIT * limits.velocity
    residual = clip(measured_velocity, -largest, largest) - history.filtered_velocity
    acceleration = history.filtered_acceleration + _BETA * residual / dt
    velocity = history.filtered_velocity + _ALPHA * residual + acceleration * dt
    return velocity, acceleration


@lean_kernel
def _median(a: float, b: float, c: float) -> float:
    return clip(a, min(b, c), max(b, c))
