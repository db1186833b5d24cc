"""One tick of the IK stage.

It solves twice. The nominal motion follows the reference alone, and gives the velocity and the
acceleration. The command is the nominal motion, bent so that each tip also has the offset that the
impedance controller asks for, and the turn that the alignment controller does. Targets and offsets
are in the root link's frame.
"""

import math

from tendon_control.control.ik.state import IkSolverState, NominalJoint, ReachWatch
from tendon_control.core.algebra import add3, clip, cross3, norm3, scale3, store3
from tendon_control.core.channels import Places, vector_at
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import One, RecordArray
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.ik_inputs import LEAST_QUATERNION_SQUARE
from tendon_control.kinematics.ik_problem import NO_TARGET, POSE_ROWS, POSITION_ROWS, IkProblem
from tendon_control.kinematics.ik_residual import update_residual
from tendon_control.kinematics.ik_step import descend, take_steps
from tendon_control.kinematics.tracking import bound_to_one_tick, follow_targets
from tendon_control.kinematics.tracking_state import TrackingState
from tendon_control.model.rotations import store_rotation

WARN_AFTER = 0.25  # [s] for which a tip falls short, before the user is told
FORGET_AFTER = 30.0  # [s] for which it then keeps up, before the user may be told again
_LONGEST_TICK = 5  # [periods] so that a stalled loop is not made up for in one jump
_STILL = 1e-9  # [m/s or rad/s] a target that is no faster stands still

_COMMAND_ITERATIONS = 10  # the most in one tick
_COMMAND_DAMPING_GAIN = 1.0  # about the least at which a target out of reach is not overshot
_RETURN_SHARE = 0.2  # of the way back to the nominal pose, which the null space covers each tick
_RETURN_FADE = 1e-6  # share of the chain's length; an error this large halves that return


@lean_kernel
def solve_tick(tick: Floats, places: One[Places], state: IkSolverState) -> bool:
    """Fill in the joints' position, velocity and acceleration commands, and the tips' shortfalls.

    Returns:
        Whether a tip has just fallen short for WARN_AFTER, or kept up for FORGET_AFTER.
    """
    at = places[0]
    clock = state.clock[0]
    problem = state.problem
    dt = min(tick[at.t] - clock.last_t, _LONGEST_TICK * clock.period)
    if not dt > 0.0:
        dt = clock.period

    _read_targets(tick, at, problem)
    paused = tick[at.running] == 0.0 and _targets_stand_still(tick, at, problem)
    _pin_nominal_joints(tick, at, state.nominal, paused)
    follow_targets(state.tree, problem, state.nominal, state.gains[0], dt)
    has_news = _time_shortfalls(problem, state.tips, 0.0 if paused else dt)

    _mark_pinned_joints(tick, at, problem, state.joints)
    _add_offsets(tick, at, problem, state.nominal.frames)
    if state.turns_at >= 0:
        _add_turns(tick, state.turns_at, problem, state.nominal.frames)
    _move_command(state, dt)

    _write_shortfalls(tick, at, problem, state.command.frames)
    _write_joint_commands(tick, at, state, dt)
    clock.last_t = tick[at.t]
    clock.last_dt = dt
    return has_news


@lean_kernel
def _read_targets(tick: Floats, at: Places, problem: IkProblem) -> None:
    """Copy each tip's reference into its task. Only a tip with a target of its own gets rows."""
    for tip in range(len(problem.tasks)):
        task = problem.tasks[tip]
        store3(task.position, vector_at(tick, at.tip_position_ref, tip))
        has_own_target = tick[at.tip_cartesian + tip] == 1.0 and _is_finite(task.position)
        if not has_own_target:
            task.rows = NO_TARGET
            continue
        task.rows = POSITION_ROWS
        first = at.tip_orientation_ref + 4 * tip
        quaternion = tick[first : first + 4]
        square = 0.0
        for part in quaternion:
            square += part**2
        if LEAST_QUATERNION_SQUARE < square < math.inf:
            task.rows = POSE_ROWS
            store_rotation(task.rotation, quaternion)


