"""Load a scenario and its robot, and refuse whatever could not run."""

import copy
import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from tendon_control.backends.backend import DEFAULT_BACKEND, Backend, Section, find_backend
from tendon_control.backends.world.mismatch import named_parts
from tendon_control.backends.world.sensor_faults import SENSORS
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.paths import find, resolve
from tendon_control.core.files.settings import check_version, validate
from tendon_control.core.files.yaml_file import Document, load_yaml, parse_value
from tendon_control.core.kept_warnings import KeptWarnings
from tendon_control.model.load import load_robot
from tendon_control.model.names import index_of
from tendon_control.model.robot import Robot
from tendon_control.scenario.extensions import scenario_schema
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.reversed_sensors import with_reversals_simulated
from tendon_control.scenario.schema import VERSION, ScenarioFile

_START_PAST_LIMIT = 0.2  # [rad or m] beyond a joint's limit, at which a start is taken for a slip


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario file and its robot, checked. Get one from `load_scenario`.

    Attributes:
        name: The file's name, without its suffix.
        path: The file.
        settings: Every key of the file as an attribute, such as `settings.sim.delay`.
        robot: As it is on this hardware, which may have fewer sensors than its file lists.
        start: [rad or m] (d,) the pose in which the run starts, in the order of `robot.dofs`.
        period: [s] between ticks.
        duration: [s] of the run, which a speed below 1 lengthens. None: until it is ended.
        speed: How fast the reference is played; 1 is as written.
        hardware: The name of the back end.
        overrides: The values that replaced the file's, by dotted key.
        document: The file's text as read. `document.error(key, problem)` gives an InputError that
            names the file and the line of a key such as `("my_section", "address")`.
        port: What was given as `--port`. It is set only in the Scenario that a back end gets.
        warnings: What was logged while the files were read.
    """

    name: str
    path: Path
    settings: ScenarioFile
    robot: Robot
    start: Floats
    period: float
    duration: float | None
    speed: float
    hardware: str
    overrides: dict[str, Any]
    document: Document
    port: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def measure_from(self) -> float | None:
        """When the error metrics start [s], at this speed. None if the file does not say."""
        given = self.settings.measure_from
        return None if given is None else given / self.speed

    @property
    def backend(self) -> Backend:
        """What `hardware` declares of itself."""
        return find_backend(self.hardware)

    @property
    def reload(self) -> Callable[[], Any]:
        """A picklable call that reads the `reference:` value afresh."""
        return functools.partial(_read_reference, self.path, self.overrides)

    def section(self, kind: type[Section]) -> Section:
        """Return the section whose schema is `kind`.

        Raises:
            InputError: If the file lacks it, and it has a key without a default.
        """
        for key, field in type(self.settings).model_fields.items():
            if field.annotation in (kind, kind | None):
                if (found := getattr(self.settings, key)) is None:
                    raise self.document.error((key,), "is missing. Add it.")
                return cast(Section, found)
        raise InputError(f"no back end or stage of this run declares {kind.__name__}.")


def load_scenario(
    scenario: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    speed: float = 1.0,
    hardware: str = DEFAULT_BACKEND,
) -> Scenario:
    """Load and check a scenario.

    Args:
        scenario: A shipped scenario's name, or a path.
        overrides: Values by dotted key, such as `{"surface.stiffness": 8e4}`.
        speed: How fast the reference is played; below 1 is slower.
        hardware: The name of an installed back end. Ours are `sim`, `virtual`, `serial` and
            `ros2_control`.

    Raises:
        InputError: With the file, the place and the cure.
    """
    if not 1e-3 <= speed <= 10:
        raise InputError(f"--speed {speed:g} is out of range. Give 0.001 to 10.")
    with KeptWarnings() as warnings:
        loaded = _load(scenario, dict(overrides or {}), speed, hardware)
    return dataclasses.replace(loaded, warnings=tuple(warnings.texts()))


def _load(scenario: str | Path, overrides: dict[str, Any], speed: float, hardware: str) -> Scenario:
    """Read and check the files, and let the back end adapt them."""
    backend = find_backend(hardware)
    path = find("scenarios", scenario)
    document = _read(path, overrides)
    if "urdf" in document.data and "robot" not in document.data:
        raise InputError(
            f"{path}: this is a robot file. Give a scenario, which names it as `robot`."
        )
    settings = validate(scenario_schema(document.data, backend), document)
    typed_in_shell = "robot" in overrides
    robot = _load_robot(settings.robot, Path() if typed_in_shell else path.parent, document)
    _check_names(settings, robot, document)
    loaded = Scenario(
        name=path.stem,
        path=path,
        settings=with_reversals_simulated(settings, robot),
        robot=robot,
        start=_start(settings, robot, document),
        period=1 / settings.rate,
        duration=settings.duration and settings.duration / speed,
        speed=speed,
        hardware=hardware,
        overrides=overrides,
        document=document,
    )
    if backend.adapt is None:
        return loaded
    robot, settings = backend.adapt(loaded)
    return dataclasses.replace(loaded, robot=robot, settings=settings, period=1 / settings.rate)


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


def _load_robot(name: str, folder: Path, document: Document) -> Robot:
    """Load the robot that a scenario names. A missing file is reported at the scenario's line."""
    try:
        path = find("robots", name, folder)
        if not path.is_file():
            raise InputError(f"no file {path}. Paths start from this file's folder.")
    except (InputError, OSError) as error:
        raise document.error(("robot",), str(error)) from None
    return load_robot(path)


def _read(path: Path, overrides: Mapping[str, Any]) -> Document:
    """Read the file, and apply the overrides."""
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
    """Return the start pose [rad or m] (d,): the robot's home, but for the joints under `start`."""
    start = robot.home[: len(robot.dofs)].copy()
    for name, position in settings.start.items():
        dof = index_of(name, robot.dofs, "independent joint", document, ("start", name))
        lower = robot.limits.hard_lower[dof]
        upper = robot.limits.hard_upper[dof]
        if not lower - _START_PAST_LIMIT <= position <= upper + _START_PAST_LIMIT:
            raise document.error(
                ("start", name),
                f"{position:g} is far past its limits, {lower:.3g} to {upper:.3g}. Give radians.",
            )
        start[dof] = position
    return np.array(start)


def _check_names(settings: ScenarioFile, robot: Robot, document: Document) -> None:
    """Refuse a metric, link, joint or tendon that the scenario names and that does not exist."""
    sim = settings.sim
    for key, names, valid, kind in (
        (("expect",), settings.expect, list(METRICS), "metric"),
        (("expect_on_boards",), settings.expect_on_boards or {}, list(METRICS), "metric"),
    ):
        for name in names:
            index_of(name, valid, kind, document, (*key, name))
    for sim_key, name, parts, kind in named_parts(sim, robot):
        index_of(name, parts, kind, document, ("sim", sim_key, name))
    for number, event in enumerate(sim.events):
        if event.name is not None:
            owner = SENSORS[event.sensor or "motors"][1]
            place = ("sim", "events", number, "name")
            index_of(
                event.name, robot.names_of(owner), owner.replace("dof", "joint"), document, place
            )
        if event.tendon is not None:
            place = ("sim", "events", number, "tendon")
            index_of(event.tendon, robot.tendons.names, "tendon", document, place)
