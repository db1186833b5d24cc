"""Find the tips that a robot file names, and add a link for each one that has an offset."""

from xml.etree import ElementTree

import numpy as np

from tendon_control.core.files.yaml_file import Document
from tendon_control.model.dependence import rigid_bodies
from tendon_control.model.mechanism import Mechanism
from tendon_control.model.names import index_of, unused_name
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.schema import RobotFile, TipSettings
from tendon_control.model.urdf_writer import add_fixed_joint, add_origin


def with_tip_links(urdf: str, file: RobotFile, document: Document) -> str:
    """Return the URDF text with a fixed link for each tip with an offset.

    Raises:
        InputError: If such a tip's link is unknown, or its name is taken.
    """
    offset_tips = {n: tip for n, tip in enumerate(file.tips) if isinstance(tip, TipSettings)}
    if not offset_tips:
        return urdf
    try:
        root = ElementTree.fromstring(urdf)
    except ElementTree.ParseError:
        return urdf  # for the URDF's reader to refuse
    links = [link.get("name", "") for link in root.findall("link")]
    joints = {joint.get("name", "") for joint in root.findall("joint")}
    for place, tip in offset_tips.items():
        index_of(tip.link, links, "link", document, ("tips", place, "link"))
        name = tip.full_name
        if name in links:
            raise document.error(("tips", place), f"'{name}' is a link already. Give another name.")
        links.append(name)
        ElementTree.SubElement(root, "link", name=name)
        joint = add_fixed_joint(root, unused_name(f"{name}_fixed", joints), tip.link, name)
        add_origin(joint, np.array(tip.xyz), rotation_from_rpy(tip.rpy))
    return ElementTree.tostring(root, encoding="unicode")


def find_tips(mechanism: Mechanism, file: RobotFile, document: Document) -> tuple[str, ...]:
    """Return the names of the file's tips, or by default the end of each branch."""
    names = [tip if isinstance(tip, str) else tip.full_name for tip in file.tips]
    for name in names:
        index_of(name, mechanism.links, "link", document, ("tips",))
    return tuple(dict.fromkeys(names)) or _branch_ends(mechanism) or mechanism.links[-1:]


def _branch_ends(mechanism: Mechanism) -> tuple[str, ...]:
    """Return the last link of each moving rigid body that carries no further joint."""
    body_of = rigid_bodies(mechanism.tree)
    last_link_of = dict(zip(body_of, mechanism.links, strict=True))  # later links overwrite
    carriers = {0} | {body_of[link.parent] for link in mechanism.tree.links if link.joint >= 0}
    return tuple(link for body, link in last_link_of.items() if body not in carriers)
