"""`tendonctl run`: run a scenario, record it, and print what came of it."""

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

from tendon_control.backends.backend import DEFAULT_BACKEND, find_backend
from tendon_control.backends.ros2_control.settings import Ros2ControlSettings
from tendon_control.cli.asking import confirm_start
from tendon_control.cli.browser import add_port_argument, is_attended, viewing
from tendon_control.cli.outcome import print_result
from tendon_control.cli.progress import progress_of
from tendon_control.cli.signals import hearing_signals
from tendon_control.core.errors import InputError
from tendon_control.core.registry import BACKENDS
from tendon_control.report.folder import LOG
from tendon_control.report.recording import record
from tendon_control.report.viewer import Targets
from tendon_control.ros import require_ros
from tendon_control.safety.stop_switch import StopSwitch
from tendon_control.scenario.load import Scenario, load_scenario, parse_overrides
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run


class _Runner(NamedTuple):
    """A run that is ready to be driven, with or without ROS."""

    run: Run
    make_targets: Callable[[], Targets]  # returns what takes the live page's targets
    drive: Callable[[], None]  # opens the hardware, and ticks until the run is over


class _Interruption:
    """Takes Ctrl-C and SIGTERM to whatever is going on. As an exception, they could be swallowed.

    Attributes:
        switch: For the time in which the run is made.
        run: Once there is one.
    """

    def __init__(self) -> None:
        self.switch = StopSwitch()
        self.run: Run | None = None

    def hear(self) -> None:
        """Break off the preparations, or bring the robot to rest."""
        self.switch.press()
        if self.run is not None:
            self.run.interrupted = True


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
            "the board's back end, such as --hardware serial, or leave --port out."
        )
    overrides = parse_overrides(arguments.set)
    return load_scenario(
        arguments.scenario, overrides, speed=arguments.speed, hardware=arguments.hardware
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the scenario. Returns 0 if it passed, and 1 after a fault, a miss or Ctrl-C."""
    open_runner = _plain_runner if arguments.no_ros else _ros_runner
    ctrl_c = _Interruption()
    with contextlib.ExitStack() as page:  # it outlasts the run, to replay it
        with contextlib.ExitStack() as files:
            with hearing_signals(ctrl_c.hear):
                with ctrl_c.switch:
                    runner = files.enter_context(open_runner(load(arguments), arguments))
                    ctrl_c.run = runner.run
                    recording = None
                    if not arguments.no_record:
                        recording = files.enter_context(record(runner.run, arguments.out))
                    viewer = None
                    if arguments.view:
                        live = viewing(runner.run, runner.make_targets(), arguments.view_port)
                        viewer = page.enter_context(live)
                with progress_of(runner.run):
                    runner.drive()
            if recording is None:
                return print_result(runner.run.result(), None)
        assert recording  # whose result and report exist now that its files are closed
        status = print_result(recording.result, recording.report)
        was_stopped = runner.run.interrupted or runner.run.supervisor.stop_switch.has_tripped
        if viewer and is_attended() and not was_stopped:
            print("The page now replays the run. Ctrl-C ends it.", file=sys.stderr)
            viewer.replay(recording.report.with_name(LOG))
    return status


@contextlib.contextmanager
def _plain_runner(scenario: Scenario, arguments: argparse.Namespace) -> Iterator[_Runner]:
    """Make the run and its stages for `--no-ros`, and close them afterwards."""
    for option in ("wait", "wait_for", "namespace", "without", "ros_args"):
        if getattr(arguments, option):
            raise InputError(f"--{option.replace('_', '-')} needs ROS. Leave out --no-ros.")
    if scenario.section(Ros2ControlSettings).serve:
        raise InputError(f"{scenario.path}: ros2_control.serve needs ROS. Leave out --no-ros.")
    with Run(scenario, arguments.realtime, arguments.port) as new_run:
        _confirm(new_run, arguments)
        with open_stages(new_run) as stages:
            generator = cast(Targets, stages[0])
            yield _Runner(new_run, lambda: generator, partial(run_plain, new_run, stages))


@contextlib.contextmanager
def _ros_runner(scenario: Scenario, arguments: argparse.Namespace) -> Iterator[_Runner]:
    """Make the run and its node graph, and close them afterwards."""
    require_ros()
    from tendon_control.ros.runner import Graph, make_run
    from tendon_control.ros.session import Session

    words = [str(scenario.path), f"--hardware={scenario.hardware}", f"--speed={scenario.speed!r}"]
    words += [f"--set={assignment}" for assignment in arguments.set]
    with (
        Session(arguments.ros_args, arguments.namespace) as session,
        make_run(session, scenario, arguments.realtime, arguments.port) as new_run,
    ):
        _confirm(new_run, arguments)
        graph = Graph(session, new_run, arguments.separate, arguments.without, words)
        with contextlib.closing(graph):
            drive = partial(graph.hardware.drive, arguments.wait, arguments.wait_for)
            yield _Runner(new_run, graph.targets, drive)


def _confirm(run: Run, arguments: argparse.Namespace) -> None:
    """Ask before a real robot is opened, unless `--yes` or the `start` service answers for it."""
    scenario = run.scenario
    backend = scenario.backend
    if run.hardware.simulated or not backend.asks_first or arguments.yes or arguments.wait:
        return
    homing = "home, then " if backend.homed_pose else ""
    checked = "will be checked once connected" if backend.starts_anywhere else "is checked"
    what = f"The reference {checked}. The robot will {homing}run {scenario.name}."
    confirm_start(what, backend.start_warning)
