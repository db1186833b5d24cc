"""What a robot's wiring leaves of it: the sensors, speeds and rate that its boards can give."""

import dataclasses
import math
from collections.abc import Iterable

from tendon_control.backends.stepper import protocol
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

MAX_STEP_RATE = protocol.MAX_SPEED / protocol.STEP / protocol.SEGMENT  # [steps/s]
_MAX_STEP_ACCELERATION = protocol.MAX_ACCELERATION / protocol.STEP / protocol.SEGMENT**2
_FAST_AXES, _FAST_INPUTS = 4, 16  # the most that a board can serve in every segment
_CELL_WORK = 4  # analog inputs that take as long as one HX711
_MOST_AXES, _CELLS_PER_AXIS = 8, 3  # a board's time for planning, and the HX711 that take an axis's


def as_wired(robot: Robot) -> Robot:
    """Return the robot with only its boards' sensors, and no faster than they can step.

    Raises:
        InputError: If the wiring does not fit the robot.
    """
    _check_boards(robot)
    _check_motors(robot)
    inputs = wired_inputs(robot)
    # A stepper's count is finer than an analog joint sensor, which then only finds lost steps.
    joints = bool(robot.tendons.names) and _all_wired(robot.dofs, "position", inputs)
    tensions = _all_wired(robot.tendons.names, "tension", inputs)
    force = {
        tip: _force_sensor(robot, tip, sensor)
        for tip, sensor in robot.sensors.force.items()
        if any(f"{tip}/f{axis}" in inputs for axis in "xyz")
    }
    actuators = tuple(_within_board_limits(robot, actuator) for actuator in robot.actuators)
    velocity = robot.limits.velocity.copy()
    for actuator in actuators:
        if actuator.joint >= 0:
            velocity[actuator.joint] = min(velocity[actuator.joint], actuator.speed)
    return dataclasses.replace(
        robot,
        actuators=actuators,
        limits=dataclasses.replace(robot.limits, velocity=velocity),
        sensors=Sensors(
            robot.sensors.joints and joints, robot.sensors.tensions and tensions, force
        ),
    )


def link_rate(robot: Robot) -> float:
    """Return how often [Hz] all of the robot's boards can take a target and report a state."""
    fast = all(
        axis_count(board) <= _FAST_AXES
        and len(board.inputs("analog")) + _CELL_WORK * len(board.inputs("hx711")) <= _FAST_INPUTS
        for board in robot.boards.values()
    )
    return (1 if fast else 0.5) / protocol.SEGMENT


def axis_count(board: BoardSettings) -> int:
    """Return how many axes a board's messages carry: all up to the last one in use."""
    axes = KINDS[board.kind].axes
    return max((axes.index(motor.axis) + 1 for motor in board.motors.values()), default=0)


def wired_motors(robot: Robot) -> dict[str, MotorSettings]:
    """Return every board's motors, by actuator."""
    return {name: motor for board in robot.boards.values() for name, motor in board.motors.items()}


def wired_inputs(robot: Robot) -> dict[str, InputSettings]:
    """Return every board's sensors, by channel."""
    return {name: pin for board in robot.boards.values() for name, pin in board.sensors.items()}


def sensor_channels(robot: Robot) -> list[str]:
    """Return what a board's input may measure: the joints, the tensions, then the forces."""
    return [
        *(f"{joint}/position" for joint in robot.dofs),
        *(f"{tendon}/tension" for tendon in robot.tendons.names),
        *(f"{tip}/f{axis}" for tip in robot.tips for axis in "xyz"),
    ]


def home_position(actuator: Actuator, motor: MotorSettings) -> float:
    """Return where [m or rad] a motor's switch lets go, or where one without a switch is put."""
    home = motor.home
    if home.position is not None:
        return home.position
    return actuator.travel[home.toward == "upper"] if home.switch else 0.0


def wiring_error(robot: Robot, key: str, problem: str) -> InputError:
    """Return the error for a problem at a dotted key of the robot file."""
    return InputError(f"{robot.path}: {key}: {problem}")


def _all_wired(owners: tuple[str, ...], quantity: str, inputs: Iterable[str]) -> bool:
    return bool(owners) and {f"{owner}/{quantity}" for owner in owners} <= set(inputs)


