"""Find another way to a reference's first pose, when a joint limit blocks the direct one."""

from collections.abc import Mapping

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.kinematics.ik_problem import chain_length, motor_mobility, moved_by
from tendon_control.kinematics.inverse import InverseKinematics
from tendon_control.kinematics.tracker import IkTracker
from tendon_control.model.robot import Robot
from tendon_control.reference.curves import Curves
from tendon_control.reference.headings import ANGLES, POSITION, QUATERNION
from tendon_control.reference.orientation import from_angles, normalized, turn_between, turned

_STEP = 0.02  # [s] of the rehearsals
_SETTLING, _LOOK_AHEAD = 3.0, 20.0  # [s]
_CANDIDATES = 24
_CLOSE = 1e-3  # as a share of the chain's length, and in rad


def find_detour(
    robot: Robot, curves: Curves, start: Mapping[str, float], speeds: tuple[float, float]
) -> dict[str, float]:
    """Return joint positions to go to before the reference starts, or none if there is no need.

    The direct approach is rehearsed. If it ends short of the first pose, that pose is solved from
    many seeds, and the nearest solution from which the path is followed longest wins. This is
    done for a reference that places one tip, on an open chain with enough motors.

    Args:
        robot: Which is at `start`.
        curves: The reference.
        start: The value of every channel.
        speeds: Of the direct approach, along and about each axis [m/s], [rad/s].
    """
    parts = POSITION + ANGLES + QUATERNION
    tips = [tip for tip in robot.tips if any(f"{tip}/{part}" in curves.spans for part in parts)]
    if len(tips) != 1 or len(robot.tree.loops) or (np.diag(motor_mobility(robot)) != 1).any():
        return {}
    tip, here = tips[0], np.array([start[name] for name in robot.dofs])
    length = chain_length(robot, robot.link_index(tip))
    pose = np.array([start[f"{tip}/{part}"] for part in POSITION + QUATERNION])
    first = _poses(tip, curves, start, np.zeros(1))[0]
    gap = first[:3] - pose[:3]
    turn = np.array(turn_between(pose[3:], first[3:])) if len(first) == 7 else np.zeros(3)
    if not 0.05 < np.linalg.norm(gap) / length + np.linalg.norm(turn) < 10:
        return {}
    limits = robot.limits
    pinned = {
        name: float(np.clip(curves[name].at(np.zeros(1))[0], limits.lower[at], limits.upper[at]))
        for at, name in enumerate(robot.dofs)
        if name in curves.spans
    }

    def follows(positions: Floats, targets: Floats) -> list[bool]:
        tracker = IkTracker(robot, tip, period=_STEP, start=positions, pinned=pinned)
        errors = (max(tracker.distance / length, tracker.angle) for _ in map(tracker.step, targets))
        return [error < _CLOSE for error in errors]

    seconds = max(np.abs(gap).max() / speeds[0], np.abs(turn).max() / speeds[1])
    direct = []
    for t in np.linspace(0, seconds, int(min(seconds / _STEP, 500)) + 2):
        place = pose[:3] + np.clip(gap, -speeds[0] * t, speeds[0] * t)
        direct.append([*place, *turned(pose[3:], np.clip(turn, -speeds[1] * t, speeds[1] * t))])
    direct += direct[-1:] * round(_SETTLING / _STEP)
    if follows(here, np.array(direct)[:, : len(first)])[-1]:
        return {}

    moves = moved_by(robot, robot.link_index(tip))
    seeds = np.random.default_rng(0).uniform(*joint_ranges(robot), (_CANDIDATES, len(here)))
    seeds = np.vstack([here, np.where(moves, seeds, here)])
    found = InverseKinematics(robot, tip, pinned=pinned).solve_batch([first] * len(seeds), seeds)
    solutions = found.positions[found.solved, : len(here)]
    path = _poses(tip, curves, start, np.arange(0, _LOOK_AHEAD, _STEP))
    path = path[(np.abs(path) < 1e6).all(axis=1)]
    best, longest = None, -1
    for positions in sorted(solutions, key=lambda q: float(np.linalg.norm(q - here))):
        if (lasts := [*follows(positions, path), False].index(False)) > longest:
            best, longest = positions, lasts
        if longest == len(path):
            break
    return {} if best is None else dict(zip(robot.dofs, best.tolist(), strict=True))


def _poses(tip: str, curves: Curves, start: Mapping[str, float], times: Floats) -> Floats:
    """Return the tip's targets: shape (n, 7), or (n, 3) if no orientation is asked for."""

    def columns(parts: tuple[str, ...]) -> Floats:
        names = [f"{tip}/{part}" for part in parts]
        given = [curves[n].at(times) if n in curves.spans else start[n] + 0 * times for n in names]
        return np.column_stack(given)

    if f"{tip}/qw" in curves.spans:
        return np.hstack([columns(POSITION), [normalized(q) for q in columns(QUATERNION)]])
    if any(f"{tip}/{angle}" in curves.spans for angle in ANGLES):
        return np.hstack([columns(POSITION), [from_angles(*row) for row in columns(ANGLES)]])
    return columns(POSITION)
