"""Walker's (1988) recursion: one pass out along the tree, and one back. No regressor is formed.

For each body, with s its joint's axis, X the transform from its parent, v its measured velocity,
and v_r and a_r those of the reference motion:

    out:   v   = X v_parent   + s dq
           v_r = X v_r,parent + s dq_r
           a_r = X a_r,parent + s ddq_r + (v x s) dq_r          at the root, a_r = -gravity
           F   = I a_r + v_r x* I v_r - gamma I0 (v - v_r)      I estimated, I0 nominal
           w   = gradient by theta of (v - v_r)' (I a_r + v_r x* I v_r)
    back:  f   = F + sum of X' f_child
           torque = s' f + spring

It is not Newton-Euler on the reference motion: the measured v in a_r is what makes it stable.
"""

import numpy as np

from tendon_control.core.algebra import AnyVector, add3, scale3, store3, unrotate3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Matrix3, Record, RecordArray, Vector3
from tendon_control.dynamics.parameters import PARAMETER_COUNT, Parameters
from tendon_control.dynamics.spatial import (
    ZERO,
    Vector6,
    add6,
    add_gradient,
    cross_force,
    cross_motion,
    dot6,
    force_in_parent,
    inertia_times,
    load6,
    motion_in_child,
    store6,
)
from tendon_control.kinematics.frames import Frames
from tendon_control.model.robot import PRISMATIC, Tree


class MovingBody(Record):
    """A link that has a moving joint, with all that is fixed to it.

    Six-vectors and inertial parameters are in the link's own frame. Body 0 is the root.
    """

    link: int  # its place in `robot.links`
    joint: int  # its place in `robot.joints`
    parent: int  # the body that carries it
    axis: Vector6  # s: its motion at a unit rate of its joint
    nominal: Parameters  # I0, through which the feedback acts
    estimate: Parameters  # I, with which the motion is fed forward

    # Filled in by `pass_outwards`.
    axes: Matrix3  # of its frame, in its parent's
    origin: Vector3  # [m] of its frame, in its parent's
    velocity: Vector6  # v
    reference_velocity: Vector6  # v_r
    reference_acceleration: Vector6  # a_r
    force: Vector6  # F; after `pass_inwards`, f
    weight: Vector6  # the part of `force` that would hold it still
    gradient: Parameters  # w


class JointEffort(Record):
    """One joint's motion and torque. For a sliding joint, read m for rad and N for N m."""

    velocity: float  # [rad/s] dq, measured
    wanted_velocity: float  # [rad/s] on the wanted motion
    reference_velocity: float  # [rad/s] dq_r
    reference_acceleration: float  # [rad/s^2] ddq_r
    torque: float  # [N m]
    holding_torque: float  # [N m] the part that would hold the robot still


def new_bodies(tree: Tree) -> RecordArray[MovingBody]:
    """Return the root and each link with a moving joint, parents first, and as yet massless."""
    links = tree.links
    moving = np.concatenate([[0], np.flatnonzero(links["joint"] >= 0)])
    bodies = MovingBody.array(len(moving), link=moving, joint=links["joint"][moving])
    for body in bodies[1:]:
        carrier = links["parent"][body.link]
        while carrier > 0 and links["joint"][carrier] < 0:
            carrier = links["parent"][carrier]
        body.parent = int(np.searchsorted(moving, carrier))
        angular, linear = body.axis.reshape(2, 3)
        moved = linear if links["kind"][body.link] == PRISMATIC else angular
        moved[:] = links["axis"][body.link]
    return bodies


@lean_kernel
def pass_outwards(
    bodies: RecordArray[MovingBody],
    joints: RecordArray[JointEffort],
    frames: Frames,
    gravity: AnyVector,
    feedback: float,
) -> None:
    """Fill in each body's motion, its own force F and weight, and its gradient w.

    Args:
        bodies: Updated in place.
        joints: With the measured and the reference rates of every moving joint.
        frames: The measured pose.
        gravity: [m/s^2] (3,) in the root link's frame.
        feedback: [1/s] the velocity gain gamma.
    """
    upwards = scale3(gravity, -1.0)
    store6(bodies[0].reference_acceleration, (ZERO, upwards))
    for i in range(1, len(bodies)):
        body = bodies[i]
        parent = bodies[body.parent]
        _place_in_parent(body, parent.link, frames)
        _move_with_parent(body, parent, joints[body.joint])
        _find_force(body, feedback)
        lift = unrotate3(frames.rotation[body.link], upwards)
        store6(body.weight, inertia_times(body.estimate, (ZERO, lift)))


