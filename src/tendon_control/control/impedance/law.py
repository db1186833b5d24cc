"""The base class of a force law that another package adds, and what such a law is told."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats
from tendon_control.core.files.settings import Settings


@dataclass(frozen=True, eq=False)
class TipContact:
    """One tip that presses on something, in one tick.

    All vectors are in the root link's frame. The arrays are copies, so a law may keep them.

    Attributes:
        wanted_force: [N] (3,) that the tip is to apply, already scaled down to what the tendons
            can give. Zero asks the tip to yield to what it touches.
        force: [N] (3,) that the tip applies, as its sensor measures it.
        position: [m] (3,) of the tip, from the measured joint positions.
        velocity: [m/s] (3,) of the tip, from the measured joint velocities.
        direction: (3,) the unit vector along the wanted force. Where that is zero, it lies along
            the force that was felt at the touch.
        compliance: [m/N] (3, 3) how far the tip yields to a force while its motors are held,
            by the robot file. It leaves out the surface, and is zero for a robot without tendons.
        offset: [m] (3,) that is now added to the tip's reference position. It includes the
            approach, and whatever the anti-windup has taken back since the last tick.
    """

    wanted_force: Floats
    force: Floats
    position: Floats
    velocity: Floats
    direction: Floats
    compliance: Floats
    offset: Floats


class ForceLaw(ABC):
    """An admittance law: it moves a tip's position target until the tip applies the wanted force.

    Write `next_offset`, and declare the class in the entry-point group
    `tendon_control.force_laws`. The entry's name is then a value of `impedance.law`:

        class Integral(ForceLaw):
            def next_offset(self, contact, dt):
                error = contact.wanted_force - contact.force
                return contact.offset + 40.0 * dt * contact.compliance @ error

    Each tip gets an instance of its own, which is called only while that tip presses on something.
    The impedance controller does the rest: the gentle approach, letting go, the anti-windup and
    the travel limit. Tips that grip an object, and those of effort-driven motors that are asked
    for a force, are not moved by a law.

    If a method raises, or returns an offset that is not finite or is more than `impedance.travel`
    from the last, the offset stays as it was and the robot stops with the fault `bad_command`.

    Args:
        settings: The scenario's `impedance.options`, as a `settings_type`.

    Attributes:
        settings_type: The schema of `impedance.options`: a subclass of `Settings` whose fields
            are declared with `setting`. By default the law has no options.
        settings: As given. It is replaced between two ticks when an option changes during a run,
            so read it in every call.
    """

    settings_type: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    def start(self, contact: TipContact) -> None:  # noqa: B027
        """Set up the law's own state, if it has any, such as a filter.

        It is called before `next_offset`, with the same `contact`, whenever the law takes a tip
        over: at each touch, after a `reset`, and when `impedance.law` changes to it in contact.
        """

    @abstractmethod
    def next_offset(self, contact: TipContact, dt: float) -> ArrayLike:
        """Return the new offset [m] (3,) of the tip's target, in the root link's frame.

        Return `contact.offset` plus this tick's change, and keep no running sum of your own. The
        law then starts without a jump, and cannot wind up.

        Args:
            contact: The tip in this tick.
            dt: [s] since the last tick; above zero, and at most two periods.
        """
