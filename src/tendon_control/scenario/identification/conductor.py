"""Drive one run of an experiment, and keep what its sensors read."""

import dataclasses
from collections.abc import Callable

import numpy as np

from tendon_control.analysis.identification.signs import SignWatch
from tendon_control.analysis.identification.tour import REST_TIME
from tendon_control.analysis.identification.trace import (
    Trace,
    make_trace,
    trace_columns,
)
from tendon_control.control.tendons.stage import TensionOptimizer
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.schema import ReversedSensors
from tendon_control.scenario.identification.experiment import HANGING_TIME, Experiment
from tendon_control.scenario.identification.untrusted import UntrustedHardware
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run

_RAMP_PERIOD = 0.02  # [s] between steps of a co-contraction that must change smoothly
_LEAST_CERTAINTY = 0.5  # [standard deviations] that a sensor is reversed, once a fault has come
_WATCH_PERIOD = 0.004  # [s] between looks at the sensors' signs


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
        self._joints_at = np.array([self.columns.index(name) for name in wanted["joints"]])
        pose = Kinematics(robot).move_to(run.scenario.start)
        self._hardware = UntrustedHardware(run.supervisor, pose)
        self._signs = SignWatch(pose)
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
            self._watch_sensors()
            self._follow_tour()
            between_ticks()

        with open_stages(self._run) as stages:
            self._optimizers = [stage for stage in stages if isinstance(stage, TensionOptimizer)]
            try:
                run_plain(self._run, stages, conduct)
            except InputError:  # a reversed joint sensor may show a pose that is refused
                self._watch_sensors()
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
        if self._hardware.withholds_joints:
            row = row.copy()
            row[self._joints_at] = self._hardware.sensed_joints
        self._rows.append(row[self._kept_at])
        for observer in self.observers:
            observer(row)

    def _watch_sensors(self) -> None:
        """Look at the newest good sample for signs and slack, if that is due."""
        supervisor = self._run.supervisor
        if self.reversed or supervisor.t < self._watched_at + _WATCH_PERIOD:
            return
        self._watched_at = supervisor.t
        good = supervisor.sensing.good
        joints = self._hardware.sensed_joints if self._hardware.withholds_joints else good.joints
        if np.isnan(good.motors).any() or (
            self._hardware.withholds_joints and np.isnan(joints).any()
        ):
            return
        self._signs.add(good.motors, joints, good.tensions)
        self.reversed = self._signs.reversed()
        if self.reversed:
            self._run.interrupted = True
        elif supervisor.has_begun and supervisor.t < REST_TIME:
            self._hardware.follow_take_up(good.tensions)

    def _follow_tour(self) -> None:
        """Give each move its co-contraction, and pause between two tours."""
        tour = self._experiment.tour
        t = max(self._run.supervisor.t - self._paused_for - self._experiment.approach, 0.0)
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
        if self._weight_hangs() and waited >= HANGING_TIME:
            self._paused_for = waited
            supervisor.start()
