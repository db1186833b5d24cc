"""Stepper boards behind the hardware interface."""

import logging
from collections.abc import Mapping

import numpy as np

from tendon_control.backends.interface import Hardware
from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.clock import Clock
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.stepper.slip import SlipDetector
from tendon_control.backends.stepper.wiring import split_values
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.core.faults import Fault
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot
from tendon_control.safety.responses import RESPONSES

logger = logging.getLogger(__name__)

REAL_BUFFER = 0.004  # [s] the default `buffer`: the pipeline's own time, and the computer's jitter
_SLIP_PERIOD = 0.01  # [s] between checks for lost steps
_SETTLING_TIME = 0.1  # [s] at the start pose, on top of what the load cells need


class StepperDriver(Hardware):
    """Drives a robot's stepper boards. Tick it at `link_rate(robot)`.

    Args:
        robot: From `as_wired`, with its calibration applied.
        settings: The scenario's `stepper` section.
        start: [rad or m] (d,) the pose in which `open` leaves the robot.
        ports: From `choose_ports`.
        clock: The wall clock, or that of emulated boards.

    Attributes:
        boards: The links to all of the robot's boards.
    """

    coarse = True

    def __init__(
        self,
        robot: Robot,
        settings: StepperSettings,
        start: Floats,
        ports: Mapping[str, str | None],
        clock: Clock,
    ) -> None:
        buffer = REAL_BUFFER if settings.buffer is None else settings.buffer
        self.boards = Boards(robot, clock, buffer)
        self.link_delay = self.boards.delay
        self._robot = robot
        self._ports = ports
        self._start_motors = moves.resting_motors(robot, start)
        self._reading = Reading(robot)
        self._has_joint_sensors = np.isfinite(split_values(robot, self.boards.scales).joints).any()
        self._force_lag = self.boards.cell_lag("/f")  # [s]
        self._slip = SlipDetector(robot, settings.following_error)
        self._read_host_time = clock.now()  # [s] of the last `read`
        self._slip_host_time = self._read_host_time  # [s] of the last check for lost steps
        self._needs_homing = True
        self._is_homing = False

    def open(self) -> None:
        """Connect, home, and move to the start pose with the tendons taut."""
        try:
            self.boards.connect(self._ports)
            self._home()
        except BaseException:
            self.boards.close()
            raise

    def read(self) -> Reading:
        """Return the newest state of all boards."""
        boards = self.boards
        reading = self._reading
        boards.poll()
        self._read_host_time = boards.clock.now()
        measured = split_values(self._robot, boards.values)
        reading.motors[:] = boards.motors
        reading.joints[:] = measured.joints
        reading.tensions[:] = measured.tensions
        reading.forces[:] = measured.forces
        if self._has_joint_sensors and self._read_host_time - self._slip_host_time >= _SLIP_PERIOD:
            self._find_lost_steps()
        reading.age = boards.age + self._force_lag
        reading.fault = boards.fault
        return reading

    def write(self, commands: Floats) -> None:
        """Stream the motors' positions [m or rad] (A,), timed from the last `read`.

        After a fault the commands are ignored, and the boards hold.
        """
        self.boards.stream(commands, self._read_host_time)

    def idle(self, commands: Floats, period: float) -> None:
        """Wait `period` [s] without streaming, so that a pause before the first tick is safe."""
        self.boards.idle(period)

    def home(self) -> None:
        """Home again, also after a board's reset, and return to the start pose."""
        self._needs_homing = True
        self.boards.configure()
        self._home()

    def stop_homing(self) -> bool:
        """Have every board hold at the next poll, which makes homing raise RunError."""
        self.boards.must_stop = True
        return self._is_homing

    def reset(self) -> None:
        """Clear the boards' faults.

        Raises:
            RunError: If a motor's position is in doubt, or a fault's cause remains.
        """
        self.boards.poll()
        homed = self.boards.bits("homed")
        if self._needs_homing or not homed.all():
            raise RunError("The motors have lost their position. Home them first.")
        self.boards.clear()

    def close(self) -> None:
        """Bring the motors to rest. They stay powered, so that the tendons stay held."""
        self.boards.close()

    def _home(self) -> None:
        self._is_homing = True
        try:
            self._home_and_go_to_start()
        finally:
            self._is_homing = False

    def _home_and_go_to_start(self) -> None:
        """Check the sensors, home the configured boards, and move to the start pose."""
        boards = self.boards
        self.link_delay = boards.delay
        moves.wait_for_sensors(boards)
        if problem := moves.overload(boards):
            raise RunError(f"Before homing, {problem}. Free it, or run `tendonctl calibrate`.")
        logger.info("Homing.")
        moves.home(boards)
        logger.info("Moving to the start pose.")
        try:
            moves.move(boards, self._start_motors)
        except RunError as error:
            boards.fail(Fault.HARDWARE, str(error))
            raise
        self._needs_homing = False
        # Slow sensors must show the robot at rest before they are zeroed.
        boards.idle(_SETTLING_TIME + 2 * boards.cell_lag())

    def _find_lost_steps(self) -> None:
        """Check the newest reading, and latch a fault if a motor has lost steps."""
        reading = self._reading
        self._slip_host_time = self._read_host_time
        if motor := self._slip.slipped(reading.motors, reading.joints, reading.tensions):
            self._needs_homing = True
            self.boards.fail(Fault.LOST_STEPS, RESPONSES[Fault.LOST_STEPS].message.format(motor))
