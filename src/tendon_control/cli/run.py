"""`tendonctl run`: run a scenario, record it, and print what came of it."""

import argparse
import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import cast

from tendon_control.backends.backend import DEFAULT_BACKEND, find_backend
from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.cli.asking import confirm_start
from tendon_control.cli.browser import add_port_argument, is_attended, viewing
from tendon_control.cli.progress import progress_of
from tendon_control.core.errors import InputError
from tendon_control.core.registry import BACKENDS
from tendon_control.report.folder import LOG
from tendon_control.report.recording import record
from tendon_control.report.viewer import Targets
from tendon_control.ros import require_ros
from tendon_control.scenario.load import Scenario, load_scenario, parse_overrides
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Result, Run

# A run, a way to get what takes the page's targets, and the call that ticks until the end.
_Runner = tuple[Run, Callable[[], Targets], Callable[[], None]]
_NO_RECORD = contextlib.nullcontext()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a shipped scenario's name, or a path")
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one in runs/)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="replace a dotted key")
    runner = parser.add_mutually_exclusive_group()
    runner.add_argument("--no-ros", action="store_true", help="call the stages in a plain loop")
    runner.add_argument("--separate", action="store_true", help="one process for each node")
    add("--realtime", action="store_true", help="the clock does not wait for the controllers")
    add("--speed", type=float, default=1.0, help="play the reference this fast, such as 0.1")
    add(
        "--hardware",
        choices=BACKENDS.names(),
        default=DEFAULT_BACKEND,
        help="what to drive (default: %(default)s)",
    )
    add("--port", help="the serial port (default: found by itself)")
    add("--view", action="store_true", help="show the run in the browser, with controls")
    add_port_argument(parser)
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--yes", action="store_true", help="start a real robot without asking")
    start.add_argument("--wait", action="store_true", help="move nothing until the start service")
    add("--wait-for", action="append", default=[], metavar="TOPIC", help="until it is subscribed")
    add("--no-record", action="store_true", help="write no folder")
    add("--namespace", default="", metavar="NAME", help="of every node, topic and service")
    add("--without", action="append", default=[], metavar="NODE", help="you start this node")
    add("--ros-args", nargs=argparse.REMAINDER, default=[], help="remappings and parameters")


def load(arguments: argparse.Namespace) -> Scenario:
    """Return the scenario that the arguments describe."""
    if arguments.port and not find_backend(arguments.hardware).takes_port:
        raise InputError(
            f"--port is for a real board, and --hardware {arguments.hardware} has none. Choose "
            "the board's back end, or leave --port out."
        )
    overrides = parse_overrides(arguments.set)
    return load_scenario(
        arguments.scenario, overrides, speed=arguments.speed, hardware=arguments.hardware
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the scenario. Returns 0 if it passed, and 1 after a fault, a miss or Ctrl-C."""
    scenario = load(arguments)
    runner = _plain_runner if arguments.no_ros else _ros_runner
    with contextlib.ExitStack() as page:  # it outlasts the run
        with (
            runner(scenario, arguments) as (started, targets, drive),
            _NO_RECORD if arguments.no_record else record(started, arguments.out) as recording,
        ):
            viewer = None
            if arguments.view:
                viewer = page.enter_context(viewing(started, targets(), arguments.view_port))
            with progress_of(started), ending_on_signals(started):
                drive()
            if not recording:
                return print_result(started.result(), None)
        assert recording
        status = print_result(recording.result, recording.report)
        if viewer and is_attended() and not started.interrupted:
            print("The page now replays the run. Ctrl-C ends it.", file=sys.stderr)
            viewer.replay(recording.report.with_name(LOG))
    return status


@contextlib.contextmanager
def _plain_runner(scenario: Scenario, arguments: argparse.Namespace) -> Iterator[_Runner]:
    for option in ("wait", "wait_for", "namespace", "without", "ros_args"):
        if getattr(arguments, option):
            raise InputError(f"--{option.replace('_', '-')} needs ROS. Leave out --no-ros.")
    if scenario.section(Ros2ControlSettings).serve:
        raise InputError(f"{scenario.path}: ros2_control.serve needs ROS. Leave out --no-ros.")
    with Run(scenario, arguments.realtime, arguments.port) as started:
        _confirm(started, arguments)
        with open_stages(started) as stages:
            yield started, lambda: cast(Targets, stages[0]), lambda: run_plain(started, stages)


@contextlib.contextmanager
def _ros_runner(scenario: Scenario, arguments: argparse.Namespace) -> Iterator[_Runner]:
    require_ros()
    from tendon_control.ros.runner import Graph, make_run
    from tendon_control.ros.session import Session

    words = [str(scenario.path), f"--hardware={scenario.hardware}", f"--speed={scenario.speed!r}"]
    words += [f"--set={assignment}" for assignment in arguments.set]
    with (
        Session(arguments.ros_args, arguments.namespace) as session,
        make_run(session, scenario, arguments.realtime, arguments.port) as started,
    ):
        _confirm(started, arguments)
        graph = Graph(session, started, arguments.separate, arguments.without, words)
        with contextlib.closing(graph):
            drive = partial(graph.hardware.drive, arguments.wait, arguments.wait_for)
            yield started, graph.targets, drive


def _confirm(started: Run, arguments: argparse.Namespace) -> None:
    """Ask before a real robot is opened, unless `--yes` or the `start` service answers for it."""
    scenario = started.scenario
    backend = scenario.backend
    if started.hardware.simulated or not backend.asks_first or arguments.yes or arguments.wait:
        return
    homing = "home, then " if backend.homed_pose else ""
    what = f"The reference is checked. The robot will {homing}run {scenario.name}."
    confirm_start(what, backend.start_warning)


@contextlib.contextmanager
def ending_on_signals(started: Run) -> Iterator[None]:
    """Let Ctrl-C bring the robot to rest between two ticks. Before the first, it acts at once."""

    def interrupt(*_: object) -> None:
        if not started.supervisor.has_begun:
            raise KeyboardInterrupt
        started.interrupted = True

    heard = [signal.SIGINT, signal.SIGTERM]
    heard += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
    before = {number: signal.signal(number, interrupt) for number in heard}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def print_result(result: Result, report: Path | None) -> int:
    """Print the metrics and the report's path, and return the exit status."""
    for name, value in result.metrics.items():
        print(f"{name:<22}{value:>11.4g} {METRICS[name].unit}")
    if result.late_ticks:
        print(f"{'late_ticks':<22}{result.late_ticks:>11} of {result.ticks}")
    for miss in result.misses:
        print(f"Missed: {miss}", file=sys.stderr)
    faults = f" ({result.faults[-1]['name']})" if result.status == "fault" else ""
    print(f"Result: {result.status}{faults}" + (f"\nReport: {report}" if report else ""))
    return int(result.status != "passed")
