"""Choose a physics step, and each joint's armature, with which the drive's torques are stable.

The drive finds its torques from the state before each step. With the step h, adding h c + h^2 k
to a joint's inertia makes its damping c and its spring k implicit, and so stable at any step.

Tendons go slack and cross several joints, so they stay explicit. With their stiffness K and
damping D, they are stable while M - (h^2 K / 4 + h D / 2) is positive definite.
"""

import logging
import math

import numpy as np
from scipy.linalg import eigvalsh

from tendon_control.backends.world.drive import servo_joints
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.kinematics.loops import cut_rates
from tendon_control.model.robot import PRISMATIC, Robot

_SHORTEST_STEP = 1e-4  # [s]; below this, armature is added instead
_MARGIN = 0.6  # the share of the stability limit that is used, as inertia changes with the pose
_FIRST_SHARE = 0.25  # of the inertia that the tendons need, which is added and then doubled
_TOKEN_INERTIA = 1e-10  # [kg m^2] on every joint, since one may carry no mass at all
_TOKEN_MASS = 1e-6  # [kg] the same for a joint that slides
_log = logging.getLogger(__name__)


def stable_substeps(
    robot: Robot, start: Floats, period: float, longest: float
) -> tuple[int, Floats]:
    """Split a period into physics steps that are stable at home and in the start pose.

    Args:
        robot: With its true masses and stiffnesses.
        start: [rad or m] (d,) its first pose.
        period: [s] between commands.
        longest: [s] the longest step that is wanted.

    Returns:
        The number of steps in a period, and each joint's armature [kg m^2 or kg] (n,).
    """
    poses = [_TendonModes(Kinematics(robot)), _TendonModes(Kinematics(robot).move_to(start))]
    substeps = math.ceil(period / longest - 1e-9)
    while True:
        step = period / substeps
        armature = _implicit_armature(robot, step)
        if all(pose.is_stable(step, armature) for pose in poses):
            return substeps, armature
        if period / (substeps + 1) < _SHORTEST_STEP:
            break
        substeps += 1

    added = np.zeros(len(robot.joints))
    needed = np.max([np.diag(pose.needed_inertia(step)) for pose in poses], axis=0)
    added[: len(needed)] = _FIRST_SHARE * needed
    while not all(pose.is_stable(step, armature + added) for pose in poses):
        added *= 2
    _log.warning(
        "%s: links are too light for their tendons, so the simulator adds up to %.2g kg m^2 to "
        "each joint. Check the model's inertias, and the tendons' stiffness and damping.",
        robot.path,
        added.max(),
    )
    return substeps, armature + added


class _TendonModes:
    """The inertia and the tendons in one pose, as (d, d) matrices over the degrees of freedom."""

    def __init__(self, pose: Kinematics) -> None:
        robot = pose.robot
        _, arms = pose.tendon_map()
        arms[servo_joints(robot)] = 0.0  # a servo is a constraint, which no tendon can shake
        self._coupling = pose.frames.coupling
        self._inertia = mass_matrix(pose)
        # A tendon that sticks in its guides is half as long, and so twice as stiff.
        self._stiffness = 2 * arms * robot.tendons.stiffness @ arms.T
        self._damping = arms * robot.tendons.damping @ arms.T

    def needed_inertia(self, step: float) -> Floats:
        """Return the inertia [kg m^2] (d, d) at which a `step` [s] is just stable."""
        return np.array(step**2 / 4 * self._stiffness + step / 2 * self._damping)

    def is_stable(self, step: float, armature: Floats) -> bool:
        """Return whether a `step` [s] is safely stable, with an armature [kg m^2] (n,)."""
        inertia = self._inertia + self._coupling.T * armature @ self._coupling
        return bool(eigvalsh(self.needed_inertia(step), inertia)[-1] <= _MARGIN)


def _implicit_armature(robot: Robot, step: float) -> Floats:
    """Return the armature (n,) that makes the damping and the springs implicit at a `step` [s]."""
    moving = robot.tree.links[robot.tree.links["joint"] >= 0]
    armature = step * robot.damping
    armature[moving["joint"]] += step**2 * moving["spring"]
    armature[moving["joint"]] += np.where(moving["kind"] == PRISMATIC, _TOKEN_MASS, _TOKEN_INERTIA)
    if len(loops := robot.tree.loops):  # a diagonal that is no less than J' c J of the cut hinges
        rates = np.zeros((len(loops), len(robot.joints)))
        cut_rates(robot.tree, Kinematics(robot).frames, rates)
        armature += step * loops["damping"] * abs(rates).sum(axis=1) @ abs(rates)
    return armature
