"""The robot file: what a URDF cannot say. SI units and radians throughout."""

from typing import Annotated, Literal

from pydantic import Discriminator, Tag, model_validator

from tendon_control.core.files.settings import Settings, Vector, setting
from tendon_control.model.boards import BoardSettings
from tendon_control.model.joint_settings import CouplingSettings, JointSettings, LoopSettings
from tendon_control.model.transmission_settings import (
    ActuatorSettings,
    PairSettings,
    TendonSettings,
)

VERSION = 1  # of the newest format that this release reads
LEAST_CONTACT_FORCE = 0.1  # [N] however quiet the sensor is
CONTACT_DEVIATIONS = 7  # standard deviations, which noise alone practically never reaches


class ForceSensorSettings(Settings):
    """A force sensor. It reads what the tip applies, along the sensor's own axes."""

    axes: Literal["x", "y", "z", "xy", "xz", "yz", "xyz"] = setting(
        "xyz",
        "",
        "Which of its own axes the sensor measures force along. Write `z`, say, for a single load "
        "cell, and point that axis with `rpy`.",
    )
    link: str | None = setting(
        None,
        "",
        "The link that carries the sensor. Set it if that is not the tip, as for a sensor in the "
        "wrist.",
    )
    rpy: Vector = setting(
        (0.0, 0.0, 0.0),
        "rad",
        "The roll, pitch and yaw of the sensor's axes in that link's frame. Set it if the sensor "
        "is mounted turned.",
    )
    tool_mass: float = setting(
        0.0,
        "kg",
        "The mass beyond the sensor, whose weight is taken out of each reading. Set it if the "
        "force changes as the free tip tilts.",
        ge=0,
    )
    noise: float = setting(
        0.02,
        "N",
        "The standard deviation of the noise on each axis. Contact is detected above 7 times "
        "this, and 0.1 N at least, so raise it if contact is seen in free air.",
        ge=0,
    )
    rate: float | None = setting(
        None,
        "Hz",
        "How often the sensor takes a sample. Set it for a sensor that is slower than the control "
        "loop. By default it samples at every tick.",
        gt=0,
    )
    limit: float = setting(
        50.0,
        "N",
        "The force above which the robot backs off and stops. Set it below what damages the "
        "sensor or the robot.",
        gt=0,
    )
    zero: bool = setting(
        False,
        "",
        "Whether to zero the sensor when a run starts. Set it for a sensor that drifts, if the "
        "tip touches nothing at the start.",
    )
    torques: bool = setting(
        False,
        "",
        "Whether it also measures the three torques, as a six-axis sensor does. A reference may "
        "then ask for `tx`, `ty` and `tz`.",
    )
    xyz: Vector = setting(
        (0.0, 0.0, 0.0),
        "m",
        "The point about which it measures torques, in its link's frame. Take it from the "
        "sensor's data sheet.",
    )
    tool_center: Vector | None = setting(
        None,
        "m",
        "The centre of `tool_mass` in that link's frame, for the torque of its weight. The "
        "default is that of the model's links that are fixed beyond the sensor.",
    )
    torque_noise: float = setting(
        0.001,
        "N m",
        "The standard deviation of the noise on each torque. Raise it if the tool wanders while "
        "it lies flat.",
        ge=0,
    )
    torque_limit: float = setting(
        5.0,
        "N m",
        "The torque at the sensor above which the robot backs off and stops. Set it below what "
        "damages the sensor or the tool.",
        gt=0,
    )

    @model_validator(mode="after")
    def _has_six_axes(self) -> "ForceSensorSettings":
        if self.torques and self.axes != "xyz":
            raise ValueError("torques need all three force axes. Remove `axes` or `torques`.")
        return self

    @property
    def contact_threshold(self) -> float:
        """The force [N] above which the tip is in contact, as noise alone does not reach it."""
        return max(LEAST_CONTACT_FORCE, CONTACT_DEVIATIONS * self.noise)


class ReversedSensors(Settings):
    """The sensors that read backwards. `tendonctl identify` finds them."""

    joints: list[str] = setting([], "", "The joints whose sensors read backwards.")
    tensions: list[str] = setting([], "", "The tendons whose sensors read below zero when pulled.")
    force: list[str] = setting([], "", "The tips whose force sensors read backwards on every axis.")


