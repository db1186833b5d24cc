"""Couplings and closed loops, as PyBullet constraints."""

import numpy as np

from tendon_control.backends.pybullet.body import Body
from tendon_control.core.bullet import pb
from tendon_control.core.compiled import Floats, kernel
from tendon_control.kinematics.frames import Frames, follow
from tendon_control.kinematics.loops import cut_rates
from tendon_control.model.loops import REVOLUTE
from tendon_control.model.robot import Records, Robot, Tree

_STRENGTH = 1e6  # [N or N m]


class Linkage:
    """A gear for each coupling, and ball joints for each loop."""

    def __init__(self, robot: Robot, body: Body, client: int) -> None:
        self._client, self._rules = client, robot.tree.couplings
        self._tree, self._cuts = robot.tree, np.zeros((len(robot.tree.loops), len(robot.joints)))
        self._damped = bool(robot.tree.loops["damping"].any())
        self._lines = np.zeros((len(self._rules), 2))
        self._gears = [
            pb.createConstraint(
                *(body.id, body.joints[rule["follower"]], body.id, body.joints[rule["leader"]]),
                *(pb.JOINT_GEAR, (0, 0, 1), (0, 0, 0), (0, 0, 0)),
                physicsClientId=client,
            )
            for rule in self._rules
        ]
        self._curved = np.flatnonzero(self._rules["link"]).tolist()
        self._set_gears(robot.home, list(range(len(self._gears))))
        for loop in robot.tree.loops:
            hinge = loop["size"] * np.array([-0.5, 0.5])  # two ball joints on its axis
            for along in hinge if loop["kind"] == REVOLUTE else (0.0,):
                self._pin(robot, body, loop["link"], loop["position"] + along * loop["axis"])

    def refresh(self, positions: Floats) -> None:
        """Turn each four-bar's gear to its tangent at the joint positions (n,)."""
        if self._curved:
            self._set_gears(positions, self._curved)

    def damp(self, frames: Frames, velocities: Floats, torques: Floats) -> None:
        """Add the cut hinges' damping to the torques (n,), at the joint velocities (n,)."""
        if self._damped:
            _damp(self._tree, frames, self._cuts, velocities, torques)

    def _set_gears(self, positions: Floats, which: list[int]) -> None:
        _tangents(self._rules, positions, self._lines)
        lines = self._lines.tolist()
        for index in which:
            slope, offset = lines[index]
            pb.changeConstraint(
                self._gears[index], gearRatio=-slope, relativePositionTarget=offset, erp=0.2,
                maxForce=_STRENGTH, physicsClientId=self._client,
            )  # fmt: skip

    def _pin(self, robot: Robot, body: Body, links: Records, points_in_links: Floats) -> None:
        pivots = [
            body.mass_frames[link].inv().apply(point - robot.bodies[link].center)
            for link, point in zip(links, points_in_links, strict=True)
        ]
        pin = pb.createConstraint(
            *(body.id, body.links[links[0]], body.id, body.links[links[1]]),
            *(pb.JOINT_POINT2POINT, (0, 0, 1), *pivots),
            physicsClientId=self._client,
        )
        pb.changeConstraint(pin, maxForce=_STRENGTH, physicsClientId=self._client)


@kernel
def _damp(tree: Tree, frames: Frames, cuts: Floats, velocities: Floats, torques: Floats) -> None:
    cut_rates(tree, frames, cuts)
    for k, loop in enumerate(tree.loops):
        rate = 0.0
        for j in range(len(velocities)):
            rate += cuts[k, j] * velocities[j]
        for j in range(len(velocities)):
            torques[j] -= cuts[k, j] * loop.damping * rate


@kernel
def _tangents(rules: Records, positions: Floats, lines: Floats) -> None:
    """Fill in (slope, offset) of follower = slope x leader + offset, for each coupling."""
    for index, rule in enumerate(rules):
        follower, slope = follow(rule, positions[rule.leader])
        lines[index, 0], lines[index, 1] = slope, follower - slope * positions[rule.leader]
