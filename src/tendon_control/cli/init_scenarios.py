"""The texts of the scenarios that `tendonctl init` writes."""

import json
import logging
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from tendon_control.analysis import starter
from tendon_control.analysis.starter_contact import (
    BOX_SIDE,
    PlannedPinch,
    PlannedPress,
    choose_pinch,
    choose_press,
    fingers_by_nearness,
)
from tendon_control.analysis.starter_hand import (
    Flexing,
    find_thumb,
    is_fully_driven,
    own_dofs,
    stuck_joints,
)
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_problem import moved_by
from tendon_control.model.robot import Robot
from tendon_control.model.rotations import rpy_from_rotation

logger = logging.getLogger(__name__)

_LONGEST_RUN = 20  # [s] a slower robot goes only part of the way round
_YAML_WORDS = ("null", "true", "false")  # without quotes, these would not read back as text
_SHORTEST_FLEXING = 1.5  # [s]
_SHARE_OF_SPEED = 0.4  # of a joint's velocity limit, that is its mean speed as it flexes
_PAUSE = 0.3  # [s] before a finger presses, and after the hand has closed or opened
_JOINTS_A_LINE = 3
_PRESS_FORCE = 2.0  # [N]
_PRESS_TIME = 4.0  # [s] in which even a finger that must creep finds the surface
_PINCH_FORCE = 1.5  # [N] the least that each pad presses with; friction then bears 3 x 50 g

_SCENARIO = """\
# Run it with `tendonctl run`. With --realtime, saving this file changes the motion at once.
version: 1
description: {description}
robot: robot.yaml
rate: 500  # Hz
duration: {duration:g}  # s
reference:  # formulas of t, in the root link's frame; or the path of a CSV file or a workbook
{reference}
"""
_PRESS = """\
surface:  # only the simulator knows of it
  point: {point}
  normal: {normal}
  size: 0.02
  stiffness: 10000
  friction: 0.6
sim: {{force_noise: 0.02}}
expect: {{force_error_along: 0.1}}
"""
_PINCH = """\
start:  # open round the object
{start}
grasp: {{friction: 0.5}}  # what the controller assumes
object:  # only the simulator knows of it
  shape: box
  size: {size}
  mass: 0.05
  friction: 0.6
  patch: 0.002
  position: {position}
  rpy: {rpy}
  support_until: 2
sim: {{force_noise: 0.02}}
expect: {{object_drift: 0.003}}
"""


def quoted(text: str) -> str:
    """Return a YAML scalar that reads back as this text."""
    if re.fullmatch(r"[A-Za-z_][\w./-]*", text) and text.lower() not in _YAML_WORDS:
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def listed(values: Iterable[float]) -> str:
    """Return numbers as a YAML list, to five decimals."""
    return f"[{', '.join(f'{round(value, 5) + 0.0:g}' for value in values)}]"


def position_lines(robot: Robot, positions: Floats, and_passive: bool = False) -> str:
    """Return an indented line for each degree of freedom, with its position [rad or m] (d,).

    With `and_passive`, the loops' passive joints follow, as they pick how each is assembled.
    """
    lines = [
        f"  {quoted(name)}: {q + 0.0:.10g}" for name, q in zip(robot.dofs, positions, strict=True)
    ]
    if and_passive and len(robot.tree.loops):
        assembled = Kinematics(robot).move_to(positions).joint_positions
        passive = range(len(robot.dofs), len(robot.joints) - len(robot.tree.couplings))
        lines += [f"  {quoted(robot.joints[joint])}: {assembled[joint]:.4f}" for joint in passive]
    return "\n".join(lines)


def arm_scenarios(robot: Robot, home: Floats) -> dict[str, str]:
    """Return `scenario.yaml` by its name: from rest at `home` [rad or m] (d,), one eased lap.

    The first tip draws a circle if it can. Otherwise the joints that move it swing.
    """
    tip = robot.tips[0]
    circle = starter.choose_circle(robot, tip, home)
    swings = starter.joint_swings(robot, home) * moved_by(robot, robot.link_index(tip))
    rate = circle.rate if circle else starter.easy_rate(robot, swings)  # [rad/s] round the lap
    seconds = min(math.ceil(math.tau / rate), _LONGEST_RUN)
    angle = f"{min(math.tau, rate * seconds):.5g}*smoothstep(t/{seconds})"
    if circle:
        description = f"{tip} draws a circle"
        formulas = _circle_formulas(circle, angle, _prefix(robot, tip))
    else:
        description = f"The joints that move {tip} swing to and fro"
        formulas = {
            name: f"{position:.10g} + {swing:.2g}*sin({angle})"
            for name, position, swing in zip(robot.dofs, home, swings, strict=True)
            if swing > 0
        }
    return {"scenario.yaml": _scenario(description, seconds, _formula_lines(formulas))}


def hand_scenarios(robot: Robot, flexing: Flexing) -> dict[str, str]:
    """Return the scenarios of a hand or a finger by file name, and say why any is left out."""
    files = {"scenario.yaml": _flex(robot, flexing)}
    thumb = find_thumb(robot)
    fingers = fingers_by_nearness(robot, thumb)
    if press := choose_press(robot, fingers[0], flexing):
        files["press.yaml"] = _press(robot, fingers[0], flexing.opened, press)
    else:
        logger.warning("There is no press.yaml, as flexing does not move %s.", fingers[0])
    if thumb is None:
        return files
    thumbs_dofs = own_dofs(robot, thumb)
    fingers_dofs = own_dofs(robot, fingers[0])
    if any(actuator.effort_driven for actuator in robot.actuators):
        reason = "a grasp needs position motors"
    elif len(robot.tree.loops):
        reason = "none is sought for a hand with closed loops"
    elif (thumbs_dofs & fingers_dofs).any() or not is_fully_driven(
        robot, thumbs_dofs | fingers_dofs
    ):
        reason = "these digits have fewer motors than joints"
    else:
        for finger in fingers[:2]:
            if pinch := choose_pinch(robot, thumb, finger, flexing):
                return files | {"pinch.yaml": _pinch(robot, (thumb, finger), pinch)}
        reason = f"{thumb} cannot face a finger across a level box"
    logger.warning("There is no pinch.yaml, as %s.", reason)
    return files


