"""Follow a moving target within velocity, acceleration and jerk limits, one period at a time.

An axis moves by a += j dt, v += a dt, p += v dt. So v, a and j are exactly the differences of
the positions that come out, and it is those that are bounded. A target that the axis can reach
in this period is taken as it is. Otherwise the axis closes the gap as fast as it may while still
able to brake, measured relative to the target, so that it joins a moving one without lag.
"""

import math

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, lean_kernel

# One axis is a row of these: its own state and limits, then what it knows of its target.
POSITION, VELOCITY, ACCELERATION, MAX_VELOCITY, MAX_ACCELERATION, MAX_JERK = range(6)
LAST_V, EARLIER_V, LAST_A, LAST_J = range(6, 10)  # the target's differences in past periods
SMOOTH_FOR, GUESS_V, GUESS_A = range(10, 13)  # periods since it last jumped; filtered motion
WARY, EXCEEDED, AXIS_SIZE = range(13, 16)  # [s] still to distrust it; spent beyond the limits

_WARY_TIME = 1.0  # s
_BRAKING = 0.98  # of the limits: braking is planned in continuous time, but done in periods


@lean_kernel
def advance(
    axis: Floats, gap: float, step: float, below: float, above: float, closing: float, dt: float
) -> bool:
    """Move the axis by one period, and return whether it is now on the target.

    Args:
        axis: Its row.
        gap: The new target minus the present position.
        step: How far the target has moved in this period.
        below: The lowest point to come to rest at, relative to the present position.
        above: The highest one.
        closing: The largest speed relative to the target, as a share of the limit.
        dt: The period [s].
    """
    v, a, top_v = axis[VELOCITY], axis[ACCELERATION], axis[MAX_VELOCITY]
    top_a = min(axis[MAX_ACCELERATION], top_v / dt)
    top_j = min(axis[MAX_JERK], top_a / dt)
    target_v, target_a = _estimate_target(axis, step / dt, top_a, top_j, dt)

    # Each limit narrows the choice of acceleration, but never beyond the ones before it.
    low, high = a - top_j * dt, a + top_j * dt
    low, high = clip(-top_a, low, high), clip(top_a, low, high)
    low, high = _within_speed(low, high, 0.0, v, top_v, top_j, dt)
    brake_a, brake_j = _BRAKING * top_a, _BRAKING * top_j
    on_target = (gap / dt - v) / dt
    if abs(gap) > abs(clip(gap, below, above)) or not _can_join(axis, gap, step, top_j, dt):
        on_target = math.nan
    if above < math.inf:
        high = _landing(low, high, 0.0, -above, v, brake_a, brake_j, dt)
    if below > -math.inf:
        low = _landing(low, high, 0.0, -below, v, brake_a, brake_j, dt)

    joined = low <= on_target <= high
    if joined:
        a = on_target
    else:
        relative_v = v - target_v + target_a * dt
        # Go to meet a target that comes nearer. Keeping pace with a sawtooth would run away.
        fastest = closing * top_v + (abs(target_v) if target_v * gap < 0.0 else 0.0)
        low, high = _within_speed(low, high, target_a, relative_v, fastest, top_j, dt)
        spare_a = max(0.9 * top_a - abs(target_a), 0.1 * top_a)
        ahead = target_v * dt - gap
        a = _landing(low, high, target_a, ahead, relative_v, spare_a, 0.8 * top_j, dt)
    axis[ACCELERATION] = a
    axis[VELOCITY] = v + a * dt
    axis[POSITION] += axis[VELOCITY] * dt
    return joined


@lean_kernel
def stopping_time(axis: Floats) -> float:
    """Return a time [s] within which the axis can come to rest."""
    a, top_a, top_j = abs(axis[ACCELERATION]), axis[MAX_ACCELERATION], axis[MAX_JERK]
    return float((abs(axis[VELOCITY]) + 0.5 * a * a / top_j) / top_a + (a + top_a) / top_j)


@lean_kernel
def resting_point(axis: Floats, dt: float) -> float:
    """Return the nearest position at which the axis can comfortably come to rest."""
    top_a, top_j = 0.8 * axis[MAX_ACCELERATION], 0.7 * axis[MAX_JERK]
    return _rest(axis[ACCELERATION], axis[POSITION], axis[VELOCITY], top_a, top_j, dt)


