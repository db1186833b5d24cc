"""What a launch file needs to know. It asks `tendonctl node plan`, as it runs in another Python."""

from typing import Any

from tendon_control.files.paths import share_folder
from tendon_control.kinematics.ik_problem import chain_length
from tendon_control.robot.model import Robot
from tendon_control.ros.description import robot_description
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import stage_types


def robot_plan(robot: Robot) -> dict[str, Any]:
    """Return the URDF text, the root frame, the joints, and an rviz2 config for that size."""
    size = max(chain_length(robot, link) for link in robot.tip_links)
    view = "arm" if size > 0.4 else "hand" if len(robot.tips) > 1 else "finger"
    return {
        "description": robot_description(robot),
        "root": robot.links[0],
        "joints": robot.dofs,
        "rviz": str(share_folder() / "config" / "rviz" / f"{view}.rviz"),
    }


def scenario_plan(scenario: Scenario) -> dict[str, Any]:
    """Return `robot_plan`, and the names of the stages."""
    return robot_plan(scenario.robot) | {"stages": [kind.name for kind in stage_types(scenario)]}
