"""The robot file: what a URDF cannot say. SI units and radians throughout."""

from typing import Literal

from pydantic import model_validator

from tendon_control.core.files.settings import Direction, Range, Settings, Vector, setting
from tendon_control.model.boards import BoardSettings

VERSION = 1


class SpringSettings(Settings):
    """A return spring at a joint: torque = stiffness (rest - position)."""

    stiffness: float = setting(..., "N m/rad", "Spring rate.", ge=0)
    rest: float = setting(0.0, "rad", "The position at which it gives no torque.")


class JointSettings(Settings):
    """Additions to a URDF joint. For a prismatic joint read m for rad, and N for N m."""

    position: Range | None = setting(None, "rad", "Limits, in place of the URDF's.")
    velocity: float | None = setting(None, "rad/s", "Default: the URDF's, or 1.", gt=0)
    acceleration: float | None = setting(None, "rad/s^2", "Default: 5 x velocity.", gt=0)
    jerk: float | None = setting(None, "rad/s^3", "Default: 20 x acceleration.", gt=0)
    effort: float | None = setting(None, "N m", "Default: the URDF's.", gt=0)
    damping: float | None = setting(None, "N m s/rad", "Default: the URDF's.", ge=0)
    friction: float | None = setting(None, "N m", "Coulomb friction. Default: the URDF's.", ge=0)
    spring: SpringSettings | None = setting(None, "", "A return spring.")


class FourBarSettings(Settings):
    """A crossed four-bar, from the link before the leader to the link after the follower."""

    link: float = setting(..., "m", "From the leader's axis to the follower's.", gt=0)
    crank: float = setting(..., "m", "From the leader's axis, straight on, to the first pin.", gt=0)
    coupler: float = setting(..., "m", "Between the pins.", gt=0)
    rocker: float = setting(..., "m", "From the follower's axis to the second pin.", gt=0)
    offset: float = setting(..., "rad", "From the last link to the rocker, towards the palm.")
    flexion: Literal["negative", "positive"] = setting("negative", "", "Sign of a flexed angle.")


class CouplingSettings(Settings):
    """A joint that follows another. It replaces the joint's `<mimic>`, if it has one."""

    leader: str = setting(..., "", "The joint that it follows.")
    ratio: float = setting(1.0, "", "position = ratio x leader + offset.")
    offset: float = setting(0.0, "rad", "See `ratio`.")
    four_bar: FourBarSettings | None = setting(None, "", "A linkage, in place of `ratio`.")

    @model_validator(mode="after")
    def _one_rule(self) -> "CouplingSettings":
        if self.four_bar and {"ratio", "offset"} & self.model_fields_set:
            raise ValueError("give either four_bar, or ratio and offset.")
        return self


class LoopFrameSettings(Settings):
    """One side of a cut joint."""

    link: str = setting(..., "", "The link that it is fixed to.")
    xyz: Vector = setting((0.0, 0.0, 0.0), "m", "Its origin in that link's frame.")
    rpy: Vector = setting((0.0, 0.0, 0.0), "rad", "Its axes in that link's frame.")


class LoopSettings(Settings):
    """A joint that the URDF cannot hold, because it closes a loop."""

    type: Literal["spherical", "revolute"] = setting("revolute", "", "The cut joint.")
    frames: tuple[LoopFrameSettings, LoopFrameSettings] = setting(..., "", "What it joins.")
    axis: Direction = setting((0.0, 0.0, 1.0), "", "Its axis, in both frames.")
    passive: list[str] = setting(
        ..., "", "The joints whose positions the loop decides.", min_length=1
    )
    damping: float = setting(0.0, "N m s/rad", "Of a revolute cut joint.", ge=0, le=1e6)

    @model_validator(mode="after")
    def _damped_hinge(self) -> "LoopSettings":
        if self.damping and self.type != "revolute":
            raise ValueError("only a revolute cut joint has damping. Remove it.")
        return self


class TendonSettings(Settings):
    """An elastic tendon that only pulls."""

    moment_arms: dict[str, float] = setting({}, "m", "By joint: torque = moment arm x tension.")
    path: list[tuple[str, Vector]] = setting(
        [], "m", "[link, point in its frame] from the motor on."
    )
    stiffness: float = setting(1e5, "N/m", "Of the whole run, motor included.", ge=1, le=1e8)
    damping: float | None = setting(None, "N s/m", "Default: 0.0002 s x stiffness.", ge=0)
    tension: Range = setting((1.0, 100.0), "N", "The least and the most that it may carry.")
    wrap: float = setting(0.5, "rad", "Its turn round guides with all joints at zero.", ge=0, le=20)
    motor: bool = setting(True, "", "False for a passive tendon, fixed at both ends.")
    preload: float = setting(0.0, "N", "Its tension with all joints and motors at zero.", ge=0)

    @model_validator(mode="after")
    def _routed(self) -> "TendonSettings":
        if not any(self.moment_arms.values()) and len(self.path) < 2:
            raise ValueError("give moment_arms, or a path of two points or more.")
        if self.tension[0] < 0 or self.tension[0] == self.tension[1]:
            raise ValueError("tension needs a range from 0 or more upwards, such as [2, 150].")
        return self


