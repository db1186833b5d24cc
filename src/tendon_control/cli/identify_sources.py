"""Where `tendonctl identify` gets its data: from a motion of its own, or from a run's folder."""

import argparse
import contextlib
import dataclasses
import logging
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tendon_control.analysis.identification.signs import named_sensors, toggled
from tendon_control.analysis.identification.trace import HungWeight, Trace
from tendon_control.backends.backend import find_backend
from tendon_control.backends.stepper.settings import StepperSettings
from tendon_control.backends.stepper.wiring import as_wired
from tendon_control.cli.asking import ask, confirm_start
from tendon_control.cli.progress import progress_of
from tendon_control.cli.replay import read_summary
from tendon_control.cli.signals import ending_on_signals, hearing_signals
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.faults import Fault
from tendon_control.core.files.paths import resolve
from tendon_control.core.registry import BACKENDS
from tendon_control.model.robot import Robot
from tendon_control.model.schema import ReversedSensors
from tendon_control.report.folder import LOG, SUMMARY
from tendon_control.report.recorder import Recorder
from tendon_control.report.saved_trace import read_trace
from tendon_control.ros import require_ros
from tendon_control.scenario.identification.conductor import Conductor
from tendon_control.scenario.identification.experiment import (
    Experiment,
    planned_experiment,
    with_reversed,
)
from tendon_control.scenario.load import Scenario, parse_overrides
from tendon_control.scenario.run import Run

_SUMMARY_KEY = "identify"  # under which a recorded motion notes its weight and reversed sensors
_HEAVIEST = 1e4  # [kg] that such a note may claim
_HEARING_SHARE = 0.3  # of a period, for which ROS's messages are taken after each tick
_FAR_OFF = (
    " If the sensors are sound, the robot is further from its file than the cross-checks allow. "
    "Correct the file roughly, above all the tendons' `slack` and `stiffness`, and try again."
)

_log = logging.getLogger(__name__)


class Observation(NamedTuple):
    """A motion, and all else that its fit must know."""

    robot: Robot  # with the sensors that it had, and those that were negated
    trace: Trace
    weight: HungWeight | None
    hardware: str  # the name of the back end
    calibration: Path | None = None  # the stepper boards' file, if it was not the usual one


def is_on_boards(hardware: str) -> bool:
    """Return whether a back end drives stepper boards, whose wiring holds the sensors' signs."""
    return hardware in BACKENDS.names() and find_backend(hardware).settings_type is StepperSettings


def wiring_cure(sensors: ReversedSensors) -> str:
    """Return what to do about reversed sensors on stepper boards."""
    return (
        f"Reversed: {', '.join(named_sensors(sensors))}. Negate the `scale` of each under "
        "`boards`, and run `tendonctl calibrate`."
    )


def from_recording(robot: Robot, folder: Path) -> Observation:
    """Return what a run's folder holds. Raises InputError if it is none, or another robot's."""
    folder = folder.parent if folder.is_file() else folder
    summary = read_summary(folder / SUMMARY)
    hardware = str(summary.get("hardware"))
    if is_on_boards(hardware):
        robot = as_wired(robot)
    weight = None
    try:
        if noted := summary.get(_SUMMARY_KEY):
            robot = with_reversed(robot, ReversedSensors.model_validate(noted["reversed"]))
            if noted["weight"]:
                mass, tips = noted["weight"]
                weight = HungWeight(float(mass), tuple(map(str, tips)))
                if not (0 < weight.mass < _HEAVIEST and set(weight.tips) <= set(robot.tips)):
                    raise ValueError(weight)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder / SUMMARY}: is not as the run wrote it. Record it again."
        ) from None
    return Observation(robot, read_trace(folder / LOG, robot), weight, hardware)


def from_motion(
    robot: Robot, arguments: argparse.Namespace, seconds: float, weight: HungWeight | None
) -> Observation:
    """Move the robot. Whenever a sensor is seen to be reversed, start again with it negated.

    Raises:
        InputError: If the motion cannot be made. Nothing has moved then.
        RunError: If a fault ends it, or the person at the robot does not start it.
        KeyboardInterrupt: At Ctrl-C, once the robot is at rest.
    """
    overrides = parse_overrides(arguments.set or [])
    turned: set[str] = set()
    with contextlib.ExitStack() as stack:
        with ending_on_signals():
            plan = planned_experiment(robot, overrides, arguments.hardware, seconds, weight)
            experiment = stack.enter_context(plan)
        while True:
            scenario = experiment.scenario
            conductor = _move_once(experiment, arguments)
            if not conductor.reversed:
                break
            if is_on_boards(scenario.hardware):
                raise RunError(wiring_cure(conductor.reversed))
            names = named_sensors(conductor.reversed)
            if twice := sorted(turned.intersection(names)):
                raise RunError(
                    f"Neither sign fits {twice[0]}. Check its zero, that it is not swapped with "
                    "another, and the motors' directions."
                )
            turned.update(names)
            _log.warning("Reversed: %s. Starting again with that put right.", ", ".join(names))
            listed = toggled(scenario.robot.settings.sensors.reversed, conductor.reversed)
            corrected = dataclasses.replace(scenario, robot=with_reversed(scenario.robot, listed))
            experiment = experiment._replace(scenario=corrected)
    given = scenario.section(StepperSettings).calibration
    calibration = resolve(given, Path()) if given else None
    return Observation(scenario.robot, conductor.trace(), weight, scenario.hardware, calibration)


