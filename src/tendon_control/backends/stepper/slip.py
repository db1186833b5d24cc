"""Find lost steps, by comparing the motors' counts with the joint sensors."""

import numpy as np

from tendon_control.core.compiled import Bools, Floats
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.model.dependence import joint_dependence
from tendon_control.model.robot import Robot
from tendon_control.model.transmission import crossed_joints

_STIFFNESS_DOUBT = 3.5  # a tendon may be this many times stiffer or softer than its file says
_CHECKS_IN_A_ROW = 3  # that a motor must fail, so that one noisy reading stops nothing


class SlipDetector:
    """Tells which motor is not where the joint sensors say that it should be.

    A joint's motor should be where its sensor is. A tendon's motor should be ahead of the joints
    by the tendon's stretch, which its tension f and its stiffness k bound:

        stretch = W x - travel(q),   f / (3.5 k) <= stretch <= 3.5 f / k

    W is the winding, x the motors' positions and q the joints'. Without a tension sensor, the
    stretch may be anything from 0 to that of the highest tension.

    Args:
        robot: From `as_wired`.
        tolerance: [rad or m] the error allowed at a joint. A tendon is allowed this times its
            largest moment arm.
    """

    def __init__(self, robot: Robot, tolerance: float) -> None:
        self._robot = robot
        self._tolerance = tolerance
        self._pose = Kinematics(robot)
        self._joint_of_motor = np.array([actuator.joint for actuator in robot.actuators])
        self._drives_joint = self._joint_of_motor >= 0  # (A,)
        self._winds = robot.tendons.winding != 0  # (T, A)
        crossed = crossed_joints(robot.tree, robot.tendons.routing)
        self._depends_on = crossed.T @ joint_dependence(robot)  # (T, d) whether a dof moves it
        self._failed_checks = np.zeros(len(robot.actuators), dtype=int)  # (A,) in a row
        self._pose.tendon_map()  # loads its kernels before anything moves

    def slipped(self, motors: Floats, joints: Floats, tensions: Floats) -> str | None:
        """Make one check, and return the name of a motor that has lost steps, or None.

        Args:
            motors: [m or rad] (A,) as the boards have counted.
            joints: [rad or m] (d,) as measured. NaN where there is no sensor.
            tensions: [N] (T,) as measured. NaN likewise.
        """
        joint_errors = np.abs(motors - joints[self._joint_of_motor])
        astray = self._drives_joint & (joint_errors > self._tolerance)
        if self._robot.tendons.names:
            astray |= self._implausible_tendons(motors, joints, tensions) @ self._winds
        self._failed_checks = np.where(astray, self._failed_checks + 1, 0)
        worst = int(self._failed_checks.argmax())
        if self._failed_checks[worst] < _CHECKS_IN_A_ROW:
            return None
        return self._robot.actuators[worst].name

    def _implausible_tendons(self, motors: Floats, joints: Floats, tensions: Floats) -> Bools:
        """Return (T,) whether each tendon's stretch is known, and is outside its bounds."""
        robot = self._robot
        tendons = robot.tendons
        unmeasured = np.isnan(joints)
        positions = np.where(unmeasured, robot.home[: len(joints)], joints)
        loops_close = update_frames(robot.tree, self._pose.frames, positions)
        if not loops_close:
            return np.zeros(len(tendons.names), dtype=bool)

        travel, moment_arms = self._pose.tendon_map()
        stretch = tendons.winding @ motors - travel
        least_tension = np.nan_to_num(tensions) / _STIFFNESS_DOUBT
        most_tension = np.where(np.isnan(tensions), tendons.highest, tensions * _STIFFNESS_DOUBT)
        too_little = least_tension / tendons.stiffness - stretch
        too_much = stretch - most_tension / tendons.stiffness
        allowed = self._tolerance * np.abs(moment_arms).max(axis=0)
        travel_is_known = ~(self._depends_on @ unmeasured)
        return travel_is_known & (np.maximum(too_little, too_much) > allowed)
