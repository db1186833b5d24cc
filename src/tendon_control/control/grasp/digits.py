"""Split a hand into digits: sets of tips that share joints or motors, and can be solved apart."""

from collections.abc import Sequence, Sized
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.records import Record, RecordArray
from tendon_control.dynamics.tensions import new_winding
from tendon_control.model.dependence import dofs_of_links, joint_dependence
from tendon_control.model.robot import Robot
from tendon_control.model.transmission import crossed_joints

# A motor at a joint counts as a stiff tendon that can also push.
SERVO_MOMENT_ARM = 0.01  # [m]
_SERVO_STIFFNESS = 1e9  # [N/m]
_SERVO_MAX_PULL = 1e6  # [N] stands for an effort without a limit


class IndexSpan(Record):
    """A run of entries in an array, as in `array[start:stop]`."""

    start: int
    stop: int


class Digit(Record):
    """Where one digit's entries lie in the arrays of `Digits` that have the same names."""

    tips: IndexSpan
    dofs: IndexSpan
    motors: IndexSpan
    drives: IndexSpan


class DigitDrive(Record):
    """What pulls on a digit's joints: a tendon, or a motor at a joint that stands in for one."""

    tendon: int  # its place in `robot.tendons`; -1 for a motor at a joint
    dof: int  # the joint of such a motor; -1 for a tendon
    motor: int  # its motor's place among the digit's motors; -1 if it is passive
    stiffness: float  # [N/m]
    lowest: float  # [N] the least tension that may be planned
    highest: float  # [N] and the greatest


class Digits(NamedTuple):
    """A hand's digits, of which none has more than W motors. Their parts are listed digit by digit.

    The last two are affine maps of a digit's motor pulls [N]. They have a column of slopes for each
    of its motors, and their last column is the value at no pull.
    """

    spans: RecordArray[Digit]  # one for each digit
    tips: Ints  # places in `robot.tips`
    dofs: Ints  # places in `robot.dofs`
    motors: Ints  # places in `robot.actuators`
    drives: RecordArray[DigitDrive]
    force_maps: Floats  # [N] (tips, 3, W + 1) to each tip's force, in the order of `robot.tips`
    tension_maps: Floats  # [N] (drives, W + 1) to each drive's tension


class _DigitParts(NamedTuple):
    """What belongs to one digit, as places in the robot's lists."""

    tips: Ints
    dofs: Ints
    motors: Ints
    tendons: Ints


def new_digits(robot: Robot) -> Digits:
    """Return a robot's digits, in the order of their first tips. Their maps are all zero."""
    digits = _connected_parts(robot)
    tips = [digit.tips for digit in digits]
    dofs = [digit.dofs for digit in digits]
    motors = [digit.motors for digit in digits]
    drives = [_new_drives(robot, digit) for digit in digits]

    spans = Digit.array(
        len(digits),
        tips=_end_to_end(tips),
        dofs=_end_to_end(dofs),
        motors=_end_to_end(motors),
        drives=_end_to_end(drives),
    )
    all_drives = DigitDrive.array(sum(map(len, drives)))
    for span, own in zip(spans, drives, strict=True):
        all_drives[span.drives.start : span.drives.stop] = own
    width = max(map(len, motors))
    return Digits(
        spans=spans,
        tips=np.concatenate(tips),
        dofs=np.concatenate(dofs),
        motors=np.concatenate(motors),
        drives=all_drives,
        force_maps=np.zeros((len(robot.tips), 3, width + 1)),
        tension_maps=np.zeros((len(all_drives), width + 1)),
    )


def _end_to_end(parts: Sequence[Sized]) -> RecordArray[IndexSpan]:
    """Return where each part lies once they are all joined into one array."""
    counts = [len(part) for part in parts]
    stops = np.cumsum(counts)
    return IndexSpan.array(len(parts), start=stops - counts, stop=stops)


def _connected_parts(robot: Robot) -> list[_DigitParts]:
    """Group the tips, joints, motors and tendons that are joined through degrees of freedom."""
    # Each of these has a row for each degree of freedom, and marks the parts that it involves.
    tips = dofs_of_links(robot)[robot.tip_links].T
    dofs = np.eye(len(robot.dofs), dtype=bool)
    tendons = joint_dependence(robot).T @ crossed_joints(robot.tree, robot.tendons.routing)
    motors = tendons @ (robot.tendons.winding != 0)
    for index, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            motors[actuator.joint, index] = True

    involved = np.hstack([tips, dofs, motors, tendons])
    _, labels = connected_components(involved.T @ involved)
    ends = np.cumsum([len(robot.tips), len(robot.dofs), len(robot.actuators)])
    tip_labels, dof_labels, motor_labels, tendon_labels = np.split(labels, ends)
    return [
        _DigitParts(
            tips=np.flatnonzero(tip_labels == label),
            dofs=np.flatnonzero(dof_labels == label),
            motors=np.flatnonzero(motor_labels == label),
            tendons=np.flatnonzero(tendon_labels == label),
        )
        for label in dict.fromkeys(tip_labels)
    ]


def _new_drives(robot: Robot, digit: _DigitParts) -> RecordArray[DigitDrive]:
    """Return a digit's tendons, and then its motors at joints."""
    motors = digit.motors.tolist()
    servos = [motor for motor in motors if robot.actuators[motor].joint >= 0]
    drives = DigitDrive.array(len(digit.tendons) + len(servos), tendon=-1, dof=-1, motor=-1)
    tendons = new_winding(robot, co_contraction=0.0).tendons
    for drive, index in zip(drives[: len(digit.tendons)], digit.tendons.tolist(), strict=True):
        tendon = tendons[index]
        drive.tendon = index
        if tendon.motor >= 0:
            drive.motor = motors.index(tendon.motor)
        drive.stiffness = tendon.stiffness
        drive.lowest = tendon.lowest
        drive.highest = tendon.highest
    for drive, motor in zip(drives[len(digit.tendons) :], servos, strict=True):
        actuator = robot.actuators[motor]
        drive.dof = actuator.joint
        drive.motor = motors.index(motor)
        drive.stiffness = _SERVO_STIFFNESS
        drive.highest = min(actuator.effort / SERVO_MOMENT_ARM, _SERVO_MAX_PULL)
        drive.lowest = -drive.highest
    return drives
