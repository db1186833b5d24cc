"""One run of a scenario: the hardware's side of it, which both runners share."""

import dataclasses
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tendon_control.analysis.capability import HARD_SURFACE, Capability
from tendon_control.backends.interface import Hardware, RosHost
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.impedance.stage import ImpedanceController
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.safety.supervisor import Supervisor
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.metrics import METRICS, Meter, MotionMeter, misses
from tendon_control.scenario.object_meter import ObjectMeter
from tendon_control.scenario.pipeline import make_setup, stage_types

REST_TIME = 0.25  # [s] for which a run goes on after a fault, so that the robot comes to rest
LONGEST_REST = 2.0  # [s]
_SETTLE = 0.05  # [s] for the motors to reach their last command
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Result:
    """What came of a run.

    Attributes:
        status: `passed`, `missed` (an expectation), `fault` or `interrupted`.
        metrics: By name, in the units of `METRICS`.
        misses: A sentence for each missed expectation.
        faults: Each with its `t`, `name` and `message`.
        ticks: How many periods the run lasted.
        late_ticks: How many of them got no command in time.
    """

    status: str
    metrics: dict[str, float]
    misses: list[str]
    faults: list[dict[str, Any]]
    ticks: int
    late_ticks: int

    def summary(self) -> dict[str, Any]:
        """Return its part of `summary.json`."""
        return vars(self) | {"units": {name: METRICS[name].unit for name in self.metrics}}


class Run:
    """The hardware, its supervisor and the metrics. Making it moves nothing.

    Args:
        scenario: What to run.
        realtime: The clock does not wait. Real hardware always runs so.
        port: The serial port, for a back end that takes one.
        hardware: In place of what the scenario's back end would make.
        ros_host: The hardware node, for a back end that needs ROS. The ROS runner gives it.

    Raises:
        InputError: If the robot is real and cannot follow the reference safely.

    Attributes:
        stage_types: What a runner must pass each tick through, in order.
        observers: Each is given every row of the log, and must copy what it keeps.
        waits_for_reset: A fault does not end the run.
        interrupted: Set it, from anywhere, to bring the robot to rest and end the run.
    """

    def __init__(
        self,
        scenario: Scenario,
        realtime: bool = False,
        port: str | None = None,
        hardware: Hardware | None = None,
        *,
        ros_host: RosHost | None = None,
    ) -> None:
        self.scenario = scenario
        self.stage_types = stage_types(scenario)
        if ImpedanceController in self.stage_types:
            _warn_of_coarse_steps(scenario)
        self.hardware = _checked_hardware(
            dataclasses.replace(scenario, port=port), hardware, ros_host
        )
        realtime = realtime or not self.hardware.simulated or scenario.duration is None
        self.setup = make_setup(scenario, self.stage_types, realtime)
        settings = scenario.settings
        self.supervisor = Supervisor(self.hardware, self.setup, settings.safety, scenario.start)
        self.columns = self.supervisor.columns
        self._meters: list[Meter] = [
            MotionMeter(scenario.robot, settings, scenario.period, self.columns)
        ]
        if "object/supported" in self.columns:
            self._meters.append(ObjectMeter(self.columns))
        self.observers: list[Callable[[Floats], None]] = [meter.add for meter in self._meters]
        self.supervisor.on_row = self._observe
        self.waits_for_reset = scenario.duration is None
        self.interrupted = False
        self._ending_since: float | None = None
        self._moved_at = -math.inf

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *_: object) -> None:
        self.hardware.close()

    def open(self) -> None:
        """Open the hardware, which may home and tension it."""
        self.supervisor.open()
        for meter in self._meters:
            meter.add(self.supervisor.blank_row())

    def is_over(self) -> bool:
        """Return whether the tick that has just ended was the last. Call it after every tick."""
        supervisor, duration = self.supervisor, self.scenario.duration
        t, simulated = supervisor.t, self.hardware.simulated
        ended = self.interrupted or (duration is not None and t > duration - self.setup.period / 2)
        if not (ended or (supervisor.fault is not None and not self.waits_for_reset)):
            self._ending_since = None
            return False
        if supervisor.fault is None:
            if simulated and not self.interrupted:
                return True
            supervisor.halt()
        if self._ending_since is None:
            self._ending_since = t
        if not supervisor.at_rest:
            self._moved_at = t
        waited = t - self._ending_since
        rested = waited > (REST_TIME if supervisor.fault else 0.0) and t > self._moved_at + _SETTLE
        return rested or waited > LONGEST_REST

    def result(self) -> Result:
        """Log the ticks that are still out, and judge the run."""
        supervisor, scenario = self.supervisor, self.scenario
        supervisor.flush()
        metrics = {name: v for meter in self._meters for name, v in meter.results().items()}
        cut_short = self.interrupted and scenario.duration is not None
        judged = scenario.speed == 1 and not cut_short and not supervisor.fault
        missed = misses(metrics, scenario.settings.expect) if judged else []
        status = "missed" if missed else "interrupted" if cut_short else "passed"
        ticks = round(supervisor.t / scenario.period) + 1
        return Result(
            "fault" if supervisor.fault else status,
            *(metrics, missed, supervisor.faults, ticks, supervisor.late_ticks),
        )

    def _observe(self, row: Floats) -> None:
        for observer in self.observers:
            observer(row)


def _checked_hardware(
    scenario: Scenario, given: Hardware | None, ros_host: RosHost | None
) -> Hardware:
    """Return the run's hardware, not yet open. A real robot's reference is checked first."""
    backend = scenario.backend
    if given is None and backend.needs_ros and ros_host is None:
        raise InputError(f"--hardware {scenario.hardware} needs ROS. Leave out --no-ros.")
    if backend.rehearses:
        _preflight(scenario)
    hardware = backend(scenario) if given is None else given
    try:
        if ros_host is not None:
            hardware.join_ros(ros_host)
        if not (hardware.simulated or backend.rehearses or backend.starts_anywhere):
            _preflight(scenario)
    except BaseException:
        hardware.close()
        raise
    return hardware


def _preflight(scenario: Scenario) -> None:
    from tendon_control.scenario.preflight import preflight  # its imports take half a second

    preflight(scenario)


def _warn_of_coarse_steps(scenario: Scenario) -> None:
    robot, settings = scenario.robot, scenario.settings
    if not any(actuator.step for actuator in robot.actuators):
        return
    surface = settings.surface.stiffness if settings.surface else HARD_SURFACE
    able = Capability(Kinematics(robot).move_to(scenario.start))
    force, motor = max(able.step_force(tip, surface) for tip in robot.sensors.force)
    if force > (tolerance := (settings.impedance or ImpedanceSettings()).tolerance):
        _log.warning(
            "%s: one step of %s changes the force on %.3g N/m by up to %.2g N, which is over "
            "impedance.tolerance, %g N. Use finer steps, more gearing or a softer tool.",
            *(scenario.path, motor, surface, force, tolerance),
        )
