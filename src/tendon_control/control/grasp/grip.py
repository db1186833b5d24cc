"""How a grasp forms, follows its load and ends: one step for each tick.

Each tip that is asked for a force closes along it, and waits where it touches. When none is still
closing, those that touch fade in together. From then on each fades in and out by itself.
"""

import math

import numpy as np

from tendon_control.core.algebra import add3, clip, dot3, norm3, rotate3, scale3, store3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.model.robot import Records

IDLE, CLOSING, TOUCHING, MISSED = range(4)
FINE, NOTHING_FOUND, DROPPED = range(3)
_FADE = 0.1  # [s] for a contact to join or leave
_GONE_AFTER = 0.02  # [s] without force, a contact is lost
# A closing tip is asked for as much more force as would bend it this far along its way, up to a
# limit. The force loop then moves it that far in each of its time constants.
_CLOSING_BEND, _CLOSING_FORCE = 1.5e-4, 0.8  # [m], [N]
_STALL_TRAVEL, _STALL_TIME = 1e-4, 0.25  # [m], [s]: slower than this, something else blocks it
# A tip's place has some play, and beyond that it slowly yields. Otherwise the pull towards it would
# wind up against a table on which the object stands.
_PLAY, _YIELD_TIME = 2e-4, 2.0  # [m], [s]
_LEARNING_TIME, _LEAST_SQUEEZE, _LONGEST_LAG = 0.3, 0.5, 0.1  # [s], [N], [s]
_LOAD_FILTER = 0.008  # [s]

FINGER = np.dtype(
    [
        ("asked", "f8", (3,)),  # [N] by the reference
        ("touches", "?"),
        ("phase", "i8"),
        ("apart_for", "f8"),  # [s]
        ("furthest", "f8"),  # [m] that it has closed
        ("stalled_for", "f8"),  # [s]
        ("departure", "f8", (3,)),  # [m] the tip's position less its reference
        ("start", "f8", (3,)),  # [m] that departure when it began to close
        ("place", "f8", (3,)),  # [m] and when it had joined the grasp
    ],
    align=True,
)
GRIP = np.dtype(
    [
        ("friction", "f8"),
        ("reserve", "f8"),
        ("anticipation", "f8"),
        ("relaxation", "f8"),
        ("centring", "f8"),
        ("reach", "f8"),
        ("period", "f8"),
        ("last_t", "f8"),
        ("paused", "?"),  # no tip closes
        ("formed_for", "f8"),  # [s]; 0 while there is no grasp
        ("first_grip", "f8"),  # [N] the sum of the normal forces when it formed
        ("trailed", "f8"),  # [N s] the integral of that sum's error since
        ("lag", "f8"),  # [s] by which that sum follows what is asked
        ("load", "f8", (6,)),  # [N] the filtered wrench that the tips apply
        ("trend", "f8", (6,)),  # [N/s]
        ("peak", "f8"),  # [N] the load that the grip is ready for
    ],
    align=True,
)


