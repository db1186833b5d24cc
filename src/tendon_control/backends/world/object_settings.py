"""A scenario's `object` section. No controller ever reads it."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tendon_control.core.files.settings import Settings, Vector, setting

Part = Annotated[float, Field(ge=-1e4, le=1e4)]


class PushSettings(Settings):
    """A force from outside, in the root link's frame. It rises and falls within its duration."""

    at: float = setting(..., "s", "When it starts.", ge=0)
    duration: float = setting(0.5, "s", "How long it lasts.", gt=0)
    ramp: float = setting(0.1, "s", "How long it takes to rise, and to fall.", ge=0)
    force: tuple[Part, Part, Part] = setting((0.0, 0.0, 0.0), "N", "The force.")
    weights: tuple[Part, Part, Part] = setting(
        (0.0, 0.0, 0.0), "", "A further force, in multiples of the object's weight."
    )
    point: tuple[Part, Part, Part] = setting(
        (0.0, 0.0, 0.0), "m", "Where it acts, in the object's frame."
    )

    @model_validator(mode="after")
    def _pushes(self) -> "PushSettings":
        if not any(self.force + self.weights):
            raise ValueError("a push needs a size. Give its force or its weights.")
        if 2 * self.ramp > self.duration:
            raise ValueError("it cannot rise and fall within its duration. Shorten the ramp.")
        return self


class ObjectSettings(Settings):
    """A free body to grasp. It starts at rest on a level support."""

    shape: Literal["sphere", "cylinder", "box"] = setting("sphere", "", "Its form.")
    size: float = setting(0.05, "m", "A diameter, or a box's side in x and y.", ge=1e-3, le=10)
    length: float | None = setting(
        None, "m", "Of a cylinder or a box, along its z. Default: `size`.", ge=1e-3, le=10
    )
    mass: float = setting(0.1, "kg", "Spread evenly.", ge=1e-4, le=1e4)
    position: Vector = setting(..., "m", "Of its centre, in the root link's frame.")
    rpy: Vector = setting((0.0, 0.0, 0.0), "rad", "Its axes in that frame.")
    friction: float = setting(0.6, "", "Coulomb coefficient.", ge=0, le=10)
    patch: float = setting(
        0.0, "m", "A contact bears friction x patch x normal force in spin.", ge=0, le=0.1
    )
    stiffness: float = setting(3e4, "N/m", "Of a contact.", ge=1, le=1e9)
    damping: float = setting(10.0, "N s/m", "Of a contact.", gt=0, le=1e6)
    support_until: float | None = setting(
        None, "s", "When the support vanishes. Default: never.", ge=0
    )
    pushes: list[PushSettings] = setting([], "", "Pushes, which add up.")
