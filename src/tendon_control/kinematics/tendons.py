"""The tendons' travel and moment arms.

Travel is how much the joints shorten a tendon's run. With R the moment arms and f the tensions,
torque = R f, and by virtual work d(travel) = R' dq.
"""

from tendon_control.core.algebra import add3, norm3, scale3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.kinematics.frames import Frames, add_force, point_in_root
from tendon_control.model.robot import Routing, Tree

_SHORTEST_SPAN = 1e-12  # [m] below which a span has no direction to pull in


@kernel
def route_tendons(
    tree: Tree, routing: Routing, frames: Frames, travel: Floats, arms: Floats
) -> None:
    """Fill in each tendon's travel, and its moment arms about every joint.

    Constant moment arms and paths add up. A straight span of a path pulls the points at its two
    ends towards each other, and its moment arms are the torques of that pull at a tension of 1 N.

    Args:
        tree: The mechanism.
        routing: Where the tendons run.
        frames: The pose.
        travel: [m] (T,) Overwritten.
        arms: [m] (T, n) Overwritten.
    """
    for tendon in range(len(travel)):
        travel[tendon] = routing.length_at_zero[tendon]
        for joint in range(len(frames.q)):
            arms[tendon, joint] = routing.arms[joint, tendon]
            travel[tendon] += routing.arms[joint, tendon] * frames.q[joint]
    for k in range(len(routing.points) - 1):
        first = routing.points[k]
        second = routing.points[k + 1]
        if first.tendon != second.tendon:
            continue
        start = point_in_root(frames, first.link, first.position)
        end = point_in_root(frames, second.link, second.position)
        span = add3(end, start, -1.0)
        length = norm3(span)
        travel[first.tendon] -= length
        if length > _SHORTEST_SPAN and first.link != second.link:
            tendon_arms = arms[first.tendon]
            add_force(tree, frames, first.link, start, scale3(span, 1.0 / length), tendon_arms)
            add_force(tree, frames, second.link, end, scale3(span, -1.0 / length), tendon_arms)


@kernel
def reduce_arms(frames: Frames, arms: Floats, tendon_map: Floats) -> None:
    """Fill in the moment arms about the degrees of freedom, R = E' arms', where E = dq/dQ.

    Args:
        frames: The pose, which holds E.
        arms: [m] (T, n) About every joint, from `route_tendons`.
        tendon_map: [m] (d, T) Overwritten with R.
    """
    joints, dofs = frames.coupling.shape
    for tendon in range(len(arms)):
        for dof in range(dofs):  # the first d rows of E are the identity
            tendon_map[dof, tendon] = arms[tendon, dof]
        for joint in range(dofs, joints):
            if arms[tendon, joint] != 0.0:
                for dof in range(dofs):
                    tendon_map[dof, tendon] += arms[tendon, joint] * frames.coupling[joint, dof]
