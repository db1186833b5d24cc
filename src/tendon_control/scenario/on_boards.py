"""What changes in a scenario when stepper boards drive its robot."""

import logging
from collections.abc import Iterable
from pathlib import Path

from tendon_control.backends.stepper.calibration import calibrated, default_path, load_calibration
from tendon_control.backends.stepper.wiring import as_wired, link_rate
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import resolve
from tendon_control.model.robot import Robot
from tendon_control.scenario.schema import ScenarioFile

BOARD_HARDWARE = ("virtual", "serial")

logger = logging.getLogger(__name__)


def on_boards(
    robot: Robot, settings: ScenarioFile, folder: Path, overrides: Iterable[str], real: bool
) -> tuple[Robot, ScenarioFile]:
    """Return the robot as wired and calibrated, and the settings at the link's rate.

    An emulated robot is as its file says, so the real one's calibration is not applied unasked.
    """
    robot, given = as_wired(robot), settings.stepper.calibration
    path = (
        resolve(given, Path() if "stepper.calibration" in overrides else folder) if given else None
    )
    if path or (real and default_path(robot.path).exists()):
        robot = calibrated(robot, load_calibration(path or default_path(robot.path), robot))
    changes: dict[str, object] = {"rate": link_rate(robot)}
    expect_is_set = any(key.split(".")[0] == "expect" for key in overrides)
    if settings.expect_on_boards is not None and not expect_is_set:
        changes["expect"] = settings.expect_on_boards
    return robot, settings.model_copy(update=changes)


def require_calibration(robot: Robot, settings: ScenarioFile) -> None:
    """Refuse a real tendon robot that was never calibrated: a millimetre too much can snap one."""
    if settings.stepper.calibration or default_path(robot.path).exists():
        return
    if robot.tendons.winding.any():
        raise InputError(
            f"{robot.path}: has no calibration, so its tendons' lengths are unknown. "
            "Run `tendonctl calibrate` first."
        )
    if any(board.sensors for board in robot.boards.values()):
        logger.warning("The sensors are not calibrated. Run `tendonctl calibrate` to correct them.")
