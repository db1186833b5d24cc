"""What the cross-checks know of tendons, joints, motors and tips. Vectors are in the root frame."""

import enum
import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from tendon_control.core.channels import Layout, Places
from tendon_control.core.compiled import Bools, Floats, Ints
from tendon_control.core.records import One, Record, RecordArray, Vector3
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.dependence import dofs_of_links, joint_dependence
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.robot import Robot
from tendon_control.model.transmission import crossed_joints
from tendon_control.safety.settings import SafetySettings
from tendon_control.safety.tendon_watch import slack_tensions


class Symptom(enum.IntEnum):
    """What a check has found. `diagnosis` turns it into a fault that names the cause."""

    NONE = 0
    MOTOR_ASTRAY = 1  # of a motor
    JOINT_OFF_MOTOR = 2  # of a motor
    JOINTS_OFF_TENDONS = 3  # of a tendon, like the next three
    NEGATIVE_TENSION = 4
    TENSION_OFF_STRETCH = 5
    OVERSTRETCHED = 6
    FORCE_OFF_MODEL = 7  # of a tip, like all that follow
    FORCE_FLAT = 8
    FORCE_LIFELESS = 9
    BLIND_TOO_FAR = 10
    FORCE_MISDIRECTED = 11
    FORCE_FALLS_SHORT = 12
    FORCE_READS_LIGHT = 13
    PHANTOM_CONTACT = 14
    GAIN_JUMPED = 15
    FORCE_DRIVES = 16
    FORCE_UNSENSED = 17


class Tolerances(Record):
    """The settings of the checks, and what the robot can measure."""

    model_error: float  # the share by which the file may be wrong
    following_error: float  # [rad]
    blind_travel: float  # [m]
    has_joint_sensors: bool
    has_tension_sensors: bool
    ideal_sensors: bool  # the hardware declares that its sensors have no noise and no faults


class CheckedTendon(Record):
    """One tendon. Every tension is in N, and "by stretch" means from the motors and the joints."""

    group: int  # tendons that share a joint or a motor, directly or not, share this number
    motor: int  # -1 if it is passive
    ratio: float  # the length reeled in per length that its motor moves
    stiffness: float  # [N/m]
    bound: float  # its upper one
    slack_below: float  # a reading under which it counts as slack
    moment_arm: float  # [m] the longest in its group, at the home pose
    by_position: bool  # whether its group's motors take positions, so that stretch is commanded
    has_antagonists: bool  # whether its group's tensions have an internal part
    has_force_sensors: bool  # whether every tip that its group moves has one
    anchor: float  # added to stiffness x stretch, so that it was right at the start
    at_start: float  # the tension then
    began_slack: bool  # whether its sensor has read no tension since
    forgiven: float  # the part of the tension by stretch that wrong moment arms have explained
    load: float  # what the tips' forces add to it, behind a dead band that noise does not cross
    softness: float  # the part of `off_joints` that a wrong stiffness has explained
    softest: float  # the most stretch beyond the file's that it may have, as a multiple of that
    forgiven_unloaded: float  # `forgiven` when it last bore no load; NaN once `softest` is known
    by_stretch: float
    by_force: float  # its internal part by stretch, and its load by the force sensors
    witness: float  # the best word on it that does not come from a force sensor; NaN if none
    off_joints: float  # what the joint sensors would have to move for, as a tension
    off_internal: float  # the internal tension by stretch, less that by the tension sensors
    estimate: float  # the highest that it may credibly be
    negative_for: float  # [s] of suspicion, like the next two
    joints_wrong_for: float
    sensor_wrong_for: float


class TendonGroup(Record):
    """The extremes over one group of tendons, in this tick."""

    moved: float  # [m] the longest run over its joints that their newest motion stands for
    speed: float  # [m/s] of the quickest run
    unexplained: float  # [N] the most by which stretch differs from what the force sensors imply
    load: float  # [N] the most that the tips' forces add to a tension
    off_internal: float  # [N] the largest of its tendons'
    slack: bool  # whether a sensor says that one of its tendons is
    suspected: bool  # whether its joint or tension sensors disagree with its stretch
    headroom: float  # [m] that any of its tendons may still be stretched


class CheckedJoint(Record):
    """One degree of freedom. Torques are in N m, or in N if it slides."""

    damping: float  # [N m s/rad] by the file
    friction: float  # by the file
    played: float  # [rad] its position, behind a dead band that noise does not cross
    moved: float  # [rad] by which that changed in this tick
    at_stop: bool  # whether it, or a joint that follows it, may rest on an end stop
    holding: float  # against gravity and the springs
    by_sensors: float  # what the tips' force sensors say that it gives them
    by_model: float  # what it gives them by tensions or efforts; NaN if nothing tells
    rubbing: float  # the sum of |moment arm| x tension, of which friction may take a share
    uncertain: float  # by how much else `by_model` may be wrong
    idle_effort: float  # what its own motor bore beyond `holding`, when last nothing was pressed
    idle_holding: float  # `holding` at that time


