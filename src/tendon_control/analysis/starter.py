"""Choose a tip, a home pose and a small motion that suit a robot known only from its URDF.

Joint vectors have an entry for each of the d degrees of freedom, in rad or m.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.kinematics.ik_problem import chain_length, moved_by
from tendon_control.model.robot import Robot

# Patterns for the name of a tool's frame, the most telling first.
_TOOL_NAMES = (
    "tcp",
    "tool0|tool_frame|tool$",
    r"(\b|_)(ee|eef)(\b|_)|end_?effector",
    "flange|gripper_frame",
)

_HOME_CANDIDATES = 300
_HOME_SPREAD = 0.3  # of a joint's range or of a turn: how far from its middle a candidate may be
_UNFOLDED_REACH = 0.55  # of the chain's length: nearer to its shoulder, an arm may touch itself
_ABOVE_BASE_BONUS = 4  # on the score of a pose whose tip is above the base, as on a table

_SWING = 0.15  # the most that a joint moves, as a share of its range
_WIDEST_RANGE = 2.0  # [rad or m] a wider range counts as this for the swing
_SHARE_OF_ROOM = 0.7  # and at most this share of the way to its nearer limit
_SHARE_OF_LIMITS = 0.3  # of a joint's velocity and acceleration limits
_FASTEST_RATE = 1.0  # [rad/s]

# As shares of the chain's length: the least singular value of a tip that can draw a circle, and
# that circle's largest and smallest radius.
_LEAST_MOBILITY = 0.05
_LARGEST_RADIUS = 0.06
_SMALLEST_RADIUS = 0.005
_EASING_PEAK = 1.5  # a lap that eases in and out has this peak rate over its mean


class Circle(NamedTuple):
    """A circle through the tip's home position, in the plane of two axes of the root frame."""

    start: Floats  # [m] (3,) that position
    axes: tuple[int, int]  # 0 is x, 1 is y and 2 is z
    radius: float  # [m]
    rate: float  # [rad/s] the fastest that is still easy for the joints


def choose_tips(robot: Robot) -> tuple[str, ...]:
    """Return the tips, the most mobile first. An arm with a gripper has one: the tool's frame."""
    movers = {name: moved_by(robot, link) for link, name in enumerate(robot.links)}
    tips = sorted(robot.tips, key=lambda tip: -movers[tip].sum())
    shared = np.all([movers[tip] for tip in tips], axis=0)  # the joints that move every tip
    is_arm = shared.sum() > movers[tips[0]].sum() / 2
    if not is_arm:
        return tuple(tips)

    # A tool's frame may hang from one of the gripper's jaws, and so have one joint more.
    near_wrist = [name for name in reversed(robot.links) if (movers[name] != shared).sum() <= 1]
    for pattern in _TOOL_NAMES:
        for name in near_wrist:
            if re.search(pattern, name, re.IGNORECASE):
                return (name,)
    on_wrist = [name for name in robot.links if (movers[name] == shared).all()]
    return (on_wrist[-1] if on_wrist else tips[0],)


def choose_home(robot: Robot, tip: str) -> Floats:
    """Return positions [rad or m] (d,) in which the tip moves freely.

    They are the best of some random poses. A good one is far from singular, unfolded, above the
    base, and near the middle of the ranges. Joints that do not move the tip stay at `robot.home`.
    """
    link = robot.link_index(tip)
    moves_tip = moved_by(robot, link)
    lower, upper = joint_ranges(robot)
    middle = 0.5 * (lower + upper)
    spread = _HOME_SPREAD * np.minimum(upper - lower, math.tau)
    shares = np.random.default_rng(0).uniform(-1, 1, (_HOME_CANDIDATES, len(middle)))
    candidates = np.where(moves_tip, middle + spread * shares, robot.home[: len(middle)])
    candidates = np.clip(candidates.round(3), lower, upper)

    pose = Kinematics(robot)
    length = chain_length(robot, link)
    moving_links = (other for other in robot.chain(link) if robot.tree.links[other].joint >= 0)
    shoulder = robot.links[next(moving_links)]

    def score(positions: Floats) -> float:
        jacobian = pose.move_to(positions).jacobian(tip)[:, moves_tip]
        jacobian[3:] *= length / 4  # a lever arm, so that turning compares with moving
        mobility = np.linalg.svd(jacobian, compute_uv=False)[-1]
        position = pose.position(tip)
        reach = np.linalg.norm(position - pose.position(shoulder))
        unfolded = min(reach / (_UNFOLDED_REACH * length), 1.0) ** 4
        bonus = _ABOVE_BASE_BONUS if position[2] > 0 else 1
        off_middle = np.mean((positions - middle)[moves_tip] ** 2)
        # The tiny addition lets the other factors decide if every pose is singular.
        return (mobility * unfolded + 1e-9) * bonus / (1 + off_middle)

    return np.array(max(candidates, key=score))


def joint_swings(robot: Robot, home: Floats) -> Floats:
    """Return how far [rad or m] (d,) each joint may move either way from the positions `home`."""
    lower, upper = joint_ranges(robot)
    room = _SHARE_OF_ROOM * np.minimum(home - lower, upper - home)
    return np.minimum(_SWING * np.minimum(upper - lower, _WIDEST_RANGE), room)


def easy_rate(robot: Robot, amplitudes: Floats) -> float:
    """Return a rate [rad/s] at which sinusoids stay well within the joints' limits.

    Args:
        robot: With the limits on velocity and acceleration.
        amplitudes: [rad or m] (d,) of each joint's sinusoid.
    """
    dofs = len(amplitudes)
    amplitudes = np.maximum(amplitudes, 1e-12)
    by_velocity = (_SHARE_OF_LIMITS * robot.limits.velocity[:dofs] / amplitudes).min()
    by_acceleration = (
        _SHARE_OF_LIMITS * robot.limits.acceleration[:dofs] / amplitudes
    ).min() ** 0.5
    return float(min(_FASTEST_RATE, by_velocity, by_acceleration))


def choose_circle(robot: Robot, tip: str, home: Floats) -> Circle | None:
    """Return the largest easy circle that a tip can draw from the positions `home` (d,).

    It is None if the tip cannot move in all three directions, or only in a tiny circle.
    """
    pose = Kinematics(robot).move_to(home)
    length = chain_length(robot, robot.link_index(tip))
    jacobian = pose.jacobian(tip)[:3]
    singular_values = np.linalg.svd(jacobian, compute_uv=False)
    if len(singular_values) < 3 or singular_values[-1] < _LEAST_MOBILITY * length:
        return None
    inverse = np.linalg.pinv(jacobian)
    swings = joint_swings(robot, home)
    circles = []
    for axes in ((0, 1), (0, 2), (1, 2)):
        joint_per_metre = np.linalg.norm(inverse[:, axes], axis=1)
        moving = joint_per_metre > 1e-9
        largest_diameter = (swings[moving] / joint_per_metre[moving]).min()
        radius = min(_LARGEST_RADIUS * length, 0.5 * largest_diameter)
        rate = easy_rate(robot, _EASING_PEAK * radius * joint_per_metre)
        circles.append(Circle(pose.position(tip), axes, radius, rate))
    best = max(circles, key=lambda circle: circle.radius)
    return best if best.radius > _SMALLEST_RADIUS * length else None
