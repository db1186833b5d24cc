"""What all three laws share: the gentle approach, letting go, and the guards against wind-up."""

from typing import Any

from tendon_control.control.impedance.adaptive import regulate
from tendon_control.control.impedance.learning import (
    STIFFEST_TENDONS,
    forget,
    learn,
    remember,
    start_learning,
)
from tendon_control.control.impedance.paper_laws import adaptive_pid, impedance_filter
from tendon_control.control.impedance.state import ADAPTIVE, SERAJI
from tendon_control.core.algebra import add3, dot3, norm3, rotate3, scale3, store3
from tendon_control.core.compiled import Floats, kernel

_BOUNCE_TIME = 0.1  # [s]; a shorter loss of contact keeps what was learnt
# The approach is so slow that the stiffest tendons, or surface, take this long to give the force.
_TENDON_RISE, _SURFACE_RISE = 0.06, 0.02  # [s]
_RETURN_RATE, _RETURN_FORCE = 5.0, 2.0  # [1/s], and the force [N] whose approach is as quick
_SHORTFALL = 1e-4  # [m] beyond which the offset is drawn back to what the joints can reach
_ZERO = (0.0, 0.0, 0.0)


@kernel
def comply(tip: Any, gains: Any, history: Floats, dt: float, may_approach: bool) -> None:
    """Advance Xf and dX by `dt` [s].

    A wanted force of zero yields to whatever is touched. With NaN, the offset only fades.
    """
    size, felt = norm3(tip.wanted), norm3(tip.force)
    if size > 0.0:
        store3(tip.direction, scale3(tip.wanted, 1.0 / size))
    elif tip.contact and tip.free_for > 0.0:
        store3(tip.direction, scale3(tip.force, 1.0 / felt))
    n = tip.direction
    before = dot3(n, add3(tip.filtered, tip.adapted, 1.0))
    remember(tip, history)
    if tip.contact and size >= 0.0 and dot3(n, tip.force) > 0.3 * felt:
        if tip.free_for > _BOUNCE_TIME:
            _touch(tip, gains, history)
        tip.free_for = 0.0
        _press(tip, gains, history, dt)
    else:
        tip.free_for += dt
        if tip.free_for > _BOUNCE_TIME:
            forget(tip, gains)
        settle(tip)
        if may_approach:
            _move_freely(tip, gains, size, dt)
        store3(tip.integral, tip.adapted)
    if size > 0.0 and dot3(n, tip.force) < 0.5 * size:
        advance = dot3(n, add3(tip.filtered, tip.adapted, 1.0)) - before
        tip.travelled = max(tip.travelled + advance, 0.0)
    else:
        tip.travelled = 0.0
    if size > 0.0:
        unwind(tip)
    tip.last_force = felt


@kernel
def settle(tip: Any) -> None:
    """Fold Xf into dX and clear the laws' own states, so that any law can take over."""
    store3(tip.adapted, add3(tip.adapted, tip.filtered, 1.0))
    store3(tip.integral, tip.adapted)
    for i in range(3):
        tip.filtered[i] = tip.filtered_rate[i] = tip.kp[i] = tip.kv[i] = 0.0


@kernel
def unwind(tip: Any) -> None:
    """Take back the part of the offset that the joints could not follow."""
    offset, short = add3(tip.filtered, tip.adapted, 1.0), norm3(tip.shortfall)
    excess = min(short - _SHORTFALL, dot3(offset, tip.shortfall) / max(short, 1e-12))
    if excess > 0.0:
        back = scale3(tip.shortfall, -0.2 * excess / short)
        store3(tip.adapted, add3(tip.adapted, back, 1.0))
        store3(tip.integral, add3(tip.integral, back, 1.0))


@kernel
def _touch(tip: Any, gains: Any, history: Floats) -> None:
    start_learning(tip, gains, history)
    store3(tip.anchor, add3(tip.position, tip.reference, -1.0))
    store3(tip.first_anchor, tip.anchor)
    store3(tip.slip, _ZERO)


@kernel
def _press(tip: Any, gains: Any, history: Floats, dt: float) -> None:
    if tip.by_effort and norm3(tip.wanted) > 0.0:
        settle(tip)  # the dynamics controller gives the force, and the tip goes on without a target
        tip.travelled = dot3(tip.direction, add3(tip.position, tip.reference, -1.0))
        return
    learn(tip, gains, history, dt)
    if gains.law == ADAPTIVE:
        regulate(tip, gains, history, dt)
        return
    impedance_filter(tip, gains, dt)
    if gains.law == SERAJI:
        adaptive_pid(tip, gains, dt)


@kernel
def _move_freely(tip: Any, gains: Any, size: float, dt: float) -> None:
    """Approach along the wanted force, or without one, return to the reference."""
    n = tip.direction
    per_newton = STIFFEST_TENDONS * dot3(n, rotate3(tip.give, n)) / _TENDON_RISE
    per_newton += gains.least_compliance / _SURFACE_RISE
    if size > 0.0:
        store3(tip.adapted, add3(tip.adapted, n, dt * min(gains.approach_speed, size * per_newton)))
        return
    distance = norm3(tip.adapted)
    speed = gains.approach_speed
    if dot3(n, tip.adapted) < 0.0:  # back towards what it touched
        speed = min(speed, _RETURN_FORCE * per_newton)
    speed = min(speed, _RETURN_RATE * distance + 1e-5)
    store3(tip.adapted, scale3(tip.adapted, max(1.0 - dt * speed / max(distance, 1e-12), 0.0)))
