"""The robot file's `tendons` and `actuators` sections."""

import itertools
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from tendon_control.core.files.settings import Direction, Range, Settings, Vector, setting

Point = tuple[str, Vector]  # a link, and a position [m] in its frame


class WrapSettings(Settings):
    """A shape that a tendon runs round, between two points of its path."""

    wrap: Literal["sphere", "cylinder"] = setting(
        ..., "", "The shape. A pulley is a `cylinder`, which counts as endless."
    )
    link: str = setting(..., "", "The name of the link that carries the shape.")
    xyz: Vector = setting((0.0, 0.0, 0.0), "m", "The shape's centre, in that link's frame.")
    axis: Direction | None = setting(None, "", "A cylinder's axis, in that link's frame.")
    radius: float = setting(..., "m", "The radius at which the tendon's middle runs.", gt=0)
    side: Point | None = setting(
        None,
        "m",
        "A point on the side where the tendon stays, as [link, [x, y, z]]. Without one it takes "
        "the short way round, and may jump over. A point within the radius makes the shape a "
        "ring that the tendon runs through.",
    )

    @model_validator(mode="after")
    def _has_axis(self) -> "WrapSettings":
        if self.wrap == "cylinder" and self.axis is None:
            raise ValueError("a cylinder needs its axis. Give e.g. axis: [0, 0, 1].")
        return self


def _kind_of_entry(entry: Any) -> str:
    return "a wrap" if isinstance(entry, dict | WrapSettings) else "a point"


PathEntry = Annotated[
    Annotated[Point, Tag("a point")] | Annotated[WrapSettings, Tag("a wrap")],
    Discriminator(_kind_of_entry),
]


def _wraps_between_points(path: list[PathEntry]) -> list[PathEntry]:
    is_point = [not isinstance(entry, WrapSettings) for entry in path]
    if path and not all(map(any, itertools.pairwise([False, *is_point, False]))):
        raise ValueError("each wrap needs a point before it and one after it. Add them.")
    return path


TendonPath = Annotated[list[PathEntry], AfterValidator(_wraps_between_points)]


class BranchSettings(Settings):
    """A part of a tendon that lies beyond a free pulley or a differential."""

    path: TendonPath = setting(
        ..., "m", "The branch's own points and wraps, as in the tendon's `path`.", min_length=2
    )
    divisor: float = setting(
        2.0,
        "",
        "The branch carries the tendon's tension over this number, and its length counts likewise. "
        "It is 2 beyond one free pulley, and 4 beyond two.",
        gt=0,
    )


class TendonSettings(Settings):
    """An elastic tendon that only pulls."""

    moment_arms: dict[str, float] = setting(
        {},
        "m",
        "The tendon's constant moment arm at each joint that it crosses, by the joint's name: "
        "torque = moment arm x tension. Use it where the tendon runs over pulleys.",
    )
    path: TendonPath = setting(
        [],
        "m",
        "The points that the tendon runs through, from the motor on, each as [link, [x, y, z] in "
        "that link's frame]. Use it where the tendon spans straight between guides, so that its "
        "moment arms change with the pose. A wrap may stand between two points.",
    )
    branches: list[BranchSettings] = setting(
        [], "", "The parts into which the tendon splits at a free pulley or a differential."
    )
    stiffness: float = setting(
        1e5,
        "N/m",
        "The stiffness of the whole run, motor included. Measure it if the robot has no tension "
        "sensors, as its pretension then rests on this number.",
        ge=1,
        le=1e8,
    )
    damping: float | None = setting(
        None,
        "N s/m",
        "The damping in parallel with that stiffness. The default is 0.0002 s times `stiffness`.",
        ge=0,
    )
    tension: Range = setting(
        (1.0, 100.0),
        "N",
        "The least and the most tension that the tendon may carry. Raise the first if it goes "
        "slack, and keep the second well below what breaks it.",
    )
    wrap: float = setting(
        0.5,
        "rad",
        "The total angle by which the tendon turns round its guides with all joints at zero. "
        "Friction grows with it, so raise it for a winding route or a sheath.",
        ge=0,
        le=20,
    )
    motor: bool = setting(
        True,
        "",
        "Whether a motor winds the tendon. Set it to false for a passive tendon, which is fixed "
        "at both ends.",
    )
    preload: float = setting(
        0.0,
        "N",
        "The tendon's tension with all joints and motors at zero. Set it for a passive tendon "
        "that is fitted taut.",
        ge=0,
    )
    slack: float = setting(
        0.0,
        "m",
        "How much longer the tendon is than its route and its `preload` imply, so that its motor "
        "must reel in this much further. It is negative for one that is shorter. `tendonctl "
        "identify` measures it.",
        ge=-1,
        le=1,
    )
    rest_length: float | None = setting(
        None,
        "m",
        "The length of a passive tendon's path at which it goes slack. Give it in place of "
        "`preload` for a return spring of known free length, or a ligament with slack.",
    )

    @model_validator(mode="after")
    def _routed(self) -> "TendonSettings":
        if not any(self.moment_arms.values()) and len(self.path) < 2 and not self.branches:
            raise ValueError("give moment_arms, or a path of two points or more.")
        if self.rest_length is not None and (self.motor or self.preload):
            raise ValueError("rest_length is for a tendon with motor: false and no preload.")
        lowest, highest = self.tension
        if lowest < 0 or lowest == highest:
            raise ValueError("tension needs a range from 0 or more upwards, such as [2, 150].")
        return self


