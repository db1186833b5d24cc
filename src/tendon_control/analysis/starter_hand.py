"""Choose the digits of a hand or a finger, and how they flex, from the model alone.

Joint vectors have an entry for each of the d degrees of freedom, in rad or m.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from tendon_control.core.compiled import Bools, Floats
from tendon_control.core.errors import InputError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.collisions import CollisionChecker
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.kinematics.ik_problem import motor_mobility, moved_by
from tendon_control.model.robot import REVOLUTE, Robot

_LONGEST_DIGIT = 0.22  # [m] from its first joint to its last link; longer is a limb
_MOST_FINGER_DOFS = 5  # a single chain with more is an arm, however small
_ONE_SIDED = 0.6  # a joint flexes if its room one way is under this share of that the other way
_PARALLEL = 0.7  # the cosine above which two axes bend the same way
_MOST_ROOM = 2.0  # [rad] a joint with more room to flex counts as having this
_OPEN = 0.15  # of that room: just off the stops
# The shares of it by which the fingers and the thumb close. The first that is usable is taken.
_CLOSED = ((0.5, 0.5), (0.5, 0.3), (0.4, 0.25), (0.3, 0.2))
_PATH_POSES = 9  # that are looked at, from open to closed
_MOST_BEND = 0.01  # [rad] by which the poses that springs allow may leave a straight line
_SETTLED_ENERGY = 1e-6  # [J] the unit in which the search for an equilibrium counts


class Flexing(NamedTuple):
    """How a hand closes."""

    opened: Floats  # [rad or m] (d,)
    closed: Floats  # [rad or m] (d,) the motors can follow the straight line to it
    directions: Floats  # (d,) 1 or -1 for the way in which a joint flexes; 0 if it stays


def find_digits(robot: Robot, tips: Sequence[str]) -> tuple[str, ...]:
    """Return those of the tips that end digits, or none if the robot is no hand and no finger.

    A digit is a short chain of two hinges or more. A hand's digits have more joints each than they
    share, and a finger is small or has tendons.
    """
    links = robot.tree.links
    chains = {tip: robot.chain(robot.link_index(tip)) for tip in tips}
    shared = set.intersection(*map(set, chains.values())) if len(tips) > 1 else set()
    shared_joints = int(np.count_nonzero(links["joint"][list(shared)] >= 0))
    digits = []
    for tip, chain in chains.items():
        own = [link for link in chain if link not in shared]
        hinges = [link for link in own if links["kind"][link] == REVOLUTE]
        if len(hinges) < max(shared_joints, 2):
            continue
        length = np.linalg.norm(links["position"][own[own.index(hinges[0]) + 1 :]], axis=1).sum()
        if length > _LONGEST_DIGIT and not robot.tendons.names:
            return ()
        digits.append(tip)
    is_small_arm = len(digits) == 1 and len(robot.dofs) > _MOST_FINGER_DOFS
    return () if is_small_arm else tuple(digits)


def own_dofs(robot: Robot, tip: str) -> Bools:
    """Return (d,) which degrees of freedom move a tip, but for those that move them all."""
    moves = moved_by(robot, robot.link_index(tip))
    own = moves & ~np.all([moved_by(robot, link) for link in robot.tip_links], axis=0)
    return np.array(own if own.any() else moves)


def find_thumb(robot: Robot) -> str | None:
    """Return the tip that lies furthest from its nearest neighbour, or None for a single finger."""
    if len(robot.tips) < 2:
        return None
    places = Kinematics(robot).frames.position[robot.tip_links]
    apart = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(len(places), np.inf))
    return robot.tips[int(apart.min(axis=1).argmax())]


def is_fully_driven(robot: Robot, dofs: Bools) -> bool:
    """Return whether the motors can put these degrees of freedom (d,) anywhere."""
    return bool((np.diag(motor_mobility(robot))[dofs] == 1).all())


def choose_flexing(robot: Robot) -> Flexing:
    """Return a motion from nearly straight to half closed, in which no links collide.

    With fewer motors than joints, only poses in which the springs and tendons come to rest can be
    reached. It follows those for as long as they lie on a straight line.
    """
    lower, upper = joint_ranges(robot)
    straight = robot.home[: len(robot.dofs)]
    directions = _flexing_directions(robot, straight - lower, upper - straight)
    room = np.minimum(np.where(directions > 0, upper - straight, straight - lower), _MOST_ROOM)
    thumb = find_thumb(robot)
    is_thumbs = own_dofs(robot, thumb) if thumb else np.zeros(len(straight), bool)
    fully_driven = is_fully_driven(robot, np.ones(len(straight), bool))
    with contextlib.closing(CollisionChecker(robot)) as checker:
        for finger_share, thumb_share in _CLOSED:
            closed = np.where(is_thumbs, thumb_share, finger_share)
            shares = np.linspace(np.full(len(closed), _OPEN), closed, _PATH_POSES)
            poses = straight + directions * room * shares
            if not fully_driven:
                poses = _straight_part(np.array([_settled(robot, pose) for pose in poses]))
            if all(_is_clear(robot, checker, pose) for pose in poses):
                break
    opened, closed = np.clip(poses[[0, -1]].round(3), lower, upper)
    return Flexing(opened, closed, directions)


def stuck_joints(robot: Robot, flexing: Flexing) -> list[str]:
    """Return the joints that cannot open again: no motor opens them, and friction beats springs."""
    pose = Kinematics(robot).move_to(flexing.opened)
    opening = np.sign(flexing.opened - flexing.closed)
    travel, arms = pose.tendon_map()
    tendons = robot.tendons
    is_wound = tendons.winding.any(axis=1)
    passive = np.where(is_wound, 0.0, np.maximum(-tendons.stiffness * travel, 0.0))
    returning = opening * (arms @ passive - pose.holding_torque())
    is_driven = np.array((opening[:, None] * arms[:, is_wound] > 0).any(axis=1))
    is_driven[[actuator.joint for actuator in robot.actuators if actuator.joint >= 0]] = True
    is_held = returning <= robot.friction @ np.abs(pose.frames.coupling)
    return [robot.dofs[dof] for dof in np.flatnonzero((opening != 0) & ~is_driven & is_held)]


def _straight_part(poses: Floats) -> Floats:
    """Return the first of some poses (any, d), as many as lie evenly along a straight line."""
    while np.abs(poses - np.linspace(poses[0], poses[-1], len(poses))).max() > _MOST_BEND:
        poses = poses[:-1]
    return poses


def _flexing_directions(robot: Robot, room_below: Floats, room_above: Floats) -> Floats:
    """Return the way (d,) in which each joint flexes, from its room [rad] (d,) either way.

    A joint flexes to the side where it has clearly more room. One with like room both ways does so
    only if it is parallel to the last joint that flexes. Otherwise it spreads the digit, and stays.
    """
    directions = np.where(room_below < _ONE_SIDED * room_above, 1.0, 0.0)
    directions[room_above < _ONE_SIDED * room_below] = -1.0
    pose = Kinematics(robot)
    in_digit = np.zeros(len(directions), bool)
    for tip in robot.tips:
        dofs = np.flatnonzero(own_dofs(robot, tip))
        in_digit[dofs] = True
        if not directions[dofs].any():
            directions[dofs[-1]] = 1.0
        last = dofs[np.flatnonzero(directions[dofs])[-1]]
        axes = pose.jacobian(tip)[3:]
        axes /= np.maximum(np.linalg.norm(axes, axis=0), 1e-12)
        for dof in dofs[directions[dofs] == 0]:
            cosine = directions[last] * axes[:, last] @ axes[:, dof]
            directions[dof] = math.copysign(abs(cosine) > _PARALLEL, cosine)
    return np.array(directions * in_digit)


def _is_clear(robot: Robot, checker: CollisionChecker, positions: Floats) -> bool:
    """Return whether the loops close in a pose, and no links collide."""
    try:
        checker.place(Kinematics(robot).move_to(positions))
    except InputError:
        return False
    return not checker.collisions()


def _settled(robot: Robot, wanted: Floats) -> Floats:
    """Return where the joints come to rest (d,), with the motors set for the pose `wanted`.

    That is the least potential energy of tendons, springs and weights within the joints' limits.
    """
    pose = Kinematics(robot).move_to(wanted)
    solver = TensionSolver(robot)
    solver.solve(pose, pose.holding_torque())
    tendons = robot.tendons
    reeled_in = tendons.winding @ solver.motor_positions()
    links = robot.tree.links
    jointed = links[links["joint"] >= 0]

    def energy(positions: Floats) -> tuple[float, Floats]:
        travel, arms = pose.move_to(positions).tendon_map()
        stretch = np.maximum(reeled_in - travel, 0.0)
        tensions = tendons.stiffness * stretch
        wound_up = pose.frames.q[jointed["joint"]] - jointed["rest"]
        centers = pose.frames.position + np.einsum(
            "lij,lj->li", pose.frames.rotation, links["center"]
        )
        elastic = (tensions @ stretch + jointed["spring"] @ wound_up**2) / 2
        total = elastic - links["mass"] @ centers @ robot.gravity
        gradient = pose.holding_torque() - arms @ tensions
        return total / _SETTLED_ENERGY, gradient / _SETTLED_ENERGY

    bounds = np.column_stack(joint_ranges(robot))
    held = [actuator.joint for actuator in robot.actuators if actuator.joint >= 0]
    bounds[held] = wanted[held, None]
    found = minimize(energy, wanted, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-13)
    return np.array(found.x)
