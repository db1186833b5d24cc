"""What `--hardware ros2_control` is. ROS's messages are imported only once a run needs them."""

import dataclasses
from typing import Any

from tendon_control.backends.backend import Backend, ScenarioView
from tendon_control.backends.interface import Hardware
from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.model.robot import Robot


def _as_linked(scenario: ScenarioView) -> tuple[Robot, Any]:
    """Return the robot with only those force sensors that have a topic, and the settings."""
    robot = scenario.robot
    linked = scenario.section(Ros2ControlSettings)
    topics = linked.wrenches
    force = {tip: sensor for tip, sensor in robot.sensors.force.items() if tip in topics}
    sensors = dataclasses.replace(robot.sensors, force=force)
    settings = scenario.settings
    if "following_error" not in settings.safety.model_fields_set:  # the link watches it itself
        safety = settings.safety.model_copy(update={"following_error": 2 * linked.following_error})
        settings = settings.model_copy(update={"safety": safety})
    return dataclasses.replace(robot, sensors=sensors), settings


def _make_link(scenario: ScenarioView) -> Hardware:
    from tendon_control.backends.ros2_control.link import ControlLink

    return ControlLink(scenario)


ROS2_CONTROL = Backend(
    make=_make_link,
    section="ros2_control",
    settings_type=Ros2ControlSettings,
    needs_ros=True,
    asks_first=False,
    starts_anywhere=True,
    warns_of_limits=True,
    shows_robot=True,
    adapt=_as_linked,
    force_sensor_cure="List it under sensors.force, with its topic under ros2_control.wrenches.",
)
