"""An inverse kinematics problem, in the arrays that its kernels read.

Tips that share no degree of freedom, such as the fingers of a hand, form separate groups. Each
group is solved on its own, so the cost grows linearly with their number.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Bools, Floats, Ints
from tendon_control.core.records import Matrix3, Record, RecordArray, Vector3
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import PRISMATIC, Robot, Tree

# How many rows of the residual a tip's target takes up.
NO_TARGET = 0
POSITION_ROWS = 3
POSE_ROWS = 6

LEVER_SHARE = 0.25  # an orientation error of 1 rad weighs as much as this share of a chain's length
_LONGEST_STROKE = 1.0  # [m] that a prismatic joint adds to a chain's length, as it may be unlimited
_SHORTEST_CHAIN = 1e-6  # [m] below which a chain gives no scale, and 1 m is taken instead
_RANK_TOLERANCE = 1e-9  # on the singular values of the motors' unit directions
_LEAST_STIFFNESS = 1e-4  # share of the stiffest spring that is added to every joint


class TipTask(Record):
    """One tip's target, and how far the tip is from it."""

    link: int  # the index of the tip's link
    group: int  # the index of its TipGroup
    rows: int  # NO_TARGET, POSITION_ROWS or POSE_ROWS
    position: Vector3  # [m] the target, in the root link's frame
    rotation: Matrix3  # the wanted axes as columns, in the root link's frame
    distance: float  # [m] that remains to the target
    angle: float  # [rad] that remains to the wanted axes


class IkDof(Record):
    """One degree of freedom as the solver sees it. Motions are in rad, or in m if it slides."""

    group: int  # the index of the TipGroup that it moves; -1 if it moves no tip
    column: int  # its place among that group's members, and so in the group's Jacobian
    low: float  # the lowest position that this solve may give it
    high: float  # the highest; equal bounds pin it
    scale: float  # the motion that counts as much as 1 rad: 1, or its group's length if it slides
    null_motion: float  # a motion that is wanted only as far as it does not disturb the tips
    step: float  # the motion that it is about to make, within its bounds
    free_step: float  # the motion that it would make if it had no bounds
    held: bool  # whether it is in the active set, so that its step stays at a bound


class TipGroup(Record):
    """Tips that share degrees of freedom, which are called the group's members."""

    first_member: int  # where its members start in `IkProblem.members`
    end_member: int  # where they end, exclusive
    first_row: int  # where its part of `IkProblem.residual` starts
    rows: int  # how many rows of that its tips' targets take up
    length: float  # [m] of its longest chain
    lever: float  # [m/rad] turns an orientation error into a length
    error: float  # [m] the norm of its part of the residual
    underactuated: bool  # whether its motors cannot move its members independently
    active: bool  # whether the solver is to move it


class IkProblem(NamedTuple):
    """Targets, bounds and working space, for K tips and d degrees of freedom."""

    tasks: RecordArray[TipTask]  # (K,)
    dofs: RecordArray[IkDof]  # (d,)
    groups: RecordArray[TipGroup]
    members: Ints  # the indices of the degrees of freedom, group by group
    mobility: Floats  # (d, d) projects onto the motions that the motors can make
    residual: Floats  # [m] (6 K,) target minus tip, group by group, in the root link's frame
    # Working space for one group at a time, of which the leading part is used.
    jacobian_t: Floats  # (d, 6 K) J', with a row for each member
    weighted_jacobian_t: Floats  # (d, 6 K) W J'
    normal: Floats  # (6 K, 6 K) J W J' + damping I, and then its Cholesky factor
    multipliers: Floats  # (6 K,) the solution of those normal equations


def new_problem(
    robot: Robot, links: Sequence[int] | Ints, mobility: Floats | None = None
) -> IkProblem:
    """Return a problem with no targets yet, and the joints' limits as its bounds.

    Args:
        robot: The mechanism.
        links: (K,) The indices of the links that are to follow targets.
        mobility: (d, d) From `motor_mobility`. By default every joint can move on its own.
    """
    count = len(robot.dofs)
    if mobility is None:
        mobility = np.eye(count)
    moves = np.array([moved_by(robot, link) for link in links]) @ (mobility != 0)
    tasks = TipTask.array(len(links), link=links, group=_group_numbers(moves))
    dofs = IkDof.array(
        count, group=-1, scale=1.0, low=robot.limits.lower[:count], high=robot.limits.upper[:count]
    )
    prismatic_joints = robot.tree.links["joint"][robot.tree.links["kind"] == PRISMATIC]
    slides = np.isin(np.arange(count), prismatic_joints)
    groups = TipGroup.array(tasks["group"].max() + 1)
    members: list[int] = []
    for index, group in enumerate(groups):
        in_group = tasks["group"] == index
        own = np.flatnonzero(moves[in_group].any(axis=0))
        group.first_member = len(members)
        members += own.tolist()
        group.end_member = len(members)
        group.first_row = POSE_ROWS * int(np.count_nonzero(tasks["group"] < index))
        group.length = max(chain_length(robot, link) for link in tasks["link"][in_group])
        group.lever = LEVER_SHARE * group.length
        group.underactuated = (np.diag(mobility)[own] != 1.0).any()
        dofs["group"][own] = index
        dofs["column"][own] = np.arange(len(own))
        dofs["scale"][own[slides[own]]] = group.length
    rows = POSE_ROWS * len(links)
    return IkProblem(
        tasks=tasks,
        dofs=dofs,
        groups=groups,
        members=np.array(members, np.int64),
        mobility=mobility,
        residual=np.zeros(rows),
        jacobian_t=np.zeros((count, rows)),
        weighted_jacobian_t=np.zeros((count, rows)),
        normal=np.zeros((rows, rows)),
        multipliers=np.zeros(rows),
    )


