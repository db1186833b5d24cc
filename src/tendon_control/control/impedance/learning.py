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
from tendon_control.control.impedance.loop_lag import choose_lag, fit_lags, guess_lag
from tendon_control.control.impedance.state import (
    ForceLoop,
    TipState,
    compliance_along,
    force_error,
    is_rigid,
)
from tendon_control.control.impedance.surface_compliance import (
    SOFTEST_SURFACE,
    follow_surface,
    follow_while_sliding,
    notice_oscillation,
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
_SUSPECT_SCALE = 1.5  # a, from which a late force is as likely a cause as soft tendons
_LEVEL = 0.999  # the cosine between n and the normal, under which pressing makes the tip slip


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
    estimate.first_lag = guess_lag(tip, loop, history)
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
            fit_lags(tip, history)
            choose_lag(tip, loop, history)
        if estimate.reached_for == 0.0:
            _learn_from_touch(tip, loop, history)
    elif tip.slope.is_sliding or dot3(tip.slope.normal, tip.direction) < _LEVEL:
        follow_while_sliding(tip, loop, history)
    else:
        follow_surface(tip, loop, history)
    notice_oscillation(tip, loop)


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
    estimate.surface_compliance = clip(indentation / swing, loop.least_compliance, SOFTEST_SURFACE)

    stretch = advance - max(indentation, 0.0)
    grown = estimate.tendon_scale * (1.0 + loop.period / _GROWTH_TIME)
    scale = stretch / max(swing * compliance_along(tip), 1e-12)
    shown_scale = scale if tip.model.has_joint_sensors else scale * advance / max(stretch, 1e-12)
    if shown_scale > _SUSPECT_SCALE and not is_rigid(tip) and estimate.first_lag < longest_lag:
        estimate.first_lag = longest_lag
        estimate.lag = longest_lag
        return
    estimate.tendon_scale = clip(scale, LEAST_TENDON_SCALE, min(grown, _MOST_TENDON_SCALE))
