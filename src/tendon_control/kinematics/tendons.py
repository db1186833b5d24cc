"""The tendons' travel and moment arms.

Travel is how much the joints shorten a tendon's run. With R the moment arms and f the tensions,
torque = R f, and by virtual work d(travel) = R' dq.
"""

from tendon_control.core.algebra import Triple, add3, dot3, norm3, rotate3, scale3
from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.kinematics.frames import Frames, joint_motion, point_in_root
from tendon_control.model.robot import Routing, Tree
from tendon_control.model.wrapping import CLEAR, touch_shape

_LinkPoint = tuple[int, Triple]  # a link's index, and a point [m] of it in the root link's frame

_SHORTEST_SPAN = 1e-12  # [m] below which a span has no direction to pull in


@lean_kernel
def route_tendons(
    tree: Tree, routing: Routing, frames: Frames, travel: Floats, arms: Floats
) -> None:
    """Fill in each tendon's travel, and its moment arms about every joint.

    Constant moment arms and paths add up. A straight span of a path pulls the points at its two
    ends towards each other, and its moment arms are the torques of that pull at a tension of 1 N.
    Round a shape there are two such spans, and between them an arc that lies on one link.

    Args:
        tree: The mechanism.
        routing: Where the tendons run.
        frames: The pose.
        travel: [m] (T,) Overwritten.
        arms: [m] (T, n) Overwritten.
    """
    for tendon in range(len(travel)):
        total = routing.length_at_zero[tendon]
        for joint in range(len(frames.q)):
            arm = routing.arms[joint, tendon]
            arms[tendon, joint] = arm
            if arm != 0.0:
                total += arm * frames.q[joint]
        travel[tendon] = total
    last = (0, (0.0, 0.0, 0.0))
    for point in routing.points:
        start = last
        last = (point.link, point_in_root(frames, point.link, point.position))
        if point.share == 0.0 or point.rigid_length > 0.0:
            travel[point.tendon] -= point.share * point.rigid_length
            continue
        tendon_arms = arms[point.tendon]
        length = 0.0
        wrap = point.wrap
        if wrap.kind != 0:
            center = point_in_root(frames, wrap.link, wrap.center)
            side = point_in_root(frames, max(wrap.side_link, 0), wrap.side)
            touch = touch_shape(
                wrap,
                rotate3(frames.rotation[wrap.link], wrap.axis),
                add3(start[1], center, -1.0),
                add3(last[1], center, -1.0),
                add3(side, center, -1.0),
            )
            if touch.arc != CLEAR:
                arrival = (wrap.link, add3(center, touch.arrives, 1.0))
                length = touch.arc + _pull(tree, frames, start, arrival, point.share, tendon_arms)
                start = (wrap.link, add3(center, touch.leaves, 1.0))
        length += _pull(tree, frames, start, last, point.share, tendon_arms)
        travel[point.tendon] -= point.share * length


@lean_kernel
def _pull(
    tree: Tree, frames: Frames, start: _LinkPoint, end: _LinkPoint, tension: float, torque: Floats
) -> float:
    """Add the torques [N m] (n,) of a straight span's `tension` [N], and return its length [m].

    A joint that carries both ends feels nothing, so only those between the two links are visited.
    """
    start_link, point = start
    end_link, end_point = end
    span = add3(end_point, point, -1.0)
    length = norm3(span)
    if start_link == end_link or length <= _SHORTEST_SPAN:
        return length
    force = scale3(span, tension / length)  # on the start; either may act anywhere on its line
    while start_link != end_link:
        link = max(start_link, end_link)  # parents come first, so climb from the later
        record = tree.links[link]
        carries_start = link == start_link
        if record.joint >= 0:
            linear, _ = joint_motion(tree, frames, link, point)
            torque[record.joint] += dot3(linear, force) * (1.0 if carries_start else -1.0)
        if carries_start:
            start_link = record.parent
        else:
            end_link = record.parent
    return length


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
