"""The force with which an effort-driven tip presses.

Its feedback holds a fingertip with some tens of N/m, so the impedance controller's offset brings
it to the surface but cannot give newtons. The torque J' p does that, with

    dp/dt = gamma / 4 (Fd - F)

That holds along the wanted force. Across it, it holds while the tip sticks; once the tip slides,
that part of p fades and leaves the position to the feedback.
"""

from tendon_control.core.algebra import AnyVector, Triple, add3, dot3, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record, Vector3

_RATE = 0.25  # the integrator's rate over gamma, which is all that damps the tip's bouncing
_CREEP = 1e-3  # [m/s] the sideways speed from which a tip counts as sliding
_SIDEWAYS_SHARE = 0.3  # the most of p across the wanted force, as a share of p along it


class PressingTip(Record):
    """The force integrator of one tip. Vectors are in the root link's frame."""

    link: int  # its place in `robot.links`
    push: Vector3  # [N] p
    last_position: Vector3  # [m] a tick ago


@lean_kernel
def press(
    tip: PressingTip,
    position: AnyVector,
    wanted: AnyVector,
    felt: AnyVector,
    feedback: float,
    dt: float,
) -> None:
    """Advance a tip's push p by one tick. With no force wanted, or none felt along it, p is zero.

    Args:
        tip: Updated in place.
        position: [m] (3,) of the tip, in the root link's frame.
        wanted: [N] (3,) Fd, likewise; NaN if none is asked for.
        felt: [N] (3,) F, likewise; zero without contact.
        feedback: [1/s] the torque law's velocity gain, gamma.
        dt: [s] since the last tick.
    """
    moved = add3(position, tip.last_position, -1.0)
    store3(tip.last_position, position)
    wanted_size = norm3(wanted)
    if not (wanted_size > 0.0 and dot3(wanted, felt) > 0.0):
        tip.push[:] = 0.0
    elif dt > 0.0:
        n = scale3(wanted, 1.0 / wanted_size)
        error = add3(wanted, felt, -1.0)
        gain = _RATE * feedback * dt
        # The error is bounded below, so that the spike of a knock cannot pull the tip off.
        push_along = dot3(n, tip.push) + gain * max(dot3(n, error), -wanted_size)

        # At rest this integrates the error, and well above the creep speed it lets p fade.
        sliding = (norm3(_across(moved, n)) / (_CREEP * dt)) ** 2
        change = add3(error, tip.push, -sliding)
        push_across = _across(add3(tip.push, change, gain / (1.0 + sliding)), n)
        largest_across = _SIDEWAYS_SHARE * max(push_along, 0.0)
        kept = min(largest_across / (norm3(push_across) + 1e-12), 1.0)
        store3(tip.push, add3(scale3(n, push_along), push_across, kept))


@lean_kernel
def _across(vector: Triple, n: Triple) -> Triple:
    """Return the part of a vector that is perpendicular to the unit vector n."""
    return add3(vector, n, -dot3(n, vector))
