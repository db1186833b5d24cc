"""A scenario's `object` section. No controller ever reads it."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tendon_control.core.files.settings import Settings, Vector, setting

Component = Annotated[float, Field(ge=-1e4, le=1e4)]


class PushSettings(Settings):
    """A force from outside, in the root link's frame. It rises and falls within its duration."""

    at: float = setting(..., "s", "When the push starts.", ge=0)
    duration: float = setting(
        0.5, "s", "How long the push lasts, its rise and fall included.", gt=0
    )
    ramp: float = setting(
        0.1,
        "s",
        "How long the push takes to rise, and again to fall. Shorten it for a knock, which is "
        "harder to hold against.",
        ge=0,
    )
    force: tuple[Component, Component, Component] = setting(
        (0.0, 0.0, 0.0), "N", "The force at its full size, in the root link's frame."
    )
    weights: tuple[Component, Component, Component] = setting(
        (0.0, 0.0, 0.0),
        "",
        "A further force, in multiples of the object's weight. Use it for a push that scales with "
        "`mass`.",
    )
    point: tuple[Component, Component, Component] = setting(
        (0.0, 0.0, 0.0),
        "m",
        "Where the force acts, in the object's frame. Away from the centre it also turns the "
        "object.",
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

    shape: Literal["sphere", "cylinder", "box"] = setting("sphere", "", "The shape of the object.")
    size: float = setting(
        0.05,
        "m",
        "The diameter of a sphere or a cylinder, or a box's side along its x and y.",
        ge=1e-3,
        le=10,
    )
    length: float | None = setting(
        None,
        "m",
        "The length of a cylinder or a box along its z. The default is `size`.",
        ge=1e-3,
        le=10,
    )
    mass: float = setting(
        0.1, "kg", "The object's mass, spread evenly through it.", ge=1e-4, le=1e4
    )
    position: Vector = setting(..., "m", "Where its centre starts, in the root link's frame.")
    rpy: Vector = setting(
        (0.0, 0.0, 0.0),
        "rad",
        "How it is turned at the start: roll, pitch and yaw in the root link's frame.",
    )
    friction: float = setting(
        0.6,
        "",
        "The true Coulomb friction coefficient at its contacts. The controller assumes "
        "`grasp.friction` instead.",
        ge=0,
        le=10,
    )
    patch: float = setting(
        0.0,
        "m",
        "The size of each contact's patch, which resists spin with a torque of up to friction x "
        "patch x normal force. Set it for a pinch, in which the object could otherwise spin "
        "freely.",
        ge=0,
        le=0.1,
    )
    stiffness: float = setting(
        3e4,
        "N/m",
        "The stiffness of each contact with the object. Lower it for a soft object.",
        ge=1,
        le=1e9,
    )
    damping: float = setting(
        10.0,
        "N s/m",
        "The damping of each contact with the object. Raise it if the tips bounce.",
        gt=0,
        le=1e6,
    )
    support_until: float | None = setting(
        None,
        "s",
        "When the support under the object vanishes, and leaves the hand to bear it. By default "
        "it stays, and with 0 there is none.",
        ge=0,
    )
    pushes: list[PushSettings] = setting(
        [], "", "Forces from outside that disturb the grasp. Where they overlap, they add up."
    )