@kernel
def follow_contacts(grips: Records, fingers: Records, contacts: Records, dt: float) -> int:
    """Advance each tip's phase and share. Returns FINE, NOTHING_FOUND or DROPPED."""
    grip = grips[0]
    asked = closing = touching = 0
    for i in range(len(fingers)):
        finger, contact = fingers[i], contacts[i]
        size = norm3(finger.asked)
        finger.apart_for = 0.0 if finger.touches else finger.apart_for + dt
        if not (size > 0.0 and contact.greatest > 0.0):
            finger.phase = IDLE
            continue
        store3(contact.closing, scale3(finger.asked, 1.0 / size))
        contact.least = size
        if finger.phase == IDLE:
            store3(finger.start, finger.departure)
        travel = dot3(add3(finger.departure, finger.start, -1.0), contact.closing)
        finger.stalled_for += dt
        if finger.phase != CLOSING or grip.paused or travel > finger.furthest + _STALL_TRAVEL:
            finger.furthest, finger.stalled_for = travel, 0.0
        if finger.touches:
            finger.phase = TOUCHING
        elif finger.phase == IDLE or (finger.phase != MISSED and finger.apart_for > _GONE_AFTER):
            missed = travel > grip.reach or finger.stalled_for > _STALL_TIME
            finger.phase = MISSED if missed else CLOSING
        asked += 1
        closing += finger.phase == CLOSING
        touching += finger.phase == TOUCHING
    outcome = FINE
    if asked > 1 and touching < 2:
        outcome = DROPPED if grip.formed_for > _FADE else NOTHING_FOUND if closing == 0 else FINE
    formed = touching > 1 and (grip.formed_for > 0.0 or closing == 0)
    grip.formed_for = grip.formed_for + dt if formed else 0.0
    for i in range(len(fingers)):
        finger, contact = fingers[i], contacts[i]
        joins = formed and finger.phase == TOUCHING
        if contact.share < 1.0:
            store3(finger.place, finger.departure)
        away = add3(finger.departure, finger.place, -1.0)
        store3(contact.away, away)
        store3(contact.astray, scale3(away, 1.0 - _PLAY / max(norm3(away), _PLAY)))
        store3(finger.place, add3(finger.place, contact.astray, dt / _YIELD_TIME))
        contact.share = clip(contact.share + (dt if joins else -dt) / _FADE, 0.0, 1.0)
    return outcome


@kernel
def anticipate_load(grips: Records, wrench: Floats, dt: float) -> float:
    """Replace the measured wrench (6,) by the one to come, and return the reserve [N] to keep.

    The grip is ready for a share more than the load's recent peak. So it rises at once and relaxes
    slowly, and stays firm while a load rings or passes through zero.
    """
    grip, kept = grips[0], math.exp(-dt / _LOAD_FILTER)
    size = 0.0
    for row in range(6):  # a critically damped alpha-beta filter
        surprise = wrench[row] - grip.load[row] - dt * grip.trend[row]
        grip.load[row] = wrench[row] - kept**2 * surprise
        grip.trend[row] += (1.0 - kept) ** 2 / dt * surprise
        wrench[row] = grip.load[row] + (grip.anticipation + grip.lag) * grip.trend[row]
        size += wrench[row] ** 2
    size = math.sqrt(size)
    grip.peak = size + max(grip.peak - size, 0.0) * math.exp(-dt / grip.relaxation)
    return float((1.0 + grip.reserve) * grip.peak - size)


@kernel
def blend_forces(grips: Records, fingers: Records, contacts: Records) -> None:
    """Fade each planned force into what a tip outside the grasp is asked for.

    That is what the tip feels, so that it keeps still; a little more while it closes; and nothing
    once it is let go.
    """
    for i in range(len(fingers)):
        finger, contact = fingers[i], contacts[i]
        alone = scale3(contact.measured, 0.0 if finger.phase == IDLE else 1.0)
        if finger.phase == CLOSING and not grips[0].paused:
            lead = rotate3(contact.stiffness, contact.closing)
            alone = add3(alone, lead, min(_CLOSING_BEND, _CLOSING_FORCE / norm3(lead)))
        if contact.share > 0.0:
            alone = add3(alone, add3(contact.force, alone, -1.0), contact.share)
        store3(contact.force, alone)


@kernel
def learn_lag(grips: Records, contacts: Records, dt: float) -> None:
    """Time the first squeeze: lag = integral of the grip's error / its rise.

    Soft tendons or a soft object slow the force loops, so the load must be guessed further ahead.
    """
    grip, felt, wanted = grips[0], 0.0, 0.0
    for contact in contacts:
        if contact.share > 0.0:
            felt += dot3(contact.measured, contact.normal)
            wanted += dot3(contact.force, contact.normal)
    if grip.formed_for <= dt:
        grip.first_grip, grip.trailed = felt, 0.0
    elif grip.formed_for < _LEARNING_TIME:
        grip.trailed += (wanted - felt) * dt
        if felt - grip.first_grip > _LEAST_SQUEEZE:
            grip.lag = clip(grip.trailed / (felt - grip.first_grip), 0.0, _LONGEST_LAG)
