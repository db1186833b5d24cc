"""All of a robot's boards as one: on one clock, and all stopping when one does."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from tendon_control.backends.stepper.causes import board_fault
from tendon_control.backends.stepper.clock import Clock
from tendon_control.backends.stepper.link import BoardLink, handshake
from tendon_control.backends.stepper.plan import HOST_TIMEOUT, BoardPlan, plan_boards
from tendon_control.backends.stepper.protocol import (
    MAX_POSITION,
    SEGMENT,
    STEP,
    Flag,
    Message,
    ReplyCode,
    pack_target,
)
from tendon_control.backends.stepper.wiring import link_rate, sensor_channels, wired_inputs
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.faults import Fault
from tendon_control.model.boards import CELL_SETTLING
from tendon_control.model.robot import Robot

_LOOK_AHEAD = 2 * SEGMENT  # [s] of a board's planner
# [s] for a board to receive a target, and to finish what it is doing before it takes it in.
_BASE_TIME, _AXIS_TIME = 0.001, 0.0003
_PING_TIME = 0.001  # [s] of a round trip that is not USB's
_POLL = 0.001  # [s] between looks at the ports, while waiting
_RESEND, _GIVE_UP = 0.1, 1.0  # [s] after a command with no reply
_SILENCE = 0.05  # [s] without a state, after which a board counts as lost
_IGNORED = 0.15  # [s] for which a board may not follow the targets that it is sent
_PINGS = 9


class Boards:
    """The links to a robot's boards. `poll`, `stream` and `hold` never wait.

    Attributes:
        motors: [m or rad] (A,) as the boards have counted.
        raw: [V or counts] by `sensor_channels`; NaN for one that is not wired or has stopped.
        fault: The first fault of any board, until `clear`.
    """

    def __init__(self, robot: Robot, clock: Clock, buffer: float = 0.0) -> None:
        """Open nothing yet. A target may be `buffer` [s] late without a bump."""
        self.robot, self.clock, self.period = robot, clock, 1 / link_rate(robot)
        self.plans = plan_boards(robot)
        self.links: list[BoardLink] = []
        self.motors = np.zeros(len(robot.actuators))
        channels, inputs = sensor_channels(robot), wired_inputs(robot)
        self.raw = np.full(len(channels), np.nan)
        self.scales = np.array([inputs[c].scale if c in inputs else np.nan for c in channels])
        self.zeros = np.array([inputs[c].zero if c in inputs else np.nan for c in channels])
        self.fault: tuple[Fault, str] | None = None
        self._buffer = buffer
        self._followed_at: float | None = None  # host time; None unless targets are streaming

    def connect(self, ports: Mapping[str, str | None]) -> None:
        """Open the ports of `choose_ports`, and configure each board. No motor is powered."""
        for path in ports:
            self.links.append(BoardLink(path, self.clock))
        identities = handshake(self.links, self.clock)
        found = {ports[link.path] or i.name: link for link, i in zip(self.links, identities)}  # noqa: B905
        for plan in self.plans:
            link = found.get(plan.name)
            if link is None or link.identity is None:
                names = ", ".join(f"'{name}'" if name else "one without a name" for name in found)
                raise InputError(
                    f"No port has the board '{plan.name}'; they have {names}. Name it with "
                    f"`tendonctl flash ROBOT --board {plan.name} --port PORT`."
                )
            kind, name = link.identity.kind, link.identity.name
            if kind != plan.settings.kind or name not in ("", plan.name):
                raise InputError(
                    f"{link.path} has the {kind} '{name}', not the {plan.settings.kind} "
                    f"'{plan.name}'. Choose another port, or run `tendonctl flash` for this robot."
                )
        self.links = [found[plan.name] for plan in self.plans]
        self.configure()

    def configure(self) -> None:
        """Tell each board its wiring and clear its fault. That leaves every axis unhomed."""
        self.rest()
        if lost := [link for link in self.links if link.restarted or self._silent(link)]:
            handshake(lost, self.clock)
        for plan, link in self._pairs():
            self.command(link, Message.CONFIGURE, plan.config.pack())
            link.expect(plan.config)
            for axis in plan.axis_configs:
                self.command(link, Message.CONFIGURE_AXIS, axis.pack())
            trips = sorted(self.command(link, Message.KEEPALIVE) for _ in range(_PINGS))
            link.board_clock.transit = one_way = max(trips[0] - _PING_TIME, 0.0) / 2
            link.downlink = (
                one_way + trips[-2] - trips[0] + _BASE_TIME + _AXIS_TIME * plan.config.axes
            )
        self.idle(0.03)  # for the switches and the analog inputs to settle
        self.clear()

    def close(self) -> None:
        """Bring the motors to rest, still powered, and release the ports."""
        try:
            self.rest()
        finally:
            for link in self.links:
                link.close()
            self.links = []

    @property
    def delay(self) -> float:
        """By how long [s] the motors trail `stream`, beyond one period."""
        return max((link.downlink for link in self.links), default=0) + _LOOK_AHEAD + self._buffer

    @property
    def age(self) -> float:
        """How long ago [s] the oldest of the boards' states was true."""
        return self.clock.now() - min(link.board_clock.state_host_time for link in self.links)

    @property
    def values(self) -> Floats:
        """What the sensors measure [rad, m or N], by `sensor_channels`."""
        return self.scales * (self.raw - self.zeros)

    def cell_lag(self, part: str) -> float:
        """Return the mean delay [s] of the slowest HX711 whose channel's name has `part` in it."""
        boards = [plan.settings for plan in self.plans]
        rates = [b.hx711_rate for b in boards if any(part in name for name in b.inputs("hx711"))]
        return CELL_SETTLING / 2 / min(rates, default=np.inf)

    def bits(self, field: str) -> np.ndarray:
        """Return (A,) booleans from the states' `pressed`, `homed` or `homing`."""
        bits = np.zeros(len(self.motors), dtype=bool)
        for plan, link in self._pairs():
            if link.state and not link.restarted:
                bits[plan.actuators] = getattr(link.state, field) >> plan.axes & 1
        return bits

    def poll(self) -> None:
        """Take in what has arrived. The first fault is latched, and stops every board."""
        following, now = True, self.clock.now()
        for plan, link in self._pairs():
            link.poll()
            if fault := board_fault(plan, link, self._silent(link)):
                self.fail(*fault)
            if state := link.state:
                following &= bool(state.flags & Flag.FOLLOWING)
                positions = np.array(state.positions, dtype=float)[plan.axes]
                self.motors[plan.actuators] = (positions - STEP / 2) * plan.units
                self.raw[plan.channels] = state.readings * plan.per_count
                for cell, channel in enumerate(plan.channels[len(plan.config.analog_channels) :]):
                    if not state.live_cells >> cell & 1:
                        self.raw[channel] = np.nan
        if self._followed_at is not None and following:
            self._followed_at = now
        elif self._followed_at is not None and now - self._followed_at > _IGNORED:
            self.fail(Fault.HARDWARE, "Targets reach a board too late. Raise `stepper.buffer`.")

    def fail(self, fault: Fault, cause: str) -> None:
        """Latch a fault, unless there is one already, and stop every board."""
        if self.fault is None:
            self.fault = fault, cause
            self.hold()

    def stream(self, targets: Floats, host_time: float) -> None:
        """Have the motors at `targets` (A,) one period and `delay` after `host_time` [s]."""
        if self.fault:
            self.hold()  # again, in case the first was lost
            return
        if self._followed_at is None:
            if self.clock.now() - host_time > HOST_TIMEOUT:
                return  # the first tick loads the kernels, and its answer is too old to start with
            self._followed_at = self.clock.now()
        due_host_time = host_time + self.period + self.delay
        for plan, link in self._pairs():
            positions = np.zeros(plan.config.axes, dtype=np.int64)
            wanted = np.rint(targets[plan.actuators] / plan.units + STEP / 2)
            positions[plan.axes] = wanted.clip(-MAX_POSITION, MAX_POSITION)
            stamp = link.board_clock.ticks_at(due_host_time)
            link.send(Message.TARGET, pack_target(stamp, positions.tolist()))

    def hold(self) -> None:
        """Have every motor brake, and stay powered."""
        self._followed_at = None
        for link in self.links:
            if link.state and not self._silent(link):  # bytes could keep a bootloader waiting
                link.send(Message.HOLD)

    def rest(self) -> None:
        """Hold, and wait until each board that still answers has stopped."""
        self.poll()
        self.hold()
        braking = max(actuator.speed / actuator.acceleration for actuator in self.robot.actuators)
        deadline = self.clock.now() + braking + _GIVE_UP
        while self.clock.now() < deadline and any(
            link.state and link.state.flags & (Flag.MOVING | Flag.FOLLOWING)
            for link in self.links
            if not self._silent(link)
        ):
            self.idle(10 * _POLL)
            self.hold()

    def clear(self) -> None:
        """Clear every fault. Raises RunError if its cause remains."""
        self.rest()
        for link in self.links:
            if not (link.restarted or self._silent(link)):
                with contextlib.suppress(RunError):  # the next state says why not
                    self.command(link, Message.CLEAR)
        self.idle(2 * self.period + _POLL)
        self.fault = None
        self.poll()
        self.check()

    def check(self) -> None:
        """Raise RunError if a fault is latched."""
        if self.fault:
            raise RunError(self.fault[1])

    def idle(self, duration: float, until: Callable[[], bool] = lambda: False) -> None:
        """Let up to `duration` [s] pass, keeping the boards from timing out."""
        end = self.clock.now() + duration
        while not until() and self.clock.now() < end - 1e-9:
            self.clock.sleep(_POLL)
            self.poll()
            for link in self.links:
                quiet = self.clock.now() - link.sent_at > HOST_TIMEOUT / 4
                if quiet and link.state and not self._silent(link):
                    link.send(Message.KEEPALIVE)

    def command(self, link: BoardLink, message: Message, payload: bytes = b"") -> float:
        """Send a command until the board accepts it, and return the last round trip [s]."""
        for _ in range(round(_GIVE_UP / _RESEND)):
            sequence, sent_host_time = link.send(message, payload), self.clock.now()
            self.idle(_RESEND, lambda: link.reply(message, sequence) is not None)  # noqa: B023
            if (result := link.reply(message, sequence)) == ReplyCode.ACCEPTED:
                return self.clock.now() - sent_host_time
            if result is not None:
                self.idle(2 * self.period)
                self.check()
                refusal = {r.value: r.name for r in ReplyCode}.get(result, result)
                raise RunError(f"{link.path} refused {message.name}: {refusal}. Start again.")
        raise RunError(f"{link.path} does not answer. Check its cable, and start again.")

    def _pairs(self) -> list[tuple[BoardPlan, BoardLink]]:
        return list(zip(self.plans, self.links, strict=False))

    def _silent(self, link: BoardLink) -> bool:
        return link.state is not None and self.clock.now() - link.heard_at > _SILENCE
