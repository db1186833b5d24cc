"""A scenario's `generator` section."""

from tendon_control.core.files.settings import Settings, setting
from tendon_control.model.robot import Robot
from tendon_control.reference.axis import KinematicLimits
from tendon_control.reference.headings import ANGLES, POSITION, QUATERNION, tip_channels


class GeneratorSettings(Settings):
    """Limits on a tip's reference, for each axis of the root frame. Joints have the robot's."""

    velocity: float = setting(
        1.0,
        "m/s",
        "The highest speed of a tip's target along each axis. A faster reference lags, with a "
        "warning. Lower it for the first runs on real hardware.",
        gt=0,
    )
    acceleration: float = setting(
        5.0,
        "m/s^2",
        "The highest acceleration of a tip's target along each axis. Lower it if the motors "
        "cannot keep up, and raise it if tight curves lag.",
        gt=0,
    )
    jerk: float = setting(
        200.0,
        "m/s^3",
        "How fast that acceleration may change. Lower it if starts and stops shake the robot.",
        gt=0,
    )
    angular_velocity: float = setting(
        2.0,
        "rad/s",
        "The highest rate at which a tip's target orientation turns about each axis. Raise it if "
        "the run warns that an orientation is too fast.",
        gt=0,
    )
    angular_acceleration: float = setting(
        10.0,
        "rad/s^2",
        "The highest angular acceleration of a tip's target about each axis. Lower it if the "
        "wrist cannot keep up.",
        gt=0,
    )
    angular_jerk: float = setting(
        400.0,
        "rad/s^3",
        "How fast that angular acceleration may change. Lower it if the tool shakes as it starts "
        "or stops turning.",
        gt=0,
    )
    force_rate: float = setting(
        5000.0,
        "N/s",
        "How fast a tip's wanted force may change. Lower it to turn a step in force into a ramp.",
        gt=0,
    )
    approach: float = setting(
        0.5,
        "",
        "How fast the robot closes in on a reference that is far from it, as a share of the "
        "velocity limits. Lower it for a gentler start, or use 1 for the quickest steps.",
        gt=0,
        le=1,
    )
    wait: bool = setting(
        False,
        "",
        "Hold the reference at t = 0 until the robot has reached it. Turn it on if the start of "
        "the path matters, since otherwise the robot joins the path on the move.",
    )
    detour: bool = setting(
        True,
        "",
        "If a joint limit blocks the direct way to the reference's first pose, move the joints to "
        "another solution of that pose first. This can be a wide swing, and no check knows what "
        "else is in the room, so turn it off near obstacles.",
    )
    pause_time: float = setting(
        0.4,
        "s",
        "How long the reference takes to slow to rest on `stop`, and to regain its speed on "
        "`start`. Raise it if a fast motion leaves its path as it pauses.",
        gt=0,
    )


def channel_limits(robot: Robot, settings: GeneratorSettings) -> dict[str, KinematicLimits]:
    """Return the limits of each joint, and of each part of a tip's position and orientation.

    They are by channel name, in m or rad and seconds. A joint's come from the robot's file.
    """
    joints = robot.limits
    limits = {
        name: KinematicLimits(joints.velocity[dof], joints.acceleration[dof], joints.jerk[dof])
        for dof, name in enumerate(robot.dofs)
    }
    linear = KinematicLimits(settings.velocity, settings.acceleration, settings.jerk)
    angular = KinematicLimits(
        settings.angular_velocity, settings.angular_acceleration, settings.angular_jerk
    )
    for tip in robot.tips:
        limits |= dict.fromkeys(tip_channels(tip, POSITION), linear)
        limits |= dict.fromkeys(tip_channels(tip, ANGLES + QUATERNION), angular)
    return limits
