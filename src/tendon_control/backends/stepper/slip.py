"""Find lost steps, by comparing the motors' counts with the joint sensors."""

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics, update_frames
from tendon_control.model.dependence import joint_dependence
from tendon_control.model.robot import Robot
from tendon_control.model.transmission import crossed_joints

_STIFFNESS_DOUBT = 3.5  # a tendon may be this many times stiffer or softer than its file says
_PERSISTENCE = 3  # checks in a row, so that one noisy reading stops nothing


class SlipDetector:
    """A joint's motor should be where its sensor is. A tendon's should be ahead by the stretch.

        stretch = W x - travel(q),   and   f / (3.5 k) <= stretch <= 3.5 f / k

    Without a tension sensor the stretch may be anything from 0 to that of the highest tension.
    """

    def __init__(self, robot: Robot, tolerance: float) -> None:
        """Allow `tolerance` [rad] at a joint, and its worth of tendon at the largest moment arm."""
        self._robot, self._tolerance = robot, tolerance
        self._pose = Kinematics(robot)
        self._joints = np.array([actuator.joint for actuator in robot.actuators])
        crossed = crossed_joints(robot.tree, robot.tendons.routing)
        self._crosses = crossed.T @ joint_dependence(robot)  # (T, d)
        self._strikes = np.zeros(len(robot.actuators), dtype=int)
        self._pose.tendon_map()  # load its kernels before anything moves

    def slipped(self, motors: Floats, joints: Floats, tensions: Floats) -> str | None:
        """Return the motor that has lost steps, if any. Absent sensors are NaN."""
        robot, tendons, unknown = self._robot, self._robot.tendons, np.isnan(joints)
        off = (self._joints >= 0) & (np.abs(motors - joints[self._joints]) > self._tolerance)
        filled = np.where(unknown, robot.home[: len(joints)], joints)
        if tendons.names and update_frames(robot.tree, self._pose.frames, filled):
            travel, arms = self._pose.tendon_map()
            stretch = tendons.winding @ motors - travel
            least = np.nan_to_num(tensions) / _STIFFNESS_DOUBT
            most = np.where(np.isnan(tensions), tendons.highest, tensions * _STIFFNESS_DOUBT)
            excess = np.maximum(
                least / tendons.stiffness - stretch, stretch - most / tendons.stiffness
            )
            wrong = excess > self._tolerance * np.abs(arms).max(axis=0)
            off |= (wrong & ~(self._crosses @ unknown)) @ (tendons.winding != 0)
        self._strikes = np.where(off, self._strikes + 1, 0)
        worst = int(self._strikes.argmax())
        return robot.actuators[worst].name if self._strikes[worst] >= _PERSISTENCE else None
