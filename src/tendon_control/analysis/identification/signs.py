"""Find the joint and tension sensors that read backwards, before that can do harm.

The motors are the witness, as the robot file says where they put the joints. Each sensor's change
is regressed on those of all the joints of its digit, since wrong moment arms mix them. Its own
weight is then near 1, or near -1 if it is reversed.
"""

import numpy as np

from tendon_control.analysis.identification.response import (
    digits_of,
    joint_motors,
    motor_response,
    radian_of,
)
from tendon_control.core.compiled import Bools, Floats
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.schema import ReversedSensors

_FAR_FROM_ZERO = 0.12  # [rad] from which a joint's sign shows at rest
_MIRRORED = 0.4  # of a joint's position, within which its reading must be the mirror image
_STRIDE = 0.005  # [rad] by which the motors move some joint between two samples that count
_ERROR = 0.03  # [rad] by which backlash, slack and lag may falsify a sample, or all of them
_MIXING = 0.25  # the deviation of the weight that another joint of the digit may have
_OPPOSED = -0.4  # the weight under which a sensor is reversed
_NEGATIVE_SHARE = 0.02  # of its bound, under zero, that a reversed tension sensor reads at least
_SMOOTHING = 0.2  # the weight of each new sample in the tensions' running mean


class JointsByMotors:
    """Says where the motors put the joints by the robot file, near the pose that it is given."""

    def __init__(self, pose: Kinematics) -> None:
        robot = pose.robot
        solver = TensionSolver(robot)
        solver.solve(pose, pose.holding_torque())
        direct = joint_motors(robot)
        self._start = pose.joint_positions[: len(robot.dofs)]
        self._start_motors = solver.motor_positions() + self._start @ direct
        has_motor = direct.any(axis=1, keepdims=True)
        self._to_joints = np.where(has_motor, direct, motor_response(pose).joints)

    def __call__(self, motors: Floats) -> Floats:
        """Return the joints [rad or m] (d,) for the motors' positions [m or rad] (A,)."""
        return np.array(self._start + self._to_joints @ (motors - self._start_motors))


class SignWatch:
    """Is given samples from a robot's start on, and says which sensors are reversed.

    Args:
        pose: The robot about where it starts, which is where its response is worked out.
    """

    def __init__(self, pose: Kinematics) -> None:
        robot = pose.robot
        dofs = len(robot.dofs)
        self._robot = robot
        self._radian = radian_of(robot)
        self._joints_by = JointsByMotors(pose)

        # A row for each sensor, and a column for each joint and then for a constant.
        deviations = np.full((dofs, dofs + 1), 1e-6)
        for digit in digits_of(robot):
            deviations[np.ix_(digit.dofs, digit.dofs)] = _MIXING
        np.fill_diagonal(deviations, 1.0)
        deviations[:, dofs] = _ERROR
        self._prior_information = np.eye(dofs + 1) / deviations[:, None] ** 2
        self._information = np.zeros((dofs + 1, dofs + 1))
        self._products = np.zeros((dofs, dofs + 1))
        self._weights = np.zeros(dofs)  # each sensor's own
        self._deviations = np.ones(dofs)  # of those

        self._first: Floats | None = None  # [rad] (2, d) the joints by the motors, and as measured
        self._last_implied = np.zeros(dofs)  # [rad] by the motors, in the last sample that counted
        self._mirrored: Bools = np.zeros(dofs, dtype=bool)  # in the first sample
        self._tensions = np.zeros(len(robot.tendons.names))  # [N] smoothed

    def add(self, motors: Floats, joints: Floats, tensions: Floats) -> None:
        """Take a sample: motors (A,), joints [rad or m] (d,) and tensions [N] (T,), or NaN."""
        implied = self._joints_by(motors) / self._radian
        measured = joints / self._radian
        if self._first is None:
            self._first = np.array([implied, measured])
            self._last_implied = implied
            self._tensions = tensions.copy()
            is_far = np.abs(self._first).min(axis=0) > _FAR_FROM_ZERO
            self._mirrored = is_far & (np.abs(measured + implied) < _MIRRORED * np.abs(implied))
        self._tensions += _SMOOTHING * (tensions - self._tensions)
        if not (
            self._robot.sensors.joints and np.abs(implied - self._last_implied).max() > _STRIDE
        ):
            return
        self._last_implied = implied
        regressors = np.append(implied - self._first[0], 1.0) / _ERROR
        self._information += np.outer(regressors, regressors)
        self._products += np.outer((measured - self._first[1]) / _ERROR, regressors)
        own = np.eye(*self._products.shape)
        rows = np.linalg.solve(self._information + self._prior_information, own[..., None])[..., 0]
        self._weights = (rows * self._products).sum(axis=1)
        self._deviations = np.sqrt(np.diagonal(rows))

    def reversed(self, certainty: float = 2.0) -> ReversedSensors | None:
        """Return the sensors that have been seen to read backwards, if there are any.

        Args:
            certainty: By how many standard deviations a joint's weight must be below zero.
        """
        robot = self._robot
        opposed = self._weights < np.minimum(_OPPOSED, -certainty * self._deviations)
        joints = np.flatnonzero((opposed | self._mirrored) & robot.sensors.joints)
        tensions = np.flatnonzero(self._tensions < -_NEGATIVE_SHARE * robot.tendons.highest)
        if not (len(joints) or len(tensions)):
            return None
        return ReversedSensors(
            joints=[robot.dofs[dof] for dof in joints],
            tensions=[robot.tendons.names[tendon] for tendon in tensions],
        )


def toggled(listed: ReversedSensors, found: ReversedSensors) -> ReversedSensors:
    """Return a robot file's list, once the sensors that were `found` to read backwards are turned.

    One that is listed already has been negated wrongly, and so leaves the list.
    """
    lists = {kind: sorted(set(names) ^ set(getattr(found, kind))) for kind, names in listed}
    return ReversedSensors(**lists)


def named_sensors(sensors: ReversedSensors) -> list[str]:
    """Return each of some sensors in words, such as `the tension sensor of t1`."""
    kinds = {"joints": "joint", "tensions": "tension", "force": "force"}
    return [f"the {kinds[kind]} sensor of {name}" for kind, names in sensors for name in names]
