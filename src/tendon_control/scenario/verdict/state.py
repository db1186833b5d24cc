"""What the default checks remember of a run, and their bounds for a robot.

Vectors are in the root link's frame. For a joint that slides, read m in place of rad.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Bools, Floats, lean_kernel
from tendon_control.core.records import One, Record, RecordArray, Vector3
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_problem import moved_by
from tendon_control.model.robot import FIXED, PRISMATIC, Robot
from tendon_control.safety.tendon_watch import SLACK_SHARE
from tendon_control.scenario.check_settings import CheckSettings
from tendon_control.scenario.load import Scenario

# The default bounds that depend on the robot. `CheckSettings` describes them to the user.
_JOINT_RANGE_SHARE = 0.15
_ANGLE_BOUNDS = (0.1, 0.35)  # [rad] the least and the most for a joint that turns
_ENDLESS_SLIDE_BOUND = 0.05  # [m] for a joint that slides and has no limits
_RIGID_REACH_SHARE = 0.05
_TENDON_REACH_SHARE = 0.1  # wider, since tendons stretch
_LEAST_TIP_BOUND = 0.002  # [m]
_OBJECT_SIZE_SHARE = 0.5


class Topic(IntEnum):
    """What a finding is about. A failure of one may cause that of a later one.

    The metrics of poses are blind while any tip is asked for a force. What is found in that time
    has topics of its own, so that no bound on those metrics can excuse it.
    """

    TENSION = 0
    TIPS = 1
    TIPS_IN_CONTACT = 2
    JOINTS = 3
    JOINTS_IN_CONTACT = 4
    ORIENTATION = 5
    ORIENTATION_IN_CONTACT = 6
    OBJECT = 7
    TOUCH = 8
    FORCE = 9
    SLACK = 10


class CheckSample(NamedTuple):
    """One part's figure in one row. The three values are in the unit of the topic's check."""

    subject: int  # the index of the joint, tip or tendon
    value: float  # as it is now
    level: float  # what is held against the bound, which may be the value smoothed over time
    bound: float


class CheckFinding(Record):
    """The worst CheckSample on one topic so far."""

    has_value: bool
    subject: int
    value: float
    level: float
    bound: float
    last_broken_at: float  # [s] when any part was last over its bound; -inf if none has been


class Findings(NamedTuple):
    """The findings by Topic, each with the row from which its cause can be told."""

    worst: RecordArray[CheckFinding]  # (topics,)
    evidence: Floats  # (topics, columns) the logged row of each finding
    row: Floats  # (columns,) the newest logged row, whose first value is its time [s]


class CheckClock(Record):
    """The time of the checks, and the bounds that are the same for every part."""

    t: float  # [s] of the last row that was checked
    dt: float  # [s] from the row before to that one
    measure_from: float  # [s] before which no error counts
    any_force_wanted: bool  # in that row
    orientation_bound: float  # [rad]
    touch_bound: float  # [s]
    force_bound: float  # [%]
    slack_bound: float  # [s]


class JointWatch(Record):
    """One degree of freedom."""

    bound: float  # [rad]
    lower: float  # [rad] its limits
    upper: float  # [rad]
    can_hold_alone: bool  # False on a robot with too few motors to set each joint by itself
    level: float  # [rad] its smoothed error


class CatchUp(Record):
    """Whether the joints are still closing in on a target that the generator has reached."""

    patience: float  # [s] for which the gap may still fail to shrink
    last_gap: float  # [m or rad]


class PoseWatch(Record):
    """One tip's pose."""

    bound: float  # [m]
    anchor: Vector3  # [m] the origin of the first joint that moves it
    reach: float  # [m] from there, if all its links were in line
    level: float  # [m] its smoothed distance from its target
    turn_level: float  # [rad] its smoothed error in orientation
    position_catch_up: CatchUp
    orientation_catch_up: CatchUp
    is_complying: bool  # whether it presses, yields, or is on its way back from that
    offset_left: float  # [m] the least offset since it last pressed or yielded


class ForceWatch(Record):
    """One tip's force."""

    seeking_for: float  # [s] for which the file has asked for a force since the last touch
    touched_for: float  # [s] since its touch, while a force is wanted; negative before the touch
    has_touched: bool  # at any time in the run
    steady_for: float  # [s] for which the force has been judged, in all
    error_level: float  # [N] the smoothed size of the error along the wanted force
    wanted_level: float  # [N] the smoothed force of which that error is taken as a share


class TendonWatch(Record):
    """One tendon."""

    column: int  # of its tension
    bound: float  # [N] above which it has failed
    slack_below: float  # [N]
    slack_for: float  # [s] on end


class ObjectWatch(Record):
    """The object, since its support went."""

    bound: float  # [m]
    start: Vector3  # [m] where it last was with its support; NaN until the first row
    least_gap: float  # [m] from its centre to the nearest tip
    was_gripped: bool  # whether a force has been wanted, so that wanting none now lets it go


class Watches(NamedTuple):
    """All the state of the default checks, but for their findings."""

    clock: One[CheckClock]
    joints: RecordArray[JointWatch]  # (d,)
    tips: RecordArray[PoseWatch]  # (tips,)
    forces: RecordArray[ForceWatch]  # (tips,)
    tendons: RecordArray[TendonWatch]  # (T,)
    held_object: One[ObjectWatch]
    moved_by: Bools  # (tips, d) whether a degree of freedom moves a tip