@lean_kernel
def pass_inwards(
    bodies: RecordArray[MovingBody], joints: RecordArray[JointEffort], frames: Frames, tree: Tree
) -> None:
    """Sum the bodies' forces towards the root, and give each joint its share.

    Args:
        bodies: As `pass_outwards` left them. Each `force` and `weight` gains its children's.
        joints: The torque [N m or N] of the bodies and the springs is added to each `torque`, and
            `holding_torque` is overwritten.
        frames: The measured pose.
        tree: Gives the joint springs.
    """
    for i in range(len(bodies) - 1, 0, -1):
        body = bodies[i]
        link = tree.links[body.link]
        joint = joints[body.joint]
        spring_torque = link.spring * (frames.q[body.joint] - link.rest)
        force = load6(body.force)
        weight = load6(body.weight)
        joint.torque += dot6(load6(body.axis), force) + spring_torque
        joint.holding_torque = dot6(load6(body.axis), weight) + spring_torque
        if body.parent > 0:
            parent = bodies[body.parent]
            origin = scale3(body.origin, 1.0)
            force = force_in_parent(body.axes, origin, force)
            weight = force_in_parent(body.axes, origin, weight)
            store6(parent.force, add6(load6(parent.force), force, 1.0))
            store6(parent.weight, add6(load6(parent.weight), weight, 1.0))


@lean_kernel
def _place_in_parent(body: MovingBody, parent_link: int, frames: Frames) -> None:
    """Fill in a body's `axes` and `origin`."""
    parent_rotation = frames.rotation[parent_link]
    rotation = frames.rotation[body.link]
    apart = add3(frames.position[body.link], frames.position[parent_link], -1.0)
    store3(body.origin, unrotate3(parent_rotation, apart))
    for i in range(3):
        parent_axis = (parent_rotation[0, i], parent_rotation[1, i], parent_rotation[2, i])
        store3(body.axes[i], unrotate3(rotation, parent_axis))


@lean_kernel
def _move_with_parent(body: MovingBody, parent: MovingBody, joint: JointEffort) -> None:
    """Fill in a body's v, v_r and a_r."""
    axes = body.axes
    origin = scale3(body.origin, 1.0)
    s = load6(body.axis)
    v = motion_in_child(axes, origin, load6(parent.velocity))
    v = add6(v, s, joint.velocity)
    v_r = motion_in_child(axes, origin, load6(parent.reference_velocity))
    v_r = add6(v_r, s, joint.reference_velocity)
    a_r = motion_in_child(axes, origin, load6(parent.reference_acceleration))
    a_r = add6(a_r, s, joint.reference_acceleration)
    a_r = add6(a_r, cross_motion(v, s), joint.reference_velocity)
    store6(body.velocity, v)
    store6(body.reference_velocity, v_r)
    store6(body.reference_acceleration, a_r)


@lean_kernel
def _find_force(body: MovingBody, feedback: float) -> None:
    """Fill in a body's F and w, for the velocity gain `feedback` [1/s]."""
    v_r = load6(body.reference_velocity)
    a_r = load6(body.reference_acceleration)
    velocity_error = add6(load6(body.velocity), v_r, -1.0)
    force = cross_force(v_r, inertia_times(body.estimate, v_r))
    force = add6(force, inertia_times(body.estimate, a_r), 1.0)
    store6(body.force, add6(force, inertia_times(body.nominal, velocity_error), -feedback))
    for k in range(PARAMETER_COUNT):
        body.gradient[k] = 0.0
    add_gradient(body.gradient, velocity_error, a_r)
    add_gradient(body.gradient, cross_motion(velocity_error, v_r), v_r)
