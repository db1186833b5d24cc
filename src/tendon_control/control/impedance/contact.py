"""What all force laws share: the gentle approach, letting go, the anti-windup, and gripping.

In a tick, `begin_complying` moves a free tip, or marks one that presses for the law. The law then
moves that tip's offset, and `finish_complying` guards the result.
"""

import math

from tendon_control.control.impedance.history import TipHistory, remember
from tendon_control.control.impedance.learning import (
    LEAST_TENDON_SCALE,
    forget_contact,
    learn_contact,
    start_learning,
)
from tendon_control.control.impedance.loop_lag import expected_lag
from tendon_control.control.impedance.sliding import forget_slope
from tendon_control.control.impedance.state import (
    BOUNCE_TIME,
    ForceLoop,
    TipState,
    compliance_along,
    force_error,
    is_rigid,
    total_offset,
)
from tendon_control.core.algebra import Triple, add3, dot3, norm3, rotate3, scale3, store3
from tendon_control.core.compiled import lean_kernel

LAG_PHASE = 0.55  # [rad] of phase that the loop's lag may cost at its bandwidth
SAMPLING_LAG = 1.5  # [ticks] that sampling and holding add to that lag
SATURATION_TIME = 0.008  # [s] at a motor's limit, after which an integrator stops pushing

_LEAST_ALIGNMENT = 0.3  # the cosine between F and n, below which a contact is not the wanted one
_FOUND_SHARE = 0.5  # of the wanted force, from which a tip has found something that bears it
_ERROR_THRESHOLDS = 10.0  # times the contact threshold: an error that is never cut

# The approach is so slow that the stiffest tendons, or surface, take this long to give the force.
_TENDON_RISE_TIME = 0.06  # [s]
_SURFACE_RISE_TIME = 0.02  # [s]
_RETURN_RATE = 5.0  # [1/s] at which the offset fades once no force is wanted
_LEAST_RETURN_SPEED = 1e-5  # [m/s], so that it reaches zero
_RETURN_FORCE = 2.0  # [N]; a return towards the surface is as slow as the approach for this force

_FASTEST_PRESS = 1.5  # [m/s] of a tip, once its force has risen by the wanted one
_FASTEST_RIGID_PRESS = 0.2  # [m/s] the same, if it does not yield
_SLOWEST_PRESS = 0.005  # [m/s] that such a tip may always have
_NEARLY_THERE = 0.8  # of the wanted force, from which its speed is left to the law

_ALLOWED_SHORTFALL = 1e-4  # [m] beyond which the offset is drawn back to what the joints can reach
_UNWIND_SHARE = 0.2  # of the excess, in each tick

_GRIP_BANDWIDTH = 100.0  # [rad/s] the most
_OBJECT_COMPLIANCE = 5e-5  # [m/N] assumed of a held object
_ZERO = (0.0, 0.0, 0.0)


@lean_kernel
def begin_complying(
    tip: TipState, loop: ForceLoop, history: TipHistory, may_move_freely: bool
) -> None:
    """Move a free tip's offset, or set `needs_law` on a tip that presses.

    A wanted force of zero yields to whatever is touched. With NaN, the offset only fades.

    Args:
        tip: With this tick's measurements. Its offsets, direction and estimates are updated.
        loop: Gives the limits and this tick's `dt`.
        history: The tip's own. This tick is added.
        may_move_freely: False while the run is stopped, so that a free tip stays where it is.
    """
    _choose_direction(tip)
    store3(tip.last_offset, total_offset(tip))
    remember(tip, history)
    if _is_pressing(tip):
        begins_to_press = norm3(tip.wanted_force) > 0.0 and not tip.estimate.was_asked
        if tip.free_for > BOUNCE_TIME or begins_to_press:
            _note_touch(tip, loop, history)
        tip.free_for = 0.0
        if tip.model.effort_driven and norm3(tip.wanted_force) > 0.0:
            # The dynamics controller gives the force, and the tip goes on without a target.
            settle(tip)
            tip.travelled = dot3(tip.direction, add3(tip.position, tip.reference, -1.0))
        else:
            learn_contact(tip, loop, history)
            tip.needs_law = True
        return

    tip.free_for += loop.dt
    if tip.free_for > BOUNCE_TIME:
        forget_contact(tip, loop)
    settle(tip)
    if may_move_freely:
        if norm3(tip.wanted_force) > 0.0:
            _approach(tip, loop)
        else:
            _return_to_reference(tip, loop)
    store3(tip.paper.integral, tip.integral_offset)


