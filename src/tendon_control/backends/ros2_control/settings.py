"""The scenario's `ros2_control` section. The links themselves need rclpy, and are in `ros/`."""

import dataclasses

from tendon_control.core.files.settings import Settings, setting
from tendon_control.model.robot import Robot

_NAME = r"^/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*$"


class Ros2ControlSettings(Settings):
    """Driving a ros2_control robot (`--hardware ros2_control`), or being one (`serve`)."""

    controller: str = setting(
        "forward_controller", "", "The forward controller that takes our commands.", pattern=_NAME
    )
    joints: list[str] = setting([], "", "Its joints, in its order. Default: ask the controller.")
    joint_states: str = setting("joint_states", "", "The broadcaster's topic.", pattern=_NAME)
    wrenches: dict[str, str] = setting(
        {}, "", "By tip, the force-torque broadcaster's topic. A tip with none has no sensor."
    )
    wrench_on_sensor: bool = setting(
        True, "", "The wrench is what the world applies to the tool. False: the opposite."
    )
    following_error: float = setting(
        0.5, "rad", "Stop when a joint is this far from its position command.", gt=0
    )
    timeout: float = setting(0.25, "s", "Stop when the other side is silent this long.", gt=0)
    serve: bool = setting(False, "", "Follow controller_manager's commands, as its hardware.")


def as_linked(robot: Robot, settings: Ros2ControlSettings) -> Robot:
    """Return the robot with only those force sensors that have a topic."""
    force = {tip: sensor for tip, sensor in robot.sensors.force.items() if tip in settings.wrenches}
    return dataclasses.replace(robot, sensors=dataclasses.replace(robot.sensors, force=force))
