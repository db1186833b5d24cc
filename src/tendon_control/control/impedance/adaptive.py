"""The `adaptive` law: a PI law on force, scaled by the contact's estimated compliance.

With n the pressing direction, P = I - n n', and a, b and d from `learning`:

    e = Fd - F - k P s                  s: how far the tip has slipped from its anchor
    y = a C e + b n (n . e)             the move that would remove the error
    dX' = w y        Xf -> 0.15 y       w = 0.55 / (d + 1.5 ticks), at most `bandwidth`

So the loop's gain is w on every surface. A tip that sticks gets force control on three axes. One
that slips is held sideways by the spring k. No normal is estimated.
"""

from typing import Any

from tendon_control.control.impedance.learning import POSITION, along, expected_lag
from tendon_control.core.algebra import (
    AnyVector,
    Triple,
    add3,
    clip,
    dot3,
    norm3,
    rotate3,
    scale3,
    store3,
)
from tendon_control.core.compiled import Floats, kernel

_PHASE = 0.55  # [rad] that the loop's lag may cost
_SURFACE_DAMPING = 20.0  # [N s/m]; on a soft surface this much would hide the lag
_PROPORTIONAL, _FILTER_TIME = 0.15, 0.002  # Xf is a massless impedance filter
_SIDEWAYS_GAIN, _SLIP_TIME = 0.9, 0.005  # k, times the tip's sideways compliance
_ANCHOR_RATE, _ANCHOR_TIME = 40.0, 0.3  # [1/s], [s]
_ANCHOR_PLAY, _ANCHOR_SLOPE = 5e-5, 0.3  # [m], and per m of dent
_LIMITED_TIME = 0.008  # [s] at a motor's limit, after which it stops pushing
_OUT_OF_REACH = 5e-5  # [m]
_GRIP_RATE, _GRIP_COMPLIANCE = 100.0, 5e-5  # [rad/s], [m/N]


@kernel
def regulate(tip: Any, gains: Any, history: Floats, dt: float) -> None:
    """Advance Xf and dX by one tick of contact."""
    n, give = tip.direction, tip.give
    error = _bounded_error(tip)
    sideways = give[0, 0] + give[1, 1] + give[2, 2] - dot3(n, rotate3(give, n))
    if sideways > 1e-9 and not tip.one_axis:
        _follow_slip(tip, history, dt)
        error = add3(error, _across(tip.slip, n), -_SIDEWAYS_GAIN / sideways)
    move = add3(scale3(rotate3(give, error), tip.tendon_scale), n, tip.surface * dot3(n, error))
    if norm3(tip.shortfall) > _OUT_OF_REACH:  # what reach is left goes to the force along n
        compliance = tip.tendon_scale * dot3(n, rotate3(give, n)) + tip.surface
        move = scale3(n, compliance * dot3(n, error))
    rate = min(gains.bandwidth, _PHASE / ((tip.lag + 1.5) * gains.period))
    rate = tip.caution * min(rate, 1.0 / (_SURFACE_DAMPING * tip.surface))
    if not (tip.limited_for > _LIMITED_TIME and dot3(n, move) > 0.0):
        store3(tip.adapted, add3(tip.adapted, move, rate * dt))
    # While the gain is still low, a reference that runs on into the surface is cancelled outright.
    cancelled = clip(2.0 - tip.age / _ANCHOR_TIME, 0.0, 1.0) * dot3(n, tip.reference_step)
    store3(tip.adapted, add3(tip.adapted, n, -cancelled))
    step = add3(scale3(move, _PROPORTIONAL * tip.caution), tip.filtered, -1.0)
    store3(tip.filtered, add3(tip.filtered, step, dt / (dt + _FILTER_TIME)))


@kernel
def grip(tip: Any, gains: Any, dt: float) -> None:
    """Follow the wanted force on all three axes: dX' = w (C + b I) (Fd - F)."""
    error = _bounded_error(tip)
    move = add3(rotate3(tip.give, error), error, _GRIP_COMPLIANCE)
    rate = min(_GRIP_RATE, _PHASE / (expected_lag(tip) + 1.5 * gains.period))
    store3(tip.adapted, add3(tip.adapted, move, rate * dt))


@kernel
def _bounded_error(tip: Any) -> Triple:
    """Return Fd - F, cut to a size at which one wild sample does no harm."""
    error = add3(tip.wanted, tip.force, -1.0)
    most = max(norm3(tip.wanted), 10.0 * tip.threshold, min(norm3(tip.force), tip.last_force))
    return scale3(error, min(most / max(norm3(error), 1e-12), 1.0))


@kernel
def _across(vector: AnyVector, n: AnyVector) -> Triple:
    return add3(vector, n, -dot3(n, vector))


@kernel
def _follow_slip(tip: Any, history: Floats, dt: float) -> None:
    """Measure s from the anchor.

    While the force rises, the anchor goes with the tip as far as a dent explains. Then it is put
    once where the tip has come to rest, so that a slip at the touch leaves no sideways force.
    """
    away = add3(add3(tip.position, tip.reference, -1.0), tip.anchor, -1.0)
    if tip.age <= _ANCHOR_TIME:
        anchor = add3(tip.anchor, away, min(_ANCHOR_RATE * dt, 1.0))
        drift = _across(add3(anchor, tip.first_anchor, -1.0), tip.direction)
        dent = max(along(tip, history, POSITION, 0) - tip.touch[1], 0.0)
        excess = 1.0 - (_ANCHOR_PLAY + _ANCHOR_SLOPE * dent) / max(norm3(drift), 1e-12)
        store3(tip.anchor, add3(anchor, drift, -max(excess, 0.0)))
    elif tip.age - dt <= _ANCHOR_TIME:
        store3(tip.anchor, add3(tip.anchor, tip.slip, 1.0))
    store3(tip.slip, add3(tip.slip, add3(away, tip.slip, -1.0), dt / (dt + _SLIP_TIME)))
