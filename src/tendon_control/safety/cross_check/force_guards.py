"""Guards on a force sensor that need no model: all that there is on a rigid arm.

They look only at the sensor's own habits, and at how its reading answers the tip's advance. Each
returns a Symptom, `DOUBT` to make the tip wait, or 0.
"""

import math

from tendon_control.core.algebra import add3, dot3, norm3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.safety.cross_check.comparisons import PATIENCE, suspect
from tendon_control.safety.cross_check.state import CheckedTip, NoiseWatch, Symptom, Tolerances

DOUBT = -1
SIGNS_OF_LIFE = 3  # changes of its reading
_LEAST_NOISE = 1e-4  # [N] a smaller change is rounding
_REVERSALS_TO_KNOW = 10
_SLOWEST_NOISE = 0.15  # [s] a noisy axis never stood still for longer
_FLAT_AFTER = 0.03  # [s] at the least, and ten times the longest that it has ever stood still
_ALONG_SHARE = 0.3  # of a reading that must lie along the wanted force, as the force law has it
_WEDGE_GROWTH = 0.3  # [N] by which a nearly harmful force across the press may still grow
_WRONG_WAY_TIME = 0.02  # [s]
_UNLOADED = 0.15  # of the contact threshold, which is about the noise
_REACHED = 0.9  # of the wanted force
_SUDDEN_DROP = 0.25  # of the wanted force, from one sample to the next
_RISE_LAG = 0.01  # [s] by which a contact's damping, or its first sample, may be ahead
_CATCH_UP_TIME = 0.2  # [s] for which a tip waits for a late reading
_LIGHT_LIMIT = 1.4  # times the wanted force, that a sensor which reads light may have let through
_PHANTOM_TRAVEL = 0.003  # [m]
_STRETCH = 0.002  # [m] of a slide that give its direction
_DRIVEN_STRETCHES = 4  # in a row; a slide that turns round is driven until its pad has let go
_LEVEL_SHARE = 0.25  # of a stretch that may lie along the press
_DRIVING_SHARE = 0.8  # of the force along the press, which is more than such a slope gives
_LEAST_DRIVE = 2.0  # [N] so that a slow drift does not count


@lean_kernel
def harmful_force(wanted: float) -> float:
    """Return the force [N] at which a guard stops the tip, a little under twice `wanted` + 2 N."""
    return 2.0 * wanted + 1.0


@lean_kernel
def watch_noise(axis: NoiseWatch, value: float, touching: bool, age: float, dt: float) -> int:
    """Take one axis's newest raw value [N], which is `age` [s] old, and see if its noise stops.

    Noise stops when the axis freezes or saturates. An axis counts as noisy only once it has shown
    steps of several sizes, as a coarse converter may rightly rest between two of its codes.
    """
    change = value - axis.last
    axis.last = value
    if change != 0.0:
        if abs(change) > _LEAST_NOISE:
            axis.smallest_change = min(axis.smallest_change, abs(change))
            if change * axis.last_change < 0.0 and not touching:
                axis.reversals += 1
                reversal = min(abs(change), abs(axis.last_change))
                axis.largest_change = max(axis.largest_change, reversal)
        axis.last_change = change
        axis.longest_same = max(axis.longest_same, axis.same_for)
        axis.same_for = 0.0
        return 0
    axis.same_for += dt
    has_noise = axis.reversals >= _REVERSALS_TO_KNOW and axis.longest_same <= _SLOWEST_NOISE
    if not (has_noise and axis.largest_change > 1.5 * axis.smallest_change):
        return 0
    if axis.same_for - age > max(_FLAT_AFTER, 10.0 * axis.longest_same):
        return Symptom.FORCE_FLAT.value
    return DOUBT if axis.same_for > 2.0 * axis.longest_same + 1.5 * dt else 0


@lean_kernel
def demand_life(tip: CheckedTip, tolerances: Tolerances, dt: float) -> int:
    """Let a sensor that has never changed guard only a short approach, or none at all."""
    if tip.changes >= SIGNS_OF_LIFE or tolerances.ideal_sensors:
        return 0
    if tip.must_show_noise:
        too_long = tip.quiet_for > PATIENCE + 2 * SIGNS_OF_LIFE * tip.sample_time
        return Symptom.FORCE_LIFELESS.value if too_long else DOUBT
    tip.blind = max(tip.blind + tip.speed * dt, 0.0)
    return Symptom.BLIND_TOO_FAR.value if tip.blind > tolerances.blind_travel else 0


@lean_kernel
def check_direction(tip: CheckedTip, force: Floats, dt: float) -> int:
    """Notice a reading [N] (3,) that grows against or across the way that the tip is pressing.

    Where the model confirms such a force it is real, and only a harmful one counts.
    """
    magnitude = norm3(force)
    along = dot3(force, tip.direction)
    wedged = magnitude > harmful_force(tip.wanted) - _WEDGE_GROWTH and along < tip.wanted
    wrong_way = along < _ALONG_SHARE * magnitude and not tip.witnessed
    if not (wedged or wrong_way):
        tip.misdirected_from = math.nan
        tip.misdirected_for = 0.0
        return 0
    if not tip.misdirected_from <= magnitude:
        tip.misdirected_from = magnitude
    allowed = _WEDGE_GROWTH if wedged else max(1.0, 0.3 * tip.wanted)
    has_grown = magnitude - tip.misdirected_from > max(allowed, 2.0 * tip.threshold)
    tip.misdirected_for = suspect(tip.misdirected_for, has_grown, dt)
    if tip.misdirected_for > (PATIENCE if tip.witnessed else _WRONG_WAY_TIME + dt):
        return Symptom.FORCE_MISDIRECTED.value
    return DOUBT if has_grown else 0


