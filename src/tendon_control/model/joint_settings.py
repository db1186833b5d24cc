"""The robot file's `joints`, `couplings` and `loops` sections."""

from typing import Literal

from pydantic import model_validator

from tendon_control.core.files.settings import Direction, Range, Settings, Vector, setting


class SpringSettings(Settings):
    """A return spring at a joint: torque = stiffness (rest - position)."""

    stiffness: float = setting(
        ...,
        "N m/rad",
        "The spring's rate. Measure it if the spring alone extends the joint, since the tendons' "
        "tensions are worked out from it.",
        ge=0,
    )
    rest: float = setting(
        0.0,
        "rad",
        "The joint's position at which the spring gives no torque. For a preloaded spring it lies "
        "beyond the joint's limit.",
    )


class JointSettings(Settings):
    """Additions to a URDF joint. For a prismatic joint read m for rad, and N for N m."""

    position: Range | None = setting(
        None,
        "rad",
        "The joint's lower and upper limit, in place of the URDF's, soft ones included. Set it to "
        "keep the joint away from a stop or a singular pose.",
    )
    velocity: float | None = setting(
        None,
        "rad/s",
        "The joint's top speed. By default it is the URDF's, or 1 if that gives none.",
        gt=0,
    )
    acceleration: float | None = setting(
        None,
        "rad/s^2",
        "The most that a planned motion accelerates the joint. Lower it for gentler starts and "
        "stops. The default is 5 times `velocity`.",
        gt=0,
    )
    jerk: float | None = setting(
        None,
        "rad/s^3",
        "How fast a planned motion may change the joint's acceleration. Lower it if the robot "
        "rings after a move. The default is 20 times `acceleration`.",
        gt=0,
    )
    effort: float | None = setting(
        None,
        "N m",
        "The most torque that a motor may apply at this joint. By default it is the URDF's.",
        gt=0,
    )
    damping: float | None = setting(
        None,
        "N m s/rad",
        "The joint's viscous friction, in place of the URDF's. Set it if you have measured it.",
        ge=0,
    )
    friction: float | None = setting(
        None,
        "N m",
        "The joint's Coulomb friction, in place of the URDF's. Set it if you have measured it.",
        ge=0,
    )
    spring: SpringSettings | None = setting(
        None,
        "",
        "A return spring at the joint. Give one where a spring, and no tendon, extends the finger.",
    )


class FourBarSettings(Settings):
    """A crossed four-bar, from the link before the leader to the link after the follower."""

    link: float = setting(
        ..., "m", "The distance from the leader's axis to the follower's axis.", gt=0
    )
    crank: float = setting(
        ...,
        "m",
        "The distance from the leader's axis to the first pin, which lies straight on from the "
        "link before the leader.",
        gt=0,
    )
    coupler: float = setting(..., "m", "The length of the rod between the two pins.", gt=0)
    rocker: float = setting(
        ..., "m", "The distance from the follower's axis to the second pin.", gt=0
    )
    offset: float = setting(
        ..., "rad", "The angle from the last link to the rocker, measured towards the palm."
    )
    flexion: Literal["negative", "positive"] = setting(
        "negative",
        "",
        "Whether the joints' angles are negative or positive when the finger is flexed. It "
        "depends on the direction of their axes in the URDF.",
    )


class CouplingSettings(Settings):
    """A joint that follows another. It replaces the joint's `<mimic>`, if it has one."""

    leader: str = setting(..., "", "The name of the joint that this one follows.")
    ratio: float = setting(
        1.0,
        "",
        "How far the joint moves for each unit that its leader moves: position = ratio x leader + "
        "offset.",
    )
    offset: float = setting(0.0, "rad", "The joint's position when its leader is at zero.")
    curve: list[float] = setting(
        [],
        "",
        "Up to three more terms, for a joint that follows by a polynomial: the factors of "
        "leader^2, leader^3 and leader^4. Keep the follower in range by its leader's limits.",
        max_length=3,
    )
    four_bar: FourBarSettings | None = setting(
        None,
        "",
        "The dimensions of a crossed four-bar linkage. Give it in place of `ratio` and `offset` "
        "if a rod couples the two joints.",
    )

    @model_validator(mode="after")
    def _one_rule(self) -> "CouplingSettings":
        if self.four_bar and {"ratio", "offset", "curve"} & self.model_fields_set:
            raise ValueError("give either four_bar, or ratio and offset.")
        return self


class LoopFrameSettings(Settings):
    """One side of a cut joint."""

    link: str = setting(..., "", "The name of the link that carries this side of the cut joint.")
    xyz: Vector = setting((0.0, 0.0, 0.0), "m", "Where the cut joint is, in that link's frame.")
    rpy: Vector = setting(
        (0.0, 0.0, 0.0),
        "rad",
        "The roll, pitch and yaw of this side's frame in that link's frame. Set it so that `axis` "
        "points the same way on both sides.",
    )


class LoopSettings(Settings):
    """A joint that the URDF cannot hold, because it closes a loop."""

    type: Literal["spherical", "revolute"] = setting(
        "revolute",
        "",
        "The kind of joint at which the loop is cut: `revolute` for a hinge, or `spherical` for a "
        "ball joint.",
    )
    frames: tuple[LoopFrameSettings, LoopFrameSettings] = setting(
        ...,
        "",
        "The two frames that the cut joint holds together, one on the link at each open end of "
        "the loop.",
    )
    axis: Direction = setting(
        (0.0, 0.0, 1.0),
        "",
        "The hinge's axis, which is the same in both frames. A spherical joint ignores it.",
    )
    passive: list[str] = setting(
        ...,
        "",
        "The joints whose positions the loop decides, so that they are no degrees of freedom. "
        "Give their rough positions under `home`, to pick how the loop is assembled.",
        min_length=1,
    )
    damping: float = setting(
        0.0,
        "N m s/rad",
        "The viscous friction of the cut joint. Only a revolute one can have it.",
        ge=0,
        le=1e6,
    )

    @model_validator(mode="after")
    def _damped_hinge(self) -> "LoopSettings":
        if self.damping and self.type != "revolute":
            raise ValueError("only a revolute cut joint has damping. Remove it.")
        return self