def _move_once(experiment: Experiment, arguments: argparse.Namespace) -> Conductor:
    """Make one run. It returns only if the run was completed, or showed a reversed sensor."""
    with contextlib.ExitStack() as stack:
        with ending_on_signals():
            run, between_ticks = stack.enter_context(_new_run(experiment.scenario, arguments.port))
            _confirm(run, arguments.yes)
        hanging = _Hanging(run, experiment.weight)
        conductor = Conductor(run, experiment, hanging.is_done)
        if arguments.record:
            stack.enter_context(_recording(run, conductor, experiment, arguments.record))
        signals = []

        def stop() -> None:
            signals.append(True)
            run.interrupted = True

        with hearing_signals(stop), progress_of(run):
            conductor.drive(between_ticks)
    supervisor = run.supervisor
    if hanging.error:
        raise hanging.error
    if signals:
        raise KeyboardInterrupt
    is_emergency = supervisor.fault is Fault.EMERGENCY_STOP
    if is_emergency or (supervisor.fault and not conductor.reversed):
        cure = _FAR_OFF if supervisor.fault is Fault.SENSOR_MISMATCH else ""
        name = supervisor.faults[-1]["name"]
        raise RunError(f"The motion ended in the fault {name}, so nothing was written.{cure}")
    return conductor


@contextlib.contextmanager
def _new_run(scenario: Scenario, port: str | None) -> Iterator[tuple[Run, Callable[[], None]]]:
    """Yield a run that is not yet open, and what its back end needs done between ticks."""
    if not scenario.backend.needs_ros:
        with Run(scenario, port=port) as run:
            yield run, lambda: None
        return
    require_ros()
    from tendon_control.ros.runner import make_run
    from tendon_control.ros.session import Session

    with Session() as session, make_run(session, scenario, False, port) as run:
        yield run, lambda: session.pause(_HEARING_SHARE * scenario.period)


def _confirm(run: Run, answered: bool) -> None:
    """Ask before a real robot is opened, as `tendonctl run` does."""
    backend = run.scenario.backend
    if run.hardware.simulated or not backend.asks_first or answered:
        return
    homing = "home, then " if backend.homed_pose else ""
    homing += "go to its start pose, then " if backend.starts_anywhere else ""
    what = (
        f"The robot will {homing}move all its joints to and fro for {run.scenario.duration:.0f} s. "
        "It must touch nothing."
    )
    confirm_start(what, backend.start_warning)


@contextlib.contextmanager
def _recording(run: Run, conductor: Conductor, experiment: Experiment, out: Path) -> Iterator[None]:
    """Keep the run that is driven inside this block as a run's folder."""
    scenario = run.scenario
    robot = scenario.robot
    summary: dict[str, Any] = {
        "scenario": scenario.name,
        "description": "The motion of `tendonctl identify`",
        "robot_file": str(robot.path.absolute()),
        "hardware": scenario.hardware,
        "realtime": run.setup.realtime,
        "speed": scenario.speed,
        "settings": scenario.settings.model_dump(mode="json"),
        _SUMMARY_KEY: {
            "weight": experiment.weight,
            "reversed": robot.settings.sensors.reversed.model_dump(),
        },
    }
    with Recorder(out, conductor.columns, robot, summary, run.setup.realtime) as recorder:
        conductor.observers.append(recorder.record)
        yield
        recorder.finish(run.result().summary())


class _Hanging:
    """Asks for the weight on another thread, as the robot needs its ticks meanwhile.

    Attributes:
        error: Is set if nobody answered. The run has then been ended.
    """

    def __init__(self, run: Run, weight: HungWeight | None) -> None:
        self.error: InputError | None = None
        self._run = run
        self._weight = weight
        self._thread = threading.Thread(target=self._ask, daemon=True)
        self._is_done = run.hardware.simulated

    def is_done(self) -> bool:
        """Return whether the weight hangs. The first call asks for it."""
        if not self._is_done and self._thread.ident is None:
            self._thread.start()
        return self._is_done

    def _ask(self) -> None:
        assert self._weight
        where = " and ".join(self._weight.tips)
        try:
            ask(
                f"\nThe robot holds still. Hang {self._weight.mass:g} kg on {where}, on a short "
                "thread. Let it come to rest, step clear, and press Enter.\n"
            )
            self._is_done = True
        except InputError:
            self.error = InputError("Nobody hung the weight. Run this in a terminal.")
            self._run.interrupted = True
