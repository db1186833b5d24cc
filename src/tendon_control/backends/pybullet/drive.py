"""Motors and tendons for one physics step: from commands and joint states to joint torques.

A tendon is two springs of twice its stiffness, with the guides between them. It slips there once
the ratio of the two tensions passes exp(friction x wrap), which is the capstan equation.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel
from tendon_control.kinematics.frames import Frames, place_links
from tendon_control.kinematics.tendons import route_tendons
from tendon_control.model.robot import Records, Robot, Routing, Tree
from tendon_control.model.transmission import crossed_joints

_SERVO_STEPS = 4  # physics steps in which a joint servo closes an error
_STEPPER_TIME = 0.01  # [s] the same for a geared stepper, whose rotor and gears smooth each step

MOTOR = np.dtype(
    [
        ("joint", "i8"),
        ("effort_driven", "?"),
        ("follow", "f8"),  # the share of its error that it closes in a step
        ("reach", "f8"),  # the most that it moves in a step
        ("quantum", "f8"),
        ("ramp", "f8"),  # [steps] over which a new command is spread
        ("before", "f8"),  # the last command
        ("command", "f8"),
        ("smooth", "f8"),  # its position or effort, before rounding to motor steps
        ("rounding", "f8"),
        ("position", "f8"),
        ("load", "f8"),  # [N] the tendons' net pull
    ],
    align=True,
)
TENDON = np.dtype(
    [
        ("motor", "i8"),
        ("ratio", "f8"),
        ("stiffness", "f8"),
        ("damping", "f8"),
        ("wrap", "f8"),
        ("share", "f8"),  # k ratio / sum(k ratio^2) over its motor's tendons
        ("extra", "f8"),  # [m] added to its length
        ("guide", "f8"),  # [m] how far it has slid through the guides
        ("stretch", "f8"),  # [m] of the whole, a step ago
        ("at_motor", "f8"),  # [N]
    ],
    align=True,
)
# The rows of `Drive.joints`.
POSITION, VELOCITY, TORQUE, SERVO_VELOCITY, HOLDING, DAMPING, SPRING, REST = range(8)


class Drive(NamedTuple):
    """The state of motors and tendons."""

    motors: Records  # (A,) MOTOR
    tendons: Records  # (T,) TENDON
    joints: Floats  # (8, n)
    arms: Floats  # [m] (T, n)
    travel: Floats  # [m] (T,)
    turns: Floats  # (T, n) 1 where a joint's angle adds to a tendon's wrap


def new_drive(robot: Robot, period: float, substeps: int, ideal_motors: bool) -> Drive:
    """Return a Drive at zero. Ideal motors have no lag, speed limit or steps of their own."""
    step, given, links = period / substeps, robot.tendons, robot.tree.links
    motors, tendons = np.zeros(len(robot.actuators), MOTOR), np.zeros(len(given.names), TENDON)
    for motor, actuator in zip(motors, robot.actuators, strict=True):
        lag, effort = 0.0 if ideal_motors else actuator.lag, actuator.effort_driven
        motor["joint"], motor["effort_driven"] = actuator.joint, effort
        motor["follow"] = -math.expm1(-step / lag) if lag else 1.0
        motor["reach"] = math.inf if ideal_motors or effort else actuator.speed * step
        motor["quantum"] = 0.0 if ideal_motors or effort else actuator.step
        motor["ramp"] = 1 if effort or lag >= period else substeps
        if actuator.joint >= 0 and not effort:  # a ripple in its speed would use up all its torque
            motor["ramp"], motor["follow"] = substeps, step / (lag + step)
    wound = given.winding != 0
    tendons["motor"] = np.where(wound.any(axis=1), wound.argmax(axis=1), -1)
    tendons["ratio"], tendons["wrap"] = given.winding.sum(axis=1), given.wrap
    tendons["stiffness"], tendons["damping"] = given.stiffness, given.damping
    per_motor = np.append(given.stiffness @ given.winding**2, 1.0)[tendons["motor"]]
    tendons["share"] = given.stiffness * tendons["ratio"] / per_motor
    joints, moving = np.zeros((8, len(robot.joints))), links[links["joint"] >= 0]
    joints[DAMPING] = robot.damping
    joints[SPRING, moving["joint"]], joints[REST, moving["joint"]] = (
        moving["spring"],
        moving["rest"],
    )
    turns = crossed_joints(robot.tree, given.routing).T.astype(float, order="C")
    return Drive(motors, tendons, joints, np.zeros_like(turns), np.zeros(len(tendons)), turns)


@kernel
def drive_step(
    tree: Tree,
    routing: Routing,
    frames: Frames,
    drive: Drive,
    substep: int,
    step: float,
    friction: float,
) -> None:
    """Move the motors on by `step` [s], and fill in the rows TORQUE and SERVO_VELOCITY."""
    joints = drive.joints
    for j in range(joints.shape[1]):
        frames.q[j] = joints[POSITION, j]
        spring = joints[SPRING, j] * (joints[REST, j] - joints[POSITION, j])
        joints[TORQUE, j] = joints[HOLDING, j] + spring - joints[DAMPING, j] * joints[VELOCITY, j]
    for motor in drive.motors:
        done = min((substep + 1) / motor.ramp, 1.0)
        target = motor.before + done * (motor.command - motor.before)
        move = clip(motor.follow * (target - motor.smooth), -motor.reach, motor.reach)
        motor.smooth += move
        if motor.quantum > 0.0:  # the driver takes whole steps, and the rotor follows with its lag
            rounding = round(target / motor.quantum) * motor.quantum - target
            motor.rounding += motor.follow * (rounding - motor.rounding)
        motor.position, motor.load, j = motor.smooth + motor.rounding, 0.0, motor.joint
        if motor.effort_driven:
            motor.position = joints[POSITION, j] if j >= 0 else 0.0
            if j >= 0:
                joints[TORQUE, j] += motor.smooth
        elif j >= 0:
            closing = max(_SERVO_STEPS * step, _STEPPER_TIME if motor.quantum > 0.0 else 0.0)
            error = motor.position - move - joints[POSITION, j]
            joints[SERVO_VELOCITY, j] = move / step + error / closing
    if len(drive.tendons) > 0:
        if len(routing.points) > 0:
            place_links(tree, frames)
        route_tendons(tree, routing, frames, drive.travel, drive.arms)
        _pull_tendons(drive, step, friction)


@kernel
def _pull_tendons(drive: Drive, step: float, friction: float) -> None:
    motors, joints = drive.motors, drive.joints
    for i, tendon in enumerate(drive.tendons):  # an effort motor turns until it pulls as told
        if tendon.motor >= 0 and motors[tendon.motor].effort_driven and tendon.extra < 1.0:
            motor = motors[tendon.motor]
            stretch = tendon.share * motor.smooth / tendon.stiffness
            motor.position += tendon.share * (drive.travel[i] + tendon.extra + stretch)
    for i, tendon in enumerate(drive.tendons):
        far, half, wrap = drive.travel[i] + tendon.extra, 2.0 * tendon.stiffness, tendon.wrap
        near = tendon.ratio * motors[tendon.motor].position
        stretch, before = near - far, tendon.stretch
        tendon.stretch = stretch
        if stretch <= 0.0:
            tendon.guide, tendon.at_motor = 0.5 * (near + far), 0.0
            continue
        for j in range(joints.shape[1]):
            wrap += drive.turns[i, j] * abs(joints[POSITION, j])
        grip, mean = math.exp(friction * wrap), tendon.stiffness * stretch
        at_joints = half * (tendon.guide - far)
        if tendon.motor >= 0 and motors[tendon.motor].effort_driven:
            at_motor, viscous = mean, 0.0
            at_joints = clip(at_joints, mean / grip, mean * grip)
        else:
            at_joints = clip(at_joints, 2.0 * mean / (1.0 + grip), 2.0 * mean / (1.0 + 1.0 / grip))
            at_motor = 2.0 * mean - at_joints
            viscous = tendon.damping * (stretch - max(before, 0.0)) / step
        tendon.guide, tendon.at_motor = far + at_joints / half, max(at_motor + viscous, 0.0)
        motors[tendon.motor].load += tendon.ratio * tendon.at_motor
        for j in range(joints.shape[1]):
            joints[TORQUE, j] += drive.arms[i, j] * max(at_joints + viscous, 0.0)
