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
from tendon_control.core.files.settings import Settings
from tendon_control.ros.control_server import CommandFollower
from tendon_control.ros.parameters import LiveSettings
from tendon_control.ros.session import Session
from tendon_control.ros.targets import TargetTopics
from tendon_control.ros.ticks import SEND, STATE_TOPIC, TickCodec, hear_ticks
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import make_stage

PATIENCE = 5.0  # [s] without a tick, before a node that runs by itself says what it waits for
HANDOVER = 1.0  # [s] that a run must be silent before such a node serves another
_PATIENCE_CHECK_PERIOD = 1.0  # [s]

_log = logging.getLogger(__name__)


class StageNode:
    """Answers each tick once. A repeated tick gets the same answer, and an older one none.

    Args:
        session: The process's nodes.
        kinds: The scenario's stages.
        kind: The one to run.
        scenario: The same as every other node's.
        setup: From `make_setup`.
        run_number: The only run to serve. With None it serves one run after another.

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
        run_number: float | None,
    ) -> None:
        node = session.node(kind.name)
        self.on_death: Callable[[TendonControlError], None] = session.finish
        self._scenario = scenario
        self._stage = make_stage(kind, scenario, setup)
        self._codec = TickCodec(setup.layout.names)
        self._number_channel = setup.layout.index("tick")
        self._run_number = run_number  # of the run that it serves now
        self._serves_any_run = run_number is None
        self._answered_number = -1.0  # of the newest tick that was stepped
        self._answer = b""  # that tick, serialised
        self._heard_at = time.monotonic()
        self._last_warning = ""
        self._after_step: list[Callable[[Floats], None]] = []

        LiveSettings(node, self._stage.settings, self._retune)
        if kind is TrajectoryGenerator:
            control = scenario.section(Ros2ControlSettings)
            simulated = (scenario.backend.simulated or not setup.realtime) and not control.serve
            self._after_step.append(TargetTopics(node, self._generator, simulated).note)
            if control.serve:
                follower = CommandFollower(node, self._generator, control.timeout)
                self._after_step.append(follower.watch)

        self._publish = node.create_publisher(JointState, kind.topic, SEND).publish
        place = kinds.index(kind)
        source = kinds[place - 1].topic if place else STATE_TOPIC
        # After a stall in real time, a backlog would act on the force loop as a long delay.
        subscription = hear_ticks(node, source, session.guard(self._on_tick), newest=setup.realtime)
        self._source = subscription.topic_name
        if self._serves_any_run:
            session.every(node, _PATIENCE_CHECK_PERIOD, self._warn_if_waiting)

    def close(self) -> None:
        """Close the stage."""
        self._stage.close()

    # The stage is made anew for each run, so others reach it through these two.

    def _generator(self) -> TrajectoryGenerator:
        return cast(TrajectoryGenerator, self._stage)

    def _retune(self, settings: Settings) -> None:
        self._stage.retune(settings)

    def _on_tick(self, data: bytes) -> None:
        tick, run_number = self._codec.decode(data)
        if run_number != self._run_number and not self._adopt(run_number):
            return
        number = tick[self._number_channel]
        if number > self._answered_number:
            self._answered_number = number
            try:
                self._stage.step(tick)
                for after_step in self._after_step:
                    after_step(tick)
            except Exception as error:
                self._die(error)
                return
            self._answer = self._codec.encode(tick, run_number)
        if number == self._answered_number:
            self._publish(self._answer)
            self._heard_at = time.monotonic()

    def _die(self, error: Exception) -> None:
        """Report that the stage has raised, and answer no more ticks of this run."""
        self._answered_number = math.inf
        if not isinstance(error, TendonControlError):
            _log.exception("%s failed.", self._stage.name)
            error = RunError(f"{self._stage.name} died of {error!r}.")
        self.on_death(error)

    def _adopt(self, run_number: float) -> bool:
        """Go over to another run if this node is free to, and return whether it did."""
        if math.isnan(run_number):
            self._warn(f"ignores messages on {self._source}: pass on every channel, 'run' too.")
            return False
        has_served = self._run_number is not None
        is_busy = has_served and self._silence() < HANDOVER
        if is_busy or not self._serves_any_run:
            return False
        if has_served:  # nothing but the parameters is kept from the last run
            old = self._stage
            old.close()
            self._stage = make_stage(type(old), self._scenario, old.setup)
            self._stage.retune(old.settings)
        self._run_number = run_number
        self._answered_number = -1.0
        self._last_warning = ""
        return True

    def _silence(self) -> float:
        """Return the time [s] since it last answered a tick."""
        return time.monotonic() - self._heard_at

    def _warn_if_waiting(self) -> None:
        if self._silence() > PATIENCE and not self._last_warning:
            self._warn(f"waits for ticks on {self._source}.")

    def _warn(self, text: str) -> None:
        """Log a warning, unless it is the same as the last."""
        if text != self._last_warning:
            self._last_warning = text
            _log.warning("%s %s", self._stage.name, text)
