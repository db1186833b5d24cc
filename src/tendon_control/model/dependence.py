"""Which motor moves which joint, and which joint moves which link."""

import numpy as np

from tendon_control.model.robot import Robot
from tendon_control.model.transmission import crossed_joints


def joint_dependence(robot: Robot) -> np.ndarray:
    """Return (n, d) booleans: whether a joint may move with a degree of freedom."""
    dofs = len(robot.dofs)
    depends = np.eye(len(robot.joints), dofs, dtype=bool)
    depends[dofs : len(robot.joints) - len(robot.tree.couplings)] = True  # the loops' joints
    for rule in robot.tree.couplings:
        depends[rule["follower"]] = depends[rule["leader"]]
    return depends


def motors_of_dofs(robot: Robot) -> np.ndarray:
    """Return (d, A) booleans: whether an actuator bears on a degree of freedom."""
    crossed = joint_dependence(robot).T @ crossed_joints(robot.tree, robot.tendons.routing)
    drives = crossed @ (robot.tendons.winding != 0)
    for index, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            drives[actuator.joint, index] = True
    return np.array(drives)


def dofs_of_links(robot: Robot) -> np.ndarray:
    """Return (L, d) booleans: whether a degree of freedom may move a link."""
    depends, moved = joint_dependence(robot), np.zeros((len(robot.links), len(robot.dofs)), bool)
    for index, link in enumerate(robot.tree.links[1:], start=1):
        moved[index] = moved[link["parent"]] | (depends[link["joint"]] & (link["joint"] >= 0))
    return moved


def motors_of_links(robot: Robot) -> np.ndarray:
    """Return (L, A) booleans: whether an actuator may move a link."""
    return np.array(dofs_of_links(robot) @ motors_of_dofs(robot))
