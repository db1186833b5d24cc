"""Turn one board's part of a robot file into what the board is told, in its own units."""

import math
from dataclasses import dataclass

import numpy as np

from tendon_control.backends.stepper import protocol
from tendon_control.backends.stepper.protocol import SEGMENT, STEP, AxisConfig, BoardConfig
from tendon_control.backends.stepper.wiring import (
    axis_count,
    home_position,
    link_rate,
    sensor_channels,
    wiring_error,
)
from tendon_control.core.compiled import Floats, Ints
from tendon_control.model.boards import KINDS, SUPPLY, BoardSettings, MotorSettings
from tendon_control.model.robot import Actuator, Robot

HOST_TIMEOUT = 0.04  # [s] of silence after which a board latches a fault
_RELEASE_RATE = 400.0  # [steps/s] at most, off the switch: under a step a segment
_SWITCH_LAG = 3 * SEGMENT  # [s] from a switch's edge to the segment that is planned by it
_SWITCH_TRAVEL = 0.02  # share of an axis's travel that a switch may take to let go


@dataclass(frozen=True, eq=False)
class BoardPlan:
    """One board. M is the number of its motors, and S of its sensors."""

    name: str
    settings: BoardSettings
    config: BoardConfig
    axis_configs: tuple[AxisConfig, ...]  # (M,)
    axes: Ints  # (M,) each motor's axis
    actuators: Ints  # (M,) each motor's place in `robot.actuators`
    units: Floats  # [m or rad] (M,) one unit of the board's positions
    channels: Ints  # (S,) each reading's place in `sensor_channels`
    per_count: Floats  # [V or HX711 counts] (S,) one count of each reading

    def mask(self, chosen: np.ndarray) -> int:
        """Return a bit for each axis whose actuator is set in `chosen` (A,)."""
        return int((1 << self.axes[chosen[self.actuators]]).sum())

    def motor_on(self, axis: int) -> str:
        """Return the name of the motor on an axis, or ''."""
        return dict(zip(self.axes.tolist(), self.settings.motors, strict=True)).get(axis, "")


def plan_boards(robot: Robot) -> list[BoardPlan]:
    """Return a plan for each board of a robot from `as_wired`."""
    return [_plan(robot, name, board) for name, board in robot.boards.items()]


def _plan(robot: Robot, name: str, board: BoardSettings) -> BoardPlan:
    analog, cells = board.inputs("analog"), board.inputs("hx711")
    config = BoardConfig(
        axes=axis_count(board),
        state_period=round(1 / link_rate(robot) / SEGMENT),
        timeout=round(HOST_TIMEOUT / SEGMENT),
        enable_high=board.enable_level == "high",
        stop_pin=_pin(board, board.emergency_stop),
        limits_pin=_pin(board, board.limit_switches),
        cell_period=round(1 / board.hx711_rate / SEGMENT),
        analog_channels=bytes(int(sensor.pin[1:]) for sensor in analog.values()),
        cell_pins=bytes(_pin(board, sensor.pin) for sensor in cells.values()),
        clock_pins=bytes(_pin(board, sensor.clock) for sensor in cells.values()),
    )
    names, channels = [actuator.name for actuator in robot.actuators], sensor_channels(robot)
    actuators = [robot.actuators[names.index(motor)] for motor in board.motors]
    axes = tuple(_axis(robot, board, a, board.motors[a.name]) for a in actuators)
    return BoardPlan(
        name=name,
        settings=board,
        config=config,
        axis_configs=axes,
        axes=np.array([axis.axis for axis in axes], dtype=np.int64),
        actuators=np.array([names.index(motor) for motor in board.motors], dtype=np.int64),
        units=np.array([actuator.step / STEP for actuator in actuators]),
        channels=np.array([channels.index(c) for c in (*analog, *cells)], dtype=np.int64),
        per_count=np.array([SUPPLY / 2**16] * len(analog) + [1.0] * len(cells)),
    )


def _pin(board: BoardSettings, pin: str | None) -> int:
    return protocol.NO_PIN if pin is None else protocol.pin_number(KINDS[board.kind].pins[pin])


def _axis(robot: Robot, board: BoardSettings, motor: Actuator, wired: MotorSettings) -> AxisConfig:
    """Positions are in the middle of their step, so that the board's floor() rounds them."""
    unit, key, far = motor.step / STEP, f"actuators.{motor.name}", protocol.MAX_POSITION - STEP
    home = home_position(motor, wired) / unit
    if max(abs(end / unit) for end in (*motor.travel, home * unit) if math.isfinite(end)) > far:
        problem = f"travels over {far // STEP:,} steps from 0. Use fewer microsteps."
        raise wiring_error(robot, key, problem)
    lower, upper = (min(max(end / unit, -far), far) for end in motor.travel)
    speed = min(math.ceil(motor.speed / unit * SEGMENT), protocol.MAX_SPEED)
    acceleration = min(math.ceil(motor.acceleration / unit * SEGMENT**2), protocol.MAX_ACCELERATION)
    if speed**2 // acceleration >= protocol.MAX_POSITION // 2:
        raise wiring_error(robot, key, "takes too far to brake. Raise its `acceleration`.")
    config = AxisConfig(
        axis=KINDS[board.kind].axes.index(wired.axis),
        reverse=wired.reverse,
        switch_pin=_pin(board, wired.home.switch),
        pressed_high=wired.home.contact == "normally_closed",
        toward=0,
        speed=speed,
        acceleration=acceleration,
        lower=round(lower + STEP / 2),
        upper=round(upper + STEP / 2),
        home=round(home + STEP / 2),
        home_timeout=round(1 / SEGMENT),
    )
    if not wired.home.switch:
        return config
    if not math.isfinite(motor.travel[1] - motor.travel[0]):  # a turn either way finds the switch
        lower, upper = max(lower, home - math.tau / unit), min(upper, home + math.tau / unit)
    toward = 1 if wired.home.toward == "upper" else -1
    clear, pressed = (home - lower, upper - home)[::toward]
    seek = min(math.ceil((wired.home.speed or motor.speed / 4) / unit * SEGMENT), speed)
    release = math.ceil(min(seek / 4, _RELEASE_RATE * STEP * SEGMENT))
    play = _SWITCH_TRAVEL * (upper - lower) + 4 * STEP
    overshoot = seek * (seek / acceleration / 2 + 2 * _SWITCH_LAG / SEGMENT)
    segments = (clear + pressed) / seek + 4 * seek / acceleration + (play + overshoot) / release
    return config._replace(
        toward=toward,
        home=round(home + STEP / 2 - toward * release * _SWITCH_LAG / SEGMENT),
        seek_speed=seek,
        release_speed=release,
        seek_distance=min(round(clear + play + overshoot), 2 * far),
        leave_distance=min(round(pressed + play + overshoot), 2 * far),
        tolerance=round(play),
        home_timeout=min(round(1.5 * segments + 1 / SEGMENT), 2**32 - 1),
    )
