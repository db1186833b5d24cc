"""The hardware as a node: it starts each tick, takes the answer, and offers the services."""

import logging
import math
import random
import time
from collections.abc import Callable, Sequence
from functools import partial

from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from tendon_control.core.errors import InputError, RunError, TendonControlError, shorten
from tendon_control.core.faults import Fault
from tendon_control.ros.clock import SteadyClock
from tendon_control.ros.session import Session
from tendon_control.ros.silence import SilenceProbe
from tendon_control.ros.ticks import SEND, STATE_TOPIC, TickCodec, hear_ticks
from tendon_control.scenario.run import Run

NAME = "hardware"
SERVICES = ("start", "stop", "emergency_stop", "reset", "home", "zero_sensors")
START_PATIENCE = 600.0  # [s] for a node to appear, and to compile its kernels
_LOOK = 0.01  # [s] between looks at the other nodes, and between repeats of a tick
_REMINDER = 5.0  # [s] before saying what is awaited

_log = logging.getLogger(__name__)


class HardwareNode:
    """Drives a run through stage nodes, which may be anywhere.

    Attributes:
        run_number: Tells this run's ticks from those of any other on the same topics.
        checks: Each is called now and then, and may call `lose`.
    """

    def __init__(self, session: Session, run: Run) -> None:
        self._session, self._run, self._supervisor = session, run, run.supervisor
        self.node = node = session.node(NAME)
        self.run_number = float(random.SystemRandom().getrandbits(48))
        self.checks: list[Callable[[], None]] = []
        self._realtime, self._period = run.setup.realtime, run.setup.period
        self._codec = TickCodec(run.setup.layout.names)
        self._probe = SilenceProbe(node, run.stage_types, self._codec, self.run_number)
        # Only a robot that lives in another simulator can wait for that simulator's clock.
        self._clock = SteadyClock(node if run.scenario.backend.needs_ros else None)
        self._clock_start, self._periods = 0.0, 0
        self._tick, self._answered_at, self._out_since = b"", 0.0, -math.inf
        self._cleared = self._ticking = self._lost = self._put_off = False
        self._publish = node.create_publisher(JointState, STATE_TOPIC, SEND).publish
        hear_ticks(node, run.stage_types[-1].topic, session.guard(self._on_answer))
        for name in SERVICES:
            node.create_service(Trigger, name, partial(self._serve, name))

    def drive(self, await_start: bool = False, awaited_topics: Sequence[str] = ()) -> None:
        """Wait for the other nodes, open the hardware, and tick until the run is over.

        Args:
            await_start: Do not open the hardware before the `start` service is called.
            awaited_topics: Nor before each of these has a publisher and a subscriber.
        """
        for stage in self._run.stage_types:
            self._wait_for(f"{stage.name} to publish", stage.topic, self.node.count_publishers)
        for topic in awaited_topics:
            self._wait_for("a node to publish", topic, self.node.count_publishers)
            self._wait_for("a node to subscribe to", topic, self.node.count_subscribers)
        if await_start:
            self._await_start()
        self._run.open()
        self._send_first_tick()
        self._session.every(self.node, _LOOK, self._look)
        self._session.spin()

    def lose(self, error: TendonControlError) -> None:
        """A node is gone. Bring the robot to rest and end the run."""
        supervisor = self._supervisor
        if not self._ticking:
            self._session.finish(error)
        elif not self._lost:
            self._lost, self._run.waits_for_reset = True, False
            if supervisor.fault is None:
                supervisor.latch(Fault.NODE_LOST, str(error))
            else:  # that fault's action goes on
                name = Fault.NODE_LOST.name.lower()
                supervisor.faults.append({"t": supervisor.t, "name": name, "message": str(error)})
                _log.error("%s", error)

    def _pause(self) -> None:
        for check in self.checks:
            check()
        self._session.pause(_LOOK)

    def _wait_for(self, what: str, topic: str, count: Callable[[str], int]) -> None:
        try:
            topic, began, told = self.node.resolve_topic_name(topic), time.monotonic(), False
        except (RuntimeError, ValueError):
            raise InputError(f"{shorten(topic)} is no name for a topic.") from None
        while not count(topic):
            self._pause()
            if (waited := time.monotonic() - began) > START_PATIENCE:
                raise RunError(f"Waited in vain for {what} {topic}. Start that node.")
            if waited > _REMINDER and not told:
                told = True
                _log.warning("Waiting for %s %s.", what, topic)

    def _await_start(self) -> None:
        _log.warning(
            "Nothing moves until you call: ros2 service call %s std_srvs/srv/Trigger\n%s",
            self.node.resolve_service_name("start"),
            f"{self._run.scenario.backend.start_warning} Keep clear.".strip(),
        )
        while not self._cleared:
            self._pause()

    def _send_first_tick(self) -> None:
        waited, told = 0.0, False  # the time that this process spends compiling does not count
        self._tick = self._codec.encode(self._supervisor.begin(), self.run_number)
        while not self._ticking:
            self._publish(self._tick)
            self._pause()
            if self._run.interrupted and not self._ticking:
                raise KeyboardInterrupt
            waited += _LOOK
            if waited > _REMINDER and not self._ticking:
                self._probe.listen()
                if waited > START_PATIENCE:
                    raise RunError(self._silence_message())
                if self._probe.is_sure and not told:
                    told, stage = True, self._probe.silent_stage()
                    _log.info("Waiting for %s to answer on %s.", stage.name, stage.topic)

    def _on_answer(self, data: bytes) -> None:
        tick, run_number = self._codec.decode(data)
        if run_number != self.run_number or not self._supervisor.answer(tick):
            return
        self._answered_at = time.monotonic()
        if not self._realtime:
            self._ticking = True
            self._next_tick()
        elif not self._ticking:  # the first tick loads the kernels, so the clock starts after it
            self._ticking = True
            self._supervisor.advance()
            self._restart_clock()
            self._session.every(self.node, self._period, self._on_timer)
            self._begin()
        elif tick[0] == self._supervisor.t:
            self._out_since = -math.inf
            if self._put_off:
                self._on_timer()

    def _restart_clock(self) -> None:
        self._clock_start, self._periods = self._clock.now(), 0
        self._answered_at = time.monotonic()

    def _on_timer(self) -> None:
        # A tick that began late gets its chance, or the next one's work would make it later still.
        self._put_off = time.perf_counter() - self._out_since < self._period / 2
        if self._put_off:
            return
        periods = int((self._clock.now() - self._clock_start) / self._period)
        skipped, self._periods = periods - self._periods - 1, periods
        if skipped < 0:
            if self._clock.follows_ros:  # `/clock` may be paused, and that is nobody's silence
                self._answered_at += self._period
                if self._run.interrupted:
                    self._next_tick()
            return
        self._next_tick(skipped)

    def _next_tick(self, skipped: int = 0) -> None:
        if self._run.is_over() and self._knows_why():
            self._session.finish()
        else:
            self._supervisor.advance(skipped)
            self._begin()

    def _begin(self) -> None:
        self._tick = self._codec.encode(self._supervisor.begin(), self.run_number)
        self._out_since = time.perf_counter()
        self._publish(self._tick)

    def _knows_why(self) -> bool:
        """Return whether the run may end. After stale ticks, it first names the silent node."""
        if self._lost or self._supervisor.fault != Fault.STALE_TICK or not self._is_quiet():
            return True
        self._probe.listen()
        if self._probe.is_sure:
            self.lose(RunError(self._silence_message()))
        return self._lost

    def _is_quiet(self) -> bool:
        return time.monotonic() - self._answered_at > self._supervisor.settings.stale

    def _look(self) -> None:
        for check in self.checks:
            check()
        silence = time.monotonic() - self._answered_at
        if not self._is_quiet():
            self._probe.stop()
        elif not self._lost:
            self._probe.listen()
            if silence > self._supervisor.settings.silence and self._probe.is_sure:
                self.lose(RunError(self._silence_message()))
        if self._realtime or silence < _LOOK:
            return
        if not (self._lost or (self._run.interrupted and self._probe.is_sure)):
            self._publish(self._tick)  # it, or its answer, may have been lost on the way
            return
        while not self._run.is_over():  # come to rest without the other nodes
            self._supervisor.advance()
            self._supervisor.begin()
        self._session.finish()

    def _silence_message(self) -> str:
        stage = self._probe.silent_stage()
        return (
            f"{stage.name} is silent on {self.node.resolve_topic_name(stage.topic)}. Check that "
            "node and the network, then start the run again."
        )

    def _serve(self, name: str, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        try:
            if self._ticking:
                self._call(name)
            elif name == "start":
                self._cleared = True
            elif name == "emergency_stop":
                self._session.finish(RunError("The emergency stop was used before the first tick."))
            else:
                raise RunError("The run has not started.")
            reply.success = True
        except TendonControlError as error:
            reply.message = str(error)
        return reply

    def _call(self, service: str) -> None:
        if self._lost and service != "emergency_stop":
            raise RunError("A node is lost, so the run is ending.")
        try:
            getattr(self._supervisor, service)()
        finally:
            if service == "home":  # it blocks, and its time is no part of the run's
                self._restart_clock()