@lean_kernel
def _is_finite(vector: Floats) -> bool:
    return math.isfinite(vector[0] + vector[1] + vector[2])


@lean_kernel
def _targets_stand_still(tick: Floats, at: Places, problem: IkProblem) -> bool:
    """Return whether no tip's own target moves, along any of the axes that it is held in."""
    for tip in range(len(problem.tasks)):
        for axis in range(problem.tasks[tip].rows):
            if abs(tick[at.tip_twist_ref + 6 * tip + axis]) > _STILL:
                return False
    return True


@lean_kernel
def _pin_nominal_joints(tick: Floats, at: Places, nominal: TrackingState, paused: bool) -> None:
    """Pin each joint that has a reference to it. While paused, pin the others where they are."""
    for i in range(len(nominal.joints)):
        joint = nominal.joints[i]
        reference = tick[at.joint_position_ref + i]
        if math.isfinite(reference):
            joint.pin = reference
            joint.posture = reference  # once it is free again, it keeps near where it was put
        elif paused:
            joint.pin = nominal.positions[i]
        else:
            joint.pin = math.nan


@lean_kernel
def _time_shortfalls(problem: IkProblem, watches: RecordArray[ReachWatch], dt: float) -> bool:
    """Advance each tip's timer by `dt` [s]. Return whether one has just passed a threshold."""
    has_news = False
    for tip in range(len(watches)):
        watch = watches[tip]
        task = problem.tasks[tip]
        group = problem.groups[task.group]
        error = 0.0 if task.rows == NO_TARGET else task.distance + group.lever * task.angle
        before = watch.short_for
        if error > watch.tolerance * group.length:
            watch.short_for = max(before, 0.0) + dt
        else:
            watch.short_for = min(before, 0.0) - dt
        has_news |= before < WARN_AFTER <= watch.short_for
        has_news |= watch.short_for <= -FORGET_AFTER < before
    return has_news


@lean_kernel
def _mark_pinned_joints(
    tick: Floats, at: Places, problem: IkProblem, joints: RecordArray[NominalJoint]
) -> None:
    """Mark the joints that an offset must not move from their reference.

    Those are the ones that have a reference, in a group where a tip has a target of its own.
    """
    for joint in joints:
        joint.pinned = False
    for task in problem.tasks:
        if task.rows == NO_TARGET:
            continue
        group = problem.groups[task.group]
        for i in problem.members[group.first_member : group.end_member]:
            joints[i].pinned = math.isfinite(tick[at.joint_position_ref + i])


@lean_kernel
def _add_offsets(tick: Floats, at: Places, problem: IkProblem, nominal_frames: Frames) -> None:
    """Shift each task by its tip's offset, and leave active only the groups that have one.

    A tip without a reference is offset from where the nominal motion has it.
    """
    for group in problem.groups:
        group.active = False
    run_has_offsets = at.tip_offset >= 0
    for tip in range(len(problem.tasks)):
        task = problem.tasks[tip]
        has_target = _is_finite(task.position)
        if not has_target:
            store3(task.position, nominal_frames.position[task.link])
        if run_has_offsets:
            offset = vector_at(tick, at.tip_offset, tip)
            for axis in range(3):
                if offset[axis] != 0.0 and math.isfinite(offset[axis]):
                    task.position[axis] += offset[axis]
                    problem.groups[task.group].active = True
                    has_target = True
        if has_target:
            task.rows = max(task.rows, POSITION_ROWS)


@lean_kernel
def _add_turns(tick: Floats, turns_at: int, problem: IkProblem, nominal_frames: Frames) -> None:
    """Turn each task by its tip's rotation vector, unless that is NaN, and make its group active.

    A tip without an orientation of its own is turned from how the nominal motion has it.
    """
    for tip in range(len(problem.tasks)):
        task = problem.tasks[tip]
        turn = vector_at(tick, turns_at, tip)
        if not _is_finite(turn):
            continue
        rotation = task.rotation
        if task.rows != POSE_ROWS:
            for row in range(3):
                store3(rotation[row], nominal_frames.rotation[task.link, row])
        angle = norm3(turn)
        axis = scale3(turn, 1.0 / angle if angle > 0.0 else 0.0)
        for column in range(3):  # Rodrigues: v + sin(a) n x v + (1 - cos(a)) n x (n x v)
            across = cross3(axis, rotation[:, column])
            turned = add3(rotation[:, column], across, math.sin(angle))
            store3(
                task.rotation[:, column], add3(turned, cross3(axis, across), 1.0 - math.cos(angle))
            )
        task.rows = POSE_ROWS
        problem.groups[task.group].active = True


