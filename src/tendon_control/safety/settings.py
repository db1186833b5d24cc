"""A scenario's `safety` section. The limits of force, tension and motion are in the robot file."""

from typing import Literal

from tendon_control.core.files.settings import Settings, setting


class SafetySettings(Settings):
    """When the hardware stops, and what is checked before a real robot moves."""

    stale: float = setting(
        0.1,
        "s",
        "The robot stops when no command has come back for this long. Raise it on a slow network "
        "or a busy computer.",
        gt=0,
        le=5,
    )
    silence: float = setting(
        5.0,
        "s",
        "The run ends when a node is silent for this much wall time. Raise it while you step "
        "through a node in a debugger.",
        gt=0,
        le=3600,
    )
    sensor_gap: float = setting(
        0.02,
        "s",
        "A sensor's bad samples are bridged for this long, and at least for three ticks, before "
        "it counts as lost. Raise it for a link that drops packets in bursts.",
        ge=0,
        le=1,
    )
    slack_time: float = setting(
        0.3,
        "s",
        "A tendon that stays slack for this long, though it is reeled in, counts as snapped. "
        "Raise it if yours take longer to draw taut.",
        gt=0,
    )
    cross_checks: bool = setting(
        True,
        "",
        "Compare the sensors with each other through the model, and bound each tendon's stretch. "
        "Turn it off only to find out what is wrong with a robot file: one bad sensor can then "
        "break the robot.",
    )
    model_error: float = setting(
        0.25,
        "",
        "The share by which moment arms, masses and stiffnesses may differ from the robot file "
        "before sensors count as disagreeing. Raise it for a roughly measured robot, and lower it "
        "to notice smaller faults.",
        ge=0.05,
        le=0.9,
    )
    following_error: float = setting(
        0.2,
        "rad",
        "How far a motor may be from its command, or a joint sensor from where the motors put the "
        "joint, beyond what delay explains. For a tendon it is multiplied by the moment arm. Raise "
        "it for soft servos or much backlash.",
        gt=0,
    )
    blind_travel: float = setting(
        0.002,
        "m",
        "How far a tip may approach behind a force sensor that has shown no sign of life, when "
        "nothing else can feel the force. Keep it to a dent that does no harm.",
        ge=0,
        le=10,
    )
    back_off_speed: float = setting(
        0.02,
        "m/s",
        "How fast a tip retreats after too much force or a sensor's fault. Raise it for a large, "
        "soft robot.",
        gt=0,
        le=1,
    )
    back_off_travel: float = setting(
        0.01,
        "m",
        "The furthest that a tip retreats. Lower it where there is little room behind the tip, "
        "and raise it on soft surfaces.",
        ge=0,
        le=1,
    )
    floor: float | Literal["auto", "none"] = setting(
        "auto",
        "m",
        "The height of the floor over the root link: a real robot's reference is refused if a "
        "link would go below it. `auto` is 0, or no floor if the home pose reaches lower. Set it "
        "for a robot on a stand, and to `none` for one on a wall.",
    )
    self_collision: bool = setting(
        True,
        "",
        "Refuse a real robot's reference if two links would collide. Turn it off only if the "
        "URDF's collision shapes are so coarse that they overlap where the real links do not.",
    )