class SensorSettings(Settings):
    """What the robot can measure, besides its motors' positions."""

    joints: bool = setting(
        True,
        "",
        "Whether the joints have position sensors. If false, their positions are estimated from "
        "the motors'.",
    )
    tensions: bool = setting(
        True,
        "",
        "Whether each tendon's tension is measured, at its motor. Set it to false if the robot "
        "has no such sensors.",
    )
    efforts: bool = setting(
        False,
        "",
        "Whether the position motors report their effort, in N or N m at their output. It then "
        "vouches for the force sensors, which nothing else can on a rigid arm. Give each geared "
        "joint's `friction` too.",
    )
    force: dict[str, ForceSensorSettings] | None = setting(
        None,
        "",
        "The force sensors, by the name of each one's tip. By default every tip has one. Write "
        "`{}` for none.",
    )
    reversed: ReversedSensors = setting(
        ReversedSensors(),
        "",
        "The sensors whose readings must be negated. The simulator's then read backwards too. For "
        "a sensor on a stepper board, negate its `scale` under `boards` instead.",
    )


class TipSettings(Settings):
    """A tip where the model has no frame. It becomes a link of its own."""

    link: str = setting(..., "", "The link, or in an MJCF model the body or site, that carries it.")
    xyz: Vector = setting((0.0, 0.0, 0.0), "m", "Where the tip is, in that link's frame.")
    rpy: Vector = setting(
        (0.0, 0.0, 0.0), "rad", "The roll, pitch and yaw of the tip's axes in that link's frame."
    )
    name: str | None = setting(
        None,
        "",
        "The tip's name in references and logs. The default is the link's, with `_tip` after it.",
        min_length=1,
    )

    @property
    def full_name(self) -> str:
        """Its `name`, or the default."""
        return self.name or f"{self.link}_tip"


_Tip = Annotated[
    Annotated[str, Tag("a name")] | Annotated[TipSettings, Tag("an offset")],
    Discriminator(lambda tip: "an offset" if isinstance(tip, dict | TipSettings) else "a name"),
]


class RobotFile(Settings):
    """The top level of a robot file."""

    version: Literal[1] = setting(
        1,
        "",
        "The version of the file's format. A release refuses a file that is newer than it can "
        "read.",
    )
    extends: str | None = setting(
        None,
        "",
        "Another robot to start from: a shipped one's name, or a file. This file's keys add to "
        "that one's or replace them, and `null` removes one.",
    )
    description: str = setting("", "", "One line about the robot, which `tendonctl list` shows.")
    urdf: str = setting(
        ...,
        "",
        "The model: a URDF, xacro or MJCF file. Give a path from this file's folder, or a "
        "`package://` address in a ROS or Python package. The key may also be written `mjcf`.",
    )
    xacro_args: dict[str, str | bool | int | float] = setting(
        {}, "", "Values for the xacro file's arguments, by name."
    )
    tips: list[_Tip] = setting(
        [],
        "",
        "The frames that follow targets and apply forces. Each is the name of a link or a site, or "
        "a link with an offset. By default they are the last link of each branch.",
    )
    gravity: Vector = setting(
        (0.0, 0.0, -9.81),
        "m/s^2",
        "The acceleration of gravity in the root link's frame. Change it if the robot is mounted "
        "tilted or upside down.",
    )
    home: dict[str, float] = setting(
        {},
        "rad",
        "The pose in which runs start, by joint name. A joint that is left out starts as near to "
        "zero as its limits allow.",
    )
    joints: dict[str, JointSettings] = setting(
        {}, "", "Limits, friction and springs that add to or replace the URDF's, by joint name."
    )
    couplings: dict[str, CouplingSettings] = setting(
        {},
        "",
        "Joints that follow another through a gear, a tendon or a linkage, by the follower's name.",
    )
    loops: dict[str, LoopSettings] = setting(
        {},
        "",
        "The closed loops of the mechanism, which a URDF cannot hold, each under a name of your "
        "own.",
    )
    tendons: dict[str, TendonSettings] = setting(
        {}, "", "The tendons, each under a name of your own."
    )
    opposing_pairs: PairSettings | None = setting(
        None,
        "",
        "Gives each independent joint two opposing tendons on one spool, in place of its motor. "
        "They are `JOINT_plus`, `JOINT_minus` and `JOINT_spool`, which `tendons` and `actuators` "
        "may add to.",
    )
    co_contraction: float = setting(
        0.0,
        "N",
        "The least tension in tendons that oppose each other. Raise it if they go slack in quick "
        "moves, at the price of more friction.",
        ge=0,
    )
    actuators: dict[str, ActuatorSettings] = setting(
        {},
        "",
        "The motors, each under a name of your own. A tendon that has none gets a position servo, "
        "as does a joint with no tendon or spring.",
    )
    sensors: SensorSettings = setting(
        SensorSettings(),
        "",
        "What the robot can measure. By default it has every kind of sensor, so list here what "
        "yours lacks.",
    )
    boards: dict[str, BoardSettings] | str = setting(
        {},
        "",
        "How the motors and sensors are wired to stepper boards, by each board's name; or the "
        "path of a file that holds this. Only runs on real or emulated boards need it.",
    )