def _check_boards(robot: Robot) -> None:
    if not robot.boards:
        raise wiring_error(robot, "boards", "is missing. Add the wiring, as in docs/hardware.md.")
    valid = {"motors": [a.name for a in robot.actuators], "sensors": sensor_channels(robot)}
    places: dict[tuple[str, str], str] = {}
    for name, board in robot.boards.items():
        if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
            problem = f"the name {shorten(name)} is not 1 to {MAX_NAME_BYTES} bytes. Change it."
            raise wiring_error(robot, "boards", problem)
        if axis_count(board) + len(board.inputs("hx711")) / _CELLS_PER_AXIS > _MOST_AXES:
            problem = "has too little time for so many axes and HX711. Move some to another board."
            raise wiring_error(robot, f"boards.{name}", problem)
        for section, names in valid.items():
            for part in getattr(board, section):
                key = f"boards.{name}.{section}"
                if part not in names:
                    problem = f"the robot has no {shorten(part)}. {suggest(part, names)}"
                    raise wiring_error(robot, key, problem)
                if (other := places.setdefault((section, part), name)) != name:
                    raise wiring_error(robot, key, f"'{part}' is on '{other}' too. Keep one.")


def _check_motors(robot: Robot) -> None:
    motors = wired_motors(robot)
    for actuator in robot.actuators:
        key, (lower, upper) = f"actuators.{actuator.name}", actuator.travel
        if actuator.name not in motors:
            raise wiring_error(robot, key, "is on no board. Add it to a board's `motors`.")
        if actuator.effort_driven or not actuator.step:
            problem = "is no stepper. Give it `steps_per_turn`, and `control: position`."
            raise wiring_error(robot, key, problem)
        if actuator.joint < 0 and not math.isfinite(upper - lower):
            raise wiring_error(robot, key, "has no `travel`. Give it, e.g. [-0.025, 0.025].")
        if not math.isfinite(home := home_position(actuator, motors[actuator.name])):
            raise wiring_error(robot, key, "has no end for its switch. Give `home.position`.")
        if not lower <= home <= upper:
            problem = f"homes at {home:g}, outside its travel. Correct `home.position`."
            raise wiring_error(robot, key, problem)


def _within_board_limits(robot: Robot, actuator: Actuator) -> Actuator:
    acceleration = actuator.acceleration
    if actuator.joint >= 0 and actuator.settings.acceleration is None:
        # The board also brakes at this, and a stepper that brakes a link too hard slips.
        acceleration = 2 * float(robot.limits.acceleration[actuator.joint])
    return dataclasses.replace(
        actuator,
        speed=min(actuator.speed, MAX_STEP_RATE * actuator.step),
        acceleration=min(acceleration, _MAX_STEP_ACCELERATION * actuator.step),
    )


def _force_sensor(robot: Robot, tip: str, sensor: ForceSensorSettings) -> ForceSensorSettings:
    """Add the converters' rate and grain, and keep the limit within what they can read."""
    found = {
        name: (board, board.sensors[name])
        for name in (f"{tip}/f{axis}" for axis in "xyz")
        for board in robot.boards.values()
        if name in board.sensors
    }
    if len(found) < 3:
        problem = f"'{tip}' has only {' and '.join(found)}. Wire all three axes, or none."
        raise wiring_error(robot, "boards", problem)
    rates, grain, limit = [sensor.rate or math.inf], 0.0, sensor.limit
    for board, pin in found.values():
        low, high, counts = 0.0, SUPPLY, 2**10
        if pin.type == "hx711":
            low, high, counts = -(2.0**23), 2.0**23, 2**24
            rates.append(board.hx711_rate)
        grain = max(grain, abs(pin.scale) * (high - low) / counts)
        sides = [side for side in (pin.zero - low, high - pin.zero) if side > 0.1 * (high - low)]
        limit = min(limit, 0.95 * abs(pin.scale) * min(sides))
    noise = max(sensor.noise, grain / math.sqrt(12))
    rate = min(rates) if math.isfinite(min(rates)) else None
    return sensor.model_copy(update={"rate": rate, "noise": noise, "limit": limit})
