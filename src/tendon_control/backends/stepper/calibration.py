"""The calibration file: what `tendonctl calibrate` measured, and the robot that it describes."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Literal

import yaml

from tendon_control.backends.stepper.wiring import as_wired, wired_inputs, wired_motors
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import share_folder
from tendon_control.core.files.settings import Settings, check_version, setting, validate
from tendon_control.core.files.text import write_atomically
from tendon_control.core.files.yaml_file import load_yaml
from tendon_control.model.boards import BoardSettings, Gain, MotorSettings
from tendon_control.model.names import index_of
from tendon_control.model.robot import Actuator, Robot
from tendon_control.model.schema import ForceSensorSettings

VERSION = 1
_DIGEST_DIGITS = 12


class SensorCalibration(Settings):
    """Replaces a sensor's gain and zero in the robot file: value = scale * (reading - zero)."""

    scale: Gain = setting(
        ...,
        "N, rad or m per reading",
        "The measured gain: how much the value changes for one volt or one HX711 count. It is "
        "negative if the reading falls as the value rises.",
    )
    zero: float = setting(
        ...,
        "V or counts",
        "What the sensor was measured to read at a value of 0. Calibrate again if it has drifted.",
    )


class Calibration(Settings):
    """A calibration file, as `tendonctl calibrate` writes it."""

    version: Literal[1] = setting(1, "", "The version of this file's format. Leave it at 1.")
    wiring: str = setting(
        ...,
        "",
        "A digest of the motors and sensors that were measured. The file is refused once the robot "
        "file changes them; then calibrate again, and do not edit this.",
    )
    offsets: dict[str, float] = setting(
        {},
        "m",
        "By motor, how much further it must reel in than the robot file says, because its tendon "
        "is that much longer. Calibrate again after you replace or retie a tendon.",
    )
    sensors: dict[str, SensorCalibration] = setting(
        {},
        "",
        "The measured gain and zero of each sensor, by its channel, such as `tip/fx`. A sensor "
        "that is not listed keeps those of the robot file.",
    )


def default_path(robot: Path) -> Path:
    """Return where a robot file's calibration is kept.

    That is beside the file. For a shipped robot, it is in the user's folder of settings.
    """
    name = f"{robot.stem}.calibration.yaml"
    is_shipped = robot.resolve().parent == (share_folder() / "config/robots").resolve()
    if not is_shipped:
        return robot.with_name(name)
    settings = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(settings) / "tendon_control" / name


def wiring_digest(robot: Robot) -> str:
    """Return a text that changes whenever the robot file changes what was measured.

    Saved calibrations hold this text, so what goes into it, and in which order, must stay.
    """
    motors = wired_motors(robot)
    facts: list[object] = []
    for actuator in sorted(robot.actuators, key=lambda actuator: actuator.name):
        motor = motors[actuator.name]
        mechanics = (actuator.name, actuator.step, actuator.travel)
        wiring = (motor.reverse, motor.home.toward, motor.home.position)
        facts.append(mechanics + wiring)
    for name, sensor in sorted(wired_inputs(robot).items()):
        facts.append((name, sensor.type, sensor.scale, sensor.zero))
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()
    return f"sha256:{digest[:_DIGEST_DIGITS]}"


def save_calibration(calibration: Calibration, path: Path) -> None:
    """Write the file in one step, so that a failure leaves the old one."""
    text = yaml.safe_dump(calibration.model_dump(), sort_keys=False, default_flow_style=None)
    write_atomically(path, f"# Written by `tendonctl calibrate`.\n{text}")


def load_calibration(path: Path, robot: Robot) -> Calibration:
    """Read the calibration of a robot from `as_wired`.

    Raises:
        InputError: If the file is not valid, or was measured with other motors or sensors.
    """
    document = load_yaml(path)
    check_version(document, VERSION)
    calibration = validate(Calibration, document)
    motors = {actuator.name: actuator for actuator in robot.actuators}
    for name, offset in calibration.offsets.items():
        index_of(name, list(motors), "motor", document, ("offsets", name))
        lower, upper = motors[name].travel
        if abs(offset) > upper - lower:
            raise document.error(("offsets", name), "is more than the whole travel. Give metres.")
    for name in calibration.sensors:
        index_of(name, list(wired_inputs(robot)), "wired sensor", document, ("sensors", name))
    if calibration.wiring != wiring_digest(robot):
        raise InputError(
            f"{path}: was measured with other motors or sensors than {robot.path.name} has now. "
            "Run `tendonctl calibrate` again."
        )
    return calibration


def calibrated(robot: Robot, calibration: Calibration) -> Robot:
    """Return the robot with its switches, travels and sensors as they were measured to be.

    A motor's offset moves its switch and its travel the other way. So once it is homed, its
    position means what it does in the robot file, and nothing later needs the offset.

    Args:
        robot: From `as_wired`.
        calibration: From `load_calibration`.
    """
    actuators = tuple(
        _with_travel_moved(actuator, calibration.offsets.get(actuator.name, 0.0))
        for actuator in robot.actuators
    )
    boards = {name: _calibrated_board(board, calibration) for name, board in robot.boards.items()}
    # `as_wired` derives a force sensor's limit and noise from its gains, so it must start again
    # from the robot file's own.
    in_file = robot.settings.sensors.force or {}
    force = {tip: in_file.get(tip) or ForceSensorSettings() for tip in robot.sensors.force}
    sensors = dataclasses.replace(robot.sensors, force=force)
    return as_wired(dataclasses.replace(robot, actuators=actuators, boards=boards, sensors=sensors))


def _with_travel_moved(actuator: Actuator, offset: float) -> Actuator:
    lower, upper = actuator.travel
    return dataclasses.replace(actuator, travel=(lower - offset, upper - offset))


def _with_home_moved(motor: MotorSettings, offset: float) -> MotorSettings:
    homes_at_end_of_travel = motor.home.switch and motor.home.position is None
    if homes_at_end_of_travel:  # which has already moved
        return motor
    position = (motor.home.position or 0.0) - offset
    return motor.model_copy(update={"home": motor.home.model_copy(update={"position": position})})


def _calibrated_board(board: BoardSettings, calibration: Calibration) -> BoardSettings:
    motors = dict(board.motors)
    for name in motors.keys() & calibration.offsets.keys():
        motors[name] = _with_home_moved(motors[name], calibration.offsets[name])
    sensors = dict(board.sensors)
    for name in sensors.keys() & calibration.sensors.keys():
        sensors[name] = sensors[name].model_copy(update=calibration.sensors[name].model_dump())
    return board.model_copy(update={"motors": motors, "sensors": sensors})