@lean_kernel
def _estimate_target(
    axis: Floats, v: float, top_a: float, top_j: float, dt: float
) -> tuple[float, float]:
    """Return the target's velocity and acceleration.

    They are its differences while it moves smoothly. Across a jump, or in the noise of rounded
    numbers, they come from an alpha-beta filter on the median of three velocities. A target
    beyond the limits counts as standing still: matching its speed would carry the axis past
    where it turns.
    """
    a = (v - axis[LAST_V]) / dt
    j = (a - axis[LAST_A]) / dt
    smooth = abs(j - axis[LAST_J]) <= 0.25 * max(abs(j), top_j)
    axis[SMOOTH_FOR] = axis[SMOOTH_FOR] + 1.0 if smooth else 0.0
    median_v = clip(axis[EARLIER_V], min(v, axis[LAST_V]), max(v, axis[LAST_V]))
    axis[EARLIER_V], axis[LAST_V], axis[LAST_A], axis[LAST_J] = axis[LAST_V], v, a, j
    top_v = axis[MAX_VELOCITY]
    if axis[SMOOTH_FOR] < 5.0:
        surprise = clip(median_v, -2.0 * top_v, 2.0 * top_v) - axis[GUESS_V]
        a = axis[GUESS_A] + 0.003 * surprise / dt
        v, j = axis[GUESS_V] + 0.08 * surprise + a * dt, 0.0
    axis[GUESS_V], axis[GUESS_A] = v, a
    wild = abs(v) > 1.5 * top_v or abs(a) > 1.1 * top_a or abs(j) > 1.25 * top_j
    if wild or abs(v) > 1.001 * top_v:
        axis[EXCEEDED] += dt
    if wild or axis[WARY] > 0.0:
        axis[WARY] = clip(axis[WARY] + (10.0 * dt if wild else -dt), 0.0, _WARY_TIME)
        if wild or axis[WARY] > 0.05 * _WARY_TIME:
            return 0.0, 0.0
    return clip(v, -top_v, top_v), clip(a, -top_a, top_a)


@lean_kernel
def _can_join(axis: Floats, gap: float, step: float, top_j: float, dt: float) -> bool:
    """Return whether an axis that is put on the target now can stay there for two more periods."""
    error = gap - step
    earlier = error - (axis[EARLIER_V] - axis[VELOCITY]) * dt
    return max(abs(error), abs(3.0 * error - earlier)) <= top_j * dt**3


@lean_kernel
def _within_speed(
    low: float, high: float, base: float, v: float, top_v: float, top_j: float, dt: float
) -> tuple[float, float]:
    """Narrow a range of accelerations, taken relative to `base`, so that |v| stays in `top_v`."""
    return (
        clip(base - _fading(top_v + v, top_j, dt), low, high),
        clip(base + _fading(top_v - v, top_j, dt), low, high),
    )


@lean_kernel
def _fading(change: float, top_j: float, dt: float) -> float:
    """Return the acceleration that changes the velocity by `change` as it fades at full jerk.

    It solves dt (a + (a - j dt) + ... + (a - n j dt)) = change, over the n + 1 positive terms.
    """
    n = math.floor(0.5 * (math.sqrt(1.0 + 8.0 * abs(change) / (top_j * dt * dt)) - 1.0))
    return math.copysign(abs(change) / ((n + 1) * dt) + 0.5 * n * top_j * dt, change)


@lean_kernel
def _landing(
    low: float, high: float, base: float, p: float, v: float, top_a: float, top_j: float, dt: float
) -> float:
    """Return the acceleration in a range, less `base`, after which braking ends nearest zero."""
    if _rest(high - base, p, v, top_a, top_j, dt) <= 0.0:
        return high
    if _rest(low - base, p, v, top_a, top_j, dt) >= 0.0:
        return low
    for _ in range(20):
        middle = 0.5 * (low + high)
        if _rest(middle - base, p, v, top_a, top_j, dt) > 0.0:
            high = middle
        else:
            low = middle
    return 0.5 * (low + high)


@lean_kernel
def _rest(a: float, p: float, v: float, top_a: float, top_j: float, dt: float) -> float:
    """Return where an axis comes to rest if it takes `a` for one period, and then brakes hard.

    The positions are the control points of a cubic B-spline whose jerk is constant in each
    period, which gives the state in continuous time. Braking ramps to a peak, holds, and fades.
    """
    p, v = p + a * dt * dt / 6.0, v + 0.5 * a * dt
    sign = 1.0 if v + 0.5 * a * abs(a) / top_j >= 0.0 else -1.0
    v, a = sign * v, sign * a
    peak = min(math.sqrt(max(top_j * v + 0.5 * a * a, 0.0)), max(top_a, -a))
    ramp = (a + peak) / top_j
    distance = ramp * (v + ramp * (0.5 * a - ramp * top_j / 6.0))
    v += ramp * (a - 0.5 * top_j * ramp)
    fading_v = 0.5 * peak * peak / top_j
    if peak > 0.0:
        distance += 0.5 * (v * v - fading_v * fading_v) / peak + peak**3 / (6.0 * top_j * top_j)
    return p + sign * distance
