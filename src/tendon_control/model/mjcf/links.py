"""Write a model's bodies, joints and sites as a URDF.

A URDF's link has one joint, at its origin. An MJCF body may have several, anywhere. So each joint
that does not fit gets a link of its own, and the body's link is fixed to the last of those. That
last one takes the body's shapes and children, as the body's own origin may be far from both.
"""

import math
from collections.abc import Collection
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.core.compiled import Floats
from tendon_control.model.mjcf.compiled import WORLD, CompiledModel, kind_of
from tendon_control.model.mjcf.motors import ModelMotor, overlap
from tendon_control.model.mjcf.shapes import add_shapes
from tendon_control.model.names import unused_name
from tendon_control.model.rotations import rotation_from_wxyz
from tendon_control.model.urdf_writer import add_fixed_joint, add_origin, spaced

_MOST_LINKS = 100  # past this, a site becomes a link only on request: PyBullet takes 127
_TOKEN_MASS = 1e-9  # [kg] of a link that carries only an armature, as inertia without mass is lost
# A disc's inertia across its axis, over that about it. At exactly the least that is possible, 0.5,
# rounding makes PyBullet take the whole inertia for impossible and drop it.
_DISC = 0.51


class _Place(NamedTuple):
    """A frame, given in that of a link."""

    link: str
    position: Floats  # [m] (3,)
    rotation: Floats  # (3, 3)

    def moved(self, position: Floats, rotation: Floats | None = None) -> "_Place":
        """Return the frame that has this position [m] and rotation in the present one."""
        axes = self.rotation if rotation is None else self.rotation @ rotation
        return _Place(self.link, self.position + self.rotation @ position, axes)


def write_urdf(
    compiled: CompiledModel, motors: dict[int, ModelMotor], wanted_sites: Collection[str]
) -> str:
    """Return the robot as URDF text, whose joint positions are MuJoCo's `qpos`.

    Args:
        compiled: The model.
        motors: The actuators by joint. Their limits become the joints' efforts and soft limits.
        wanted_sites: Names of sites that must become links. Others do if no tendon uses them.
    """
    writer = _LinkWriter(compiled, motors, _sites_as_links(compiled, wanted_sites))
    for body in compiled.bodies:
        writer.add_body(body)
    ElementTree.indent(writer.root)
    return ElementTree.tostring(writer.root, encoding="unicode")


def _sites_as_links(compiled: CompiledModel, wanted: Collection[str]) -> list[int]:
    """Return the sites that become links. One with `tip` in its name comes last on its body."""
    model = compiled.model
    names = compiled.names["site"]
    kinds = [kind_of("mjtWrap", kind) for kind in model.wrap_type]
    guides = set(model.wrap_objid[np.isin(kinds, ["site"])].tolist())
    guides |= set(model.wrap_prm[np.isin(kinds, ["sphere", "cylinder"])].astype(int).tolist())
    usable = [
        site
        for site, body in enumerate(model.site_bodyid)
        if body in compiled.bodies and names[site] not in compiled.names["body"]
    ]
    is_tip = {site: "tip" in names[site].lower() for site in usable}
    spare = [
        site
        for site in usable
        if model.site_bodyid[site] != WORLD and (is_tip[site] or site not in guides)
    ]
    room = max(_MOST_LINKS - len(compiled.bodies) - len(compiled.joints), sum(is_tip.values()))
    chosen = set(sorted(spare, key=lambda site: (not is_tip[site], -site))[:room])
    chosen |= {site for site in usable if names[site] in wanted}
    return sorted(chosen, key=lambda site: (is_tip[site], site))


