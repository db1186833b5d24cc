"""Motors and tendons for one physics step: from commands and joint states to joint torques.

A tendon is two springs in series, each of twice its stiffness, with the guides between them. It
slips through the guides once the ratio of the two tensions passes exp(friction x wrap), which is
the capstan equation.

Sizes: n moving joints, T tendons, A actuators.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.records import Record, RecordArray
from tendon_control.kinematics.frames import Frames, holding_torque, place_links
from tendon_control.kinematics.tendons import route_tendons
from tendon_control.model.robot import Robot, Routing, Tree
from tendon_control.model.transmission import crossed_joints

_SERVO_STEPS = 4  # physics steps in which a joint servo closes a position error
_STEPPER_TIME = 0.01  # [s] the same for a geared stepper, whose rotor and gears smooth each step
_SNAPPED_LENGTH = 1.0  # [m] a tendon that is this much too long has snapped


class SimulatedMotor(Record):
    """One motor, seen from its output.

    A position is in m of tendon, or in the joint's unit. An effort is in N or N m.
    """

    joint: int  # the joint that it drives; -1 if it winds tendons
    effort_driven: bool  # whether its command is an effort, and not a position
    lag_gain: float  # the share of its error that it closes in one physics step
    max_move: float  # its speed limit, as the furthest that it moves in one physics step
    resolution: float  # one step of a stepper; 0 for any other motor
    ramp_steps: float  # the physics steps over which a new command is spread
    last_command: float  # of the period before
    command: float  # of this period
    output: float  # the position or effort that it has reached, before rounding to its steps
    rounding: float  # what rounding to its steps adds to that position
    position: float  # where it is
    load: float  # [N] its tendons' net pull


class SimulatedTendon(Record):
    """One tendon. Places along it count towards its motor."""

    motor: int  # the motor that winds it; -1 if it is passive
    ratio: float  # the length reeled in per length that the motor moves
    stiffness: float  # [N/m] end to end
    damping: float  # [N s/m]
    wrap: float  # [rad] its angle round the guides, with every joint at zero
    share: float  # its tension per pull: k ratio / sum(k ratio^2) over its motor's tendons
    added_length: float  # [m] by a `lengthen` or `snap` event
    slide: float  # [m] how far it has slid through the guides
    stretch: float  # [m] end to end, at the last physics step; negative while it is slack
    motor_tension: float  # [N] on the motor's side of the guides


class SimulatedJoint(Record):
    """One moving joint. For a prismatic one, read m for rad and N for N m."""

    position: float  # [rad]
    velocity: float  # [rad/s]
    torque: float  # [N m] for PyBullet to apply in the next physics step
    servo_velocity: float  # [rad/s] for its position servo to keep in that step; 0 without one
    feedforward: float  # [N m] with which that servo bears gravity and the springs
    damping: float  # [N m s/rad]
    spring: float  # [N m/rad]
    rest: float  # [rad] where the spring gives no torque


class Drive(NamedTuple):
    """All between the motors' commands and the joints' torques. Kernels update it in place."""

    motors: RecordArray[SimulatedMotor]  # (A,)
    tendons: RecordArray[SimulatedTendon]  # (T,)
    joints: RecordArray[SimulatedJoint]  # (n,)
    moment_arms: Floats  # [m] (T, n) at the present pose
    travel: Floats  # [m] (T,) by which the joints have shortened each tendon's run
    crossings: Floats  # (T, n) 1 where a joint's angle adds to a tendon's wrap, else 0
    step: float  # [s] of the physics
    guide_friction: float  # the capstan equation's coefficient


def new_drive(
    robot: Robot, period: float, substeps: int, guide_friction: float, ideal_motors: bool
) -> Drive:
    """Return a Drive with every position and effort at zero.

    Args:
        robot: The robot as it is simulated.
        period: [s] between commands.
        substeps: The number of physics steps in a period.
        guide_friction: The capstan equation's coefficient, for every tendon.
        ideal_motors: Whether to leave out the motors' lag, speed limit and steps.
    """
    crossings = crossed_joints(robot.tree, robot.tendons.routing).T.astype(float, order="C")
    return Drive(
        motors=_new_motors(robot, period, substeps, ideal_motors),
        tendons=_new_tendons(robot),
        joints=_new_joints(robot),
        moment_arms=np.zeros_like(crossings),
        travel=np.zeros(len(robot.tendons.names)),
        crossings=crossings,
        step=period / substeps,
        guide_friction=float(guide_friction),
    )


def servo_joints(robot: Robot) -> list[int]:
    """Return the joints that a position-driven motor turns directly."""
    return [
        actuator.joint
        for actuator in robot.actuators
        if actuator.joint >= 0 and not actuator.effort_driven
    ]


def _new_motors(
    robot: Robot, period: float, substeps: int, ideal: bool
) -> RecordArray[SimulatedMotor]:
    step = period / substeps
    motors = SimulatedMotor.array(len(robot.actuators), max_move=math.inf)
    for motor, actuator in zip(motors, robot.actuators, strict=True):
        motor.joint = actuator.joint
        motor.effort_driven = actuator.effort_driven
        if not (ideal or actuator.effort_driven):
            motor.max_move = actuator.speed * step
            motor.resolution = actuator.step
        lag = 0.0 if ideal else actuator.lag
        is_joint_servo = actuator.joint >= 0 and not actuator.effort_driven
        if is_joint_servo:  # always ramped, as a ripple in its speed would use up all its torque
            motor.ramp_steps = substeps
            motor.lag_gain = step / (lag + step)
        else:
            motor.ramp_steps = 1 if actuator.effort_driven or lag >= period else substeps
            motor.lag_gain = -math.expm1(-step / lag) if lag else 1.0
    return motors


def _new_tendons(robot: Robot) -> RecordArray[SimulatedTendon]:
    given = robot.tendons
    wound = given.winding != 0
    has_motor = wound.any(axis=1)
    motor = np.where(has_motor, wound.argmax(axis=1), -1)
    ratio = given.winding.sum(axis=1)
    stiffness_at_motors = given.stiffness @ given.winding**2
    return SimulatedTendon.array(
        len(given.names),
        motor=motor,
        ratio=ratio,
        stiffness=given.stiffness,
        damping=given.damping,
        wrap=given.wrap,
        share=given.stiffness * ratio / np.where(has_motor, stiffness_at_motors[motor], 1.0),
    )


def _new_joints(robot: Robot) -> RecordArray[SimulatedJoint]:
    joints = SimulatedJoint.array(len(robot.joints), damping=robot.damping)
    moving = robot.tree.links[robot.tree.links["joint"] >= 0]
    joints["spring"][moving["joint"]] = moving["spring"]
    joints["rest"][moving["joint"]] = moving["rest"]
    return joints


@kernel
def drive_step(tree: Tree, routing: Routing, frames: Frames, drive: Drive, substep: int) -> None:
    """Move the motors on by one physics step, and find what acts on the joints during it.

    Args:
        tree: The mechanism.
        routing: Where the tendons run.
        frames: Takes the joints' positions. Its links are placed only if a tendon's path needs it.
        drive: With the joints' positions and velocities, and the motors' commands. The motors,
            the tendons, and each joint's `torque` and `servo_velocity` are updated.
        substep: The number of this step within its period, from 0.
    """
    for index, joint in enumerate(drive.joints):
        frames.q[index] = joint.position
        spring_torque = joint.spring * (joint.rest - joint.position)
        joint.torque = joint.feedforward + spring_torque - joint.damping * joint.velocity
    for motor in drive.motors:
        move = _follow_command(motor, substep)
        if motor.joint >= 0:
            _drive_joint(motor, drive.joints[motor.joint], move, drive.step)
    if len(drive.tendons) > 0:
        if len(routing.points) > 0:
            place_links(tree, frames)
        route_tendons(tree, routing, frames, drive.travel, drive.moment_arms)
        _place_effort_motors(drive)
        _pull_tendons(drive)


@kernel
def end_period(tree: Tree, frames: Frames, gravity: Floats, drive: Drive) -> None:
    """Make the motors in `drive` ready for the next command.

    Joint servos get the holding torque fed forward, which spares PyBullet's iterative solver the
    largest load.

    Args:
        tree: The mechanism.
        frames: With the links placed at the joints' present positions.
        gravity: [m/s^2] (3,) in the root link's frame.
        drive: Updated in place.
    """
    has_servos = False
    for motor in drive.motors:
        motor.last_command = motor.command
        if motor.joint >= 0:
            motor.position = drive.joints[motor.joint].position
            has_servos |= not motor.effort_driven
    if has_servos:
        torque = np.empty(frames.coupling.shape[1])
        holding_torque(tree, frames, gravity, torque)
        for motor in drive.motors:
            if motor.joint >= 0 and not motor.effort_driven:
                drive.joints[motor.joint].feedforward = torque[motor.joint]


@lean_kernel
def _follow_command(motor: SimulatedMotor, substep: int) -> float:
    """Move a motor towards its ramped command, and return the change in its `output`."""
    progress = min((substep + 1) / motor.ramp_steps, 1.0)
    target = motor.last_command + progress * (motor.command - motor.last_command)
    move = clip(motor.lag_gain * (target - motor.output), -motor.max_move, motor.max_move)
    motor.output += move
    if motor.resolution > 0.0:  # the driver takes whole steps, and the rotor follows with its lag
        rounding = round(target / motor.resolution) * motor.resolution - target
        motor.rounding += motor.lag_gain * (rounding - motor.rounding)
    # An effort motor's position follows from its joint or its tendons, and is filled in later.
    motor.position = 0.0 if motor.effort_driven else motor.output + motor.rounding
    motor.load = 0.0
    return move


@lean_kernel
def _drive_joint(motor: SimulatedMotor, joint: SimulatedJoint, move: float, step: float) -> None:
    """Give a joint its motor's effort, or the velocity that follows the motor's latest `move`."""
    if motor.effort_driven:
        motor.position = joint.position
        joint.torque += motor.output
        return
    closing_time = _SERVO_STEPS * step
    if motor.resolution > 0.0:
        closing_time = max(closing_time, _STEPPER_TIME)
    error = motor.position - move - joint.position
    joint.servo_velocity = move / step + error / closing_time


@lean_kernel
def _place_effort_motors(drive: Drive) -> None:
    """Turn each effort motor to where its tendons pull as hard as it does."""
    for index, tendon in enumerate(drive.tendons):
        if tendon.motor < 0 or tendon.added_length >= _SNAPPED_LENGTH:
            continue
        motor = drive.motors[tendon.motor]
        if motor.effort_driven:
            stretch = tendon.share * motor.output / tendon.stiffness
            motor.position += tendon.share * (drive.travel[index] + tendon.added_length + stretch)


@lean_kernel
def _pull_tendons(drive: Drive) -> None:
    """Find each tendon's tensions, and add them to its motor's load and its joints' torques."""
    for index, tendon in enumerate(drive.tendons):
        has_motor = tendon.motor >= 0
        motor_end = tendon.ratio * drive.motors[tendon.motor].position if has_motor else 0.0
        joint_end = drive.travel[index] + tendon.added_length
        last_stretch = max(tendon.stretch, 0.0)
        tendon.stretch = motor_end - joint_end
        if tendon.stretch <= 0.0:
            tendon.slide = 0.5 * (motor_end + joint_end)
            tendon.motor_tension = 0.0
            continue

        wrap = tendon.wrap
        for j, joint in enumerate(drive.joints):
            wrap += drive.crossings[index, j] * abs(joint.position)
        capstan_ratio = math.exp(drive.guide_friction * wrap)
        effort_driven = has_motor and drive.motors[tendon.motor].effort_driven
        at_motor, at_joints = _slide_through_guides(tendon, joint_end, capstan_ratio, effort_driven)
        viscous = 0.0
        if not effort_driven:
            viscous = tendon.damping * (tendon.stretch - last_stretch) / drive.step

        tendon.motor_tension = max(at_motor + viscous, 0.0)
        if has_motor:
            drive.motors[tendon.motor].load += tendon.ratio * tendon.motor_tension
        for j, joint in enumerate(drive.joints):
            joint.torque += drive.moment_arms[index, j] * max(at_joints + viscous, 0.0)


@lean_kernel
def _slide_through_guides(
    tendon: SimulatedTendon, joint_end: float, capstan_ratio: float, effort_driven: bool
) -> tuple[float, float]:
    """Update a taut tendon's `slide`, and return its elastic tensions [N] at motor and joints.

    Args:
        tendon: With its present `stretch`.
        joint_end: [m] where its end at the joints is.
        capstan_ratio: The greatest ratio of the two tensions that the guides can hold.
        effort_driven: Whether the motor sets the tension at its end. If it sets its position
            instead, the stretch fixes the mean of the two tensions.
    """
    half_stiffness = 2.0 * tendon.stiffness  # of half its length
    tension = tendon.stiffness * tendon.stretch
    if_stuck = half_stiffness * (tendon.slide - joint_end)
    if effort_driven:
        at_joints = clip(if_stuck, tension / capstan_ratio, tension * capstan_ratio)
        at_motor = tension
    else:
        total = 2.0 * tension
        lowest = total / (1.0 + capstan_ratio)
        highest = total / (1.0 + 1.0 / capstan_ratio)
        at_joints = clip(if_stuck, lowest, highest)
        at_motor = total - at_joints
    tendon.slide = joint_end + at_joints / half_stiffness
    return at_motor, at_joints
