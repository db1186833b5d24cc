"""The steps of `tendonctl calibrate`. Each that needs a person can be skipped."""

import contextlib
import logging
import math
from collections.abc import Callable

import numpy as np

from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.calibration import (
    Calibration,
    SensorCalibration,
    wiring_digest,
)
from tendon_control.backends.stepper.take_up import (
    internal_part,
    measured_offsets,
    reeling_directions,
    take_up,
)
from tendon_control.backends.stepper.wiring import sensor_channels, split_values, wired_inputs
from tendon_control.core.compiled import Bools, Floats
from tendon_control.core.errors import RunError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.force_sensors import force_sensors

logger = logging.getLogger(__name__)

_SETTLING_TIME = 0.05  # [s] before a measurement, on top of what the load cells need
_SAMPLES = 25  # are averaged for one measurement
_SAMPLE_PERIOD = 0.008  # [s]
_LEAST_CHANGE = {"analog": 0.025, "hx711": 2000.0}  # [V], [counts] from which a scale is taken
_SWING = 0.2  # [rad or m] each way, to scale a joint's sensor
_SWING_SHARE = 0.1  # of the joint's range, if that is less
_LONGEST_REEL = 0.2  # share of a motor's travel that one answer may reel
_OFFSET_DECIMALS = 9  # of a metre, in the file
_MILLIMETRES = 1000  # in a metre