class _LinkWriter:
    """Adds one body after another to `root`, the `<robot>` element."""

    def __init__(
        self, compiled: CompiledModel, motors: dict[int, ModelMotor], sites: list[int]
    ) -> None:
        self._compiled = compiled
        self._motors = motors
        self._sites = sites
        self._places: dict[
            int, _Place
        ] = {}  # of each body, on the link that its children hang from
        names = compiled.names
        self._taken = {*names["body"], *names["site"], *names["joint"]}
        self.root = Element("robot", name=compiled.name)

    def add_body(self, body: int) -> None:
        """Add a body's link, with those of its joints and sites. Its parent must be in."""
        compiled = self._compiled
        model = compiled.model
        name = compiled.names["body"][body]
        place = _Place(name, np.zeros(3), np.eye(3))
        rotor = np.zeros((3, 3))
        if body != WORLD:
            parent = self._places[model.body_parentid[body]]
            place = parent.moved(model.body_pos[body], rotation_from_wxyz(model.body_quat[body]))
        joints = [joint for joint in compiled.joints if model.jnt_bodyid[joint] == body]
        carriers: dict[str, Element] = {}
        for joint in joints:
            if joint == joints[-1] and not self._anchor(joint).any():
                rotor = self._rotor(joint)
                place = self._add_joint(joint, place, name)
            else:
                carrier = self._new_name(f"{compiled.names['joint'][joint]}_link")
                link = carriers[carrier] = SubElement(self.root, "link", name=carrier)
                if self._rotor(joint).any():
                    _add_inertial(link, _TOKEN_MASS, np.zeros(3), self._rotor(joint))
                place = self._add_joint(joint, place, carrier)
        if place.link != name:
            self._fix(name, place)
        self._places[body] = place if joints else _Place(name, np.zeros(3), np.eye(3))

        link = SubElement(self.root, "link", name=name)
        if body != WORLD:
            axes = rotation_from_wxyz(model.body_iquat[body])
            inertia = axes * model.body_inertia[body] @ axes.T + rotor
            _add_inertial(link, model.body_mass[body], model.body_ipos[body], inertia)
        shaped = self._places[body]
        add_shapes(carriers.get(shaped.link, link), compiled, body, shaped.position)
        for site in self._sites:
            if model.site_bodyid[site] == body:
                axes = rotation_from_wxyz(model.site_quat[site])
                site_name = compiled.names["site"][site]
                SubElement(self.root, "link", name=site_name)
                self._fix(site_name, self._places[body].moved(model.site_pos[site], axes))

    def _new_name(self, wish: str) -> str:
        name = unused_name(wish, self._taken)
        self._taken.add(name)
        return name

    def _fix(self, child: str, place: _Place) -> None:
        joint = add_fixed_joint(self.root, self._new_name(f"{child}_fixed"), place.link, child)
        add_origin(joint, place.position, place.rotation)

    def _is_hinge(self, joint: int) -> bool:
        return bool(self._compiled.model.jnt_type[joint] == int(mujoco.mjtJoint.mjJNT_HINGE))

    def _anchor(self, joint: int) -> Floats:
        """Return where a joint is [m] (3,) in its body's frame. A slide may be anywhere."""
        return np.array(self._compiled.model.jnt_pos[joint] * self._is_hinge(joint))

    def _rotor(self, joint: int) -> Floats:
        """Return a joint's armature as the inertia [kg m^2] (3, 3) of a thin disc on its axis."""
        model = self._compiled.model
        axis = model.jnt_axis[joint]
        armature = model.dof_armature[model.jnt_dofadr[joint]] * self._is_hinge(joint)
        return np.array(armature * (_DISC * np.eye(3) + (1 - _DISC) * np.outer(axis, axis)))

    def _add_joint(self, joint: int, before: _Place, child: str) -> _Place:
        """Add a moving joint. `before` and the result are its body's frame, ahead of it and after.

        The file draws the body with the joint at `ref`, so the joint's zero lies that far back.
        """
        compiled = self._compiled
        model = compiled.model
        axis = model.jnt_axis[joint]
        back = -compiled.reference(joint) * axis
        if self._is_hinge(joint):
            kind = "revolute" if model.jnt_limited[joint] else "continuous"
            origin = before.moved(self._anchor(joint), Rotation.from_rotvec(back).as_matrix())
        else:
            kind = "prismatic"
            origin = before.moved(back)
        element = add_fixed_joint(self.root, compiled.names["joint"][joint], before.link, child)
        element.set("type", kind)
        add_origin(element, origin.position, origin.rotation)
        SubElement(element, "axis", xyz=spaced(axis))
        dof = model.jnt_dofadr[joint]
        damping = spaced(model.dof_damping[dof])
        SubElement(
            element, "dynamics", damping=damping, friction=spaced(model.dof_frictionloss[dof])
        )
        self._add_limits(element, joint)
        return _Place(child, -self._anchor(joint), np.eye(3))

    def _add_limits(self, element: Element, joint: int) -> None:
        """Write the range, the most effort, and as soft limits what a servo may aim at."""
        model = self._compiled.model
        unbounded = (-math.inf, math.inf)
        motor = self._motors.get(joint)
        efforts = motor.efforts if motor else unbounded
        if model.jnt_actfrclimited[joint]:
            efforts = overlap(efforts, model.jnt_actfrcrange[joint])
        magnitudes = sorted(abs(effort) for effort in efforts)
        if magnitudes[0] != magnitudes[1]:
            self._compiled.note("given one limit on effort for both directions", "joint", joint)
        effort = magnitudes[0] or magnitudes[1]
        # A URDF's zero stands for no limit.
        limit = SubElement(element, "limit", velocity="0")
        limit.set("effort", spaced(effort if math.isfinite(effort) else 0))
        aims = motor.positions if motor else unbounded
        lower, upper = model.jnt_range[joint] if model.jnt_limited[joint] else aims
        if math.isfinite(lower) and self._is_hinge(joint):
            element.set("type", "revolute")
        if element.get("type") != "continuous":
            limit.attrib |= {"lower": spaced(lower), "upper": spaced(upper)}
        if aims[0] > lower or aims[1] < upper:
            soft = {"soft_lower_limit": spaced(aims[0]), "soft_upper_limit": spaced(aims[1])}
            SubElement(element, "safety_controller", soft, k_velocity="0")


def _add_inertial(link: Element, mass: float, center: Floats, inertia: Floats) -> None:
    """Write a mass [kg], its centre [m] (3,) and its inertia [kg m^2] (3, 3) in a link's frame."""
    inertial = SubElement(link, "inertial")
    SubElement(inertial, "origin", xyz=spaced(center))
    SubElement(inertial, "mass", value=spaced(mass))
    entries = zip(*np.triu_indices(3), strict=True)
    moments = {f"i{'xyz'[i]}{'xyz'[j]}": spaced(inertia[i, j]) for i, j in entries}
    SubElement(inertial, "inertia", moments)
