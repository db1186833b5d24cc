"""Follow moving targets tick by tick, within the joints' position and speed limits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, Ints, kernel, lean_kernel
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.frames import Frames, new_frames
from tendon_control.kinematics.ik_problem import Problem, motor_mobility, new_problem
from tendon_control.kinematics.ik_step import descend, measure, take_steps
from tendon_control.model.robot import Records, Robot, Tree

JOINT = np.dtype(
    [
        ("lower", "f8"),
        ("upper", "f8"),
        ("speed", "f8"),
        ("pin", "f8"),  # where it is told to be; NaN if the solver chooses
        ("posture", "f8"),  # where spare freedom takes it
        ("before", "f8"),  # its position a tick ago
        ("way_out", "f8"),  # where it heads while its group leaves a dead end
    ],
    align=True,
)
PROGRESS = np.dtype(
    [
        ("shortfall", "f8"),  # [m] the group's error at the end of the last tick
        ("found", "f8"),  # [m] its error at the start of this one
        ("stalled", "f8"),  # [s] since it last made headway or looked for a way out
        ("looks", "i8"),  # for a way out, in this stall
        ("leaving", "f8"),  # [m] the error at the dead end that it is leaving, or 0
    ],
    align=True,
)
_ITERATIONS = 6
_LOOK_EVERY = 0.01  # [s]
_LOOK_WITHIN = 0.5  # [rad] so a way out never swings the robot round to another branch


class Track(NamedTuple):
    """What tracking carries from tick to tick."""

    positions: Floats  # (d,)
    joints: Records  # (d,) JOINT
    progress: Records  # PROGRESS, one for each group


def new_track(robot: Robot, links: Sequence[int] | Ints) -> tuple[Frames, Problem, Track]:
    """Return the state for tracking with these links, placed at the robot's home."""
    count, limits = len(robot.dofs), robot.limits
    problem = new_problem(robot, links, motor_mobility(robot))
    joints = np.zeros(count, JOINT)
    joints["lower"], joints["upper"] = limits.lower[:count], limits.upper[:count]
    joints["speed"], joints["pin"] = limits.velocity[:count], np.nan
    joints["posture"] = robot.home[:count]
    track = Track(robot.home[:count].copy(), joints, np.zeros(len(problem.groups), PROGRESS))
    frames = new_frames(robot)
    update_frames(robot.tree, frames, track.positions)
    return frames, problem, track


@lean_kernel
def confine(problem: Problem, track: Track, dt: float) -> None:
    """Bound each joint to where it can get in `dt` [s], and set its `step` to get within that.

    A joint outside its limits may only come back, at its top speed.
    """
    for i in range(len(track.joints)):
        joint, dof, q = track.joints[i], problem.dofs[i], track.positions[i]
        reach = joint.speed * dt * (1.0 + 1e-9)
        dof.low = clip(joint.lower, q - reach, q + reach)
        dof.high = clip(joint.upper, q - reach, q + reach)
        if not math.isnan(joint.pin):
            dof.low = dof.high = clip(joint.pin, dof.low, dof.high)
        joint.before, dof.step = q, clip(q, dof.low, dof.high) - q


@lean_kernel
def follow_targets(
    tree: Tree,
    frames: Frames,
    problem: Problem,
    track: Track,
    dt: float,
    damping: float,
    posture_rate: float,
) -> None:
    """Advance `track.positions` by one tick of `dt` [s] towards the problem's targets.

    Args:
        tree: The mechanism.
        frames: Placed at `track.positions`, before and after.
        problem: Holds the targets, and afterwards their errors.
        track: The state.
        dt: The time since the last call [s].
        damping: About the time constant [s] with which a singular pose is entered or left. With
            0 this is the plain pseudoinverse, which does not look for ways out either.
        posture_rate: How fast spare freedom returns to the posture [1/s].
    """
    confine(problem, track, dt)
    for index in range(len(problem.groups)):
        problem.groups[index].active = track.progress[index].leaving == 0.0
        if track.progress[index].leaving > 0.0:
            _head_out(problem, track, index, dt)
    take_steps(tree, frames, problem, track.positions)
    measure(frames, problem)
    _pull_to_posture(problem, track, posture_rate, dt)
    for index in range(len(problem.groups)):
        track.progress[index].found = problem.groups[index].error
    caution = max(damping / dt, 2.0) if damping > 0.0 else 0.0
    descend(tree, frames, problem, track.positions, caution, _ITERATIONS)
    for index in range(len(problem.groups)):
        if damping > 0.0 and _is_stuck(problem, track, index, dt):
            _look_for_way_out(tree, frames, problem, track, index)
        track.progress[index].shortfall = problem.groups[index].error