def moved_by(robot: Robot, link: int) -> Bools:
    """Return which degrees of freedom (d,) move the link at `link`, also by couplings and loops."""
    tree = robot.tree
    count = len(robot.dofs)
    passive = set(range(count, len(robot.joints) - len(tree.couplings)))
    joints_of_loops = [
        _joints_above(robot, first) ^ _joints_above(robot, second)
        for first, second in tree.loops["link"]
    ]
    joints = _joints_above(robot, link)
    while True:
        found = len(joints)
        joints |= _leaders(tree, joints)
        for loop in joints_of_loops:
            decided_by_loop = (loop | _leaders(tree, loop)) & passive
            if decided_by_loop & joints:
                joints |= loop
        if len(joints) == found:
            return np.isin(np.arange(count), list(joints))


def chain_length(robot: Robot, link: int) -> float:
    """Return the length [m] from a chain's first joint to the link at `link`.

    Prismatic joints count as run out. A chain without any length gives 1 m, so that the result can
    always serve as a scale.
    """
    length = 0.0
    past_first_joint = False
    for record in robot.tree.links[np.array(robot.chain(link))]:
        if past_first_joint:
            length += float(np.linalg.norm(record.position))
        if record.joint >= 0:
            past_first_joint = True
        if record.kind == PRISMATIC:
            stroke = robot.limits.upper[record.joint] - robot.limits.lower[record.joint]
            length += min(stroke, _LONGEST_STROKE)
    return length if length > _SHORTEST_CHAIN else 1.0


def motor_mobility(robot: Robot) -> Floats:
    """Return the (d, d) projector onto the joint motions that the motors can make in free space.

    It is the identity unless there are too few motors. Then the joint springs K share out a
    pull f as dQ = K^-1 R f, with the moment arms R taken at home.
    """
    count = len(robot.dofs)
    if not robot.tendons.names:
        return np.eye(count)
    home = Kinematics(robot)
    _, moment_arms = home.tendon_map()
    torques = moment_arms @ robot.tendons.winding  # (d, A) per effort of each actuator
    for column, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            torques[actuator.joint, column] = 1.0
    torques /= np.maximum(np.linalg.norm(torques, axis=0), 1e-300)  # zero columns stay zero
    rank = np.linalg.matrix_rank(torques, tol=_RANK_TOLERANCE)
    if rank == count:
        return np.eye(count)
    jointed = robot.tree.links[robot.tree.links["joint"] >= 0]
    coupling = home.frames.coupling[jointed["joint"]]
    stiffness = coupling.T @ (jointed["spring"][:, None] * coupling)
    stiffness += _LEAST_STIFFNESS * (stiffness.max() or 1.0) * np.eye(count)
    directions, _, _ = np.linalg.svd(np.linalg.solve(stiffness, torques))
    basis = directions[:, :rank]
    return np.array((basis @ basis.T).round(9))  # exact zeros and ones keep the groups apart


def _joints_above(robot: Robot, link: int) -> set[int]:
    """Return the moving joints between the root and a link."""
    return set(robot.tree.links["joint"][robot.chain(int(link))].tolist()) - {-1}


def _leaders(tree: Tree, joints: set[int]) -> set[int]:
    """Return the joints that any of `joints` directly follows."""
    return {int(rule.leader) for rule in tree.couplings if rule.follower in joints}


def _group_numbers(moves: Bools) -> Ints:
    """Return each tip's group (K,), given which degrees of freedom move each tip (K, d)."""
    labels = np.arange(len(moves))
    for moved_tips in moves.T:
        if moved_tips.any():
            labels[np.isin(labels, labels[moved_tips])] = labels[moved_tips].min()
    _, numbers = np.unique(labels, return_inverse=True)
    return numbers
