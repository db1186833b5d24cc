"""All of a robot's boards as one: on one clock, and all stopping when one does."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from tendon_control.backends.stepper.causes import board_fault
from tendon_control.backends.stepper.clock import Clock
from tendon_control.backends.stepper.link import BoardLink, handshake
from tendon_control.backends.stepper.plan import HOST_TIMEOUT, BoardPlan, plan_boards
from tendon_control.backends.stepper.protocol import (
    MAX_POSITION,
    MID_STEP,
    SEGMENT,
    BoardState,
    Message,
    ReplyCode,
    StateFlag,
    pack_target,
)
from tendon_control.backends.stepper.wiring import link_rate, sensor_channels, wired_inputs
from tendon_control.core.compiled import Bools, Floats
from tendon_control.core.errors import InputError, RunError
from tendon_control.core.faults import Fault
from tendon_control.model.boards import CELL_SETTLING
from tendon_control.model.robot import Robot

# What a target's delay is made of.
_LOOK_AHEAD = 2 * SEGMENT  # [s] by which a board plans ahead
_RECEIVE_TIME = 0.001  # [s] for a board to receive a target
_AXIS_TIME = 0.0003  # [s] for each axis that it may still have to plan before it takes one in
_PING_BOARD_TIME = 0.001  # [s] the part of a round trip that is not USB's
_PINGS = 9  # round trips from which a link's latency is measured

# Waiting.
_POLL_PERIOD = 0.001  # [s] between looks at the ports
_HOLD_PERIOD = 0.01  # [s] between repeats of HOLD, while the motors brake
_KEEPALIVE_PERIOD = HOST_TIMEOUT / 4  # [s] so that a few may be lost
_RESEND_AFTER = 0.1  # [s] without a reply to a command
_COMMAND_TRIES = 10
_BRAKING_MARGIN = 1.0  # [s] by which braking may take longer than it should
_INPUT_SETTLING = 0.03  # [s] for the switches and the analog inputs, once they are configured
_ROUNDING = 1e-9  # [s] so that a wait of a whole number of polls takes no more

# Faults.
_SILENT_AFTER = 0.05  # [s] without a state, after which a board counts as lost
_NOT_FOLLOWING_AFTER = 0.15  # [s] for which a board may fail to follow the targets that it is sent


class Boards:
    """The links to a robot's boards. `poll`, `stream` and `hold` never wait.

    Making it opens no port: that is left to `connect`. A is the number of actuators, and C that of
    the robot's `sensor_channels`.

    Args:
        robot: From `as_wired`.
        clock: The wall clock, or that of emulated boards.
        buffer: [s] by which a target may be late without a bump. It adds to `delay`.

    Attributes:
        period: [s] between two targets, and between two states.
        plans: One for each board, in the robot file's order.
        links: In the same order, once connected.
        motors: [m or rad] (A,) where the boards have counted the motors to be.
        raw: [V or counts] (C,) the readings. NaN for a sensor that is not wired or has stopped.
        scales: [rad, m or N per reading] (C,) the sensors' gains. NaN for one that is not wired.
        zeros: [V or counts] (C,) what each reads at a value of 0. NaN likewise.
        fault: The first fault of any board, with its cause in a sentence, until `clear`.
        must_stop: Any thread may set it. Every poll from then on latches an emergency stop.
    """

    def __init__(self, robot: Robot, clock: Clock, buffer: float = 0.0) -> None:
        self.robot = robot
        self.clock = clock
        self.period = 1 / link_rate(robot)
        self.plans = plan_boards(robot)
        self.links: list[BoardLink] = []
        self.motors = np.zeros(len(robot.actuators))
        inputs = wired_inputs(robot)
        sensors = [inputs.get(channel) for channel in sensor_channels(robot)]
        self.raw = np.full(len(sensors), np.nan)
        self.scales = np.array([sensor.scale if sensor else np.nan for sensor in sensors])
        self.zeros = np.array([sensor.zero if sensor else np.nan for sensor in sensors])
        self.fault: tuple[Fault, str] | None = None
        self.must_stop = False
        self._buffer = buffer
        # [s] when all boards last followed their targets. None unless targets are streaming.
        self._followed_host_time: float | None = None

    def connect(self, ports: Mapping[str, str | None]) -> None:
        """Open the ports, which resets the boards, and configure each. No motor is powered.

        Args:
            ports: From `choose_ports`. A port with no board's name is matched by the name that
                the board itself has stored.

        Raises:
            InputError: If a port cannot be opened, or has the wrong board.
            RunError: If a board does not answer, or has a fault that cannot be cleared.
        """
        for path in ports:
            self.links.append(BoardLink(path, self.clock))
        identities = handshake(self.links, self.clock)
        links_by_name = {
            ports[link.path] or identity.name: link
            for link, identity in zip(self.links, identities, strict=True)
        }
        self.links = [_link_for(plan, links_by_name) for plan in self.plans]
        self.configure()

    def configure(self) -> None:
        """Tell each board its wiring and clear its fault. That leaves every axis unhomed."""
        self.rest()
        if lost := [link for link in self.links if self._is_lost(link)]:
            handshake(lost, self.clock)
        for plan, link in self._pairs():
            self.command(link, Message.CONFIGURE, plan.config.pack())
            link.expect(plan.config)
            for axis in plan.axis_configs:
                self.command(link, Message.CONFIGURE_AXIS, axis.pack())
            self._measure_latency(plan, link)
        self.idle(_INPUT_SETTLING)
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
        slowest_downlink = max((link.downlink for link in self.links), default=0)
        return slowest_downlink + _LOOK_AHEAD + self._buffer

    @property
    def age(self) -> float:
        """How long ago [s] the oldest of the boards' states was true."""
        return self.clock.now() - min(link.board_clock.state_host_time for link in self.links)

    @property
    def values(self) -> Floats:
        """What the sensors measure [rad, m or N] (C,), as a new array."""
        return self.scales * (self.raw - self.zeros)

    def cell_lag(self, part: str = "") -> float:
        """Return the mean delay [s] of the slowest HX711, or 0 if there is none.

        Args:
            part: Only channels with this in their name count, such as `tension` or `/f`.
        """
        rates = [
            plan.settings.hx711_rate
            for plan in self.plans
            if any(part in channel for channel in plan.settings.inputs("hx711"))
        ]
        return CELL_SETTLING / 2 / min(rates, default=np.inf)

    def bits(self, field: Literal["pressed", "homed", "homing"]) -> Bools:
        """Return for each motor (A,) whether its switch is pressed, it is homed, or it is homing.

        It is False for the motors of a board that has restarted, or has sent no state.
        """
        bits = np.zeros(len(self.motors), dtype=bool)
        for plan, link in self._pairs():
            if link.state and not link.restarted:
                bits[plan.actuators] = (getattr(link.state, field) >> plan.axes) & 1
        return bits

    def poll(self) -> None:
        """Update `motors` and `raw` from what has arrived. The first fault stops every board."""
        now = self.clock.now()
        if self.must_stop:
            self.fail(Fault.EMERGENCY_STOP, "The robot was stopped. Start again.")
        all_follow = True
        for plan, link in self._pairs():
            link.poll()
            if fault := board_fault(plan, link, self._is_silent(link)):
                self.fail(*fault)
            if state := link.state:
                all_follow &= bool(state.flags & StateFlag.FOLLOWING)
                self._take_state(plan, state)
        if self._followed_host_time is None:
            return
        if all_follow:
            self._followed_host_time = now
        elif now - self._followed_host_time > _NOT_FOLLOWING_AFTER:
            self.fail(Fault.HARDWARE, "Targets reach a board too late. Raise `stepper.buffer`.")

    def fail(self, fault: Fault, cause: str) -> None:
        """Latch a fault and stop every board, unless a fault is latched already."""
        if self.fault is None:
            self.fault = fault, cause
            self.hold()

    def stream(self, targets: Floats, host_time: float) -> None:
        """Send the motors their next target. After a fault, tell them to hold instead.

        Args:
            targets: [m or rad] (A,) where they are to be, `period + delay` after `host_time`.
            host_time: [s] when the state was read that these targets answer.
        """
        if self.fault:
            self.hold()  # again, in case the first was lost
            return
        if self._followed_host_time is None:
            if self.clock.now() - host_time > HOST_TIMEOUT:
                return  # the first tick loads the kernels, and its answer is too old to start with
            self._followed_host_time = self.clock.now()
        due_host_time = host_time + self.period + self.delay
        for plan, link in self._pairs():
            positions = np.zeros(plan.config.axes, dtype=np.int64)
            wanted = np.rint(targets[plan.actuators] / plan.units + MID_STEP)
            positions[plan.axes] = wanted.clip(-MAX_POSITION, MAX_POSITION)
            due_ticks = link.board_clock.ticks_at(due_host_time)
            link.send(Message.TARGET, pack_target(due_ticks, positions.tolist()))

    def hold(self) -> None:
        """Have every motor brake, and stay powered."""
        self._followed_host_time = None
        for link in self.links:
            if self._is_reporting(link):  # bytes to any other could keep its bootloader waiting
                link.send(Message.HOLD)

    def rest(self) -> None:
        """Hold, and wait until each board that still answers has stopped."""
        self.poll()
        self.hold()
        braking_time = max(motor.speed / motor.acceleration for motor in self.robot.actuators)
        deadline = self.clock.now() + braking_time + _BRAKING_MARGIN
        while self.clock.now() < deadline and any(map(self._is_under_way, self.links)):
            self.idle(_HOLD_PERIOD)
            self.hold()

    def clear(self) -> None:
        """Bring the motors to rest, and clear every fault.

        Raises:
            RunError: If a fault's cause remains.
        """
        self.rest()
        for link in self.links:
            if not self._is_lost(link):
                with contextlib.suppress(RunError):  # the next state says why it refused
                    self.command(link, Message.CLEAR)
        self.idle(2 * self.period + _POLL_PERIOD)  # for a state from after the command
        self.fault = None
        self.poll()
        self.check()

    def check(self) -> None:
        """Raise RunError with its cause, if a fault is latched."""
        if self.fault:
            _, cause = self.fault
            raise RunError(cause)

    def idle(self, duration: float, until: Callable[[], bool] = lambda: False) -> None:
        """Let time pass, while polling and keeping the boards from timing out.

        Args:
            duration: [s] the longest to wait.
            until: The wait ends early once this returns True.
        """
        end = self.clock.now() + duration
        while not until() and self.clock.now() < end - _ROUNDING:
            self.clock.sleep(_POLL_PERIOD)
            self.poll()
            for link in self.links:
                is_due = self.clock.now() - link.sent_at > _KEEPALIVE_PERIOD
                if is_due and self._is_reporting(link):
                    link.send(Message.KEEPALIVE)

    def command(self, link: BoardLink, message: Message, payload: bytes = b"") -> float:
        """Send a command until the board accepts it, and return the last round trip [s].

        Raises:
            RunError: If the board refuses it, or does not answer.
        """
        for _ in range(_COMMAND_TRIES):
            sequence = link.send(message, payload)
            sent_host_time = self.clock.now()
            result = self._wait_for_reply(link, message, sequence)
            if result == ReplyCode.ACCEPTED:
                return self.clock.now() - sent_host_time
            if result is not None:
                self.idle(2 * self.period)
                self.check()  # a fault in the next state tells the user more than the refusal
                refusal = {code.value: code.name for code in ReplyCode}.get(result, result)
                raise RunError(f"{link.path} refused {message.name}: {refusal}. Start again.")
        raise RunError(f"{link.path} does not answer. Check its cable, and start again.")

    def _wait_for_reply(self, link: BoardLink, message: Message, sequence: int) -> int | None:
        """Return a command's ReplyCode, or None when it is time to send the command again."""
        self.idle(_RESEND_AFTER, until=lambda: link.reply(message, sequence) is not None)
        return link.reply(message, sequence)

    def _measure_latency(self, plan: BoardPlan, link: BoardLink) -> None:
        """Set a link's `downlink` and its clock's `transit`, from a few round trips."""
        trips = sorted(self.command(link, Message.KEEPALIVE) for _ in range(_PINGS))
        fastest = trips[0]
        slow = trips[-2]  # the slowest of all may be a hiccup of this computer
        one_way = max(fastest - _PING_BOARD_TIME, 0.0) / 2
        with_jitter = one_way + slow - fastest
        link.board_clock.transit = one_way
        link.downlink = with_jitter + _RECEIVE_TIME + _AXIS_TIME * plan.config.axes

    def _take_state(self, plan: BoardPlan, state: BoardState) -> None:
        """Copy one board's positions and readings into `motors` and `raw`."""
        positions = np.array(state.positions, dtype=float)[plan.axes]
        self.motors[plan.actuators] = (positions - MID_STEP) * plan.units
        self.raw[plan.channels] = state.readings * plan.per_count
        for cell, channel in enumerate(plan.cell_channels):
            is_live = (state.live_cells >> cell) & 1
            if not is_live:
                self.raw[channel] = np.nan

    def _pairs(self) -> list[tuple[BoardPlan, BoardLink]]:
        """Return each board's plan with its link. There are none unless connected."""
        return list(zip(self.plans, self.links, strict=False))

    def _is_silent(self, link: BoardLink) -> bool:
        """Return whether a board sent states, and has stopped."""
        return link.state is not None and self.clock.now() - link.heard_at > _SILENT_AFTER

    def _is_reporting(self, link: BoardLink) -> bool:
        """Return whether a board sent states, and still does."""
        return link.state is not None and not self._is_silent(link)

    def _is_lost(self, link: BoardLink) -> bool:
        """Return whether a board needs a new handshake."""
        return link.restarted or self._is_silent(link)

    def _is_under_way(self, link: BoardLink) -> bool:
        """Return whether a board that still reports is moving, or has targets left."""
        if link.state is None or self._is_silent(link):
            return False
        return bool(link.state.flags & (StateFlag.MOVING | StateFlag.FOLLOWING))


def _link_for(plan: BoardPlan, links_by_name: Mapping[str, BoardLink]) -> BoardLink:
    """Return the link to a plan's board. Raises InputError if it is missing, or another board."""
    link = links_by_name.get(plan.name)
    if link is None or link.identity is None:
        names = ", ".join(f"'{name}'" if name else "one without a name" for name in links_by_name)
        raise InputError(
            f"No port has the board '{plan.name}'; they have {names}. Name it with "
            f"`tendonctl flash ROBOT --board {plan.name} --port PORT`."
        )
    found = link.identity
    if found.kind != plan.settings.kind or found.name not in ("", plan.name):
        raise InputError(
            f"{link.path} has the {found.kind} '{found.name}', not the {plan.settings.kind} "
            f"'{plan.name}'. Choose another port, or run `tendonctl flash` for this robot."
        )
    return link
