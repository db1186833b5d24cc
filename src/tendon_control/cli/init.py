"""`tendonctl init`: write a robot file and scenarios for a model, or for a robot file."""

import argparse
import contextlib
import logging
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tendon_control.analysis import starter
from tendon_control.analysis.starter_hand import choose_flexing, find_digits
from tendon_control.cli.init_scenarios import (
    arm_scenarios,
    hand_scenarios,
    position_lines,
    quoted,
)
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.paths import find
from tendon_control.core.files.text import write_atomically
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_problem import moved_by
from tendon_control.kinematics.pads import find_pad
from tendon_control.model.load import build_robot, is_model, read_robot
from tendon_control.model.names import unused_name
from tendon_control.model.robot import Robot
from tendon_control.model.schema import TipSettings

logger = logging.getLogger(__name__)

_MOST_FOLDERS_UP = 2  # a model that is further from the new folder is named by its absolute path
_FEWEST_WRIST_DOFS = 5  # an arm with this many ends in a flange, which is a tip as it is
_ASSIGNS = ":="  # between a xacro argument's name and its value, as in ROS

_ROBOT = """\
# What the model does not say, in SI units and radians. `tendonctl check` validates this file.
version: 1
{model}
tips:  # the frames that follow targets
{tips}
home:  # where runs start: away from the limits and from singular poses
{home}

"""
_URDF_EXAMPLES = """\
# Each joint has an ideal position servo, and the URDF's limits, unless you say more:
# joints:
#   {joint}: {{velocity: 1, acceleration: 5, jerk: 100}}
# actuators:
#   motor1: {{type: geared_joint, joint: {joint}, ratio: 50, steps_per_turn: 3200}}
# tendons:  # torque = moment arm x tension
#   flexor: {{moment_arms: {{{joint}: 0.005}}, stiffness: 1e5, tension: [2, 150]}}
#   extensor: {{moment_arms: {{{joint}: -0.005}}, stiffness: 1e5, tension: [2, 150]}}
# sensors:
#   force:
#     {tip}: {{tool_mass: 0.2, noise: 0.02, limit: 50, zero: true}}
"""
_MJCF_EXAMPLES = """\
# The tendons and motors are the model's. It gives no speeds, so joints keep to 1 rad/s, and every
# sensor is taken to be there, unless you say more:
# joints:
#   {joint}: {{velocity: 3}}
# sensors:
#   force:
#     {tip}: {{noise: 0.02, limit: 20}}
"""
_PAIRS_EXAMPLE = """\
# opposing_pairs: {moment_arm: 0.006}  # if two tendons on one spool drive each joint
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("urdf", metavar="MODEL", help="a URDF, xacro, MJCF or robot file")
    parser.add_argument("xacro_args", metavar="NAME:=VALUE", nargs="*", help="a xacro argument")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="where to write (default: the robot's name)"
    )
    parser.add_argument(
        "--tip",
        metavar="LINK",
        action="append",
        help="a link or a site; repeat for several (default: a guess)",
    )
    parse = parser.parse_known_args

    def parse_in_any_order(*given: Any) -> tuple[argparse.Namespace, list[str]]:
        """Also take the xacro arguments that follow an option, which argparse leaves over."""
        arguments, rest = parse(*given)
        arguments.xacro_args += [word for word in rest if _ASSIGNS in word]
        return arguments, [word for word in rest if _ASSIGNS not in word]

    parser.parse_known_args = parse_in_any_order  # type: ignore[assignment]


def run(arguments: argparse.Namespace) -> int:
    """Write `robot.yaml` and the scenarios, and print their paths. No file is replaced."""
    path = find("robots", arguments.urdf)
    document = read_robot(path)
    keys = document.data
    if arguments.xacro_args:
        keys["xacro_args"] = (keys.get("xacro_args") or {}) | _xacro_arguments(arguments.xacro_args)
    if arguments.tip:
        keys["tips"] = arguments.tip
    bare = build_robot(path, document)
    bare.check_mobile()
    for tip in arguments.tip or ():
        if not moved_by(bare, bare.link_index(tip)).any():
            raise InputError(f"--tip {tip}: no joint moves that link. Name one further out.")
    digits = find_digits(bare, bare.tips)
    robot = bare
    if not bare.settings.tips:
        keys["tips"] = _with_pads(bare, digits or starter.choose_tips(bare), is_hand=bool(digits))
        with _without_the_models_warnings():
            robot = build_robot(path, document)

    if digits:
        flexing = choose_flexing(robot)
        home = flexing.opened
        scenarios = hand_scenarios(robot, flexing)
    else:
        home = robot.home[: len(robot.dofs)]  # far from this, a loop may not close
        if not len(robot.tree.loops):
            home = starter.choose_home(robot, robot.tips[0])
        scenarios = arm_scenarios(robot, home)
    folder = arguments.out or Path(re.sub(r"\W+", "_", robot.name))
    robot_file = _robot_file(robot, home, folder)
    if digits and is_model(path) and not robot.tendons.names:
        robot_file += _PAIRS_EXAMPLE
    files = {folder / name: text for name, text in {"robot.yaml": robot_file, **scenarios}.items()}
    for file in files:
        if os.path.lexists(file):
            raise InputError(f"{file}: exists already. Move it, or give --out another folder.")
    for file, text in files.items():
        write_atomically(file, text)
        print(file)
    logger.info("Try it: tendonctl run %s", shlex.quote(str(folder / "scenario.yaml")))
    return 0


def _xacro_arguments(words: Sequence[str]) -> dict[str, str]:
    """Return the values of words such as `reach:=0.15` by name."""
    values = {}
    for word in words:
        name, assigns, value = word.partition(_ASSIGNS)
        if not (name and assigns):
            raise InputError(f"{shorten(word)} is no xacro argument. Write NAME{_ASSIGNS}VALUE.")
        values[name] = value
    return values


@contextlib.contextmanager
def _without_the_models_warnings() -> Iterator[None]:
    """Keep a model that is loaded again from repeating its warnings."""
    models_logger = logging.getLogger("tendon_control.model")
    level = models_logger.level
    models_logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        models_logger.setLevel(level)


def _with_pads(robot: Robot, tips: Sequence[str], is_hand: bool) -> list[Any]:
    """Return the robot file's `tips`, with an offset for each that lies short of its link's end."""
    pose = Kinematics(robot)
    entries: list[Any] = []
    for tip in tips:
        link = robot.link_index(tip)
        has_flange = not is_hand and moved_by(robot, link).sum() >= _FEWEST_WRIST_DOFS
        is_fixed = robot.tree.links[link].joint < 0
        is_marked = "tip" in tip.lower() if is_hand else not robot.bodies[link].mass
        pad = None if has_flange or (is_fixed and is_marked) else find_pad(pose, link)
        if pad is None:
            entries.append(tip)
        else:
            name = unused_name(f"{tip}_tip", robot.links)
            entries.append({"name": name, "link": tip, "xyz": (pad.round(4) + 0.0).tolist()})
    return entries


def _robot_file(robot: Robot, home: Floats, folder: Path) -> str:
    """Return the text of `robot.yaml`, to be saved in `folder`. `home` is [rad or m] (d,)."""
    model = robot.path.absolute()
    relative = os.path.relpath(model.parent.resolve() / model.name, folder.resolve())
    address = quoted(relative if relative.count("../") <= _MOST_FOLDERS_UP else str(model))
    key, examples = ("mjcf", _MJCF_EXAMPLES) if robot.mjcf_path else ("urdf", _URDF_EXAMPLES)
    if not is_model(robot.path):
        key, examples = "extends", ""
    lines = [f"{key}: {address}"]
    if given := robot.settings.xacro_args:
        pairs = (f"{quoted(name)}: {quoted(str(value))}" for name, value in given.items())
        lines.append(f"xacro_args: {{{', '.join(pairs)}}}")
    return _ROBOT.format(
        model="\n".join(lines),
        tips="\n".join(f"  - {_tip_entry(tip)}" for tip in robot.settings.tips),
        home=position_lines(robot, home, and_passive=True),
    ) + examples.format(joint=quoted(robot.dofs[0]), tip=quoted(robot.tips[0]))


def _tip_entry(tip: str | TipSettings) -> str:
    """Return one entry of a robot file's `tips`."""
    if isinstance(tip, str):
        return quoted(tip)
    turned = f", rpy: {list(tip.rpy)}" if any(tip.rpy) else ""
    return (
        f"{{name: {quoted(tip.full_name)}, link: {quoted(tip.link)}, xyz: {list(tip.xyz)}{turned}}}"
    )
