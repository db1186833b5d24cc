"""What each digit's motors do to its fingertip forces and its tensions, the joints reduced out.

With a digit's tips stuck on an object, its motors' pulls p leave an unbalanced joint torque
u = A p + passive - gravity. That deflects the joints by dq, until the contact forces f bear it:

    K dq = u - J' f,    J dq = b f,    where K = R k R' + springs, and b is a small compliance
    f = (J K^-1 J' + b I)^-1 J K^-1 u,      tensions = unpulled + share p - k R' dq

R holds the tendons' moment arms, k their stiffnesses, and J is the Jacobian of the contact points.
Both results are affine in p. This is Bicchi and Prattichizzo's active subspace, so it holds for a
digit with spare joints, and for one with too few motors.
"""

from typing import NamedTuple

import numpy as np

from tendon_control.control.grasp.contacts import GraspContact
from tendon_control.control.grasp.digits import SERVO_MOMENT_ARM, DigitDrive, Digits
from tendon_control.core.algebra import cholesky, cholesky_solve
from tendon_control.core.compiled import Floats, Ints, kernel, lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.dynamics.tensions import Winding, new_winding, wind
from tendon_control.kinematics.frames import Frames, holding_torque, joint_motion, new_frames
from tendon_control.model.robot import Robot, Routing, Tree

_PAD_COMPLIANCE = 2e-5  # [m/N] of a fingertip's pad, along each axis
_FREE_COMPLIANCE = 1e3  # [m/N] b of a tip that is out of the grasp, so that it bears nothing
_REGULARISER = 1e-4  # b of any other tip, as a share of its digit's compliance
_LEAST_COMPLIANCE = 1e-18  # [m/N] keeps b above zero
_LEAST_STIFFNESS = 1e-6  # [N m/rad] of a joint that nothing holds
_WEAKEST = 1e-8  # the squared ratio of a digit's weakest usable leverage to its strongest
_FULLY_ACTUATED = 100.0  # a tip's squared leverage must be this many times the weakest usable


class HandModel(NamedTuple):
    """The robot as the grasp's kernels see it. The last two follow its pose."""

    tree: Tree
    routing: Routing
    gravity: Floats  # [m/s^2] (3,) in the root link's frame
    frames: Frames
    winding: Winding


class _DigitSystem(NamedTuple):
    """The equations of one digit, with t tips, d degrees of freedom and D drives.

    A map is affine in the digit's pulls: W slopes, and then its value at no pull.
    """

    tips: Ints  # (t,) places in `robot.tips`
    dofs: Ints  # (d,) places in `robot.dofs`
    drives: RecordArray[DigitDrive]  # (D,)
    tension_maps: Floats  # [N] (D, W + 1)
    moment_arms: Floats  # [m] (D, d) R'
    stiffness: Floats  # [N m/rad] (d, d) the lower triangle of K
    jacobian: Floats  # [m] (3 t, d) J
    torque_map: Floats  # [N m] (W + 1, d) to u, transposed


def new_hand_model(robot: Robot) -> HandModel:
    """Return a HandModel whose links are yet to be placed."""
    return HandModel(
        tree=robot.tree,
        routing=robot.tendons.routing,
        gravity=robot.gravity,
        frames=new_frames(robot),
        winding=new_winding(robot, co_contraction=0.0),
    )


@kernel
def update_responses(hand: HandModel, digits: Digits, contacts: RecordArray[GraspContact]) -> None:
    """Find how each digit responds to its motors at the present pose.

    Args:
        hand: With its `frames` at that pose. Its `winding` is updated.
        digits: Their `force_maps` and `tension_maps` are filled in.
        contacts: With their `point`, `share` and `measured`. Their `stiffness`, `compliance` and
            `fully_actuated` are filled in.
    """
    holding = np.empty(hand.frames.coupling.shape[1])
    wind(hand.tree, hand.routing, hand.frames, hand.winding)
    holding_torque(hand.tree, hand.frames, hand.gravity, holding)
    for digit in digits.spans:
        tips = digits.tips[digit.tips.start : digit.tips.stop]
        dofs = digits.dofs[digit.dofs.start : digit.dofs.stop]
        drives = digits.drives[digit.drives.start : digit.drives.stop]
        system = _DigitSystem(
            tips=tips,
            dofs=dofs,
            drives=drives,
            tension_maps=digits.tension_maps[digit.drives.start : digit.drives.stop],
            moment_arms=np.empty((len(drives), len(dofs))),
            stiffness=np.zeros((len(dofs), len(dofs))),
            jacobian=np.zeros((3 * len(tips), len(dofs))),
            torque_map=np.zeros((digits.tension_maps.shape[1], len(dofs))),
        )
        _add_drives(system, hand.winding, holding)
        _add_springs(system, hand.tree, hand.frames)
        _fill_jacobian(system, hand.tree, hand.frames, contacts)
        _solve_stuck_tips(system, contacts, digits.force_maps)
        _trust_sensors(tips, contacts, digits.force_maps)


