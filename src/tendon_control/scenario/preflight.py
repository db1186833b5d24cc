"""Refuse a reference that the robot cannot follow safely, before any motor is powered."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.control.trajectory.settings import channel_limits
from tendon_control.core.compiled import Floats
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import REVOLUTE, Robot
from tendon_control.safety.pose_check import PoseCheck
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.rehearsal import Rehearsal, rehearse

_REACH = 0.005  # share of its chain's length by which a tip may miss its target
_TURN = 0.05  # [rad] by which it may miss its orientation
_SHORT_TIME, _FAST_TIME = 0.1, 0.05  # [s] anything briefer is a jump, which is smoothed
_POSE_GRAIN, _FORCE_GRAIN = 0.01, 0.1  # [rad], [N] between the poses that are looked at
_SLIDE_GRAIN = 0.002  # [m] likewise, for a prismatic joint


def preflight(scenario: Scenario) -> None:
    """Check a scenario's whole reference against its robot's limits, reach, shapes and motors.

    Raises:
        InputError: With the first problem, its time and the cure.
    """
    robot = scenario.robot
    rehearsal = rehearse(scenario)
    with contextlib.closing(PoseCheck(robot, scenario.settings.safety)) as check:
        for positions in _way_from_home(scenario):
            if problem := check.collision(positions):
                raise scenario.document.error(("start",), f"on the way from homing, {problem}")
        problems = (  # what no slower speed would cure comes first
            [
                *_joint_limits(robot, rehearsal),
                *_reach(robot, rehearsal),
                *_orientations(robot, rehearsal),
            ]
            or [*_channel_speeds(scenario, rehearsal), *_lag(scenario, rehearsal)]
            or [*_poses(scenario, rehearsal, check)]
        )
    if problems:
        tick, problem = min(problems, key=lambda found: found[0])
        when = rehearsal.times[tick] * scenario.speed
        raise scenario.document.error(("reference",), f"at {when:.2f} s {problem}")


def _first_lasting(wrong: np.ndarray, ticks: float) -> int | None:
    """Return the first tick from which `wrong` (N,) holds for that many ticks, and two at least."""
    count = max(math.ceil(ticks), 2)
    sums = np.concatenate([[0], np.cumsum(wrong)])
    found = np.flatnonzero(sums[count:] - sums[:-count] == count)
    return int(found[0]) if len(found) else None


def _flat_out(robot: Robot, rehearsal: Rehearsal) -> np.ndarray:
    """Return (N,) booleans: whether any joint is near its top speed."""
    speeds = np.abs(np.gradient(rehearsal.positions, rehearsal.times[1], axis=0))
    return np.any(speeds > 0.9 * robot.limits.velocity[: len(robot.dofs)], axis=1)


def _slower(scenario: Scenario, ratio: float) -> str:
    """Return the cure for a motion that is `ratio` times too fast."""
    return f"Slow the reference, or give --speed {0.9 * scenario.speed / ratio:.2g}."


def _way_from_home(scenario: Scenario) -> Floats:
    """Return poses [rad or m] (N, d) on the line from where the back end homes to the start."""
    start = scenario.start
    homed_pose = scenario.backend.homed_pose
    if homed_pose is None:
        return np.empty((0, len(start)))
    homed = homed_pose(scenario)
    return np.linspace(homed, start, 1 + math.ceil(np.abs(homed - start).max() / _POSE_GRAIN))


def _joint_limits(robot: Robot, rehearsal: Rehearsal) -> Iterator[tuple[int, str]]:
    for name, lower, upper in zip(robot.dofs, robot.limits.lower, robot.limits.upper, strict=False):
        asked = rehearsal.asked.get(name, np.empty(0))
        for tick in np.flatnonzero((asked < lower - 1e-4) | (asked > upper + 1e-4))[:1]:
            furthest = np.nanmin(asked) if asked[tick] < lower else np.nanmax(asked)
            limits = f"{lower:.3g} to {upper:.3g}"
            yield tick, f"{name} leaves its limits, {limits}, for {furthest:.3g}. Keep it within."


def _channel_speeds(scenario: Scenario, rehearsal: Rehearsal) -> Iterator[tuple[int, str]]:
    robot, period = scenario.robot, rehearsal.times[1]
    limits = channel_limits(robot, scenario.settings.generator)
    steps = {robot.dofs[a.joint]: a.step for a in robot.actuators if a.joint >= 0 and a.step}
    for name in sorted(rehearsal.asked.keys() & limits.keys()):
        speeds, limit = np.abs(np.diff(rehearsal.asked[name])) / period, limits[name][0]
        tick = _first_lasting(speeds > 1.01 * limit, _FAST_TIME / period)
        if tick is not None:
            peak = np.minimum(speeds[:-1], speeds[1:])[tick:]  # a jump lasts one tick
            ratio = float(np.nanmax(peak)) / limit
            rate = f", a step rate of {ratio * limit / steps[name]:,.0f}/s" if name in steps else ""
            yield (
                tick,
                f"{name} needs {ratio:.2g} times its top speed{rate}. {_slower(scenario, ratio)}",
            )


def _tolerances(robot: Robot) -> Floats:
    """Return by how much [m] (tips,) each tip may miss its target."""
    offsets = np.linalg.norm(robot.tree.links["position"], axis=1)
    return np.array(
        [max(_REACH * offsets[robot.chain(link)].sum(), 1e-4) for link in robot.tip_links]
    )


def _reach(robot: Robot, rehearsal: Rehearsal) -> Iterator[tuple[int, str]]:
    """A target is out of reach if its tip falls short while no joint is at full speed."""
    misses = np.linalg.norm(rehearsal.shortfalls, axis=2).T * ~_flat_out(robot, rehearsal)
    for index, (tip, tolerance) in enumerate(zip(robot.tips, _tolerances(robot), strict=True)):
        tick = _first_lasting(misses[index] > tolerance, _SHORT_TIME / rehearsal.times[1])
        if tick is not None:
            furthest = rehearsal.targets[np.nanargmax(misses[index]), index]
            place = ", ".join(f"{value:.3g}" for value in furthest)
            yield tick, f"{tip} heads for ({place}) m, which is out of reach. Move the target."


def _lag(scenario: Scenario, rehearsal: Rehearsal) -> Iterator[tuple[int, str]]:
    """A tip may trail a moving target until it has caught it, or has had time to."""
    robot, times, limits = scenario.robot, rehearsal.times, scenario.robot.limits
    approach = (np.minimum(limits.upper - limits.lower, math.pi) / limits.velocity).max()
    for index, (tip, tolerance) in enumerate(zip(robot.tips, _tolerances(robot), strict=True)):
        targets = rehearsal.targets[:, index]
        asked = np.column_stack(
            [rehearsal.asked.get(f"{tip}/{axis}", targets[:, i]) for i, axis in enumerate("xyz")]
        )
        short = np.linalg.norm(rehearsal.shortfalls[:, index], axis=1) > tolerance
        joined = np.linalg.norm(asked - targets, axis=1) <= tolerance
        moving = np.append(False, np.diff(asked, axis=0).any(axis=1))
        caught = np.logical_or.accumulate(joined & ~short) | (times > approach)
        tick = _first_lasting(short & joined & moving & caught, _SHORT_TIME / times[1])
        if tick is not None:
            yield (
                tick,
                f"{tip} is too fast for the joints' speeds or step rates. {_slower(scenario, 1.8)}",
            )


def _poses(scenario: Scenario, rehearsal: Rehearsal, check: PoseCheck) -> Iterator[tuple[int, str]]:
    """Look at a pose whenever a joint or a force has changed enough, and at the motors between."""
    robot, times, forces = scenario.robot, rehearsal.times, np.nan_to_num(rehearsal.forces)
    turns = np.zeros(len(robot.joints), dtype=bool)
    turns[robot.tree.links["joint"][robot.tree.links["kind"] == REVOLUTE]] = True
    grain = np.where(turns, _POSE_GRAIN, _SLIDE_GRAIN)[: len(robot.dofs)]
    cells = np.rint(
        np.hstack([rehearsal.positions / grain, forces.reshape(len(times), -1) / _FORCE_GRAIN])
    ).astype(np.int64)
    ticks = np.flatnonzero(np.r_[True, np.diff(cells[:-1], axis=0).any(axis=1), True])
    seen, travels = set(), []
    for tick in ticks.tolist():
        check.pose.move_to(rehearsal.positions[tick])
        travels.append(check.motors_without_stretch())
        if (cell := cells[tick].tobytes()) not in seen:
            seen.add(cell)
            if problem := check.collision(rehearsal.positions[tick]) or check.load(forces[tick]):
                yield tick, problem
                return
    speeds = np.abs(np.diff(travels, axis=0)) / np.diff(times[ticks])[:, None]
    for actuator, speed in zip(robot.actuators, speeds.T, strict=True):
        for index in np.flatnonzero(speed > 1.02 * actuator.speed)[:1]:
            peak = speed.max()
            problem = f"{actuator.name} needs a speed of {peak:.3g}, and has {actuator.speed:.3g}."
            if actuator.step:
                problem = (
                    f"{actuator.name} needs a step rate of {peak / actuator.step:,.0f}/s, and has "
                    f"{actuator.speed / actuator.step:,.0f}/s."
                )
            yield ticks[index], f"{problem} {_slower(scenario, peak / actuator.speed)}"


def _orientations(robot: Robot, rehearsal: Rehearsal) -> Iterator[tuple[int, str]]:
    """An orientation is out of reach if the tip misses it while no joint is at full speed."""
    flat_out, pose = _flat_out(robot, rehearsal), Kinematics(robot)
    stride = math.ceil(_SHORT_TIME / rehearsal.times[1])
    for tip, wanted in zip(robot.tips, rehearsal.orientations.swapaxes(0, 1), strict=True):
        missed = False
        for tick in np.flatnonzero(np.isfinite(wanted[:, 0]) & ~flat_out)[::stride]:
            rotation = Rotation.from_matrix(pose.move_to(rehearsal.positions[tick]).rotation(tip))
            before, missed = (
                missed,
                (rotation.inv() * Rotation.from_quat(wanted[tick])).magnitude() > _TURN,
            )
            if before and missed:
                yield (
                    tick,
                    f"the orientation of {tip} is out of reach. Change it, or leave it free.",
                )
                break