@lean_kernel
def accept_law(tip: TipState) -> bool:
    """Return whether the law left a finite offset. If not, restore the one of the tick before."""
    if math.isfinite(norm3(total_offset(tip))):
        tip.law_is_new = False
        return True
    store3(tip.filtered_offset, _ZERO)
    store3(tip.integral_offset, tip.last_offset)
    settle(tip)
    return False


@lean_kernel
def finish_complying(tip: TipState, loop: ForceLoop) -> None:
    """Count how far a tip has gone in vain, and take back what its joints could not follow."""
    n = tip.direction
    wanted = norm3(tip.wanted_force)
    if tip.waits:
        _shift_offset(tip, add3(tip.last_offset, total_offset(tip), -1.0))
    elif tip.needs_law and wanted > 0.0:
        _limit_advance(tip, loop, wanted)
    if wanted > 0.0 and dot3(n, tip.force) < _FOUND_SHARE * wanted:
        advance = dot3(n, total_offset(tip)) - dot3(n, tip.last_offset)
        tip.travelled = max(tip.travelled + advance, 0.0)
    else:
        tip.travelled = 0.0
    if wanted > 0.0:
        _unwind(tip)
    tip.last_force = norm3(tip.force)


@lean_kernel
def _limit_advance(tip: TipState, loop: ForceLoop, wanted: float) -> None:
    """Let a tip press on only as fast as the rise of its force since the touch bears out.

    A sensor's bias reads as a contact that never stiffens. The law would take that for a very soft
    surface, and hit the real one at speed. `wanted` [N] is the wanted force's magnitude.
    """
    along = dot3(tip.direction, tip.force)
    if along < _NEARLY_THERE * wanted:
        share = (along - tip.estimate.force_at_touch) / wanted
        fastest = _FASTEST_RIGID_PRESS if is_rigid(tip) else _FASTEST_PRESS
        slowest = _SLOWEST_PRESS if is_rigid(tip) else 2.0 * _approach_speed(tip, loop)
        allowed = max(share * fastest, slowest) * loop.dt
        advance = dot3(tip.direction, add3(total_offset(tip), tip.last_offset, -1.0))
        if advance > allowed:
            _shift_offset(tip, scale3(tip.direction, allowed - advance))


@lean_kernel
def _shift_offset(tip: TipState, shift: Triple) -> None:
    """Move a tip's offset by `shift` [m], and the law's integral with it, so that it stays."""
    store3(tip.integral_offset, add3(tip.integral_offset, shift, 1.0))
    store3(tip.paper.integral, add3(tip.paper.integral, shift, 1.0))


@lean_kernel
def grip(tip: TipState, loop: ForceLoop) -> None:
    """Follow the wanted force on all three axes, for a tip that holds an object.

    Whatever the law, dX' = w (C + b I) (Fd - F), where b is a fixed guess of the object's
    compliance, and w is as high as the expected lag allows. The tip's offsets are updated.
    """
    settle(tip)
    error = bounded_force_error(tip)
    displacement = add3(rotate3(tip.compliance, error), error, _OBJECT_COMPLIANCE)
    lag = expected_lag(tip) + SAMPLING_LAG * loop.period
    bandwidth = min(_GRIP_BANDWIDTH, LAG_PHASE / lag)
    store3(tip.integral_offset, add3(tip.integral_offset, displacement, bandwidth * loop.dt))
    _unwind(tip)
    tip.free_for = math.inf  # so that pressing afterwards counts as a new touch
    tip.travelled = 0.0


@lean_kernel
def settle(tip: TipState) -> None:
    """Fold Xf into dX and clear the laws' own states, so that any law can take over smoothly."""
    store3(tip.integral_offset, add3(tip.integral_offset, tip.filtered_offset, 1.0))
    store3(tip.filtered_offset, _ZERO)
    store3(tip.paper.integral, tip.integral_offset)
    store3(tip.paper.filter_velocity, _ZERO)
    store3(tip.paper.kp, _ZERO)
    store3(tip.paper.kv, _ZERO)
    tip.law_is_new = True
    tip.bandwidth = 0.0