@lean_kernel
def _pull_to_posture(problem: Problem, track: Track, rate: float, dt: float) -> None:
    """Pull gently, and not at all while the tips fall short: damping would let it through."""
    for i in range(len(track.joints)):
        joint, dof = track.joints[i], problem.dofs[i]
        if dof.group < 0 or problem.groups[dof.group].underactuated:
            continue
        away = joint.posture - track.positions[i]
        if math.isinf(joint.upper - joint.lower) and dof.unit == 1.0:
            away = math.sin(away)  # a joint without stops is as well off a turn later
        short = track.progress[dof.group].shortfall / (1e-4 * problem.groups[dof.group].length)
        speed = clip(min(rate, 0.5 / dt) * away, -0.5 * joint.speed, 0.5 * joint.speed)
        dof.pull = speed * dt / (1.0 + short * short)


@lean_kernel
def _is_stuck(problem: Problem, track: Track, index: int, dt: float) -> bool:
    """Keep a group's progress up to date, and return whether to look for a way out now."""
    group, progress = problem.groups[index], track.progress[index]
    pace = 0.0
    for i in problem.members[group.first : group.first + group.size]:
        joint = track.joints[i]
        if math.isnan(joint.pin):
            pace = max(pace, abs(track.positions[i] - joint.before) / (joint.speed * dt))
    if progress.leaving > 0.0:
        if group.error < 0.5 * progress.leaving or pace < 0.01:
            progress.leaving = 0.0
        return False
    if group.error < 1e-6 * group.length or group.error < 0.9 * progress.found or pace > 0.05:
        progress.stalled, progress.looks = 0.0, 0
        return False
    progress.stalled += dt
    return bool(progress.stalled >= _LOOK_EVERY and not group.underactuated)


@kernel
def _look_for_way_out(
    tree: Tree, frames: Frames, problem: Problem, track: Track, index: int
) -> None:
    """Solve from a bent pose nearby, and set out for the result if it halves the error.

    No step helps a straight arm to shorten, nor one that leans on a joint stop. The first look
    bends towards the posture or the middle of each range, and later ones every which way.
    """
    group, progress = problem.groups[index], track.progress[index]
    stuck_at, trial, before = group.error, track.positions.copy(), frames.q.copy()
    for other in range(len(problem.groups)):
        problem.groups[other].active = other == index
    for i in problem.members[group.first : group.first + group.size]:
        joint, dof, q = track.joints[i], problem.dofs[i], trial[i]
        if math.isnan(joint.pin):
            dof.low = clip(joint.lower, q - _LOOK_WITHIN * dof.unit, q)
            dof.high = clip(joint.upper, q, q + _LOOK_WITHIN * dof.unit)
            bend = math.sin(12.9898 * (progress.looks + 1) * (i + 1) ** 2)
            if progress.looks == 0:
                roomier = 1.0 if joint.upper - q >= q - joint.lower else -1.0
                bend = clip(10.0 * (joint.posture - q) + 0.5 * roomier, -1.0, 1.0)
            size = min(3.0 * math.sqrt(stuck_at / group.length), 0.3) * (1 + progress.looks % 3)
            dof.step = clip(q + size * bend * dof.unit, dof.low, dof.high) - q
    take_steps(tree, frames, problem, trial)
    measure(frames, problem)
    descend(tree, frames, problem, trial, 0.1, 2 * _ITERATIONS)
    progress.stalled, progress.looks = 0.0, progress.looks + 1
    if group.error < 0.5 * stuck_at:
        progress.leaving = stuck_at
        for i in problem.members[group.first : group.first + group.size]:
            track.joints[i].way_out = trial[i]
    for i in range(len(before)):
        frames.q[i] = before[i]
    update_frames(tree, frames, track.positions)
    measure(frames, problem)


@lean_kernel
def _head_out(problem: Problem, track: Track, index: int, dt: float) -> None:
    """Set steps along the straight line to the way out, at half the joints' top speed."""
    group, share = problem.groups[index], 1.0
    members = problem.members[group.first : group.first + group.size]
    for i in members:
        joint = track.joints[i]
        if math.isnan(joint.pin):
            share = min(share, 0.5 * joint.speed * dt / abs(joint.way_out - track.positions[i]))
    for i in members:
        dof, q = problem.dofs[i], track.positions[i]
        dof.step = clip(q + share * (track.joints[i].way_out - q), dof.low, dof.high) - q
