"""Estimate a contact from what the force loop does anyway. Each estimate errs on the stiff side.

Along the pressing direction n, with r the command, x the tip's position and f its force:

    r(t - d) - x(t) = a n'C F(t)        the tendons stretch
    x(t) - x0       = b f(t)            the surface yields

The lag d and the tendons' scale a belong to the robot, and are learnt after each touch. The
surface's compliance b can change at any time, and is learnt whenever the force changes.
"""

import math

from tendon_control.control.impedance.history import (
    TipHistory,
    past_command,
    past_force,
    past_position,
)
from tendon_control.control.impedance.state import (
    ForceLoop,
    TipState,
    compliance_along,
    force_error,
)
from tendon_control.core.algebra import clip, dot3, norm3, rotate3
from tendon_control.core.compiled import lean_kernel

LEAST_TENDON_SCALE = 1 / 3  # a, for tendons that are three times as stiff as their file says
_MOST_TENDON_SCALE = 4.0
_GROWTH_TIME = 0.005  # [s] in which a may grow by a factor of e
_LEARNING_TIME = 0.3  # [s] after a touch, in which d and a are learnt

_UNKNOWN_LAG = 0.010  # [s] assumed beyond what the files give, until the lag is measured
_TICKS_PER_LAG = 4  # of contact, for each tick of a lag that is longer than expected, to believe it
_TELLING_FORCE = 0.1  # the share of the wanted force that must be reached before d is changed

_SOFTEST_SURFACE = 0.01  # [m/N]
_STIFFEST_SURFACE_SHARE = 0.1  # of the loop's `least_compliance`, to which evidence may take b
_WINDOW = 0.008  # [s] over which the force's change is compared with the tip's
_SOFTENING_TIME = 0.03  # [s] of evidence for a softer surface; a stiffer one is believed sooner
_STIFFENING_STEP = 0.8  # the least share of b that is kept in one tick

_LARGE_ERROR = 0.03  # the share of the wanted force from which an error's sign counts
_SLOWEST_SWING = 4  # [lags] the longest half period that the loop itself can cause
_REVERSALS = 2  # in a row at the loop's pace, which make an oscillation
_GAIN_CUT = 0.6  # the share of the gain that is kept at each further reversal
_LEAST_GAIN_SCALE = 0.02
_GAIN_RECOVERY = 0.5  # [1/s] the rate at which the gain grows back


@lean_kernel
def forget_contact(tip: TipState, loop: ForceLoop) -> None:
    """Reset a tip's estimates, so that the next contact is taken to be the stiffest possible."""
    tip.estimate.surface_compliance = loop.least_compliance
    tip.estimate.tendon_scale = LEAST_TENDON_SCALE
    tip.oscillation.gain_scale = 1.0