class ActuatorSettings(Settings):
    """A motor and its transmission. Its position is m of tendon reeled in, or the joint's own."""

    type: Literal["lead_screw", "spool", "geared_joint"] = setting(
        ...,
        "",
        "The transmission. A `lead_screw` or a `spool` turns the motor's rotation into a length, "
        "and a `geared_joint` turns a joint.",
    )
    tendons: list[str] | dict[str, float] = setting(
        [],
        "",
        "The names of the tendons that the motor winds. If it winds them at different rates, give "
        "for each name the length reeled in per length that the motor moves, negative for one "
        "that it pays out.",
    )
    joint: str | None = setting(
        None,
        "",
        "The name of the joint that the motor drives directly. Give either this or `tendons`.",
    )
    zero: float = setting(
        0.0,
        "m",
        "A tendon motor's position when all joints are at zero and its tendons at their `preload`. "
        "Set it for a motor that counts from another place.",
    )
    direction: Literal[1, -1] = setting(
        1,
        "",
        "Set it to -1 for a tendon motor whose position falls as it reels its tendons in. It must "
        "work against springs or wind an opposing pair, and not pull against other motors.",
    )
    control: Literal["position", "effort"] = setting(
        "position",
        "",
        "What the motor is commanded. Use `position` for a stepper or a position servo, and "
        "`effort` for a motor whose torque or pull is commanded.",
    )
    lead: float | None = setting(
        None,
        "m",
        "How far a lead screw travels in one turn. It is needed with `steps_per_turn` or "
        "`holding_torque`.",
        gt=0,
    )
    radius: float | None = setting(
        None, "m", "A spool's radius. It is needed with `steps_per_turn` or `holding_torque`.", gt=0
    )
    ratio: float = setting(
        1.0,
        "",
        "The gear ratio: turns of the motor for each turn of the screw, spool or joint.",
        gt=0,
    )
    steps_per_turn: int | None = setting(
        None,
        "",
        "A stepper's steps in one turn of its shaft, microsteps included. Leave it out for any "
        "other motor.",
        gt=0,
    )
    holding_torque: float | None = setting(
        None,
        "N m",
        "A stepper's holding torque at its shaft, from its data sheet. Give it so that loads are "
        "checked before a run on real boards.",
        gt=0,
    )
    speed: float | None = setting(
        None,
        "m/s, rad/s",
        "The top speed, of the tendon or the joint. Lower it if a stepper loses steps. The "
        "default is the joint's `velocity`, or 0.1 for tendons.",
        gt=0,
    )
    acceleration: float | None = setting(
        None,
        "m/s^2, rad/s^2",
        "The greatest acceleration, which is also how hard the motor brakes after a fault. Lower "
        "it if a stepper loses steps. The default is 200 times `speed`.",
        gt=0,
    )
    travel: Range | None = setting(
        None,
        "m, rad",
        "The lowest and the highest position that may be commanded. The default is the joint's "
        "limits. A tendon's motor has none by default, and needs them on a stepper board.",
    )
    lag: float | None = setting(
        None,
        "s",
        "The time constant with which the motor follows a command. Raise it for a slow servo. The "
        "default is 0.002 for position control and 0 for effort.",
        ge=0,
        le=1,
    )

    @model_validator(mode="after")
    def _complete(self) -> "ActuatorSettings":
        drives_one_kind = bool(self.tendons) != bool(self.joint)
        if not drives_one_kind or (self.tendons and self.type == "geared_joint"):
            raise ValueError("give tendons (for a lead_screw or spool) or a joint, not both.")
        if self.joint and (self.zero or self.direction < 0):
            raise ValueError(
                "zero and direction are for motors that wind tendons. A joint's motor counts as "
                "its joint does, so remove them."
            )
        needed = {"lead_screw": "lead", "spool": "radius"}.get(self.type)
        if (self.steps_per_turn or self.holding_torque) and needed and not getattr(self, needed):
            raise ValueError(f"a {self.type} with steps or a holding torque needs its {needed}.")
        return self


class PairSettings(Settings):
    """Two opposing tendons on one spool, for each independent joint."""

    moment_arm: float = setting(..., "m", "The radius of the pulley on each joint.", gt=0)
    moment_arms: dict[str, Annotated[float, Field(gt=0)]] = setting(
        {}, "m", "The radii that differ from `moment_arm`, by the joint's name."
    )
    without: list[str] = setting(
        [], "", "The joints that have no pair, such as a wrist on a belt. They keep their motors."
    )
    stiffness: float = setting(1e5, "N/m", "As in `tendons`, for each of them.", ge=1, le=1e8)
    tension: Range = setting((1.0, 100.0), "N", "As in `tendons`, for each of them.")
    preload: float = setting(
        20.0,
        "N",
        "The tension to which both tendons are fitted. One goes slack once the joint's torque "
        "passes twice this times the moment arm.",
        gt=0,
    )
    radius: float | None = setting(None, "m", "As in `actuators`, for each spool.", gt=0)
    speed: float | None = setting(None, "m/s", "As in `actuators`, for each spool.", gt=0)

    @model_validator(mode="after")
    def _taut(self) -> "PairSettings":
        if not 0 <= self.tension[0] < self.preload < self.tension[1]:
            raise ValueError("preload must lie within tension, which starts from 0 or more.")
        return self
