"""Read what control and display need from a URDF, and let nothing else stop it from loading."""

import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.core.files.paths import resolve
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.urdf import MOVING, Joint, Link, Mimic, Shape

MAX_LINKS = 1000
_HELD = ("floating", "planar")  # the kinds that are treated as fixed
_SIZES = {  # for each kind of shape, its attributes and how many numbers each holds
    "box": {"size": 3},
    "sphere": {"radius": 1},
    "cylinder": {"radius": 1, "length": 1},
    "capsule": {"radius": 1, "length": 1},
}
_NO_EFFORT_LIMIT = (0.0, -1.0)  # as exporters and Gazebo write it
_ZEROS = (0.0, 0.0, 0.0)
_DEFAULT_AXIS = (1.0, 0.0, 0.0)
_LONGEST_MESH_NAME = 100  # characters that a warning shows
_log = logging.getLogger(__name__)


def parse_urdf(text: str, path: Path) -> tuple[str, tuple[Link, ...]]:
    """Return the robot's name and its links, the root first and each link after its parent.

    A shape that cannot be used is left out, with a warning.

    Args:
        text: The URDF, with xacro expanded.
        path: Its file, for messages and for finding meshes.

    Raises:
        InputError: If it is no URDF, its links form no tree, or a joint or an inertia is wrong.
    """
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Correct it there.") from None
    if root.tag != "robot":
        raise InputError(f"{path}: starts with {shorten(root.tag)}, not <robot>. Name a URDF file.")
    reader = _UrdfReader(root, path)
    links = reader.read_tree()
    if reader.unusable_shapes:
        _log.warning(
            "%s: %d shapes are left out, as their mesh or size was not found, such as %s.",
            path,
            len(reader.unusable_shapes),
            reader.unusable_shapes[0],
        )
    return root.get("name") or path.stem, links


