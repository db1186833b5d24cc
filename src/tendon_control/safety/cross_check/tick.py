"""One tick of all the cross-checks, as one compiled call."""

import math

from tendon_control.core.algebra import add3, dot3, norm3, scale3, store3
from tendon_control.core.channels import vector_at
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.safety.command_limits import MotorLimits
from tendon_control.safety.cross_check.comparisons import (
    PATIENCE,
    check_force,
    check_motors,
    check_stretch,
)
from tendon_control.safety.cross_check.estimate import estimate_loads
from tendon_control.safety.cross_check.force_guards import (
    DOUBT,
    check_direction,
    check_gain,
    check_phantom,
    check_rise,
    check_slide,
    demand_life,
    watch_noise,
)
from tendon_control.safety.cross_check.gain_watch import watch_gain
from tendon_control.safety.cross_check.state import Checks, Symptom
from tendon_control.safety.cross_check.stretch_limit import check_held_back, limit_stretch
from tendon_control.safety.joint_estimate import Mechanics


@kernel
def cross_check(
    checks: Checks,
    mechanics: Mechanics,
    limits: RecordArray[MotorLimits],
    answered: Floats,
    wanted: Floats,
    dt: float,
) -> tuple[int, int]:
    """Estimate the loads, bound the tendons' stretch, and compare the sensors.

    Args:
        checks: With the measured channels of its state filled in. The estimates are added.
        mechanics: At the measured pose.
        limits: (A,) the tendon motors' travel is shortened to what their tendons allow.
        answered: The last tick that came back from the stages.
        wanted: [m, rad, N or N m] (A,) the commands in it.
        dt: [s] since the last tick; more than zero.

    Returns:
        A Symptom and its subject, or zeros. One nearer to the motors comes first, as it would
        cause the others.
    """
    _read_requests(checks, answered, dt)
    estimate_loads(checks, mechanics, dt)
    limit_stretch(checks, limits, mechanics.winding.tendon_map)
    for found in (
        check_motors(checks, dt),
        check_stretch(checks, dt),
        _check_tips(checks, answered, dt),
        check_held_back(checks, limits, wanted, dt),
    ):
        if found[0] != 0:
            return found
    return 0, 0


@lean_kernel
def _read_requests(checks: Checks, answered: Floats, dt: float) -> None:
    """Note what is asked of each tip and each effort motor, and how far each tip has been sent."""
    at = checks.places[0]
    for index, motor in enumerate(checks.motors):
        if not motor.by_position:
            checks.efforts[index] = checks.state[at.applied + index]
    for index, tip in enumerate(checks.tips):
        tip.wanted = math.nan
        if at.tip_offset < 0:  # no force law runs, so no sensor guards
            continue
        force = vector_at(answered, at.tip_force_ref, index)
        tip.wanted = norm3(force)
        if tip.wanted > 0.0:
            store3(tip.direction, scale3(force, 1.0 / tip.wanted))
        reference = vector_at(answered, at.tip_position_ref, index)
        command = add3(reference, vector_at(answered, at.tip_offset, index), 1.0)
        step = dot3(add3(command, tip.command, -1.0), tip.direction)
        store3(tip.command, command)
        tip.speed = step / dt if math.isfinite(step) else 0.0
        tip.advance += tip.speed * dt


@lean_kernel
def _check_tips(checks: Checks, answered: Floats, dt: float) -> tuple[int, int]:
    """Check each force sensor, and mark in the state those that are in doubt."""
    found = (0, 0)
    for index, tip in enumerate(checks.tips):
        verdict = DOUBT if tip.wanted > 0.0 and _joints_are_suspected(checks, index) else 0
        if tip.has_sensor:
            verdict = _check_tip(checks, index, answered, dt)
        checks.state[checks.places[0].tip_doubted + index] = 1.0 if verdict != 0 else 0.0
        if verdict > 0:
            found = (verdict, index)
    return found


@lean_kernel
def _check_tip(checks: Checks, index: int, answered: Floats, dt: float) -> int:
    """Return the gravest that any guard says of one force sensor: a Symptom, DOUBT, or 0."""
    state = checks.state
    at = checks.places[0]
    tip = checks.tips[index]
    tolerances = checks.tolerances[0]
    force = tip.force
    touching = state[at.tip_contact + index] == 1.0

    age = state[at.t] - state[at.measured_at]
    if tip.is_blind:
        return Symptom.FORCE_UNSENSED.value
    flat = 0
    changed = False
    for axis in range(3):
        watch = checks.axes[3 * index + axis]
        value = checks.raw_forces[index, axis]
        flat = _gravest(flat, watch_noise(watch, value, touching, age, dt))
        changed |= watch.same_for == 0.0
    tip.changes += changed
    tip.quiet_for += dt
    verdict = flat if tip.wanted >= 0.0 and not tolerances.ideal_sensors else 0

    if not (tip.witnessed or tolerances.ideal_sensors):
        jumped = watch_gain(checks.gains[index], checks.raw_forces[index], tip.threshold)
        verdict = _gravest(verdict, jumped if tip.wanted >= 0.0 else 0)
    if _joints_are_suspected(checks, index):  # its force is turned by them
        verdict = _gravest(verdict, DOUBT)
    if tip.witnessed and check_force(checks, index, dt):
        patience = PATIENCE + 2.0 * tip.sample_time + age
        lasts = tip.off_model_for > patience
        verdict = _gravest(verdict, Symptom.FORCE_OFF_MODEL.value if lasts else DOUBT)
    if tip.wanted >= 0.0:
        offset = vector_at(answered, at.tip_offset, index)
        verdict = _gravest(verdict, check_phantom(tip, force, offset, touching))
    gripping = at.gripping >= 0 and answered[at.gripping + index] == 1.0
    if tip.wanted > 0.0 and not (gripping and tip.witnessed):  # an object may push any way
        verdict = _gravest(verdict, check_direction(tip, force, dt))
    else:
        tip.misdirected_from = math.nan
    if tip.wanted > 0.0 and not tip.witnessed:
        verdict = _gravest(verdict, demand_life(tip, tolerances, dt))
        verdict = _gravest(verdict, check_rise(tip, dot3(force, tip.direction), tolerances, dt))
        verdict = _gravest(verdict, check_gain(tip, force))
        if tip.has_all_axes:
            verdict = _gravest(verdict, check_slide(tip, force))
    else:
        tip.last_along = 0.0
    return verdict


@lean_kernel
def _joints_are_suspected(checks: Checks, index: int) -> bool:
    """Return whether a sensor of a tip's joints or tendons disagrees with the motors."""
    group = checks.tips[index].group
    suspected = group >= 0 and checks.groups[group].suspected
    for motor in checks.motors:
        if motor.off_joint_for > 0.0:
            suspected |= checks.moves_tip[index, motor.joint]
    return bool(suspected)


@lean_kernel
def _gravest(first: int, second: int) -> int:
    """Return the first Symptom of two verdicts, or else DOUBT if either is that, or else 0."""
    if first > 0 or second == 0:
        return first
    return second
