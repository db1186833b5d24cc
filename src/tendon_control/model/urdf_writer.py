"""Write parts of a URDF, with no digit lost."""

from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike

from tendon_control.core.compiled import Floats
from tendon_control.model.rotations import rpy_from_rotation


def spaced(values: ArrayLike) -> str:
    """Return one number or several as an attribute's value."""
    return " ".join(repr(float(value)) for value in np.ravel(values))


def add_origin(element: Element, position: Floats, rotation: Floats) -> None:
    """Give an element its `<origin>`, from a position [m] (3,) and a rotation (3, 3)."""
    SubElement(element, "origin", xyz=spaced(position), rpy=spaced(rpy_from_rotation(rotation)))


def add_fixed_joint(robot: Element, name: str, parent: str, child: str) -> Element:
    """Add a `<joint>` between two links to the `<robot>` element, and return it."""
    joint = SubElement(robot, "joint", name=name, type="fixed")
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=child)
    return joint
