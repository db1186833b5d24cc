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


def robot_plan(robot: Robot, system: Element | None = None) -> dict[str, Any]:
    """Return the URDF text, the root frame, the joints, and an rviz2 config for that size."""
    size = max(chain_length(robot, link) for link in robot.tip_links)
    view = "arm" if size > 0.4 else "hand" if len(robot.tips) > 1 else "finger"
    return {
        "description": robot_description(robot, system),
        "root": robot.links[0],
        "joints": robot.dofs,
        "rviz": str(share_folder() / "config" / "rviz" / f"{view}.rviz"),
    }


def scenario_plan(scenario: Scenario, mock: bool = False) -> dict[str, Any]:
    """Return `robot_plan`, the names of the stages, and what the back end says of itself.

    The description gains a `<ros2_control>` block if the scenario serves controller_manager, or
    with `mock`, one for ros2_control's mock hardware in the start pose.
    """
    robot, system = scenario.robot, None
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
    """Call one of the shipped macros."""
    for joint in robot.dofs:
        if not joint.replace("-", "_").replace("/", "_").isidentifier():
            raise InputError(
                f"{robot.path}: ros2_control cannot take the joint {joint!r}. Rename it."
            )
    ElementTree.register_namespace("xacro", _XACRO.strip("{}"))
    root, folder = Element("robot"), share_folder() / "config" / "ros2_control"
    SubElement(root, f"{_XACRO}include", filename=str(folder / "systems.xacro"))
    SubElement(root, f"{_XACRO}{macro}", more | {"joints": " ".join(robot.dofs)})
    document = minidom.parseString(ElementTree.tostring(root))
    xacro.process_doc(document)
    return ElementTree.fromstring(document.toxml())[0]
