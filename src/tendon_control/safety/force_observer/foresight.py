"""Notice by the model that a moving tip has hit something, before a late sensor can show it."""

import math

from tendon_control.core.algebra import Triple, dot3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.safety.force_observer.state import ObservedTip

_UNDER_WAY = 0.12  # [s] of brisk motion, after which friction has stopped changing
_FASTEST = 0.15  # [m/s]; a false alarm would throw a faster tip far off its path
_LEAST_LEAD = 0.35  # [N] by which the model must lead the sensor
_DEVIATIONS = 3.0  # times its usual lead in free motion, likewise
_LEAD_TIME = 0.1  # [s] over which that is averaged
_LEAST_COUNTED = 0.1  # [N] up to which any lead counts in full towards that
_LONGEST_FORESIGHT = 0.1  # [s] after which the sensor must have confirmed the contact


@lean_kernel
def foresees_contact(tip: ObservedTip, lead: Triple, dt: float) -> bool:
    """Return whether the model shows a contact, along the tip's `foreseen_along`.

    Friction adds to the model's force as a motion begins, so that counts only once the tip is under
    way. It must also exceed the wanted force, so that a false alarm only ever makes the tip yield.

    Args:
        tip: Updated in place.
        lead: [N] (3,) what the sensor has yet to show, by the model.
        dt: [s] since the last tick.
    """
    if tip.sensor_touches:
        tip.foreseen_for = 0.0
        return False
    if tip.foreseen_for > 0.0:
        tip.foreseen_for = tip.foreseen_for + dt if tip.foreseen_for < _LONGEST_FORESIGHT else 0.0
        tip.moving_for = 0.0
        return tip.foreseen_for > 0.0
    speed = norm3(tip.velocity)
    store3(tip.foreseen_along, scale3(tip.velocity, 1.0 / max(speed, 1e-9)))
    opposing = dot3(lead, tip.foreseen_along)
    usual = _DEVIATIONS * math.sqrt(tip.free_lead)
    stands_out = opposing > norm3(tip.wanted) + max(_LEAST_LEAD, usual)
    if stands_out and tip.moving_for > _UNDER_WAY and speed < _FASTEST:
        tip.foreseen_for = dt
        return True
    counted = min(opposing**2, max(4.0 * tip.free_lead, _LEAST_COUNTED**2))  # not a contact's rise
    tip.free_lead += dt / (dt + _LEAD_TIME) * (counted - tip.free_lead)
    return False
