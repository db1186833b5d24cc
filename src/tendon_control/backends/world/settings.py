"""A scenario's `sim` and `surface` sections. No controller ever reads them."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tendon_control.core.files.settings import Direction, Settings, Vector, setting

Amount = Annotated[float, Field(ge=0, le=1e6)]
Factor = Annotated[float, Field(ge=0.01, le=100)]


class EventSettings(Settings):
    """A fault that is injected into the simulated robot."""

    at: float = setting(..., "s", "When it starts.", ge=0)
    kind: Literal["freeze", "nan", "spike", "snap", "lengthen"] = setting(
        ..., "", "What happens to a sensor, or with the last two, to a tendon."
    )
    sensor: Literal["force", "joints", "tensions", "motors"] | None = setting(None, "", "Which.")
    tendon: str | None = setting(None, "", "Which.")
    size: float = setting(0.0, "", "What a spike adds, or the added length in m.", ge=-1e9, le=1e9)
    duration: float | None = setting(None, "s", "Default: a tick for a spike, else for good.", gt=0)

    @model_validator(mode="after")
    def _has_subject(self) -> "EventSettings":
        needed = "tendon" if self.kind in ("snap", "lengthen") else "sensor"
        if getattr(self, needed) is None:
            raise ValueError(f"{self.kind} needs a {needed}. Name one.")
        return self


class SimSettings(Settings):
    """How the simulated robot differs from its file."""

    delay: float = setting(0.0, "s", "Of every sensor, rounded to whole ticks.", ge=0, le=1)
    force_delay: float = setting(0.0, "s", "Of the force sensors alone, on top.", ge=0, le=1)
    force_noise: float = setting(0.0, "N", "Standard deviation per axis.", ge=0, le=100)
    force_bias: Vector = setting((0.0, 0.0, 0.0), "N", "Along the sensor's own axes.")
    joint_noise: float = setting(0.0, "rad", "Standard deviation.", ge=0, le=1)
    velocity_noise: float = setting(0.0, "rad/s", "Standard deviation.", ge=0, le=100)
    tension_noise: float = setting(0.0, "N", "Standard deviation.", ge=0, le=100)
    tendon_stiffness_scale: Factor = setting(1.0, "", "Multiplies stiffness and damping.")
    tendon_friction: float = setting(0.0, "", "Capstan coefficient, over the wrap.", ge=0, le=1)
    mass_scale: Factor | dict[str, Factor] = setting(1.0, "", "Of every link, or by link.")
    payload: float = setting(0.0, "kg", "A point mass on the first tip, unsensed.", ge=0, le=1e4)
    payload_at: float = setting(0.0, "s", "When it arrives.", ge=0)
    joint_damping: dict[str, Amount] = setting({}, "N m s/rad", "By joint, in place of the file's.")
    joint_friction: dict[str, Amount] = setting({}, "N m", "By joint, in place of the file's.")
    step: float | None = setting(
        None, "s", "Of the physics. Default: 0.00025, or 0.001 for a bare tree.", ge=1e-5, le=0.01
    )
    events: list[EventSettings] = setting([], "", "Faults to inject.")
    seed: int = setting(0, "", "Of the noise.", ge=0)


class ChangeSettings(Settings):
    """The surface moves at a constant speed, changes its stiffness, or both."""

    at: float = setting(..., "s", "When it starts.", ge=0)
    duration: float = setting(..., "s", "How long it takes.", gt=0)
    by: Vector = setting((0.0, 0.0, 0.0), "m", "The move, in the root link's frame.")
    towards: float = setting(0.0, "m", "A further move along the normal.", ge=-100, le=100)
    stiffness_scale: float = setting(1.0, "", "Multiplies the stiffness.", ge=1e-4, le=1e4)


class SurfaceSettings(Settings):
    """Something to press on, placed by one point of its skin. All is in the root link's frame."""

    shape: Literal["plane", "cylinder", "sphere"] = setting("plane", "", "A plane is a square.")
    point: Vector = setting(..., "m", "A point of its skin.")
    normal: Direction = setting((0.0, 0.0, 1.0), "", "Out of the skin at that point.")
    axis: Direction | None = setting(None, "", "A cylinder's. Default: square to the normal.")
    radius: float = setting(0.015, "m", "Of a cylinder or a sphere.", ge=1e-4, le=100)
    size: float = setting(0.2, "m", "A cylinder's length, or a plane's side.", ge=1e-3, le=100)
    tilt: float = setting(0.0, "rad", "Turns the whole about `pivot`.", ge=-1.6, le=1.6)
    tilt_direction: float = setting(
        0.0, "rad", "Where the normal leans: 0 across the axis, pi/2 along it."
    )
    pivot: Vector | None = setting(None, "m", "Default: `point`.")
    stiffness: float = setting(1e4, "N/m", "Of a contact.", ge=1, le=1e9)
    damping: float = setting(10.0, "N s/m", "Of a contact.", ge=0, le=1e6)
    friction: float = setting(0.28, "", "Coulomb coefficient.", ge=0, le=10)
    motion: list[ChangeSettings] = setting([], "", "Changes, which add up.")

    @model_validator(mode="after")
    def _axis_across(self) -> "SurfaceSettings":
        if (
            self.axis
            and abs(sum(a * n for a, n in zip(self.axis, self.normal, strict=True))) > 0.99
        ):
            raise ValueError("the axis lies along the normal. Give one across it.")
        return self
