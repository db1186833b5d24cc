"""The hardware's side of the loop. It starts each tick, and owns safety."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from tendon_control.control.stage import Setup
from tendon_control.core import channels
from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.core.errors import RunError
from tendon_control.core.faults import Fault
from tendon_control.model.reading import true_columns
from tendon_control.safety.device import Device
from tendon_control.safety.limits import limit_commands, motor_limits
from tendon_control.safety.responses import RESPONSES
from tendon_control.safety.safe_actions import SafeActions
from tendon_control.safety.sensing import Sensing
from tendon_control.safety.settings import SafetySettings

ZEROING_TIME = 0.1  # [s] over which the force sensors are averaged
_EFFORT_PATIENCE = 0.01  # [s] for which an effort is held when no answer comes
_LONGEST_CATCH_UP = 0.05  # [s] that a simulator makes up for at once
_CATCH_UP_SHARE = 0.2  # periods that it makes up for per tick, in the long run
_log = logging.getLogger(__name__)


class Supervisor:
    """Call `begin`, `answer` and `advance` for each tick. In real time an answer may be late.

    Args:
        hardware: Not yet opened.
        setup: The run.
        settings: When to stop.
        start: (d,) about where the robot is.

    Attributes:
        columns: The names in a row of the log: what truly happened, `latency`, then the tick.
        on_row: Is given each row, in order. It must copy what it keeps.
        t: [s] of the newest tick.
        running: Whether the reference plays.
        fault: The latched one, if any.
        faults: Each that was ever latched: `t`, `name` and `message`.
        late_ticks: How many did not come back within their period.
    """

    def __init__(
        self, hardware: Device, setup: Setup, settings: SafetySettings, start: Floats
    ) -> None:
        robot, layout = setup.robot, setup.layout
        self.hardware, self.setup, self.settings = hardware, setup, settings
        self.on_row: Callable[[Floats], None] = lambda row: None
        self.t, self.running, self.late_ticks = 0.0, True, 0
        self.fault: Fault | None = None
        self.faults: list[dict[str, Any]] = []
        self._number, self._epoch, self._start = -1, 0, start
        self._state = state = layout.blank()
        self.sensing = Sensing(robot, layout, state, settings, hardware.coarse)
        self._actions = SafeActions(robot, layout, self.sensing, setup.period)
        self._limits = motor_limits(robot)
        self._applied, self._limited = (
            state[layout[channels.APPLIED]],
            state[layout[channels.LIMITED]],
        )
        self._head = state[: layout[channels.MODE].stop]  # CLOCK and MODE lead every layout
        self._request = layout[channels.STOP_REQUEST].start
        self._carried = slice(
            layout[channels.TIP_FORCE_SCALE].start, layout[channels.TIP_SHORTFALL].stop
        )
        state[layout[channels.STOP_REQUEST]] = self._limited[:] = state[self._carried] = 0.0
        state[layout[channels.TIP_FORCE_SCALE]] = 1.0
        state[layout[channels.JOINT_POSITION_CMD]] = np.nan
        self._sources, self._leads = _command_sources(setup), np.zeros(len(robot.actuators))
        self._wanted = np.full(len(robot.actuators), np.nan)
        self._written, self._unanswered, self._skipped = True, 0, 0
        self._halted, self._credit = False, math.inf
        self._answered, self._contacts = layout.blank(), state[layout[channels.TIP_CONTACT]]
        self._zeroing: list[Floats] | None = None
        self._pending: deque[tuple[int, float, Floats]] = deque()

        shown = [*true_columns(robot), *hardware.extra_columns]
        self.columns = ("t", *shown, *["latency"] * setup.realtime, *layout.names[1:])
        self._truth = slice(1, 1 + len(shown))
        self._row_tick = slice(len(self.columns) - len(state) + 1, None)
        measured = (channels.TIP_POSITION, channels.TIP_FORCE, channels.TENSION)
        self._measured = np.r_[tuple(layout[group] for group in measured)]

    def open(self) -> None:
        """Open the hardware, and zero the force sensors that ask for it."""
        robot, hardware, period = self.setup.robot, self.hardware, self.setup.period
        hardware.open()
        self._state[self.setup.layout[channels.LINK_DELAY]] = hardware.link_delay
        self._leads[:] = [period + hardware.link_delay + a.lag for a in robot.actuators]
        self._take_stock()
        self._actions.warm_up()
        limit_commands(self._limits, self._wanted, period, self._applied, self._limited)
        asked = [tip in robot.sensors.force and robot.sensors.force[tip].zero for tip in robot.tips]
        if any(asked):
            samples = [self._sample_bias() for _ in range(math.ceil(ZEROING_TIME / period))]
            self.sensing.forces["bias"][asked] += np.mean(samples, axis=0)[asked]
            self._take_stock()

    def begin(self) -> Floats:
        """Read the sensors, and return a new tick."""
        period, passed = self.setup.period, 1 + self._skipped
        self._number += passed
        self.t, self._written, self._skipped = round(self._number * period, 9), False, 0
        reading = self.hardware.read()
        stopped = self.fault is not None or self._halted
        found, subject = self.sensing.update(reading, passed * period, stopped)
        if reading.fault:
            self.latch(*reading.fault)
        elif found:
            self.latch(Fault(found), subject=subject)
        elif self._unanswered * period > max(self.settings.stale, 2.5 * period):
            self.latch(Fault.STALE_TICK)
        if self._zeroing is not None:
            self._go_on_zeroing(self._zeroing)
        mode = self.running, self._epoch, self.fault or 0
        self._head[:] = self.t, self._number, self.t - reading.age, *mode
        tick, row, truth = self._state.copy(), np.empty(len(self.columns)), self.hardware.truth()
        row[0], row[self._row_tick] = self.t, tick[1:]
        if truth is None:
            truth = np.concatenate([self.sensing.pose.frames.q, tick[self._measured]])
        row[self._truth] = truth
        self._pending.append((self._number, time.perf_counter(), row))
        self._unanswered += 1
        return tick

    def answer(self, tick: Floats) -> bool:
        """Take a tick that has been through the stages. Returns False if it is of no more use."""
        number, pending = tick[1], self._pending
        if not (pending and pending[0][0] <= number <= self._number):
            return False
        while pending[0][0] < number:
            self._give_up_oldest()
        _, began, row = pending.popleft()
        self._answered, self._unanswered = tick, len(pending)
        if self.fault is None and tick[self._head.size - 2] == self._epoch:
            self._state[self._carried] = tick[self._carried]
            self._actions.note_load(tick)
            bad = _gather(tick, self._sources, self._leads, self._wanted)
            if tick[self._request] > 0:
                self._grant_stop(*tick[self._request : self._request + 2])
            elif bad >= 0:
                self.latch(Fault.BAD_COMMAND, subject=bad)
        if number == self._number and not self._written:
            self._write()
        if self.setup.realtime:
            row[self._truth.stop] = time.perf_counter() - began
        row[self._row_tick] = tick[1:]
        self.on_row(row)
        return True

    def advance(self, skipped: int = 0) -> None:
        """End the tick, answered or not. `skipped` more periods have passed without one."""
        if not self._written:
            self.late_ticks += 1
            self._write()
        if self.hardware.simulated:
            skipped = self._affordable(skipped)
        self.late_ticks += skipped
        self._skipped = skipped
        for _ in range(1 + skipped):
            self.hardware.advance()
        while len(self._pending) * self.setup.period > 2 * self.settings.stale + 0.1:
            self._give_up_oldest()

    def halt(self) -> None:
        """Brake and hold, for good, because the run ends."""
        if not self._halted:
            self._halted, self.running = True, False
            self._actions.start(Fault.STALE_TICK, 0)

    def blank_row(self) -> Floats:
        """Return a row of the log with nothing in it."""
        return np.full(len(self.columns), np.nan)

    def flush(self) -> None:
        """Log the ticks that are still out."""
        while self._pending:
            self._give_up_oldest()

    @property
    def has_begun(self) -> bool:
        """Whether the first tick has started."""
        return self._number >= 0

    @property
    def at_rest(self) -> bool:
        """Whether no position command is moving, and no effort is still braking."""
        return bool(np.abs(self._limits["velocity"]).max() < 1e-5) and not self._actions.braking

    def latch(self, fault: Fault, message: str = "", subject: int = 0) -> None:
        """Stop for a fault, until `reset`. An emergency stop also ends another fault's action."""
        if self.fault is not None and (fault != Fault.EMERGENCY_STOP or self.fault == fault):
            return
        robot, response = self.setup.robot, RESPONSES[fault]
        names = {
            "tip": robot.tips,
            "tendon": robot.tendons.names,
            "joint": robot.dofs,
            "actuator": [actuator.name for actuator in robot.actuators],
            "sensor": self.sensing.sensor_names,
        }.get(response.subject, ())
        subject = subject if 0 <= subject < len(names) else 0
        message = message or response.message.format(*names[subject : subject + 1] or ["a part"])
        self.fault, self.running = fault, False
        self.faults.append({"t": self.t, "name": fault.name.lower(), "message": message})
        bearing = (self._unanswered - 1) * self.setup.period > _EFFORT_PATIENCE
        if not (fault is Fault.STALE_TICK and bearing):  # a new start would move the rest pose
            self._actions.start(fault, subject)
        _log.error("Stopped at %.3f s (%s). %s", self.t, fault.name.lower(), message)

    def start(self) -> None:
        """Play the reference. Raises RunError while a fault is latched."""
        if self.fault is not None:
            raise RunError(f"The fault {self.fault.name.lower()} is latched. Call reset first.")
        self.running = True

    def stop(self) -> None:
        """Pause the reference. Forces are still held."""
        self.running = False

    def emergency_stop(self) -> None:
        """Brake every motor, and latch."""
        self.latch(Fault.EMERGENCY_STOP)

    def reset(self) -> None:
        """Clear the fault. The stages take up from where the robot is, and go on."""
        if self.fault is None:
            return
        self.hardware.reset()
        self._take_stock()
        self.fault, self.running = None, True

    def home(self) -> None:
        """Find the motors' zero again. It is refused while the reference plays."""
        if self.running:
            raise RunError("The robot is running. Call stop first.")
        self.hardware.home()
        self._take_stock()

    def zero_sensors(self) -> None:
        """Zero the force sensors over the next ticks. No tip may touch anything.

        Raises RunError while a tip presses, since it would then press twice as hard.
        """
        if tip := self._pressing_tip():
            raise RunError(f"{tip} presses on something. Ask for no force, and move it clear.")
        self._zeroing = []

    def _pressing_tip(self) -> str | None:
        wanted = self._answered[self.setup.layout[channels.TIP_FORCE_REF]].reshape(-1, 3)
        pressing = (self._contacts == 1.0) & np.nan_to_num(wanted).any(axis=1)
        return self.setup.robot.tips[pressing.argmax()] if pressing.any() else None

    def _affordable(self, skipped: int) -> int:
        """Return how many missed periods a simulator makes up for. Its clock slips by the rest.

        Making up takes time too, so on a machine that cannot keep up it would never end.
        """
        most = _LONGEST_CATCH_UP / self.setup.period + 1
        self._credit = min(self._credit + _CATCH_UP_SHARE, most)
        afforded = min(skipped, int(self._credit))
        self._credit -= afforded
        self.late_ticks += afforded < skipped
        return afforded

    def _take_stock(self) -> None:
        """Start a new epoch from what the sensors read now."""
        sensing, first = self.sensing, not self.has_begun
        sensing.start(self.hardware.read(), self._start if first else sensing.positions.copy())
        self._actions.start(Fault.STALE_TICK, 0)
        efforts, motors = self._limits["effort_driven"], sensing.good.motors
        if efforts.any():
            self._applied[efforts] = self._actions.bearing()[efforts]
        steps = np.array([a.step + 0.02 * a.speed for a in self.setup.robot.actuators])
        astray = ~efforts & ~(np.abs(self._applied - motors) <= steps)
        self._applied[astray], self._limits["velocity"][astray] = motors[astray], 0.0
        self._wanted[:], self._unanswered = np.nan, 0
        self._limits["wanted"], self._limits["pace"] = np.nan, 0.0
        self._epoch += not first

    def _sample_bias(self) -> Floats:
        self.hardware.idle(self._applied, self.setup.period)
        self.sensing.update(self.hardware.read(), self.setup.period)
        return self.sensing.bias_error()

    def _go_on_zeroing(self, samples: list[Floats]) -> None:
        samples.append(self.sensing.bias_error())
        if tip := self._pressing_tip():
            _log.warning("The force sensors were not zeroed, as %s began to press.", tip)
            self._zeroing = None
        elif len(samples) * self.setup.period >= ZEROING_TIME:
            self.sensing.forces["bias"] += np.mean(samples, axis=0)
            self._zeroing = None

    def _grant_stop(self, number: float, subject: float) -> None:
        known = number in list(Fault) and math.isfinite(subject)
        self.latch(*(Fault(int(number)), "", int(subject)) if known else (Fault.EMERGENCY_STOP,))

    def _write(self) -> None:
        period, wanted = self.setup.period, self._wanted
        if self.fault is not None or self._halted:
            wanted = self._actions.commands(self._applied)
        elif (self._unanswered - 1) * period > _EFFORT_PATIENCE:
            if (self._unanswered - 2) * period <= _EFFORT_PATIENCE:
                self._actions.start(Fault.STALE_TICK, 0)
            wanted = np.where(self._limits["effort_driven"], self._actions.commands(wanted), wanted)
        limit_commands(self._limits, wanted, period, self._applied, self._limited)
        self.hardware.write(self._applied)
        self._written = True

    def _give_up_oldest(self) -> None:
        row = self._pending.popleft()[2]
        if self.setup.realtime:
            row[self._truth.stop] = np.nan
        self.on_row(row)


def _command_sources(setup: Setup) -> Ints:
    """Return (A, 2): the channel of each motor's command, and of its rate or -1."""
    layout, rows = setup.layout, []
    for actuator in setup.robot.actuators:
        joint = setup.robot.dofs[actuator.joint]
        if actuator.joint < 0:
            rows.append((layout.index(f"{actuator.name}/command"), -1))
        elif actuator.effort_driven:
            rows.append((layout.index(f"{joint}/torque_cmd"), -1))
        else:
            rows.append(
                (layout.index(f"{joint}/position_cmd"), layout.index(f"{joint}/velocity_cmd"))
            )
    return np.array(rows)


@kernel
def _gather(tick: Floats, sources: Ints, leads: Floats, wanted: Floats) -> int:
    """Fill in the commands, a servo's ahead by its lag. Returns one that is no number, or -1."""
    bad = -1
    for i in range(len(wanted)):
        wanted[i] = tick[sources[i, 0]]
        if sources[i, 1] >= 0 and math.isfinite(tick[sources[i, 1]]):
            wanted[i] += leads[i] * tick[sources[i, 1]]
        if not math.isfinite(wanted[i]):
            bad = i
    return bad
