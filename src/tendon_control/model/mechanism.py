"""Join the URDF's joints with the robot file's couplings, loops and limits."""

import logging
import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.files.yaml_file import Document
from tendon_control.core.records import RecordArray
from tendon_control.model.joint_settings import CouplingSettings, FourBarSettings, JointSettings
from tendon_control.model.loops import build_loops
from tendon_control.model.names import index_of
from tendon_control.model.robot import (
    FIXED,
    POLYNOMIAL,
    PRISMATIC,
    REVOLUTE,
    Coupling,
    JointLimits,
    Tree,
    TreeLink,
)
from tendon_control.model.rotations import rotation_from_rpy
from tendon_control.model.schema import RobotFile
from tendon_control.model.urdf import MOVING, Link

_log = logging.getLogger(__name__)

# For a joint whose limits neither file gives.
_DEFAULT_VELOCITY = 1.0  # [rad/s or m/s]
_ACCELERATION_PER_VELOCITY = 5  # [1/s] so it reaches its top speed in 0.2 s
_JERK_PER_ACCELERATION = 20  # [1/s] so it reaches its top acceleration in 0.05 s

_FOUR_BAR_SAMPLES = 500  # angles of the leader at which a four-bar must close


class Mechanism:
    """Orders the joints, and builds the Tree and the limits.

    Its attributes `links`, `joints`, `dofs`, `limits`, `damping`, `friction` and `tree` become
    the Robot's of the same names.

    Args:
        bodies: The URDF's links, the root first and each after its parent.
        file: The robot file, checked against its schema.
        document: That file as it was read, for messages.

    Raises:
        InputError: If the file names an unknown joint, or a coupling or a loop cannot work.
    """

    def __init__(self, bodies: Sequence[Link], file: RobotFile, document: Document) -> None:
        self._bodies = bodies
        self._file = file
        self._document = document
        self.links = tuple(body.name for body in bodies)
        self._moving = {b.joint.name: b.joint for b in bodies if b.joint and b.joint.kind in MOVING}
        for section in ("joints", "couplings", "home"):
            for name in getattr(file, section):
                index_of(name, list(self._moving), "moving joint", document, (section, name))
        self._couplings = self._leaders_first(self._collect_couplings())
        passive = self._passive_joints()
        self.dofs = tuple(n for n in self._moving if n not in self._couplings and n not in passive)
        self.joints = (*self.dofs, *passive, *self._couplings)
        self.limits = self._own_limits()
        self._narrow_leaders(self.limits.lower, self.limits.upper)
        self._narrow_leaders(self.limits.hard_lower, self.limits.hard_upper)
        self._warn_of_locked_joints()
        self.damping = np.array([self._value(name, "damping") for name in self.joints])
        self.friction = np.array([self._value(name, "friction") for name in self.joints])
        links = self._link_records()
        loops = build_loops(file.loops, self.links, links, document)
        self.tree = Tree(links, self._coupling_records(), loops)

    def _settings(self, joint: str) -> JointSettings:
        return self._file.joints.get(joint) or JointSettings()

    def _value(self, joint: str, key: str) -> float:
        """Return a joint's property from the robot file, or else from the URDF."""
        own = getattr(self._settings(joint), key)
        return float(getattr(self._moving[joint], key) if own is None else own)

    def _collect_couplings(self) -> dict[str, CouplingSettings]:
        """Return the couplings by follower: the robot file's, or else the URDF's mimics."""
        couplings: dict[str, CouplingSettings] = {}
        for name, joint in self._moving.items():
            mimic = joint.mimic
            if name in self._file.couplings:
                rule = self._file.couplings[name]
                key = ("couplings", name, "leader")
                index_of(rule.leader, list(self._moving), "moving joint", self._document, key)
                couplings[name] = rule
            elif mimic and mimic.leader in self._moving:
                couplings[name] = CouplingSettings(
                    leader=mimic.leader, ratio=mimic.multiplier, offset=mimic.offset
                )
            elif mimic:
                _log.warning(
                    "%s: '%s' mimics '%s', which is no moving joint, so it moves on its own.",
                    self._document.source,
                    name,
                    mimic.leader,
                )
        return couplings

    def _leaders_first(self, couplings: dict[str, CouplingSettings]) -> dict[str, CouplingSettings]:
        """Return the couplings in an order in which each leader's position is already known."""
        pending = dict(couplings)
        ordered: dict[str, CouplingSettings] = {}
        while pending:
            ready = [name for name, rule in pending.items() if rule.leader not in pending]
            if not ready:
                raise self._document.error(
                    ("couplings", next(iter(pending))), "follows itself. Make one joint the leader."
                )
            for name in ready:
                ordered[name] = pending.pop(name)
        return ordered

    def _passive_joints(self) -> list[str]:
        """Return the joints that any loop lists as passive, in the URDF's order."""
        free = [name for name in self._moving if name not in self._couplings]
        passive = set()
        for name, loop in self._file.loops.items():
            for joint in loop.passive:
                index_of(joint, free, "uncoupled joint", self._document, ("loops", name, "passive"))
                passive.add(joint)
        return [joint for joint in free if joint in passive]

    def _own_limits(self) -> JointLimits:
        """Return each joint's limits from the robot file, or else the URDF, or else by default."""
        rows = []
        for name in self.joints:
            joint = self._moving[name]
            own = self._settings(name)
            lower, upper = own.position or (joint.soft_lower, joint.soft_upper)
            hard_lower, hard_upper = own.position or (joint.lower, joint.upper)
            velocity = self._value(name, "velocity")
            if not math.isfinite(velocity):
                velocity = _DEFAULT_VELOCITY
            acceleration = own.acceleration or _ACCELERATION_PER_VELOCITY * velocity
            jerk = own.jerk or _JERK_PER_ACCELERATION * acceleration
            effort = self._value(name, "effort")
            rows.append(
                (lower, upper, velocity, acceleration, jerk, effort, hard_lower, hard_upper)
            )
        columns = np.array(rows).reshape(-1, len(fields(JointLimits))).T.copy()
        return JointLimits(*columns)

    def _narrow_leaders(self, lowest: Floats, highest: Floats) -> None:
        """Narrow each leader's range, so that its follower in a fixed ratio keeps to its own.

        The ends of the ranges [rad or m] (n,) are changed in place.
        """
        for name, rule in reversed(self._couplings.items()):
            if rule.four_bar or any(rule.curve) or rule.ratio == 0:
                continue
            follower = self.joints.index(name)
            leader = self.joints.index(rule.leader)
            ends = np.array([lowest[follower], highest[follower]])
            lower, upper = sorted((ends - rule.offset) / rule.ratio)
            lower = max(lower, lowest[leader])
            upper = min(upper, highest[leader])
            if lower < upper:  # URDFs in the wild give mimics limits that allow no motion at all
                lowest[leader] = lower
                highest[leader] = upper

    def _warn_of_locked_joints(self) -> None:
        for index, name in enumerate(self.dofs):
            if self.limits.lower[index] == self.limits.upper[index]:
                _log.warning(
                    "%s: '%s' cannot move, as its limits are equal. Set joints.%s.position.",
                    self._document.source,
                    name,
                    name,
                )

    def _link_records(self) -> RecordArray[TreeLink]:
        count = len(self._bodies)
        records = TreeLink.array(count, parent=-1, joint=-1, kind=FIXED, rotation=np.eye(3))
        for record, body in zip(records, self._bodies, strict=True):
            record.mass = body.mass
            record.center = body.center
            joint = body.joint
            if joint is None:
                continue
            record.parent = self.links.index(joint.parent)
            record.axis = joint.axis
            record.position = joint.position
            record.rotation = rotation_from_rpy(joint.rpy)
            if joint.kind in MOVING:
                record.kind = PRISMATIC if joint.kind == "prismatic" else REVOLUTE
                record.joint = self.joints.index(joint.name)
                if spring := self._settings(joint.name).spring:
                    record.spring = spring.stiffness
                    record.rest = spring.rest
        return records

    def _coupling_records(self) -> RecordArray[Coupling]:
        records = Coupling.array(len(self._couplings))
        for record, (name, rule) in zip(records, self._couplings.items(), strict=True):
            record.follower = self.joints.index(name)
            record.leader = self.joints.index(rule.leader)
            if bar := rule.four_bar:
                self._check_four_bar(name, bar, record.leader)
                record.ratio = 1.0 if bar.flexion == "negative" else -1.0
                record.offset = bar.offset
                record.link = bar.link
                record.crank = bar.crank
                record.coupler = bar.coupler
                record.rocker = bar.rocker
            else:
                record.ratio = rule.ratio
                record.offset = rule.offset
                record.curve[: len(rule.curve)] = rule.curve
                record.link = POLYNOMIAL if any(rule.curve) else 0.0
        return records

    def _check_four_bar(self, name: str, bar: FourBarSettings, leader: int) -> None:
        """Raise InputError unless the linkage closes over its leader's whole range.

        It closes where the rocker, the coupler and the diagonal from the first pin to the
        follower's axis form a triangle.
        """
        ends = [self.limits.lower[leader], self.limits.upper[leader]]
        lower, upper = np.clip(ends, -math.tau, math.tau)
        angles = np.linspace(lower, upper, _FOUR_BAR_SAMPLES)
        diagonal = np.sqrt(bar.crank**2 + bar.link**2 - 2 * bar.crank * bar.link * np.cos(angles))
        closes = (abs(bar.coupler - bar.rocker) < diagonal) & (diagonal < bar.coupler + bar.rocker)
        if not closes.all():
            raise self._document.error(
                ("couplings", name, "four_bar"),
                f"cannot close with '{self.joints[leader]}' at {angles[~closes][0]:.2f} rad. Check "
                "its lengths, which are in m, or narrow that joint's limits.",
            )
