"""The ROS runner: a scenario's node graph, in this process or spread over several."""

import contextlib
import time
from collections.abc import Collection, Sequence

from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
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
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.run import Run

_DISPLAY_START = 5.0  # [s] that a real-time run waits, as a starting process makes ticks late


def make_run(session: Session, scenario: Scenario, realtime: bool, port: str | None) -> Run:
    """Return the hardware's side of a run. Nothing has moved."""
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
        self._run, self.hardware = run, HardwareNode(session, run)
        node, number = self.hardware.node, self.hardware.run_number
        shared = ["--run", repr(number), *["--realtime"] * run.setup.realtime]
        ros_words = ["--ros-args", *session.ros_arguments, "-r", f"__ns:={node.get_namespace()}"]
        self._processes = NodeProcesses([*shared, *words, *ros_words])
        self.hardware.checks.append(self._check_processes)
        with contextlib.ExitStack() as stack:
            stack.callback(self._processes.close)
            shown = display.NAME not in without
            if shown_apart := shown and (separate or run.setup.realtime):  # drawing is slow
                self._processes.start(display.NAME, spare=True)
            for kind in (kind for kind in run.stage_types if kind.name not in without):
                if separate:
                    self._processes.start(kind.name)
                else:
                    stage = StageNode(
                        session, run.stage_types, kind, run.scenario, run.setup, number
                    )
                    stage.on_death = self.hardware.lose
                    stack.callback(stage.close)
            if shown and not shown_apart:
                display.DisplayNode(session, run.scenario, number)
            run.observers += [Telemetry(node, run, number).observe, Diagnostics(node, run).observe]
            if run.scenario.section(Ros2ControlSettings).serve:
                run.observers.append(StatePublisher(node, run).observe)
            markers, deadline = (
                node.resolve_topic_name("markers"),
                time.monotonic() + _DISPLAY_START,
            )
            while shown and run.setup.realtime and time.monotonic() < deadline:
                if node.count_publishers(markers):
                    break
                session.pause(0.02)
            self.close = stack.pop_all().close

    def targets(self) -> TargetSender:
        """Return the way to command the generator from this process."""
        return TargetSender(self.hardware.node, self._run.setup.robot)

    def _check_processes(self) -> None:
        if error := self._processes.death():
            self.hardware.lose(error)