@lean_kernel
def _add_drives(system: _DigitSystem, winding: Winding, holding: Floats) -> None:
    """Fill in R', R k R', and the maps to the tensions and to u, with the joints held still.

    `holding` [N m] has the torque that holds the pose, for every degree of freedom of the robot.
    """
    dofs = system.dofs
    arms = system.moment_arms
    tensions = system.tension_maps
    torque = system.torque_map
    at_no_pull = len(torque) - 1
    for i in range(len(dofs)):
        torque[at_no_pull, i] = -holding[dofs[i]]
    for k in range(len(system.drives)):
        drive = system.drives[k]
        is_tendon = drive.tendon >= 0
        tension_per_pull = winding.tendons[drive.tendon].share if is_tendon else 1.0
        for motor in range(at_no_pull):
            tensions[k, motor] = tension_per_pull if motor == drive.motor else 0.0
        tensions[k, at_no_pull] = winding.tendons[drive.tendon].unpulled if is_tendon else 0.0
        for i in range(len(dofs)):
            if is_tendon:
                arms[k, i] = winding.tendon_map[dofs[i], drive.tendon]
            else:
                arms[k, i] = SERVO_MOMENT_ARM if dofs[i] == drive.dof else 0.0
            for column in range(len(torque)):
                torque[column, i] += arms[k, i] * tensions[k, column]
            for j in range(i + 1):
                system.stiffness[i, j] += drive.stiffness * arms[k, i] * arms[k, j]


@lean_kernel
def _add_springs(system: _DigitSystem, tree: Tree, frames: Frames) -> None:
    """Add the joints' springs to K, and a little more so that K is never singular."""
    dofs = system.dofs
    for link in tree.links:
        if link.spring > 0.0:
            per_dof = frames.coupling[link.joint]  # how far this joint turns
            for i in range(len(dofs)):
                for j in range(i + 1):
                    system.stiffness[i, j] += link.spring * (per_dof[dofs[i]] * per_dof[dofs[j]])
    for i in range(len(dofs)):
        system.stiffness[i, i] += _LEAST_STIFFNESS


@lean_kernel
def _fill_jacobian(
    system: _DigitSystem, tree: Tree, frames: Frames, contacts: RecordArray[GraspContact]
) -> None:
    """Fill in J at the points of contact, going from each tip to the root."""
    for k in range(len(system.tips)):
        contact = contacts[system.tips[k]]
        index = contact.link
        while index > 0:
            link = tree.links[index]
            if link.joint >= 0:
                velocity, _ = joint_motion(tree, frames, index, contact.point)
                for i in range(len(system.dofs)):
                    joint_per_dof = frames.coupling[link.joint, system.dofs[i]]
                    for axis in range(3):
                        system.jacobian[3 * k + axis, i] += joint_per_dof * velocity[axis]
            index = link.parent


