"""The `adaptive` law: a PI law on force, scaled by the contact's estimated compliance.

With n the pressing direction, P = I - n n', C the model's compliance, and the tendons' scale a,
the surface's compliance b and the lag d as `learning` estimates them:

    e = Fd - F - k P s                  s: how far the tip has slipped from its anchor
    y = a C e + b n (n . e)             the displacement that would remove the error
    dX' = w y        Xf -> 0.15 y       w = 0.55 / (d + 1.5 ticks), at most `bandwidth`

As y is a distance, the loop's bandwidth is w on every surface. A tip that sticks gets force control
on three axes. One that slips is held sideways by the spring k.
"""

from tendon_control.control.impedance.batch_law import BatchLaw
from tendon_control.control.impedance.contact import (
    LAG_PHASE,
    SAMPLING_LAG,
    SATURATION_TIME,
    bounded_force_error,
)
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.impedance.state import ForceLoop, TipState, compliance_along
from tendon_control.control.impedance.stiction import is_stuck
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
from tendon_control.core.compiled import bind, lean_kernel
from tendon_control.core.records import One, Record, RecordArray

_SURFACE_DAMPING = 20.0  # [N s/m] that a surface may have; on a soft one it would hide the lag
_PROPORTIONAL_GAIN = 0.15  # the share of y that Xf follows
_FILTER_TIME = 0.002  # [s] the time constant with which it does, against sensor noise
_SIDEWAYS_GAIN = 0.9  # the spring k, times the tip's sideways compliance
_SLIP_TIME = 0.005  # [s] the time constant that smooths the slip s
_ANCHOR_TIME = 0.3  # [s] after a touch, during which the anchor may follow the tip
_LATEST_ANCHOR_TIME = 1.5  # [s] the same, for as long as the force is under `_RISEN_SHARE` of Fd
_RISEN_SHARE = 0.95
_ANCHOR_RATE = 40.0  # [1/s] at which it follows
_ANCHOR_PLAY = 5e-5  # [m] that it may move sideways without any indentation
_ANCHOR_SLOPE = 0.3  # [m/m] more for each metre of indentation, as the surface may be tilted
_OUT_OF_REACH = 5e-5  # [m] the shortfall from which the joints count as unable to follow
_RIGID = 1e-9  # [m/N] below which the tip has no sideways compliance


class AdmittanceGains(Record):
    """What the user may set of this law."""

    max_bandwidth: float  # [rad/s] the most that w may be


class AdaptiveAdmittance(BatchLaw):
    """The `adaptive` law, which needs no tuning."""

    def __init__(self, tips: RecordArray[TipState], loop: One[ForceLoop]) -> None:
        super().__init__(tips, loop)
        self._gains = AdmittanceGains.one()
        self._update_tips = bind(_update_tips, tips, loop, self._gains)

    def retune(self, settings: ImpedanceSettings) -> None:
        """Take the highest bandwidth from the `impedance` section."""
        self._gains["max_bandwidth"] = settings.bandwidth

    def step(self) -> None:
        """Advance Xf and dX of each tip that presses."""
        self._update_tips()


@lean_kernel
def _update_tips(
    tips: RecordArray[TipState], loop: One[ForceLoop], gains: One[AdmittanceGains]
) -> None:
    for tip in tips:
        if tip.needs_law:
            update_admittance(tip, loop[0], gains[0].max_bandwidth)


@lean_kernel
def update_admittance(tip: TipState, loop: ForceLoop, max_bandwidth: float) -> None:
    """Move a tip's target so that its force error shrinks, by the equations of this module.

    Args:
        tip: Its `integral_offset` dX and `filtered_offset` Xf, each [m] (3,) in the root link's
            frame, and its `anchor` are updated.
        loop: Gives the period and this tick's `dt`.
        max_bandwidth: [rad/s] the most that w may be.
    """
    dt = loop.dt
    error = bounded_force_error(tip)
    sideways_compliance = _sideways_compliance(tip)
    if sideways_compliance > _RIGID and not tip.model.underactuated:
        _follow_slip(tip, dt)
        sideways_stiffness = _SIDEWAYS_GAIN / sideways_compliance
        error = add3(error, _across(tip.anchor.slip, tip.direction), -sideways_stiffness)
    displacement = _displacement_to_remove(error, tip)

    tip.bandwidth = _stable_bandwidth(tip, loop.period, max_bandwidth)
    if not (is_stuck(tip, error, dt) or _would_wind_up(tip, displacement)):
        store3(tip.integral_offset, add3(tip.integral_offset, displacement, tip.bandwidth * dt))
    _cancel_reference_motion(tip)

    proportional = scale3(displacement, _PROPORTIONAL_GAIN * tip.oscillation.gain_scale)
    remaining = add3(proportional, tip.filtered_offset, -1.0)
    store3(tip.filtered_offset, add3(tip.filtered_offset, remaining, dt / (dt + _FILTER_TIME)))


