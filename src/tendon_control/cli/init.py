"""`tendonctl init`: write a robot file and a scenario for a URDF."""

import argparse
import json
import logging
import math
import os
import re
import shlex
from pathlib import Path

from tendon_control.analysis import starter
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.core.files.text import write_atomically
from tendon_control.kinematics.ik_problem import moved_by
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot

logger = logging.getLogger(__name__)

_LONGEST_RUN = 20  # [s] a slower robot goes only part of the way round
_MOST_FOLDERS_UP = 2  # a URDF that is further from the new folder is named by its absolute path
_YAML_WORDS = ("null", "true", "false")  # without quotes, these would not read back as text

_ROBOT = """\
# What the URDF cannot say, in SI units and radians. `tendonctl check` validates this file.
version: 1
urdf: {urdf}
tips: [{tips}]  # the links that follow targets
home:  # where runs start: away from the limits and from singular poses
{home}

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
_SCENARIO = """\
# Run it with `tendonctl run`. With --realtime, saving this file changes the motion at once.
version: 1
description: {description}
robot: robot.yaml
rate: 500  # Hz
duration: {duration}  # s
reference:  # formulas of t, in the root link's frame; or the path of a CSV file or a workbook
{reference}
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("urdf", metavar="URDF", help="a URDF or xacro file")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="where to write (default: the robot's name)"
    )
    parser.add_argument(
        "--tip", metavar="LINK", action="append", help="repeat for several (default: a guess)"
    )


def run(arguments: argparse.Namespace) -> int:
    """Write `robot.yaml` and `scenario.yaml`, and print their paths. No file is replaced."""
    robot = load_robot(arguments.urdf)
    if not robot.path.samefile(robot.urdf_path):
        raise InputError(f"{robot.path}: is a robot file already. Name a URDF or xacro file.")
    robot.check_mobile()
    tips = tuple(dict.fromkeys(arguments.tip or starter.choose_tips(robot)))
    for tip in tips:
        if not moved_by(robot, robot.link_index(tip)).any():
            raise InputError(f"--tip {tip}: no joint moves that link. Name one further out.")
    folder = arguments.out or Path(re.sub(r"\W+", "_", robot.name))
    home = starter.choose_home(robot, tips[0])
    files = {
        folder / "robot.yaml": _robot_file(robot, tips, home, folder),
        folder / "scenario.yaml": _scenario_file(robot, tips, home),
    }
    for path in files:
        if os.path.lexists(path):
            raise InputError(f"{path}: exists already. Move it, or give --out another folder.")
    for path, text in files.items():
        write_atomically(path, text)
        print(path)
    logger.info("Try it: tendonctl run %s", shlex.quote(str(folder / "scenario.yaml")))
    return 0


def _robot_file(robot: Robot, tips: tuple[str, ...], home: Floats, folder: Path) -> str:
    """Return the text of `robot.yaml`, to be saved in `folder`. `home` is [rad or m] (d,)."""
    urdf = robot.urdf_path.absolute()
    relative = os.path.relpath(urdf.parent.resolve() / urdf.name, folder.resolve())
    return _ROBOT.format(
        urdf=_quoted(relative if relative.count("../") <= _MOST_FOLDERS_UP else str(urdf)),
        tips=", ".join(map(_quoted, tips)),
        home="\n".join(f"  {_quoted(n)}: {q:.10g}" for n, q in zip(robot.dofs, home, strict=True)),
        joint=_quoted(robot.dofs[0]),
        tip=_quoted(tips[0]),
    )


def _scenario_file(robot: Robot, tips: tuple[str, ...], home: Floats) -> str:
    """Return the text of `scenario.yaml`: from rest at `home` [rad or m] (d,), one eased lap.

    The first tip draws a circle if it can. Otherwise the joints that move it swing.
    """
    tip = tips[0]
    circle = starter.choose_circle(robot, tip, home)
    swings = starter.joint_swings(robot, home) * moved_by(robot, robot.link_index(tip))
    rate = circle.rate if circle else starter.easy_rate(robot, swings)  # [rad/s] round the lap
    seconds = min(math.ceil(math.tau / rate), _LONGEST_RUN)
    angle = f"{min(math.tau, rate * seconds):.5g}*smoothstep(t/{seconds})"
    if circle:
        description = f"{tip} draws a circle"
        formulas = _circle_formulas(circle, angle, prefix=f"{tip}/" if len(tips) > 1 else "")
    else:
        description = f"The joints that move {tip} swing to and fro"
        formulas = {
            name: f"{position:.10g} + {swing:.2g}*sin({angle})"
            for name, position, swing in zip(robot.dofs, home, swings, strict=True)
            if swing > 0
        }
    lines = [f"  {_quoted(name)}: {_quoted(formula)}" for name, formula in formulas.items()]
    return _SCENARIO.format(
        description=_quoted(description), duration=seconds, reference="\n".join(lines)
    )


def _circle_formulas(circle: starter.Circle, angle: str, prefix: str) -> dict[str, str]:
    """Return the formulas for x, y and z [m] by channel, given the one for the angle [rad]."""
    sine_axis, cosine_axis = circle.axes
    formulas = [f"{value:.6f}" for value in circle.start]
    formulas[sine_axis] += f" + {circle.radius:.2g}*sin({angle})"
    formulas[cosine_axis] += f" + {circle.radius:.2g}*(1 - cos({angle}))"
    return {prefix + axis: formula for axis, formula in zip("xyz", formulas, strict=True)}


def _quoted(text: str) -> str:
    """Return a YAML scalar that reads back as this text."""
    if re.fullmatch(r"[A-Za-z_][\w./-]*", text) and text.lower() not in _YAML_WORDS:
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())
