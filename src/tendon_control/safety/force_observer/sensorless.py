"""A tip's force by the model alone, for a tip or an axis that has no sensor.

The model's estimate is off by what friction and a wrong robot file add. That error is followed as
a baseline while no force is wanted, and is frozen during a press.
"""

import math

from tendon_control.core.algebra import add3, dot3, norm3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.model.schema import CONTACT_DEVIATIONS
from tendon_control.safety.force_observer.state import ObservedTip

_LEAST_THRESHOLD = 0.15  # [N]
_IDLE_THRESHOLD = 1.0  # [N] the least while no force is wanted, as friction comes and goes
_QUIET = 0.025  # [N] of noise, down to which the estimate is smoothed
_SMOOTHING_RANGE = (0.002, 0.015)  # [s]
_NOISE_TIME = 0.2  # [s] over which the noise is averaged
_BASELINE_TIME = 0.03  # [s] the time constant with which a small error is followed
_BASELINE_MOVE = 0.001  # [m] of the tip's motion, in which any error is: a contact would stop it
_PUSHED_THROUGH = 0.003  # [m] likewise, for what has been taken for a contact


@lean_kernel
def follow_model(tip: ObservedTip, model: Floats, touching: bool, dt: float) -> float:
    """Update a tip's `model_force` from this tick's estimate [N] (3,), `dt` [s] after the last.

    Returns:
        The force [N] above which that shows a contact.
    """
    step = add3(model, tip.last_estimate, -1.0)
    store3(tip.last_estimate, model)
    presses = norm3(tip.wanted) > 0.0
    if not touching:
        variance = min(dot3(step, step) / 6.0, 16.0 * max(tip.model_variance, _QUIET**2))
        tip.model_variance += dt / min(dt + tip.age, _NOISE_TIME) * (variance - tip.model_variance)
    smoothing_time = 0.5 * dt * tip.model_variance / _QUIET**2
    smoothing_time = min(max(smoothing_time, _SMOOTHING_RANGE[0]), _SMOOTHING_RANGE[1])
    gain = dt / (dt + smoothing_time)
    noise = math.sqrt(tip.model_variance * gain / (2.0 - gain))
    threshold = max(_LEAST_THRESHOLD, CONTACT_DEVIATIONS * noise)

    error = add3(model, tip.baseline, -1.0)
    if not presses:
        if touching:
            is_opposed = dot3(tip.model_force, tip.velocity) > 0.0
            share = tip.moved / _PUSHED_THROUGH if is_opposed else 0.0
        else:
            share = tip.moved / _BASELINE_MOVE
            if norm3(tip.model_force) < 2.0 * threshold or math.isnan(tip.wanted[0]):
                share += dt / (dt + _BASELINE_TIME)
        store3(tip.baseline, add3(tip.baseline, error, min(share, 1.0)))
    store3(tip.model_force, add3(tip.model_force, add3(error, tip.model_force, -1.0), gain))
    return threshold if presses or touching else max(threshold, _IDLE_THRESHOLD)
