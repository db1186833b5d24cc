"""Which motor moves which joint, and which joint moves which link.

There are L links, n moving joints, d degrees of freedom and A actuators.
"""

import numpy as np

from tendon_control.core.compiled import Bools, Ints
from tendon_control.model.robot import Robot, Tree
from tendon_control.model.transmission import crossed_joints


def rigid_bodies(tree: Tree) -> Ints:
    """Return for each link (L,) the rigid body that fixed joints make it part of.

    A body goes by the index of its first link. So 0 is all that is fixed to the root.
    """
    bodies = np.zeros(len(tree.links), dtype=np.int64)
    for index, link in enumerate(tree.links[1:], start=1):
        bodies[index] = index if link.joint >= 0 else bodies[link.parent]
    return bodies


def joint_dependence(robot: Robot) -> Bools:
    """Return (n, d) booleans: whether a joint may move with a degree of freedom."""
    dofs = len(robot.dofs)
    depends = np.eye(len(robot.joints), dofs, dtype=bool)
    passive = slice(dofs, len(robot.joints) - len(robot.tree.couplings))
    depends[passive] = True  # a loop's passive joints are taken to move with all of them
    for rule in robot.tree.couplings:
        depends[rule.follower] = depends[rule.leader]
    return depends


def motors_of_dofs(robot: Robot) -> Bools:
    """Return (d, A) booleans: whether an actuator bears on a degree of freedom."""
    crossed = joint_dependence(robot).T @ crossed_joints(robot.tree, robot.tendons.routing)
    drives = crossed @ (robot.tendons.winding != 0)
    for index, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            drives[actuator.joint, index] = True
    return np.array(drives)


def dofs_of_links(robot: Robot) -> Bools:
    """Return (L, d) booleans: whether a degree of freedom may move a link."""
    depends = joint_dependence(robot)
    moved = np.zeros((len(robot.links), len(robot.dofs)), bool)
    for index, link in enumerate(robot.tree.links[1:], start=1):
        moved[index] = moved[link.parent]
        if link.joint >= 0:
            moved[index] |= depends[link.joint]
    return moved


def motors_of_links(robot: Robot) -> Bools:
    """Return (L, A) booleans: whether an actuator may move a link."""
    return np.array(dofs_of_links(robot) @ motors_of_dofs(robot))
