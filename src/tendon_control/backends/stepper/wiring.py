"""What a robot's wiring leaves of it: the sensors, speeds and rate that its boards can give."""

import dataclasses
import math
from collections.abc import Iterable
from typing import NamedTuple

from tendon_control.backends.stepper import protocol
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.model.boards import (
    KINDS,
    MAX_NAME_BYTES,
    SUPPLY,
    BoardSettings,
    InputSettings,
    MotorSettings,
)
from tendon_control.model.robot import Actuator, Robot, Sensors
from tendon_control.model.schema import ForceSensorSettings

# What a board's axis can do, in steps/s and steps/s².
MAX_STEP_RATE = protocol.MAX_SPEED / protocol.UNITS_PER_STEP / protocol.SEGMENT
_MAX_STEP_ACCELERATION = protocol.MAX_ACCELERATION / protocol.UNITS_PER_STEP / protocol.SEGMENT**2
_ACCELERATION_HEADROOM = 2  # a joint's motor may by default accelerate this much harder than it

# What a board's processor has time for.
_MOST_AXES = 8
_CELLS_PER_AXIS = 3  # this many HX711 take as long as planning one axis
_FAST_AXES = 4  # the most axes with which it can take a target and report in every segment
_FAST_INPUTS = 16  # likewise, of analog inputs
_INPUTS_PER_CELL = 4  # this many analog inputs take as long as one HX711

# The converters.
ANALOG_LEVELS = 2**10
HX711_FULL_SCALE = 2**23  # [counts] either way
_USABLE_RANGE = 0.95  # share of a converter's range, so that a limit is seen before it saturates
_ONE_SIDED = 0.1  # a sensor whose zero is within this share of an end measures one way only


class SensorValues(NamedTuple):
    """The three parts of an array that has a value for each of `sensor_channels`, as views."""

    joints: Floats  # (d,)
    tensions: Floats  # (T,)
    forces: Floats  # (tips, 3) along each sensor's own axes


class _Converter(NamedTuple):
    """The range of an analog input [V], or of an HX711 [counts]."""

    low: float
    high: float
    levels: int


_CONVERTERS = {
    "analog": _Converter(0.0, SUPPLY, ANALOG_LEVELS),
    "hx711": _Converter(-HX711_FULL_SCALE, HX711_FULL_SCALE, 2 * HX711_FULL_SCALE),
}


def as_wired(robot: Robot) -> Robot:
    """Return the robot with only its boards' sensors, and no faster than they can step.

    Raises:
        InputError: If the wiring does not fit the robot.
    """
    _check_boards(robot)
    _check_motors(robot)
    sensors = _wired_sensors(robot)
    actuators = tuple(_within_board_limits(robot, actuator) for actuator in robot.actuators)
    velocity = robot.limits.velocity.copy()
    for actuator in actuators:
        if actuator.joint >= 0:
            velocity[actuator.joint] = min(velocity[actuator.joint], actuator.speed)
    limits = dataclasses.replace(robot.limits, velocity=velocity)
    return dataclasses.replace(robot, actuators=actuators, limits=limits, sensors=sensors)


def link_rate(robot: Robot) -> float:
    """Return how often [Hz] all of the robot's boards can take a target and report a state."""
    segments = 1 if all(map(_keeps_up_with_every_segment, robot.boards.values())) else 2
    return 1 / (segments * protocol.SEGMENT)


def axis_count(board: BoardSettings) -> int:
    """Return how many axes a board's messages carry: all up to the last one in use."""
    axes = KINDS[board.kind].axes
    return max((axes.index(motor.axis) + 1 for motor in board.motors.values()), default=0)


def wired_motors(robot: Robot) -> dict[str, MotorSettings]:
    """Return every board's motors, by the actuator's name."""
    return {name: motor for board in robot.boards.values() for name, motor in board.motors.items()}


def wired_inputs(robot: Robot) -> dict[str, InputSettings]:
    """Return every board's sensors, by the channel's name."""
    return {name: pin for board in robot.boards.values() for name, pin in board.sensors.items()}