@lean_kernel
def check_slide(tip: CheckedTip, force: Floats) -> int:
    """Notice a reading [N] (3,) by which a level surface would drive the sliding tip along.

    Friction only ever resists. So such a reading is wrong by at least that much across the press,
    and may be as wrong along it.
    """
    stretch = add3(tip.command, tip.slid_from, -1.0)
    length = norm3(stretch)
    if length < _STRETCH:
        return 0
    store3(tip.slid_from, tip.command)
    along = dot3(force, tip.direction)
    driving = -dot3(add3(force, tip.direction, -along), stretch) / length
    is_level = abs(dot3(stretch, tip.direction)) < _LEVEL_SHARE * length
    is_driven = is_level and driving > max(_DRIVING_SHARE * along, _LEAST_DRIVE)
    tip.driven_stretches = tip.driven_stretches + 1 if is_driven else 0
    return Symptom.FORCE_DRIVES.value if tip.driven_stretches >= _DRIVEN_STRETCHES else 0


@lean_kernel
def check_rise(tip: CheckedTip, along: float, tolerances: Tolerances, dt: float) -> int:
    """Notice a reading `along` [N] the press that does not keep up with the tip's advance.

    A contact does not grow softer as it is pressed. So while the force is on its way up, the
    steepest slope so far says what the advance since has caused at least, whatever is read now.
    Once the wanted force is reached the surface may move or soften, and this guard rests, as it
    does when the force gives way like a button's. It wakes when a force that was held drops at a
    stroke, and at the next touch.
    """
    dropped = tip.last_along - along > _SUDDEN_DROP * tip.wanted + tip.threshold
    was_free = tip.last_along <= tip.threshold
    tip.last_along = along
    if along < _UNLOADED * tip.threshold:
        tip.unloaded_advance = tip.advance
    if along <= tip.threshold or along >= _REACHED * tip.wanted:
        tip.rising = False
        return 0
    if was_free or (dropped and not tip.rising):
        leeway = tolerances.model_error * tip.wanted  # [N]
        tip.rising = True
        tip.rise_advance = tip.advance
        tip.rise_force = tip.rise_peak = along
        tip.rise_lead = max(tip.speed, 0.0) * (_RISE_LAG + tip.sample_time) + tip.step
        tip.waited = 0.0
        tip.first_stiffness = 0.0
        tip.allowed_shortfall = 2.0 * leeway + 0.5  # the stiffness is well known by now
        if was_free:
            dent = tip.advance - tip.unloaded_advance + 0.5 * tip.rise_lead
            tip.first_stiffness = tip.threshold / dent if dent > 0.0 else 0.0
            tip.stiffness = 0.0
            tip.allowed_shortfall = 4.0 * leeway + 0.5
    tip.rise_peak = max(tip.rise_peak, along)
    tip.rising &= along > tip.rise_peak - 2.0 * tip.threshold
    if not tip.rising:
        return 0

    pressed = tip.advance - tip.rise_advance
    risen = along - tip.rise_force - tip.threshold
    if pressed > 0.0:
        tip.stiffness = max(tip.stiffness, risen / (pressed + tip.rise_lead))
    if tip.rise_force + tip.stiffness * (pressed - tip.step) - along > tip.allowed_shortfall:
        return Symptom.FORCE_FALLS_SHORT.value
    # A late sensor still shows the steady approach, whose slope is the surface's own.
    expected = tip.rise_force + max(tip.stiffness, tip.first_stiffness) * pressed
    if expected > max(tip.wanted, 2.0 * along) and tip.waited < _CATCH_UP_TIME:
        tip.waited += dt
        return DOUBT
    return 0


@lean_kernel
def check_gain(tip: CheckedTip, force: Floats) -> int:
    """Notice a reading [N] (3,) that is too much, if it is as low as the tool's weight read."""
    reads_light = tip.least_gain < 1.0 and dot3(force, tip.direction) < tip.wanted * 1.1
    harmful = norm3(force) > tip.least_gain * _LIGHT_LIMIT * tip.wanted
    return Symptom.FORCE_READS_LIGHT.value if reads_light and harmful else 0


@lean_kernel
def check_phantom(tip: CheckedTip, force: Floats, offset: Floats, touching: bool) -> int:
    """Notice a contact that has been there from the start, and that follows the tip unchanged.

    Args:
        tip: Its `has_been_free` is updated.
        force: [N] (3,) its reading.
        offset: [m] (3,) by which the force law has moved it.
        touching: Whether the reading counts as a contact.
    """
    unchanged = abs(norm3(force) - tip.first_magnitude) < 1.5 * tip.threshold
    is_wanted = abs(norm3(force) - tip.wanted) < 0.1 * tip.wanted  # the law would keep it unchanged
    if is_wanted or not (touching and unchanged):
        tip.has_been_free = True
    is_phantom = not tip.has_been_free and norm3(offset) > _PHANTOM_TRAVEL
    return Symptom.PHANTOM_CONTACT.value if is_phantom else 0
