"""Couplings and closed loops, as PyBullet constraints."""

import numpy as np

from tendon_control.backends.pybullet.body import Body
from tendon_control.core.bullet import pb
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import RecordArray
from tendon_control.kinematics.frames import Frames, follow
from tendon_control.kinematics.loops import cut_rates
from tendon_control.model.loops import REVOLUTE
from tendon_control.model.robot import Coupling, Robot, Tree

_STRENGTH = 1e6  # [N or N m] that a constraint can bear: in effect, any load
_LEAST_RATIO = 1e-12  # PyBullet takes a gear ratio of 0 to mean no change
_ERROR_REDUCTION = 0.2  # the share of a gear's position error that one physics step removes


class Linkage:
    """A gear constraint for each coupling, and ball joints that close each loop.

    Args:
        robot: The robot as it is simulated.
        body: That robot in PyBullet.
        client: PyBullet's id of the world.
    """

    def __init__(self, robot: Robot, body: Body, client: int) -> None:
        self._robot = robot
        self._body = body
        self._client = client
        couplings = robot.tree.couplings
        loops = robot.tree.loops

        self._gears = [self._add_gear(rule.follower, rule.leader) for rule in couplings]
        self._four_bars = np.flatnonzero(couplings["link"]).tolist()
        self._couplings = couplings
        self._tangents = np.zeros((len(couplings), 2))
        self._set_gears(robot.home, list(range(len(couplings))))

        self._has_damped_loop = bool(loops["damping"].any())
        self._cut_jacobian = np.zeros((len(loops), len(robot.joints)))
        for loop in loops:
            is_hinge = loop.kind == REVOLUTE  # which two ball joints on its axis stand for
            offsets = (-0.5 * loop.length_scale, 0.5 * loop.length_scale) if is_hinge else (0.0,)
            for offset in offsets:
                points = loop.position + offset * loop.axis
                self._add_ball_joint(loop.link.tolist(), points)

    def refresh(self, positions: Floats) -> None:
        """Set each four-bar's gear to its tangent at the joint positions [rad or m] (n,)."""
        if self._four_bars:
            self._set_gears(positions, self._four_bars)

    def add_damping(self, frames: Frames, velocities: Floats, torques: Floats) -> None:
        """Add the damping of the loops' cut hinges to the joint torques.

        Args:
            frames: The links' poses.
            velocities: [rad/s or m/s] (n,) of the joints.
            torques: [N m or N] (n,) changed in place.
        """
        if self._has_damped_loop:
            _damp_cut_hinges(self._robot.tree, frames, self._cut_jacobian, velocities, torques)

    def _add_gear(self, follower: int, leader: int) -> int:
        """Join two joints by a gear whose ratio is yet to be set, and return its id."""
        body = self._body
        return pb.createConstraint(
            parentBodyUniqueId=body.id,
            parentLinkIndex=body.joints[follower],
            childBodyUniqueId=body.id,
            childLinkIndex=body.joints[leader],
            jointType=pb.JOINT_GEAR,
            jointAxis=(0, 0, 1),
            parentFramePosition=(0, 0, 0),
            childFramePosition=(0, 0, 0),
            physicsClientId=self._client,
        )

    def _set_gears(self, positions: Floats, couplings: list[int]) -> None:
        """Set these couplings' gears to their tangents at the joint positions (n,)."""
        _find_tangents(self._couplings, positions, self._tangents)
        tangents = self._tangents.tolist()
        for index in couplings:
            slope, offset = tangents[index]
            pb.changeConstraint(
                self._gears[index],
                gearRatio=-slope or _LEAST_RATIO,
                relativePositionTarget=offset,
                erp=_ERROR_REDUCTION,
                maxForce=_STRENGTH,
                physicsClientId=self._client,
            )

    def _add_ball_joint(self, links: list[int], points: Floats) -> None:
        """Join two links at the points [m] (2, 3), each in its own link's frame."""
        body = self._body
        first_link, second_link = (body.links[link] for link in links)
        first_pivot, second_pivot = (
            body.mass_frames[link].inv().apply(point - self._robot.bodies[link].center)
            for link, point in zip(links, points, strict=True)
        )
        joint = pb.createConstraint(
            parentBodyUniqueId=body.id,
            parentLinkIndex=first_link,
            childBodyUniqueId=body.id,
            childLinkIndex=second_link,
            jointType=pb.JOINT_POINT2POINT,
            jointAxis=(0, 0, 1),
            parentFramePosition=first_pivot,
            childFramePosition=second_pivot,
            physicsClientId=self._client,
        )
        pb.changeConstraint(joint, maxForce=_STRENGTH, physicsClientId=self._client)


@kernel
def _damp_cut_hinges(
    tree: Tree, frames: Frames, jacobian: Floats, velocities: Floats, torques: Floats
) -> None:
    """Add -J' D J v to the torques. J (loops, n), filled in here, gives the cut hinges' rates."""
    cut_rates(tree, frames, jacobian)
    for k, loop in enumerate(tree.loops):
        hinge_rate = 0.0
        for j in range(len(velocities)):
            hinge_rate += jacobian[k, j] * velocities[j]
        for j in range(len(velocities)):
            torques[j] -= jacobian[k, j] * loop.damping * hinge_rate


@kernel
def _find_tangents(couplings: RecordArray[Coupling], positions: Floats, tangents: Floats) -> None:
    """Fill in each coupling's row (slope, offset), where follower = slope x leader + offset."""
    for index, coupling in enumerate(couplings):
        leader = positions[coupling.leader]
        follower, slope = follow(coupling, leader)
        tangents[index, 0] = slope
        tangents[index, 1] = follower - slope * leader