def sensor_channels(robot: Robot) -> list[str]:
    """Name all that a board's input could measure: the joints, the tensions, then the forces."""
    return [
        *(f"{joint}/position" for joint in robot.dofs),
        *(f"{tendon}/tension" for tendon in robot.tendons.names),
        *(f"{tip}/f{axis}" for tip in robot.tips for axis in "xyz"),
    ]


def split_values(robot: Robot, values: Floats) -> SensorValues:
    """Split an array that has a value for each of `sensor_channels`. Nothing is copied."""
    first_tension = len(robot.dofs)
    first_force = first_tension + len(robot.tendons.names)
    joints = values[:first_tension]
    tensions = values[first_tension:first_force]
    forces = values[first_force:].reshape(-1, 3)
    return SensorValues(joints, tensions, forces)


def home_position(actuator: Actuator, motor: MotorSettings) -> float:
    """Return where [m or rad] a motor's switch lets go, or where one without a switch is put."""
    home = motor.home
    if home.position is not None:
        return home.position
    if not home.switch:
        return 0.0
    lower, upper = actuator.travel
    return upper if home.toward == "upper" else lower


def wire_pin(board: BoardSettings, pin: str | None) -> int:
    """Return the protocol's number for an Arduino's pin, such as `D9`, or NO_PIN for None."""
    return protocol.NO_PIN if pin is None else protocol.pin_number(KINDS[board.kind].pins[pin])


def analog_channel(pin: str) -> int:
    """Return the converter's channel for an analog pin: 3 for `A3`."""
    return int(pin[1:])


def wiring_error(robot: Robot, key: str, problem: str) -> InputError:
    """Return the error for a problem at a dotted key of the robot file."""
    return InputError(f"{robot.path}: {key}: {problem}")


def _keeps_up_with_every_segment(board: BoardSettings) -> bool:
    inputs = len(board.inputs("analog")) + _INPUTS_PER_CELL * len(board.inputs("hx711"))
    return axis_count(board) <= _FAST_AXES and inputs <= _FAST_INPUTS


def _check_boards(robot: Robot) -> None:
    """Check each board's name and workload, and that what is on it exists and is nowhere else."""
    if not robot.boards:
        problem = "is missing. Add the wiring, as in docs/how-to/stepper-boards.md."
        raise wiring_error(robot, "boards", problem)
    known = {"motors": list(robot.names_of("actuator")), "sensors": sensor_channels(robot)}
    board_of: dict[tuple[str, str], str] = {}  # by section and part
    for name, board in robot.boards.items():
        if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
            problem = f"the name {shorten(name)} is not 1 to {MAX_NAME_BYTES} bytes. Change it."
            raise wiring_error(robot, "boards", problem)
        if axis_count(board) + len(board.inputs("hx711")) / _CELLS_PER_AXIS > _MOST_AXES:
            problem = "has too little time for so many axes and HX711. Move some to another board."
            raise wiring_error(robot, f"boards.{name}", problem)
        for section, names in known.items():
            key = f"boards.{name}.{section}"
            for part in getattr(board, section):
                if part not in names:
                    problem = f"the robot has no {shorten(part)}. {suggest(part, names)}"
                    raise wiring_error(robot, key, problem)
                first_board = board_of.setdefault((section, part), name)
                if first_board != name:
                    raise wiring_error(robot, key, f"'{part}' is on '{first_board}' too. Keep one.")


def _check_motors(robot: Robot) -> None:
    """Check that every actuator is a stepper on a board, and homes within its travel."""
    motors = wired_motors(robot)
    for actuator in robot.actuators:
        key = f"actuators.{actuator.name}"
        lower, upper = actuator.travel
        if actuator.name not in motors:
            raise wiring_error(robot, key, "is on no board. Add it to a board's `motors`.")
        if actuator.effort_driven or not actuator.step:
            problem = "is no stepper. Give it `steps_per_turn`, and `control: position`."
            raise wiring_error(robot, key, problem)
        if actuator.joint < 0 and not math.isfinite(upper - lower):
            raise wiring_error(robot, key, "has no `travel`. Give it, e.g. [-0.025, 0.025].")
        home = home_position(actuator, motors[actuator.name])
        if not math.isfinite(home):
            raise wiring_error(robot, key, "has no end for its switch. Give `home.position`.")
        if not lower <= home <= upper:
            problem = f"homes at {home:g}, outside its travel. Correct `home.position`."
            raise wiring_error(robot, key, problem)


