"""What each digit's motors do to its fingertip forces and its tensions, the joints reduced out.

A digit is a set of tips that share joints or motors. With its tips stuck on an object, its motors'
pulls p leave a torque u = A p + passive - gravity, which bends it by dq until the contacts bear it:

    K dq = u - J' f,    J dq = b f,    where K = R k R' + springs, and b is a small compliance
    f = (J K^-1 J' + b I)^-1 J K^-1 u,      tensions = unpulled + share p - k R' dq

Both are affine in p. This is Bicchi and Prattichizzo's active subspace, so it holds for a digit
with spare joints, and for one with too few motors.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from tendon_control.core.algebra import cholesky, cholesky_solve, store3
from tendon_control.core.compiled import Floats, Ints, kernel, lean_kernel
from tendon_control.dynamics.tensions import Winding, new_winding, wind
from tendon_control.kinematics.frames import Frames, holding_torque, joint_motion
from tendon_control.model.dependence import dofs_of_links, joint_dependence
from tendon_control.model.robot import Records, Robot, Routing, Tree
from tendon_control.model.transmission import crossed_joints

TIPS, DOFS, MOTORS, DRIVES = range(4)
_PAD_COMPLIANCE, _NO_CONTACT = 2e-5, 1e3  # [m/N]
_REGULARISER = 1e-4  # b, as a share of the tip's own compliance
# A motor at a joint counts as a stiff tendon that can also push.
_LEVER, _SERVO_STIFFNESS = 0.01, 1e9  # [m], [N/m]
_WEAKEST = 1e-8  # the squared ratio of a digit's weakest usable leverage to its strongest
_LEAST_STIFFNESS = 1e-6  # [N m/rad] of a joint that nothing holds

DRIVE = np.dtype(
    [
        ("tendon", "i8"),  # -1 for a motor at a joint
        ("dof", "i8"),  # that motor's joint
        ("motor", "i8"),  # its place among the digit's motors; -1 if passive
        ("stiffness", "f8"),
        ("lowest", "f8"),
        ("highest", "f8"),
    ],
    align=True,
)


class Digits(NamedTuple):
    """B digits, of which none has more than W motors. A map acts on (its digit's pulls; 1)."""

    first: Ints  # (B + 1, 4): where each digit's TIPS, DOFS, MOTORS and DRIVES start
    tips: Ints
    dofs: Ints
    motors: Ints
    drives: Records  # DRIVE: the tendons, and the motors at joints
    forces: Floats  # [N] (tips, 3, W + 1): the map to the force that each tip applies
    tensions: Floats  # [N] (drives, W + 1)


def new_digits(robot: Robot) -> Digits:
    """Find a robot's digits. `respond` fills in their maps."""
    depends, tendons = joint_dependence(robot), robot.tendons
    bounds = new_winding(robot, 0.0).tendons
    crosses = depends.T @ crossed_joints(robot.tree, tendons.routing)
    moves = dofs_of_links(robot)[robot.tip_links].T
    turns = crosses @ (tendons.winding != 0)
    for index, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            turns[actuator.joint, index] = True
    parts = np.hstack([moves, np.eye(len(moves), dtype=bool), turns, crosses])
    labels = connected_components(parts.T @ parts)[1]
    by_kind = np.split(labels, np.cumsum([len(robot.tips), len(moves), len(robot.actuators)]))

    lists: tuple[list, ...] = [], [], [], []
    first = [[0, 0, 0, 0]]
    for label in dict.fromkeys(by_kind[TIPS]):
        tips, dofs, motors, own = (np.flatnonzero(kind == label).tolist() for kind in by_kind)
        drives: list[tuple] = []
        for index, (motor, *values) in zip(
            own, bounds[own][["motor", "stiffness", "lowest", "highest"]].tolist(), strict=True
        ):
            drives.append((index, -1, motors.index(motor) if motor >= 0 else -1, *values))
        for place, actuator in enumerate(robot.actuators[motor] for motor in motors):
            if actuator.joint >= 0:
                most = min(actuator.effort / _LEVER, 1e6)
                drives.append((-1, actuator.joint, place, _SERVO_STIFFNESS, -most, most))
        found: tuple[list, ...] = tips, dofs, motors, drives
        for whole, part in zip(lists, found, strict=True):
            whole.extend(part)
        first.append([len(whole) for whole in lists])
    width = int(np.diff(first, axis=0)[:, MOTORS].max())
    return Digits(
        first=np.array(first, np.int64),
        tips=np.array(lists[TIPS], np.int64),
        dofs=np.array(lists[DOFS], np.int64),
        motors=np.array(lists[MOTORS], np.int64),
        drives=np.array(lists[DRIVES], DRIVE),
        forces=np.zeros((len(robot.tips), 3, width + 1)),
        tensions=np.zeros((len(lists[DRIVES]), width + 1)),
    )


@kernel
def respond(
    tree: Tree,
    routing: Routing,
    gravity: Floats,
    frames: Frames,
    winding: Winding,
    digits: Digits,
    contacts: Records,
) -> None:
    """Fill in the maps, and each contact's `stiffness`, `give` and `steers`, at `frames`."""
    arms, holding = winding.tendon_map, np.empty(len(winding.arms))
    wind(tree, routing, frames, winding)
    holding_torque(tree, frames, gravity, holding)
    for digit in range(len(digits.first) - 1):
        start, end = digits.first[digit], digits.first[digit + 1]
        tips, own = digits.tips[start[TIPS] : end[TIPS]], digits.dofs[start[DOFS] : end[DOFS]]
        drives = digits.drives[start[DRIVES] : end[DRIVES]]
        tensions = digits.tensions[start[DRIVES] : end[DRIVES]]
        levers, stiffness = np.empty((len(drives), len(own))), np.zeros((len(own), len(own)))
        bend = np.zeros((tensions.shape[1], len(own)))  # u, column by column of a map
        _load_joints(winding.tendons, drives, own, arms, holding, levers, stiffness, tensions, bend)
        jacobian = np.zeros((3 * len(tips), len(own)))
        _add_springs_and_tips(tree, frames, contacts, tips, own, stiffness, jacobian)
        _stick(contacts, tips, stiffness, jacobian, bend, digits.forces)
        _trust_sensors(contacts, tips, digits.forces)
        for k in range(len(drives)):
            for column in range(len(bend)):
                for i in range(len(own)):
                    tensions[k, column] -= drives[k].stiffness * levers[k, i] * bend[column, i]


@lean_kernel
def _load_joints(
    tendons: Records,
    drives: Records,
    dofs: Ints,
    arms: Floats,
    holding: Floats,
    levers: Floats,
    stiffness: Floats,
    tensions: Floats,
    torque: Floats,
) -> None:
    """Fill in R', R k R', and the maps to the tensions and to u, with the joints held still."""
    last = len(torque) - 1
    for i in range(len(dofs)):
        torque[last, i] = -holding[dofs[i]]
    for k in range(len(drives)):
        drive, share, unpulled = drives[k], 1.0, 0.0
        if drive.tendon >= 0:
            share, unpulled = tendons[drive.tendon].share, tendons[drive.tendon].unpulled
        for column in range(last):
            tensions[k, column] = share if column == drive.motor else 0.0
        tensions[k, last] = unpulled
        for i in range(len(dofs)):
            lever = _LEVER * (dofs[i] == drive.dof)
            levers[k, i] = arms[dofs[i], drive.tendon] if drive.tendon >= 0 else lever
            for column in range(last + 1):
                torque[column, i] += levers[k, i] * tensions[k, column]
            for j in range(i + 1):
                stiffness[i, j] += drive.stiffness * levers[k, i] * levers[k, j]


@lean_kernel
def _add_springs_and_tips(
    tree: Tree,
    frames: Frames,
    contacts: Records,
    tips: Ints,
    dofs: Ints,
    stiffness: Floats,
    jacobian: Floats,
) -> None:
    """Add the joints' springs to K, and fill in J at the points of contact."""
    coupling = frames.coupling
    for k in range(len(tips)):
        index = contacts[tips[k]].link
        while index > 0:
            link = tree.links[index]
            if link.joint >= 0:
                motion = joint_motion(tree, frames, index, contacts[tips[k]].point)[0]
                for i in range(len(dofs)):
                    for axis in range(3):
                        jacobian[3 * k + axis, i] += coupling[link.joint, dofs[i]] * motion[axis]
            index = link.parent
    for link in tree.links:
        if link.spring > 0.0:
            for i in range(len(dofs)):
                for j in range(i + 1):
                    both = coupling[link.joint, dofs[i]] * coupling[link.joint, dofs[j]]
                    stiffness[i, j] += link.spring * both
    for i in range(len(dofs)):
        stiffness[i, i] += _LEAST_STIFFNESS


@kernel
def _stick(
    contacts: Records, tips: Ints, stiffness: Floats, jacobian: Floats, bend: Floats, forces: Floats
) -> None:
    """Fill in the tips' force maps and stiffnesses, and turn `bend` from the map to u into dq's."""
    rows, dofs = jacobian.shape
    cholesky(stiffness, dofs)
    yielding, compliance, force = jacobian.copy(), np.zeros((rows, rows)), np.empty(rows)
    for row in range(rows):
        cholesky_solve(stiffness, dofs, yielding[row])  # a row of J K^-1
        for other in range(row + 1):
            for i in range(dofs):
                compliance[row, other] += yielding[row, i] * jacobian[other, i]
    for k in range(len(tips)):
        contact = contacts[tips[k]]
        _note_stiffness(compliance[3 * k : 3 * k + 3, 3 * k : 3 * k + 3].copy(), contact)
        added = _REGULARISER * (contact.give - 3.0 * _PAD_COMPLIANCE) + 1e-18
        for row in range(3 * k, 3 * k + 3):
            compliance[row, row] += _NO_CONTACT if len(tips) > 1 and contact.share == 0.0 else added
    cholesky(compliance, rows)
    for column in range(len(bend)):
        for row in range(rows):
            force[row] = 0.0
            for i in range(dofs):
                force[row] += yielding[row, i] * bend[column, i]
        cholesky_solve(compliance, rows, force)
        cholesky_solve(stiffness, dofs, bend[column])
        for row in range(rows):
            forces[tips[row // 3], row % 3, column] = force[row]
            for i in range(dofs):
                bend[column, i] -= yielding[row, i] * force[row]


@lean_kernel
def _note_stiffness(compliance: Floats, contact: Any) -> None:
    """Fill in `give` and `stiffness`, from the tip's J K^-1 J' (3, 3) and its pad."""
    contact.give = 0.0
    for row in range(3):
        compliance[row, row] += _PAD_COMPLIANCE
        contact.give += compliance[row, row]
    cholesky(compliance, 3)
    for row in range(3):
        store3(contact.stiffness[row], (1.0 * (row == 0), 1.0 * (row == 1), 1.0 * (row == 2)))
        cholesky_solve(compliance, 3, contact.stiffness[row])


@kernel
def _trust_sensors(contacts: Records, tips: Ints, forces: Floats) -> None:
    """Take from the sensors the part of each force that no pull can change.

    That part is e (F F' + e I)^-1, for the slopes F and a tiny e.
    """
    rows, last, size = 3 * len(tips), forces.shape[2] - 1, 1e-30
    gram, part = np.zeros((rows, rows)), np.empty(rows)
    for row in range(rows):
        for other in range(row + 1):
            for i in range(last):
                slope = forces[tips[row // 3], row % 3, i]
                gram[row, other] += slope * forces[tips[other // 3], other % 3, i]
        size += gram[row, row]
        contact = contacts[tips[row // 3]]
        part[row] = contact.measured[row % 3] - forces[tips[row // 3], row % 3, last]
    for row in range(rows):
        gram[row, row] += _WEAKEST * size
    cholesky(gram, rows)
    cholesky_solve(gram, rows, part)
    for row in range(rows):
        contact = contacts[tips[row // 3]]
        forces[tips[row // 3], row % 3, last] += _WEAKEST * size * part[row]
        steers = gram[row, row] ** 2 > 100.0 * _WEAKEST * size
        contact.steers = steers and (contact.steers or row % 3 == 0)
