"""Choose a tip, a home pose and a small motion that suit a robot known only from its URDF."""

import math
import re
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.kinematics.ik_problem import chain_length, moved_by
from tendon_control.model.robot import Robot

_TOOL_NAMES = (
    "tcp",
    "tool0|tool_frame|tool$",
    r"(\b|_)(ee|eef)(\b|_)|end_?effector",
    "flange|gripper_frame",
)
_CANDIDATES = 300
_SWING = 0.15  # the most that a joint moves, as a share of its range or of a turn


class Circle(NamedTuple):
    """A circle through the tip's home position, in the plane of two axes of the root frame."""

    start: Floats  # [m] (3,)
    axes: tuple[int, int]
    radius: float  # [m]
    rate: float  # [rad/s] the fastest that is still easy for the joints


def choose_tips(robot: Robot) -> tuple[str, ...]:
    """Return the tips, the most mobile first. An arm with a gripper has one: the tool's frame."""
    movers = {name: moved_by(robot, link) for link, name in enumerate(robot.links)}
    tips = sorted(robot.tips, key=lambda tip: -movers[tip].sum())
    arm = np.all([movers[tip] for tip in tips], axis=0)
    if 2 * arm.sum() <= movers[tips[0]].sum():
        return tuple(tips)
    on_wrist = [name for name in robot.links if (movers[name] == arm).all()] or tips[:1]
    near = [name for name in robot.links[::-1] if (movers[name] != arm).sum() <= 1]  # less a jaw
    named = [n for words in _TOOL_NAMES for n in near if re.search(words, n, re.IGNORECASE)]
    return (named[0] if named else on_wrist[-1],)


def choose_home(robot: Robot, tip: str) -> Floats:
    """Return positions (d,) near the middle of the ranges, in which the tip moves freely."""
    lower, upper = joint_ranges(robot)
    middle, spread = 0.5 * (lower + upper), 0.3 * np.minimum(upper - lower, math.tau)
    moves = moved_by(robot, robot.link_index(tip))
    shares = np.random.default_rng(0).uniform(-1, 1, (_CANDIDATES, len(middle)))
    poses = np.where(moves, middle + spread * shares, robot.home[: len(middle)])
    poses = np.clip(poses.round(3), lower, upper)
    kinematics, scores = Kinematics(robot), []
    length, chain = chain_length(robot, robot.link_index(tip)), robot.chain(robot.link_index(tip))
    shoulder = next(robot.links[link] for link in chain if robot.tree.links["joint"][link] >= 0)
    for pose in poses:
        jacobian = kinematics.move_to(pose).jacobian(tip)[:, moves]
        jacobian[3:] *= length / 4
        ease = np.linalg.svd(jacobian, compute_uv=False)[-1]
        above = kinematics.position(tip)[2] > 0  # most arms stand on a table
        reach = np.linalg.norm(kinematics.position(tip) - kinematics.position(shoulder))
        clear = min(reach / (0.55 * length), 1.0) ** 4  # a folded arm may touch itself
        stray = np.mean((pose - middle)[moves] ** 2)
        scores.append((ease * clear + 1e-9) * (1 + 3 * above) / (1 + stray))
    return np.array(poses[np.argmax(scores)])


def joint_swings(robot: Robot, home: Floats) -> Floats:
    """Return how far (d,) each joint may move from `home` either way, with room to spare."""
    lower, upper = joint_ranges(robot)
    room = 0.7 * np.minimum(home - lower, upper - home)
    return np.minimum(_SWING * np.minimum(upper - lower, 2.0), room)


def easy_rate(robot: Robot, amplitudes: Floats) -> float:
    """Return a rate [rad/s] of at most 1, for sinusoids (d,) well within the joints' limits."""
    limits, count = robot.limits, len(amplitudes)
    sizes = np.maximum(amplitudes, 1e-12)
    by_speed = 0.3 * limits.velocity[:count] / sizes
    return float(min(1.0, by_speed.min(), (0.3 * limits.acceleration[:count] / sizes).min() ** 0.5))


def choose_circle(robot: Robot, tip: str, home: Floats) -> Circle | None:
    """Return a circle that the tip can draw, or None if it cannot move in all three directions."""
    kinematics, length = Kinematics(robot).move_to(home), chain_length(robot, robot.link_index(tip))
    jacobian = kinematics.jacobian(tip)[:3]
    values = np.linalg.svd(jacobian, compute_uv=False)
    if len(values) < 3 or values[2] < 0.05 * length:
        return None
    circles, inverse = [], np.linalg.pinv(jacobian)
    for axes in ((0, 1), (0, 2), (1, 2)):
        per_metre = np.linalg.norm(inverse[:, axes], axis=1)
        used = per_metre > 1e-9
        radius = min(0.06 * length, (0.5 * joint_swings(robot, home)[used] / per_metre[used]).min())
        rate = easy_rate(robot, 1.5 * radius * per_metre)
        circles.append(Circle(kinematics.position(tip), axes, radius, rate))
    best = max(circles, key=lambda circle: circle.radius)
    return best if best.radius > 0.005 * length else None
