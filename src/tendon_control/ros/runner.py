"""The ROS runner: a scenario's node graph, in this process or spread over several."""

import contextlib
import time
from collections.abc import Collection, Sequence

from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.control.stage import Stage
from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.ros import display
from tendon_control.ros.control_server import StatePublisher
from tendon_control.ros.diagnostics import Diagnostics
from tendon_control.ros.hardware_node import NAME, HardwareNode
from tendon_control.ros.host import NodeHost
from tendon_control.ros.processes import NodeProcesses
from tendon_control.ros.session import Session
from tendon_control.ros.stage_node import StageNode
from tendon_control.ros.targets import TargetSender
from tendon_control.ros.telemetry import Telemetry
from tendon_control.ros.warning_relay import hear_warnings
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.run import Run

_DISPLAY_START = 5.0  # [s] that a real-time run waits, as a starting process makes ticks late
_DISPLAY_POLL = 0.02  # [s] between looks for it


def make_run(session: Session, scenario: Scenario, realtime: bool, port: str | None) -> Run:
    """Return a `Run` whose back end may use the session's hardware node. Nothing has moved.

    A scenario that serves controller_manager always runs in real time.
    """
    serves = scenario.section(Ros2ControlSettings).serve
    host = NodeHost(session, session.node(NAME)) if scenario.backend.needs_ros else None
    return Run(scenario, realtime or serves, port, ros_host=host)


class Graph:
    """The hardware node, and those of the others that this process is to provide.

    Args:
        session: This process's nodes.
        run: From `make_run`.
        separate: Give each node a process of its own.
        without: The nodes that are started elsewhere.
        words: For `tendonctl node`, so that another process loads the same scenario.

    Raises:
        InputError: If `without` names a node that this run does not have.

    Attributes:
        hardware: The hardware node, whose `drive` runs the scenario.
    """

    def __init__(
        self,
        session: Session,
        run: Run,
        separate: bool = False,
        without: Collection[str] = (),
        words: Sequence[str] = (),
    ) -> None:
        names = [*(kind.name for kind in run.stage_types), display.NAME]
        for name in without:
            if name not in names:
                raise InputError(f"this run has no node {shorten(name)}. {suggest(name, names)}")
        self._session = session
        self._run = run
        self.hardware = HardwareNode(session, run)
        hear_warnings(self.hardware.node, run.warnings)
        self._processes = NodeProcesses(self._words_for_nodes(words))
        self.hardware.checks.append(self._check_processes)

        has_display = display.NAME not in without
        display_is_apart = separate or run.setup.realtime  # drawing would make ticks late
        with contextlib.ExitStack() as stack:  # closes what has started, if a later node fails
            stack.callback(self._processes.close)
            with run.supervisor.stop_switch:  # making a stage compiles kernels
                if has_display and display_is_apart:
                    self._processes.start(display.NAME, spare=True)
                for kind in run.stage_types:
                    if kind.name in without:
                        continue
                    if separate:
                        self._processes.start(kind.name)
                    else:
                        stack.callback(self._make_stage_node(kind).close)
                if has_display and not display_is_apart:
                    display.DisplayNode(session, run.scenario, self.hardware.run_number)
                self._add_publishers()
                if has_display and run.setup.realtime:
                    self._wait_for_display()
            self._started = stack.pop_all()

    def close(self) -> None:
        """Close this process's stages, and end the processes that it started."""
        self._started.close()

    def targets(self) -> TargetSender:
        """Return the way to command the generator from this process."""
        return TargetSender(self.hardware.node, self._run.setup.robot)

    def _words_for_nodes(self, scenario_words: Sequence[str]) -> list[str]:
        """Return the arguments that tie another process's node to this run and namespace."""
        words = ["--run", repr(self.hardware.run_number)]
        if self._run.setup.realtime:
            words.append("--realtime")
        namespace = self.hardware.node.get_namespace()
        ros_words = ["--ros-args", *self._session.ros_arguments, "-r", f"__ns:={namespace}"]
        return [*words, *scenario_words, *ros_words]

    def _make_stage_node(self, kind: type[Stage]) -> StageNode:
        run = self._run
        stage_node = StageNode(
            self._session, run.stage_types, kind, run.scenario, run.setup, self.hardware.run_number
        )
        stage_node.on_death = self.hardware.lose
        return stage_node

    def _add_publishers(self) -> None:
        """Let the hardware node publish the run's rows on the topics for users."""
        run = self._run
        node = self.hardware.node
        run.observers.append(Telemetry(node, run, self.hardware.run_number).observe)
        run.observers.append(Diagnostics(node, run).observe)
        if run.scenario.section(Ros2ControlSettings).serve:
            run.observers.append(StatePublisher(node, run).observe)

    def _wait_for_display(self) -> None:
        node = self.hardware.node
        topic = node.resolve_topic_name("markers")
        deadline = time.monotonic() + _DISPLAY_START
        while time.monotonic() < deadline and not node.count_publishers(topic):
            self._session.pause(_DISPLAY_POLL)

    def _check_processes(self) -> None:
        if error := self._processes.death():
            self.hardware.lose(error)
