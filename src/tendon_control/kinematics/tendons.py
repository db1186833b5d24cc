"""Tendon travel and moment arms: torque = R f, and d(travel) = R' dq."""

from tendon_control.core.algebra import add3, norm3, scale3
from tendon_control.core.compiled import Floats, kernel
from tendon_control.kinematics.frames import Frames, add_force, point_in_root
from tendon_control.model.robot import Routing, Tree


@kernel
def route_tendons(
    tree: Tree, routing: Routing, frames: Frames, travel: Floats, arms: Floats
) -> None:
    """Fill in each tendon's travel [m] (T,), and its moment arms [m] about every joint (T, n).

    A span of a path pulls the points at its two ends towards each other.
    """
    for tendon in range(len(travel)):
        travel[tendon] = routing.length_at_zero[tendon]
        for joint in range(len(frames.q)):
            arms[tendon, joint] = routing.arms[joint, tendon]
            travel[tendon] += routing.arms[joint, tendon] * frames.q[joint]
    for k in range(len(routing.points) - 1):
        first, second = routing.points[k], routing.points[k + 1]
        if first.tendon != second.tendon:
            continue
        start = point_in_root(frames, first.link, first.position)
        end = point_in_root(frames, second.link, second.position)
        span = add3(end, start, -1.0)
        length = norm3(span)
        travel[first.tendon] -= length
        if length > 1e-12 and first.link != second.link:
            row = arms[first.tendon]
            add_force(tree, frames, first.link, start, scale3(span, 1.0 / length), row)
            add_force(tree, frames, second.link, end, scale3(span, -1.0 / length), row)


@kernel
def reduce_arms(frames: Frames, arms: Floats, tendon_map: Floats) -> None:
    """Fill in R (d, T) = E' arms', the moment arms about the degrees of freedom."""
    joints, dofs = frames.coupling.shape
    for tendon in range(len(arms)):
        for dof in range(dofs):
            tendon_map[dof, tendon] = arms[tendon, dof]
        for joint in range(dofs, joints):
            if arms[tendon, joint] != 0.0:
                for dof in range(dofs):
                    tendon_map[dof, tendon] += arms[tendon, joint] * frames.coupling[joint, dof]
