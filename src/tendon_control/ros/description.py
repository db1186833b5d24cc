"""The robot's URDF as ROS's own tools need it."""

import math
from collections.abc import Iterable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from tendon_control.kinematics.frames import follow
from tendon_control.model.robot import Coupling, Robot
from tendon_control.model.urdf import Link, Shape

_UNLIMITED = 1e6  # urdfdom insists on a finite effort and speed
_FIT_POINTS = 9  # over the leader's range, to which a four-bar's line is fitted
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


def _spaced(numbers: Iterable[float]) -> str:
    """Return numbers as an attribute's text, to full precision."""
    return " ".join(repr(float(number)) for number in numbers)


def _link(link: Link) -> Element:
    """Return a `<link>`, with its inertia and shapes."""
    element = Element("link", name=link.name)
    if link.mass > 0 and link.joint is not None:  # KDL warns of a root with inertia
        inertial = SubElement(element, "inertial")
        SubElement(inertial, "origin", xyz=_spaced(link.center))
        SubElement(inertial, "mass", value=_spaced([link.mass]))
        moments = {
            f"i{'xyz'[row]}{'xyz'[column]}": _spaced([link.inertia[row, column]])
            for row in range(3)
            for column in range(row, 3)
        }
        SubElement(inertial, "inertia", moments)
    element.extend(_shape("visual", shape) for shape in link.visuals)
    element.extend(_shape("collision", shape) for shape in link.collisions)
    return element


def _shape(tag: str, shape: Shape) -> Element:
    """Return a `<visual>` or a `<collision>`, as `tag` says."""
    element = Element(tag)
    SubElement(element, "origin", xyz=_spaced(shape.position), rpy=_spaced(shape.rpy))
    geometry = SubElement(element, "geometry")
    if shape.mesh is not None:
        SubElement(geometry, "mesh", filename=shape.mesh.as_uri(), scale=_spaced(shape.size))
    elif shape.kind == "box":
        SubElement(geometry, "box", size=_spaced(shape.size))
    elif shape.kind == "sphere":
        SubElement(geometry, "sphere", radius=_spaced(shape.size))
    else:
        radius, length = shape.size
        if shape.kind == "capsule":  # urdfdom has none, so it becomes the cylinder round it
            length += 2 * radius
        SubElement(geometry, "cylinder", radius=_spaced([radius]), length=_spaced([length]))
    if shape.color and tag == "visual":
        rgba = _spaced(shape.color)
        material = SubElement(element, "material", name=f"rgba {rgba}")
        SubElement(material, "color", rgba=rgba)
    return element


def _joint(robot: Robot, link: Link) -> Element:
    """Return the `<joint>` that joins a link to its parent."""
    joint = link.joint
    assert joint is not None
    element = Element("joint", name=joint.name, type="fixed")
    SubElement(element, "parent", link=joint.parent)
    SubElement(element, "child", link=link.name)
    SubElement(element, "origin", xyz=_spaced(joint.position), rpy=_spaced(joint.rpy))
    if joint.name not in robot.joints:
        return element
    index = robot.joints.index(joint.name)
    limits = robot.limits
    if joint.kind == "prismatic":
        kind = "prismatic"
    elif math.isfinite(limits.lower[index]) or math.isfinite(limits.upper[index]):
        kind = "revolute"
    else:
        kind = "continuous"
    element.set("type", kind)
    SubElement(element, "axis", xyz=_spaced(joint.axis))

    bounds = {"effort": limits.effort[index], "velocity": limits.velocity[index]}
    if kind != "continuous":
        bounds |= {"lower": limits.lower[index], "upper": limits.upper[index]}
    finite = {key: np.clip(bound, -_UNLIMITED, _UNLIMITED) for key, bound in bounds.items()}
    SubElement(element, "limit", {key: _spaced([bound]) for key, bound in finite.items()})
    for coupling in robot.tree.couplings:
        if coupling.follower == index:
            element.append(_mimic(robot, coupling))
    return element


def _mimic(robot: Robot, coupling: Coupling) -> Element:
    """Return a coupling as a `<mimic>`. A four-bar becomes the line that fits it best.

    robot_state_publisher uses it only where `joint_states` lacks the exact angle.
    """
    leader = coupling.leader
    is_four_bar = coupling.link != 0.0
    if is_four_bar:
        lowest = np.clip(robot.limits.lower[leader], -math.pi, math.pi)
        highest = np.clip(robot.limits.upper[leader], -math.pi, math.pi)
        leader_angles = np.linspace(lowest, highest, _FIT_POINTS)
        follower_angles, _slopes = np.transpose([follow(coupling, q) for q in leader_angles])
        ratio, offset = np.polyfit(leader_angles, follower_angles, 1)
    else:
        ratio = coupling.ratio
        offset = coupling.offset
    return Element(
        "mimic", joint=robot.joints[leader], multiplier=_spaced([ratio]), offset=_spaced([offset])
    )