class ActuatorSettings(Settings):
    """A motor and its transmission. Its position is m of tendon reeled in, or the joint's own."""

    type: Literal["lead_screw", "spool", "geared_joint"] = setting(..., "", "The transmission.")
    tendons: list[str] | dict[str, float] = setting(
        [], "", "The tendons that it winds; or by tendon, the length reeled in per length moved."
    )
    joint: str | None = setting(None, "", "The joint that it drives, in place of tendons.")
    control: Literal["position", "effort"] = setting("position", "", "What it is commanded.")
    lead: float | None = setting(None, "m", "A screw's travel per turn.", gt=0)
    radius: float | None = setting(None, "m", "A spool's radius.", gt=0)
    ratio: float = setting(1.0, "", "Motor turns per turn of the screw, spool or joint.", gt=0)
    steps_per_turn: int | None = setting(None, "", "A stepper's, microsteps included.", gt=0)
    holding_torque: float | None = setting(None, "N m", "At the motor's shaft.", gt=0)
    speed: float | None = setting(None, "m/s, rad/s", "Default: the joint's, or 0.1.", gt=0)
    acceleration: float | None = setting(None, "m/s^2, rad/s^2", "Default: 200 x speed.", gt=0)
    travel: Range | None = setting(None, "m, rad", "Default: the joint's limits, or none.")
    lag: float | None = setting(
        None, "s", "Time constant. Default: 0.002; 0 for effort.", ge=0, le=1
    )

    @model_validator(mode="after")
    def _complete(self) -> "ActuatorSettings":
        if bool(self.tendons) == bool(self.joint) or (self.tendons and self.type == "geared_joint"):
            raise ValueError("give tendons (for a lead_screw or spool) or a joint, not both.")
        needed = {"lead_screw": "lead", "spool": "radius"}.get(self.type)
        if (self.steps_per_turn or self.holding_torque) and needed and not getattr(self, needed):
            raise ValueError(f"a {self.type} with steps or a holding torque needs its {needed}.")
        return self


class ForceSensorSettings(Settings):
    """Three force axes. It reads the force that the tip applies, along the sensor's own axes."""

    link: str | None = setting(None, "", "The link that carries it. Default: the tip.")
    rpy: Vector = setting((0.0, 0.0, 0.0), "rad", "Its axes in that link's frame.")
    tool_mass: float = setting(0.0, "kg", "The mass beyond it, whose weight is removed.", ge=0)
    noise: float = setting(
        0.02, "N", "Standard deviation per axis; sets the contact threshold.", ge=0
    )
    rate: float | None = setting(None, "Hz", "How often it samples. Default: every tick.", gt=0)
    limit: float = setting(50.0, "N", "Above this force the robot backs off and stops.", gt=0)
    zero: bool = setting(False, "", "Zero it when a run starts, with the tip touching nothing.")

    @property
    def contact_threshold(self) -> float:
        """The force [N] that noise alone does not reach: seven standard deviations, or 0.1 N."""
        return max(0.1, 7 * self.noise)


class SensorSettings(Settings):
    """What the robot can measure, besides its motors' positions."""

    joints: bool = setting(True, "", "Joint positions. Without, they are estimated from motors.")
    tensions: bool = setting(True, "", "Each tendon's tension, at the motor.")
    force: dict[str, ForceSensorSettings] | None = setting(
        None, "", "By tip. Default: one on every tip; `{}` for none."
    )


class RobotFile(Settings):
    """A robot file."""

    version: Literal[1] = setting(1, "", "Format version.")
    extends: str | None = setting(None, "", "A robot whose keys this file adds to or replaces.")
    description: str = setting("", "", "One line for `tendonctl list`.")
    urdf: str = setting(..., "", "The URDF or xacro file.")
    xacro_args: dict[str, str | bool | int | float] = setting({}, "", "Arguments for xacro.")
    tips: list[str] = setting([], "", "Links that follow targets. Default: each branch's end.")
    gravity: Vector = setting((0.0, 0.0, -9.81), "m/s^2", "In the root link's frame.")
    home: dict[str, float] = setting({}, "rad", "Where runs start. Default: nearest to zero.")
    joints: dict[str, JointSettings] = setting({}, "", "By joint.")
    couplings: dict[str, CouplingSettings] = setting({}, "", "By following joint.")
    loops: dict[str, LoopSettings] = setting({}, "", "Closed loops, by any name.")
    tendons: dict[str, TendonSettings] = setting({}, "", "By any name.")
    co_contraction: float = setting(0.0, "N", "The least tension, where tendons oppose.", ge=0)
    actuators: dict[str, ActuatorSettings] = setting(
        {}, "", "By any name. A tendon or a bare joint that none drives gets a position servo."
    )
    sensors: SensorSettings = setting(SensorSettings(), "", "What it can measure.")
    boards: dict[str, BoardSettings] | str = setting({}, "", "Stepper boards, or a file of them.")
