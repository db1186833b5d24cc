"""The finger presses a cylinder, in rviz2. It takes the arguments of scenario.launch.py."""

from launch import LaunchDescription
from tendon_control.ros.launching import describe, scenario_nodes


def generate_launch_description() -> LaunchDescription:
    """Return the nodes of `tendonctl run`."""
    return describe(scenario_nodes, scenario="finger_press", rviz="true")
