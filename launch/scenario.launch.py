"""Run any scenario: ros2 launch tendon_control scenario.launch.py scenario:=finger_press."""

from launch import LaunchDescription
from tendon_control.ros.launching import describe, scenario_nodes


def generate_launch_description() -> LaunchDescription:
    """Return the nodes of `tendonctl run`."""
    return describe(scenario_nodes)
