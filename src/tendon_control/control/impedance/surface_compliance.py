"""Follow the surface's compliance b once a touch has been learnt from, and notice oscillation."""

import math

from tendon_control.control.impedance.history import (
    TipHistory,
    past_force,
    past_position,
)
from tendon_control.control.impedance.loop_lag import UNKNOWN_LAG
from tendon_control.control.impedance.state import (
    ForceLoop,
    TipState,
    force_error,
)
from tendon_control.core.algebra import clip, dot3, norm3
from tendon_control.core.compiled import lean_kernel

SOFTEST_SURFACE = 0.01  # [m/N]
_STIFFEST_SURFACE_SHARE = 0.1  # of the loop's `least_compliance`, to which evidence may take b
_WINDOW = 0.008  # [s] over which the force's change is compared with the tip's
_SOFTENING_TIME = 0.03  # [s] of evidence for a softer surface; a stiffer one is believed sooner
_STIFFENING_STEP = 0.8  # the least share of b that is kept in one tick
_CLEAR_SWING = 0.7  # times the contact threshold: a second difference of f that is not noise
_WILD_SWING = 2.0  # likewise, one that is put down to the loop whatever its phase
_SWING_WINDOWS = 3  # within which such a swing must have gone both ways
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
def follow_surface(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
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
    tip.estimate.surface_compliance = clip(compliance, stiffest, SOFTEST_SURFACE)


@lean_kernel
def follow_while_sliding(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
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
    weight = 2.0 / (2.0 + window)
    watch.force_power += weight * (force_swing**2 - watch.force_power)
    watch.position_power += weight * (position_swing**2 - watch.position_power)
    watch.cross_power += weight * (force_swing * position_swing - watch.cross_power)

    error = dot3(tip.direction, force_error(tip))
    excess = abs(error) / max(_LASTING_ERROR * norm3(tip.wanted_force), 0.5 * tip.threshold)
    is_large = excess > 1.0
    watch.error_for = watch.error_for + loop.dt if is_large and error * watch.error > 0.0 else 0.0
    watch.error = error
    watch.too_light_ago = 0.0 if is_large and error > 0.0 else watch.too_light_ago + loop.dt
    watch.too_hard_ago = 0.0 if is_large and error < 0.0 else watch.too_hard_ago + loop.dt

    compliance = tip.estimate.surface_compliance
    bandwidth = tip.bandwidth / tip.oscillation.gain_scale  # [rad/s] as the lag allows it
    coherent = watch.cross_power > _COHERENCE * math.sqrt(watch.force_power * watch.position_power)
    swing = math.sqrt(watch.force_power) / tip.threshold
    # A bump swings the force one way only, and must not lower the gain with which the tip yields.
    goes_both_ways = (
        max(watch.too_light_ago, watch.too_hard_ago) < _SWING_WINDOWS * window * loop.period
    )
    if (coherent and swing > _CLEAR_SWING) or (goes_both_ways and swing > _WILD_SWING):
        shown = math.sqrt(watch.position_power / watch.force_power)
        compliance = clip(shown, _STIFFENING_STEP**2 * compliance, compliance)
    elif watch.error_for * bandwidth > _LASTING:
        growth = 1.0 + _SOFTENING_SHARE * min(excess, _MOST_EXCESS) * bandwidth * loop.dt
        if tip.oscillation.gain_scale < 1.0:
            tip.oscillation.gain_scale = min(growth * tip.oscillation.gain_scale, 1.0)
        else:
            compliance *= growth
    stiffest = _STIFFEST_SURFACE_SHARE * loop.least_compliance
    tip.estimate.surface_compliance = clip(compliance, stiffest, SOFTEST_SURFACE)


@lean_kernel
def notice_oscillation(tip: TipState, loop: ForceLoop) -> None:
    """Cut the gain when a large error keeps changing sign at the loop's own pace.

    The ringing after a knock is quicker than that, and a disturbance swings only once.
    """
    watch = tip.oscillation
    watch.since_reversal += loop.dt
    error = dot3(tip.direction, force_error(tip))
    large_error = max(tip.threshold, _LARGE_ERROR * norm3(tip.wanted_force))
    if abs(error) > large_error and error * watch.error_sign <= 0.0:
        lag = (tip.estimate.lag + 1) * loop.period
        slowest = _SLOWEST_SWING * lag + _SLOWEST_SWING * UNKNOWN_LAG
        at_loops_pace = lag < watch.since_reversal < slowest
        watch.reversals = watch.reversals + 1 if at_loops_pace else 0
        if watch.reversals >= _REVERSALS:
            watch.gain_scale = max(_GAIN_CUT * watch.gain_scale, _LEAST_GAIN_SCALE)
        watch.error_sign = math.copysign(1.0, error)
        watch.since_reversal = 0.0
    watch.gain_scale = min(watch.gain_scale * (1.0 + _GAIN_RECOVERY * loop.dt), 1.0)
