"""Follow moving targets tick by tick, within the joints' position and speed limits.

Each tick makes a few damped least-squares steps, and uses the null space to return to a posture.
Such steps can stall where the target is in reach, as with a straight arm that has to shorten.
`dead_ends` notices that and leads the joints out.
"""

import math

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record
from tendon_control.kinematics.dead_ends import head_for_way_out, look_for_way_out, update_progress
from tendon_control.kinematics.ik_problem import IkProblem
from tendon_control.kinematics.ik_residual import update_residual
from tendon_control.kinematics.ik_step import descend, take_steps
from tendon_control.kinematics.tracking_state import TrackingState
from tendon_control.model.robot import Tree

_ITERATIONS = 6  # the most in one tick
_LEAST_DAMPING_GAIN = 2.0  # well above the 1 or so at which a target out of reach is overshot
_SPEED_ALLOWANCE = 1.0 + 1e-9  # so that rounding does not clip a motion at exactly the top speed
_POSTURE_SHARE = 0.5  # the most of the way to the posture that one tick may cover
_POSTURE_SPEED = 0.5  # share of a joint's top speed that the return to the posture may use
_POSTURE_FADE = 1e-4  # share of the chain's length; an error this large halves that return


class TrackingGains(Record):
    """How the targets are followed."""

    # [s] About the time constant with which a singular pose is entered or left. With 0 the steps
    # are those of the plain pseudoinverse, and no way out of a dead end is looked for.
    damping: float
    posture_rate: float  # [1/s] at which spare freedom returns to the posture


@lean_kernel
def follow_targets(
    tree: Tree, problem: IkProblem, state: TrackingState, gains: TrackingGains, dt: float
) -> None:
    """Move the joints for one tick towards the problem's targets.

    Args:
        tree: The mechanism.
        problem: Holds the targets, and afterwards the errors that remain.
        state: Its `positions` and `frames` are advanced.
        gains: The damping and the rate of return to the posture.
        dt: [s] Since the last call.
    """
    groups = problem.groups
    bound_to_one_tick(problem, state, dt)
    for index in range(len(groups)):
        is_leaving_dead_end = state.progress[index].dead_end_error > 0.0
        groups[index].active = not is_leaving_dead_end
        if is_leaving_dead_end:
            head_for_way_out(problem, state, index, dt)
    take_steps(tree, state.frames, problem, state.positions)
    update_residual(state.frames, problem)
    for index in range(len(groups)):
        state.progress[index].start_error = groups[index].error

    _return_to_posture(problem, state, gains.posture_rate, dt)
    is_damped = gains.damping > 0.0
    damping_gain = max(gains.damping / dt, _LEAST_DAMPING_GAIN) if is_damped else 0.0
    descend(tree, state.frames, problem, state.positions, damping_gain, _ITERATIONS)

    for index in range(len(groups)):
        if is_damped:
            is_stuck = update_progress(problem, state, index, dt)
            if is_stuck:
                look_for_way_out(tree, problem, state, index)
        state.progress[index].shortfall = groups[index].error


@lean_kernel
def bound_to_one_tick(problem: IkProblem, state: TrackingState, dt: float) -> None:
    """Begin a tick of `dt` [s], by bounding each of `problem.dofs` to where it can get in it.

    A joint that is pinned or outside its limits can only head for where it belongs, at its top
    speed, and its `step` is set to do so. Each joint's `last_position` is noted.
    """
    for i in range(len(state.joints)):
        joint = state.joints[i]
        dof = problem.dofs[i]
        q = state.positions[i]
        reach = joint.speed * dt * _SPEED_ALLOWANCE
        dof.low = clip(joint.lower, q - reach, q + reach)
        dof.high = clip(joint.upper, q - reach, q + reach)
        if not math.isnan(joint.pin):
            dof.low = dof.high = clip(joint.pin, dof.low, dof.high)
        dof.step = clip(q, dof.low, dof.high) - q
        joint.last_position = q


@lean_kernel
def _return_to_posture(problem: IkProblem, state: TrackingState, rate: float, dt: float) -> None:
    """Set each joint's `null_motion` towards its posture, at `rate` [1/s].

    The motion fades out while the tips fall short, because the damping that comes with an error
    would let it leak out of the null space and move them.
    """
    for i in range(len(state.joints)):
        joint = state.joints[i]
        dof = problem.dofs[i]
        if dof.group < 0 or problem.groups[dof.group].underactuated:
            continue
        away = joint.posture - state.positions[i]
        turns_endlessly = math.isinf(joint.upper - joint.lower) and dof.scale == 1.0
        if turns_endlessly:
            away = math.sin(away)  # it is as well off a whole turn later
        top_speed = _POSTURE_SPEED * joint.speed
        speed = clip(min(rate, _POSTURE_SHARE / dt) * away, -top_speed, top_speed)
        fade_error = _POSTURE_FADE * problem.groups[dof.group].length
        shortfall = state.progress[dof.group].shortfall / fade_error
        dof.null_motion = speed * dt / (1.0 + shortfall * shortfall)
