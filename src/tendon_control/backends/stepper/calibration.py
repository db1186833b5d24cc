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
from tendon_control.model.boards import BoardSettings, Gain
from tendon_control.model.names import index_of
from tendon_control.model.robot import Robot

VERSION = 1


class SensorCalibration(Settings):
    """value = scale * (reading - zero), in place of the robot file's."""

    scale: Gain = setting(..., "N, rad or m per reading", "With its sign.")
    zero: float = setting(..., "V or counts", "The reading at a value of 0.")


class Calibration(Settings):
    """A calibration file."""

    version: Literal[1] = setting(1, "", "Format version.")
    wiring: str = setting(..., "", "A digest of the motors and sensors that were measured.")
    offsets: dict[str, float] = setting(
        {}, "m", "By motor, how much further it must reel in than the robot file says."
    )
    sensors: dict[str, SensorCalibration] = setting({}, "", "By channel.")


def default_path(robot: Path) -> Path:
    """Return where a robot file's calibration is kept: beside it, unless it is a shipped one."""
    name = f"{robot.stem}.calibration.yaml"
    if robot.resolve().parent != (share_folder() / "config/robots").resolve():
        return robot.with_name(name)
    settings = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(settings) / "tendon_control" / name


def wiring_digest(robot: Robot) -> str:
    """Return a text that changes whenever the robot file changes what was measured."""
    motors = wired_motors(robot)
    facts: list[object] = [
        (a.name, a.step, a.travel, motors[a.name].reverse, home.toward, home.position)
        for a in sorted(robot.actuators, key=lambda actuator: actuator.name)
        for home in [motors[a.name].home]
    ]
    facts += sorted((name, s.type, s.scale, s.zero) for name, s in wired_inputs(robot).items())
    return f"sha256:{hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"


def save_calibration(calibration: Calibration, path: Path) -> None:
    """Write the file in one step."""
    text = yaml.safe_dump(calibration.model_dump(), sort_keys=False, default_flow_style=None)
    write_atomically(path, f"# Written by `tendonctl calibrate`.\n{text}")


def load_calibration(path: Path, robot: Robot) -> Calibration:
    """Read the calibration of a robot from `as_wired`. Raises InputError if it does not fit."""
    document = load_yaml(path)
    check_version(document, VERSION)
    calibration = validate(Calibration, document)
    motors = {actuator.name: actuator for actuator in robot.actuators}
    for name, offset in calibration.offsets.items():
        index_of(name, list(motors), "motor", document, ("offsets", name))
        if abs(offset) > motors[name].travel[1] - motors[name].travel[0]:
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
    """Return the robot with its switches, travels and sensors where they were measured to be."""
    actuators = tuple(
        dataclasses.replace(a, travel=(a.travel[0] - offset, a.travel[1] - offset))
        for a in robot.actuators
        for offset in [calibration.offsets.get(a.name, 0.0)]
    )
    boards = {name: _calibrated_board(board, calibration) for name, board in robot.boards.items()}
    force = robot.settings.sensors.force or {}
    sensors = dataclasses.replace(  # their limits and noise follow from the gains, so start afresh
        robot.sensors,
        force={tip: force.get(tip) or type(s)() for tip, s in robot.sensors.force.items()},
    )
    return as_wired(dataclasses.replace(robot, actuators=actuators, boards=boards, sensors=sensors))


def _calibrated_board(board: BoardSettings, calibration: Calibration) -> BoardSettings:
    motors, sensors = dict(board.motors), dict(board.sensors)
    for name in motors.keys() & calibration.offsets.keys():
        home = motors[name].home
        if home.position is not None or not home.switch:  # otherwise it moves with the travel
            position = (home.position or 0.0) - calibration.offsets[name]
            home = home.model_copy(update={"position": position})
            motors[name] = motors[name].model_copy(update={"home": home})
    for name in sensors.keys() & calibration.sensors.keys():
        sensors[name] = sensors[name].model_copy(update=calibration.sensors[name].model_dump())
    return board.model_copy(update={"motors": motors, "sensors": sensors})
