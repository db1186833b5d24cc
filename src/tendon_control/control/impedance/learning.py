"""Estimate a contact from what the force loop does anyway. Each estimate errs on the stiff side.

Along the pressing direction n, with r the command, x the tip and f the force:

    r(t - d) - x(t) = a n'C F(t)        the tendons stretch
    x(t) - x0       = b f(t)            the surface yields

The lag d and the tendons' scale a belong to the robot, and are learnt after each touch. The
surface's compliance b can change at any time, and is learnt whenever the force does.
"""

import math
from typing import Any

import numpy as np

from tendon_control.core.algebra import add3, clip, dot3, norm3, rotate3, store3
from tendon_control.core.compiled import Floats, kernel

COMMAND, POSITION, FORCE, SUMS = range(4)  # the planes of a history
STIFFEST_TENDONS, SOFTEST_TENDONS = 1 / 3, 4.0  # a
_SOFTEST_SURFACE = 0.01  # [m/N]
_LONGEST_LAG = 0.06  # [s], and at least 12 ticks
_UNKNOWN_LAG = 0.010  # [s] assumed beyond what the files give, until it is measured
_GROWTH_TIME = 0.005  # [s] in which a may grow by a factor of e
_LEARNING_TIME = 0.3  # [s]
_WINDOW = 0.008  # [s] over which the force's change is compared with the tip's
_SOFTENING_TIME = 0.03  # [s] of evidence for a softer surface; a stiffer one is believed at once


def new_history(tips: int, period: float) -> Floats:
    """Return room for each tip's last commands, positions and forces, and for `_learn_lag`."""
    lags = max(math.ceil(_LONGEST_LAG / period), 12)
    return np.zeros((tips, 4, 2 * lags, 3))


@kernel
def remember(tip: Any, history: Floats) -> None:
    """Add this tick's position and force, and the command that went before them."""
    tip.newest = (tip.newest + 1) % history.shape[1]
    store3(
        history[COMMAND, tip.newest], add3(add3(tip.reference, tip.filtered, 1.0), tip.adapted, 1.0)
    )
    store3(history[POSITION, tip.newest], tip.position)
    store3(history[FORCE, tip.newest], tip.force)


@kernel
def along(tip: Any, history: Floats, plane: int, ticks: int) -> float:
    """Return r, x or f, `ticks` ago. A rigid robot's x is its command, a tick later."""
    if plane == POSITION and tip.give[0, 0] + tip.give[1, 1] + tip.give[2, 2] < 1e-9:
        plane, ticks = COMMAND, ticks + 1
    return dot3(tip.direction, history[plane, (tip.newest - ticks) % history.shape[1]])


@kernel
def forget(tip: Any, gains: Any) -> None:
    """Take the next contact to be the stiffest that there may be."""
    tip.surface, tip.tendon_scale, tip.caution = gains.least_compliance, STIFFEST_TENDONS, 1.0


@kernel
def start_learning(tip: Any, gains: Any, history: Floats) -> None:
    """Note the state at a touch."""
    forget(tip, gains)
    lags, x = history.shape[1] // 2, along(tip, history, POSITION, 1)
    tip.lag = _first_lag(tip, gains, lags)
    store3(tip.touch, (along(tip, history, COMMAND, 1) - x, x, along(tip, history, FORCE, 0)))
    tip.age = tip.peak_force = tip.peak_give = tip.swing = 0.0
    tip.ticks, tip.swing_for = 0, math.inf
    for lag in range(lags):
        store3(history[SUMS, lag], (along(tip, history, COMMAND, lag), 0.0, 0.0))


@kernel
def learn(tip: Any, gains: Any, history: Floats, dt: float) -> None:
    """Update the estimates with this tick of contact."""
    tip.age, tip.ticks = tip.age + dt, tip.ticks + 1
    if tip.age <= _LEARNING_TIME and not tip.caution < 1.0:
        _learn_lag(tip, gains, history)
        _learn_from_touch(tip, gains, history)
    else:
        _follow_surface(tip, gains, history, dt)
    _notice_oscillation(tip, gains, dt)


