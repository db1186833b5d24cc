"""A robot's emulated boards, with motors, switches and sensors on their pins.

The bench is the driver's clock: the boards run only while the driver sleeps. So a busy computer
changes how long a run takes, and never its result.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from tendon_control.backends.stepper.emulator import EmulatedBoard
from tendon_control.backends.stepper.plan import BoardPlan, plan_boards
from tendon_control.backends.stepper.wiring import home_position, sensor_channels
from tendon_control.core.compiled import Floats, Ints
from tendon_control.model.boards import CELL_SETTLING, MotorSettings
from tendon_control.model.robot import Actuator, Robot

SLICE = 0.001  # [s] for which the boards run between two looks at their pins
_CORNER_SPEED = 30.0  # [rad/s] of the shaft, at which the pull-out torque is 71% of that at rest
_ROTOR_TIME = 0.005  # [s] a briefer load only twists the rotor within its step


class Bench:
    """Emulated boards, and what is wired to them. A is the number of actuators.

    Args:
        robot: From `as_wired`.
        motors: [m or rad] (A,) where the actuators are at first.
        latency: [s] that USB adds to a round trip.
        drift: [s/s] by which the first board's clock is fast, the second's slow, and so on.

    Attributes:
        boards: By name.
        motors: [m or rad] (A,) where each actuator really is.
        loads: [N or N m] (A,) what each motor must exert to stay there. The mechanism sets it.
        values: [rad, m or N] what each of `sensor_channels` really measures. The mechanism sets it.
        lost_steps: (A,) how many steps each motor has failed to make.
        stuck_switches: By motor, a switch that is broken: True if it reads as pressed.
        stop_pressed: Whether the emergency stop is pressed.
        mechanism: Is called after each slice of time, once the motors have moved.
    """

    def __init__(self, robot: Robot, motors: Floats, latency: float, drift: float = 0) -> None:
        self._robot = robot
        self._plans = plan_boards(robot)
        self.boards = {
            plan.name: EmulatedBoard(plan.settings, latency, -drift if index % 2 else drift)
            for index, plan in enumerate(self._plans)
        }
        count = len(motors)
        self.motors = np.array(motors, dtype=float)
        self.loads = np.zeros(count)
        self.values = np.zeros(len(sensor_channels(robot)))
        self.lost_steps = np.zeros(count, dtype=np.int64)
        self.stuck_switches: dict[str, bool] = {}
        self.stop_pressed = False
        self.mechanism: Callable[[], None] = lambda: None
        self._slices_done = 0
        self._slices_owed = 0.0

        actuators = robot.actuators
        self._step_size = np.array([motor.step for motor in actuators])  # [m or rad]
        self._per_radian = np.array([motor.per_radian for motor in actuators])
        self._holding_torque = np.array(
            [motor.settings.holding_torque or math.inf for motor in actuators]
        )
        self._directions = np.ones(count, dtype=np.int64)  # of the move that DIR high makes
        for plan in self._plans:
            for motor, config in zip(plan.actuators, plan.axis_configs, strict=True):
                self._directions[motor] = -1 if config.reverse else 1
        self._counted_steps = np.zeros(count, dtype=np.int64)  # at the pins, until the last slice
        self._shaft_torque = np.zeros(count)  # [N m] filtered
        self._shaft_speed = np.zeros(count)  # [rad/s] filtered

        self._cell_filters = {
            plan.name: _cell_filter(plan.settings.hx711_rate)
            for plan in self._plans
            if plan.cell_channels
        }
        longest = max(map(len, self._cell_filters.values()), default=0)
        self._past_values = deque([self.values.copy()] * longest, maxlen=longest)

    @property
    def ports(self) -> dict[str, str | None]:
        """By port, the name of the board that is on it, as `Boards.connect` takes them."""
        return {board.port: name for name, board in self.boards.items()}

    def now(self) -> float:
        """Return the simulated time [s]."""
        return self._slices_done * SLICE

    def sleep(self, duration: float) -> None:
        """Run the boards and the mechanism for `duration` [s], to the nearest slice."""
        self._slices_owed += duration / SLICE
        while self._slices_owed > 0.5:
            self._slices_owed -= 1
            self._slices_done += 1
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
        """Make the last slice's steps, but for those of a motor that stalls.

        A motor stalls while the torque against its motion is above its pull-out torque, which
        falls with the shaft's speed w:

            pull_out = holding_torque / sqrt(1 + (w / corner_speed)²)
        """
        steps = self._new_steps()
        speed = steps * self._step_size / self._per_radian / SLICE
        blend = SLICE / _ROTOR_TIME
        self._shaft_torque += blend * (self.loads * self._per_radian - self._shaft_torque)
        self._shaft_speed += blend * (speed - self._shaft_speed)
        pull_out = self._holding_torque / np.hypot(1.0, self._shaft_speed / _CORNER_SPEED)
        stalled = self._shaft_torque * np.sign(steps) > pull_out
        lost = np.where(stalled, steps, 0)
        self.lost_steps += np.abs(lost)
        self.motors += (steps - lost) * self._step_size

    def _new_steps(self) -> Ints:
        """Return (A,) the signed steps that the drivers have been given since the last call."""
        counted = self._counted_steps.copy()
        for plan in self._plans:
            counted[plan.actuators] = np.array(self.boards[plan.name].pins.steps)[plan.axes]
        steps = (counted - self._counted_steps) * self._directions
        self._counted_steps = counted
        return steps

    def _feed_inputs(self) -> None:
        """Put the switches and the sensors on every board's pins."""
        self._past_values.append(self.values.copy())
        for plan in self._plans:
            self.boards[plan.name].grounded = self._grounded_pins(plan)
            self._feed_sensors(plan)

    def _grounded_pins(self, plan: BoardPlan) -> set[str]:
        """Return the pins of a board whose switches are closed."""
        wiring = plan.settings
        closed = [wiring.limit_switches]
        if not self.stop_pressed:
            closed.append(wiring.emergency_stop)
        for motor, (name, wired) in zip(plan.actuators, wiring.motors.items(), strict=True):
            is_on_switch = _presses_switch(self._robot.actuators[motor], wired, self.motors[motor])
            pressed = self.stuck_switches.get(name, is_on_switch)
            closes_when_pressed = wired.home.contact == "normally_open"
            if pressed == closes_when_pressed:
                closed.append(wired.home.switch)
        return {pin for pin in closed if pin}

    def _feed_sensors(self, plan: BoardPlan) -> None:
        """Give a board its sensors' readings. A load cell's comes through its HX711's filter."""
        wiring = plan.settings
        filtered = self.values
        if plan.cell_channels:
            weights = self._cell_filters[plan.name]
            filtered = weights @ np.array(self._past_values)[-len(weights) :]
        inputs = self.boards[plan.name].inputs
        sensors = (*wiring.inputs("analog").values(), *wiring.inputs("hx711").values())
        for channel, sensor in zip(plan.channels, sensors, strict=True):
            value = filtered[channel] if sensor.type == "hx711" else self.values[channel]
            reading = sensor.zero + value / sensor.scale
            inputs[sensor.pin] = reading if math.isfinite(reading) else 0.0


def _presses_switch(actuator: Actuator, wired: MotorSettings, position: float) -> bool:
    """Return whether a motor at `position` [m or rad] is past the edge of its switch."""
    edge = home_position(actuator, wired)
    return position > edge if wired.home.toward == "upper" else position < edge


def _cell_filter(rate: float) -> Floats:
    """Return the impulse response of an HX711 that samples at `rate` [Hz], slice by slice.

    It is modelled as a cascade of moving means, each over one sample.
    """
    moving_mean = np.ones(round(1 / rate / SLICE))
    weights = moving_mean
    for _ in range(CELL_SETTLING - 1):
        weights = np.convolve(weights, moving_mean)
    return weights / weights.sum()