class CheckedMotor(Record):
    """One motor. Positions are in m of tendon, or in its joint's unit."""

    joint: int  # -1 if it winds tendons
    by_position: bool
    lead: float  # [s] by which it is known to trail a command
    per_radian: float  # its move for a radian of the joints: 1, or a moment arm [m]
    step: float  # 0 if it is no stepper
    travel_lower: float  # as the file gives them
    travel_upper: float
    last_command: float
    recent_speed: float  # [m/s or rad/s] of its commands: a peak that fades
    stood_at: float  # where it was when it last moved, or last changed a force
    command_then: float
    torque_then: float  # [N m] its joint's, by the force sensors
    astray_for: float  # [s] of suspicion, like the next three
    off_joint_for: float
    stuck_for: float
    held_back_for: float


class NoiseWatch(Record):
    """The habits of one axis of a force sensor, in N."""

    last: float
    last_change: float
    smallest_change: float
    largest_change: float  # of those that reversed the one before, while nothing was touched
    reversals: int  # of that kind
    same_for: float  # [s]
    longest_same: float  # [s]


class GainWatch(Record):
    """One force sensor's raw reading and its noise, in N along its own axes."""

    last: Vector3
    last_change: Vector3
    noise: Vector3  # the mean size of each axis's second difference
    samples: int  # that went into it
    jump: float  # the factor by which the whole reading has just jumped, or 0
    jumped_to: Vector3
    has_stayed: bool  # there, ever since
    noise_before: Vector3  # that jump


class CheckedTip(Record):
    """One tip, with the state of the guards on its force sensor. Forces are in N."""

    link: int
    group: int  # of the tendons that move it; -1 if none do
    has_sensor: bool
    has_all_axes: bool  # whether that measures three
    drift: Vector3  # [N] of its sensor's zero, by the force observer
    force: Vector3  # [N] its reading less that; zero without a sensor
    is_blind: bool  # whether the wanted force lies across its sensor's axes, with no estimate
    unsensed_force: Vector3  # [N] along the axes that it lacks, by the force observer
    threshold: float  # of contact
    sample_time: float  # [s] of a sensor that is slower than the ticks
    step: float  # [m] the furthest that one step of a joint's motor moves it
    must_show_noise: bool
    least_gain: float  # the lowest reading per true force that the tool's weight left open
    wanted: float  # the magnitude that is asked for; NaN if nothing is
    direction: Vector3  # along which it was last asked to press
    command: Vector3  # [m] its reference plus its offset
    advance: float  # [m] how far that command has gone along `direction`, in all
    speed: float  # [m/s] of that advance
    # The comparison with the model.
    witnessed: bool  # whether the model can feel its force
    turned: float  # [rad] that its joints have moved while it was free
    free_residual: float  # the torque residual while free, smoothed, as a share of `rubbing`
    friction_share: float  # the largest such share
    off_model_for: float  # [s] of suspicion
    # The guards that need no model.
    changes: int  # of its reading, since the start
    quiet_for: float  # [s] since the start without one
    blind: float  # [m] advanced meanwhile
    has_been_free: bool  # whether it has read no contact, ever since the start
    first_magnitude: float  # its reading at the start
    last_along: float  # its reading along `direction`, a tick ago
    misdirected_from: float  # the least magnitude since it began to point the wrong way, or NaN
    misdirected_for: float  # [s] for which it has since grown too much
    rising: bool  # whether the force is on its way up to the wanted one
    rise_advance: float  # [m] `advance` when that began
    rise_force: float  # the reading then
    rise_peak: float  # the highest since
    rise_lead: float  # [m] by which the advance may then have been ahead of the reading
    stiffness: float  # [N/m] the steepest that this contact has shown
    allowed_shortfall: float  # by which the reading may trail what that stiffness implies
    unloaded_advance: float  # [m] `advance` when the reading was last next to nothing
    first_stiffness: float  # [N/m] roughly, from there to the touch
    waited: float  # [s] for the reading to catch up with the advance
    slid_from: Vector3  # [m] `command` at the start of the newest stretch of its slide
    driven_stretches: int  # in a row, in which the surface seemed to drive it along


class Checks(NamedTuple):
    """All that the cross-checks read and keep, for T tendons, d joints and A motors."""

    state: Floats  # the tick that is being made
    places: One[Places]
    tolerances: One[Tolerances]
    tendons: RecordArray[CheckedTendon]  # (T,)
    groups: RecordArray[TendonGroup]
    joints: RecordArray[CheckedJoint]  # (d,)
    motors: RecordArray[CheckedMotor]  # (A,)
    tips: RecordArray[CheckedTip]
    axes: RecordArray[NoiseWatch]  # (3 tips,)
    gains: RecordArray[GainWatch]  # (tips,)
    moves_tip: Bools  # (tips, d) whether a degree of freedom moves a tip
    joint_bounds: Floats  # [rad or m] (n, 2) the lower and upper limit of every joint
    jacobians: Floats  # [m/rad] (tips, 3, d)
    raw_forces: Floats  # [N] (tips, 3) along each sensor's own axes
    efforts: Floats  # [N or N m] (A,) measured, or commanded; NaN if unknown


