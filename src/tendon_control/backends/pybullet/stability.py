"""Choose a physics step at which explicit tendon, spring and damping forces are stable.

With inertia M, stiffness K and damping D, semi-implicit Euler is stable at a step h while
M - (h^2 K / 4 + h D / 2) is positive definite. The bracket is called the needed inertia here.
Matrices are (d, d), over the degrees of freedom, at the robot's home pose.
"""

import dataclasses
import logging
import math

import numpy as np
from scipy.linalg import eigvalsh

from tendon_control.backends.world.drive import servo_joints
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.model.robot import PRISMATIC, Robot
from tendon_control.model.urdf import Link

_SHORTEST_STEP = 1e-4  # [s]; below this, inertia is added instead
_MARGIN = 0.6  # the share of the stability limit that is used, as inertia changes with the pose
# Inertia is added in doubling shares of the needed inertia, between these two.
_FIRST_SHARE = 0.25
_LAST_SHARE = 1e3
_LIGHTEST_IN_LOOP = 0.01  # of the heaviest link's mass: what a loop's passive joint must carry
_TOKEN_MASS = 1e-6  # [kg] PyBullet locks a joint that carries nothing at all
_TOKEN_INERTIA = 1e-10  # [kg m^2] the least principal moment of a moving link that has mass
_log = logging.getLogger(__name__)


def stable_step(robot: Robot, period: float, longest: float) -> tuple[Robot, int]:
    """Split a period into physics steps that are short enough to be stable.

    Args:
        robot: With its true masses and stiffnesses.
        period: [s] between commands.
        longest: [s] the longest step that is wanted.

    Returns:
        The robot to simulate, and the number of steps in a period. The robot has more inertia
        than the given one where a moving link has none, or too little for the shortest step.
    """
    stiffness, damping = _explicit_stiffness_and_damping(robot)
    substeps = math.ceil(period / longest - 1e-9)
    lacking = np.append(_lacking_at_servos(robot, period / substeps), _lacking_in_loops(robot))
    robot = _with_added_inertia(robot, lacking)
    inertia = mass_matrix(Kinematics(robot))
    while True:
        step = period / substeps
        needed = step**2 / 4 * stiffness + step / 2 * damping
        if not _is_unstable(needed, inertia):
            return robot, substeps
        if period / (substeps + 1) < _SHORTEST_STEP:
            return _made_stable(robot, needed), substeps
        substeps += 1


def _is_unstable(needed: Floats, inertia: Floats) -> bool:
    """Return whether any mode needs more than `_MARGIN` of the inertia that it has."""
    invertible = inertia + 1e-15 * np.eye(len(needed))
    return bool(eigvalsh(needed, invertible)[-1] > _MARGIN)


def _made_stable(robot: Robot, needed: Floats) -> Robot:
    """Return the robot with enough inertia added to cover the needed inertia, and warn of it."""
    share = _FIRST_SHARE
    while True:
        added = share * np.diag(needed)
        heavier = _with_added_inertia(robot, added)
        share *= 2
        if share >= _LAST_SHARE or not _is_unstable(needed, mass_matrix(Kinematics(heavier))):
            break
    _log.warning(
        "%s: links are too light for their tendons, springs or damping, so the simulator adds "
        "up to %.2g kg m^2 to each. Check the URDF's inertias and damping.",
        robot.path,
        added.max(),
    )
    return heavier


def _explicit_stiffness_and_damping(robot: Robot) -> tuple[Floats, Floats]:
    """Return K [N m/rad] and D [N m s/rad]. A joint on a servo is a constraint, and has neither."""
    pose = Kinematics(robot)
    tendons = robot.tendons
    coupling = pose.frames.coupling
    _, arms = pose.tendon_map()
    moving = robot.tree.links[robot.tree.links["joint"] >= 0]
    springs = np.zeros(len(robot.joints))
    springs[moving["joint"]] = moving["spring"]
    # A tendon that sticks in its guides is half as long, and so twice as stiff.
    stiffness = 2 * arms * tendons.stiffness @ arms.T + coupling.T * springs @ coupling
    damping = arms * tendons.damping @ arms.T + coupling.T * robot.damping @ coupling
    is_free = np.ones(len(robot.dofs))
    is_free[servo_joints(robot)] = 0.0
    both_free = np.outer(is_free, is_free)
    return stiffness * both_free, damping * both_free


def _lacking_at_servos(robot: Robot, step: float) -> Floats:
    """Return the inertia [kg m^2] (d,) that each servo's link lacks for its joint's damping.

    A link that is modelled as a point mass may have none about its own joint.
    """
    lacking = np.zeros(len(robot.dofs))
    joint_of_link = list(robot.tree.links["joint"])
    for joint in servo_joints(robot):
        least_moment = np.linalg.eigvalsh(robot.bodies[joint_of_link.index(joint)].inertia)[0]
        lacking[joint] = max(step * robot.damping[joint] - max(least_moment, 0.0), 0.0)
    return lacking


def _lacking_in_loops(robot: Robot) -> Floats:
    """Return the inertia [kg m^2 or kg] that the link after each passive joint lacks.

    PyBullet's solver cannot hold a loop closed through a joint that carries almost nothing.
    """
    links = robot.tree.links
    masses = links["mass"]
    passive_joints = range(len(robot.dofs), len(robot.joints) - len(robot.tree.couplings))
    lacking = np.zeros(len(passive_joints))
    least_mass = _LIGHTEST_IN_LOOP * masses[1:].max()
    for place, joint in enumerate(passive_joints):
        link = list(links["joint"]).index(joint)
        carried = sum(masses[other] for other in range(len(links)) if link in robot.chain(other))
        if carried < least_mass:
            arm = (
                1.0 if links["kind"][link] == PRISMATIC else robot.tree.loops["length_scale"].max()
            )
            lacking[place] = least_mass * arm**2
    return lacking


def _with_added_inertia(robot: Robot, added: Floats) -> Robot:
    """Return the robot with `added` [kg m^2 or kg] on the link after each of its first joints."""
    links = robot.tree.links
    bodies = list(robot.bodies)
    carried = np.array([body.mass for body in bodies])  # [kg] by each link, its own mass included
    for index in range(len(bodies) - 1, 0, -1):  # children before their parents
        joint = links["joint"][index]
        if joint >= 0:
            extra = added[joint] if joint < len(added) else 0.0
            bodies[index] = _heavier_link(bodies[index], extra, carried[index])
        carried[links["parent"][index]] += carried[index]
    return dataclasses.replace(robot, bodies=tuple(bodies))


def _heavier_link(body: Link, extra: float, carried: float) -> Link:
    """Return a moving link with `extra` added to its inertia, or to its mass if it slides.

    It gets a token mass if it needs one to have an inertia, or if its joint would carry nothing.
    """
    slides = body.joint is not None and body.joint.kind == "prismatic"
    mass = body.mass + extra if slides else body.mass
    if not mass and (extra or not carried):
        mass = _TOKEN_MASS
    added_moment = 0.0
    if mass:
        added_moment = max(_TOKEN_INERTIA - np.linalg.eigvalsh(body.inertia)[0], 0.0)
    if not slides:
        added_moment += extra
    return dataclasses.replace(body, mass=mass, inertia=body.inertia + added_moment * np.eye(3))
