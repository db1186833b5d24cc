"""Kernels that place the links of an open tree, and give Jacobians and static torques.

Everything is in the root link's frame. Sizes are as in `robot.model`.
"""

import math
from typing import Any, NamedTuple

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
from tendon_control.model.robot import PRISMATIC, REVOLUTE, Robot, Tree


class Frames(NamedTuple):
    """One pose of the whole robot; kernels fill it in place."""

    q: Floats  # (n,) every joint's position
    coupling: Floats  # (n, d) E = dq/dQ
    rotation: Floats  # (L, 3, 3) each link's axes
    position: Floats  # [m] (L, 3) each link's origin


def new_frames(robot: Robot) -> Frames:
    """Return Frames holding the home joint positions. No link is placed yet."""
    rotation = np.tile(np.eye(3), (len(robot.links), 1, 1))
    coupling = np.eye(len(robot.joints), len(robot.dofs))
    return Frames(robot.home.copy(), coupling, rotation, np.zeros((len(robot.links), 3)))


@kernel
def follow(rule: Any, leader: float) -> tuple[float, float]:
    """Return a follower's position, and its derivative by the leader's, for a COUPLING record.

    The crossed four-bar of Chen and Han (2014), with a signed G so that it holds either side of
    straight. With phi the flexion and D the diagonal from the first pin to the follower's axis:

        D^2 = crank^2 + link^2 - 2 crank link cos phi
        A = acos((rocker^2 + D^2 - coupler^2) / (2 rocker D))
        G = atan2(crank sin phi, link - crank cos phi)
        follower = offset + A - G - pi
    """
    if rule.link == 0.0:
        return rule.ratio * leader + rule.offset, rule.ratio
    sine, cosine = math.sin(-rule.ratio * leader), math.cos(leader)
    square = rule.crank**2 + rule.link**2 - 2.0 * rule.crank * rule.link * cosine
    diagonal = math.sqrt(square)
    cos_a = (rule.rocker**2 + square - rule.coupler**2) / (2.0 * rule.rocker * diagonal)
    cos_a = min(max(cos_a, -1.0 + 1e-12), 1.0 - 1e-12)
    g = math.atan2(rule.crank * sine, rule.link - rule.crank * cosine)
    cos_a_rate = (square - rule.rocker**2 + rule.coupler**2) / (2.0 * rule.rocker * square)
    a_rate = -cos_a_rate * rule.crank * rule.link * sine / diagonal / math.sqrt(1.0 - cos_a**2)
    g_rate = rule.crank * (rule.link * cosine - rule.crank) / square
    return rule.ratio * (rule.offset + math.acos(cos_a) - g - math.pi), g_rate - a_rate


@kernel
def apply_couplings(tree: Tree, q: Floats, derivative: Floats) -> None:
    """Fill in the followers' entries of q (n,), and their rows of its derivative (n, any)."""
    for rule in tree.couplings:
        q[rule.follower], slope = follow(rule, q[rule.leader])
        for column in range(derivative.shape[1]):
            derivative[rule.follower, column] = slope * derivative[rule.leader, column]


@kernel
def place_links(tree: Tree, frames: Frames) -> None:
    """Fill in every link's rotation and position from `frames.q`."""
    rotation, position, q = frames.rotation, frames.position, frames.q
    for i in range(1, len(tree.links)):
        link = tree.links[i]
        parent, axis, origin = link.parent, link.axis, link.rotation
        sine, cosine = 0.0, 1.0
        if link.kind == REVOLUTE:
            sine, cosine = math.sin(q[link.joint]), math.cos(q[link.joint])
        for r in range(3):
            above = (rotation[parent, r, 0], rotation[parent, r, 1], rotation[parent, r, 2])
            row = (
                above[0] * origin[0, 0] + above[1] * origin[1, 0] + above[2] * origin[2, 0],
                above[0] * origin[0, 1] + above[1] * origin[1, 1] + above[2] * origin[2, 1],
                above[0] * origin[0, 2] + above[1] * origin[1, 2] + above[2] * origin[2, 2],
            )
            along = dot3(row, axis)
            position[i, r] = position[parent, r] + dot3(above, link.position)
            if link.kind == PRISMATIC:
                position[i, r] += along * q[link.joint]
            # Rodrigues, row by row: v' Rot(a, q) = cos q v' + sin q (v x a)' + (1 - cos q)(v.a) a'
            across = cross3(row, axis)
            for c in range(3):
                rotation[i, r, c] = (
                    cosine * row[c] + sine * across[c] + (1 - cosine) * along * axis[c]
                )


