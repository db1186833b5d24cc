"""Turn one board's part of a robot file into what the board is told, in its own units."""

from dataclasses import dataclass

import numpy as np

from tendon_control.backends.stepper.axis_config import plan_axis, position_unit
from tendon_control.backends.stepper.protocol import ANALOG_RANGE, SEGMENT, AxisConfig, BoardConfig
from tendon_control.backends.stepper.wiring import (
    analog_channel,
    axis_count,
    link_rate,
    sensor_channels,
    wire_pin,
)
from tendon_control.core.compiled import Bools, Floats, Ints
from tendon_control.model.boards import SUPPLY, BoardSettings
from tendon_control.model.robot import Robot

HOST_TIMEOUT = 0.04  # [s] of silence after which a board latches a fault


@dataclass(frozen=True, eq=False)
class BoardPlan:
    """What one board is told, and how its axes and readings map to the robot's.

    M is the number of its motors. S is that of its sensors: the analog ones, then the load cells.
    """

    name: str
    settings: BoardSettings
    config: BoardConfig
    axis_configs: tuple[AxisConfig, ...]  # (M,)
    axes: Ints  # (M,) each motor's axis on the board
    actuators: Ints  # (M,) each motor's place in `robot.actuators`
    units: Floats  # [m or rad] (M,) one unit of the board's positions
    channels: Ints  # (S,) each reading's place in `sensor_channels`
    cell_channels: tuple[int, ...]  # the end of `channels`, which is the load cells'
    per_count: Floats  # [V or HX711 counts] (S,) one count of each reading

    def mask(self, chosen: Bools) -> int:
        """Return a bit for each of the board's axes whose actuator is set in `chosen` (A,)."""
        chosen_axes = self.axes[chosen[self.actuators]]
        return int((1 << chosen_axes).sum())

    def motor_on(self, axis: int) -> str:
        """Return the name of the motor on an axis, or '' if there is none."""
        return dict(zip(self.axes.tolist(), self.settings.motors, strict=True)).get(axis, "")


def plan_boards(robot: Robot) -> list[BoardPlan]:
    """Return a plan for each board of a robot from `as_wired`.

    Raises:
        InputError: If a motor's travel or braking distance is beyond what a board can count.
    """
    return [_plan_board(robot, name, board) for name, board in robot.boards.items()]


def _plan_board(robot: Robot, name: str, board: BoardSettings) -> BoardPlan:
    actuator_names = robot.names_of("actuator")
    places = [actuator_names.index(motor) for motor in board.motors]
    motors = [robot.actuators[place] for place in places]
    axis_configs = tuple(plan_axis(robot, board, motor) for motor in motors)

    all_channels = sensor_channels(robot)
    analog = [all_channels.index(channel) for channel in board.inputs("analog")]
    cells = [all_channels.index(channel) for channel in board.inputs("hx711")]
    return BoardPlan(
        name=name,
        settings=board,
        config=_board_config(board, link_rate(robot)),
        axis_configs=axis_configs,
        axes=np.array([config.axis for config in axis_configs], dtype=np.int64),
        actuators=np.array(places, dtype=np.int64),
        units=np.array([position_unit(motor) for motor in motors]),
        channels=np.array(analog + cells, dtype=np.int64),
        cell_channels=tuple(cells),
        per_count=np.concatenate(
            [np.full(len(analog), SUPPLY / ANALOG_RANGE), np.ones(len(cells))]
        ),
    )


def _board_config(board: BoardSettings, rate: float) -> BoardConfig:
    """Return the configuration of a board that is to report its state at `rate` [Hz]."""
    analog = board.inputs("analog").values()
    cells = board.inputs("hx711").values()
    return BoardConfig(
        axes=axis_count(board),
        state_period=round(1 / rate / SEGMENT),
        timeout=round(HOST_TIMEOUT / SEGMENT),
        enable_high=board.enable_level == "high",
        stop_pin=wire_pin(board, board.emergency_stop),
        limits_pin=wire_pin(board, board.limit_switches),
        cell_period=round(1 / board.hx711_rate / SEGMENT),
        analog_channels=bytes(analog_channel(sensor.pin) for sensor in analog),
        cell_pins=bytes(wire_pin(board, cell.pin) for cell in cells),
        clock_pins=bytes(wire_pin(board, cell.clock) for cell in cells),
    )
