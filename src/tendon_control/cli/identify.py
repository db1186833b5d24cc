"""`tendonctl identify`: measure a robot, and write a robot file with what was found."""

import argparse
import io
import itertools
import logging
import os
import shutil
import tempfile
from pathlib import Path

import matplotlib

from tendon_control.analysis.identification.findings import Identified
from tendon_control.analysis.identification.fit import identify
from tendon_control.analysis.identification.robot_file import (
    check_replaceable,
    report_lines,
    robot_file_text,
)
from tendon_control.analysis.identification.trace import HungWeight
from tendon_control.backends.backend import DEFAULT_BACKEND, find_backend
from tendon_control.backends.stepper.calibration import default_path
from tendon_control.cli.identify_sources import (
    Observation,
    from_motion,
    from_recording,
    is_on_boards,
    wiring_cure,
)
from tendon_control.core.errors import InputError, RunError, shorten, suggest
from tendon_control.core.files.text import write_atomically
from tendon_control.core.registry import BACKENDS
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot
from tendon_control.report.identification_picture import draw_identification
from tendon_control.report.plots import PICTURE_DOTS_PER_INCH, STYLE

DEFAULT_SECONDS = 24.0
_SECONDS = (4.0, 80.0)  # the shortest and the longest tour
_PICTURE_MARK = "tendonctl identify"  # in the metadata of a picture that may be replaced
_MARK_WITHIN_BYTES = 300
_MOTION_OPTIONS = ("set", "hardware", "port", "seconds", "weight", "tip", "record")

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="a shipped robot's name, a robot file or a URDF")
    add("--out", type=Path, metavar="FILE", required=True, help="the robot file to write")
    add("--set", action="append", metavar="KEY=VALUE", help="a scenario's key, such as sim.delay")
    add("--hardware", choices=BACKENDS.names(), help=f"what to drive (default: {DEFAULT_BACKEND})")
    add("--port", help="the serial port (default: found by itself)")
    add("--yes", action="store_true", help="start a real robot without asking")
    add("--seconds", type=float, help=f"how long the motion takes (default: {DEFAULT_SECONDS:g})")
    add("--weight", type=float, metavar="KG", help="move a second time, with this mass on the tip")
    add("--tip", action="append", help="where it hangs; repeat for several (default: the first)")
    add("--record", type=Path, metavar="DIR", help="keep the motion as a run's folder")
    add(
        "--from",
        type=Path,
        metavar="RUN",
        dest="recording",
        help="fit a recorded run; move nothing",
    )


def run(arguments: argparse.Namespace) -> int:
    """Measure, print the values, and write the robot file and the picture."""
    robot = load_robot(arguments.robot)
    robot.check_mobile()
    out: Path = arguments.out
    _check_options(arguments)
    weight = _weight(arguments, robot)
    check_replaceable(robot, out)
    _check_folder(out)
    if arguments.recording:
        seen = from_recording(robot, arguments.recording)
    else:
        arguments.hardware = arguments.hardware or DEFAULT_BACKEND
        seen = from_motion(robot, arguments, arguments.seconds or DEFAULT_SECONDS, weight)

    _log.info("Fitting %.1f s of motion.", seen.trace.t[-1] - seen.trace.t[0])
    findings = identify(seen.robot, seen.trace, seen.weight)
    if is_on_boards(seen.hardware) and findings.reversed != seen.robot.settings.sensors.reversed:
        findings.note(wiring_cure(findings.reversed))
        findings.reversed = seen.robot.settings.sensors.reversed
    if not findings.values and findings.reversed == robot.settings.sensors.reversed:
        raise RunError(
            "The run is too short to show anything. Record one in which the robot moves."
        )
    print("\n".join(report_lines(findings)), end="\n\n")

    check_replaceable(robot, out)  # again, as the motion has taken a while
    write_atomically(out, robot_file_text(robot, findings, out))
    print(f"Saved: {out}")
    _copy_calibration(robot, seen, out)
    print(f"Picture: {_save_picture(robot, findings, out)}")
    return 0


def _check_options(arguments: argparse.Namespace) -> None:
    """Raise InputError for options that are out of range, or that do not go together."""
    given = [name for name in _MOTION_OPTIONS if getattr(arguments, name) is not None]
    if arguments.recording and given:
        raise InputError(f"--{given[0]} is for a new motion. Leave it out, or leave out --from.")
    shortest, longest = _SECONDS
    if arguments.seconds is not None and not shortest <= arguments.seconds <= longest:
        raise InputError(f"--seconds {arguments.seconds:g}: give {shortest:g} to {longest:g}.")
    if arguments.port and not find_backend(arguments.hardware or DEFAULT_BACKEND).takes_port:
        raise InputError("--port is for a real board. Give --hardware serial, or leave it out.")


def _weight(arguments: argparse.Namespace, robot: Robot) -> HungWeight | None:
    """Return what `--weight` and `--tip` ask for."""
    if arguments.weight is None:
        if arguments.tip:
            raise InputError("--tip says where a weight hangs. Give --weight too, or leave it out.")
        return None
    if not arguments.weight > 0:
        raise InputError(f"--weight {arguments.weight:g}: give a mass in kg, such as 0.2.")
    for tip in arguments.tip or ():
        if tip not in robot.tips:
            raise InputError(f"--tip {shorten(tip)}: is no tip. {suggest(tip, robot.tips)}")
    return HungWeight(arguments.weight, tuple(dict.fromkeys(arguments.tip or robot.tips[:1])))


def _check_folder(out: Path) -> None:
    """Raise InputError now, before any motion, if nothing can be saved beside `out`."""
    nearest = next(folder for folder in out.absolute().parents if os.path.lexists(folder))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written ({error.strerror}). Choose another --out."
        ) from None


def _copy_calibration(robot: Robot, seen: Observation, out: Path) -> None:
    """Give the new file the calibration with which it was measured, as each file has its own."""
    ours = default_path(out)
    if not is_on_boards(seen.hardware) or find_backend(seen.hardware).simulated:
        return
    used = seen.calibration or default_path(robot.path)
    if not used.is_file():
        return
    if not os.path.lexists(ours):
        shutil.copyfile(used, ours)
        print(f"Saved: {ours}")
    elif not ours.is_file() or ours.read_bytes() != used.read_bytes():
        _log.warning("%s is kept, but the values hold for %s. Copy that over it.", ours, used)


def _save_picture(robot: Robot, findings: Identified, out: Path) -> Path:
    """Save the picture beside the robot file, in place of no file but an earlier such picture."""
    others = (out.with_name(f"{out.stem}-{number}.png") for number in itertools.count(2))
    path = next(filter(_is_free, itertools.chain([out.with_suffix(".png")], others)))
    picture = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure = draw_identification(f"{robot.name}, as identified", findings)
        figure.savefig(picture, dpi=PICTURE_DOTS_PER_INCH, metadata={"Software": _PICTURE_MARK})
    try:
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Free space.") from None
    return path


def _is_free(picture: Path) -> bool:
    if not os.path.lexists(picture):
        return True
    try:
        with picture.open("rb") as file:
            return _PICTURE_MARK.encode() in file.read(_MARK_WITHIN_BYTES)
    except OSError:
        return False
