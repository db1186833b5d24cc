"""Walker's (1988) recursion: one pass out along the tree, and one back. No regressor is formed.

    out:   v   = X v_parent   + s dq
           v_r = X v_r,parent + s dq_r
           a_r = X a_r,parent + s ddq_r + (v x s) dq_r          at the root, a_r = -gravity
           F   = I a_r + v_r x* I v_r - gamma I0 (v - v_r)      I estimated, I0 nominal
           w   = gradient by theta of (v - v_r)' (I a_r + v_r x* I v_r)
    back:  f   = F + sum of X' f_child
           rho = s' f + spring + viscous dq_r + Coulomb load sign + static (1 - |sign|)

It is not Newton-Euler on the reference motion: the measured v in a_r is what makes it stable.
The sign is that of the wanted velocity, so noise cannot make it chatter. A joint that should stand
still has no sign, and there the static term takes up whatever holds it off its target.
"""

from typing import Any

from tendon_control.core.algebra import add3, clip, dot3, scale3, store3, unrotate3
from tendon_control.core.compiled import lean_kernel
from tendon_control.dynamics.closure import gather_torques, spread_motion
from tendon_control.dynamics.spatial import (
    ZERO,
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
from tendon_control.dynamics.state import Law
from tendon_control.kinematics.frames import Frames
from tendon_control.model.robot import Tree

_SLIDING = 0.005  # of its usual speed, from which a joint is taken to slide


@lean_kernel
def control(tree: Tree, law: Law) -> bool:
    """Fill in the torques and the gradients for `law.motion`. Returns False if a loop is locked."""
    if not spread_motion(tree, law):
        return False
    gains, bodies, joints, frames = law.gains[0], law.bodies, law.joints, law.frames
    upwards = scale3(gains.gravity, -1.0)
    store6(bodies[0].acceleration, (ZERO, upwards))
    for i in range(1, len(bodies)):
        body = bodies[i]
        _place(body, bodies[body.parent].link, frames)
        _move_out(body, bodies[body.parent], joints[body.joint], gains.feedback)
        lift = unrotate3(frames.rotation[body.link], upwards)
        store6(body.weight, inertia_times(body.estimate, (ZERO, lift)))
    for joint in joints:
        sign = clip(joint.wanted / (_SLIDING * joint.usual_speed), -1.0, 1.0)
        store3(joint.regressor, (joint.reference, joint.load * sign, 1.0 - abs(sign)))
        joint.torque, joint.holding = dot3(joint.estimate, joint.regressor), 0.0
    for i in range(len(bodies) - 1, 0, -1):
        body, link = bodies[i], tree.links[bodies[i].link]
        joint, parent, origin = joints[body.joint], bodies[body.parent], scale3(body.origin, 1.0)
        spring = link.spring * (frames.q[body.joint] - link.rest)
        force, weight = load6(body.force), load6(body.weight)
        joint.torque += dot6(load6(body.axis), force) + spring
        joint.holding = dot6(load6(body.axis), weight) + spring
        if body.parent > 0:
            force = force_in_parent(body.axes, origin, force)
            weight = force_in_parent(body.axes, origin, weight)
            store6(parent.force, add6(load6(parent.force), force, 1.0))
            store6(parent.weight, add6(load6(parent.weight), weight, 1.0))
    gather_torques(law)
    return True


@lean_kernel
def _place(body: Any, parent_link: int, frames: Frames) -> None:
    above, own = frames.rotation[parent_link], frames.rotation[body.link]
    apart = add3(frames.position[body.link], frames.position[parent_link], -1.0)
    store3(body.origin, unrotate3(above, apart))
    for row in range(3):
        store3(body.axes[row], unrotate3(own, (above[0, row], above[1, row], above[2, row])))


@lean_kernel
def _move_out(body: Any, parent: Any, joint: Any, feedback: float) -> None:
    axes, origin, s = body.axes, scale3(body.origin, 1.0), load6(body.axis)
    v = add6(motion_in_child(axes, origin, load6(parent.velocity)), s, joint.velocity)
    v_r = add6(motion_in_child(axes, origin, load6(parent.reference)), s, joint.reference)
    a_r = add6(motion_in_child(axes, origin, load6(parent.acceleration)), s, joint.acceleration)
    a_r, error = add6(a_r, cross_motion(v, s), joint.reference), add6(v, v_r, -1.0)
    store6(body.velocity, v)
    store6(body.reference, v_r)
    store6(body.acceleration, a_r)
    force = cross_force(v_r, inertia_times(body.estimate, v_r))
    force = add6(force, inertia_times(body.estimate, a_r), 1.0)
    store6(body.force, add6(force, inertia_times(body.nominal, error), -feedback))
    for k in range(10):
        body.gradient[k] = 0.0
    add_gradient(body.gradient, error, a_r)
    add_gradient(body.gradient, cross_motion(error, v_r), v_r)
