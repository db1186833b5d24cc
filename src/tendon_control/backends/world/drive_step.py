"""Motors and tendons for one physics step: from commands and joint states to joint torques.

A tendon is two springs in series, each of twice its stiffness, with the guides between them. It
slips through the guides once the ratio of the two tensions passes exp(friction x wrap), which is
the capstan equation. The friction is higher while it sticks than while it slides.
"""

import math

import numpy as np

from tendon_control.backends.world.drive import (
    Drive,
    SimulatedJoint,
    SimulatedMotor,
    SimulatedTendon,
)
from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.kinematics.frames import Frames, holding_torque, place_links
from tendon_control.kinematics.tendons import route_tendons
from tendon_control.model.robot import Routing, Tree

_SERVO_STEPS = 4  # physics steps in which a joint servo closes a position error
_STEPPER_TIME = 0.01  # [s] the same for a geared stepper, whose rotor and gears smooth each step
_SNAPPED_LENGTH = 1.0  # [m] a tendon that is this much too long has snapped
_STICKING_SPEED = 1e-3  # [m/s] under which a tendon counts as at rest, as in Karnopp's model
_STICKING_TIME = 0.01  # [s] of rest before it sticks, so that the joints can follow a slip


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

    Joint servos get the holding torque fed forward, which spares an iterative solver the largest
    load.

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
            motor.position = drive.joints[motor.joint].position + motor.play
            has_servos |= not motor.effort_driven
    if has_servos:
        torque = np.empty(frames.coupling.shape[1])
        holding_torque(tree, frames, gravity, torque)
        for motor in drive.motors:
            if motor.joint >= 0 and not motor.effort_driven:
                drive.joints[motor.joint].feedforward = torque[motor.joint]


@lean_kernel
def _follow_command(motor: SimulatedMotor, substep: int) -> float:
    """Move a motor towards its ramped command, and return how far that moves what it drives."""
    last_rounding = motor.rounding
    last_play = motor.play
    progress = min((substep + 1) / motor.ramp_steps, 1.0)
    target = motor.last_command + progress * (motor.command - motor.last_command)
    move = clip(motor.lag_gain * (target - motor.output), -motor.max_move, motor.max_move)
    motor.output += move
    if motor.resolution > 0.0:  # the driver takes whole steps, and the rotor follows with its lag
        rounding = round(target / motor.resolution) * motor.resolution - target
        motor.rounding += motor.lag_gain * (rounding - motor.rounding)
    half_backlash = 0.5 * motor.backlash
    if motor.effort_driven:  # it crosses the play at once, and leans on the side that it pushes
        motor.play = half_backlash * np.sign(motor.output)
        motor.position = motor.play  # what its joint or its tendons add is filled in later
    else:
        turned = move + motor.rounding - last_rounding
        motor.play = clip(motor.play + turned, -half_backlash, half_backlash)
        motor.position = motor.output + motor.rounding
    motor.load = 0.0
    return move - (motor.play - last_play)


@lean_kernel
def _drive_joint(motor: SimulatedMotor, joint: SimulatedJoint, move: float, step: float) -> None:
    """Give a joint its motor's effort, or the velocity that follows the motor's latest `move`."""
    if motor.effort_driven:
        motor.position += joint.position
        joint.torque += motor.output
        return
    closing_time = _SERVO_STEPS * step
    if motor.resolution > 0.0:
        closing_time = max(closing_time, _STEPPER_TIME)
    error = motor.position - motor.play - move - joint.position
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
            joint_end = drive.travel[index] + tendon.added_length + tendon.creep
            motor.position += tendon.share * (joint_end + stretch)


@lean_kernel
def _pull_tendons(drive: Drive) -> None:
    """Find each tendon's tensions, and add them to its motor's load and its joints' torques."""
    for index, tendon in enumerate(drive.tendons):
        has_motor = tendon.motor >= 0
        motor = drive.motors[max(tendon.motor, 0)]
        motor_end = tendon.ratio * (motor.position - motor.play) if has_motor else 0.0
        joint_end = drive.travel[index] + tendon.added_length + tendon.creep
        last_stretch = max(tendon.stretch, 0.0)
        tendon.stretch = motor_end - joint_end
        tendon.creep += drive.creep_gain * (drive.creep_share * last_stretch - tendon.creep)
        if tendon.stretch <= 0.0:
            tendon.slide = 0.5 * (motor_end + joint_end)
            tendon.motor_tension = 0.0
            continue

        wrap = tendon.wrap
        for j, joint in enumerate(drive.joints):
            wrap += drive.crossings[index, j] * abs(joint.position)
        effort_driven = has_motor and motor.effort_driven
        at_motor, at_joints = _slide_through_guides(tendon, drive, joint_end, wrap, effort_driven)
        viscous = 0.0
        if not effort_driven:
            viscous = tendon.damping * (tendon.stretch - last_stretch) / drive.step

        tendon.motor_tension = max(at_motor + viscous, 0.0)
        if has_motor:
            motor.load += tendon.ratio * tendon.motor_tension
        for j, joint in enumerate(drive.joints):
            joint.torque += drive.moment_arms[index, j] * max(at_joints + viscous, 0.0)


@lean_kernel
def _slide_through_guides(
    tendon: SimulatedTendon, drive: Drive, joint_end: float, wrap: float, effort_driven: bool
) -> tuple[float, float]:
    """Update a taut tendon's `slide`, and return its elastic tensions [N] at motor and joints.

    Args:
        tendon: With its present `stretch`.
        drive: Gives the guides' friction.
        joint_end: [m] where its end at the joints is.
        wrap: [rad] its angle round the guides.
        effort_driven: Whether the motor sets the tension at its end. If it sets its position
            instead, the stretch fixes the mean of the two tensions.
    """
    half_stiffness = 2.0 * tendon.stiffness  # of half its length
    tension = tendon.stiffness * tendon.stretch
    if_stuck = half_stiffness * (tendon.slide - joint_end)
    at_joints = _held_tension(if_stuck, tension, drive.guide_friction * wrap, effort_driven)
    if drive.guide_stiction > 0.0 and tendon.rest_time > _STICKING_TIME:
        static_grip = (drive.guide_friction + drive.guide_stiction) * wrap
        if _held_tension(if_stuck, tension, static_grip, effort_driven) == if_stuck:
            at_joints = if_stuck
    slide = joint_end + at_joints / half_stiffness
    is_sliding = abs(slide - tendon.slide) > _STICKING_SPEED * drive.step
    tendon.rest_time = 0.0 if is_sliding else tendon.rest_time + drive.step
    tendon.slide = slide
    return (tension if effort_driven else 2.0 * tension - at_joints), at_joints


@lean_kernel
def _held_tension(if_stuck: float, tension: float, grip: float, effort_driven: bool) -> float:
    """Return the tension [N] at the joints that is nearest `if_stuck`, of those the guides hold.

    Args:
        if_stuck: [N] at the joints, if the tendon does not slide.
        tension: [N] at an effort motor, or else the mean of the two ends.
        grip: The friction coefficient times the wrap angle.
        effort_driven: Whether its motor is an effort motor.
    """
    capstan_ratio = math.exp(grip)
    if effort_driven:
        return clip(if_stuck, tension / capstan_ratio, tension * capstan_ratio)
    total = 2.0 * tension
    return clip(if_stuck, total / (1.0 + capstan_ratio), total / (1.0 + 1.0 / capstan_ratio))
