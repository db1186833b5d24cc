"""What a launch file needs to know. It asks `tendonctl node plan`, as it runs in another Python."""

from typing import Any
from xml.dom import minidom
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import xacro

from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import share_folder
from tendon_control.kinematics.ik_problem import chain_length
from tendon_control.model.robot import Robot
from tendon_control.ros.description import robot_description
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import stage_types

_XACRO = "{http://www.ros.org/wiki/xacro}"
_ARM_SIZE = 0.4  # [m] of the longest chain, above which rviz2 gets the view of an arm


def robot_plan(robot: Robot, system: Element | None = None) -> dict[str, Any]:
    """Return what is needed to show a robot.

    Args:
        robot: The one to show.
        system: A `<ros2_control>` block to put into its description.

    Returns:
        `description`, the URDF's text; `root`, the root link's name; `joints`, the names of the
        degrees of freedom; and `rviz`, the path of a config that suits the robot's size.
    """
    size = max(chain_length(robot, link) for link in robot.tip_links)
    if size > _ARM_SIZE:
        view = "arm"
    elif len(robot.tips) > 1:
        view = "hand"
    else:
        view = "finger"
    return {
        "description": robot_description(robot, system),
        "root": robot.links[0],
        "joints": robot.dofs,
        "rviz": str(share_folder() / "config" / "rviz" / f"{view}.rviz"),
    }


def scenario_plan(scenario: Scenario, mock: bool = False) -> dict[str, Any]:
    """Return what is needed to launch a scenario.

    Args:
        scenario: If it serves controller_manager, the description gains a `<ros2_control>` block.
        mock: Make that block one for ros2_control's mock hardware, in the start pose.

    Returns:
        The keys of `robot_plan`; `stages`, their names in order; `has_system`, whether that block
        was added; and `simulated`, `asks_first` and `shows_robot`, as the back end declares them.
    """
    robot = scenario.robot
    system = None
    stages = [kind.name for kind in stage_types(scenario)]
    if mock:
        if any(actuator.joint < 0 or actuator.effort_driven for actuator in robot.actuators):
            raise InputError(f"{robot.path}: mock hardware needs a position motor on each joint.")
        starts = " ".join(map(str, scenario.start.tolist()))
        system = _expand("mock_system", robot, positions=starts)
    elif scenario.section(Ros2ControlSettings).serve:
        system = _expand("tendon_control_system", robot)
    backend = scenario.backend
    return robot_plan(robot, system) | {
        "stages": stages,
        "has_system": system is not None,
        "simulated": backend.simulated,
        "asks_first": backend.asks_first and not backend.simulated,
        "shows_robot": backend.shows_robot,
    }


def _expand(macro: str, robot: Robot, **more: str) -> Element:
    """Return the `<ros2_control>` block that a shipped xacro macro makes, given `more`."""
    for joint in robot.dofs:
        if not joint.replace("-", "_").replace("/", "_").isidentifier():
            raise InputError(
                f"{robot.path}: ros2_control cannot take the joint {joint!r}. Rename it."
            )
    ElementTree.register_namespace("xacro", _XACRO.strip("{}"))
    root = Element("robot")
    folder = share_folder() / "config" / "ros2_control"
    SubElement(root, f"{_XACRO}include", filename=str(folder / "systems.xacro"))
    SubElement(root, f"{_XACRO}{macro}", more | {"joints": " ".join(robot.dofs)})
    document = minidom.parseString(ElementTree.tostring(root))
    xacro.process_doc(document)
    return ElementTree.fromstring(document.toxml())[0]