@lean_kernel
def bounded_force_error(tip: TipState) -> Triple:
    """Return Fd - F [N] in the root link's frame, cut so that one wild sample does no harm.

    Its size may reach the wanted force, or a force that two samples in a row have shown.
    """
    error = force_error(tip)
    confirmed_force = min(norm3(tip.force), tip.last_force)
    always_allowed = _ERROR_THRESHOLDS * tip.threshold
    largest = max(norm3(tip.wanted_force), always_allowed, confirmed_force)
    return scale3(error, min(largest / max(norm3(error), 1e-12), 1.0))


@lean_kernel
def _choose_direction(tip: TipState) -> None:
    """Point n along the wanted force or, without one, along the force of a new touch."""
    wanted = norm3(tip.wanted_force)
    if wanted > 0.0:
        store3(tip.direction, scale3(tip.wanted_force, 1.0 / wanted))
    elif tip.touching and tip.free_for > 0.0:
        store3(tip.direction, scale3(tip.force, 1.0 / norm3(tip.force)))


@lean_kernel
def _is_pressing(tip: TipState) -> bool:
    """Return whether a force is asked for, if only zero, and one is felt roughly along n."""
    is_asked = not math.isnan(norm3(tip.wanted_force))
    is_aligned = dot3(tip.direction, tip.force) > _LEAST_ALIGNMENT * norm3(tip.force)
    return tip.touching and is_asked and is_aligned


@lean_kernel
def _note_touch(tip: TipState, loop: ForceLoop, history: TipHistory) -> None:
    """Start the estimates afresh, and anchor the tip where it is."""
    start_learning(tip, loop, history)
    forget_slope(tip)
    store3(tip.anchor.point, add3(tip.position, tip.reference, -1.0))
    store3(tip.anchor.point_at_touch, tip.anchor.point)
    store3(tip.anchor.slip, _ZERO)
    tip.anchor.is_placed = False


@lean_kernel
def _gentle_speed_per_newton(tip: TipState, loop: ForceLoop) -> float:
    """Return the speed [m/s per N of wanted force] at which even the stiffest touch is gentle."""
    through_tendons = LEAST_TENDON_SCALE * compliance_along(tip) / _TENDON_RISE_TIME
    return through_tendons + loop.least_compliance / _SURFACE_RISE_TIME


@lean_kernel
def _approach_speed(tip: TipState, loop: ForceLoop) -> float:
    """Return the speed [m/s] at which a tip seeks a surface."""
    gentle_speed = norm3(tip.wanted_force) * _gentle_speed_per_newton(tip, loop)
    return min(loop.approach_speed, gentle_speed)


@lean_kernel
def _approach(tip: TipState, loop: ForceLoop) -> None:
    """Creep along the wanted force."""
    speed = _approach_speed(tip, loop)
    store3(tip.integral_offset, add3(tip.integral_offset, tip.direction, loop.dt * speed))


@lean_kernel
def _return_to_reference(tip: TipState, loop: ForceLoop) -> None:
    """Let the offset fade."""
    distance = norm3(tip.integral_offset)
    speed = loop.approach_speed
    heads_for_surface = dot3(tip.direction, tip.integral_offset) < 0.0
    if heads_for_surface:
        speed = min(speed, _RETURN_FORCE * _gentle_speed_per_newton(tip, loop))
    speed = min(speed, _RETURN_RATE * distance + _LEAST_RETURN_SPEED)
    kept = max(1.0 - loop.dt * speed / max(distance, 1e-12), 0.0)
    store3(tip.integral_offset, scale3(tip.integral_offset, kept))


@lean_kernel
def _unwind(tip: TipState) -> None:
    """Anti-windup: take back the part of the offset that the joints could not follow."""
    shortfall = norm3(tip.shortfall)
    offset_along_shortfall = dot3(total_offset(tip), tip.shortfall) / max(shortfall, 1e-12)
    excess = min(shortfall - _ALLOWED_SHORTFALL, offset_along_shortfall)
    if excess > 0.0:
        _shift_offset(tip, scale3(tip.shortfall, -_UNWIND_SHARE * excess / shortfall))
