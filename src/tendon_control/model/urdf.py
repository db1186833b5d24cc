"""Read what control and display need from a URDF, and let nothing else stop it from loading."""

import logging
import math
import os
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.core.files.paths import resolve
from tendon_control.model.rotations import rotation_from_rpy

MAX_LINKS = 1000
MOVING = ("revolute", "continuous", "prismatic")
_HELD = ("floating", "planar")
_SIZES = {
    "box": (("size", 3),),
    "sphere": (("radius", 1),),
    "cylinder": (("radius", 1), ("length", 1)),
    "capsule": (("radius", 1), ("length", 1)),
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Shape:
    """A visual or collision shape, placed in its link's frame."""

    kind: str  # box | sphere | cylinder | capsule | mesh
    size: tuple[float, ...]  # [m] (x, y, z) | (radius,) | (radius, length along z) | mesh scale
    position: Floats  # [m] (3,)
    rpy: Floats  # [rad] (3,)
    color: tuple[float, ...] | None = None  # red, green, blue, alpha in 0..1
    mesh: Path | None = None


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint as the URDF gives it. A limit that it leaves out is infinite."""

    name: str
    kind: str  # fixed, or one of MOVING
    parent: str
    position: Floats  # [m] (3,) of the child's frame at zero, in the parent's frame
    rpy: Floats  # [rad] (3,) likewise
    axis: Floats  # (3,) of unit length, in the child's frame
    lower: float
    upper: float
    velocity: float
    effort: float
    damping: float
    friction: float
    mimic: tuple[str, float, float] | None  # leader, multiplier, offset


@dataclass(frozen=True, eq=False)
class Link:
    """A link, with the joint that holds it to its parent (None for the root)."""

    name: str
    joint: Joint | None
    mass: float  # [kg], 0 if the URDF gives no inertia
    center: Floats  # [m] (3,) centre of mass in the link's frame
    inertia: Floats  # [kg m^2] (3, 3) about the centre of mass, along the link's axes
    visuals: tuple[Shape, ...]
    collisions: tuple[Shape, ...]


def parse_urdf(text: str, path: Path) -> tuple[str, tuple[Link, ...]]:
    """Return the robot's name and its links, the root first and each link after its parent."""
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Correct it there.") from None
    if root.tag != "robot":
        raise InputError(f"{path}: starts with {shorten(root.tag)}, not <robot>. Name a URDF file.")
    reader = _Reader(root, path)
    links = reader.read_tree()
    if reader.missing:
        _log.warning(
            "%s: %d shapes are left out, as their mesh or size was not found, such as %s.",
            *(path, len(reader.missing), reader.missing[0]),
        )
    return root.get("name") or path.stem, links


class _Reader:
    def __init__(self, root: Element, path: Path) -> None:
        self.root, self.path = root, path
        self.missing: list[str] = []
        self.colors = {m.get("name"): m.find("color") for m in root.findall("material")}

    def error(self, owner: Element, problem: str) -> InputError:
        return InputError(f"{self.path}: {owner.tag} {shorten(owner.get('name'))}: {problem}")

    def named(self, tag: str) -> dict[str, Element]:
        found: dict[str, Element] = {}
        for element in self.root.findall(tag):
            name = element.get("name", "")
            if not name or name in found:
                raise self.error(element, "its name is missing or taken. Give it one of its own.")
            found[name] = element
        return found

    def read_tree(self) -> tuple[Link, ...]:
        links = self.named("link")
        if not 0 < len(links) <= MAX_LINKS:
            raise InputError(f"{self.path}: has {len(links)} links. It needs 1 to {MAX_LINKS}.")
        joint_of: dict[str, Joint] = {}
        children: dict[str, list[str]] = {name: [] for name in links}
        for element in self.named("joint").values():
            parent, child = (self.link_name(element, end, links) for end in ("parent", "child"))
            if child in joint_of:
                raise self.error(
                    element, f"'{child}' has a parent already. Close loops in the robot file."
                )
            joint_of[child] = self.joint(element, parent)
            children[parent].append(child)
        roots = [name for name in links if name not in joint_of]
        order, pending = [], roots[:1]
        while pending:
            order.append(pending.pop())
            pending += reversed(children[order[-1]])
        for name in links.keys() - set(order):
            raise self.error(links[name], "is not joined to the root. Make the links one tree.")
        return tuple(self.link(links[name], joint_of.get(name)) for name in order)

    def link_name(self, joint: Element, end: str, links: dict[str, Element]) -> str:
        name = _attribute(joint.find(end), "link") or ""
        if name not in links:
            raise self.error(joint, f"its {end} {shorten(name)} is no link. {suggest(name, links)}")
        return name

    def numbers(self, owner: Element, path: str, key: str, *default: float) -> Floats:
        text = _attribute(owner.find(path), key)
        if text is None or not text.strip():
            return np.array(default, dtype=float)
        try:
            values = np.array([float(word) for word in text.split()])
        except ValueError:
            values = np.empty(0)
        may_be_infinite = path == "limit"
        usable = ~np.isnan(values) if may_be_infinite else np.isfinite(values)
        if len(values) != len(default) or not usable.all():
            raise self.error(
                owner,
                f"<{path} {key}> is {shorten(text)}. Give {len(default)} number(s), with decimal "
                "points and spaces between them.",
            )
        return values

    def number(self, owner: Element, path: str, key: str, default: float) -> float:
        return float(self.numbers(owner, path, key, default)[0])

    def joint(self, element: Element, parent: str) -> Joint:
        name, kind = element.get("name", ""), element.get("type", "").strip().lower()
        if kind in _HELD:
            _log.warning("%s: the %s joint '%s' is held at its origin.", self.path, kind, name)
            kind = "fixed"
        if kind not in (*MOVING, "fixed"):
            raise self.error(element, f"unknown type. {suggest(kind, (*MOVING, 'fixed'))}")
        moves = kind != "fixed"
        axis = self.numbers(element, "axis", "xyz", 1, 0, 0) if moves else np.eye(3)[0]
        if not axis.any():
            raise self.error(element, 'its axis has no length. Give e.g. <axis xyz="0 0 1"/>.')
        lower, upper = -math.inf, math.inf
        if moves and kind != "continuous" and element.find("limit") is not None:
            lower, upper = (self.number(element, "limit", key, 0) for key in ("lower", "upper"))
        if lower > upper:
            raise self.error(element, "its lower limit is above its upper one. Swap them.")
        velocity, effort = (
            abs(self.number(element, "limit", key, 0)) or math.inf for key in ("velocity", "effort")
        )
        leader = _attribute(element.find("mimic"), "joint") if moves else None
        ratio = self.number(element, "mimic", "multiplier", 1)
        return Joint(
            name=name,
            kind=kind,
            parent=parent,
            position=self.numbers(element, "origin", "xyz", 0, 0, 0),
            rpy=self.numbers(element, "origin", "rpy", 0, 0, 0),
            axis=axis / np.linalg.norm(axis),
            lower=lower,
            upper=upper,
            velocity=velocity,
            effort=effort,
            damping=abs(self.number(element, "dynamics", "damping", 0)),
            friction=abs(self.number(element, "dynamics", "friction", 0)),
            mimic=(leader, ratio, self.number(element, "mimic", "offset", 0)) if leader else None,
        )

    def link(self, element: Element, joint: Joint | None) -> Link:
        mass = self.number(element, "inertial/mass", "value", 0)
        if mass < 0:
            raise self.error(element, "its mass is negative. Give it in kg.")
        xx, yy, zz, xy, xz, yz = (
            self.number(element, "inertial/inertia", key, 0)
            for key in ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
        )
        turn = rotation_from_rpy(self.numbers(element, "inertial/origin", "rpy", 0, 0, 0))
        return Link(
            name=element.get("name", ""),
            joint=joint,
            mass=mass,
            center=self.numbers(element, "inertial/origin", "xyz", 0, 0, 0),
            inertia=turn @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ turn.T,
            visuals=self.shapes(element, "visual"),
            collisions=self.shapes(element, "collision"),
        )

    def shapes(self, link: Element, tag: str) -> tuple[Shape, ...]:
        shapes = []
        for element in link.findall(tag):
            try:
                shapes.append(self.shape(element))
            except InputError:
                mesh = _attribute(element.find("geometry/mesh"), "filename")
                self.missing.append(shorten(mesh or f"a {tag} of {link.get('name')}", 100))
        return tuple(shapes)

    def shape(self, element: Element) -> Shape:
        geometry = element.find("geometry/*")
        kind, mesh = "" if geometry is None else geometry.tag, None
        if kind == "mesh":
            size = list(self.numbers(element, "geometry/mesh", "scale", 1, 1, 1))
            mesh = self.find_mesh(_attribute(geometry, "filename") or "")
        else:
            size = [
                value
                for key, count in _SIZES.get(kind, ())
                for value in self.numbers(element, f"geometry/{kind}", key, *[0] * count)
            ]
            if min(size, default=0) <= 0:
                raise InputError(kind)
        return Shape(
            kind=kind,
            size=tuple(map(float, size)),
            position=self.numbers(element, "origin", "xyz", 0, 0, 0),
            rpy=self.numbers(element, "origin", "rpy", 0, 0, 0),
            color=self.color(element.find("material")),
            mesh=mesh,
        )

    def find_mesh(self, name: str) -> Path:
        folder = self.path.parent
        try:
            candidates = [resolve(name, folder)]
        except InputError:  # a package that was copied here under another name
            candidates = []
        inside = name.removeprefix("package://")
        candidates += [
            base / rest
            for base in (folder, folder.parent)
            for rest in (inside, inside.partition("/")[2])
        ]
        for candidate in candidates:
            if os.path.isfile(candidate):
                return candidate.resolve()
        raise InputError(name)

    def color(self, material: Element | None) -> tuple[float, ...] | None:
        if material is None:
            return None
        own, named = material.find("color"), self.colors.get(material.get("name"))
        words = (_attribute(own, "rgba") or _attribute(named, "rgba") or "").split()
        try:
            return tuple(map(float, words)) if len(words) == 4 else None
        except ValueError:
            return None


def _attribute(element: Element | None, key: str) -> str | None:
    return None if element is None else element.get(key)
