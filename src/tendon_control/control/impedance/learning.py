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
    is_rigid,
)
from tendon_control.core.algebra import clip, dot3, norm3
from tendon_control.core.compiled import lean_kernel

LEAST_TENDON_SCALE = 1 / 3  # a, for tendons that are three times as stiff as their file says
_MOST_TENDON_SCALE = 4.0
_GROWTH_TIME = 0.005  # [s] in which a may grow by a factor of e
_LEARNING_TIME = 0.3  # [s] after a touch, in which d and a are learnt
_LEARNING_LAGS = 7.0  # lags that it lasts at least, as a slow loop's force rises slowly
_TIME_PAST_TARGET = 0.04  # [s] for which it goes on once the force has reached the wanted one
_FALLEN_BACK = 0.35  # the share of its rise that the force must lose for that not to count

_UNKNOWN_LAG = 0.010  # [s] assumed beyond what the files give, until the lag is measured
_SLOW_SMOOTHING = 0.002  # [s]; a sensor that is sampled or smoothed more slowly may hide more lag
_PLAUSIBLE = 1.5  # times the least misfit, up to which a lag may be the true one
_PLAUSIBLE_ONCE_RISEN = 1.15  # the same, once the force has gone the share `_RISEN` of its way
_RISEN = 0.7
_MISFIT_SHARE = 0.5  # of the contact threshold: the root of a further misfit that noise explains
_FALLING_SHARE = 0.85  # the least share of d that is kept in one tick
_TELLING_FORCE = 0.1  # the share of the wanted force by which it must rise before a guess is cut
_TICKS_PER_LAG = 4  # of contact for each tick of a guessed lag, before the fits can rule it out
_SUSPECT_SCALE = 1.5  # a, from which a late force is as likely a cause as soft tendons
_UNBLENDED_SHARE = 0.25  # of the sensor's lag, that is allowed for though the model makes up for it
_TELLING_SWING = 3.0  # times the contact threshold, from which d is worth keeping

_SOFTEST_SURFACE = 0.01  # [m/N]
_STIFFEST_SURFACE_SHARE = 0.1  # of the loop's `least_compliance`, to which evidence may take b
_WINDOW = 0.008  # [s] over which the force's change is compared with the tip's
_SOFTENING_TIME = 0.03  # [s] of evidence for a softer surface; a stiffer one is believed sooner
_STIFFENING_STEP = 0.8  # the least share of b that is kept in one tick

_LEVEL = 0.999  # the cosine between n and the normal, under which pressing makes the tip slip
_CLEAR_SWING = 0.8  # times the contact threshold: a second difference of f that is not noise
_WILD_SWING = 2.0  # likewise, one that is put down to the loop whatever its phase
_COHERENCE = 0.5  # the correlation of the two swings, from which the tip causes the force's
_LASTING_ERROR = 0.035  # the share of the wanted force that a sliding tip's error should stay under
_LASTING = 1.5  # time constants of the loop, for which a larger error shows too low a gain
_SOFTENING_SHARE = 0.4  # of the loop's bandwidth, at which b then grows, times the error's excess
_MOST_EXCESS = 3.0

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
    estimate.first_lag = _first_lag(tip, loop, history)
    estimate.lag = estimate.first_lag
    estimate.position_at_touch = past_position(tip, history, 1)
    estimate.force_at_touch = past_force(tip, history, 0)
    estimate.was_asked = norm3(tip.wanted_force) > 0.0
    estimate.sense = math.copysign(1.0, dot3(tip.direction, force_error(tip)))
    estimate.age = 0.0
    estimate.ticks = 0
    estimate.swing = 0.0
    estimate.reached_for = 0.0
    estimate.rise_sum = 0.0
    estimate.rise_squares = 0.0
    tip.oscillation.error_sign = 0.0
    tip.oscillation.since_reversal = math.inf
    for lag in range(len(history.lag_fits)):
        fit = history.lag_fits[lag]
        fit.command_at_touch = past_command(tip, history, lag)
        fit.position_at_touch = past_position(tip, history, lag)
        fit.command_sum = 0.0
        fit.command_energy = 0.0
        fit.correlation = 0.0


