"""The state of the simulated motors, tendons and joints. `drive_step` moves it on.

Sizes: n moving joints, T tendons, A actuators.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.backends.world.mismatch import by_name
from tendon_control.backends.world.presets import with_preset
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats
from tendon_control.core.records import Record, RecordArray
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot
from tendon_control.model.transmission import crossed_joints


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
    position: float  # where it is, as its own encoder sees it: before the backlash
    backlash: float  # the whole width of the play between it and what it drives
    play: float  # its position less that of what it drives; within half the backlash of zero
    load: float  # [N] its tendons' net pull


class SimulatedTendon(Record):
    """One tendon. Places along it count towards its motor."""

    motor: int  # the motor that winds it; -1 if it is passive
    ratio: float  # the length reeled in per length that the motor moves
    stiffness: float  # [N/m] end to end
    damping: float  # [N s/m]
    wrap: float  # [rad] its angle round the guides, with every joint at zero
    share: float  # its tension per pull: k ratio / sum(k ratio^2) over its motor's tendons
    added_length: float  # [m] by its slack, and by a `lengthen` or `snap` event
    creep: float  # [m] by which it has lengthened under load
    rest_time: float  # [s] since it last slid through the guides
    slide: float  # [m] how far it has slid through the guides
    stretch: float  # [m] end to end, at the last physics step; negative while it is slack
    motor_tension: float  # [N] on the motor's side of the guides


class SimulatedJoint(Record):
    """One moving joint. For a prismatic one, read m for rad and N for N m."""

    position: float  # [rad]
    velocity: float  # [rad/s]
    torque: float  # [N m] for the physics to apply in the next physics step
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
    guide_friction: float  # the capstan equation's coefficient while a tendon slides
    guide_stiction: float  # what is added to that coefficient while it sticks
    creep_share: float  # of a tendon's elastic stretch, which creep adds in the end
    creep_gain: float  # the share of the creep still to come that one physics step adds


def new_drive(
    robot: Robot, sim: SimSettings, period: float, substeps: int, ideal_motors: bool = False
) -> Drive:
    """Return a Drive with every position and effort at zero.

    Args:
        robot: The robot as it is simulated, from `true_robot`.
        sim: Gives the friction, slack, creep and backlash.
        period: [s] between commands.
        substeps: The number of physics steps in a period.
        ideal_motors: Whether to leave out the motors' lag, speed limit and steps.
    """
    crossings = crossed_joints(robot.tree, robot.tendons.routing).T.astype(float, order="C")
    sim = with_preset(sim, robot)
    step = period / substeps
    motors = _new_motors(robot, period, substeps, ideal_motors)
    motors["backlash"] = by_name(sim.backlash, robot.names_of("actuator"), 0.0)
    tendons = _new_tendons(robot)
    tendons["added_length"] = by_name(sim.tendon_slack, robot.tendons.names, 0.0)
    return Drive(
        motors=motors,
        tendons=tendons,
        joints=_new_joints(robot),
        moment_arms=np.zeros_like(crossings),
        travel=np.zeros(len(robot.tendons.names)),
        crossings=crossings,
        step=step,
        guide_friction=float(sim.tendon_friction),
        guide_stiction=float(sim.tendon_stiction),
        creep_share=float(sim.tendon_creep),
        creep_gain=-math.expm1(-step / sim.tendon_creep_time),
    )


def hold_pose(drive: Drive, robot: Robot, pose: Kinematics) -> None:
    """Set the motors and tendons so that they bear a pose, with the tendons at pretension.

    No position motor knows of its tendons' slack, which therefore takes from that tension.
    """
    holding = pose.holding_torque()
    solver = TensionSolver(robot)
    solver.solve(pose, holding)

    motors = drive.motors
    joint = motors["joint"]
    winds_tendons = joint < 0
    positions = np.where(winds_tendons, solver.motor_positions(), pose.joint_positions[joint])
    efforts = np.where(winds_tendons, solver.pulls, holding[joint])
    commands = np.where(motors["effort_driven"], efforts, positions)
    motors["last_command"] = commands
    motors["command"] = commands
    motors["output"] = commands

    tendons = drive.tendons
    slack = tendons["added_length"]
    taken_up = np.zeros(len(motors))  # [m] by each effort motor, which pulls until it feels a load
    wound = tendons["motor"] >= 0
    np.add.at(taken_up, tendons["motor"][wound], (tendons["share"] * slack)[wound])
    taken_up *= motors["effort_driven"]
    motors["position"] = positions + taken_up

    travel, _ = pose.tendon_map()
    lost_stretch = slack - robot.tendons.winding @ taken_up
    tensions = solver.tensions - tendons["stiffness"] * lost_stretch
    tendons["motor_tension"] = np.maximum(tensions, 0.0)
    tendons["stretch"] = tensions / tendons["stiffness"]
    tendons["slide"] = travel + slack + tendons["stretch"] / 2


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
        rest_time=math.inf,
        share=given.stiffness * ratio / np.where(has_motor, stiffness_at_motors[motor], 1.0),
    )


def _new_joints(robot: Robot) -> RecordArray[SimulatedJoint]:
    joints = SimulatedJoint.array(len(robot.joints), damping=robot.damping)
    moving = robot.tree.links[robot.tree.links["joint"] >= 0]
    joints["spring"][moving["joint"]] = moving["spring"]
    joints["rest"][moving["joint"]] = moving["rest"]
    return joints
