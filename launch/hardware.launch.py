"""Run a scenario on real stepper boards. Nothing moves until the `start` service is called."""

from launch import LaunchDescription
from tendon_control.ros.launching import describe, scenario_nodes


def generate_launch_description() -> LaunchDescription:
    """Return the nodes of `tendonctl run --hardware serial`."""
    return describe(scenario_nodes, hardware="serial")
