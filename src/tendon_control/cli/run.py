"""`tendonctl run`: run a scenario, record it, and print what came of it."""

import argparse
import contextlib
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from tendon_control.cli.asking import confirm_start
from tendon_control.cli.browser import add_port_argument, is_attended, viewing
from tendon_control.cli.progress import progress_of
from tendon_control.errors import InputError
from tendon_control.report.folder import LOG
from tendon_control.report.recording import record
from tendon_control.report.viewer import Targets
from tendon_control.scenario.load import HARDWARE, Scenario, load_scenario, parse_overrides
from tendon_control.scenario.metrics import METRICS
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Result, Run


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
    add("--hardware", choices=HARDWARE, default="sim", help="what to drive (default: sim)")
    add("--port", help="the serial port (default: found by itself)")
    add("--view", action="store_true", help="show the run in the browser, with controls")
    add_port_argument(parser)
    add("--yes", action="store_true", help="start a real robot without asking")


def run(arguments: argparse.Namespace) -> int:
    """Run the scenario. Returns 0 if it passed, and 1 after a fault, a miss or Ctrl-C."""
    if arguments.port and arguments.hardware != "serial":
        raise InputError("--port is for a real board. Add --hardware serial, or leave it out.")
    overrides = parse_overrides(arguments.set)
    scenario = load_scenario(
        arguments.scenario, overrides, speed=arguments.speed, hardware=arguments.hardware
    )
    with contextlib.ExitStack() as page:  # it outlasts the run
        with (
            Run(scenario, arguments.realtime, arguments.port) as started,
            _confirmed(scenario, arguments.yes),
            open_stages(started) as stages,
            record(started, arguments.out) as recording,
        ):
            viewer = None
            if arguments.view:
                targets = cast(Targets, stages[0])
                viewer = page.enter_context(viewing(started, targets, arguments.view_port))
            with progress_of(started), ending_on_signals(started):
                run_plain(started, stages)
        status = print_result(recording.result, recording.report)
        if viewer and is_attended() and not started.interrupted:
            print("The page now replays the run. Ctrl-C ends it.", file=sys.stderr)
            viewer.replay(recording.report.with_name(LOG))
    return status


@contextlib.contextmanager
def _confirmed(scenario: Scenario, unasked: bool) -> Iterator[None]:
    if scenario.hardware == "serial" and not unasked:
        confirm_start(f"The reference is checked. The robot will home, then run {scenario.name}.")
    yield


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


def print_result(result: Result, report: Path) -> int:
    """Print the metrics and the report's path, and return the exit status."""
    for name, value in result.metrics.items():
        print(f"{name:<22}{value:>11.4g} {METRICS[name].unit}")
    if result.late_ticks:
        print(f"{'late_ticks':<22}{result.late_ticks:>11} of {result.ticks}")
    for miss in result.misses:
        print(f"Missed: {miss}", file=sys.stderr)
    faults = f" ({result.faults[-1]['name']})" if result.status == "fault" else ""
    print(f"Result: {result.status}{faults}\nReport: {report}")
    return int(result.status != "passed")