@lean_kernel
def _sideways_compliance(tip: TipState) -> float:
    """Return the sum of the model's compliances [m/N] along the two axes across n."""
    trace = tip.compliance[0, 0] + tip.compliance[1, 1] + tip.compliance[2, 2]
    return float(trace - compliance_along(tip))


@lean_kernel
def _displacement_to_remove(error: Triple, tip: TipState) -> Triple:
    """Return y [m] for a force error e [N]: the tendons' stretch plus the surface's indentation."""
    n = tip.direction
    estimate = tip.estimate
    if norm3(tip.shortfall) > _OUT_OF_REACH:  # what reach is left goes to the force along n
        compliance = estimate.tendon_scale * compliance_along(tip) + estimate.surface_compliance
        return scale3(n, compliance * dot3(n, error))
    stretch = scale3(rotate3(tip.compliance, error), estimate.tendon_scale)
    return add3(stretch, n, estimate.surface_compliance * dot3(n, error))


@lean_kernel
def _stable_bandwidth(tip: TipState, period: float, max_bandwidth: float) -> float:
    """Return w [rad/s]: as high as the loop's lag and the surface's own damping allow."""
    lag = (tip.estimate.lag + SAMPLING_LAG) * period
    bandwidth = min(max_bandwidth, LAG_PHASE / lag)
    surface_corner = 1.0 / (_SURFACE_DAMPING * tip.estimate.surface_compliance)
    return tip.oscillation.gain_scale * min(bandwidth, surface_corner)


@lean_kernel
def _would_wind_up(tip: TipState, displacement: Triple) -> bool:
    """Return whether a displacement [m] presses harder while a motor is saturated."""
    return tip.limited_for > SATURATION_TIME and dot3(tip.direction, displacement) > 0.0


@lean_kernel
def _cancel_reference_motion(tip: TipState) -> None:
    """Take the reference's step along n out of dX, as just after a touch the gain is too low to.

    All of the step is cancelled for `_ANCHOR_TIME`, and that share then fades in as long again.
    """
    share = clip(2.0 - tip.estimate.age / _ANCHOR_TIME, 0.0, 1.0)
    cancelled = share * dot3(tip.direction, tip.reference_step)
    store3(tip.integral_offset, add3(tip.integral_offset, tip.direction, -cancelled))


@lean_kernel
def _follow_slip(tip: TipState, dt: float) -> None:
    """Measure the slip s from the anchor, and place that anchor after a touch.

    While the force rises, the anchor goes with the tip as far as the indentation explains. Then it
    is put once where the tip came to rest, so that a slip at the touch leaves no sideways force.
    """
    anchor = tip.anchor
    age = tip.estimate.age
    from_anchor = add3(add3(tip.position, tip.reference, -1.0), anchor.point, -1.0)
    is_rising = dot3(tip.force, tip.direction) < _RISEN_SHARE * norm3(tip.wanted_force)
    is_late = is_rising and age <= _LATEST_ANCHOR_TIME and not anchor.is_placed
    if age <= _ANCHOR_TIME or is_late:
        followed = add3(anchor.point, from_anchor, min(_ANCHOR_RATE * dt, 1.0))
        drift = _across(add3(followed, anchor.point_at_touch, -1.0), tip.direction)
        allowed_drift = _ANCHOR_PLAY + _ANCHOR_SLOPE * max(tip.estimate.indentation, 0.0)
        excess_share = 1.0 - allowed_drift / max(norm3(drift), 1e-12)
        store3(anchor.point, add3(followed, drift, -max(excess_share, 0.0)))
    elif not anchor.is_placed:
        anchor.is_placed = True
        store3(anchor.point, add3(anchor.point, anchor.slip, 1.0))
    slip_change = add3(from_anchor, anchor.slip, -1.0)
    store3(anchor.slip, add3(anchor.slip, slip_change, dt / (dt + _SLIP_TIME)))


@lean_kernel
def _across(vector: AnyVector, n: AnyVector) -> Triple:
    """Return the part of a vector that is perpendicular to the unit vector n."""
    return add3(vector, n, -dot3(n, vector))