@lean_kernel
def _move_command(state: IkSolverState, dt: float) -> None:
    """Move the command with the nominal motion, and then the least way that gives the offsets.

    A joint that no offset may move is pinned to its nominal position. The others return towards
    theirs in the null space. That fades out while a tip falls short, because the damping that comes
    with an error would let it move the tip.
    """
    problem = state.problem
    nominal = state.nominal
    command = state.command
    for i in range(len(state.joints)):
        group = problem.dofs[i].group
        serves_offset = group >= 0 and problem.groups[group].active and not state.joints[i].pinned
        command.joints[i].pin = math.nan if serves_offset else nominal.positions[i]
    bound_to_one_tick(problem, command, dt)
    for i in range(len(state.joints)):
        dof = problem.dofs[i]
        q = command.positions[i]
        carried = clip(q + nominal.positions[i] - state.joints[i].last_position, dof.low, dof.high)
        dof.step = carried - q
        dof.null_motion = _RETURN_SHARE * (nominal.positions[i] - carried)
        if dof.group >= 0:
            shortfall = command.progress[dof.group].shortfall / problem.groups[dof.group].length
            dof.null_motion /= 1.0 + (shortfall / _RETURN_FADE) ** 2
    frames = command.frames
    positions = command.positions
    take_steps(state.tree, frames, problem, positions)
    update_residual(frames, problem)
    descend(state.tree, frames, problem, positions, _COMMAND_DAMPING_GAIN, _COMMAND_ITERATIONS)
    for index in range(len(problem.groups)):
        command.progress[index].shortfall = problem.groups[index].error


@lean_kernel
def _write_shortfalls(tick: Floats, at: Places, problem: IkProblem, frames: Frames) -> None:
    """Write each tip's target minus where the pose `frames` puts it [m], or 0 without a target."""
    for tip in range(len(problem.tasks)):
        task = problem.tasks[tip]
        shortfall = (0.0, 0.0, 0.0)
        if task.rows != NO_TARGET:
            shortfall = add3(task.position, frames.position[task.link], -1.0)
        store3(vector_at(tick, at.tip_shortfall, tip), shortfall)


@lean_kernel
def _write_joint_commands(tick: Floats, at: Places, state: IkSolverState, dt: float) -> None:
    """Write the command's positions, and the nominal motion's velocities and accelerations.

    These come from finite differences. For a joint that is exactly on its own reference, the
    reference's are passed on instead.
    """
    between_midpoints = 0.5 * (dt + state.clock[0].last_dt)  # [s] of this tick and the last
    for i in range(len(state.joints)):
        joint = state.joints[i]
        position = state.nominal.positions[i]
        top_speed = state.nominal.joints[i].speed
        mean_velocity = (position - joint.last_position) / dt
        acceleration = (mean_velocity - joint.last_velocity) / between_midpoints
        acceleration = clip(acceleration, -joint.acceleration_limit, joint.acceleration_limit)
        velocity = clip(mean_velocity + 0.5 * acceleration * dt, -top_speed, top_speed)
        joint.last_position = position
        joint.last_velocity = mean_velocity

        on_reference = position == tick[at.joint_position_ref + i]
        if on_reference and math.isfinite(tick[at.joint_velocity_ref + i]):
            velocity = tick[at.joint_velocity_ref + i]
            if math.isfinite(tick[at.joint_acceleration_ref + i]):
                acceleration = tick[at.joint_acceleration_ref + i]
        tick[at.joint_position_cmd + i] = state.command.positions[i]
        tick[at.joint_velocity_cmd + i] = velocity
        tick[at.joint_acceleration_cmd + i] = acceleration
