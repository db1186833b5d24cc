"""Join the URDF's joints with the robot file's couplings, loops and limits."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from tendon_control.core.files.yaml_file import Document
from tendon_control.model.loops import build_loops
from tendon_control.model.names import index_of
from tendon_control.model.robot import (
    FIXED,
    PRISMATIC,
    REVOLUTE,
    Coupling,
    JointLimits,
    Tree,
    TreeLink,
)
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.schema import CouplingSettings, FourBarSettings, JointSettings, RobotFile
from tendon_control.model.urdf import MOVING, Link

_log = logging.getLogger(__name__)


class Mechanism:
    """Orders the joints, and builds the Tree and the limits."""

    def __init__(self, bodies: Sequence[Link], file: RobotFile, document: Document) -> None:
        self._bodies, self._file, self._document = bodies, file, document
        self.links = tuple(body.name for body in bodies)
        self._moving = {b.joint.name: b.joint for b in bodies if b.joint and b.joint.kind in MOVING}
        for section in ("joints", "couplings", "home"):
            for name in getattr(file, section):
                index_of(name, list(self._moving), "moving joint", document, (section, name))
        self._couplings = self._ordered_couplings()
        passive = self._passive_joints()
        self.dofs = tuple(n for n in self._moving if n not in self._couplings and n not in passive)
        self.joints = (*self.dofs, *passive, *self._couplings)
        self.limits = self._limits()
        self.damping = np.array([self._value(name, "damping") for name in self.joints])
        self.friction = np.array([self._value(name, "friction") for name in self.joints])
        links = self._link_records()
        loops = build_loops(file.loops, self.links, links, document)
        self.tree = Tree(links, self._coupling_records(), loops)

    def _settings(self, joint: str) -> JointSettings:
        return self._file.joints.get(joint) or JointSettings()

    def _value(self, joint: str, key: str) -> float:
        own = getattr(self._settings(joint), key)
        return float(getattr(self._moving[joint], key) if own is None else own)

    def _ordered_couplings(self) -> dict[str, CouplingSettings]:
        pending: dict[str, CouplingSettings] = {}
        for name, joint in self._moving.items():
            if name in self._file.couplings:
                pending[name] = self._file.couplings[name]
                key = ("couplings", name, "leader")
                index_of(
                    pending[name].leader, list(self._moving), "moving joint", self._document, key
                )
            elif joint.mimic and joint.mimic[0] in self._moving:
                leader, ratio, offset = joint.mimic
                pending[name] = CouplingSettings(leader=leader, ratio=ratio, offset=offset)
            elif joint.mimic:
                _log.warning(
                    "%s: '%s' mimics '%s', which is no moving joint, so it moves on its own.",
                    *(self._document.source, name, joint.mimic[0]),
                )
        ordered: dict[str, CouplingSettings] = {}
        while pending:
            ready = [name for name, rule in pending.items() if rule.leader not in pending]
            if not ready:
                raise self._document.error(
                    ("couplings", next(iter(pending))), "follows itself. Make one joint the leader."
                )
            ordered |= {name: pending.pop(name) for name in ready}
        return ordered

    def _passive_joints(self) -> list[str]:
        free = [name for name in self._moving if name not in self._couplings]
        for name, loop in self._file.loops.items():
            for joint in loop.passive:
                index_of(joint, free, "uncoupled joint", self._document, ("loops", name, "passive"))
        return [j for j in free if any(j in loop.passive for loop in self._file.loops.values())]

    def _limits(self) -> JointLimits:
        rows = []
        for name in self.joints:
            joint, own = self._moving[name], self._settings(name)
            velocity = self._value(name, "velocity")
            velocity = velocity if math.isfinite(velocity) else 1.0
            acceleration = own.acceleration or 5 * velocity
            position = own.position or (joint.lower, joint.upper)
            jerk, effort = own.jerk or 20 * acceleration, self._value(name, "effort")
            rows.append((*position, velocity, acceleration, jerk, effort))
        limits = JointLimits(*np.array(rows).reshape(-1, 6).T.copy())
        for name, rule in reversed(self._couplings.items()):
            follower, leader = self.joints.index(name), self.joints.index(rule.leader)
            if rule.four_bar or rule.ratio == 0:
                continue
            ends = np.array([limits.lower[follower], limits.upper[follower]])
            lower, upper = sorted((ends - rule.offset) / rule.ratio)
            lower, upper = max(lower, limits.lower[leader]), min(upper, limits.upper[leader])
            if lower < upper:  # URDFs in the wild give mimics limits that allow no motion at all
                limits.lower[leader], limits.upper[leader] = lower, upper
        for name, lower, upper in zip(self.dofs, limits.lower, limits.upper, strict=False):
            if lower == upper:
                _log.warning(
                    "%s: '%s' cannot move, as its limits are equal. Set joints.%s.position.",
                    *(self._document.source, name, name),
                )
        return limits

    def _link_records(self) -> np.ndarray:
        records = np.zeros(len(self._bodies), TreeLink.dtype)
        records["parent"], records["joint"], records["kind"] = -1, -1, FIXED
        records["rotation"] = np.eye(3)
        for record, body in zip(records, self._bodies, strict=True):
            record["mass"], record["center"] = body.mass, body.center
            if (joint := body.joint) is None:
                continue
            record["parent"], record["axis"] = self.links.index(joint.parent), joint.axis
            record["position"], record["rotation"] = joint.position, rotation_from_rpy(joint.rpy)
            if joint.kind in MOVING:
                record["kind"] = PRISMATIC if joint.kind == "prismatic" else REVOLUTE
                record["joint"] = self.joints.index(joint.name)
                if spring := self._settings(joint.name).spring:
                    record["spring"], record["rest"] = spring.stiffness, spring.rest
        return records

    def _coupling_records(self) -> np.ndarray:
        rows = []
        for name, rule in self._couplings.items():
            pair = self.joints.index(name), self.joints.index(rule.leader)
            if bar := rule.four_bar:
                self._check_four_bar(name, bar, pair[1])
                sign = 1.0 if bar.flexion == "negative" else -1.0
                rows.append((*pair, sign, bar.offset, bar.link, bar.crank, bar.coupler, bar.rocker))
            else:
                rows.append((*pair, rule.ratio, rule.offset, 0.0, 0.0, 0.0, 0.0))
        return np.array(rows, Coupling.dtype)

    def _check_four_bar(self, name: str, bar: FourBarSettings, leader: int) -> None:
        """Rocker, coupler and the diagonal must form a triangle over the leader's whole range."""
        ends = np.clip([self.limits.lower[leader], self.limits.upper[leader]], -math.tau, math.tau)
        angles = np.linspace(ends[0], ends[1], 500)
        diagonal = np.sqrt(bar.crank**2 + bar.link**2 - 2 * bar.crank * bar.link * np.cos(angles))
        closes = (abs(bar.coupler - bar.rocker) < diagonal) & (diagonal < bar.coupler + bar.rocker)
        if not closes.all():
            raise self._document.error(
                ("couplings", name, "four_bar"),
                f"cannot close with '{self.joints[leader]}' at {angles[~closes][0]:.2f} rad. Check "
                "its lengths, which are in m, or narrow that joint's limits.",
            )