@lean_kernel
def learn_contact(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Update a tip's `estimate` and `oscillation` with one tick of contact."""
    estimate = tip.estimate
    estimate.age += loop.dt
    estimate.ticks += 1
    estimate.indentation = past_position(tip, history, 0) - estimate.position_at_touch
    missing = estimate.sense * dot3(tip.direction, force_error(tip))  # [N]
    if missing > _FALLEN_BACK * max(estimate.swing, 3.0 * tip.threshold):
        estimate.reached_for = 0.0
    elif estimate.reached_for > 0.0 or missing < 0.0:
        estimate.reached_for += loop.dt
    lag = estimate.lag * loop.period
    is_young = estimate.age <= max(_LEARNING_TIME, _LEARNING_LAGS * lag)
    has_oscillated = tip.oscillation.gain_scale < 1.0
    if is_young and not has_oscillated:
        # On the way back from an overshoot, friction would pass for lag and for softness.
        if estimate.reached_for < _TIME_PAST_TARGET:
            _fit_lags(tip, history)
            _choose_lag(tip, loop, history)
        if estimate.reached_for == 0.0:
            _learn_from_touch(tip, loop, history)
    elif tip.slope.is_sliding or dot3(tip.slope.normal, tip.direction) < _LEVEL:
        _follow_while_sliding(tip, loop, history)
    else:
        _follow_surface(tip, loop, history)
    _notice_oscillation(tip, loop)


@lean_kernel
def expected_lag(tip: TipState) -> float:
    """Return the lag [s] from a command to its force, by the files and what the motors show."""
    stated = tip.model.motor_lag + tip.link_lag
    return max(tip.latency_fit.latency, stated) + 2.0 * tip.smoothing


@lean_kernel
def _first_lag(tip: TipState, loop: ForceLoop, history: TipHistory) -> int:
    """Return the lag [ticks] that is assumed at a touch.

    A short guess is safe where the tendons' stretch would soon expose it. For a rigid tip or a slow
    sensor it is the longest possible, unless an earlier touch has shown better.
    """
    lag = expected_lag(tip) + _UNKNOWN_LAG
    if math.isfinite(tip.estimate.proven_lag):
        lag = max(lag, tip.estimate.proven_lag)
    elif not tip.is_blended and (is_rigid(tip) or tip.smoothing > _SLOW_SMOOTHING):
        return len(history.lag_fits) - 1
    return min(round(lag / loop.period), len(history.lag_fits) - 1)


@lean_kernel
def _fit_lags(tip: TipState, history: TipHistory) -> None:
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
def _choose_lag(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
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
    if has_risen and tip.sensor_lag > _UNKNOWN_LAG:  # so the model's estimate is the quicker
        longest = min(longest, round((expected_lag(tip) + tip.sensor_lag / 2) / loop.period))
    shown = max(tip.latency_fit.latency, tip.link_lag) + tip.smoothing
    shown = max(shown, _UNBLENDED_SHARE * tip.sensor_lag)
    shortest = max(int(_FALLING_SHARE * estimate.lag), int(shown / loop.period))
    estimate.lag = min(max(longest, shortest), len(fits) - 1)
    if estimate.was_asked and estimate.swing > _TELLING_SWING * tip.threshold:
        estimate.proven_lag = estimate.lag * loop.period


@lean_kernel
def _learn_from_touch(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Estimate a and b from the motion since the touch.

    The least motion for any lag up to d is divided by the force's largest swing, so both err on
    the small side.
    """
    estimate = tip.estimate
    longest_lag = len(history.lag_fits) - 1
    advance = math.inf  # [m] of the command
    indentation = math.inf  # [m] of the tip
    for lag in range(min(estimate.lag + 2, len(history.lag_fits))):
        fit = history.lag_fits[lag]
        command_rise = past_command(tip, history, lag) - fit.command_at_touch
        position_rise = past_position(tip, history, lag) - fit.position_at_touch
        advance = min(advance, estimate.sense * command_rise)
        indentation = min(indentation, estimate.sense * position_rise)
    indentation = min(indentation, advance)
    swing = estimate.swing + tip.threshold
    estimate.surface_compliance = clip(indentation / swing, loop.least_compliance, _SOFTEST_SURFACE)

    stretch = advance - max(indentation, 0.0)
    grown = estimate.tendon_scale * (1.0 + loop.period / _GROWTH_TIME)
    scale = stretch / max(swing * compliance_along(tip), 1e-12)
    shown_scale = scale if tip.model.has_joint_sensors else scale * advance / max(stretch, 1e-12)
    if shown_scale > _SUSPECT_SCALE and not is_rigid(tip) and estimate.first_lag < longest_lag:
        estimate.first_lag = longest_lag
        estimate.lag = longest_lag
        return
    estimate.tendon_scale = clip(scale, LEAST_TENDON_SCALE, min(grown, _MOST_TENDON_SCALE))


@lean_kernel
def _follow_surface(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Move b towards (change of x) / (change of f), while the force clearly follows the tip.

    The ratio is taken with and without the lag, and b moves only where both agree. A surface that
    moves by itself changes x and f in opposite senses, and teaches nothing.
    """
    lag = tip.estimate.lag
    force = past_force(tip, history, 0)
    window = max(round(_WINDOW / loop.period), 2)
    while abs(force - past_force(tip, history, window)) < tip.threshold:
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
def _follow_while_sliding(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Raise b while an error lasts, and lower it if the force swings more than b explains.

    A slope moves x and f apart at a steady rate, so their second differences are compared.
    """
    watch = tip.sliding_watch
    lag = tip.estimate.lag
    window = max(round(_WINDOW / loop.period), 2, lag)
    window = min(window, (len(history.samples) - lag - 2) // 2)
    force_swing = 0.0
    position_swing = 0.0
    for place, weight in enumerate((1.0, -2.0, 1.0)):
        force_swing += weight * past_force(tip, history, place * window)
        position_swing += weight * past_position(tip, history, place * window + lag)
    weight = 1.0 / (1.0 + window)
    watch.force_power += weight * (force_swing**2 - watch.force_power)
    watch.position_power += weight * (position_swing**2 - watch.position_power)
    watch.cross_power += weight * (force_swing * position_swing - watch.cross_power)

    error = dot3(tip.direction, force_error(tip))
    excess = abs(error) / max(_LASTING_ERROR * norm3(tip.wanted_force), 0.5 * tip.threshold)
    is_large = excess > 1.0
    watch.error_for = watch.error_for + loop.dt if is_large and error * watch.error > 0.0 else 0.0
    watch.error = error

    compliance = tip.estimate.surface_compliance
    bandwidth = tip.bandwidth / tip.oscillation.gain_scale  # [rad/s] as the lag allows it
    coherent = watch.cross_power > _COHERENCE * math.sqrt(watch.force_power * watch.position_power)
    swing = math.sqrt(watch.force_power) / tip.threshold
    if swing > (_CLEAR_SWING if coherent else _WILD_SWING):
        shown = math.sqrt(watch.position_power / watch.force_power)
        compliance = clip(shown, _STIFFENING_STEP * compliance, compliance)
    elif watch.error_for * bandwidth > _LASTING:
        growth = 1.0 + _SOFTENING_SHARE * min(excess, _MOST_EXCESS) * bandwidth * loop.dt
        if tip.oscillation.gain_scale < 1.0:
            tip.oscillation.gain_scale = min(growth * tip.oscillation.gain_scale, 1.0)
        else:
            compliance *= growth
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
    large_error = max(tip.threshold, _LARGE_ERROR * norm3(tip.wanted_force))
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