def _within_board_limits(robot: Robot, actuator: Actuator) -> Actuator:
    """Return the actuator with a speed and an acceleration that its board can step."""
    acceleration = actuator.acceleration
    if actuator.joint >= 0 and actuator.settings.acceleration is None:
        # The board also brakes at this, and a stepper that brakes a link too hard slips.
        acceleration = _ACCELERATION_HEADROOM * float(robot.limits.acceleration[actuator.joint])
    return dataclasses.replace(
        actuator,
        speed=min(actuator.speed, MAX_STEP_RATE * actuator.step),
        acceleration=min(acceleration, _MAX_STEP_ACCELERATION * actuator.step),
    )


def _wired_sensors(robot: Robot) -> Sensors:
    """Return those of the robot's sensors that the controllers can have from its boards."""
    inputs = wired_inputs(robot)
    # Without tendons, a stepper's count is finer than an analog joint sensor, which then serves
    # only to find lost steps.
    joints_are_useful = bool(robot.tendons.names) and _all_wired(robot.dofs, "position", inputs)
    return Sensors(
        joints=robot.sensors.joints and joints_are_useful,
        tensions=robot.sensors.tensions and _all_wired(robot.tendons.names, "tension", inputs),
        force={
            tip: _force_sensor(robot, tip, sensor)
            for tip, sensor in robot.sensors.force.items()
            if any(f"{tip}/f{axis}" in inputs for axis in "xyz")
        },
    )


def _all_wired(owners: tuple[str, ...], quantity: str, inputs: Iterable[str]) -> bool:
    """Return whether there are owners, and each has an input for `OWNER/quantity`."""
    return bool(owners) and {f"{owner}/{quantity}" for owner in owners} <= set(inputs)


def _force_sensor(robot: Robot, tip: str, sensor: ForceSensorSettings) -> ForceSensorSettings:
    """Return a tip's sensor with its converters' rate and noise, and a limit that they can read."""
    board_of = {
        channel: board
        for channel in (f"{tip}/f{axis}" for axis in sensor.axes)
        for board in robot.boards.values()
        if channel in board.sensors
    }
    if len(board_of) < len(sensor.axes):
        wired = "".join(axis for axis in "xyz" if f"{tip}/f{axis}" in wired_inputs(robot))
        problem = (
            f"'{tip}' has only {' and '.join(f'{tip}/f{axis}' for axis in wired)}. Wire all the "
            f"axes of its sensor or none, or set sensors.force.{tip}.axes to {wired}."
        )
        raise wiring_error(robot, "boards", problem)
    inputs = [board.sensors[channel] for channel, board in board_of.items()]
    rates: list[float] = [sensor.rate] if sensor.rate else []
    for channel, board in board_of.items():
        if board.sensors[channel].type == "hx711":
            rates.append(board.hx711_rate)
    quantisation_noise = max(map(_resolution, inputs)) / math.sqrt(12)  # [N] RMS
    changes = {
        "rate": min(rates, default=None),
        "noise": max(sensor.noise, quantisation_noise),
        "limit": min(sensor.limit, *map(_readable_limit, inputs)),
        "torques": False,  # a board has no input for them
    }
    return sensor.model_copy(update=changes)


def _resolution(sensor: InputSettings) -> float:
    """Return the force [N] that one level of an input's converter stands for."""
    converter = _CONVERTERS[sensor.type]
    return abs(sensor.scale) * (converter.high - converter.low) / converter.levels


def _readable_limit(sensor: InputSettings) -> float:
    """Return the largest force [N] that an input can read, in each direction that it measures."""
    converter = _CONVERTERS[sensor.type]
    to_the_ends = (sensor.zero - converter.low, converter.high - sensor.zero)
    least_room = _ONE_SIDED * (converter.high - converter.low)
    room = min(distance for distance in to_the_ends if distance > least_room)
    return _USABLE_RANGE * abs(sensor.scale) * room