@lean_kernel
def start_learning(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Reset a tip's estimates and lag fits at a touch, and note the state that they start from."""
    forget_contact(tip, loop)
    estimate = tip.estimate
    estimate.lag = _first_lag(tip, loop, history)
    estimate.position_at_touch = past_position(tip, history, 1)
    estimate.stretch_at_touch = past_command(tip, history, 1) - estimate.position_at_touch
    estimate.force_at_touch = past_force(tip, history, 0)
    estimate.age = 0.0
    estimate.ticks = 0
    estimate.peak_force = 0.0
    estimate.peak_stretch = 0.0
    tip.oscillation.error_sign = 0.0
    tip.oscillation.since_reversal = math.inf
    for lag in range(len(history.lag_fits)):
        fit = history.lag_fits[lag]
        fit.command_at_touch = past_command(tip, history, lag)
        fit.correlation = 0.0
        fit.command_energy = 0.0


@lean_kernel
def learn_contact(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Update a tip's `estimate` and `oscillation` with one tick of contact."""
    estimate = tip.estimate
    estimate.age += loop.dt
    estimate.ticks += 1
    estimate.indentation = past_position(tip, history, 0) - estimate.position_at_touch
    has_oscillated = tip.oscillation.gain_scale < 1.0
    if estimate.age <= _LEARNING_TIME and not has_oscillated:
        _learn_lag(tip, loop, history)
        _learn_from_touch(tip, loop, history)
    else:
        _follow_surface(tip, loop, history)
    _notice_oscillation(tip, loop)


@lean_kernel
def expected_lag(tip: TipState) -> float:
    """Return the lag [s] from a command to its force, by the files and what the motors show."""
    stated = tip.model.motor_lag + tip.link_lag
    return max(tip.latency_fit.latency, stated) + tip.model.sample_time


@lean_kernel
def _first_lag(tip: TipState, loop: ForceLoop, history: TipHistory) -> int:
    """Return the cautious lag [ticks] that is assumed at a touch."""
    ticks = round((expected_lag(tip) + _UNKNOWN_LAG) / loop.period)
    return min(ticks, len(history.lag_fits) - 1)


@lean_kernel
def _learn_lag(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Move d towards the lag for which the command's rise since the touch best fits the force's.

    A knock can make a short lag fit by chance. So d falls by a tick at a time, and never below
    what the motors have shown.
    """
    estimate = tip.estimate
    force_rise = past_force(tip, history, 0) - estimate.force_at_touch
    first_lag = _first_lag(tip, loop, history)
    best_lag = estimate.lag
    best_score = 0.0
    for lag in range(len(history.lag_fits)):
        fit = history.lag_fits[lag]
        command_rise = past_command(tip, history, lag) - fit.command_at_touch
        fit.correlation += command_rise * force_rise
        fit.command_energy += command_rise * command_rise
        is_credible = lag <= first_lag or _TICKS_PER_LAG * lag < estimate.ticks
        if is_credible and fit.correlation > best_score * math.sqrt(fit.command_energy):
            best_lag = lag
            best_score = fit.correlation / math.sqrt(fit.command_energy)
    if estimate.peak_force > _TELLING_FORCE * norm3(tip.wanted_force):
        shown = max(tip.latency_fit.latency, tip.link_lag) + 0.5 * tip.model.sample_time
        shortest = max(estimate.lag - 1, int(shown / loop.period))
        estimate.lag = min(max(best_lag, shortest), len(history.lag_fits) - 1)


@lean_kernel
def _learn_from_touch(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Estimate a and b from the motion since the touch.

    Motion that is one lag old is divided by the peak force, so both err on the small side.
    """
    estimate = tip.estimate
    threshold = tip.model.contact_threshold
    model_stretch = dot3(tip.direction, rotate3(tip.compliance, tip.force))
    estimate.peak_force = max(estimate.peak_force, past_force(tip, history, 0))
    estimate.peak_stretch = max(estimate.peak_stretch, model_stretch)
    delay = estimate.lag + 1
    if estimate.ticks <= delay:
        return

    stretch = past_command(tip, history, delay) - past_position(tip, history, 0)
    stretch -= estimate.stretch_at_touch
    expected_stretch = max(estimate.peak_stretch, threshold * compliance_along(tip), 1e-12)
    grown = estimate.tendon_scale * (1.0 + loop.period / _GROWTH_TIME)
    highest = min(grown, _MOST_TENDON_SCALE)
    estimate.tendon_scale = clip(stretch / expected_stretch, LEAST_TENDON_SCALE, highest)

    indentation = past_position(tip, history, delay) - estimate.position_at_touch
    compliance = indentation / (estimate.peak_force + threshold)
    estimate.surface_compliance = clip(compliance, loop.least_compliance, _SOFTEST_SURFACE)


@lean_kernel
def _follow_surface(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Move b towards (change of x) / (change of f), while the force clearly follows the tip.

    The ratio is taken with and without the lag, and b moves only where both agree. A surface that
    moves by itself changes x and f in opposite senses, and teaches nothing.
    """
    lag = tip.estimate.lag
    force = past_force(tip, history, 0)
    window = max(round(_WINDOW / loop.period), 2)
    while abs(force - past_force(tip, history, window)) < tip.model.contact_threshold:
        window *= 2  # a slow loop needs longer to show a change
        if window + lag + 2 > len(history.samples):
            return
    force_change = force - past_force(tip, history, window)
    recent_move = past_position(tip, history, 0) - past_position(tip, history, window)
    lagged_move = past_position(tip, history, lag) - past_position(tip, history, lag + window)
    least = min(recent_move / force_change, lagged_move / force_change)
    most = max(recent_move / force_change, lagged_move / force_change)

    compliance = tip.estimate.surface_compliance
    if least > compliance:
        compliance *= 1.0 + loop.dt / _SOFTENING_TIME * min(least / compliance - 1.0, 1.0)
    elif least > 0.0 and most < compliance:
        compliance = max(most, _STIFFENING_STEP * compliance)
    stiffest = _STIFFEST_SURFACE_SHARE * loop.least_compliance
    tip.estimate.surface_compliance = clip(compliance, stiffest, _SOFTEST_SURFACE)


@lean_kernel
def _notice_oscillation(tip: TipState, loop: ForceLoop) -> None:
    """Cut the gain when a large error keeps changing sign at the loop's own pace.

    The ringing after a knock is quicker than that, and a disturbance swings only once.
    """
    watch = tip.oscillation
    watch.since_reversal += loop.dt
    error = dot3(tip.direction, force_error(tip))
    large_error = max(tip.model.contact_threshold, _LARGE_ERROR * norm3(tip.wanted_force))
    if abs(error) > large_error and error * watch.error_sign <= 0.0:
        lag = (tip.estimate.lag + 1) * loop.period
        slowest = _SLOWEST_SWING * lag + _SLOWEST_SWING * _UNKNOWN_LAG
        at_loops_pace = lag < watch.since_reversal < slowest
        watch.reversals = watch.reversals + 1 if at_loops_pace else 0
        if watch.reversals >= _REVERSALS:
            watch.gain_scale = max(_GAIN_CUT * watch.gain_scale, _LEAST_GAIN_SCALE)
        watch.error_sign = math.copysign(1.0, error)
        watch.since_reversal = 0.0
    watch.gain_scale = min(watch.gain_scale * (1.0 + _GAIN_RECOVERY * loop.dt), 1.0)
