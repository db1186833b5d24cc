"""Choose a physics step at which explicit tendon, spring and damping forces are stable.

Semi-implicit Euler is stable while M - (h^2 K / 4 + h D / 2) is positive definite.
"""

import dataclasses
import logging
import math

import numpy as np
from scipy.linalg import eigvalsh

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.model.robot import PRISMATIC, Robot

SHORTEST_STEP = 1e-4  # [s]; below this, inertia is added instead
_LIGHTEST = 0.01  # of the heaviest link: what a passive joint of a loop must carry
_MARGIN = 0.6  # of the stability limit, since the inertia changes with the pose
_log = logging.getLogger(__name__)


def stable_step(robot: Robot, period: float, longest: float) -> tuple[Robot, int]:
    """Return the robot to simulate, and the physics steps in one `period` [s].

    The robot is the given one, unless a moving link has no inertia or too little for any step.
    """
    stiffness, damping = _explicit_forces(robot)
    substeps = math.ceil(period / longest - 1e-9)
    robot = _padded(robot, np.append(_rotor_inertia(robot, period / substeps), _for_loops(robot)))
    inertia = mass_matrix(Kinematics(robot))

    def load(count: int) -> Floats:
        return (period / count) ** 2 / 4 * stiffness + period / count / 2 * damping

    while _ratio(load(substeps), inertia) > _MARGIN and period / (substeps + 1) >= SHORTEST_STEP:
        substeps += 1
    needed, padded, share = np.diag(load(substeps)), robot, 0.25
    while _ratio(load(substeps), inertia) > _MARGIN and share < 1e3:
        padded, share = _padded(robot, share * needed), 2 * share
        inertia = mass_matrix(Kinematics(padded))
    if padded is not robot:
        _log.warning(
            "%s: links are too light for their tendons, springs or damping, so the simulator adds "
            "up to %.2g kg m^2 to each. Check the URDF's inertias and damping.",
            *(robot.path, needed.max() * share / 2),
        )
    return padded, substeps


def _explicit_forces(robot: Robot) -> tuple[Floats, Floats]:
    """Return K and D (d, d). A joint on a position servo is a constraint, and has none."""
    pose, tendons, links = Kinematics(robot), robot.tendons, robot.tree.links
    coupling, arms = pose.frames.coupling, pose.tendon_map()[1]
    springs = np.zeros(len(robot.joints))
    springs[links["joint"][links["joint"] >= 0]] = links["spring"][links["joint"] >= 0]
    free = np.ones(len(robot.dofs))
    free[[a.joint for a in robot.actuators if a.joint >= 0 and not a.effort_driven]] = 0.0
    # A tendon that sticks in its guides is half as long, and so twice as stiff.
    stiffness = 2 * arms * tendons.stiffness @ arms.T + coupling.T * springs @ coupling
    damping = arms * tendons.damping @ arms.T + coupling.T * robot.damping @ coupling
    return stiffness * np.outer(free, free), damping * np.outer(free, free)


def _rotor_inertia(robot: Robot, step: float) -> Floats:
    """Return what a servo's link lacks (d,) for its joint's damping, as a point mass may."""
    lacking, moved = np.zeros(len(robot.dofs)), list(robot.tree.links["joint"])
    for joint in (a.joint for a in robot.actuators if a.joint >= 0 and not a.effort_driven):
        least = np.linalg.eigvalsh(robot.bodies[moved.index(joint)].inertia)[0]
        lacking[joint] = max(step * robot.damping[joint] - max(least, 0.0), 0.0)
    return lacking


def _for_loops(robot: Robot) -> Floats:
    """Return what each passive joint's link lacks: the solver cannot hold a loop by a bare one."""
    links, dofs = robot.tree.links, len(robot.dofs)
    lacking = np.zeros(len(robot.joints) - len(robot.tree.couplings) - dofs)
    least = _LIGHTEST * links["mass"][1:].max()
    for passive in range(len(lacking)):
        link = list(links["joint"]).index(dofs + passive)
        if sum(links["mass"][i] for i in range(len(links)) if link in robot.chain(i)) < least:
            arm = 1.0 if links["kind"][link] == PRISMATIC else robot.tree.loops["size"].max()
            lacking[passive] = least * arm**2
    return lacking


def _ratio(load: Floats, inertia: Floats) -> float:
    return float(eigvalsh(load, inertia + 1e-15 * np.eye(len(load)))[-1])


def _padded(robot: Robot, added: Floats) -> Robot:
    """Add inertia to the link after each of the first joints.

    PyBullet locks a joint that carries nothing at all, so such a link gets a milligram.
    """
    links, bodies = robot.tree.links, list(robot.bodies)
    carried = np.array([body.mass for body in bodies])
    for index in range(len(bodies) - 1, 0, -1):
        body, joint = bodies[index], links["joint"][index]
        if joint >= 0:
            extra = added[joint] if joint < len(added) else 0.0
            sliding = body.joint is not None and body.joint.kind == "prismatic"
            mass = body.mass + sliding * extra
            mass = mass or (1e-6 if extra or not carried[index] else 0.0)
            least = max(1e-10 - np.linalg.eigvalsh(body.inertia)[0], 0.0) if mass else 0.0
            inertia = body.inertia + (least + (not sliding) * extra) * np.eye(3)
            bodies[index] = dataclasses.replace(body, mass=mass, inertia=inertia)
        carried[links["parent"][index]] += carried[index]
    return dataclasses.replace(robot, bodies=tuple(bodies))
