"""Track a force sensor's zero while its tip is free.

A contact must never be taken for drift, or the tip would push on blindly. So the zero follows the
reading only more slowly than the softest surface could make it rise, and only so far in all.
"""

from tendon_control.core.algebra import Triple, add3, dot3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record, Vector3

_FOLLOWING_TIME = 0.15  # [s] the time constant with which the zero follows a free reading
_FASTEST_DRIFT = 0.2  # [N/s]
_SOFTER_THAN_ANY = 30.0  # [N/m] a third of the softest surface that the force law reckons with
_MOST_UNSEEN = 1.0  # [N] that the zero is thought to drift during one contact
_LEAST_SPEED = 1e-3  # [m/s] at which a steady reading shows that nothing is touched
_STEADY_TIME = 0.03  # [s] over which the reading must have been steady
_CATCHING_UP_TIME = 0.02  # [s] the time constant with which the zero then follows


class DriftTracker(Record):
    """How far one sensor's zero has been moved."""

    most: float  # [N] by which it may be moved in all
    total: Vector3  # [N] by which it has been, along the sensor's axes
    unseen: float  # [N] that it may have drifted while the tip was pressing
    recent: Vector3  # [N] the reading, averaged over `_STEADY_TIME`, in the root link's frame
    steady_for: float  # [s] that the reading has been steady while the tip moved


@lean_kernel
def allow_for_drift(tracker: DriftTracker, dt: float) -> None:
    """Note that the zero could not be seen for `dt` [s], as the tip pressed."""
    tracker.unseen = min(tracker.unseen + _FASTEST_DRIFT * dt, _MOST_UNSEEN)
    tracker.steady_for = 0.0


@lean_kernel
def drift_while_idle(
    tracker: DriftTracker, force: Triple, threshold: float, speed: float, dt: float
) -> Triple:
    """Return by how much [N] the zero is to move while no force is wanted.

    After a press the zero may be off by more than the threshold. It catches up once the tip moves
    and the reading does not, which no contact would allow.

    Args:
        tracker: Updated in place.
        force: [N] (3,) the smoothed reading.
        threshold: [N] above which it would be a contact, were the zero right.
        speed: [m/s] of the tip.
        dt: [s] since the last sample.
    """
    change = add3(force, tracker.recent, -1.0)
    store3(tracker.recent, add3(tracker.recent, change, dt / (dt + _STEADY_TIME)))
    size = norm3(force)
    is_steady = norm3(change) < 0.6 * threshold and speed > _LEAST_SPEED
    tracker.steady_for = tracker.steady_for + dt if is_steady else 0.0
    if tracker.steady_for > _STEADY_TIME and size < threshold + tracker.unseen:
        if size > 0.5 * threshold and tracker.unseen > 0.0:
            step = scale3(force, dt / (dt + _CATCHING_UP_TIME))
            store3(tracker.recent, add3(tracker.recent, step, -1.0))
            return step
        tracker.unseen = 0.0
    if size > threshold:
        return 0.0, 0.0, 0.0
    step = scale3(force, dt / (dt + _FOLLOWING_TIME))
    return scale3(step, min(_FASTEST_DRIFT * dt / max(norm3(step), 1e-12), 1.0))


@lean_kernel
def drift_while_approaching(force: Triple, wanted: Triple, speed: float, dt: float) -> Triple:
    """Return by how much [N] the zero is to move while a tip seeks a surface.

    Args:
        force: [N] (3,) the smoothed reading, which is under the contact threshold.
        wanted: [N] (3,) the force that is asked for.
        speed: [m/s] of the tip along it.
        dt: [s] since the last sample.
    """
    step = scale3(force, dt / (dt + _FOLLOWING_TIME))
    fastest = _FASTEST_DRIFT
    if dot3(force, wanted) > 0.0:
        fastest = min(fastest, _SOFTER_THAN_ANY * max(speed, 0.0))
    return scale3(step, min(fastest * dt / max(norm3(step), 1e-12), 1.0))


@lean_kernel
def accept_drift(tracker: DriftTracker, step: Triple) -> bool:
    """Return whether the zero may move by `step` [N] along its axes, and count it if so."""
    total = add3(tracker.total, step, 1.0)
    if norm3(total) > tracker.most:
        return False
    store3(tracker.total, total)
    return True
