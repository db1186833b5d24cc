"""A scenario's `sim` and `surface` sections. No controller ever reads them."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from tendon_control.backends.world.sensor_settings import SensorErrorSettings
from tendon_control.core.files.settings import Direction, Settings, Vector, setting

Amount = Annotated[float, Field(ge=0, le=1e6)]
Factor = Annotated[float, Field(ge=0.01, le=100)]
Slack = Annotated[float, Field(ge=-0.1, le=0.1)]
Play = Annotated[float, Field(ge=0, le=1)]
SensorFaultKind = Literal[
    "freeze", "nan", "spike", "reverse", "saturate", "scale", "swap", "drift", "delay"
]
_LONGEST_DELAY = 10.0  # [s]
_PARALLEL_COSINE = 0.99  # directions within 8 degrees of each other count as parallel


class EventSettings(Settings):
    """A fault that is injected into the simulated robot."""

    at: float = setting(..., "s", "When the fault starts.", ge=0)
    kind: SensorFaultKind | Literal["snap", "lengthen", "stall"] = setting(
        ...,
        "",
        "What goes wrong. A sensor can `freeze`, read `nan`, `spike` by `size`, `reverse` its "
        "sign, `saturate` at `size`, be off by the `scale` `size`, `swap` its wires, `drift` by "
        "`size` a second, or have a `delay` of `size`. A tendon can `snap`, or `lengthen` by "
        "`size`. A position motor can `stall`.",
    )
    sensor: Literal["force", "torque", "joints", "tensions", "motors"] | None = setting(
        None,
        "",
        "The kind of sensor that fails. Give it for every fault of a sensor. A fault of `force` "
        "reaches a six-axis sensor's torques too, unless its `size` is in newtons.",
    )
    name: str | None = setting(
        None,
        "",
        "The one tip, joint, tendon or actuator whose sensor fails, or the actuator that stalls. "
        "Default: all of them. A `swap` exchanges this one with the next, or shows a force's x, y "
        "and z as its y, z and x.",
    )
    tendon: str | None = setting(None, "", "The name of the tendon that snaps or lengthens.")
    size: float = setting(
        0.0,
        "",
        "How bad it is, as `kind` says: in the sensor's unit, in s for a `delay`, and in m for "
        "`lengthen`.",
        ge=-1e9,
        le=1e9,
    )
    duration: float | None = setting(
        None,
        "s",
        "How long a sensor's fault or a stall lasts. By default a spike lasts one tick, and the "
        "others last to the end of the run.",
        gt=0,
    )

    @model_validator(mode="after")
    def _has_subject(self) -> "EventSettings":
        needed = "tendon" if self.kind in ("snap", "lengthen") else "sensor"
        if self.kind != "stall" and getattr(self, needed) is None:
            raise ValueError(f"{self.kind} needs a {needed}. Name one.")
        sized = self.kind in ("saturate", "scale", "drift", "delay")
        if sized and "size" not in self.model_fields_set:
            raise ValueError(f"{self.kind} needs a size. Give one.")
        if self.kind == "saturate" and self.size < 0:
            raise ValueError("a sensor saturates at a size of 0 or more.")
        if self.kind == "delay" and not 0 <= self.size <= _LONGEST_DELAY:
            raise ValueError(f"a delay's size is 0 to {_LONGEST_DELAY:g} s.")
        return self


class SimSettings(SensorErrorSettings):
    """How the simulated robot differs from its file."""

    preset: Literal["hobby", "harsh"] | None = setting(
        None,
        "",
        "A ready set of these keys: `hobby` for a careful build from cheap parts, or `harsh`, "
        "which is worse in every way. A key that you give, in the file or with `--set`, wins.",
    )
    link_length_scale: Factor | dict[str, Factor] = setting(
        1.0,
        "",
        "The links' true lengths as a multiple of the model's: one number, or one by link. It "
        "moves the joints, guides and shapes that a link carries, and leaves the shapes' sizes "
        "alone.",
    )
    moment_arm_scale: Factor | dict[str, Factor] = setting(
        1.0,
        "",
        "The tendons' true `moment_arms` as a multiple of the robot file's: one number, or one by "
        "tendon. Use it to try a file that was measured badly. A tendon's `path` is not scaled.",
    )
    tendon_stiffness_scale: Factor = setting(
        1.0,
        "",
        "The tendons' true stiffness and damping, as a multiple of the robot file's. Go below 1 "
        "to try tendons that stretch more than the controller expects.",
    )
    tendon_friction: float = setting(
        0.0,
        "",
        "The friction coefficient between each tendon and its guides. The tensions at the two "
        "ends can differ by a factor of exp(coefficient x wrap angle), so raise it for sheathed "
        "tendons.",
        ge=0,
        le=1,
    )
    tendon_stiction: float = setting(
        0.0,
        "",
        "What is added to `tendon_friction` while a tendon is at rest in its guides. A tendon "
        "that is pulled slower than 1 mm/s then sticks and slips.",
        ge=0,
        le=1,
    )
    tendon_slack: Slack | dict[str, Slack] = setting(
        0.0,
        "m",
        "How much longer each tendon is than the robot file says: one number, or one by tendon. "
        "The motors start where they would without it, so the tendons start looser.",
    )
    tendon_creep: float = setting(
        0.0,
        "",
        "The share of its elastic stretch by which a tendon goes on lengthening under a steady "
        "load. It recovers when the load is gone. Use it for fishing line and other plastics.",
        ge=0,
        le=10,
    )
    tendon_creep_time: float = setting(
        5.0,
        "s",
        "The time constant of `tendon_creep`.",
        ge=0.01,
    )
    backlash: Play | dict[str, Play] = setting(
        0.0,
        "m or rad",
        "How far a motor moves after it reverses before its tendons or its joint follow: one "
        "number, or one by actuator. The motor's own position does not show it.",
    )
    mass_scale: Factor | dict[str, Factor] = setting(
        1.0,
        "",
        "The links' true mass and inertia, as a multiple of the URDF's. Give one number for all "
        "links, or one for each link that you name.",
    )
    payload: float = setting(
        0.0,
        "kg",
        "A point mass on the first tip, which the controller is not told of and the force sensor "
        "does not feel. Use it to try the adaptive dynamics.",
        ge=0,
        le=1e4,
    )
    payload_at: float = setting(
        0.0, "s", "When the payload is attached. Set it to try a change of load in mid-run.", ge=0
    )
    joint_damping: dict[str, Amount] = setting(
        {},
        "N m s/rad",
        "The true viscous damping of each joint or loop that you name. The others keep the robot "
        "file's.",
    )
    joint_friction: dict[str, Amount] = setting(
        {},
        "N m",
        "The true Coulomb friction of each joint that you name. The others keep the robot file's.",
    )
    step: float | None = setting(
        None,
        "s",
        "The longest step of the physics. The default is 0.00025, or 0.001 if there are no "
        "tendons, loops or things to touch. Lower it if the simulation blows up.",
        ge=1e-5,
        le=0.01,
    )
    events: list[EventSettings] = setting(
        [],
        "",
        "Faults to inject into sensors and tendons during the run, to see how the robot responds.",
    )
    seed: int = setting(
        0,
        "",
        "The seed of the sensors' noise. The same seed gives the same noise, so change it for "
        "another trial.",
        ge=0,
    )


class ChangeSettings(Settings):
    """The surface moves at a constant speed, changes its stiffness, or both."""

    at: float = setting(..., "s", "When the change starts.", ge=0)
    duration: float = setting(..., "s", "How long the change takes.", gt=0)
    by: Vector = setting(
        (0.0, 0.0, 0.0), "m", "How far the surface moves, in the root link's frame."
    )
    towards: float = setting(
        0.0,
        "m",
        "A further move along the surface's normal. A positive one goes towards a tip that "
        "presses on it.",
        ge=-100,
        le=100,
    )
    stiffness_scale: float = setting(
        1.0,
        "",
        "The factor by which the stiffness has changed at the end. Below 1 the surface softens.",
        ge=1e-4,
        le=1e4,
    )


class SurfaceSettings(Settings):
    """Something to press on, placed by one point of its skin. All is in the root link's frame."""

    shape: Literal["plane", "cylinder", "sphere"] = setting(
        "plane",
        "",
        "The shape of the surface. A `plane` is a square slab, and a `cylinder` has rounded ends.",
    )
    point: Vector = setting(
        ..., "m", "A point on the skin, which places the surface. Put it where the tip is to touch."
    )
    normal: Direction = setting(
        (0.0, 0.0, 1.0), "", "The direction out of the skin at `point`, towards the robot's tip."
    )
    axis: Direction | None = setting(
        None,
        "",
        "The direction of a cylinder's axis, or of a plane's edge. The default is square to the "
        "normal.",
    )
    radius: float = setting(0.015, "m", "The radius of a cylinder or a sphere.", ge=1e-4, le=100)
    size: float = setting(
        0.2, "m", "The length of a cylinder, or the side of a plane.", ge=1e-3, le=100
    )
    tilt: float = setting(
        0.0,
        "rad",
        "The angle by which the whole surface is turned about `pivot`. Use it to try a surface "
        "that is not where the reference expects it.",
        ge=-1.6,
        le=1.6,
    )
    tilt_direction: float = setting(
        0.0, "rad", "Where `tilt` makes the normal lean: 0 is across `axis`, and pi/2 is along it."
    )
    pivot: Vector | None = setting(
        None,
        "m",
        "The point that stays in place when the surface is tilted. The default is `point`.",
    )
    stiffness: float = setting(
        1e4,
        "N/m",
        "The stiffness of each contact with the surface. Lower it for a soft material, and raise "
        "it for a hard one.",
        ge=1,
        le=1e9,
    )
    damping: float = setting(
        10.0,
        "N s/m",
        "The damping of each contact with the surface. Raise it if the tip bounces.",
        ge=0,
        le=1e6,
    )
    friction: float = setting(
        0.28,
        "",
        "The Coulomb friction coefficient between the surface and the robot. Raise it if the tip "
        "should stick, and lower it if it should slide.",
        ge=0,
        le=10,
    )
    motion: list[ChangeSettings] = setting(
        [], "", "Moves and changes of stiffness during the run. Where they overlap, they add up."
    )

    @model_validator(mode="after")
    def _axis_across(self) -> "SurfaceSettings":
        if self.axis is None:
            return self
        cosine = sum(a * n for a, n in zip(self.axis, self.normal, strict=True))
        if abs(cosine) > _PARALLEL_COSINE:
            raise ValueError("the axis lies along the normal. Give one across it.")
        return self