@kernel
def point_in_root(frames: Frames, link: int, point_in_link: AnyVector) -> Triple:
    """Return where a point fixed to a link is [m]."""
    return add3(frames.position[link], rotate3(frames.rotation[link], point_in_link), 1.0)


@kernel
def joint_motion(tree: Tree, frames: Frames, link: int, point: AnyVector) -> tuple[Triple, Triple]:
    """Return the linear velocity of `point` and the angular one, per rate of a link's joint."""
    axis = rotate3(frames.rotation[link], tree.links[link].axis)
    if tree.links[link].kind == PRISMATIC:
        return axis, (0.0, 0.0, 0.0)
    return cross3(axis, add3(point, frames.position[link], -1.0)), axis


@kernel
def link_jacobian(tree: Tree, frames: Frames, link: int, jacobian: Floats) -> None:
    """Fill in the Jacobian of a link's origin by Q: (3, d) linear, or (6, d) linear, angular."""
    jacobian[:] = 0.0
    point = scale3(frames.position[link], 1.0)
    while link > 0:
        joint = tree.links[link].joint
        if joint >= 0:
            linear, angular = joint_motion(tree, frames, link, point)
            motion = linear + angular
            for column in range(jacobian.shape[1]):
                share = frames.coupling[joint, column]
                if share != 0.0:
                    for row in range(jacobian.shape[0]):
                        jacobian[row, column] += share * motion[row]
        link = tree.links[link].parent


@kernel
def add_force(
    tree: Tree, frames: Frames, link: int, point: AnyVector, force: AnyVector, torque: Floats
) -> None:
    """Add J' F to the torques of all joints (n,), for a force [N] on a link at `point` [m]."""
    while link > 0:
        joint = tree.links[link].joint
        if joint >= 0:
            torque[joint] += dot3(joint_motion(tree, frames, link, point)[0], force)
        link = tree.links[link].parent


@kernel
def add_tip_torque(tree: Tree, frames: Frames, link: int, force: Floats, torque: Floats) -> None:
    """Add J' F to the torques (d,), for a force [N] at a link's origin. NaN counts as none."""
    if not abs(force[0]) + abs(force[1]) + abs(force[2]) > 0.0:
        return
    point = scale3(frames.position[link], 1.0)
    while link > 0:
        joint = tree.links[link].joint
        if joint >= 0:
            needed = dot3(joint_motion(tree, frames, link, point)[0], force)
            for column in range(len(torque)):
                torque[column] += frames.coupling[joint, column] * needed
        link = tree.links[link].parent


@kernel
def holding_torque(tree: Tree, frames: Frames, gravity: Floats, torque: Floats) -> None:
    """Fill in the torque (d,) that holds this pose against gravity [m/s^2] and joint springs."""
    torque[:] = 0.0
    carried = np.zeros((len(tree.links), 4))  # each subtree's first moment of mass, and its mass
    for i in range(len(tree.links) - 1, 0, -1):
        link = tree.links[i]
        store3(carried[i], add3(carried[i], point_in_root(frames, i, link.center), link.mass))
        carried[i, 3] += link.mass
        for part in range(4):
            carried[link.parent, part] += carried[i, part]
        if link.joint < 0:
            continue
        needed, mass = link.spring * (frames.q[link.joint] - link.rest), carried[i, 3]
        if mass > 0.0:
            lift = joint_motion(tree, frames, i, scale3(carried[i], 1.0 / mass))[0]
            needed -= mass * dot3(lift, gravity)
        for column in range(len(torque)):
            torque[column] += frames.coupling[link.joint, column] * needed
