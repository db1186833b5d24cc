"""Load a scenario and its robot, and refuse whatever could not run."""

import copy
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.backends.ros2_control.settings import as_linked
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.paths import find, resolve
from tendon_control.core.files.settings import check_version, validate
from tendon_control.core.files.yaml_file import Document, load_yaml, parse_value
from tendon_control.model.load import load_robot
from tendon_control.model.names import index_of
from tendon_control.model.robot import Robot
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.on_boards import BOARD_HARDWARE, on_boards
from tendon_control.scenario.schema import VERSION, ScenarioFile

HARDWARE = ("sim", "virtual", "serial", "ros2_control")


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario file and its robot, checked. Get one from `load_scenario`."""

    name: str
    path: Path
    settings: ScenarioFile
    robot: Robot
    start: Floats  # [rad or m] (d,)
    period: float  # [s] between ticks
    duration: float | None  # [s] of the run, which a speed below 1 lengthens
    speed: float
    hardware: str  # one of HARDWARE
    overrides: dict[str, Any]
    document: Document  # for messages that name a line

    @property
    def reload(self) -> Callable[[], Any]:
        """A picklable call that reads the `reference:` value afresh."""
        return functools.partial(_read_reference, self.path, self.overrides)


def load_scenario(
    scenario: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    speed: float = 1.0,
    hardware: str = "sim",
) -> Scenario:
    """Load and check a scenario.

    Args:
        scenario: A shipped scenario's name, or a path.
        overrides: Values by dotted key, such as `{"surface.stiffness": 8e4}`.
        speed: How fast the reference is played; below 1 is slower.
        hardware: What will be driven: `sim`, `virtual`, `serial` or `ros2_control`.

    Raises:
        InputError: With the file, the place and the cure.
    """
    if not 1e-3 <= speed <= 10:
        raise InputError(f"--speed {speed:g} is out of range. Give 0.001 to 10.")
    if hardware not in HARDWARE:
        raise InputError(f"no hardware {shorten(hardware)}. Choose from: {', '.join(HARDWARE)}.")
    path, overrides = find("scenarios", scenario), dict(overrides or {})
    document = _read(path, overrides)
    if "urdf" in document.data and "robot" not in document.data:
        raise InputError(
            f"{path}: this is a robot file. Give a scenario, which names it as `robot`."
        )
    settings = validate(ScenarioFile, document)
    folder = Path() if "robot" in overrides else path.parent
    try:
        robot_path = find("robots", settings.robot, folder)
        if not robot_path.is_file():
            raise InputError(f"no file {robot_path}. Paths start from this file's folder.")
    except (InputError, OSError) as error:
        raise document.error(("robot",), str(error)) from None
    robot = load_robot(robot_path)
    _check_names(settings, robot, document)
    if hardware in BOARD_HARDWARE:
        robot, settings = on_boards(robot, settings, path.parent, overrides, hardware == "serial")
    elif hardware == "ros2_control":
        robot = as_linked(robot, settings.ros2_control)
    return Scenario(
        name=path.stem,
        path=path,
        settings=settings,
        robot=robot,
        start=_start(settings, robot, document),
        period=1 / settings.rate,
        duration=settings.duration and settings.duration / speed,
        speed=speed,
        hardware=hardware,
        overrides=overrides,
        document=document,
    )


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """Turn each `KEY=VALUE` of `--set` into an override, its value read as YAML."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(
                f"--set {shorten(assignment)}: write KEY=VALUE, as in sim.delay=0.005."
            )
        overrides.pop(key.strip(), None)
        overrides[key.strip()] = parse_value(value, f"--set {key.strip()[:60]}")
    return overrides


def _read(path: Path, overrides: Mapping[str, Any]) -> Document:
    document = load_yaml(path)
    check_version(document, VERSION)
    for key, value in copy.deepcopy(dict(overrides)).items():
        if key == "reference" and isinstance(value, str) and os.path.isfile(value):
            value = str(Path(value).absolute())  # as typed in the shell, not beside the scenario
        elif key in ("dynamics.load", "dynamics.save") and value and isinstance(value, str):
            value = str(resolve(value, Path()).absolute())
        document.set(key, value)
    return document


def _read_reference(path: Path, overrides: Mapping[str, Any]) -> Any:
    return _read(path, overrides).data.get("reference")


def _start(settings: ScenarioFile, robot: Robot, document: Document) -> Floats:
    start = robot.home[: len(robot.dofs)].copy()
    for name, position in settings.start.items():
        dof = index_of(name, robot.dofs, "independent joint", document, ("start", name))
        lower, upper = robot.limits.lower[dof], robot.limits.upper[dof]
        if not lower - 0.2 <= position <= upper + 0.2:
            raise document.error(
                ("start", name),
                f"{position:g} is far past its limits, {lower:.3g} to {upper:.3g}. Give radians.",
            )
        start[dof] = position
    return np.array(start)


def _check_names(settings: ScenarioFile, robot: Robot, document: Document) -> None:
    sim = settings.sim
    scaled = sim.mass_scale if isinstance(sim.mass_scale, dict) else {}
    hinges = (*robot.joints, *robot.settings.loops)
    for key, names, valid, kind in (
        (("expect",), settings.expect, list(METRICS), "metric"),
        (("expect_on_boards",), settings.expect_on_boards or {}, list(METRICS), "metric"),
        (("sim", "mass_scale"), scaled, robot.links, "link"),
        (("sim", "joint_damping"), sim.joint_damping, hinges, "moving joint"),
        (("sim", "joint_friction"), sim.joint_friction, robot.joints, "moving joint"),
    ):
        for name in names:
            index_of(name, valid, kind, document, (*key, name))
    for number, event in enumerate(sim.events):
        if event.tendon is not None:
            place = ("sim", "events", number, "tendon")
            index_of(event.tendon, robot.tendons.names, "tendon", document, place)
