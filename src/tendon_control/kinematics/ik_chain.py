"""A serial chain with one tip, in the form in which inverse kinematics is fastest.

Fixed links are folded away, every joint is turned so that it moves about its own z axis, and all
matrices have six rows, so that their loops unroll. `ik_chain_step` iterates on this form, and
`ik_chain_search` restarts that iteration.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from tendon_control.core.algebra import Triple, add3, cross3, scale3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import Matrix3, Record, RecordArray, Vector3
from tendon_control.kinematics.ik_problem import IkProblem
from tendon_control.model.robot import FIXED, REVOLUTE, Robot


class ChainSegment(Record):
    """The rigid piece from one joint, or the root, to the next joint or the tip."""

    kind: int  # of the joint at its far end: REVOLUTE or PRISMATIC, or FIXED for the tip
    dof: int  # the degree of freedom that moves that joint, to ratio Q[dof] + offset
    ratio: float  # 1 unless the joint follows another
    offset: float  # [rad or m]
    position: Vector3  # [m] of the far end, in the near end's frame
    rotation: Matrix3  # the far end's axes in the near end's frame; z is the joint's axis
    origin: Vector3  # [m] of the joint in the root link's frame, as last placed
    axis: Vector3  # of the joint in the root link's frame, as last placed


class ChainDof(Record):
    """One degree of freedom of the robot. Positions are in rad, or in m if it slides."""

    low: float  # its lower limit
    high: float  # its upper limit
    weight: float  # 1 if it turns, the chain's length squared if it slides; 0 if it is not to move
    periodic: bool  # whether a whole turn changes nothing
    held: bool  # whether it is left out of the step in hand
    position: float  # where it is
    best: float  # where it was when the tip came nearest to the target
    column: Annotated[Floats, (6,)]  # of the Jacobian: linear rows, then angular times the lever


class SerialChain(NamedTuple):
    """The joints from the root to one tip. Kernels change both arrays in place."""

    segments: RecordArray[ChainSegment]  # from the root outwards
    dofs: RecordArray[ChainDof]  # (d,) all of the robot's, also those off the chain
    length: float  # [m] from the first joint to the tip


class ChainTask(Record):
    """The tip's target, its present pose, and working space. All are in the root link's frame."""

    wanted_position: Vector3  # [m]
    wanted_rotation: Matrix3  # unused while the lever is 0
    position: Vector3  # [m] of the tip, as last placed
    rotation: Matrix3  # the tip's axes as columns, as last placed
    lever: float  # [m/rad] turns an orientation error into a length; 0 for a position alone
    least_cost: float  # [m^2] the smallest squared residual so far for this target
    residual: Annotated[Floats, (6,)]  # [m] the position error, then the lever times the turn
    multipliers: Annotated[Floats, (6,)]  # (J W J' + damping I)^-1 residual
    normal: Annotated[Floats, (6, 6)]  # J W J' + damping I, eliminated in place


def new_chain(robot: Robot, problem: IkProblem) -> SerialChain:
    """Return the chain to the one tip of `problem`, for a robot with fixed ratios and no loops."""
    segments = _fold_links(robot, int(problem.tasks[0].link))
    count = len(robot.dofs)
    moves_tip = problem.dofs["group"] >= 0
    is_free = moves_tip & (problem.dofs["low"] < problem.dofs["high"])
    turns = np.isin(np.arange(count), segments["dof"][segments["kind"] == REVOLUTE])
    leads = np.isin(np.arange(count), robot.tree.couplings["leader"])
    dofs = ChainDof.array(
        count,
        low=robot.limits.lower[:count],
        high=robot.limits.upper[:count],
        weight=np.where(is_free, problem.dofs["scale"] ** 2, 0.0),
        periodic=is_free & turns & ~leads,
    )
    return SerialChain(segments, dofs, float(problem.groups[0].length))


def _fold_links(robot: Robot, tip: int) -> RecordArray[ChainSegment]:
    """Return a segment for each moving joint between the root and a link, and one to that link."""
    links = robot.tree.links[np.array(robot.chain(tip))]
    segments = ChainSegment.array(int(np.count_nonzero(links["joint"] >= 0)) + 1)
    unfilled = iter(segments)
    position = np.zeros(3)  # the link's pose, in the frame of the joint before it
    rotation = np.eye(3)
    for link in links:
        position = position + rotation @ link.position
        rotation = rotation @ link.rotation
        if link.joint < 0:
            continue
        joint_axes = _axes_about(link.axis)
        segment = next(unfilled)
        segment.kind = link.kind
        segment.dof, segment.ratio, segment.offset = _trace_to_dof(robot, int(link.joint))
        segment.position = position
        segment.rotation = rotation @ joint_axes
        position = np.zeros(3)
        rotation = joint_axes.T
    last = next(unfilled)
    last.kind = FIXED
    last.position = position
    last.rotation = rotation
    return segments


def _trace_to_dof(robot: Robot, joint: int) -> tuple[int, float, float]:
    """Return (dof, ratio, offset), such that a joint's position is ratio Q[dof] + offset."""
    rules = {int(rule.follower): rule for rule in robot.tree.couplings}
    ratio = 1.0
    offset = 0.0
    while joint in rules:
        rule = rules[joint]
        offset += ratio * rule.offset
        ratio *= rule.ratio
        joint = int(rule.leader)
    return joint, ratio, offset


