"""`tendonctl replay`: play a run folder back in the browser."""

import argparse
import contextlib
import json
import time
from pathlib import Path
from typing import Any

from tendon_control.cli.browser import add_port_argument, announce
from tendon_control.cli.signals import hearing_signals
from tendon_control.core.errors import InputError
from tendon_control.core.files.settings import validate
from tendon_control.core.files.text import read_text
from tendon_control.core.files.yaml_file import Document
from tendon_control.model.load import load_robot
from tendon_control.report.folder import FORMAT, LOG, SUMMARY
from tendon_control.report.scene import Scene
from tendon_control.report.view.page import Page
from tendon_control.report.view.replay import FRAME_TIME, Replay
from tendon_control.report.view.saved_log import SavedLog
from tendon_control.report.view.server import address_of, start_server
from tendon_control.scenario.schema import ScenarioFile

_MAX_SUMMARY_BYTES = 20_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("run", metavar="RUN", type=Path, help="a run's folder")
    parser.add_argument("--robot", help="the robot, if its file has moved since the run")
    add_port_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    """Serve the page until Ctrl-C."""
    folder = arguments.run.parent if arguments.run.is_file() else arguments.run
    summary = read_summary(folder / SUMMARY)
    shown = {key: summary["settings"].get(key) for key in ("robot", "surface", "object")}
    settings = validate(ScenarioFile, Document(str(folder / SUMMARY), shown))
    saved_file = str(summary.get("robot_file"))
    saved_robot = saved_file if Path(saved_file).is_file() else settings.robot
    try:
        robot = load_robot(arguments.robot or saved_robot)
    except InputError as error:
        raise InputError(f"{error} Name the run's robot with --robot.") from None
    log = SavedLog(folder / LOG)
    if missing := [joint for joint in robot.joints if f"{joint}/position" not in log.columns]:
        raise InputError(
            f"{folder / LOG}: has no joint '{missing[0]}'. Name the run's robot with --robot."
        )
    scene = Scene(robot, log.columns, settings.surface, settings.object)
    server = start_server(arguments.view_port)
    page = Page(server, str(summary.get("scenario")), scene, log.columns)
    replay = Replay(page, log)
    # An exception from a second Ctrl-C would land in viser's shutdown, among its locks.
    has_ended = False

    def end() -> None:
        nonlocal has_ended
        has_ended = True

    with hearing_signals(end):
        with contextlib.suppress(KeyboardInterrupt):
            announce(address_of(server), "Ctrl-C ends the replay.")
            while not has_ended:
                replay.step()
                time.sleep(FRAME_TIME)
        server.stop()
    return 0


def read_summary(path: Path) -> dict[str, Any]:
    """Return a run's `summary.json`. Raises InputError if the file is anything else."""
    text = read_text(path, _MAX_SUMMARY_BYTES)
    with contextlib.suppress(ValueError, RecursionError, TypeError, KeyError):
        summary = json.loads(text)
        if summary["format"] == FORMAT and isinstance(summary["settings"], dict):
            return dict(summary)
    raise InputError(f"{path}: is not the summary of a run. Name a folder that a run wrote.")
