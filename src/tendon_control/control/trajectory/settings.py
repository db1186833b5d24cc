"""A scenario's `generator` section."""

from tendon_control.core.files.settings import Settings, setting
from tendon_control.model.robot import Robot
from tendon_control.reference.headings import (
    ANGLES,
    POSITION,
    QUATERNION,
)
from tendon_control.reference.waypoints import Limits


class GeneratorSettings(Settings):
    """Limits on a tip's reference, for each axis of the root frame. Joints have the robot's."""

    velocity: float = setting(1.0, "m/s", "Of a tip's position.", gt=0)
    acceleration: float = setting(5.0, "m/s^2", "Of a tip's position.", gt=0)
    jerk: float = setting(200.0, "m/s^3", "Of a tip's position.", gt=0)
    angular_velocity: float = setting(2.0, "rad/s", "Of a tip's orientation.", gt=0)
    angular_acceleration: float = setting(10.0, "rad/s^2", "Of a tip's orientation.", gt=0)
    angular_jerk: float = setting(400.0, "rad/s^3", "Of a tip's orientation.", gt=0)
    force_rate: float = setting(5000.0, "N/s", "How fast a wanted force may change.", gt=0)
    approach: float = setting(
        0.5, "", "Speed towards a distant reference, as a share of the limit.", gt=0, le=1
    )
    wait: bool = setting(False, "", "Hold the reference at t = 0 until the approach is over.")
    detour: bool = setting(
        True, "", "If joint limits block the direct approach, go round by moving the joints."
    )
    pause_time: float = setting(0.4, "s", "To slow down on `stop`, and speed up on `start`.", gt=0)


def channel_limits(robot: Robot, settings: GeneratorSettings) -> dict[str, Limits]:
    """Return the velocity, acceleration and jerk limits of each joint, position and orientation."""
    joint, s = robot.limits, settings
    rows = zip(joint.velocity, joint.acceleration, joint.jerk, strict=True)
    limits = dict(zip(robot.dofs, rows, strict=False))
    turning = (s.angular_velocity, s.angular_acceleration, s.angular_jerk)
    for tip in robot.tips:
        limits |= {f"{tip}/{part}": (s.velocity, s.acceleration, s.jerk) for part in POSITION}
        limits |= {f"{tip}/{part}": turning for part in ANGLES + QUATERNION}
    return limits
