"""One run of a scenario: the hardware's side of it, which both runners share."""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable

from tendon_control.analysis.capability import HARD_SURFACE, Capability
from tendon_control.backends.interface import Hardware, RosHost
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.impedance.stage import ImpedanceController
from tendon_control.core.compiled import Floats
from tendon_control.core.kept_warnings import KeptWarnings
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.force_estimation import feeling_tips
from tendon_control.safety.supervisor import Supervisor
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.motion_check import MotionCheck
from tendon_control.scenario.pipeline import make_setup, stage_types
from tendon_control.scenario.reversed_sensors import with_signs_corrected
from tendon_control.scenario.verdict.judge import Judge
from tendon_control.scenario.verdict.result import Result

REST_TIME = 0.25  # [s] for which a run goes on after a fault, so that the robot comes to rest
LONGEST_REST = 2.0  # [s] after which a run ends even if the robot still moves
_SETTLE_TIME = 0.05  # [s] for the motors to reach their last command
_log = logging.getLogger(__name__)


class Run:
    """One run of a scenario: its hardware, the supervisor in front of that, and the metrics.

    Making it moves nothing. A runner opens it, and passes each tick through the stages until it is
    over. Use it in a `with`, which closes the hardware however the run ends:

        with Run(load_scenario("finger_press")) as run, open_stages(run) as stages:
            run.observers.append(print)
            run_plain(run, stages)
            result = run.result()

    Args:
        scenario: What to run, from `load_scenario`.
        realtime: If True, ticks follow the wall clock, and one that is not answered in time is
            late. If False, the simulator waits for each answer (lockstep). Real hardware, and a
            scenario without a duration, always run in real time.
        port: The serial port, for a back end that takes one. By default it is found by itself.
        hardware: Your own, not yet open, in place of what the scenario's back end would make.
        ros_host: The hardware node, for a back end that needs ROS. The ROS runner gives it.

    Raises:
        InputError: If the robot cannot serve the stages that the scenario needs, if the back end
            needs ROS and has none, or if the robot is real and cannot follow the reference safely.

    Attributes:
        scenario: As given.
        hardware: The motors and sensors, real or simulated.
        supervisor: Starts each tick, limits the commands and latches faults. Between ticks you may
            call its `start`, `stop`, `emergency_stop`, `clear`, `reset`, `home` and `zero_sensors`,
            and read its time `t` [s] and its latched `fault`.
        setup: What the stages know of the run: the robot, the period [s] and a tick's layout.
        stage_types: The classes of the stages that each tick must pass through, in order.
        columns: The names of the values in a row of the log, as in `log.csv`. The first is `t` [s].
        observers: Functions that are each called with every row of the log, an array in the order
            of `columns`. Append your own. It runs inside the loop, so it must be quick, and it
            must copy what it keeps.
        waits_for_reset: If True, a fault does not end the run, which waits for `clear` or
            `reset`. It starts as True only for a scenario without a duration.
        interrupted: Set it to True, from any thread or a signal handler, to bring the robot to
            rest and end the run. That also breaks off homing and compiling.
        warnings: Collects the package's warnings for the result. Its `add` takes one of your own.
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
        self.warnings = KeptWarnings(scenario.warnings)
        self.stage_types = stage_types(scenario)
        if ImpedanceController in self.stage_types:
            _warn_of_coarse_steps(scenario)
        self._motion_check = MotionCheck(dataclasses.replace(scenario, port=port), ros_host)
        self.hardware = self._motion_check.make_hardware(hardware)
        realtime = realtime or not self.hardware.simulated or scenario.duration is None
        self.setup = make_setup(scenario, self.stage_types, realtime)
        settings = scenario.settings
        device = with_signs_corrected(self.hardware, scenario.robot)
        self.supervisor = Supervisor(device, self.setup, settings.safety, scenario.start)
        self.columns = self.supervisor.columns
        self._judge = Judge(scenario, self.columns, self.hardware.simulated)
        self.observers: list[Callable[[Floats], None]] = [self._judge.add]
        self.supervisor.on_row = self._observe
        self.supervisor.check_way = functools.partial(
            self._motion_check.check_way, self.setup.layout
        )
        self.waits_for_reset = scenario.duration is None
        self.interrupted = False
        self.supervisor.stop_switch.listeners.append(self._pass_on_interruption)
        self._faults_told = 0  # for how many the way to go on has been logged
        self._ending_since: float | None = None  # [s] when the robot began to come to rest
        self._moved_at = -math.inf  # [s] when it was last seen moving since then

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *_: object) -> None:
        self.warnings.close()
        self.hardware.close()

    def open(self) -> None:
        """Open the hardware and zero its force sensors. The robot may home and tension itself.

        A runner calls this once, before the first tick.

        Raises:
            InputError: If the robot is real, and cannot safely follow the reference from where it
                then stands. It has been given no command.
            KeyboardInterrupt: If the run is stopped meanwhile. The hardware is then closed.
        """
        with self.supervisor.stop_switch:
            self.supervisor.open(self._motion_check.check_from)
            self._judge.add(self.supervisor.blank_row())  # so that no kernel is compiled in mid-run

    def is_over(self) -> bool:
        """Return whether the tick that has just ended was the last. Call it after every tick.

        A run ends when its duration is up, when it is `interrupted`, or at a fault unless it
        `waits_for_reset`. A simulation whose duration is up ends at once. In every other case the
        robot is first braked, and this returns False until it is at rest, for 2 s at most.
        """
        supervisor = self.supervisor
        duration = self.scenario.duration
        time_is_up = duration is not None and supervisor.t > duration - self.setup.period / 2
        fault_ends_it = supervisor.fault is not None and not self.waits_for_reset
        if not (time_is_up or self.interrupted or fault_ends_it):
            self._ending_since = None
            if supervisor.fault is not None and self._faults_told < len(supervisor.faults):
                self._faults_told = len(supervisor.faults)
                _log.info("To go on, remove its cause, and call clear and then start.")
            return False
        if supervisor.fault is None:
            if self.hardware.simulated and not self.interrupted:
                return True
            supervisor.halt()
            self._judge.score_until(supervisor.t)
        return self._has_come_to_rest()

    def result(self) -> Result:
        """Return the metrics and the verdict. Call it once the run is over.

        Ticks that never came back from the stages are first given to the `observers`.
        """
        self.supervisor.flush()
        return self._judge.result(self.supervisor, self.interrupted, self.warnings.texts())

    def _pass_on_interruption(self) -> None:
        if self.interrupted:
            self.supervisor.stop_switch.press()

    def _has_come_to_rest(self) -> bool:
        """Watch one more tick of an ending run, and return whether it has waited long enough."""
        t = self.supervisor.t
        if self._ending_since is None:
            self._ending_since = t
        if not self.supervisor.at_rest:
            self._moved_at = t
        waited = t - self._ending_since
        shortest_wait = REST_TIME if self.supervisor.fault else 0.0
        has_settled = t > self._moved_at + _SETTLE_TIME
        return (waited > shortest_wait and has_settled) or waited > LONGEST_REST

    def _observe(self, row: Floats) -> None:
        for observer in self.observers:
            observer(row)


def _warn_of_coarse_steps(scenario: Scenario) -> None:
    """Warn if one step of a stepper changes the contact force by more than the tolerance."""
    robot = scenario.robot
    settings = scenario.settings
    if not any(actuator.step for actuator in robot.actuators):
        return
    stiffness = settings.surface.stiffness if settings.surface else HARD_SURFACE
    capability = Capability(Kinematics(robot).move_to(scenario.start))
    force, motor = max(capability.step_force(tip, stiffness) for tip in feeling_tips(robot))
    tolerance = (settings.impedance or ImpedanceSettings()).tolerance
    if force > tolerance:
        _log.warning(
            "%s: one step of %s changes the force on %.3g N/m by up to %.2g N, which is over "
            "impedance.tolerance, %g N. Use finer steps, more gearing or a softer tool.",
            scenario.path,
            motor,
            stiffness,
            force,
            tolerance,
        )
