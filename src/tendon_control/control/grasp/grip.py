"""How a grasp forms, follows its load and ends: one step for each tick.

Each tip that is asked for a force closes along it, and waits where it touches. When none is still
closing, those that touch fade in together. From then on each fades in and out by itself.
"""

import math
from typing import Annotated

from tendon_control.control.grasp.contacts import GraspContact
from tendon_control.core.algebra import add3, clip, dot3, norm3, rotate3, scale3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import Record, RecordArray, Vector3

# A tip's phase.
IDLE = 0  # it is asked for no force
CLOSING = 1
TOUCHING = 2
MISSED = 3  # it has closed on nothing, or is blocked, and stays out until it touches

# The outcome of a tick.
FINE = 0
NOTHING_FOUND = 1  # the tips have stopped closing, and fewer than two touch
DROPPED = 2  # a grasp had formed, and is left with fewer than two

_FADE_TIME = 0.1  # [s] for a contact to join or leave
_CONTACT_TIMEOUT = 0.02  # [s] without force, after which a contact is lost
# A closing tip is asked for as much more force as would deflect it this far along its way, up to a
# limit. The force loop then moves it that far in each of its time constants.
_CLOSING_DEFLECTION = 1.5e-4  # [m]
_MAX_CLOSING_FORCE = 0.8  # [N]
# A closing tip that gains less than this distance in this time is blocked by something else.
_STALL_TRAVEL = 1e-4  # [m]
_STALL_TIME = 0.25  # [s]
# A tip's anchor has a dead band, and beyond that it slowly follows the tip. Otherwise the pull
# towards it would wind up against a table on which the object stands.
_ANCHOR_DEAD_BAND = 2e-4  # [m]
_ANCHOR_TIME_CONSTANT = 2.0  # [s]
_LEARNING_TIME = 0.3  # [s] after the grasp forms, in which its lag is measured
_LEAST_SQUEEZE = 0.5  # [N] the grip must have risen this much for that measurement to count
_LONGEST_LAG = 0.1  # [s]
_LOAD_TIME_CONSTANT = 0.008  # [s] of the filter on the load


class TipApproach(Record):
    """One tip's way to the object. Vectors are in the root link's frame."""

    asked: Vector3  # [N] the reference's force
    touches: bool  # whether its sensor feels contact
    phase: int  # IDLE, CLOSING, TOUCHING or MISSED
    apart_for: float  # [s] since it last touched
    furthest: float  # [m] how far it had closed when it last made progress
    stalled_for: float  # [s] since then
    offset: Vector3  # [m] the tip's position less its reference
    start_offset: Vector3  # [m] that offset when it began to close
    anchor: Vector3  # [m] the offset that it should keep: at first, the one at which it joined


class GripState(Record):
    """The grasp as a whole. The grip is the sum of the contacts' normal forces."""

    period: float  # [s] between ticks
    last_t: float  # [s] of the tick before
    paused: bool  # whether the run is stopped, so that no tip closes
    formed_for: float  # [s] since the grasp formed; 0 while there is none
    first_grip: float  # [N] the measured grip when it formed
    grip_error_integral: float  # [N s] of the wanted grip less the measured one, since then
    lag: float  # [s] by which the measured grip follows the wanted one
    load: Annotated[Floats, (6,)]  # [N] the filtered wrench that the tips apply
    load_rate: Annotated[Floats, (6,)]  # [N/s]
    peak_load: float  # [N] the size of the largest recent load, decaying

    # The scenario's `grasp` settings.
    friction: float  # the Coulomb coefficient that is assumed
    reserve: float  # the share more load than `peak_load` that the grip should bear
    anticipation: float  # [s] how far ahead the load is predicted, on top of `lag`
    relaxation: float  # [s] the time constant with which `peak_load` decays
    centring: float  # the gain of the pull towards the anchors
    reach: float  # [m] the furthest that a tip closes


@lean_kernel
def follow_contacts(
    grip: GripState,
    approaches: RecordArray[TipApproach],
    contacts: RecordArray[GraspContact],
    dt: float,
) -> int:
    """Advance each tip's phase, and its share in the grasp.

    Args:
        grip: Its `formed_for` is updated.
        approaches: With this tick's `asked`, `touches` and `offset`. The rest is updated.
        contacts: Their `closing`, `min_force`, `share` and displacements are updated.
        dt: [s] since the last tick.

    Returns:
        FINE, NOTHING_FOUND or DROPPED.
    """
    asked = 0
    closing = 0
    touching = 0
    for i, approach in enumerate(approaches):
        _advance_phase(grip, approach, contacts[i], dt)
        asked += approach.phase != IDLE
        closing += approach.phase == CLOSING
        touching += approach.phase == TOUCHING

    outcome = FINE
    if asked >= 2 and touching < 2:
        if grip.formed_for > _FADE_TIME:
            outcome = DROPPED
        elif closing == 0:
            outcome = NOTHING_FOUND
    is_formed = touching >= 2 and (grip.formed_for > 0.0 or closing == 0)
    grip.formed_for = grip.formed_for + dt if is_formed else 0.0

    for i, approach in enumerate(approaches):
        contact = contacts[i]
        _follow_anchor(approach, contact, dt)
        joins = is_formed and approach.phase == TOUCHING
        contact.share = clip(contact.share + (dt if joins else -dt) / _FADE_TIME, 0.0, 1.0)
    return outcome