@kernel
def _learn_lag(tip: Any, gains: Any, history: Floats) -> None:
    """Move d towards the lag for which the command's rise since the touch best fits the force's.

    A knock can make a short lag fit by chance. So d falls by a tick at a time, and never below
    what the motors have shown.
    """
    lags, rise = history.shape[1] // 2, along(tip, history, FORCE, 0) - tip.touch[2]
    best, fit, first = tip.lag, 0.0, _first_lag(tip, gains, lags)
    for lag in range(lags):
        sums = history[SUMS, lag]
        cause = along(tip, history, COMMAND, lag) - sums[0]
        sums[1] += cause * rise
        sums[2] += cause * cause
        credible = lag <= first or 4 * lag < tip.ticks  # a long lag takes long to show
        if credible and sums[1] > fit * math.sqrt(sums[2]):
            best, fit = lag, sums[1] / math.sqrt(sums[2])
    if tip.peak_force > 0.1 * norm3(tip.wanted):
        least = int((max(tip.latency, tip.link_lag) + 0.5 * tip.sample_time) / gains.period)
        tip.lag = min(max(best, tip.lag - 1, least), lags - 1)


@kernel
def expected_lag(tip: Any) -> float:
    """Return the lag [s] from a command to its force, by the files and what the motors show."""
    return float(max(tip.latency, tip.motor_lag + tip.link_lag) + tip.sample_time)


@kernel
def _first_lag(tip: Any, gains: Any, lags: int) -> int:
    return int(min(round((expected_lag(tip) + _UNKNOWN_LAG) / gains.period), lags - 1))


@kernel
def _learn_from_touch(tip: Any, gains: Any, history: Floats) -> None:
    """Divide old motion by the peak force, so that both a and b come out too small, if anything."""
    n, old = tip.direction, tip.lag + 1
    tip.peak_force = max(tip.peak_force, along(tip, history, FORCE, 0))
    tip.peak_give = max(tip.peak_give, dot3(n, rotate3(tip.give, tip.force)))
    if tip.ticks <= old:
        return
    stretch = along(tip, history, COMMAND, old) - along(tip, history, POSITION, 0) - tip.touch[0]
    expected = max(tip.peak_give, tip.threshold * dot3(n, rotate3(tip.give, n)), 1e-12)
    most = min(tip.tendon_scale * (1.0 + gains.period / _GROWTH_TIME), SOFTEST_TENDONS)
    tip.tendon_scale = clip(stretch / expected, STIFFEST_TENDONS, most)
    dent = along(tip, history, POSITION, old) - tip.touch[1]
    compliance = dent / (tip.peak_force + tip.threshold)
    tip.surface = clip(compliance, gains.least_compliance, _SOFTEST_SURFACE)


@kernel
def _follow_surface(tip: Any, gains: Any, history: Floats, dt: float) -> None:
    """Move b towards (change of x) / (change of f), while the force clearly follows the tip.

    A surface that moves by itself changes the two in opposite senses, and teaches nothing.
    """
    window, force = max(round(_WINDOW / gains.period), 2), along(tip, history, FORCE, 0)
    while abs(force - along(tip, history, FORCE, window)) < tip.threshold:
        window *= 2  # a slow loop needs longer to show a change
        if window + tip.lag + 2 > history.shape[1]:
            return
    change = force - along(tip, history, FORCE, window)
    now = (along(tip, history, POSITION, 0) - along(tip, history, POSITION, window)) / change
    old = along(tip, history, POSITION, tip.lag) - along(tip, history, POSITION, tip.lag + window)
    least, most = min(now, old / change), max(now, old / change)
    if least > tip.surface:
        tip.surface *= 1.0 + dt / _SOFTENING_TIME * min(least / tip.surface - 1.0, 1.0)
    elif least > 0.0 and most < tip.surface:
        tip.surface = max(most, 0.8 * tip.surface)
    tip.surface = clip(tip.surface, 0.1 * gains.least_compliance, _SOFTEST_SURFACE)


@kernel
def _notice_oscillation(tip: Any, gains: Any, dt: float) -> None:
    """Cut the gain when a large error keeps changing sign at the loop's own pace.

    The ringing after a knock is quicker than that, and a disturbance swings only once.
    """
    error = dot3(tip.direction, add3(tip.wanted, tip.force, -1.0))
    tip.swing_for += dt
    if abs(error) > max(tip.threshold, 0.03 * norm3(tip.wanted)) and error * tip.swing <= 0.0:
        lag = (tip.lag + 1) * gains.period
        in_step = lag < tip.swing_for < 4 * lag + 4 * _UNKNOWN_LAG
        tip.swings = tip.swings + 1 if in_step else 0
        if tip.swings >= 2:
            tip.caution = max(0.6 * tip.caution, 0.02)
        tip.swing, tip.swing_for = math.copysign(1.0, error), 0.0
    tip.caution = min(tip.caution * (1.0 + 0.5 * dt), 1.0)