@lean_kernel
def note(findings: Findings, topic: int, sample: CheckSample) -> None:
    """Make a sample its topic's finding, if it is the worst yet as a share of its bound."""
    finding = findings.worst[topic]
    row = findings.row
    if sample.level > sample.bound:
        finding.last_broken_at = row[0]
    is_worse = sample.level / sample.bound > finding.level / finding.bound
    if is_worse or not finding.has_value:
        finding.has_value = True
        finding.subject = sample.subject
        finding.value = sample.value
        finding.level = sample.level
        finding.bound = sample.bound
        if sample.level > sample.bound:
            for column in range(len(row)):
                findings.evidence[topic, column] = row[column]


@lean_kernel
def smoothed(level: float, value: float, dt: float, time_constant: float) -> float:
    """Return a first-order low-pass filter's level after `dt` [s] with `value` at its input."""
    return level + (value - level) * dt / (time_constant + dt)


def new_findings(logged_row: Floats) -> Findings:
    """Return findings on no topic yet, which take their evidence from this array."""
    return Findings(
        worst=CheckFinding.array(len(Topic), last_broken_at=-math.inf),
        evidence=np.full((len(Topic), len(logged_row)), np.nan),
        row=logged_row,
    )


def new_watches(scenario: Scenario, columns: list[str]) -> Watches:
    """Return the state before the first row, with the scenario's bounds or the robot's defaults."""
    robot = scenario.robot
    checks = scenario.settings.checks
    tendons = robot.tendons
    held = scenario.settings.object
    object_bound = _OBJECT_SIZE_SHARE * held.size if held else math.inf
    return Watches(
        clock=CheckClock.one(
            measure_from=scenario.measure_from or 0.0,
            orientation_bound=checks.orientation,
            touch_bound=checks.touch,
            force_bound=checks.force,
            slack_bound=checks.slack,
        ),
        joints=_joint_watches(robot, checks),
        tips=tip_watches(robot, checks),
        forces=ForceWatch.array(len(robot.tips), touched_for=-1.0),
        tendons=TendonWatch.array(
            len(tendons.names),
            column=[columns.index(f"{name}/tension") for name in tendons.names],
            bound=tendons.highest * (1.0 + checks.tension / 100),
            slack_below=np.where(tendons.winding.any(axis=1), SLACK_SHARE * tendons.lowest, 0.0),
        ),
        held_object=ObjectWatch.one(
            bound=checks.object or object_bound, start=math.nan, least_gap=math.inf
        ),
        moved_by=np.array([moved_by(robot, link) for link in robot.tip_links]),
    )


def sliding_dofs(robot: Robot) -> Bools:
    """Return which degrees of freedom (d,) are prismatic."""
    links = robot.tree.links
    return np.isin(np.arange(len(robot.dofs)), links["joint"][links["kind"] == PRISMATIC])


def _joint_watches(robot: Robot, checks: CheckSettings) -> RecordArray[JointWatch]:
    count = len(robot.dofs)
    lower = robot.limits.lower[:count]
    upper = robot.limits.upper[:count]
    share_of_range = _JOINT_RANGE_SHARE * (upper - lower)
    has_range = np.isfinite(share_of_range) & (share_of_range > 0)
    slide_bounds = np.where(has_range, share_of_range, _ENDLESS_SLIDE_BOUND)
    bounds = np.where(sliding_dofs(robot), slide_bounds, np.clip(share_of_range, *_ANGLE_BOUNDS))
    return JointWatch.array(
        count,
        bound=checks.joints or bounds,
        lower=lower,
        upper=upper,
        can_hold_alone=len(robot.actuators) >= count,
    )


def tip_watches(robot: Robot, checks: CheckSettings) -> RecordArray[PoseWatch]:
    """Return a watch for each tip, with how far it can reach and from where."""
    links = robot.tree.links
    origins = Kinematics(robot).frames.position
    reach_share = _TENDON_REACH_SHARE if robot.tendons.names else _RIGID_REACH_SHARE
    tips = PoseWatch.array(len(robot.tips))
    for tip, tip_link in zip(tips, robot.tip_links, strict=True):
        chain = robot.chain(tip_link)
        first_moving = next((link for link in chain if links["kind"][link] != FIXED), tip_link)
        moving = links[chain[chain.index(first_moving) :]]
        length = np.linalg.norm(moving["position"][1:], axis=1).sum()
        slides = moving["joint"][moving["kind"] == PRISMATIC]
        # Each range is widened to take in zero, where the lengths above were measured.
        lower = np.minimum(robot.limits.lower[slides], 0.0)
        upper = np.maximum(robot.limits.upper[slides], 0.0)
        travel = (upper - lower).sum()
        tip.anchor = origins[first_moving]
        tip.reach = length + travel
        size = tip.reach if math.isfinite(travel) else length + _ENDLESS_SLIDE_BOUND / reach_share
        tip.bound = checks.tips or max(reach_share * size, _LEAST_TIP_BOUND)
    return tips
