"""How far the tips are from their targets, and the Jacobian of that residual.

A tip's rows are its position error [m] and, if it has a wanted orientation, the rotation vector to
that times its group's lever. So every row is a length. All are in the root link's frame.
"""

import math

from tendon_control.core.algebra import Triple, add3, norm3, scale3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.kinematics.frames import Frames, joint_motion
from tendon_control.kinematics.ik_inputs import has_orientation
from tendon_control.kinematics.ik_problem import NO_TARGET, POSE_ROWS, POSITION_ROWS, IkProblem
from tendon_control.model.robot import Tree
from tendon_control.model.rotations import store_rotation

_LEAST_SINE = 1e-9  # below which the skew part of a rotation no longer gives its axis


@lean_kernel
def rotation_error(wanted: Floats, actual: Floats) -> Triple:
    """Return the rotation vector [rad] that turns the axes `actual` into `wanted`.

    It is the logarithm of R = wanted actual', whose skew part is sin(angle) axis and whose trace
    is 1 + 2 cos(angle). Both (3, 3) matrices and the result are in the same frame.
    """
    x = y = z = trace = 0.0
    for k in range(3):
        x += wanted[2, k] * actual[1, k] - wanted[1, k] * actual[2, k]
        y += wanted[0, k] * actual[2, k] - wanted[2, k] * actual[0, k]
        z += wanted[1, k] * actual[0, k] - wanted[0, k] * actual[1, k]
        for i in range(3):
            trace += wanted[i, k] * actual[i, k]
    twice_sine = math.sqrt(x * x + y * y + z * z)
    if twice_sine > _LEAST_SINE:
        return scale3((x, y, z), math.atan2(twice_sine, trace - 1.0) / twice_sine)
    nearly_aligned = trace > 0.0
    if nearly_aligned:
        return scale3((x, y, z), 0.5)
    # It is half a turn, and the columns of wanted + actual all lie along its axis.
    axis = (0.0, 0.0, 0.0)
    for k in range(3):
        column = add3(wanted[:, k], actual[:, k], 1.0)
        if norm3(column) > norm3(axis):
            axis = column
    return scale3(axis, math.pi / norm3(axis))


@lean_kernel
def set_targets(problem: IkProblem, targets: Floats) -> None:
    """Give each of `problem.tasks` its target.

    Args:
        problem: Changed in place.
        targets: (3 K,) or (7 K,) Tip by tip, x, y, z [m] or x, y, z, qx, qy, qz, qw, in the root
            link's frame. A quaternion of NaN asks for the position alone.
    """
    width = len(targets) // len(problem.tasks)
    for tip in range(len(problem.tasks)):
        task = problem.tasks[tip]
        target = targets[tip * width : (tip + 1) * width]
        store3(task.position, target)
        task.rows = POSITION_ROWS
        if has_orientation(target):
            task.rows = POSE_ROWS
            store_rotation(task.rotation, target[3:])


@lean_kernel
def update_residual(frames: Frames, problem: IkProblem) -> None:
    """Fill in `problem.residual` and the errors of every task and group, for the pose `frames`."""
    residual = problem.residual
    for group in problem.groups:
        group.rows = 0
        group.error = 0.0  # holds the sum of squares, until the last loop
    for task in problem.tasks:
        if task.rows == NO_TARGET:
            continue
        group = problem.groups[task.group]
        row = group.first_row + group.rows
        gap = add3(task.position, frames.position[task.link], -1.0)
        residual[row], residual[row + 1], residual[row + 2] = gap
        task.distance = norm3(gap)
        task.angle = 0.0
        if task.rows == POSE_ROWS:
            turn = rotation_error(task.rotation, frames.rotation[task.link])
            residual[row + 3], residual[row + 4], residual[row + 5] = scale3(turn, group.lever)
            task.angle = norm3(turn)
        group.rows += task.rows
        group.error += task.distance**2 + (group.lever * task.angle) ** 2
    for group in problem.groups:
        group.error = math.sqrt(group.error)


@lean_kernel
def update_jacobian(tree: Tree, frames: Frames, problem: IkProblem, group_index: int) -> None:
    """Fill in `problem.jacobian_t` for one group, with its rows scaled as the residual's are."""
    group = problem.groups[group_index]
    members = problem.members[group.first_member : group.end_member]
    jacobian_t = problem.jacobian_t
    for column in range(len(members)):
        for row in range(group.rows):
            jacobian_t[column, row] = 0.0
    first_row = 0
    for task in problem.tasks:
        if task.group != group_index or task.rows == NO_TARGET:
            continue
        link = task.link
        tip = scale3(frames.position[link], 1.0)
        while link > 0:
            joint = tree.links[link].joint
            if joint >= 0:
                linear, angular = joint_motion(tree, frames, link, tip)
                twist = linear + scale3(angular, group.lever)  # joins the tuples
                is_dof = joint < len(problem.dofs)
                if is_dof:
                    for r in range(task.rows):
                        jacobian_t[problem.dofs[joint].column, first_row + r] += twist[r]
                else:
                    for column in range(len(members)):
                        joint_per_dof = frames.coupling[joint, members[column]]
                        for r in range(task.rows):
                            jacobian_t[column, first_row + r] += joint_per_dof * twist[r]
            link = tree.links[link].parent
        first_row += task.rows
