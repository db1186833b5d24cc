"""Take a robot through the motion from which it is identified, as a run like any other."""

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tendon_control.analysis.identification.response import digits_of
from tendon_control.analysis.identification.signs import SignWatch
from tendon_control.analysis.identification.tour import Tour, heaviest_weight, plan_tour
from tendon_control.analysis.identification.trace import (
    HungWeight,
    Trace,
    make_trace,
    trace_columns,
)
from tendon_control.control.tendons.stage import TensionOptimizer
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.dependence import dofs_of_links
from tendon_control.model.robot import Robot
from tendon_control.model.schema import ReversedSensors
from tendon_control.safety.pose_check import PoseCheck
from tendon_control.scenario.load import Scenario, load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run

_OUR_KEYS = ("robot", "reference", "duration", "expect", "checks")  # that no override may set
_LAST_WAIT = 0.2  # [s] at the start pose, before the run ends
_HANGING_TIME = 1.0  # [s] of the shortest pause, in the middle of which a simulated weight appears
_RAMP_PERIOD = 0.02  # [s] between steps of a co-contraction that must change smoothly
_LEAST_CERTAINTY = 0.5  # [standard deviations] that a sensor is reversed, once a fault has come
_WATCH_PERIOD = 0.004  # [s] between looks at the sensors' signs


class Experiment(NamedTuple):
    """A scenario whose reference is a tour, or that tour twice with a weight hung in between."""

    scenario: Scenario
    tour: Tour
    weight: HungWeight | None


