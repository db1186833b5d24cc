"""Kernels that place the links of an open tree, and give Jacobians and static torques.

Vectors are in the root link's frame unless it says otherwise. As in `model.robot`, there are L
links and n moving joints q, of which the first d are the degrees of freedom Q.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import (
    AnyVector,
    Triple,
    add3,
    cross3,
    dot3,
    rotate3,
    scale3,
    store3,
)
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import Record, Vector3
from tendon_control.model.robot import PRISMATIC, REVOLUTE, Coupling, Robot, Tree

_COSINE_MARGIN = 1e-12  # keeps a cosine off +-1, where the derivative of acos is infinite


class Frames(NamedTuple):
    """One pose of the whole robot. Kernels fill it in place."""

    q: Floats  # [rad or m] (n,) every joint's position
    coupling: Floats  # (n, d) E = dq/dQ, how each joint moves with the degrees of freedom
    rotation: Floats  # (L, 3, 3) each link's axes as columns, in the root link's frame
    position: Floats  # [m] (L, 3) each link's origin, in the root link's frame


class _Subtree(Record):
    """A link together with all the links that it carries."""

    mass: float  # [kg]
    first_moment: Vector3  # [kg m] the mass times its centre, in the root link's frame


_SUBTREE_DTYPE = _Subtree.dtype  # a kernel cannot read a class's attribute


def new_frames(robot: Robot) -> Frames:
    """Return Frames that hold the home joint positions. No link is placed yet."""
    return Frames(
        q=robot.home.copy(),
        coupling=np.eye(len(robot.joints), len(robot.dofs)),
        rotation=np.tile(np.eye(3), (len(robot.links), 1, 1)),
        position=np.zeros((len(robot.links), 3)),
    )


@kernel
def follow(rule: Coupling, leader: float) -> tuple[float, float]:
    """Return a follower's position [rad or m] and its derivative by the leader's position.

    Args:
        rule: The coupling between the two joints.
        leader: [rad or m] The leader's position.
    """
    is_four_bar = rule.link > 0.0
    if is_four_bar:
        return _follow_four_bar(rule, leader)
    square, cube, fourth = rule.curve[0], rule.curve[1], rule.curve[2]
    mean_slope = rule.ratio + leader * (square + leader * (cube + leader * fourth))
    slope = rule.ratio + leader * (2.0 * square + leader * (3.0 * cube + leader * 4.0 * fourth))
    return mean_slope * leader + rule.offset, slope


@kernel
def _follow_four_bar(rule: Coupling, leader: float) -> tuple[float, float]:
    """Return the follower's angle [rad] and its derivative by the leader's angle.

    This is the crossed four-bar of Chen and Han (2014), with a signed G so that it holds on either
    side of straight. With phi the flexion, and D the diagonal from the first pin to the follower's
    axis:

        D^2 = crank^2 + link^2 - 2 crank link cos phi
        A = acos((rocker^2 + D^2 - coupler^2) / (2 rocker D))
        G = atan2(crank sin phi, link - crank cos phi)
        follower = offset + A - G - pi
    """
    sign = rule.ratio  # 1 if negative angles flex the finger, and -1 if positive ones do
    sine = math.sin(-sign * leader)
    cosine = math.cos(leader)
    d_squared = rule.crank**2 + rule.link**2 - 2.0 * rule.crank * rule.link * cosine
    diagonal = math.sqrt(d_squared)
    cos_a = (rule.rocker**2 + d_squared - rule.coupler**2) / (2.0 * rule.rocker * diagonal)
    cos_a = min(max(cos_a, -1.0 + _COSINE_MARGIN), 1.0 - _COSINE_MARGIN)
    g = math.atan2(rule.crank * sine, rule.link - rule.crank * cosine)
    follower = sign * (rule.offset + math.acos(cos_a) - g - math.pi)

    dcos_a_dd = (d_squared - rule.rocker**2 + rule.coupler**2) / (2.0 * rule.rocker * d_squared)
    da_dphi = -dcos_a_dd * rule.crank * rule.link * sine / diagonal / math.sqrt(1.0 - cos_a**2)
    dg_dphi = rule.crank * (rule.link * cosine - rule.crank) / d_squared
    return follower, dg_dphi - da_dphi


@kernel
def apply_couplings(tree: Tree, q: Floats, derivative: Floats) -> None:
    """Move each follower to where its leader puts it.

    Args:
        tree: The mechanism.
        q: [rad or m] (n,) The joints' positions. The followers' entries are overwritten.
        derivative: (n, any) The derivative of q by any variables. The followers' rows are
            overwritten, by the chain rule.
    """
    for rule in tree.couplings:
        q[rule.follower], slope = follow(rule, q[rule.leader])
        for column in range(derivative.shape[1]):
            derivative[rule.follower, column] = slope * derivative[rule.leader, column]


@kernel
def place_links(tree: Tree, frames: Frames) -> None:
    """Fill in `frames.rotation` and `frames.position` of every link, from `frames.q`.

    A link's axes are R = R_parent R_zero Rot(a, q), for a joint axis a. Each row v' of
    R_parent R_zero is turned by Rodrigues' formula:

        v' Rot(a, q) = cos q v' + sin q (v x a)' + (1 - cos q) (v . a) a'
    """
    rotation = frames.rotation
    position = frames.position
    q = frames.q
    for i in range(1, len(tree.links)):
        link = tree.links[i]
        parent = link.parent
        axis = link.axis
        zero = link.rotation
        sine = 0.0
        cosine = 1.0
        if link.kind == REVOLUTE:
            angle = q[link.joint]
            sine = math.sin(angle)
            cosine = math.cos(angle)
        for r in range(3):
            parent_row = (rotation[parent, r, 0], rotation[parent, r, 1], rotation[parent, r, 2])
            x, y, z = parent_row
            row = (
                x * zero[0, 0] + y * zero[1, 0] + z * zero[2, 0],
                x * zero[0, 1] + y * zero[1, 1] + z * zero[2, 1],
                x * zero[0, 2] + y * zero[1, 2] + z * zero[2, 2],
            )
            along = dot3(row, axis)
            position[i, r] = position[parent, r] + dot3(parent_row, link.position)
            if link.kind == PRISMATIC:
                position[i, r] += along * q[link.joint]
            across = cross3(row, axis)
            for c in range(3):
                rotation[i, r, c] = (
                    cosine * row[c] + sine * across[c] + (1 - cosine) * along * axis[c]
                )


@kernel
def point_in_root(frames: Frames, link: int, point_in_link: AnyVector) -> Triple:
    """Return a point [m] in the root link's frame, given in the frame of the link at `link`."""
    return add3(frames.position[link], rotate3(frames.rotation[link], point_in_link), 1.0)