@lean_kernel
def _advance_phase(
    grip: GripState, approach: TipApproach, contact: GraspContact, dt: float
) -> None:
    """Update one tip's phase and timers, and take its closing direction from the reference."""
    approach.apart_for = 0.0 if approach.touches else approach.apart_for + dt
    asked_force = norm3(approach.asked)
    feels_force = contact.max_force > 0.0
    if not (asked_force > 0.0 and feels_force):
        approach.phase = IDLE
        return
    store3(contact.closing, scale3(approach.asked, 1.0 / asked_force))
    contact.min_force = asked_force

    if approach.phase == IDLE:
        store3(approach.start_offset, approach.offset)
    travel = dot3(add3(approach.offset, approach.start_offset, -1.0), contact.closing)
    approach.stalled_for += dt
    has_progressed = travel > approach.furthest + _STALL_TRAVEL
    if approach.phase != CLOSING or grip.paused or has_progressed:
        approach.furthest = travel
        approach.stalled_for = 0.0

    is_apart = approach.apart_for > _CONTACT_TIMEOUT
    if approach.touches:
        approach.phase = TOUCHING
    elif approach.phase == IDLE or (is_apart and approach.phase != MISSED):
        has_missed = travel > grip.reach or approach.stalled_for > _STALL_TIME
        approach.phase = MISSED if has_missed else CLOSING


@lean_kernel
def _follow_anchor(approach: TipApproach, contact: GraspContact, dt: float) -> None:
    """Find a tip's displacement from its anchor, and let the anchor follow slowly."""
    if contact.share < 1.0:  # it has not fully joined, so the anchor is wherever it is
        store3(approach.anchor, approach.offset)
    displacement = add3(approach.offset, approach.anchor, -1.0)
    beyond_dead_band = 1.0 - _ANCHOR_DEAD_BAND / max(norm3(displacement), _ANCHOR_DEAD_BAND)
    excess = scale3(displacement, beyond_dead_band)
    store3(contact.displacement, displacement)
    store3(contact.excess_displacement, excess)
    store3(approach.anchor, add3(approach.anchor, excess, dt / _ANCHOR_TIME_CONSTANT))


@lean_kernel
def anticipate_load(grip: GripState, wrench: Floats, dt: float) -> float:
    """Predict the load that the grip must bear once it has responded.

    A critically damped alpha-beta filter gives the load and its rate, which are extrapolated. The
    grip is kept ready for a share more than the load's recent peak. So it rises at once and relaxes
    slowly, and stays firm while a load rings or passes through zero.

    Args:
        grip: Its `load`, `load_rate` and `peak_load` are updated.
        wrench: [N] (6,) the measured load, which is replaced by the predicted one.
        dt: [s] since the last tick.

    Returns:
        [N] how much more load than the predicted one friction should be able to bear.
    """
    pole = math.exp(-dt / _LOAD_TIME_CONSTANT)
    horizon = grip.anticipation + grip.lag
    size_squared = 0.0
    for row in range(6):
        residual = wrench[row] - grip.load[row] - dt * grip.load_rate[row]
        grip.load[row] = wrench[row] - pole**2 * residual
        grip.load_rate[row] += (1.0 - pole) ** 2 / dt * residual
        wrench[row] = grip.load[row] + horizon * grip.load_rate[row]
        size_squared += wrench[row] ** 2
    size = math.sqrt(size_squared)
    grip.peak_load = size + max(grip.peak_load - size, 0.0) * math.exp(-dt / grip.relaxation)
    return (1.0 + grip.reserve) * grip.peak_load - size


@lean_kernel
def blend_forces(
    grip: GripState, approaches: RecordArray[TipApproach], contacts: RecordArray[GraspContact]
) -> None:
    """Blend each contact's `force`, by its share, with what a tip outside the grasp is asked for.

    That is what the tip feels, so that it keeps still; a little more while it closes; and nothing
    once it is let go.
    """
    for i, approach in enumerate(approaches):
        contact = contacts[i]
        force = scale3(contact.measured, 0.0 if approach.phase == IDLE else 1.0)
        if approach.phase == CLOSING and not grip.paused:
            force_per_metre = rotate3(contact.stiffness, contact.closing)
            deflection = min(_CLOSING_DEFLECTION, _MAX_CLOSING_FORCE / norm3(force_per_metre))
            force = add3(force, force_per_metre, deflection)
        if contact.share > 0.0:
            force = add3(force, add3(contact.force, force, -1.0), contact.share)
        store3(contact.force, force)


@lean_kernel
def learn_lag(grip: GripState, contacts: RecordArray[GraspContact], dt: float) -> None:
    """Time the first squeeze, and update `grip.lag`: the integral of the grip's error / its rise.

    Soft tendons or a soft object slow the force loops, so the load must be predicted further ahead.

    Args:
        grip: Updated in place.
        contacts: With their measured and their final planned forces.
        dt: [s] since the last tick.
    """
    measured = 0.0
    wanted = 0.0
    for contact in contacts:
        if contact.share > 0.0:
            measured += dot3(contact.measured, contact.normal)
            wanted += dot3(contact.force, contact.normal)
    if grip.formed_for <= dt:
        grip.first_grip = measured
        grip.grip_error_integral = 0.0
    elif grip.formed_for < _LEARNING_TIME:
        grip.grip_error_integral += (wanted - measured) * dt
        rise = measured - grip.first_grip
        if rise > _LEAST_SQUEEZE:
            grip.lag = clip(grip.grip_error_integral / rise, 0.0, _LONGEST_LAG)
