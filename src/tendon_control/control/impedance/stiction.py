"""Stop pushing against tendons that stick, once the force is nearly right.

A stuck tendon passes on none of its motor's move, and then slips by a jump. An integrator would
hunt round the wanted force for ever, each jump larger than the error that it set out to remove.
"""

from tendon_control.control.impedance.state import TipState, compliance_along
from tendon_control.core.algebra import Triple, add3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel

_SMOOTHING_TIME = 0.025  # [s] of the error and of the tip's position
_NEARLY_RIGHT = 0.09  # [N] of error that is left alone while the tendons stick
_MOST_SHARE = 0.1  # of the wanted force, if that is less
_LETTING_GO = 1.1  # times that error, from which the law pushes again
_IN_VAIN = 0.08  # [N] by which a push should have changed the force, and has not
_MEMORY = 0.5  # [s] in which a push is forgotten, as creep takes up a slow one
_NEGLIGIBLE = 0.02  # [N] of error, which shows that pushing works
_STILL_SHARE = 0.5  # of that push, as a distance, within which the tip counts as standing still


@lean_kernel
def is_stuck(tip: TipState, error: Triple, dt: float) -> bool:
    """Return whether the law should leave a force `error` [N] alone for this tick of `dt` [s].

    That is when it is small, and pushing has changed neither it nor the tip's position.
    """
    watch = tip.stiction
    weight = 1.0 if tip.law_is_new else dt / (dt + _SMOOTHING_TIME)
    store3(watch.error, add3(watch.error, add3(error, watch.error, -1.0), weight))
    store3(watch.position, add3(watch.position, add3(tip.position, watch.position, -1.0), weight))
    band = min(_NEARLY_RIGHT, _MOST_SHARE * norm3(tip.wanted_force))
    compliance = tip.estimate.tendon_scale * compliance_along(tip)
    has_moved = norm3(add3(watch.position, watch.first_position, -1.0)) >= (
        _STILL_SHARE * _IN_VAIN * compliance
    )
    is_small = norm3(watch.error) < band * (_LETTING_GO if watch.stuck else 1.0)
    if tip.law_is_new or not is_small or (has_moved and not watch.stuck):
        watch.stuck = False
        store3(watch.first_position, watch.position)
        store3(watch.pushed, (0.0, 0.0, 0.0))
        watch.first_error = norm3(watch.error)
    elif not watch.stuck:
        kept = scale3(watch.pushed, 1.0 - dt / _MEMORY)
        store3(watch.pushed, add3(kept, error, tip.bandwidth * dt))
        gained = max(watch.first_error - norm3(watch.error), 0.0)
        watch.stuck = norm3(watch.pushed) > gained + _IN_VAIN and norm3(watch.error) > _NEGLIGIBLE
    return watch.stuck