@kernel
def joint_motion(tree: Tree, frames: Frames, link: int, point: AnyVector) -> tuple[Triple, Triple]:
    """Return one joint's column of the Jacobian of a point that it carries.

    Args:
        tree: The mechanism.
        frames: The pose.
        link: The index of the link whose joint moves.
        point: [m] (3,) In the root link's frame.

    Returns:
        The point's linear velocity [m/s] and the angular velocity [rad/s] for a joint rate of 1,
        both in the root link's frame.
    """
    axis = rotate3(frames.rotation[link], tree.links[link].axis)
    if tree.links[link].kind == PRISMATIC:
        return axis, (0.0, 0.0, 0.0)
    return cross3(axis, add3(point, frames.position[link], -1.0)), axis


@kernel
def link_jacobian(tree: Tree, frames: Frames, link: int, jacobian: Floats) -> None:
    """Fill in the Jacobian of a link's origin by the degrees of freedom.

    Args:
        tree: The mechanism.
        frames: The pose.
        link: The link's index.
        jacobian: Overwritten, in the root link's frame. With shape (3, d) it gets the linear rows
            [m/rad], and with (6, d) the angular rows after them.
    """
    jacobian[:] = 0.0
    point = scale3(frames.position[link], 1.0)
    while link > 0:
        joint = tree.links[link].joint
        if joint >= 0:
            linear, angular = joint_motion(tree, frames, link, point)
            twist = linear + angular  # joins the tuples
            for dof in range(jacobian.shape[1]):
                joint_per_dof = frames.coupling[joint, dof]
                if joint_per_dof != 0.0:
                    for row in range(jacobian.shape[0]):
                        jacobian[row, dof] += joint_per_dof * twist[row]
        link = tree.links[link].parent


@kernel
def add_tip_torque(tree: Tree, frames: Frames, link: int, force: Floats, torque: Floats) -> None:
    """Add the torques J' F with which the degrees of freedom make a link's origin apply a force.

    Args:
        tree: The mechanism.
        frames: The pose.
        link: The link's index.
        force: [N] (3,) In the root link's frame. With any NaN in it, nothing is added.
        torque: [N m or N] (d,) Added to in place.
    """
    has_force = abs(force[0]) + abs(force[1]) + abs(force[2]) > 0.0
    if not has_force:
        return
    point = scale3(frames.position[link], 1.0)
    while link > 0:
        joint = tree.links[link].joint
        if joint >= 0:
            linear, _ = joint_motion(tree, frames, link, point)
            joint_torque = dot3(linear, force)
            for dof in range(len(torque)):
                torque[dof] += frames.coupling[joint, dof] * joint_torque
        link = tree.links[link].parent


@kernel
def holding_torque(tree: Tree, frames: Frames, gravity: Floats, torque: Floats) -> None:
    """Fill in the torque that holds a pose against gravity and the joints' return springs.

    Each joint bears the weight of all that lies beyond it, so masses are summed from the tips in.

    Args:
        tree: The mechanism.
        frames: The pose.
        gravity: [m/s^2] (3,) In the root link's frame.
        torque: [N m or N] (d,) Overwritten.
    """
    torque[:] = 0.0
    subtrees = np.zeros(len(tree.links), _SUBTREE_DTYPE)
    for i in range(len(tree.links) - 1, 0, -1):
        link = tree.links[i]
        carried = subtrees[i]
        own_center = point_in_root(frames, i, link.center)
        store3(carried.first_moment, add3(carried.first_moment, own_center, link.mass))
        carried.mass += link.mass
        parent = subtrees[link.parent]
        store3(parent.first_moment, add3(parent.first_moment, carried.first_moment, 1.0))
        parent.mass += carried.mass
        if link.joint < 0:
            continue
        joint_torque = link.spring * (frames.q[link.joint] - link.rest)
        if carried.mass > 0.0:
            center = scale3(carried.first_moment, 1.0 / carried.mass)
            linear, _ = joint_motion(tree, frames, i, center)
            joint_torque -= carried.mass * dot3(linear, gravity)
        for dof in range(len(torque)):
            torque[dof] += frames.coupling[link.joint, dof] * joint_torque