@kernel
def _solve_stuck_tips(
    system: _DigitSystem, contacts: RecordArray[GraspContact], force_maps: Floats
) -> None:
    """Fill in the tips' force maps, and correct the tension maps for the joints' deflection.

    Args:
        system: One digit's equations. Its `stiffness` and `torque_map` are overwritten.
        contacts: One for each of the robot's tips. The digit's get their stiffness and compliance.
        force_maps: [N] (tips, 3, W + 1) each tip's force in the root link's frame: a slope for
            each of the W pulls, and then its value at no pull.
    """
    rows, dofs = system.jacobian.shape
    cholesky(system.stiffness, dofs)
    move_per_torque = system.jacobian.copy()  # J K^-1
    compliance = np.zeros((rows, rows))  # J K^-1 J', and then with b added
    for row in range(rows):
        cholesky_solve(system.stiffness, dofs, move_per_torque[row])
        for other in range(row + 1):
            for i in range(dofs):
                compliance[row, other] += move_per_torque[row, i] * system.jacobian[other, i]
    for k, tip in enumerate(system.tips):
        contact = contacts[tip]
        first = 3 * k
        _store_stiffness(contact, compliance[first : first + 3, first : first + 3].copy())
        if len(system.tips) > 1 and contact.share == 0.0:
            added = _FREE_COMPLIANCE
        else:
            added = _REGULARISER * (contact.compliance - 3.0 * _PAD_COMPLIANCE) + _LEAST_COMPLIANCE
        for row in range(first, first + 3):
            compliance[row, row] += added
    cholesky(compliance, rows)

    force = np.empty(rows)
    for column in range(len(system.torque_map)):
        for row in range(rows):
            force[row] = 0.0
            for i in range(dofs):
                force[row] += move_per_torque[row, i] * system.torque_map[column, i]
        cholesky_solve(compliance, rows, force)
        deflection = system.torque_map[column]  # turns from u into dq = K^-1 (u - J' f)
        cholesky_solve(system.stiffness, dofs, deflection)
        for row in range(rows):
            k, axis = divmod(row, 3)
            force_maps[system.tips[k], axis, column] = force[row]
            for i in range(dofs):
                deflection[i] -= move_per_torque[row, i] * force[row]
        for k, drive in enumerate(system.drives):
            for i in range(dofs):
                slackening = drive.stiffness * system.moment_arms[k, i] * deflection[i]
                system.tension_maps[k, column] -= slackening


@lean_kernel
def _store_stiffness(contact: GraspContact, compliance: Floats) -> None:
    """Fill in `compliance` and `stiffness` from the tip's J K^-1 J' (3, 3), and overwrite that."""
    contact.compliance = 0.0
    for axis in range(3):
        compliance[axis, axis] += _PAD_COMPLIANCE
        contact.compliance += compliance[axis, axis]
    cholesky(compliance, 3)
    for row in range(3):  # invert it, by solving for each row of the identity
        for column in range(3):
            contact.stiffness[row, column] = 1.0 if row == column else 0.0
        cholesky_solve(compliance, 3, contact.stiffness[row])


@kernel
def _trust_sensors(tips: Ints, contacts: RecordArray[GraspContact], force_maps: Floats) -> None:
    """Take from the sensors the part of a digit's forces that no pull can change.

    With the map f = F p + f0 and a tiny e, the matrix e (F F' + e I)^-1 projects onto the forces
    that F cannot reach. That part of (measured - f0) is added to f0. The same factorisation shows
    which tips are `fully_actuated`.

    Args:
        tips: (t,) the digit's places in `robot.tips`.
        contacts: One for each of the robot's tips, with its `measured` force [N].
        force_maps: [N] (tips, 3, W + 1) F for the W pulls, and then f0, in the root link's frame.
    """
    rows = 3 * len(tips)
    at_no_pull = force_maps.shape[2] - 1
    gram = np.zeros((rows, rows))  # F F', and then with e added
    error = np.empty(rows)
    trace = 1e-30  # never zero, even for a digit without motors
    for row in range(rows):
        k, axis = divmod(row, 3)
        for other in range(row + 1):
            other_k, other_axis = divmod(other, 3)
            for motor in range(at_no_pull):
                slope = force_maps[tips[k], axis, motor]
                gram[row, other] += slope * force_maps[tips[other_k], other_axis, motor]
        trace += gram[row, row]
        error[row] = contacts[tips[k]].measured[axis] - force_maps[tips[k], axis, at_no_pull]
    damping = _WEAKEST * trace
    for row in range(rows):
        gram[row, row] += damping
    cholesky(gram, rows)
    cholesky_solve(gram, rows, error)
    for k, tip in enumerate(tips):
        fully_actuated = True
        for axis in range(3):
            row = 3 * k + axis
            force_maps[tip, axis, at_no_pull] += damping * error[row]
            pivot = gram[row, row]
            fully_actuated &= pivot**2 > _FULLY_ACTUATED * _WEAKEST * trace
        contacts[tip].fully_actuated = fully_actuated
