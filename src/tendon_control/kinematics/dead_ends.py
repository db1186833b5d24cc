"""Notice when tracking is stuck in a local minimum, and lead the joints out of it.

No small step helps a straight arm to shorten, nor one that leans on a joint stop. So a group that
has stalled solves again from a bent pose nearby. If that gets much nearer to the targets, its
joints stop tracking for a moment and head straight for the result, which is called the way out.
"""

import math

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import kernel, lean_kernel
from tendon_control.kinematics.forward import update_frames
from tendon_control.kinematics.ik_problem import IkProblem
from tendon_control.kinematics.ik_residual import update_residual
from tendon_control.kinematics.ik_step import descend, take_steps
from tendon_control.kinematics.tracking_state import TrackedJoint, TrackingState
from tendon_control.model.robot import Tree

# A group has stalled if it is off target, makes no headway and hardly moves.
_ON_TARGET = 1e-6  # an error below this share of the chain's length
_HEADWAY = 0.9  # a tick that leaves less than this share of the error
_MOVING = 0.05  # a joint above this share of its top speed
_LOOK_EVERY = 0.01  # [s] of a stall

_LOOK_WITHIN = 0.5  # [rad] so that a way out never swings the robot round to another branch
_LOOK_ITERATIONS = 12
_LOOK_DAMPING_GAIN = 0.1  # light, since these steps are only tried and never commanded
_BEND_GAIN = 3.0  # [rad] times sqrt(error / length), as a chain shortens by its bend squared
_LARGEST_BEND = 0.3  # [rad] at the first look
_BEND_SIZES = 3  # later looks cycle through this many multiples of that bend
_POSTURE_BIAS = 10.0  # [1/rad] so a posture over 0.05 rad away outweighs the roomier side
_ROOM_BIAS = 0.5  # the bend towards the roomier side, for a joint that is at its posture
_HASH_FREQUENCY = 12.9898  # the sines of its multiples serve as repeatable random numbers

_IMPROVEMENT = 0.5  # a way out leaves less than this share of the error at the dead end
_LEAVING_SPEED = 0.5  # share of the joints' top speed
_ARRIVED = 0.01  # share of their top speed, below which they are at the way out or are blocked


@lean_kernel
def update_progress(problem: IkProblem, state: TrackingState, group_index: int, dt: float) -> bool:
    """Update a group's `progress` at the end of a tick of `dt` [s].

    Returns:
        Whether it is stuck, and should look for a way out now.
    """
    group = problem.groups[group_index]
    progress = state.progress[group_index]
    speed_share = 0.0  # of the free joint that is nearest to its top speed
    for i in problem.members[group.first_member : group.end_member]:
        joint = state.joints[i]
        if math.isnan(joint.pin):
            moved = abs(state.positions[i] - joint.last_position)
            speed_share = max(speed_share, moved / (joint.speed * dt))

    is_leaving = progress.dead_end_error > 0.0
    if is_leaving:
        if group.error < _IMPROVEMENT * progress.dead_end_error or speed_share < _ARRIVED:
            progress.dead_end_error = 0.0
        return False

    on_target = group.error < _ON_TARGET * group.length
    makes_headway = group.error < _HEADWAY * progress.start_error
    if on_target or makes_headway or speed_share > _MOVING:
        progress.stalled_for = 0.0
        progress.looks = 0
        return False
    progress.stalled_for += dt
    return bool(progress.stalled_for >= _LOOK_EVERY and not group.underactuated)


@kernel
def look_for_way_out(
    tree: Tree, problem: IkProblem, state: TrackingState, group_index: int
) -> None:
    """Solve for one group from a bent pose nearby, and set out for the result if it is better.

    The pose and the residual are left as they were. The group's bounds are left widened, and it
    is the only active one, until the next tick sets both again.
    """
    group = problem.groups[group_index]
    progress = state.progress[group_index]
    frames = state.frames
    stuck_error = group.error
    stuck_joints = frames.q.copy()
    trial = state.positions.copy()
    for other in range(len(problem.groups)):
        problem.groups[other].active = other == group_index

    _set_bending_steps(problem, state, group_index)
    take_steps(tree, frames, problem, trial)
    update_residual(frames, problem)
    descend(tree, frames, problem, trial, _LOOK_DAMPING_GAIN, _LOOK_ITERATIONS)
    progress.stalled_for = 0.0
    progress.looks += 1
    if group.error < _IMPROVEMENT * stuck_error:
        progress.dead_end_error = stuck_error
        for i in problem.members[group.first_member : group.end_member]:
            state.joints[i].way_out = trial[i]

    for joint in range(len(stuck_joints)):
        frames.q[joint] = stuck_joints[joint]
    update_frames(tree, frames, state.positions)
    update_residual(frames, problem)


@lean_kernel
def _set_bending_steps(problem: IkProblem, state: TrackingState, group_index: int) -> None:
    """Widen the bounds of a group's free joints, and set their steps to a bent pose in those."""
    group = problem.groups[group_index]
    looks = state.progress[group_index].looks
    bend = min(_BEND_GAIN * math.sqrt(group.error / group.length), _LARGEST_BEND)
    bend *= 1 + looks % _BEND_SIZES
    for i in problem.members[group.first_member : group.end_member]:
        joint = state.joints[i]
        dof = problem.dofs[i]
        q = state.positions[i]
        if math.isnan(joint.pin):
            dof.low = clip(joint.lower, q - _LOOK_WITHIN * dof.scale, q)
            dof.high = clip(joint.upper, q, q + _LOOK_WITHIN * dof.scale)
            direction = _bend_direction(joint, q, i, looks)
            dof.step = clip(q + bend * direction * dof.scale, dof.low, dof.high) - q


@lean_kernel
def _bend_direction(joint: TrackedJoint, position: float, dof: int, looks: int) -> float:
    """Return which way to bend a joint, from -1 to 1.

    The first look bends towards the posture or the middle of the range, and later ones at random.
    """
    if looks > 0:
        return math.sin(_HASH_FREQUENCY * (looks + 1) * (dof + 1) ** 2)
    roomier_side = 1.0 if joint.upper - position >= position - joint.lower else -1.0
    return clip(_POSTURE_BIAS * (joint.posture - position) + _ROOM_BIAS * roomier_side, -1.0, 1.0)


@lean_kernel
def head_for_way_out(problem: IkProblem, state: TrackingState, group_index: int, dt: float) -> None:
    """Set a group's steps for a tick of `dt` [s], along the straight line to its way out."""
    group = problem.groups[group_index]
    members = problem.members[group.first_member : group.end_member]
    share = 1.0  # of the way that remains
    for i in members:
        joint = state.joints[i]
        if math.isnan(joint.pin):
            remaining = abs(joint.way_out - state.positions[i])
            share = min(share, _LEAVING_SPEED * joint.speed * dt / remaining)
    for i in members:
        dof = problem.dofs[i]
        q = state.positions[i]
        dof.step = clip(q + share * (state.joints[i].way_out - q), dof.low, dof.high) - q
