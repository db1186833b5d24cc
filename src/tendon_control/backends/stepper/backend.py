"""What `--hardware serial` and `--hardware virtual` are, and what they change in a scenario."""

import dataclasses
import logging
from functools import partial
from pathlib import Path
from typing import Any

from tendon_control.backends.backend import Backend, ScenarioView
from tendon_control.backends.interface import Hardware
from tendon_control.backends.pybullet.backend import make_props
from tendon_control.backends.stepper.calibration import calibrated, default_path, load_calibration
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.stepper.wiring import as_wired, home_position, link_rate, wired_motors
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import resolve
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot

_log = logging.getLogger(__name__)
_ALSO_UNDER_SAFETY = {"floor", "self_collision"}  # where both are given, `safety` decides


def _on_boards(scenario: ScenarioView, real: bool) -> tuple[Robot, Any]:
    """Return the robot as wired and calibrated, and the settings at the link's rate."""
    robot = as_wired(scenario.robot)
    if path := _calibration_file(scenario, real):
        robot = calibrated(robot, load_calibration(path, robot))

    settings = scenario.settings
    stepper = scenario.section(StepperSettings)
    older_keys = (_ALSO_UNDER_SAFETY & stepper.model_fields_set) - settings.safety.model_fields_set
    safety = settings.safety.model_copy(update={key: getattr(stepper, key) for key in older_keys})
    changes = {"rate": link_rate(robot), "safety": safety}
    expect_is_set = any(key.split(".")[0] == "expect" for key in scenario.overrides)
    if settings.expect_on_boards is not None and not expect_is_set:
        changes["expect"] = settings.expect_on_boards
    return robot, settings.model_copy(update=changes)


def _calibration_file(scenario: ScenarioView, real: bool) -> Path | None:
    """Return the calibration to apply. An emulated robot gets the real one's only if asked."""
    if given := scenario.section(StepperSettings).calibration:
        typed_in_shell = "stepper.calibration" in scenario.overrides
        return resolve(given, Path() if typed_in_shell else scenario.path.parent)
    saved = default_path(scenario.robot.path)
    return saved if real and saved.exists() else None


def _require_calibration(scenario: ScenarioView) -> None:
    """Refuse a real tendon robot that was never calibrated: a millimetre too much can snap one."""
    robot = scenario.robot
    if _calibration_file(scenario, real=True):
        return
    if robot.tendons.winding.any():
        raise InputError(
            f"{robot.path}: has no calibration, so its tendons' lengths are unknown. "
            "Run `tendonctl calibrate` first."
        )
    if any(board.sensors for board in robot.boards.values()):
        _log.warning("The sensors are not calibrated. Run `tendonctl calibrate` to correct them.")


def _homed_pose(scenario: ScenarioView) -> Floats:
    """Return the joints (d,) after homing. Slack tendons leave theirs unknown: at the start."""
    homed = scenario.start.copy()
    motors = wired_motors(scenario.robot)
    for actuator in scenario.robot.actuators:
        if actuator.joint >= 0:
            homed[actuator.joint] = home_position(actuator, motors[actuator.name])
    return homed


def _make_real(scenario: ScenarioView) -> Hardware:
    from tendon_control.backends.stepper.clock import WallClock
    from tendon_control.backends.stepper.driver import StepperDriver
    from tendon_control.backends.stepper.ports import choose_ports

    ports = choose_ports(scenario.robot.boards, scenario.port)
    _require_calibration(scenario)
    stepper = scenario.section(StepperSettings)
    return StepperDriver(scenario.robot, stepper, scenario.start, ports, WallClock())


def _make_emulated(scenario: ScenarioView) -> Hardware:
    from tendon_control.backends.stepper.virtual import PhysicalBench, VirtualHardware

    robot = scenario.robot
    stepper = scenario.section(StepperSettings)
    # The emulated robot is built as its file says. Only the driver believes a calibration.
    built = as_wired(load_robot(robot.path)) if stepper.calibration else robot
    props = make_props(scenario)
    bench = PhysicalBench(built, scenario.settings.sim, scenario.start, stepper.latency, props)
    return VirtualHardware(robot, stepper, scenario.start, bench)


SERIAL = Backend(
    make=_make_real,
    section="stepper",
    settings_type=StepperSettings,
    takes_port=True,
    start_warning=(
        "Connecting resets the board, so the motors let go for two seconds: support whatever "
        "could fall."
    ),
    rehearses=True,
    adapt=partial(_on_boards, real=True),
    homed_pose=_homed_pose,
    force_sensor_cure="Wire one under its board's `sensors`.",
)
VIRTUAL = dataclasses.replace(
    SERIAL,
    make=_make_emulated,
    simulated=True,
    takes_port=False,
    adapt=partial(_on_boards, real=False),
)
