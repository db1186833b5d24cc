"""An inverse kinematics problem, in the arrays that its kernels read.

Tips that share no degree of freedom, such as the fingers of a hand, form separate groups. Each
group is solved on its own, so the cost grows linearly with their number.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tendon_control.core.compiled import Floats, Ints
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import PRISMATIC, Records, Robot, Tree

TASK = np.dtype(
    [
        ("link", "i8"),
        ("group", "i8"),
        ("rows", "i8"),  # 0: no target; 3: a position; 6: a pose
        ("position", "f8", (3,)),  # [m] wanted, in the root frame
        ("rotation", "f8", (3, 3)),  # wanted axes, in the root frame
        ("distance", "f8"),  # [m] still to go
        ("angle", "f8"),  # [rad] still to turn
    ],
    align=True,
)
DOF = np.dtype(
    [
        ("group", "i8"),  # -1 if it moves no tip
        ("column", "i8"),  # its place among its group's members
        ("low", "f8"),  # where this solve may take it; low == high pins it
        ("high", "f8"),
        ("unit", "f8"),  # the motion that counts as much as 1 rad: the group's length if it slides
        ("pull", "f8"),  # a motion that is wanted as far as it does not disturb the tips
        ("step", "f8"),
        ("goal", "f8"),
        ("held", "?"),
    ],
    align=True,
)
GROUP = np.dtype(
    [
        ("first", "i8"),  # its degrees of freedom are members[first : first + size]
        ("size", "i8"),
        ("first_row", "i8"),  # of its part of `errors`
        ("rows", "i8"),
        ("length", "f8"),  # [m] of its longest chain
        ("lever", "f8"),  # [m/rad] what an orientation error weighs
        ("error", "f8"),  # [m] norm of its part of `errors`
        ("underactuated", "?"),
        ("active", "?"),  # whether the solver works on it
    ],
    align=True,
)


class Problem(NamedTuple):
    """Targets, bounds and working space, for K tips and d degrees of freedom."""

    tasks: Records  # (K,) TASK
    dofs: Records  # (d,) DOF
    groups: Records  # GROUP
    members: Ints  # degrees of freedom, group by group
    mobility: Floats  # (d, d) projects on the motions that the motors can make
    errors: Floats  # [m] (6 K,)
    work: Floats  # (4, max(d, 6 K), 6 K)


def new_problem(
    robot: Robot, links: Sequence[int] | Ints, mobility: Floats | None = None
) -> Problem:
    """Return a problem for these links, with no targets yet and the joint limits as bounds."""
    count, tree = len(robot.dofs), robot.tree
    mobility = np.eye(count) if mobility is None else mobility
    moves = np.array([moved_by(robot, link) for link in links]) @ (mobility != 0)
    tasks, dofs = np.zeros(len(links), TASK), np.zeros(count, DOF)
    tasks["link"], tasks["group"] = links, _components(moves)
    dofs["group"], dofs["unit"] = -1, 1.0
    dofs["low"], dofs["high"] = robot.limits.lower[:count], robot.limits.upper[:count]
    sliding = np.isin(np.arange(count), tree.links["joint"][tree.links["kind"] == PRISMATIC])
    groups = np.zeros(tasks["group"].max() + 1, GROUP)
    members: list[int] = []
    for index, group in enumerate(groups):
        own = np.flatnonzero(moves[tasks["group"] == index].any(axis=0))
        length = max(chain_length(robot, link) for link in tasks["link"][tasks["group"] == index])
        group["first"], group["size"] = len(members), len(own)
        group["first_row"] = 6 * np.count_nonzero(tasks["group"] < index)
        group["length"], group["lever"] = length, length / 4
        group["underactuated"] = (np.diag(mobility)[own] != 1.0).any()
        dofs["group"][own], dofs["column"][own] = index, np.arange(len(own))
        dofs["unit"][own[sliding[own]]] = length
        members += own.tolist()
    rows = 6 * len(links)
    work = np.zeros((4, max(count, rows), rows))
    return Problem(tasks, dofs, groups, np.array(members, np.int64), mobility, np.zeros(rows), work)


def moved_by(robot: Robot, link: int) -> NDArray[np.bool_]:
    """Return which degrees of freedom (d,) move a link, through couplings and loops too."""
    tree, count = robot.tree, len(robot.dofs)
    joints = _joints_above(robot, link)
    passive = set(range(count, len(robot.joints) - len(tree.couplings)))
    loops = [
        _joints_above(robot, ends[0]) ^ _joints_above(robot, ends[1]) for ends in tree.loops["link"]
    ]
    while True:
        before = len(joints)
        joints |= _leaders(tree, joints)
        for loop in loops:
            if (loop | _leaders(tree, loop)) & passive & joints:
                joints |= loop
        if len(joints) == before:
            return np.isin(np.arange(count), list(joints))


def chain_length(robot: Robot, link: int) -> float:
    """Return the length [m] from a chain's first joint to `link`, with its slides run out."""
    length, moving = 0.0, False
    for record in robot.tree.links[robot.chain(link)]:
        length += moving * float(np.linalg.norm(record["position"]))
        moving |= bool(record["joint"] >= 0)
        if record["kind"] == PRISMATIC:
            stroke = robot.limits.upper[record["joint"]] - robot.limits.lower[record["joint"]]
            length += min(stroke, 1.0)
    return length if length > 1e-6 else 1.0


def motor_mobility(robot: Robot) -> Floats:
    """Return the (d, d) projector on the joint motions that the motors can make in free space.

    It is the identity unless there are too few motors. Then the joint springs K share out a
    pull f as dQ = K^-1 R f, with the moment arms R taken at home.
    """
    count = len(robot.dofs)
    if not robot.tendons.names:
        return np.eye(count)
    home = Kinematics(robot)
    drives = home.tendon_map()[1] @ robot.tendons.winding
    for column, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            drives[actuator.joint, column] = 1.0
    drives /= np.maximum(np.linalg.norm(drives, axis=0), 1e-300)
    rank = np.linalg.matrix_rank(drives, tol=1e-9)
    if rank == count:
        return np.eye(count)
    sprung = robot.tree.links[robot.tree.links["joint"] >= 0]
    coupling = home.frames.coupling[sprung["joint"]]
    stiffness = coupling.T @ (sprung["spring"][:, None] * coupling)
    stiffness += 1e-4 * (stiffness.max() or 1.0) * np.eye(count)
    basis = np.linalg.svd(np.linalg.solve(stiffness, drives))[0][:, :rank]
    return np.array((basis @ basis.T).round(9))


def _joints_above(robot: Robot, link: int) -> set[int]:
    return set(robot.tree.links["joint"][robot.chain(int(link))].tolist()) - {-1}


def _leaders(tree: Tree, joints: set[int]) -> set[int]:
    return {int(rule["leader"]) for rule in tree.couplings if rule["follower"] in joints}


def _components(moves: NDArray[np.bool_]) -> Ints:
    """Number the sets of tips that share degrees of freedom; `moves` is (K, d)."""
    labels = np.arange(len(moves))
    for shared in moves.T:
        if shared.any():
            labels[np.isin(labels, labels[shared])] = labels[shared].min()
    return np.unique(labels, return_inverse=True)[1]
