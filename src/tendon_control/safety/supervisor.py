"""The hardware's side of the loop. It starts each tick, and owns safety."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core import channels
from tendon_control.core.channels import Layout
from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.errors import RunError
from tendon_control.core.faults import Fault
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.reading import Reading
from tendon_control.safety.cross_check.checker import CrossChecker
from tendon_control.safety.cross_check.diagnosis import Diagnosis
from tendon_control.safety.device import Device
from tendon_control.safety.force_observer.observer import ForceObserver
from tendon_control.safety.lost_time import LostTime
from tendon_control.safety.motor_output import MotorOutput
from tendon_control.safety.responses import Action, describe
from tendon_control.safety.safe_actions import SafeActions
from tendon_control.safety.sensing import Sensing
from tendon_control.safety.settings import SafetySettings
from tendon_control.safety.stop_switch import StopSwitch
from tendon_control.safety.tick_log import TickLog
from tendon_control.safety.torque_sensing import TorqueSensing
from tendon_control.safety.zeroing import ZEROING_TIME, Zeroing

_EFFORT_PATIENCE = 0.01  # [s] for which an effort is held when no answer comes
_LEAST_STALE_TICKS = 2.5  # without an answer, however short `safety.stale` is
_log = logging.getLogger(__name__)


class Supervisor:
    """Call `begin`, `answer` and `advance` for each tick. In real time an answer may be late.

    Args:
        hardware: Not yet opened.
        setup: The run.
        settings: When to stop.
        start: [rad or m] (d,) about where the robot is.

    Attributes:
        on_row: Is given each row of the log, in order. It must copy what it keeps.
        check_way: Is given the measured joints [rad or m] (d,), and the tick whose reference they
            are about to rejoin. It returns None if they may, or else a check that is under way.
            That gives the reason to refuse, or an empty text.
        sensing: What the sensors say.
        t: [s] of the newest tick.
        running: Whether the reference plays.
        fault: The latched one, if any.
        faults: Each that was ever latched: `t`, `name` and `message`.
        late_ticks: How many did not come back within their period.
        stop_switch: Work that keeps ticks from running is done in a `with` of this. A stop then
            breaks it off, closes the hardware and raises Stopped, which ends the run.
    """

    def __init__(
        self, hardware: Device, setup: Setup, settings: SafetySettings, start: Floats
    ) -> None:
        robot = setup.robot
        layout = setup.layout
        self.hardware = hardware
        self.setup = setup
        self.settings = settings
        self.t = 0.0
        self.running = True
        self.fault: Fault | None = None
        self.faults: list[dict[str, Any]] = []
        self.late_ticks = 0
        self.on_row: Callable[[Floats], None] = lambda row: None
        self.check_way: Callable[[Floats, Floats], Future[str] | None] = lambda joints, tick: None
        self.stop_switch = StopSwitch(lambda: hardware.stop_homing(), self._end_slow_work)

        self._rows = TickLog(setup, hardware.extra_columns, lambda row: self.on_row(row))
        self._start = start
        self._number = -1  # of the newest tick
        self._epoch = 0  # rises whenever the stages must start afresh
        self._written = True  # whether the hardware has had this tick's commands
        self._unanswered = 0  # ticks since the last that came back
        self._skipped = 0  # periods that passed without a tick
        self._halted = False
        self._cleared = False  # from `clear` until `start`, the motors hold as after a fault
        self._lost_time = LostTime(setup.period)
        self._left_off: Floats | None = None  # the last answer, if the robot has to rejoin it
        self._way_check: Future[str] | None = None  # of the way there; `start` waits for it

        self._state = _first_state(layout)  # each tick starts as a copy
        self._answered = layout.blank()  # the last tick that came back
        self._clock = self._state[layout[channels.CLOCK]]
        self._mode = self._state[layout[channels.MODE]]
        self._number_at = layout.index("tick")
        self._epoch_at = layout.index("epoch")
        self._request_at = layout.index("stop_request")
        self._carried = slice(  # from each answer to the next tick
            layout[channels.TIP_FORCE_SCALE].start, layout[channels.TIP_SHORTFALL].stop
        )
        self._stands_for_truth = _measured_truth(setup)

        self.sensing = Sensing(robot, layout, self._state, settings, hardware.coarse)
        self._torques = TorqueSensing(setup, self.sensing, ZEROING_TIME)
        self._actions = SafeActions(robot, layout, self.sensing, setup.period)
        self._zeroing = Zeroing(setup, self.sensing)
        self._output = MotorOutput(setup, self._state)
        self._checker = CrossChecker(setup, self.sensing, self._output.limits, hardware)
        self._observer = ForceObserver(setup, self.sensing, self._checker.checks)
        self._unsafe_start: Diagnosis | None = None  # while set, the motors get no command at all

    def open(self, check_from: Callable[[Floats], bool] = lambda positions: False) -> None:
        """Open the hardware, and zero the force sensors that ask for it.

        Args:
            check_from: Is given the measured joints [rad or m] (d,) before any command, and may
                raise to refuse them. While it returns True, they are measured and given again.
        """
        robot = self.setup.robot
        period = self.setup.period
        with self.stop_switch:
            self.hardware.open()
        link_delay = self.hardware.link_delay
        self._state[self.setup.layout[channels.LINK_DELAY]] = link_delay
        self._output.lead_by(link_delay)
        self._take_stock()
        while check_from(self.sensing.positions):
            self._take_stock()
        self._actions.warm_up()
        self._cross_check(self.hardware.read(), period)  # compiled before anything moves
        self._output.apply(self._output.wanted)
        self._observer.update(self._answered, 0.0)
        asked = [tip in robot.sensors.force and robot.sensors.force[tip].zero for tip in robot.tips]
        if any(asked) and not self._unsafe_start:
            samples = [self._sample_bias() for _ in range(math.ceil(ZEROING_TIME / period))]
            self.sensing.forces["bias"][asked] += np.mean(samples, axis=0)[asked]
            self._torques.zero(asked)
            self._checker.weigh_tools(np.std(samples, axis=0).max(axis=1))
            self._take_stock()

    def begin(self) -> Floats:
        """Read the sensors, and return a new tick with its measured channels filled in."""
        if self._way_check is not None and self._way_check.done():
            self._end_way_check(self._way_check.result())
        period = self.setup.period
        periods = 1 + self._skipped
        self._number += periods
        self.t = round(self._number * period, 9)
        self._written = False
        self._skipped = 0

        reading = self.hardware.read()
        stopped = self._holds()
        finding = self.sensing.update(reading, periods * period, stopped)
        torque_finding = self._torques.update(reading, periods * period)
        self._clock[:] = self.t, self._number, self.t - reading.age
        symptom = self._cross_check(reading, periods * period)
        self._observer.update(self._answered, periods * period)
        if reading.fault:
            self.latch(*reading.fault)
        elif self._unsafe_start:
            self.latch(*self._unsafe_start)
        elif finding:
            self.latch(finding.fault, subject=finding.subject, action=finding.action)
        elif torque_finding:
            self.latch(*torque_finding, action=Action.BACK_OFF)
        elif symptom and not stopped:
            self.latch(*self._checker.diagnosis())
        elif self._unanswered * period > max(self.settings.stale, _LEAST_STALE_TICKS * period):
            self.latch(Fault.STALE_TICK)
        if self._zeroing.update(self._answered):
            self._torques.zero()
            self._observer.forget_drift()

        self._mode[:] = self.running, self._epoch, self.fault or 0
        tick = self._state.copy()
        truth = self.hardware.truth()
        if truth is None:
            truth = np.concatenate([self.sensing.pose.frames.q, tick[self._stands_for_truth]])
        self._rows.open_row(self._number, tick, truth)
        self._unanswered += 1
        return tick

    def answer(self, tick: Floats) -> bool:
        """Take a tick that has been through the stages. Returns False if it is of no more use."""
        number = tick[self._number_at]
        open_rows = self._rows.open_rows
        if not (open_rows and open_rows[0].number <= number <= self._number):
            return False
        self._rows.give_up_before(number)
        self._answered = tick
        self._unanswered = len(open_rows) - 1
        if self.fault is None and not self._cleared and tick[self._epoch_at] == self._epoch:
            self._take_commands(tick)
        if number == self._number and not self._written:
            self._write()
        self._rows.close_oldest(tick)
        return True

    def advance(self, skipped: int = 0) -> None:
        """End the tick, answered or not. `skipped` more periods have passed without one."""
        if not self._written:
            self.late_ticks += 1
            self._write()
        if self.hardware.simulated:
            afforded = self._lost_time.affordable(skipped)
            if afforded < skipped:
                self.late_ticks += 1
            skipped = afforded
        self.late_ticks += skipped
        self._skipped = skipped
        for _ in range(1 + skipped):
            self.hardware.advance()
        patience = 2 * self.settings.stale + 0.1  # [s] for which an answer is awaited
        while len(self._rows.open_rows) * self.setup.period > patience:
            self._rows.give_up_oldest()

    def halt(self) -> None:
        """Brake and hold, for good, because the run ends."""
        if not self._halted:
            self._halted = True
            self._way_check = None
            self.running = False
            self._actions.hold()

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in a row of the log."""
        return self._rows.columns

    def blank_row(self) -> Floats:
        """Return a row of the log with nothing in it."""
        return np.full(len(self.columns), np.nan)

    def flush(self) -> None:
        """Log the ticks that are still out."""
        self._rows.give_up_before(math.inf)

    @property
    def has_begun(self) -> bool:
        """Whether the first tick has started."""
        return self._number >= 0

    @property
    def at_rest(self) -> bool:
        """Whether no position command is moving, and no effort is still braking."""
        return not (self._output.is_moving or self._actions.braking)

    def latch(
        self, fault: Fault, message: str = "", subject: int = 0, action: Action | None = None
    ) -> None:
        """Stop for a fault, until it is cleared. An emergency stop ends another fault's action.

        Args:
            fault: The kind, which decides what the motors do.
            message: Its cause and cure. Default: the fault's own, about `subject`.
            subject: The place of the tip, tendon, joint, actuator or sensor that it concerns.
            action: What position motors do. Default: the fault's own.
        """
        overrides = fault == Fault.EMERGENCY_STOP and self.fault != fault
        if self.fault is not None and not overrides:
            return
        subject, own_message = describe(fault, subject, self.setup.robot, self.sensing.sensor_names)
        message = message or own_message
        self._way_check = None
        self.fault = fault
        self.running = False
        self.faults.append({"t": self.t, "name": fault.name.lower(), "message": message})
        already_holding = fault is Fault.STALE_TICK and self._silence() > _EFFORT_PATIENCE
        if not already_holding:  # a new start would move the pose in which efforts hold it
            self._actions.start(fault, subject, action)
        _log.error("Stopped at %.3f s (%s). %s", self.t, fault.name.lower(), message)

    def start(self) -> None:
        """Play the reference. Raises RunError while a fault is latched."""
        if self.fault is not None:
            raise RunError(
                f"The fault {self.fault.name.lower()} is latched. Call reset first, which moves at "
                "once, or clear, which waits for start."
            )
        if self._cleared:
            self._take_stock()
        self._go_on()

    def stop(self) -> None:
        """Pause the reference. Forces are still held."""
        self._way_check = None
        self.running = False

    def emergency_stop(self) -> None:
        """Brake every motor, and latch. While the hardware opens or homes, end the run.

        Only then may another thread call this.
        """
        if self.stop_switch.press_in_block():
            return
        if not self.has_begun:
            self.stop_switch.press(emergency=True)  # so that the hardware is never opened
        self.latch(Fault.EMERGENCY_STOP)

    def clear(self) -> None:
        """Clear the fault, and hold still until `start`, whatever the stages ask for."""
        if self.fault is None:
            return
        has_braked_by_itself = self.hardware.read().fault is not None
        self.hardware.reset()
        self._take_stock(keeps_holding=self._actions.is_holding)
        if self._unsafe_start:
            raise RunError(self._unsafe_start.message)
        if has_braked_by_itself:  # so its motors are not quite where they were last sent
            self._output.rest_at(self.sensing.good.motors)
        self.fault = None
        self._cleared = True

    def reset(self) -> None:
        """Clear the fault. The stages take up from where the robot is, and go on."""
        if self.fault is None:
            return
        self.hardware.reset()
        self._take_stock()
        if self._unsafe_start:
            raise RunError(self._unsafe_start.message)
        self.fault = None
        self._go_on()

    def home(self) -> None:
        """Find the motors' zero again. It is refused while the reference plays."""
        if self.running:
            raise RunError("The robot is running. Call stop first.")
        with self.stop_switch:
            self.hardware.home()
        self._take_stock()
        self._way_check = None

    def zero_sensors(self) -> None:
        """Zero the force sensors over the next ticks. No tip may touch anything.

        Raises RunError while a tip presses, since it would then press twice as hard.
        """
        self._zeroing.begin(self._answered)

    def _go_on(self) -> None:
        """Let the stages move the robot, or hold it while its way to the reference is checked."""
        if self._left_off is not None and self._way_check is None:
            self._way_check = self.check_way(self.sensing.positions.copy(), self._left_off)
        self._cleared = self._way_check is not None
        self.running = not self._cleared
        if self.running:
            self._left_off = None

    def _end_way_check(self, refusal: str) -> None:
        """Latch the `refusal`, or else start. A robot that has been moved is checked again."""
        self._way_check = None
        if refusal:
            self.latch(Fault.BAD_COMMAND, refusal)
            return
        try:
            self.start()
        except RunError as error:
            self.latch(Fault.SENSOR_LOST, str(error))

    def _holds(self) -> bool:
        """Return whether the motors follow the safe action, and not the stages."""
        return self.fault is not None or self._halted or self._cleared

    def _end_slow_work(self) -> None:
        """Stop the motors after work that was broken off. Only `close` is sure to do that."""
        try:
            self.hardware.close()
        finally:
            if self.stop_switch.is_emergency:
                self.latch(Fault.EMERGENCY_STOP)

    def _silence(self) -> float:
        """Return for how long [s] no tick has come back, the newest one aside."""
        return (self._unanswered - 1) * self.setup.period

    def _cross_check(self, reading: Reading, dt: float) -> int:
        """Add the estimates to the state, and return the number of a symptom, or 0."""
        if not self.settings.cross_checks:
            return 0
        return self._checker.update(reading, self._answered, self._output.wanted, dt)

    def _take_commands(self, tick: Floats) -> None:
        """Take an answer's commands, or the stop that it asks for."""
        self._state[self._carried] = tick[self._carried]
        self._actions.note_answer(tick)
        bad_motor = self._output.gather(tick)
        if tick[self._request_at] > 0:
            number, subject = tick[self.setup.layout[channels.STOP_REQUEST]]
            if number in list(Fault) and math.isfinite(subject):
                self.latch(Fault(int(number)), subject=int(subject))
            else:
                self.emergency_stop()
        elif bad_motor >= 0:
            self.latch(Fault.BAD_COMMAND, subject=bad_motor)

    def _write(self) -> None:
        """Send the stages' commands through the limits, or those of the safe action."""
        period = self.setup.period
        wanted = self._output.wanted
        if self._holds():
            wanted = self._actions.commands(self._output.applied)
        elif self._silence() > _EFFORT_PATIENCE:  # an old position is safe, and an old effort not
            has_just_begun = (self._unanswered - 2) * period <= _EFFORT_PATIENCE
            if has_just_begun:
                self._actions.hold()
            wanted = np.where(self._output.by_effort, self._actions.commands(wanted), wanted)
        self._output.apply(wanted)
        if self._cleared:
            self._output.limited[:] = 1.0  # so that no stage learns from unapplied commands
        if not self._unsafe_start:
            self.hardware.write(self._output.applied)
        self._written = True

    def _take_stock(self, keeps_holding: bool = False) -> None:
        """Start a new epoch from what the sensors read now.

        With `keeps_holding`, efforts go on braking towards the same rest pose. A new one would
        let a robot that sags under its load sag again.
        """
        sensing = self.sensing
        guess = sensing.positions.copy() if self.has_begun else self._start
        reading = self.hardware.read()
        sensing.start(reading, guess)
        self._torques.start(reading)
        if self.settings.cross_checks:
            self._unsafe_start = self._checker.start(self._output.leads)
        self._observer.restart()
        if not keeps_holding:
            self._actions.hold()
        output = self._output
        efforts = self._actions.bearing() if output.by_effort.any() else output.applied
        output.restart(sensing.good.motors, efforts)
        if self._left_off is None and self.has_begun:
            self._left_off = self._answered
        self._answered = self.setup.layout.blank()
        self._unanswered = 0
        if self.has_begun:
            self._epoch += 1

    def _sample_bias(self) -> Floats:
        """Before the first tick, wait a period, and return the force sensors' bias (tips, 3)."""
        self.hardware.idle(self._output.applied, self.setup.period)
        reading = self.hardware.read()
        self.sensing.update(reading, self.setup.period)
        self._torques.update(reading, self.setup.period)
        self._cross_check(reading, self.setup.period)  # the sensors' first chance to show life
        return self.sensing.bias_error()


def _first_state(layout: Layout) -> Floats:
    """Return a tick before any sensor is read: no request, no limit hit, and no shortfall."""
    state = layout.blank()
    for group in (
        channels.CLOCK,
        channels.STOP_REQUEST,
        channels.LIMITED,
        channels.TIP_SHORTFALL,
        channels.TIP_DOUBTED,
    ):
        state[layout[group]] = 0.0
    state[layout[channels.TIP_FORCE_SCALE]] = 1.0
    return state


def _measured_truth(setup: Setup) -> Ints:
    """Return where a tick has the tips' positions, their forces and the tensions, as best known."""
    layout = setup.layout
    is_sensed = np.repeat(force_sensors(setup.robot)["sensed"].all(axis=1), 3)
    measured = np.r_[layout[channels.TIP_FORCE]]
    forces = np.where(is_sensed, measured, np.r_[layout[channels.TIP_FORCE_BLENDED]])
    return np.array(np.r_[layout[channels.TIP_POSITION], forces, layout[channels.TENSION]])