def _flex(robot: Robot, flexing: Flexing) -> str:
    """Return the scenario in which the joints close and, if they can, open again."""
    seconds = _flexing_time(robot, flexing.closed - flexing.opened)
    lines = ["  waypoints:", _waypoint(robot, seconds, flexing.closed)]
    if stuck := stuck_joints(robot, flexing):
        logger.warning(
            "scenario.yaml does not open the hand again, as in the model nothing overcomes the "
            "friction and weight at %s. Check their `friction` and springs.",
            ", ".join(stuck),
        )
        text = _scenario("The joints flex", seconds + _PAUSE, lines)
    else:
        lines.append(_waypoint(robot, 2 * seconds + _PAUSE, flexing.opened))
        text = _scenario("The joints flex and open again", 2 * (seconds + _PAUSE), lines)
    return text + "expect: {joint_error: 0.05}\n"


def _press(robot: Robot, tip: str, start: Floats, press: PlannedPress) -> str:
    """Return the scenario in which a finger flexes from `start` (d,) and presses a surface."""
    seconds = _flexing_time(robot, press.pose - start)
    forces = _force_formulas(robot, tip, _PRESS_FORCE * press.direction, seconds + _PAUSE)
    lines = ["  waypoints:", _waypoint(robot, seconds, press.pose), *_formula_lines(forces)]
    description = f"{tip} presses with {_PRESS_FORCE:g} N"
    text = _scenario(description, seconds + _PAUSE + _PRESS_TIME, lines)
    return text + _PRESS.format(point=listed(press.point), normal=listed(-press.direction))


def _pinch(robot: Robot, tips: tuple[str, str], pinch: PlannedPinch) -> str:
    """Return the scenario in which two digits hold a box, whose support then goes."""
    positions = pinch.pose.round(4)
    pose = Kinematics(robot).move_to(positions)
    moves = own_dofs(robot, tips[0]) | own_dofs(robot, tips[1])
    formulas = {
        name: f"{position + 0.0:.10g}"
        for name, position, is_pinching in zip(robot.dofs, positions, moves, strict=True)
        if not is_pinching
    }
    for tip, sign in zip(tips, (1, -1), strict=True):
        place = zip("xyz", pose.position(tip), strict=True)
        formulas |= {f"{tip}/{axis}": f"{value:.5f}" for axis, value in place}
        formulas |= _force_formulas(robot, tip, sign * _PINCH_FORCE * pinch.axes[:, 0], _PAUSE)
    text = _scenario(f"{tips[0]} and {tips[1]} pinch 50 g", 4, _formula_lines(formulas))
    return text + _PINCH.format(
        start=position_lines(robot, positions),
        size=BOX_SIDE,
        position=listed(pinch.center),
        rpy=listed(rpy_from_rotation(pinch.axes)),
    )


def _scenario(description: str, duration: float, reference: Sequence[str]) -> str:
    return _SCENARIO.format(
        description=quoted(description), duration=duration, reference="\n".join(reference)
    )


def _flexing_time(robot: Robot, moves: Floats) -> float:
    """Return a time [s] in which the joints easily make these moves [rad or m] (d,)."""
    needed = (np.abs(moves) / robot.limits.velocity[: len(moves)]).max() / _SHARE_OF_SPEED
    return float(max(math.ceil(2 * needed) / 2, _SHORTEST_FLEXING))


def _waypoint(robot: Robot, time: float, positions: Floats) -> str:
    """Return the line that has the joints at positions [rad or m] (d,) by a time [s], and pause."""
    pairs = zip(robot.dofs, positions, strict=True)
    entries = [f"{quoted(name)}: {position + 0.0:.10g}" for name, position in pairs]
    rows = [
        ", ".join(entries[n : n + _JOINTS_A_LINE]) for n in range(0, len(entries), _JOINTS_A_LINE)
    ]
    return ",\n       ".join([f"    - {{t: {time:g}, wait: {_PAUSE:g}", *rows]) + "}"


def _prefix(robot: Robot, tip: str) -> str:
    """Return what stands before the names of a tip's channels."""
    return f"{tip}/" if len(robot.tips) > 1 else ""


def _force_formulas(robot: Robot, tip: str, force: Floats, start: float) -> dict[str, str]:
    """Return the formulas by channel, for a force [N] (3,) that a tip applies from a time [s]."""
    return {
        f"{_prefix(robot, tip)}f{axis}": f"if(t < {start:g}, 0, {round(part, 3) + 0.0:g})"
        for axis, part in zip("xyz", force, strict=True)
    }


def _formula_lines(formulas: dict[str, str]) -> list[str]:
    return [f"  {quoted(name)}: {quoted(formula)}" for name, formula in formulas.items()]


def _circle_formulas(circle: starter.Circle, angle: str, prefix: str) -> dict[str, str]:
    """Return the formulas for x, y and z [m] by channel, given the one for the angle [rad]."""
    sine_axis, cosine_axis = circle.axes
    formulas = [f"{value:.6f}" for value in circle.start]
    formulas[sine_axis] += f" + {circle.radius:.2g}*sin({angle})"
    formulas[cosine_axis] += f" + {circle.radius:.2g}*(1 - cos({angle}))"
    return {prefix + axis: formula for axis, formula in zip("xyz", formulas, strict=True)}
