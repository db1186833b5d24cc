"""Which way each tip came, by its commands alone, so that it can back off without any sensor."""

import math

import numpy as np

from tendon_control.core.algebra import add3, norm3, scale3, store3
from tendon_control.core.channels import Places, vector_at
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import One, Record, RecordArray, Vector3

_TRAIL = 0.002  # [m] of the reference's path that give its direction
_RECENT = 0.2  # [s] since the reference moved, within which it may be what made the force


class Approach(Record):
    """How one tip has been sent. Vectors are in the root link's frame."""

    reference: Vector3  # [m] its newest; NaN before the first
    trail: Vector3  # [m] from a point that is dragged behind the reference, to the reference
    still_for: float  # [s] that the reference has not moved
    force: Vector3  # [N] that is asked of it; NaN if none is
    gripping: bool


@lean_kernel
def note_approaches(
    approaches: RecordArray[Approach], tick: Floats, places: One[Places], dt: float
) -> None:
    """Update each tip's record from a tick that has come back, `dt` [s] after the last."""
    at = places[0]
    for index, approach in enumerate(approaches):
        reference = vector_at(tick, at.tip_position_ref, index)
        step = add3(reference, approach.reference, -1.0)
        approach.still_for += dt
        if norm3(step) > 1e-9:
            trail = add3(approach.trail, step, 1.0)
            store3(approach.trail, scale3(trail, _TRAIL / max(norm3(trail), _TRAIL)))
            approach.still_for = 0.0
        store3(approach.reference, reference)
        store3(approach.force, vector_at(tick, at.tip_force_ref, index))
        approach.gripping = at.gripping >= 0 and tick[at.gripping + index] == 1.0


def way_back(approach: Approach) -> Floats | None:
    """Return the unit vector (3,) along which a tip backs off, or None if it came no way.

    That is against the force that is asked of it, and against the way that its reference went.
    """
    pressing = float(np.linalg.norm(approach.force))
    way = np.zeros(3)
    if pressing > 0.0:
        way -= approach.force / pressing
    has_come_far = np.linalg.norm(approach.trail) > _TRAIL / 2
    if has_come_far and (not pressing > 0.0 or approach.still_for < _RECENT):
        way -= approach.trail / _TRAIL * (0.5 if pressing > 0.0 else 1.0)
    length = float(np.linalg.norm(way))
    return way / length if length > 0.0 and math.isfinite(length) else None