@contextlib.contextmanager
def planned_experiment(
    robot: Robot,
    overrides: Mapping[str, Any],
    hardware: str,
    seconds: float,
    weight: HungWeight | None = None,
) -> Iterator[Experiment]:
    """Plan the motion for a `with` block, during which its scenario exists as a file.

    Args:
        robot: As its file describes it.
        overrides: Keys of the scenario, by their dotted names.
        hardware: The name of the back end.
        seconds: [s] that one tour may take.
        weight: What will be hung on the tips for a second tour.

    Raises:
        InputError: If an override is wrong, or the robot has no room to move.
    """
    for key in overrides:
        if key.split(".")[0] in _OUR_KEYS:
            raise InputError(f"--set {key[:60]}: `identify` chooses that itself. Leave it out.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "identify.yaml"

        def load(keys: dict[str, Any]) -> Scenario:
            file = {"robot": str(robot.path.absolute()), "checks": False, **keys}
            path.write_text(json.dumps(file, ensure_ascii=False), encoding="utf-8")
            return load_scenario(path, overrides, hardware=hardware)

        try:
            scenario = load({})
            tour = _plan(scenario, seconds)
            if weight:
                _check_weight(scenario, tour, weight)
            keys = _motion_keys(scenario.robot, tour, weight)
            yield Experiment(load(keys), tour, weight)
        except InputError as error:  # the user has never seen that file
            text = str(error).replace(f"{path}, --set:", "--set")
            raise InputError(
                text.replace(f"{path}, line 1: ", "").replace(f"{path}: ", "")
            ) from None


def with_reversed(robot: Robot, sensors: ReversedSensors) -> Robot:
    """Return the robot as if its file listed these sensors as reversed."""
    changed = robot.settings.sensors.model_copy(update={"reversed": sensors})
    return dataclasses.replace(
        robot, settings=robot.settings.model_copy(update={"sensors": changed})
    )


def _plan(scenario: Scenario, seconds: float) -> Tour:
    """Return a tour from the scenario's start that is clear of collisions."""
    robot = scenario.robot
    robot.check_mobile()
    safety = scenario.settings.safety
    with contextlib.closing(PoseCheck(robot, safety)) as check:

        def collides(positions: Floats) -> bool:
            check.stand_at(scenario.start)  # shapes that overlap there are coarse, not in the way
            try:
                return check.collision(positions) is not None
            except InputError:  # a loop locks on the way
                return True

        pose = Kinematics(robot).move_to(scenario.start)
        return plan_tour(pose, seconds, safety.model_error, collides)


def _check_weight(scenario: Scenario, tour: Tour, weight: HungWeight) -> None:
    """Raise InputError for a weight that could show nothing, or that the tendons cannot bear."""
    robot = scenario.robot
    pulled = [dof for digit in digits_of(robot) for dof in digit.dofs]
    for tip in weight.tips:
        if not dofs_of_links(robot)[robot.link_index(tip), pulled].any():
            raise InputError(f"--weight: no tendon moves {tip}, so it would show nothing there.")
    if scenario.backend.simulated and weight.tips != robot.tips[:1]:
        raise InputError(f"--tip: a simulated weight hangs only on {robot.tips[0]}. Leave it out.")
    heaviest = heaviest_weight(robot, tour, weight.tips)
    if weight.mass > heaviest:
        raise InputError(
            f"--weight {weight.mass:g}: that would strain the tendons or bend the joints too far. "
            f"Hang {0.95 * heaviest:.2g} kg at most."
        )


def _motion_keys(robot: Robot, tour: Tour, weight: HungWeight | None) -> dict[str, Any]:
    """Return the keys of a scenario that plays the tour, and again if there is a weight."""
    length = float(tour.times[-1])
    laps = 2 if weight else 1
    waypoints = [
        {"t": round(lap * length + t, 6), **dict(zip(robot.dofs, pose.tolist(), strict=True))}
        for lap in range(laps)
        for t, pose in zip(tour.times.tolist(), tour.poses, strict=True)
    ]
    # The joint sensors must not steer before their signs are known. Without tension sensors, the
    # tension that the robot starts with is a better guess than the file's.
    tension = {"trim_rate": 0} if robot.sensors.tensions else {"trim_rate": 0, "tension_rate": 0}
    keys = {"reference": waypoints, "duration": laps * length + _LAST_WAIT, "tension": tension}
    if weight:
        keys["sim"] = {"payload": weight.mass, "payload_at": length + _HANGING_TIME / 2}
    return keys


class Conductor:
    """Drives one run of an experiment. It ends the run as soon as a sensor is seen to be reversed.

    Args:
        run: Of the experiment's scenario, and not yet open.
        experiment: What to do.
        weight_hangs: Is called at every tick of the pause between the two tours, and must not
            block. The second tour starts once it returns True.

    Attributes:
        columns: The run's, and then the motors' efforts if the robot measures them.
        observers: Each is given every row of those columns.
        reversed: The sensors that were seen to read backwards, if any.
    """

    def __init__(
        self, run: Run, experiment: Experiment, weight_hangs: Callable[[], bool] = lambda: True
    ) -> None:
        robot = run.scenario.robot
        wanted = trace_columns(robot)
        self.columns = (*run.columns, *(wanted["efforts"] if robot.sensors.efforts else ()))
        self.observers: list[Callable[[Floats], None]] = []
        self.reversed: ReversedSensors | None = None
        self._run = run
        self._experiment = experiment
        self._weight_hangs = weight_hangs
        self._kept = [name for names in wanted.values() for name in names if name in self.columns]
        self._kept_at = np.array([self.columns.index(name) for name in self._kept])
        self._rows: list[Floats] = []
        self._signs = SignWatch(Kinematics(robot).move_to(run.scenario.start))
        self._watched_at = -np.inf  # [s]
        self._optimizers: list[TensionOptimizer] = []
        # Where motors are told their pulls, a step in those would jolt the joints of a wrong file.
        self._ramps_tension = any(actuator.effort_driven for actuator in robot.actuators)
        self._paused_at: float | None = None  # [s] when the pause began
        self._paused_for = 0.0  # [s]
        self._planned_duration = run.scenario.duration or 0.0
        run.observers.append(self._keep)

    def drive(self, between_ticks: Callable[[], None] = lambda: None) -> None:
        """Open the hardware, and tick until the motion, a fault or a reversed sensor ends the run.

        Raises:
            InputError: If the robot is real, and cannot safely make the motion.
        """

        def conduct() -> None:
            self._watch_signs()
            self._follow_tour()
            between_ticks()

        with open_stages(self._run) as stages:
            self._optimizers = [stage for stage in stages if isinstance(stage, TensionOptimizer)]
            try:
                run_plain(self._run, stages, conduct)
            except InputError:  # a reversed joint sensor may show a pose that is refused
                self._watch_signs()
                if not self.reversed:
                    raise
        self._run.supervisor.flush()
        if self._run.supervisor.fault and not self.reversed:  # which a reversed one may have caused
            self.reversed = self._signs.reversed(certainty=_LEAST_CERTAINTY)

    def trace(self) -> Trace:
        """Return what the sensors read, up to the first fault."""
        rows = np.array(self._rows).reshape(-1, len(self._kept))
        return make_trace(self._run.scenario.robot, self._kept, rows)

    def _keep(self, row: Floats) -> None:
        if len(self.columns) > len(row):
            row = np.concatenate([row, self._run.hardware.read().efforts])
        self._rows.append(row[self._kept_at])
        for observer in self.observers:
            observer(row)

    def _watch_signs(self) -> None:
        """Show the watch the newest good sample, if that is due."""
        supervisor = self._run.supervisor
        if self.reversed or supervisor.t < self._watched_at + _WATCH_PERIOD:
            return
        self._watched_at = supervisor.t
        good = supervisor.sensing.good
        self._signs.add(good.motors, good.joints, good.tensions)
        self.reversed = self._signs.reversed()
        if self.reversed:
            self._run.interrupted = True

    def _follow_tour(self) -> None:
        """Give each move its co-contraction, and pause between two tours."""
        tour = self._experiment.tour
        t = self._run.supervisor.t - self._paused_for
        lap, t_in_lap = divmod(t, tour.times[-1])
        if lap == 1 and self._experiment.weight and self._paused_for == 0.0:
            self._wait_for_weight()
            return
        if lap >= (2 if self._experiment.weight else 1):
            return
        if self._ramps_tension:
            stepped = t_in_lap // _RAMP_PERIOD * _RAMP_PERIOD
            level = float(np.interp(stepped, tour.times, tour.co_contractions))
        else:  # a step shows the tension sensors' lag best
            level = float(tour.co_contractions[np.searchsorted(tour.times, t_in_lap)])
        for optimizer in self._optimizers:
            if level != optimizer.settings.co_contraction:
                optimizer.retune(optimizer.settings.model_copy(update={"co_contraction": level}))

    def _wait_for_weight(self) -> None:
        """Hold the reference, and put off the run's end, until the weight hangs."""
        run = self._run
        supervisor = run.supervisor
        if supervisor.fault or run.interrupted:
            return
        if self._paused_at is None:
            self._paused_at = supervisor.t
            supervisor.stop()
        waited = supervisor.t - self._paused_at
        run.scenario = dataclasses.replace(run.scenario, duration=self._planned_duration + waited)
        if self._weight_hangs() and waited >= _HANGING_TIME:
            self._paused_for = waited
            supervisor.start()
