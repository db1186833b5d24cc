"""The steps of `tendonctl calibrate`. Each that needs a person can be skipped."""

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
from tendon_control.backends.stepper.wiring import sensor_channels, wired_inputs
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.force_sensors import force_sensors

logger = logging.getLogger(__name__)

_SAMPLES, _SAMPLE_PERIOD = 25, 0.008  # [s]
_LEAST_CHANGE = {"analog": 0.025, "hx711": 2000.0}  # [V], [counts] from which a scale is taken
_SWING = 0.2  # [rad] each way, to scale a joint's sensor; or a tenth of its range, if that is less
_LONGEST_REEL = 0.2  # share of a motor's travel that one answer may reel


class Calibrator:
    """Calibrates connected boards, whose robot is as its file says.

    Args:
        boards: Connected, and not yet homed.
        previous: What a skipped step keeps. Default: the robot file's values.
        ask: Puts a question to the user, and returns the answer. '' skips the step.
        is_clear: Whether the robot may go to the positions (d,).
    """

    def __init__(
        self,
        boards: Boards,
        previous: Calibration | None,
        ask: Callable[[str], str],
        is_clear: Callable[[Floats], bool] = lambda positions: True,
    ) -> None:
        robot = self._robot = boards.robot
        self._boards, self._ask, self._is_clear = boards, ask, is_clear
        self._channels, self._inputs = sensor_channels(robot), wired_inputs(robot)
        self._home = robot.home[: len(robot.dofs)]
        offsets = previous.offsets if previous else {}
        self._offsets = np.array([offsets.get(a.name, 0.0) for a in robot.actuators])
        for name, sensor in previous.sensors.items() if previous else ():
            channel = self._channels.index(name)
            boards.scales[channel], boards.zeros[channel] = sensor.scale, sensor.zero
        places = moves.split_values(robot, np.arange(len(self._channels), dtype=float))
        self._joints, self._tensions, self._forces = (
            [int(i) for i in part.flat if self._channels[int(i)] in self._inputs] for part in places
        )

    def run(self) -> Calibration:
        """Take every step, and leave the robot in its home pose with its tendons taut."""
        boards, robot = self._boards, self._robot
        moves.wait_for_sensors(boards)
        self._zero_forces()  # roughly, so that the moves below can watch for a collision
        logger.info("Homing.")
        moves.home(boards)
        rest = self._rest(self._home)
        slack = reeling_directions(robot) * (rest - boards.motors) > 0
        self._calibrate_tensions(slack)
        moves.move(boards, np.where(slack, boards.motors, rest))
        held = self._take_up_slack(slack) if slack.any() else None
        logger.info("Moving to the home pose.")
        moves.move(boards, self._rest(self._home))
        self._calibrate_joints(self._sample() if held is None else held)
        for channel in self._forces:
            tip, axis = self._channels[channel].rsplit("/f", 1)
            self._scale(channel, f"Push {tip} along the -{axis} axis of its sensor")
        self._zero_forces()
        return Calibration(
            wiring=wiring_digest(robot),
            offsets={
                actuator.name: round(float(offset), 9)
                for actuator, offset in zip(robot.actuators, self._offsets, strict=True)
                if actuator.joint < 0
            },
            sensors={
                self._channels[i]: SensorCalibration(scale=boards.scales[i], zero=boards.zeros[i])
                for i in (*self._joints, *self._tensions, *self._forces)
            },
        )

    def _rest(self, positions: Floats) -> Floats:
        return moves.resting_motors(self._robot, positions) + self._offsets

    def _sample(self) -> Floats:
        """Return the mean raw readings, once slow sensors have settled."""
        boards, total = self._boards, np.zeros(len(self._channels))
        boards.idle(0.05 + 2 * boards.cell_lag(""))
        for _ in range(_SAMPLES):
            boards.idle(_SAMPLE_PERIOD)
            moves.wait_for_sensors(boards)
            total += boards.raw
        return total / _SAMPLES

    def _number(self, question: str) -> float | None:
        while answer := self._ask(question):
            try:
                if math.isfinite(number := float(answer.replace(",", "."))):
                    return number
            except ValueError:
                pass
            logger.warning("Type a number alone, such as 2.5.")
        return None

    def _has_changed(self, channel: int, change: float) -> bool:
        return abs(change) >= _LEAST_CHANGE[self._inputs[self._channels[channel]].type]

    def _scale(self, channel: int, action: str) -> None:
        name, before = self._channels[channel], self._sample()[channel]
        question = (
            f"{action} with a known force, and type it in N. Enter keeps the scale of {name}:"
        )
        while load := self._number(question):
            if self._has_changed(channel, change := self._sample()[channel] - before):
                self._boards.scales[channel] = load / change
                self._ask("Take the force away, and press Enter:")
                return
            logger.warning("%s hardly changed. Use more force, or check its wiring.", name)

    def _zero_forces(self) -> None:
        """A free tip's sensor bears the tool's weight alone: -m g, along its own axes."""
        robot, boards, sensors = self._robot, self._boards, force_sensors(self._robot)
        axes = Kinematics(robot).frames.rotation[sensors["link"]] @ sensors["axes"]
        expected = np.zeros(len(self._channels))
        moves.split_values(robot, expected)[2][:] = -sensors["tool_mass"][:, None] * (
            robot.gravity @ axes
        )
        boards.zeros[self._forces] = (self._sample() - expected / boards.scales)[self._forces]

    def _calibrate_tensions(self, slack: np.ndarray) -> None:
        robot, first = self._robot, len(self._robot.dofs)
        loose = [i for i in self._tensions if robot.tendons.winding[i - first, slack].any()]
        self._boards.zeros[loose] = self._sample()[loose]
        for channel in loose:
            self._scale(channel, f"Pull {robot.tendons.names[channel - first]} out of its motor")

    def _take_up_slack(self, slack: np.ndarray) -> Floats | None:
        """Find the offsets. Returns the raw readings in the home pose, if it was held."""
        robot, boards = self._robot, self._boards
        pose = ", ".join(f"{name} {q:.3g}" for name, q in zip(robot.dofs, self._home, strict=True))
        held = self._ask(
            f"Hold the joints in the home pose ({pose}) and type 'held'. Enter keeps the pose "
            "that the tendons' present lengths give:"
        )
        sensed = np.isfinite(moves.split_values(robot, boards.scales)[1])
        feeling = slack & (sensed @ (robot.tendons.winding != 0))
        if not held and (slack & ~feeling).any():
            logger.warning("The tendons' lengths were not measured, and are kept as they were.")
            return None
        for motor in np.flatnonzero(slack & ~feeling):
            self._reel_by_hand(int(motor))
        if feeling.any():
            logger.info("Taking up the slack.")
            take_up(boards, feeling, self._rest(self._home))
        raw = self._sample()
        tensions = moves.split_values(robot, boards.scales * (raw - boards.zeros))[1]
        change = slack * (measured_offsets(robot, boards.motors, tensions) - self._offsets)
        self._offsets += change if held else internal_part(robot, change)
        if held:
            self._ask("Let go of the joints, and press Enter:")
        return raw if held else None

    def _reel_by_hand(self, motor: int) -> None:
        boards, actuator = self._boards, self._robot.actuators[motor]
        direction, (lower, upper) = reeling_directions(self._robot)[motor], actuator.travel
        longest = 1000 * _LONGEST_REEL * (upper - lower)
        while True:
            left = (self._offsets - measured_offsets(self._robot, boards.motors))[motor]
            length = self._number(
                f"{actuator.name} should be taut in {1000 * direction * left:.2f} mm. Type how "
                "many mm to reel in, or Enter when it is just taut:"
            )
            if length is None:
                return
            if abs(length) > longest:
                logger.warning("That is too far for one move. Go %.3g mm at most.", longest)
                continue
            goal = boards.motors.copy()
            goal[motor] = min(max(goal[motor] + direction * length / 1000, lower), upper)
            moves.move(boards, goal)

    def _calibrate_joints(self, at_home: Floats) -> None:
        """Swing each joint that has a sensor, and take the motors' word for the angle."""
        boards, limits = self._boards, self._robot.limits
        for dof in self._joints:
            swing = min(_SWING, 0.1 * (limits.upper[dof] - limits.lower[dof]))
            ends = np.array([self._home, self._home])
            ends[:, dof] = np.clip(
                ends[:, dof] + (-swing, swing), limits.lower[dof], limits.upper[dof]
            )
            if all(map(self._is_clear, ends)):
                logger.info("Swinging %s.", self._robot.dofs[dof])
                readings = []
                for positions in (*ends, self._home):
                    moves.move(boards, self._rest(positions))
                    readings.append(self._sample()[dof])
                if not self._has_changed(dof, change := readings[1] - readings[0]):
                    raise RunError(
                        f"{self._channels[dof]} hardly changed as its joint moved. Check its pin."
                    )
                boards.scales[dof] = (ends[1, dof] - ends[0, dof]) / change
            else:
                logger.warning(
                    "%s has no room to swing, and keeps its scale.", self._robot.dofs[dof]
                )
            boards.zeros[dof] = at_home[dof] - self._home[dof] / boards.scales[dof]