def new_checks(
    robot: Robot, layout: Layout, state: Floats, raw_forces: Floats, settings: SafetySettings
) -> Checks:
    """Return a robot's Checks. `state` and `raw_forces` are shared with the caller."""
    dofs = len(robot.dofs)
    moves_tip = dofs_of_links(robot)[robot.tip_links]
    crossed = joint_dependence(robot).T @ crossed_joints(robot.tree, robot.tendons.routing)
    pulls_tip = moves_tip @ crossed  # (tips, T)
    tendons = _tendons(robot, crossed, pulls_tip)
    tolerances = Tolerances.one(
        model_error=settings.model_error,
        following_error=settings.following_error,
        blind_travel=settings.blind_travel,
        has_joint_sensors=robot.sensors.joints,
        has_tension_sensors=robot.sensors.tensions,
    )
    depends = joint_dependence(robot).T  # a follower's friction is its leader's too
    return Checks(
        state=state,
        places=layout.places,
        tolerances=tolerances,
        tendons=tendons,
        groups=TendonGroup.array(len(set(tendons["group"]))),
        joints=CheckedJoint.array(
            dofs, damping=depends @ robot.damping, friction=depends @ robot.friction
        ),
        motors=_motors(robot, tendons),
        tips=_tips(robot, np.where(pulls_tip, tendons["group"], -1).max(axis=1, initial=-1)),
        axes=NoiseWatch.array(3 * len(robot.tips), last=math.nan, smallest_change=math.inf),
        gains=GainWatch.array(len(robot.tips), last=math.nan),
        moves_tip=np.ascontiguousarray(moves_tip),
        joint_bounds=np.column_stack([robot.limits.hard_lower, robot.limits.hard_upper]),
        jacobians=np.zeros((len(robot.tips), 3, dofs)),
        raw_forces=raw_forces,
        efforts=np.full(len(robot.actuators), np.nan),
    )


def clear_suspicions(checks: Checks) -> None:
    """Forget every disagreement so far. What is known of the sensors' habits is kept."""
    for timer in ("astray_for", "off_joint_for", "stuck_for", "held_back_for"):
        checks.motors[timer] = 0.0
    for timer in ("negative_for", "joints_wrong_for", "sensor_wrong_for"):
        checks.tendons[timer] = 0.0
    for timer in ("off_model_for", "misdirected_for"):
        checks.tips[timer] = 0.0
    checks.tips["driven_stretches"] = 0
    checks.motors["stood_at"] = math.nan


def _tips(robot: Robot, groups: Ints) -> RecordArray[CheckedTip]:
    """Return a record for each tip, of whose sensor nothing is known yet."""
    tips = CheckedTip.array(len(robot.tips), link=robot.tip_links, group=groups, least_gain=1.0)
    for tip, name in zip(tips, robot.tips, strict=True):
        if sensor := robot.sensors.force.get(name):
            tip.has_sensor = True
            tip.has_all_axes = sensor.axes == "xyz"
            tip.threshold = sensor.contact_threshold
            tip.sample_time = 1 / sensor.rate if sensor.rate else 0.0
    return tips


def _tendons(robot: Robot, crossed: Bools, pulls_tip: Bools) -> RecordArray[CheckedTendon]:
    """`crossed` (d, T) and `pulls_tip` (tips, T) say which joints and tips each tendon moves."""
    given = robot.tendons
    wound = given.winding != 0
    tendons = CheckedTendon.array(
        len(given.names),
        motor=np.where(wound.any(axis=1), wound.argmax(axis=1), -1),
        ratio=given.winding.sum(axis=1),
        stiffness=given.stiffness,
        bound=given.highest,
        slack_below=slack_tensions(robot),
    )
    if not given.names:
        return tendons
    count, tendons["group"] = connected_components(crossed.T @ crossed | wound @ wound.T)
    arms = Kinematics(robot).tendon_map()[1]
    by_effort = np.array([actuator.effort_driven for actuator in robot.actuators])
    has_sensor = np.array(force_sensors(robot)["sensed"].all(axis=1))
    for group in range(count):
        own = tendons["group"] == group
        moved_tips = pulls_tip[:, own].any(axis=1)
        tendons["moment_arm"][own] = np.abs(arms[:, own]).max()
        tendons["has_antagonists"][own] = own.sum() > np.linalg.matrix_rank(arms[:, own])
        tendons["by_position"][own] = not (wound[own] & by_effort).any()
        tendons["has_force_sensors"][own] = moved_tips.any() and has_sensor[moved_tips].all()
    return tendons


def _motors(robot: Robot, tendons: RecordArray[CheckedTendon]) -> RecordArray[CheckedMotor]:
    motors = CheckedMotor.array(len(robot.actuators), per_radian=1.0)
    for motor, actuator in zip(motors, robot.actuators, strict=True):
        motor.joint = actuator.joint
        motor.by_position = not actuator.effort_driven
        motor.step = actuator.step
        motor.travel_lower, motor.travel_upper = actuator.travel
    for tendon in tendons:
        if tendon.motor >= 0:
            motors[tendon.motor].per_radian = tendon.moment_arm / abs(tendon.ratio)
    return motors
