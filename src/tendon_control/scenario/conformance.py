"""The test that a back end keeps to the `Hardware` interface."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.backends.interface import Hardware
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.faults import Fault
from tendon_control.model.reading import Reading, true_columns
from tendon_control.model.robot import Robot
from tendon_control.scenario.load import Scenario, load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run

_START_TOLERANCE = 0.1  # [rad or m] by which `open` may miss the start pose
_FOLLOWING_SHARE = 0.25  # of a motor's commanded range, by which it may be off on average
_LEAST_RANGE = 1e-3  # [m or rad] that a motor must be moved for its following to be judged
_PARTS = ("motors", "joints", "velocities", "tensions", "forces")


def check_backend(
    name: str,
    scenario: str | Path = "finger_free",
    overrides: Mapping[str, Any] | None = None,
    *,
    port: str | None = None,
    may_move: bool = False,
) -> None:
    """Run a scenario on a back end, and check that it keeps to the `Hardware` interface.

    Call it from a test of your own. It checks the readings' form, the start pose, that the motors
    follow their commands in the right order, direction and unit, that a tick does not block, and
    that `close` is always safe. The run is without ROS, behind the usual limits.

    Args:
        name: Of the back end, as installed.
        scenario: A shipped scenario's name or a path: a short one that moves every motor.
        overrides: Values by dotted key, such as those of the back end's own section.
        port: For a back end that takes one.
        may_move: Must be True for a real back end, since the robot moves and nobody is asked.

    Raises:
        AssertionError: With a line for each rule that the back end breaks.
        InputError: If the scenario cannot be used, or the robot is real and may not move.
    """
    loaded = load_scenario(scenario, overrides, hardware=name)
    if loaded.duration is None:
        raise InputError(f"{loaded.path}: has no duration, so the check would never end.")
    if loaded.backend.needs_ros:
        raise InputError(f"'{name}' needs ROS, and this check runs without. Use `tendonctl run`.")
    problems: list[str] = []
    unopened = loaded.backend(dataclasses.replace(loaded, port=port))
    with _noting(problems, "`close` before `open`"):
        unopened.close()
    if not (unopened.simulated or may_move):
        raise InputError(f"'{name}' is real. Keep clear of the robot, and pass may_move=True.")
    if unopened.simulated != loaded.backend.simulated:
        problems.append(f"Declare it as Backend(make=..., simulated={unopened.simulated}).")

    with _noting(problems, "The run"), Run(loaded, port=port) as run:
        problems += _problems_of_run(run)
        run.hardware.close()  # and again as the block ends
    if problems:
        raise AssertionError("\n- ".join([f"The back end '{name}' does not conform:", *problems]))


@contextlib.contextmanager
def _noting(problems: list[str], step: str) -> Iterator[None]:
    """Turn a step's exception into a problem. Bad input is the caller's, and is passed on."""
    try:
        yield
    except InputError:
        raise
    except RunError as error:
        problems.append(f"{step} ended: {error}")
    except Exception as error:
        problems.append(f"{step} raised {error!r}.")


def _problems_of_run(run: Run) -> list[str]:
    """Run to the end, with every reading and command checked on its way."""
    watched = _WatchedHardware(run.hardware, run.scenario)
    run.supervisor.hardware = watched
    with open_stages(run) as stages:
        run_plain(run, stages)
    problems = [f"It faulted: {fault['message']}" for fault in run.result().faults]
    problems += _following_problems(run.scenario.robot, watched.commands, watched.positions)
    busy = sum(float(np.median(times)) for times in (watched.read_times, watched.write_times))
    if not run.hardware.simulated and busy > run.scenario.period:
        problems.append(
            f"`read` and `write` take {1000 * busy:.1f} ms, which is longer than a tick. Leave the "
            "waiting to a thread, or lower the rate."
        )
    return problems


class _WatchedHardware:
    """Stands in for a Hardware, and raises RunError at the first call that breaks a rule.

    Attributes:
        commands: (A,) of each `write`.
        positions: (A,) the motors' newest reading at each of those.
        read_times: [s] that each `read` took.
        write_times: [s] that each `write` took.
    """

    def __init__(self, hardware: Hardware, scenario: Scenario) -> None:
        self._hardware = hardware
        self._scenario = scenario
        self._motors = np.empty(0)
        self.commands: list[Floats] = []
        self.positions: list[Floats] = []
        self.read_times: list[float] = []
        self.write_times: list[float] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._hardware, name)

    def open(self) -> None:
        self._hardware.open()
        scenario = self._scenario
        reading = self.read()
        if scenario.robot.sensors.joints and not scenario.backend.starts_anywhere:
            miss = np.abs(reading.joints - scenario.start).max()
            if miss > _START_TOLERANCE:
                raise RunError(
                    f"`open` left a joint {miss:.2g} from `scenario.start`. Go there, or declare "
                    "starts_anywhere=True."
                )

    def read(self) -> Reading:
        began = time.perf_counter()
        reading = self._hardware.read()
        self.read_times.append(time.perf_counter() - began)
        _check_reading(reading, self._scenario.robot)
        self._motors = reading.motors.copy()
        return reading

    def write(self, commands: Floats) -> None:
        given = commands.copy()
        began = time.perf_counter()
        self._hardware.write(given)
        self.write_times.append(time.perf_counter() - began)
        if not np.array_equal(given, commands):
            raise RunError("`write` changed its argument. Work on a copy.")
        self.commands.append(given)
        self.positions.append(self._motors)

    def truth(self) -> Floats | None:
        truth = self._hardware.truth()
        count = len(true_columns(self._scenario.robot)) + len(self._hardware.extra_columns)
        if truth is None and self._hardware.extra_columns:
            raise RunError("it has `extra_columns`, and `truth` gives no values for them.")
        if truth is not None and np.shape(truth) != (count,):
            raise RunError(f"`truth` has the shape {np.shape(truth)}, and its columns are {count}.")
        return truth


def _check_reading(reading: Reading, robot: Robot) -> None:
    """Raise RunError if a reading's form is wrong."""
    if not isinstance(reading, Reading) or reading.values.shape != Reading(robot).values.shape:
        raise RunError("`read` must return a `Reading(scenario.robot)`.")
    for part in _PARTS:
        values = getattr(reading, part)
        if np.size(values) and not np.shares_memory(values, reading.values):
            raise RunError(f"`reading.{part}` was replaced. Write `reading.{part}[:] = ...`.")
    if not reading.age >= 0.0:
        raise RunError(f"`reading.age` is {reading.age}. Give the seconds since the sample.")
    match reading.fault:
        case None | (Fault(), str()):
            pass
        case _:
            raise RunError("`reading.fault` must be None, or a Fault and a sentence.")


def _following_problems(
    robot: Robot, commands: list[Floats], positions: list[Floats]
) -> Iterator[str]:
    """Yield a sentence for each position motor whose readings do not follow its commands."""
    ranges = np.ptp(commands, axis=0)
    errors = np.abs(np.subtract(commands, positions)).mean(axis=0)
    for actuator, moved, error in zip(robot.actuators, ranges, errors, strict=True):
        judged = moved > _LEAST_RANGE and not actuator.effort_driven
        if judged and error > _FOLLOWING_SHARE * moved:
            yield (
                f"{actuator.name} was moved over {moved:.2g}, and its reading was {error:.2g} off. "
                "Check the order, the sign and the unit of commands and readings."
            )
