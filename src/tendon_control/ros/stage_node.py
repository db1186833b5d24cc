"""A stage as a node: it hears a tick, fills in its channels, and passes the tick on."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import cast

from sensor_msgs.msg import JointState

from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.control.stage import Setup, Stage
from tendon_control.control.trajectory.stage import TrajectoryGenerator
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError, TendonControlError
from tendon_control.ros.control_server import CommandFollower
from tendon_control.ros.parameters import LiveSettings
from tendon_control.ros.session import Session
from tendon_control.ros.targets import TargetTopics
from tendon_control.ros.ticks import SEND, STATE_TOPIC, TickCodec, hear_ticks
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import make_stage

PATIENCE = 5.0  # [s] without a tick, before a node that runs by itself says what it waits for
HANDOVER = 1.0  # [s] that a run must be silent before such a node serves another

_log = logging.getLogger(__name__)


class StageNode:
    """Answers each tick once. A repeated tick gets the same answer, and an older one none.

    Args:
        session: The process's nodes.
        kinds: The scenario's stages.
        kind: The one to run.
        scenario: The same as every other node's.
        setup: From `make_setup`.
        run: The only run to serve. With None it serves one run after another.

    Attributes:
        on_death: Is told if the stage raises. By default the process's spin then ends.
    """

    def __init__(
        self,
        session: Session,
        kinds: Sequence[type[Stage]],
        kind: type[Stage],
        scenario: Scenario,
        setup: Setup,
        run: float | None,
    ) -> None:
        node = session.node(kind.name)
        source = [STATE_TOPIC, *(other.topic for other in kinds)][kinds.index(kind)]
        self.on_death: Callable[[TendonControlError], None] = session.finish
        self._scenario, self._stage = scenario, make_stage(kind, scenario, setup)
        self._codec = TickCodec(setup.layout.names)
        self._run, self._bound = run, run is not None
        self._number, self._answer = -1.0, b""
        self._heard_at, self._said = time.monotonic(), ""
        self._after_step: list[Callable[[Floats], None]] = []
        LiveSettings(node, self._stage.settings, lambda settings: self._stage.retune(settings))
        if kind is TrajectoryGenerator:
            self._after_step.append(TargetTopics(node, self._generator).note)
            if scenario.section(Ros2ControlSettings).serve:
                timeout = scenario.section(Ros2ControlSettings).timeout
                self._after_step.append(CommandFollower(node, self._generator, timeout).watch)
        self._publish = node.create_publisher(JointState, kind.topic, SEND).publish
        # After a stall in real time, a backlog would act on the force loop as a long delay.
        newest = setup.realtime
        self._source = hear_ticks(node, source, session.guard(self._on_tick), newest).topic_name
        if not self._bound:
            session.every(node, 1.0, self._say_if_waiting)

    def close(self) -> None:
        """Close the stage."""
        self._stage.close()

    def _generator(self) -> TrajectoryGenerator:
        return cast(TrajectoryGenerator, self._stage)

    def _on_tick(self, data: bytes) -> None:
        tick, run = self._codec.decode(data)
        if run != self._run and not self._adopt(run):
            return
        number = tick[1]  # CLOCK leads every layout
        if number > self._number:
            self._number = number
            try:
                self._stage.step(tick)
                for after_step in self._after_step:
                    after_step(tick)
            except Exception as error:
                self._die(error)
                return
            self._answer = self._codec.encode(tick, run)
        if number == self._number:
            self._publish(self._answer)
            self._heard_at = time.monotonic()

    def _die(self, error: Exception) -> None:
        self._number = math.inf
        if not isinstance(error, TendonControlError):
            _log.exception("%s failed.", self._stage.name)
            error = RunError(f"{self._stage.name} died of {error!r}.")
        self.on_death(error)

    def _adopt(self, run: float) -> bool:
        if math.isnan(run):
            self._say(f"ignores messages on {self._source}: pass on every channel, 'run' too.")
            return False
        if self._bound or (self._run is not None and self._silence() < HANDOVER):
            return False
        if self._run is not None:  # nothing but the parameters is kept from the last run
            old = self._stage
            old.close()
            self._stage = make_stage(type(old), self._scenario, old.setup)
            self._stage.retune(old.settings)
        self._run, self._number, self._said = run, -1.0, ""
        return True

    def _silence(self) -> float:
        return time.monotonic() - self._heard_at

    def _say_if_waiting(self) -> None:
        if self._silence() > PATIENCE and not self._said:
            self._say(f"waits for ticks on {self._source}.")

    def _say(self, what: str) -> None:
        if what != self._said:
            self._said = what
            _log.warning("%s %s", self._stage.name, what)