class _UrdfReader:
    """Reads one `<robot>` element. An `owner` is the element that a message names."""

    def __init__(self, root: Element, path: Path) -> None:
        self._root = root
        self._path = path
        self._colors = {m.get("name"): m.find("color") for m in root.findall("material")}
        self.unusable_shapes: list[str] = []

    def read_tree(self) -> tuple[Link, ...]:
        """Return the links in depth-first order from the root."""
        links = self._by_name("link")
        if not 0 < len(links) <= MAX_LINKS:
            raise InputError(f"{self._path}: has {len(links)} links. It needs 1 to {MAX_LINKS}.")
        joint_of: dict[str, Joint] = {}
        children: dict[str, list[str]] = {name: [] for name in links}
        for element in self._by_name("joint").values():
            parent = self._link_name(element, "parent", links)
            child = self._link_name(element, "child", links)
            if child in joint_of:
                raise self._error(
                    element, f"'{child}' has a parent already. Close loops in the robot file."
                )
            joint_of[child] = self._joint(element, parent)
            children[parent].append(child)
        roots = [name for name in links if name not in joint_of]
        order = []
        pending = roots[:1]
        while pending:
            name = pending.pop()
            order.append(name)
            pending += reversed(children[name])
        if unreached := links.keys() - set(order):
            stray = links[unreached.pop()]
            raise self._error(stray, "is not joined to the root. Make the links one tree.")
        return tuple(self._link(links[name], joint_of.get(name)) for name in order)

    def _error(self, owner: Element, problem: str) -> InputError:
        return InputError(f"{self._path}: {owner.tag} {shorten(owner.get('name'))}: {problem}")

    def _by_name(self, tag: str) -> dict[str, Element]:
        """Return the robot's elements with this tag. Each must have a name of its own."""
        found: dict[str, Element] = {}
        for element in self._root.findall(tag):
            name = element.get("name", "")
            if not name or name in found:
                raise self._error(element, "its name is missing or taken. Give it one of its own.")
            found[name] = element
        return found

    def _link_name(self, joint: Element, end: str, links: dict[str, Element]) -> str:
        """Return the name of a joint's `parent` or `child`, which must be one of `links`."""
        name = _attribute(joint.find(end), "link") or ""
        if name not in links:
            problem = f"its {end} {shorten(name)} is no link. {suggest(name, links)}"
            raise self._error(joint, problem)
        return name

    def _numbers(self, owner: Element, path: str, key: str, default: Sequence[float]) -> Floats:
        """Return the attribute `key` of the element at `path`: as many numbers as `default` has."""
        text = _attribute(owner.find(path), key)
        if text is None or not text.strip():
            return np.array(default, dtype=float)
        try:
            values = np.array([float(word) for word in text.split()])
        except ValueError:
            values = np.empty(0)
        may_be_infinite = path in ("limit", "safety_controller")
        usable = ~np.isnan(values) if may_be_infinite else np.isfinite(values)
        if len(values) != len(default) or not usable.all():
            raise self._error(
                owner,
                f"<{path} {key}> is {shorten(text)}. Give {len(default)} number(s), with decimal "
                "points and spaces between them.",
            )
        return values

    def _number(self, owner: Element, path: str, key: str, default: float = 0.0) -> float:
        return float(self._numbers(owner, path, key, [default])[0])

    def _joint(self, element: Element, parent: str) -> Joint:
        kind = self._joint_kind(element)
        axis = np.array(_DEFAULT_AXIS)
        if kind != "fixed":
            axis = self._numbers(element, "axis", "xyz", _DEFAULT_AXIS)
        if not axis.any():
            raise self._error(element, 'its axis has no length. Give e.g. <axis xyz="0 0 1"/>.')
        lower, upper = self._position_limits(element, kind)
        soft_lower, soft_upper = self._soft_limits(element, kind)
        velocity = abs(self._number(element, "limit", "velocity")) or math.inf
        effort = self._number(element, "limit", "effort")
        effort = math.inf if effort in _NO_EFFORT_LIMIT else abs(effort)
        multiplier = self._number(element, "mimic", "multiplier", 1.0)
        leader = _attribute(element.find("mimic"), "joint")
        mimic = None
        if leader and kind != "fixed":
            mimic = Mimic(leader, multiplier, self._number(element, "mimic", "offset"))
        return Joint(
            name=element.get("name", ""),
            kind=kind,
            parent=parent,
            position=self._numbers(element, "origin", "xyz", _ZEROS),
            rpy=self._numbers(element, "origin", "rpy", _ZEROS),
            axis=axis / np.linalg.norm(axis),
            lower=lower,
            upper=upper,
            soft_lower=soft_lower,
            soft_upper=soft_upper,
            velocity=velocity,
            effort=effort,
            damping=abs(self._number(element, "dynamics", "damping")),
            friction=abs(self._number(element, "dynamics", "friction")),
            mimic=mimic,
        )

    def _joint_kind(self, element: Element) -> str:
        """Return `fixed` or one of MOVING. A floating or planar joint is fixed, with a warning."""
        kind = element.get("type", "").strip().lower()
        if kind in _HELD:
            name = element.get("name", "")
            _log.warning("%s: the %s joint '%s' is held at its origin.", self._path, kind, name)
            return "fixed"
        known = (*MOVING, "fixed")
        if kind not in known:
            raise self._error(element, f"unknown type. {suggest(kind, known)}")
        return kind

    def _position_limits(self, element: Element, kind: str) -> tuple[float, float]:
        """Return a joint's lower and upper limit [rad or m], which are infinite if it has none."""
        if kind in ("fixed", "continuous") or element.find("limit") is None:
            return -math.inf, math.inf
        lower = self._number(element, "limit", "lower")
        upper = self._number(element, "limit", "upper")
        if lower > upper:
            raise self._error(element, "its lower limit is above its upper one. Swap them.")
        return lower, upper

    def _soft_limits(self, element: Element, kind: str) -> tuple[float, float]:
        """Return a joint's limits [rad or m], narrowed by those of its `<safety_controller>`.

        A soft limit that is left out narrows nothing. Nor do two zeros, which exporters write for
        none.
        """
        lower, upper = self._position_limits(element, kind)
        if kind in ("fixed", "continuous"):
            return lower, upper
        soft_lower = self._number(element, "safety_controller", "soft_lower_limit", -math.inf)
        soft_upper = self._number(element, "safety_controller", "soft_upper_limit", math.inf)
        if soft_lower == soft_upper == 0.0 or lower == upper:
            return lower, upper
        if max(lower, soft_lower) >= min(upper, soft_upper):
            _log.warning(
                "%s: the soft limits of '%s' leave it no room, so they are not used. Correct its "
                "<safety_controller>.",
                self._path,
                element.get("name"),
            )
            return lower, upper
        return max(lower, soft_lower), min(upper, soft_upper)

    def _link(self, element: Element, joint: Joint | None) -> Link:
        mass = self._number(element, "inertial/mass", "value")
        if mass < 0:
            raise self._error(element, "its mass is negative. Give it in kg.")
        xx, yy, zz, xy, xz, yz = (
            self._number(element, "inertial/inertia", key)
            for key in ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
        )
        inertia = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        inertia_axes = rotation_from_rpy(self._numbers(element, "inertial/origin", "rpy", _ZEROS))
        return Link(
            name=element.get("name", ""),
            joint=joint,
            mass=mass,
            center=self._numbers(element, "inertial/origin", "xyz", _ZEROS),
            inertia=inertia_axes @ inertia @ inertia_axes.T,
            visuals=self._shapes(element, "visual"),
            collisions=self._shapes(element, "collision"),
        )

    def _shapes(self, link: Element, tag: str) -> tuple[Shape, ...]:
        """Return a link's `visual` or `collision` shapes, and note those that cannot be used."""
        shapes = []
        for element in link.findall(tag):
            try:
                shapes.append(self._shape(element))
            except InputError:
                mesh = _attribute(element.find("geometry/mesh"), "filename")
                name = mesh or f"a {tag} of {link.get('name')}"
                self.unusable_shapes.append(shorten(name, _LONGEST_MESH_NAME))
        return tuple(shapes)

    def _shape(self, element: Element) -> Shape:
        """Return one shape. Raise InputError if it is of no known kind, or has no size or mesh."""
        geometry = element.find("geometry/*")
        kind = "" if geometry is None else geometry.tag
        mesh = None
        size: list[float] = []
        if kind == "mesh":
            size.extend(self._numbers(element, "geometry/mesh", "scale", (1.0, 1.0, 1.0)))
            mesh = self._find_mesh(_attribute(geometry, "filename") or "")
        else:
            for key, count in _SIZES.get(kind, {}).items():
                size.extend(self._numbers(element, f"geometry/{kind}", key, _ZEROS[:count]))
            if min(size, default=0) <= 0:
                raise InputError(kind)
        return Shape(
            kind=kind,
            size=tuple(map(float, size)),
            position=self._numbers(element, "origin", "xyz", _ZEROS),
            rpy=self._numbers(element, "origin", "rpy", _ZEROS),
            color=self._color(element.find("material")),
            mesh=mesh,
        )

    def _find_mesh(self, name: str) -> Path:
        """Return a mesh's file: where its address says, or else in or beside the URDF's folder."""
        folder = self._path.parent
        try:
            candidates = [resolve(name, folder)]
        except InputError:  # a package that was copied here under another name
            candidates = []
        with_package = name.removeprefix("package://")
        _, _, without_package = with_package.partition("/")
        for base in (folder, folder.parent):
            candidates += [base / with_package, base / without_package]
        for candidate in candidates:
            if os.path.isfile(candidate):
                return candidate.resolve()
        raise InputError(name)

    def _color(self, material: Element | None) -> tuple[float, ...] | None:
        """Return a material's own RGBA, or that of the robot's material of its name, or None."""
        if material is None:
            return None
        own = _attribute(material.find("color"), "rgba")
        named = _attribute(self._colors.get(material.get("name")), "rgba")
        words = (own or named or "").split()
        try:
            return tuple(map(float, words)) if len(words) == 4 else None
        except ValueError:
            return None


def _attribute(element: Element | None, key: str) -> str | None:
    return None if element is None else element.get(key)
