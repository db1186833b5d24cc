"""`tendonctl calibrate`: home, take up the slack, zero and scale the sensors, and save it."""

import argparse
import contextlib
import logging
from pathlib import Path

from tendon_control.backends.backend import find_backend
from tendon_control.backends.stepper.calibration import (
    Calibration,
    calibrated,
    default_path,
    load_calibration,
    save_calibration,
)
from tendon_control.backends.stepper.calibrator import Calibrator
from tendon_control.backends.stepper.wiring import as_wired
from tendon_control.cli.asking import ask
from tendon_control.cli.connection import add_connection_arguments, connected
from tendon_control.cli.signals import ending_on_signals
from tendon_control.core.errors import InputError
from tendon_control.core.files.text import read_text
from tendon_control.core.files.yaml_file import MAX_BYTES
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot
from tendon_control.safety.pose_check import PoseCheck
from tendon_control.safety.settings import SafetySettings

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_connection_arguments(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="default: where `run` looks for it"
    )


def run(arguments: argparse.Namespace) -> int:
    """Calibrate. With --yes, or on emulated boards, the steps that need a person are skipped."""
    robot = as_wired(load_robot(arguments.robot))
    real = not find_backend(arguments.hardware).simulated
    if arguments.out:
        path = arguments.out
    elif real:
        path = default_path(robot.path)
    else:  # a rehearsal must never replace the real robot's file
        path = Path(f"{robot.path.stem}.virtual.calibration.yaml")
    previous = _previous(path, robot)
    with (
        ending_on_signals(),
        contextlib.closing(PoseCheck(robot, SafetySettings())) as check,
        connected(arguments, robot, "The robot will home, and go to its home pose.") as boards,
    ):
        calibrator = Calibrator(
            boards,
            previous,
            ask=ask if real and not arguments.yes else _skip_step,
            is_clear=lambda positions: not check.collision(positions),
        )
        calibration = calibrator.run()
    calibrated(robot, calibration)  # refuse now what `run` would refuse
    for name, offset in calibration.offsets.items():
        print(f"{name:<24}offset {1000 * offset:.3f} mm")
    for name, sensor in calibration.sensors.items():
        print(f"{name:<24}scale {sensor.scale:.5g}, zero {sensor.zero:.6g}")
    save_calibration(calibration, path)
    print(f"Saved: {path}")
    return 0


def _skip_step(question: str) -> str:
    """Stand in for a person: an empty answer skips the step."""
    return ""


def _previous(path: Path, robot: Robot) -> Calibration | None:
    """Return the calibration that will be replaced, if it still applies."""
    if not path.exists():
        return None
    if not path.is_file() or "sha256:" not in read_text(path, MAX_BYTES):
        raise InputError(f"{path}: is not a calibration, and would be lost. Choose another --out.")
    try:
        return load_calibration(path, robot)
    except InputError:
        logger.warning("%s no longer fits, so this starts from the robot file's values.", path)
        return None
