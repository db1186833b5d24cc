"""The hardware as a node: it starts each tick, takes the answer, and offers the services.

A tick goes out on `state`, passes through each stage's node, and comes back on the last one's
topic. In lockstep that answer starts the next tick, and a tick that stays out is sent again. In
real time a timer starts each tick, answered or not. In both, a slower timer watches for nodes that
have died or fallen silent.
"""

import contextlib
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
from tendon_control.safety.stop_switch import Stopped
from tendon_control.scenario.run import Run

NAME = "hardware"
SERVICES = ("start", "stop", "emergency_stop", "clear", "reset", "home", "zero_sensors")
START_PATIENCE = 600.0  # [s] for a node to appear, and to compile its kernels
_WATCH_PERIOD = 0.01  # [s] between looks at the other nodes, and between repeats of a tick
_REMINDER = 5.0  # [s] before saying what is awaited
_RUN_NUMBER_BITS = 48  # few enough for a float64 channel to hold exactly

_log = logging.getLogger(__name__)


class HardwareNode:
    """Drives a run through stage nodes, which may be anywhere.

    Args:
        session: This process's nodes.
        run: Not yet open.

    Attributes:
        node: The rclpy node.
        run_number: Tells this run's ticks from those of any other on the same topics.
        checks: Each is called now and then, and may call `lose`.
    """

    def __init__(self, session: Session, run: Run) -> None:
        self.node = session.node(NAME)
        self.run_number = float(random.SystemRandom().getrandbits(_RUN_NUMBER_BITS))
        self.checks: list[Callable[[], None]] = []
        self._session = session
        self._run = run
        self._supervisor = run.supervisor
        self._realtime = run.setup.realtime
        self._period = run.setup.period
        self._time_channel = run.setup.layout.index("t")
        self._codec = TickCodec(run.setup.layout.names)
        self._probe = SilenceProbe(self.node, run.stage_types, self._codec, self.run_number)

        self._start_was_called = False
        self._starting = contextlib.ExitStack()  # holds the stop switch until a tick comes back
        self._ticking = False  # whether the first tick has come back
        self._node_is_lost = False
        self._newest_tick = b""  # serialised, to be sent again
        self._answered_at = 0.0  # [s] of `monotonic`, when a tick last came back

        # The pace of real time. Only a robot in another simulator can wait for that one's clock.
        self._clock = SteadyClock(self.node if run.scenario.backend.needs_ros else None)
        self._clock_start = 0.0  # [s] of that clock
        self._periods_passed = 0  # since then, as of the newest tick
        self._unanswered_since = -math.inf  # [s] of `perf_counter`; -inf once it is answered
        self._tick_is_deferred = False  # one is due, and waits for the answer to the last

        self._publish = self.node.create_publisher(JointState, STATE_TOPIC, SEND).publish
        hear_ticks(self.node, run.stage_types[-1].topic, session.guard(self._on_answer))
        self._services = {
            name: self.node.create_service(Trigger, name, partial(self._serve, name))
            for name in SERVICES
        }
        run.supervisor.stop_switch.listeners.append(self._serve_emergency_stop)

    def drive(self, await_start: bool = False, awaited_topics: Sequence[str] = ()) -> None:
        """Wait for the other nodes, open the hardware, and tick until the run is over.

        Args:
            await_start: Do not open the hardware before the `start` service is called.
            awaited_topics: Nor before each of these has a publisher and a subscriber.

        Raises:
            RunError: If a node does not appear, or is lost before the first tick has come back.
        """
        with contextlib.suppress(Stopped):  # the run's result tells of it
            with self._starting:
                self._starting.enter_context(self._supervisor.stop_switch)
                self._wait_for_peers(awaited_topics)
                if await_start:
                    self._await_start()
                self._run.open()
                self._send_first_tick()
            self._session.every(self.node, _WATCH_PERIOD, self._watch_nodes)
            self._session.spin()

    def lose(self, error: TendonControlError) -> None:
        """Bring the robot to rest and end the run, because a node is gone.

        The error becomes the fault `node_lost`. Before the run has begun, `drive` raises it.
        """
        if not self._ticking:
            self._session.finish(error)
            return
        if self._node_is_lost:
            return
        self._node_is_lost = True
        self._run.waits_for_reset = False
        supervisor = self._supervisor
        if supervisor.fault is None:
            supervisor.latch(Fault.NODE_LOST, str(error))
        else:  # only record it, as the latched fault's action goes on
            name = Fault.NODE_LOST.name.lower()
            supervisor.faults.append({"t": supervisor.t, "name": name, "message": str(error)})
            _log.error("%s", error)

    # Before the first answer.

    def _pause(self) -> None:
        """Run the checks, and then callbacks for a moment."""
        if self._supervisor.stop_switch.is_pressed:  # off the main thread nothing else raises it
            raise Stopped
        for check in self.checks:
            check()
        self._session.pause(_WATCH_PERIOD)

    def _wait_for_peers(self, awaited_topics: Sequence[str]) -> None:
        for stage in self._run.stage_types:
            self._wait_for(f"{stage.name} to publish", stage.topic, self.node.count_publishers)
        for topic in awaited_topics:
            self._wait_for("a node to publish", topic, self.node.count_publishers)
            self._wait_for("a node to subscribe to", topic, self.node.count_subscribers)

    def _wait_for(self, what: str, topic: str, count: Callable[[str], int]) -> None:
        """Wait until `count` finds a peer on the topic. `what` words that for messages."""
        try:
            topic = self.node.resolve_topic_name(topic)
        except (RuntimeError, ValueError):
            raise InputError(f"{shorten(topic)} is no name for a topic.") from None
        began = time.monotonic()
        reminded = False
        while not count(topic):
            self._pause()
            waited = time.monotonic() - began
            if waited > START_PATIENCE:
                raise RunError(f"Waited in vain for {what} {topic}. Start that node.")
            if waited > _REMINDER and not reminded:
                reminded = True
                _log.warning("Waiting for %s %s.", what, topic)

    def _await_start(self) -> None:
        _log.warning(
            "Nothing moves until you call: ros2 service call %s std_srvs/srv/Trigger\n%s",
            self.node.resolve_service_name("start"),
            f"{self._run.scenario.backend.start_warning} Keep clear.".strip(),
        )
        while not self._start_was_called:
            self._pause()

    def _send_first_tick(self) -> None:
        """Repeat the first tick until it comes back. Each stage compiles its kernels for it."""
        self._newest_tick = self._codec.encode(self._supervisor.begin(), self.run_number)
        waited = 0.0  # [s] in pauses, so that this process's own compiling does not count
        reminded = False
        while True:
            self._publish(self._newest_tick)
            self._pause()
            if self._ticking:
                return
            waited += _WATCH_PERIOD
            if waited > _REMINDER:
                self._probe.listen()
                if waited > START_PATIENCE:
                    raise RunError(self._silence_message())
                if self._probe.is_sure and not reminded:
                    reminded = True
                    stage = self._probe.silent_stage()
                    _log.info("Waiting for %s to answer on %s.", stage.name, stage.topic)

    # The loop.

    def _on_answer(self, data: bytes) -> None:
        """Take a tick from the last stage."""
        tick, run_number = self._codec.decode(data)
        if run_number != self.run_number:
            return
        if not self._ticking:
            self._starting.close()
        if not self._supervisor.answer(tick):
            return
        self._answered_at = time.monotonic()
        if not self._realtime:
            self._ticking = True
            self._next_tick()
        elif not self._ticking:
            self._start_real_time()
        elif tick[self._time_channel] == self._supervisor.t:  # it is the newest
            self._unanswered_since = -math.inf
            if self._tick_is_deferred:
                self._on_timer()

    def _start_real_time(self) -> None:
        """Start the clock, now that the first tick has loaded the kernels."""
        self._ticking = True
        self._supervisor.advance()
        self._restart_clock()
        self._session.every(self.node, self._period, self._on_timer)
        self._send_new_tick()

    def _restart_clock(self) -> None:
        self._clock_start = self._clock.now()
        self._periods_passed = 0
        self._answered_at = time.monotonic()

    def _on_timer(self) -> None:
        """In real time, start a tick if one is due, and skip the periods that were missed."""
        # A tick that began late gets its chance, or the next one's work would make it later still.
        self._tick_is_deferred = time.perf_counter() - self._unanswered_since < self._period / 2
        if self._tick_is_deferred:
            return
        periods = int((self._clock.now() - self._clock_start) / self._period)
        new_periods = periods - self._periods_passed
        self._periods_passed = periods
        if new_periods > 0:
            self._next_tick(skipped=new_periods - 1)
        elif self._clock.follows_ros:  # `/clock` may be paused, and that is nobody's silence
            self._answered_at += self._period
            if self._run.interrupted:
                self._next_tick()

    def _next_tick(self, skipped: int = 0) -> None:
        """End the current tick. Then begin the next, or end the run."""
        if self._run.is_over() and self._settle_cause():
            self._session.finish()
        else:
            self._supervisor.advance(skipped)
            self._send_new_tick()

    def _send_new_tick(self) -> None:
        self._newest_tick = self._codec.encode(self._supervisor.begin(), self.run_number)
        self._unanswered_since = time.perf_counter()
        self._publish(self._newest_tick)

    # Silent nodes.

    def _settle_cause(self) -> bool:
        """Return whether the run may end. After stale ticks, it first names the silent node."""
        ends_in_silence = self._supervisor.fault == Fault.STALE_TICK and self._answers_are_stale()
        if self._node_is_lost or not ends_in_silence:
            return True
        self._probe.listen()
        if self._probe.is_sure:
            self.lose(RunError(self._silence_message()))
        return self._node_is_lost

    def _answers_are_stale(self) -> bool:
        return time.monotonic() - self._answered_at > self._supervisor.settings.stale

    def _watch_nodes(self) -> None:
        """Run the checks, look for a silent node, and keep a run in lockstep from hanging."""
        for check in self.checks:
            check()
        silence = time.monotonic() - self._answered_at
        if not self._answers_are_stale():
            self._probe.stop()
        elif not self._node_is_lost:
            self._probe.listen()
            if silence > self._supervisor.settings.silence and self._probe.is_sure:
                self.lose(RunError(self._silence_message()))

        if self._realtime or silence < _WATCH_PERIOD:
            return
        no_answer_will_come = self._node_is_lost or (self._run.interrupted and self._probe.is_sure)
        if no_answer_will_come:
            self._come_to_rest_alone()
        else:
            self._publish(self._newest_tick)  # it, or its answer, may have been lost on the way

    def _come_to_rest_alone(self) -> None:
        """In lockstep, tick without the other nodes until the run is over."""
        while not self._run.is_over():
            self._supervisor.advance()
            self._supervisor.begin()
        self._session.finish()

    def _silence_message(self) -> str:
        stage = self._probe.silent_stage()
        return (
            f"{stage.name} is silent on {self.node.resolve_topic_name(stage.topic)}. Check that "
            "node and the network, then start the run again."
        )

    # Services.

    def _serve(self, name: str, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        """Answer one of SERVICES. A refusal's reason is the reply's message."""
        try:
            if self._supervisor.stop_switch.is_pressed and name != "emergency_stop":
                raise RunError("The robot was stopped, so the run is ending.")
            if self._ticking or name == "emergency_stop":
                self._call_supervisor(name)
            elif name == "start":
                self._start_was_called = True
            else:
                raise RunError("The run has not started.")
            reply.success = True
        except TendonControlError as error:
            reply.message = str(error)
        except Stopped as stop:
            reply.message = "The robot was stopped, so the run is ending."
            self._session.finish(stop)
        return reply

    def _serve_emergency_stop(self) -> None:
        """Answer a call of `emergency_stop`, from another thread, while the executor's is busy."""
        service = self._services["emergency_stop"]
        with service.handle:
            _request, header = service.handle.service_take_request(Trigger.Request)
        if header is not None:
            self._supervisor.emergency_stop()
            service.send_response(Trigger.Response(success=True), header)

    def _call_supervisor(self, service: str) -> None:
        """Call the supervisor's method that has the service's name."""
        if self._node_is_lost and service != "emergency_stop":
            raise RunError("A node is lost, so the run is ending.")
        try:
            getattr(self._supervisor, service)()
        finally:
            if service == "home":  # it blocks, and its time is no part of the run's
                self._restart_clock()
