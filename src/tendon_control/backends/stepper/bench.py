"""A robot's emulated boards, with motors, switches and sensors on their pins.

The bench is the driver's clock: the boards run only while the driver sleeps, so a busy computer
changes how long a run takes and never its result.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from tendon_control.backends.stepper.emulator import EmulatedBoard
from tendon_control.backends.stepper.plan import plan_boards
from tendon_control.backends.stepper.wiring import home_position, sensor_channels
from tendon_control.model.boards import CELL_SETTLING
from tendon_control.model.robot import Robot

SLICE = 0.001  # [s] for which the boards run between two looks at their pins
_CORNER_SPEED = 30.0  # [rad/s] of the shaft, at which the pull-out torque is 71% of that at rest
_ROTOR_TIME = 0.005  # [s] a briefer load only twists the rotor within its step


class Bench:
    """The boards of a robot from `as_wired`.

    Attributes:
        boards: By name.
        motors: [m or rad] (A,) where each actuator really is.
        loads: [N or N m] (A,) what each motor must exert to stay there. The mechanism sets it.
        values: What each of `sensor_channels` really measures. The mechanism sets it.
        lost_steps: (A,) how many steps each motor has failed to make.
        stuck_switches: By motor, a switch that is broken: True if it reads as pressed.
        stop_pressed: Whether the emergency stop is pressed.
        mechanism: Called once for each slice of time.
    """

    def __init__(self, robot: Robot, motors: np.ndarray, latency: float, drift: float = 0) -> None:
        """USB adds `latency` [s] to a round trip. Clocks are off by `drift`, in turn + and -."""
        self._robot, self._plans = robot, plan_boards(robot)
        self.boards = {
            plan.name: EmulatedBoard(plan.settings, latency, drift * (-1) ** index)
            for index, plan in enumerate(self._plans)
        }
        self.motors, self.loads = np.array(motors, dtype=float), np.zeros(len(motors))
        self.values = np.zeros(len(sensor_channels(robot)))
        self.lost_steps = np.zeros(len(motors), dtype=np.int64)
        self.stuck_switches: dict[str, bool] = {}
        self.stop_pressed = False
        self.mechanism: Callable[[], None] = lambda: None
        self._slices, self._owed = 0, 0.0
        self._steps, self._signs = np.zeros(len(motors), dtype=np.int64), np.ones(len(motors), int)
        for plan in self._plans:
            self._signs[plan.actuators] = [-1 if a.reverse else 1 for a in plan.axis_configs]
        self._step = np.array([actuator.step for actuator in robot.actuators])
        self._per_radian = np.array([actuator.per_radian for actuator in robot.actuators])
        self._holding = np.array([a.settings.holding_torque or math.inf for a in robot.actuators])
        self._torque, self._shaft_speed = np.zeros(len(motors)), np.zeros(len(motors))
        self._cell_filters = {
            plan.name: _cell_filter(plan.settings.hx711_rate)
            for plan in self._plans
            if plan.config.cell_pins
        }
        longest = max(map(len, self._cell_filters.values()), default=0)
        self._history = deque([self.values.copy()] * longest, maxlen=longest)

    @property
    def ports(self) -> dict[str, str | None]:
        """By port, the board that is on it."""
        return {board.port: name for name, board in self.boards.items()}

    def now(self) -> float:
        """Return the simulated time [s]."""
        return self._slices * SLICE

    def sleep(self, duration: float) -> None:
        """Run the boards and the mechanism for `duration` [s]."""
        self._owed += duration / SLICE
        while self._owed > 0.5:
            self._owed -= 1
            self._slices += 1
            self._feed_inputs()
            for board in self.boards.values():
                board.start(SLICE)
            for board in self.boards.values():
                board.finish()
            self._turn_motors()
            self.mechanism()

    def close(self) -> None:
        """End the emulators."""
        for board in self.boards.values():
            board.close()

    def _turn_motors(self) -> None:
        """A motor loses its steps while its load is past the pull-out torque at its speed."""
        counted = self._steps.copy()
        for plan in self._plans:
            counted[plan.actuators] = np.array(self.boards[plan.name].pins.steps)[plan.axes]
        steps, self._steps = (counted - self._steps) * self._signs, counted
        blend = SLICE / _ROTOR_TIME
        self._torque += blend * (self.loads * self._per_radian - self._torque)
        speed = steps * self._step / self._per_radian / SLICE
        self._shaft_speed += blend * (speed - self._shaft_speed)
        pull_out = self._holding / np.hypot(1.0, self._shaft_speed / _CORNER_SPEED)
        stalled = self._torque * np.sign(steps) > pull_out
        self.lost_steps += np.abs(steps) * stalled
        self.motors += steps * self._step * ~stalled

    def _feed_inputs(self) -> None:
        self._history.append(self.values.copy())
        for plan in self._plans:
            board, wiring = self.boards[plan.name], plan.settings
            closed = [wiring.limit_switches, None if self.stop_pressed else wiring.emergency_stop]
            for index, (name, motor) in zip(plan.actuators, wiring.motors.items(), strict=True):
                past = self.motors[index] - home_position(self._robot.actuators[index], motor)
                pressed = past > 0 if motor.home.toward == "upper" else past < 0
                if self.stuck_switches.get(name, pressed) == (
                    motor.home.contact == "normally_open"
                ):
                    closed.append(motor.home.switch)
            board.grounded = {pin for pin in closed if pin}
            settled = self.values
            if plan.config.cell_pins:
                weights = self._cell_filters[plan.name]
                settled = weights @ np.array(self._history)[-len(weights) :]
            sensors = (*wiring.inputs("analog").values(), *wiring.inputs("hx711").values())
            for channel, sensor in zip(plan.channels, sensors, strict=True):
                value = (settled if sensor.type == "hx711" else self.values)[channel]
                reading = sensor.zero + value / sensor.scale
                board.inputs[sensor.pin] = reading if math.isfinite(reading) else 0.0


def _cell_filter(rate: float) -> np.ndarray:
    """Return the HX711's response, slice by slice: a cascade of means over one sample each."""
    mean = weights = np.ones(round(1 / rate / SLICE))
    for _ in range(CELL_SETTLING - 1):
        weights = np.convolve(weights, mean)
    return weights / weights.sum()
