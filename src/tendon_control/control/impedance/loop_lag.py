"""Estimate the lag d from a command to its force, erring on the long side."""

import math

from tendon_control.control.impedance.history import (
    TipHistory,
    past_command,
    past_force,
)
from tendon_control.control.impedance.state import (
    ForceLoop,
    TipState,
    is_rigid,
)
from tendon_control.core.algebra import norm3
from tendon_control.core.compiled import lean_kernel

UNKNOWN_LAG = 0.010  # [s] assumed beyond what the files give, until the lag is measured
_SLOW_SMOOTHING = 0.002  # [s]; a sensor that is sampled or smoothed more slowly may hide more lag
_PLAUSIBLE = 1.5  # times the least misfit, up to which a lag may be the true one
_PLAUSIBLE_ONCE_RISEN = 1.15  # the same, once the force has gone the share `_RISEN` of its way
_RISEN = 0.7
_MISFIT_SHARE = 0.5  # of the contact threshold: the root of a further misfit that noise explains
_FALLING_SHARE = 0.85  # the least share of d that is kept in one tick
_TELLING_FORCE = 0.1  # the share of the wanted force by which it must rise before a guess is cut
_TICKS_PER_LAG = 4  # of contact for each tick of a guessed lag, before the fits can rule it out
_UNBLENDED_SHARE = 0.25  # of the sensor's lag, that is allowed for though the model makes up for it
_TELLING_SWING = 3.0  # times the contact threshold, from which d is worth keeping


@lean_kernel
def expected_lag(tip: TipState) -> float:
    """Return the lag [s] from a command to its force, by the files and what the motors show."""
    stated = tip.model.motor_lag + tip.link_lag
    return max(tip.latency_fit.latency, stated) + 2.0 * tip.smoothing


@lean_kernel
def guess_lag(tip: TipState, loop: ForceLoop, history: TipHistory) -> int:
    """Return the lag [ticks] that is assumed at a touch.

    A short guess is safe where the tendons' stretch would soon expose it. For a rigid tip or a slow
    sensor it is the longest possible, unless an earlier touch has shown better.
    """
    lag = expected_lag(tip) + UNKNOWN_LAG
    if math.isfinite(tip.estimate.proven_lag):
        lag = max(lag, tip.estimate.proven_lag)
    elif not tip.is_blended and (is_rigid(tip) or tip.smoothing > _SLOW_SMOOTHING):
        return len(history.lag_fits) - 1
    return min(round(lag / loop.period), len(history.lag_fits) - 1)


@lean_kernel
def fit_lags(tip: TipState, history: TipHistory) -> None:
    """For each lag, fit a rising line to the force against the command of so many ticks before."""
    estimate = tip.estimate
    count = estimate.ticks
    rise = past_force(tip, history, 0) - estimate.force_at_touch
    estimate.swing = max(estimate.swing, abs(rise))
    estimate.rise_sum += rise
    estimate.rise_squares += rise * rise
    force_spread = estimate.rise_squares - estimate.rise_sum**2 / count
    for lag in range(len(history.lag_fits)):
        fit = history.lag_fits[lag]
        command_rise = past_command(tip, history, lag) - fit.command_at_touch
        fit.command_sum += command_rise
        fit.command_energy += command_rise * command_rise
        fit.correlation += command_rise * rise
        command_spread = fit.command_energy - fit.command_sum**2 / count
        covariance = max(fit.correlation - fit.command_sum * estimate.rise_sum / count, 0.0)
        fit.misfit = force_spread - covariance**2 / max(command_spread, 1e-24)


@lean_kernel
def choose_lag(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Make d the longest lag that the force's rise so far does not rule out.

    Until the force has answered a change in the command's pace, all longer lags fit alike. A
    shorter first guess stands until it is ruled out itself. A knock can make a short lag fit by
    chance, so d falls only gradually, and never below what the motors have shown.
    """
    estimate = tip.estimate
    fits = history.lag_fits
    least_misfit = math.inf
    for fit in fits:
        least_misfit = min(least_misfit, fit.misfit)
    has_risen = estimate.swing > _RISEN * abs(norm3(tip.wanted_force) - estimate.force_at_touch)
    plausible = _PLAUSIBLE_ONCE_RISEN if has_risen else _PLAUSIBLE
    allowed = plausible * least_misfit + (_MISFIT_SHARE * tip.threshold) ** 2
    best = 0
    longest = 0
    guess_stands = False
    for lag in range(len(fits)):
        if fits[lag].misfit <= allowed:
            longest = lag
            guess_stands |= lag <= estimate.first_lag
        if lag <= estimate.first_lag and fits[lag].misfit < fits[best].misfit:
            best = lag
    if not guess_stands and estimate.ticks > _TICKS_PER_LAG * estimate.first_lag:
        estimate.first_lag = len(fits) - 1
    elif estimate.first_lag < len(fits) - 1:
        is_telling = estimate.swing > max(_TELLING_FORCE * norm3(tip.wanted_force), tip.threshold)
        longest = best if is_telling else min(longest, estimate.first_lag)
    if has_risen and tip.sensor_lag > UNKNOWN_LAG:  # so the model's estimate is the quicker
        longest = min(
            longest, round((expected_lag(tip) + _UNBLENDED_SHARE * tip.sensor_lag) / loop.period)
        )
    shown = max(tip.latency_fit.latency, tip.link_lag) + tip.smoothing
    if not has_risen:
        shown = max(shown, _UNBLENDED_SHARE * tip.sensor_lag)
    shortest = max(int(_FALLING_SHARE * estimate.lag), int(shown / loop.period))
    estimate.lag = min(max(longest, shortest), len(fits) - 1)
    if estimate.was_asked and estimate.swing > _TELLING_SWING * tip.threshold:
        estimate.proven_lag = estimate.lag * loop.period