def _axes_about(z: Floats) -> Floats:
    """Return a rotation (3, 3) whose third column is the unit vector `z`."""
    x = np.cross(np.eye(3)[np.abs(z).argmin()], z)
    x /= np.linalg.norm(x)
    return np.column_stack([x, np.cross(z, x), z])


@lean_kernel
def place_chain(chain: SerialChain, task: ChainTask) -> None:
    """Fill in each segment's `origin` and `axis`, and the tip's pose in `task`.

    The joints are at the `position` of each of `chain.dofs`.
    """
    # The frame that is carried along the chain, as tuples, so that it stays in registers.
    origin = (0.0, 0.0, 0.0)
    x = (1.0, 0.0, 0.0)
    y = (0.0, 1.0, 0.0)
    z = (0.0, 0.0, 1.0)
    for k in range(len(chain.segments)):
        segment = chain.segments[k]
        p = segment.position
        r = segment.rotation
        axes = (x, y, z)
        origin = add3(origin, _in_root(axes, p[0], p[1], p[2]), 1.0)
        x = _in_root(axes, r[0, 0], r[1, 0], r[2, 0])
        y = _in_root(axes, r[0, 1], r[1, 1], r[2, 1])
        z = _in_root(axes, r[0, 2], r[1, 2], r[2, 2])
        if segment.kind == FIXED:
            break
        q = segment.ratio * chain.dofs[segment.dof].position + segment.offset
        if segment.kind == REVOLUTE:
            sine = math.sin(q)
            cosine = math.cos(q)
            turned_x = add3(scale3(x, cosine), y, sine)
            y = add3(scale3(y, cosine), x, -sine)
            x = turned_x
        else:
            origin = add3(origin, z, q)
        for i in range(3):
            segment.origin[i] = origin[i]
            segment.axis[i] = z[i]
    for i in range(3):
        task.position[i] = origin[i]
        task.rotation[i, 0] = x[i]
        task.rotation[i, 1] = y[i]
        task.rotation[i, 2] = z[i]


@lean_kernel
def _in_root(axes: tuple[Triple, Triple, Triple], a: float, b: float, c: float) -> Triple:
    """Return the vector with the components a, b and c along a frame's three axes."""
    x, y, z = axes
    return add3(add3(scale3(x, a), y, b), z, c)


@lean_kernel
def update_chain_jacobian(chain: SerialChain, task: ChainTask) -> None:
    """Fill in the `column` of each of `chain.dofs`, in the pose that `place_chain` left."""
    for dof in chain.dofs:
        for row in range(6):
            dof.column[row] = 0.0
    for k in range(len(chain.segments) - 1):
        segment = chain.segments[k]
        axis = scale3(segment.axis, segment.ratio)
        if segment.kind == REVOLUTE:
            linear = cross3(axis, add3(task.position, segment.origin, -1.0))
            angular = scale3(axis, task.lever)
        else:
            linear = axis
            angular = (0.0, 0.0, 0.0)
        dof = chain.dofs[segment.dof]
        for i in range(3):
            dof.column[i] += linear[i]
            dof.column[3 + i] += angular[i]