class Calibrator:
    """Measures the tendons' lengths, and the scale and zero of every wired sensor.

    It changes the boards' `scales` and `zeros` as it goes. A channel is a place in the robot's
    `sensor_channels`, and an offset is how much further a motor must reel in than the file says.

    Args:
        boards: Connected and not yet homed. Their robot is as its file says, with no calibration.
        previous: What a skipped step keeps. With None, that is the robot file's values.
        ask: Puts a question to the user, and returns the answer. '' skips the step.
        is_clear: Says whether the robot may go to a pose [rad or m] (d,).
    """

    def __init__(
        self,
        boards: Boards,
        previous: Calibration | None,
        ask: Callable[[str], str],
        is_clear: Callable[[Floats], bool] = lambda positions: True,
    ) -> None:
        robot = boards.robot
        self._robot = robot
        self._boards = boards
        self._ask = ask
        self._is_clear = is_clear
        self._channels = sensor_channels(robot)
        self._inputs = wired_inputs(robot)
        self._home = robot.home[: len(robot.dofs)]
        self._offsets = np.zeros(len(robot.actuators))  # [m]
        if previous:
            self._start_from(previous)
        channels = split_values(robot, np.arange(len(self._channels), dtype=float))
        self._joint_channels = self._wired_among(channels.joints)
        self._tension_channels = self._wired_among(channels.tensions)
        self._force_channels = self._wired_among(channels.forces)

    def run(self) -> Calibration:
        """Take every step, and leave the robot in its home pose with its tendons taut.

        Raises:
            RunError: If a board has a fault, a sensor passes its limit, or a sensor or a tendon
                does not respond.
        """
        boards = self._boards
        moves.wait_for_sensors(boards)
        self._zero_forces()  # roughly, so that the moves below can watch for a collision
        logger.info("Homing.")
        moves.home(boards)

        at_home_pose = self._motors_for(self._home)
        # The motors whose tendons homing has left slack.
        slack = reeling_directions(self._robot) * (at_home_pose - boards.motors) > 0
        self._calibrate_tensions(slack)
        moves.move(boards, np.where(slack, boards.motors, at_home_pose))
        raw_when_held = self._take_up_slack(slack) if slack.any() else None

        logger.info("Moving to the home pose.")
        moves.move(boards, self._motors_for(self._home))
        self._calibrate_joints(self._sample() if raw_when_held is None else raw_when_held)
        self._scale_forces()
        self._zero_forces()
        return self._result()

    def _start_from(self, previous: Calibration) -> None:
        for motor, actuator in enumerate(self._robot.actuators):
            self._offsets[motor] = previous.offsets.get(actuator.name, 0.0)
        for name, sensor in previous.sensors.items():
            channel = self._channels.index(name)
            self._boards.scales[channel] = sensor.scale
            self._boards.zeros[channel] = sensor.zero

    def _wired_among(self, channels: Floats) -> list[int]:
        """Return those of these channels that have a sensor."""
        numbers = map(int, channels.flat)
        return [channel for channel in numbers if self._channels[channel] in self._inputs]

    def _result(self) -> Calibration:
        offsets = {
            actuator.name: round(float(offset), _OFFSET_DECIMALS)
            for actuator, offset in zip(self._robot.actuators, self._offsets, strict=True)
            if actuator.joint < 0
        }
        sensors = {
            self._channels[channel]: SensorCalibration(
                scale=self._boards.scales[channel], zero=self._boards.zeros[channel]
            )
            for channel in self._joint_channels + self._tension_channels + self._force_channels
        }
        return Calibration(wiring=wiring_digest(self._robot), offsets=offsets, sensors=sensors)

    def _motors_for(self, positions: Floats) -> Floats:
        """Return the motors' positions (A,) for a pose (d,), with the offsets as known so far."""
        return moves.resting_motors(self._robot, positions) + self._offsets

    def _sample(self) -> Floats:
        """Return every channel's mean reading [V or counts], once slow sensors have settled."""
        boards = self._boards
        boards.idle(_SETTLING_TIME + 2 * boards.cell_lag())
        total = np.zeros(len(self._channels))
        for _ in range(_SAMPLES):
            boards.idle(_SAMPLE_PERIOD)
            moves.wait_for_sensors(boards)
            total += boards.raw
        return total / _SAMPLES

    def _ask_number(self, question: str) -> float | None:
        """Ask until the answer is a finite number, or is empty, which gives None."""
        while answer := self._ask(question):
            with contextlib.suppress(ValueError):
                number = float(answer.replace(",", "."))
                if math.isfinite(number):
                    return number
            logger.warning("Type a number alone, such as 2.5.")
        return None

    def _is_enough(self, channel: int, change: float) -> bool:
        """Return whether a change of a reading [V or counts] is enough to take a scale from."""
        sensor = self._inputs[self._channels[channel]]
        return abs(change) >= _LEAST_CHANGE[sensor.type]

    def _scale_by_known_force(self, channel: int, action: str) -> None:
        """Have the user load a sensor as `action` says, and set its scale from that."""
        name = self._channels[channel]
        unloaded = self._sample()[channel]
        question = (
            f"{action} with a known force, and type it in N. Enter keeps the scale of {name}:"
        )
        while force := self._ask_number(question):
            change = self._sample()[channel] - unloaded
            if self._is_enough(channel, change):
                self._boards.scales[channel] = force / change
                self._ask("Take the force away, and press Enter:")
                return
            logger.warning("%s hardly changed. Use more force, or check its wiring.", name)

    def _scale_forces(self) -> None:
        for channel in self._force_channels:
            tip, axis = self._channels[channel].rsplit("/f", 1)
            self._scale_by_known_force(channel, f"Push {tip} along the -{axis} axis of its sensor")

    def _zero_forces(self) -> None:
        """Zero the force sensors. In the home pose a free tip's reads its tool's weight, -m g."""
        robot = self._robot
        boards = self._boards
        sensors = force_sensors(robot)
        sensor_axes = Kinematics(robot).frames.rotation[sensors["link"]] @ sensors["axes"]
        gravity = robot.gravity @ sensor_axes  # [m/s²] (tips, 3) along each sensor's own axes
        expected = np.zeros(len(self._channels))
        split_values(robot, expected).forces[:] = -sensors["tool_mass"][:, None] * gravity
        zeros = self._sample() - expected / boards.scales
        boards.zeros[self._force_channels] = zeros[self._force_channels]

    def _calibrate_tensions(self, slack: Bools) -> None:
        """Zero and scale the tension sensors on the tendons of the `slack` (A,) motors."""
        tendons = self._robot.tendons
        first_channel = len(self._robot.dofs)
        slack_tendons = {
            channel: tendons.names[channel - first_channel]
            for channel in self._tension_channels
            if tendons.winding[channel - first_channel, slack].any()
        }
        unloaded = self._sample()
        for channel in slack_tendons:
            self._boards.zeros[channel] = unloaded[channel]
        for channel, tendon in slack_tendons.items():
            self._scale_by_known_force(channel, f"Pull {tendon} out of its motor")

    def _take_up_slack(self, slack: Bools) -> Floats | None:
        """Tighten the tendons of the `slack` (A,) motors, and update their offsets.

        If nobody holds the joints, their pose is not known. Then only the part of the offsets that
        tightens tendons against each other can be measured.

        Returns:
            The readings [V or counts] of all channels in the home pose, or None if it was not held.
        """
        robot = self._robot
        boards = self._boards
        held = self._ask_to_hold()
        tendon_has_sensor = np.isfinite(split_values(robot, boards.scales).tensions)
        motor_has_sensor = tendon_has_sensor @ (robot.tendons.winding != 0)
        by_sensor = slack & motor_has_sensor
        by_hand = slack & ~motor_has_sensor
        if by_hand.any() and not held:
            logger.warning("The tendons' lengths were not measured, and are kept as they were.")
            return None
        for motor in np.flatnonzero(by_hand):
            self._reel_by_hand(int(motor))
        if by_sensor.any():
            logger.info("Taking up the slack.")
            take_up(boards, by_sensor, expected=self._motors_for(self._home))

        raw = self._sample()
        tensions = split_values(robot, boards.scales * (raw - boards.zeros)).tensions
        measured = measured_offsets(robot, boards.motors, tensions)
        change = np.where(slack, measured - self._offsets, 0.0)
        if not held:
            self._offsets += internal_part(robot, change)
            return None
        self._offsets += change
        self._ask("Let go of the joints, and press Enter:")
        return raw

    def _ask_to_hold(self) -> bool:
        """Ask the user to hold the joints in the home pose, and return whether they do."""
        joints = zip(self._robot.dofs, self._home, strict=True)
        pose = ", ".join(f"{name} {position:.3g}" for name, position in joints)
        answer = self._ask(
            f"Hold the joints in the home pose ({pose}) and type 'held'. Enter keeps the pose "
            "that the tendons' present lengths give:"
        )
        return answer.strip("'\"").lower() in ("held", "yes", "y")

    def _reel_by_hand(self, motor: int) -> None:
        """Move a motor by the lengths that the user types, until they find its tendon taut."""
        boards = self._boards
        actuator = self._robot.actuators[motor]
        direction = reeling_directions(self._robot)[motor]
        lower, upper = actuator.travel
        longest_mm = _MILLIMETRES * _LONGEST_REEL * (upper - lower)
        while True:
            remaining = (self._offsets - measured_offsets(self._robot, boards.motors))[motor]
            length_mm = self._ask_number(
                f"{actuator.name} should be taut in {_MILLIMETRES * direction * remaining:.2f} mm. "
                "Type how many mm to reel in, or Enter when it is just taut:"
            )
            if length_mm is None:
                return
            if abs(length_mm) > longest_mm:
                logger.warning("That is too far for one move. Go %.3g mm at most.", longest_mm)
                continue
            goal = boards.motors.copy()
            goal[motor] = np.clip(goal[motor] + direction * length_mm / _MILLIMETRES, lower, upper)
            moves.move(boards, goal)

    def _calibrate_joints(self, raw_at_home: Floats) -> None:
        """Scale and zero the joint sensors, given all channels' readings in the home pose."""
        boards = self._boards
        for dof in self._joint_channels:  # the joints come first, so a channel is its dof
            low_pose, high_pose = self._ends_of_swing(dof)
            name = self._robot.dofs[dof]
            if self._is_clear(low_pose) and self._is_clear(high_pose):
                logger.info("Swinging %s.", name)
                self._scale_by_swing(dof, low_pose, high_pose)
            else:
                logger.warning("%s has no room to swing, and keeps its scale.", name)
            boards.zeros[dof] = raw_at_home[dof] - self._home[dof] / boards.scales[dof]

    def _ends_of_swing(self, dof: int) -> tuple[Floats, Floats]:
        """Return the home pose (d,) with one joint moved a little down, and a little up."""
        lower = self._robot.limits.lower[dof]
        upper = self._robot.limits.upper[dof]
        swing = min(_SWING, _SWING_SHARE * (upper - lower))
        low_pose = self._home.copy()
        high_pose = self._home.copy()
        low_pose[dof] = np.clip(self._home[dof] - swing, lower, upper)
        high_pose[dof] = np.clip(self._home[dof] + swing, lower, upper)
        return low_pose, high_pose

    def _scale_by_swing(self, dof: int, low_pose: Floats, high_pose: Floats) -> None:
        """Go to both poses and back, and scale a joint's sensor by the angle the motors made."""
        at_low = self._sample_at(low_pose)[dof]
        at_high = self._sample_at(high_pose)[dof]
        self._sample_at(self._home)  # go back, and let the sensors settle there
        change = at_high - at_low
        if not self._is_enough(dof, change):
            raise RunError(
                f"{self._channels[dof]} hardly changed as its joint moved. Check its pin."
            )
        self._boards.scales[dof] = (high_pose[dof] - low_pose[dof]) / change

    def _sample_at(self, positions: Floats) -> Floats:
        """Move to a pose (d,), and return every channel's mean reading there."""
        moves.move(self._boards, self._motors_for(positions))
        return self._sample()
