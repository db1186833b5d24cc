"""The robot's URDF as ROS's own tools need it."""

import math
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from tendon_control.kinematics.frames import follow
from tendon_control.model.robot import Robot
from tendon_control.model.urdf import Link, Shape

_UNLIMITED = 1e6  # urdfdom insists on a finite effort and speed
_REWRITTEN = ("link", "joint", "material", "transmission", "gazebo")


def robot_description(robot: Robot, system: Element | None = None) -> str:
    """Return URDF text that robot_state_publisher, rviz2 and controller_manager all accept.

    urdfdom refuses much that `load_robot` forgives, and rviz2 cannot find a mesh by a relative
    path. So links and joints are written anew from what was loaded, with the robot file's limits
    and with absolute mesh addresses. Other elements, such as `<ros2_control>`, are kept,
    unless `system` is given in that one's place.
    """
    root = Element("robot", name=robot.name)
    for link in robot.bodies:
        root.append(_link(link))
    root.extend(_joint(robot, link) for link in robot.bodies[1:])
    replaced = _REWRITTEN if system is None else (*_REWRITTEN, system.tag)
    root.extend(part for part in ElementTree.fromstring(robot.urdf) if part.tag not in replaced)
    if system is not None:
        root.append(system)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode")


def _words(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def _link(link: Link) -> Element:
    element = Element("link", name=link.name)
    if link.mass > 0 and link.joint is not None:  # KDL warns of a root with inertia
        inertial = SubElement(element, "inertial")
        SubElement(inertial, "origin", xyz=_words(link.center))
        SubElement(inertial, "mass", value=_words([link.mass]))
        moments = {
            f"i{'xyz'[row]}{'xyz'[column]}": _words([link.inertia[row, column]])
            for row in range(3)
            for column in range(row, 3)
        }
        SubElement(inertial, "inertia", moments)
    element.extend(_shape("visual", shape) for shape in link.visuals)
    element.extend(_shape("collision", shape) for shape in link.collisions)
    return element


def _shape(tag: str, shape: Shape) -> Element:
    element = Element(tag)
    SubElement(element, "origin", xyz=_words(shape.position), rpy=_words(shape.rpy))
    geometry = SubElement(element, "geometry")
    if shape.mesh is not None:
        SubElement(geometry, "mesh", filename=shape.mesh.as_uri(), scale=_words(shape.size))
    elif shape.kind == "box":
        SubElement(geometry, "box", size=_words(shape.size))
    elif shape.kind == "sphere":
        SubElement(geometry, "sphere", radius=_words(shape.size))
    else:  # urdfdom has no capsule
        radius, length = shape.size
        length += 2 * radius if shape.kind == "capsule" else 0
        SubElement(geometry, "cylinder", radius=_words([radius]), length=_words([length]))
    if shape.color and tag == "visual":
        rgba = _words(shape.color)
        SubElement(SubElement(element, "material", name=f"rgba {rgba}"), "color", rgba=rgba)
    return element


def _joint(robot: Robot, link: Link) -> Element:
    joint = link.joint
    assert joint is not None
    element = Element("joint", name=joint.name, type="fixed")
    SubElement(element, "parent", link=joint.parent)
    SubElement(element, "child", link=link.name)
    SubElement(element, "origin", xyz=_words(joint.position), rpy=_words(joint.rpy))
    if joint.name not in robot.joints:
        return element
    at, limits = robot.joints.index(joint.name), robot.limits
    bounded = math.isfinite(limits.lower[at]) or math.isfinite(limits.upper[at])
    turning = "revolute" if bounded else "continuous"
    element.set("type", "prismatic" if joint.kind == "prismatic" else turning)
    SubElement(element, "axis", xyz=_words(joint.axis))
    keys = ("effort", "velocity") + (
        ("lower", "upper") if element.get("type") != "continuous" else ()
    )
    values = {key: min(max(getattr(limits, key)[at], -_UNLIMITED), _UNLIMITED) for key in keys}
    SubElement(element, "limit", {key: _words([value]) for key, value in values.items()})
    for rule in robot.tree.couplings:
        if rule["follower"] == at:
            ratio, offset = _words(_as_line(robot, rule)).split()
            leader = robot.joints[rule["leader"]]
            SubElement(element, "mimic", joint=leader, multiplier=ratio, offset=offset)
    return element


def _as_line(robot: Robot, rule: Any) -> Iterable[float]:
    """Return a coupling's ratio and offset; for a four-bar, those of the line that fits it best.

    robot_state_publisher uses them only where `joint_states` lacks the exact angle.
    """
    if not rule["link"]:
        return rule["ratio"], rule["offset"]
    ends = np.clip([robot.limits.lower, robot.limits.upper], -math.pi, math.pi)[:, rule["leader"]]
    leaders = np.linspace(ends[0], ends[1], 9)
    return np.polyfit(leaders, [follow(rule, leader)[0] for leader in leaders], 1)
