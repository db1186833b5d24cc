"""Refuse a reference that the robot cannot follow safely, before it is commanded to."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from tendon_control.control.trajectory.settings import channel_limits
from tendon_control.core.compiled import Bools, Floats, Ints
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import REVOLUTE, Robot
from tendon_control.safety.pose_check import PoseCheck
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.rehearsal import Rehearsal, rehearse

_REACH_TOLERANCE = 0.005  # the share of its chain's length by which a tip may miss its target
_LEAST_REACH_TOLERANCE = 1e-4  # [m] however short the chain is
_TURN_TOLERANCE = 0.05  # [rad] by which a tip may miss its orientation
_LIMIT_TOLERANCE = 1e-4  # [rad or m] past a joint's limit, which a rounded number may be
_CHANNEL_SPEED_TOLERANCE = 1.01  # times its limit, which a sampled reference may seem to move at
_MOTOR_SPEED_TOLERANCE = 1.02  # the same for a motor, which is sampled more coarsely
_FULL_SPEED = 0.9  # the share of a joint's top speed from which it counts as saturated
_OFFERED_SPEED = 0.9  # the share of the highest feasible --speed that a refusal offers
_LAG_RATIO = 1.8  # how much too fast a trailed target is taken to be, so that half is offered

# A miss or an excess that is briefer than this is a jump, which the generator smooths.
_LASTING_MISS = 0.1  # [s]
_LASTING_EXCESS_SPEED = 0.05  # [s]

# The grid on which poses are checked for collisions and loads.
_ANGLE_GRAIN = 0.01  # [rad]
_SLIDE_GRAIN = 0.002  # [m]
_FORCE_GRAIN = 0.1  # [N]

_log = logging.getLogger(__name__)


class _Objection(NamedTuple):
    """One reason to refuse the reference."""

    tick: int  # the rehearsal's row at which it begins
    text: str  # what is wrong, and the cure


def preflight(scenario: Scenario, measured: Floats | None = None) -> None:
    """Check a scenario's whole reference against its robot's limits, reach, shapes and motors.

    Args:
        scenario: If its back end `warns_of_limits`, only a collision is refused.
        measured: [rad or m] (d,) where the robot stands once it is open. With None it is taken to
            home, if its back end does, and to go to `scenario.start`.

    Raises:
        InputError: With the first problem, its time and the cure.
    """
    if measured is not None:
        scenario = dataclasses.replace(scenario, start=measured)
    rehearsal = rehearse(scenario)

    def in_words(objections: list[_Objection]) -> str:
        first = min(objections, key=lambda objection: objection.tick)
        origin = "" if measured is None else "from where the robot stands, "
        return f"{origin}at {rehearsal.times[first.tick] * scenario.speed:.2f} s {first.text}"

    with contextlib.closing(PoseCheck(scenario.robot, scenario.settings.safety)) as check:
        if measured is None:
            _check_way_from_home(scenario, check)
        else:
            check.stand_at(measured)
        beyond_limits = _beyond_limits(scenario, rehearsal)
        only_warns = scenario.backend.warns_of_limits
        if beyond_limits and not only_warns:
            raise scenario.document.error(("reference",), in_words(beyond_limits))
        collisions, overloads = _bad_poses(scenario, rehearsal, check)

    refusals = collisions if only_warns else collisions + overloads
    if refusals:
        raise scenario.document.error(("reference",), in_words(refusals))
    if warnings := beyond_limits or overloads:
        problem = in_words(warnings)
        _log.warning("%s: %s It is run all the same, within the limits.", scenario.path, problem)


def first_collision(scenario: Scenario) -> str | None:
    """Return what first collides, and the cure, for a robot that stands at `scenario.start`."""
    rehearsal = rehearse(scenario)
    with contextlib.closing(PoseCheck(scenario.robot, scenario.settings.safety)) as check:
        check.stand_at(scenario.start)
        collisions, _overloads = _bad_poses(scenario, rehearsal, check)
    return collisions[0].text if collisions else None


def is_same_pose(robot: Robot, first: Floats, second: Floats, grains: int = 1) -> bool:
    """Return whether two poses [rad or m] (d,) are within so many steps of the checks' grid."""
    return bool((np.abs(first - second) <= grains * _grains(robot)).all())


def _beyond_limits(scenario: Scenario, rehearsal: Rehearsal) -> list[_Objection]:
    """Object to what is out of range or of reach. If nothing is, object to what is too fast."""
    robot = scenario.robot
    whatever_the_speed = [
        *_joints_past_limits(robot, rehearsal),
        *_positions_out_of_reach(robot, rehearsal),
        *_orientations_out_of_reach(robot, rehearsal),
    ]
    if whatever_the_speed:
        return whatever_the_speed
    return [*_channels_too_fast(scenario, rehearsal), *_tips_too_fast(scenario, rehearsal)]


def _check_way_from_home(scenario: Scenario, check: PoseCheck) -> None:
    """Raise InputError for a collision on the line from where the back end homes to the start."""
    homed_pose = scenario.backend.homed_pose
    if homed_pose is None:
        return
    start = scenario.start
    homed = homed_pose(scenario)
    count = 1 + math.ceil(np.abs(homed - start).max() / _ANGLE_GRAIN)
    for positions in np.linspace(homed, start, count):
        if problem := check.collision(positions):
            raise scenario.document.error(("start",), f"on the way from homing, {problem}")


def _joints_past_limits(robot: Robot, rehearsal: Rehearsal) -> Iterator[_Objection]:
    """Object to each joint that the file itself sends past a limit."""
    for dof, name in enumerate(robot.dofs):
        lower = robot.limits.lower[dof]
        upper = robot.limits.upper[dof]
        asked = rehearsal.asked.get(name, np.empty(0))
        tick = _first((asked < lower - _LIMIT_TOLERANCE) | (asked > upper + _LIMIT_TOLERANCE))
        if tick is not None:
            furthest = np.nanmin(asked) if asked[tick] < lower else np.nanmax(asked)
            kind = "soft limits" if robot.limits.is_soft(dof) else "limits"
            limits = f"{kind}, {lower:.3g} to {upper:.3g}"
            text = f"{name} leaves its {limits}, for {furthest:.3g}. Keep it within."
            yield _Objection(tick, text)


def _positions_out_of_reach(robot: Robot, rehearsal: Rehearsal) -> Iterator[_Objection]:
    """Object to each tip that falls short of its target while no joint is at full speed."""
    unhurried = ~_at_full_speed(robot, rehearsal)
    tolerances = _reach_tolerances(robot)
    for index, tip in enumerate(robot.tips):
        shortfall = np.linalg.norm(rehearsal.shortfalls[:, index], axis=1) * unhurried
        tick = _first_lasting(shortfall > tolerances[index], _LASTING_MISS / rehearsal.period)
        if tick is not None:
            furthest = rehearsal.targets[np.nanargmax(shortfall), index]
            place = ", ".join(f"{value:.3g}" for value in furthest)
            text = f"{tip} heads for ({place}) m, which is out of reach. Move the target."
            yield _Objection(tick, text)


def _orientations_out_of_reach(robot: Robot, rehearsal: Rehearsal) -> Iterator[_Objection]:
    """Object to each tip that misses its orientation at two looks in a row, at an easy speed."""
    unhurried = ~_at_full_speed(robot, rehearsal)
    pose = Kinematics(robot)
    stride = math.ceil(_LASTING_MISS / rehearsal.period)
    for index, tip in enumerate(robot.tips):
        wanted = rehearsal.orientations[:, index]
        is_wanted = np.isfinite(wanted[:, 0])
        missed_before = False
        for tick in np.flatnonzero(is_wanted & unhurried)[::stride].tolist():
            reached = Rotation.from_matrix(pose.move_to(rehearsal.positions[tick]).rotation(tip))
            error = (reached.inv() * Rotation.from_quat(wanted[tick])).magnitude()
            missed = error > _TURN_TOLERANCE
            if missed and missed_before:
                text = f"the orientation of {tip} is out of reach. Change it, or leave it free."
                yield _Objection(tick, text)
                break
            missed_before = missed


def _channels_too_fast(scenario: Scenario, rehearsal: Rehearsal) -> Iterator[_Objection]:
    """Object to each joint or tip coordinate that the file moves faster than its limit."""
    robot = scenario.robot
    limits = channel_limits(robot, scenario.settings.generator)
    step_sizes = {
        robot.dofs[actuator.joint]: actuator.step
        for actuator in robot.actuators
        if actuator.joint >= 0 and actuator.step
    }
    for name in sorted(rehearsal.asked.keys() & limits.keys()):
        top_speed, _acceleration, _jerk = limits[name]
        speeds = np.abs(np.diff(rehearsal.asked[name])) / rehearsal.period
        too_fast = speeds > _CHANNEL_SPEED_TOLERANCE * top_speed
        tick = _first_lasting(too_fast, _LASTING_EXCESS_SPEED / rehearsal.period)
        if tick is None:
            continue
        sustained = np.minimum(speeds[:-1], speeds[1:])  # drops jumps, which last one tick
        ratio = float(np.nanmax(sustained[tick:])) / top_speed
        text = f"{name} needs {ratio:.2g} times its top speed"
        if name in step_sizes:
            text += f", a step rate of {ratio * top_speed / step_sizes[name]:,.0f}/s"
        yield _Objection(tick, f"{text}. {_advise_slower(scenario, ratio)}")


def _tips_too_fast(scenario: Scenario, rehearsal: Rehearsal) -> Iterator[_Objection]:
    """Object to each tip that trails a moving target, once it has caught it or had time to."""
    robot = scenario.robot
    longest_moves = np.minimum(robot.limits.upper - robot.limits.lower, math.pi)
    approach_time = (longest_moves / robot.limits.velocity).max()
    tolerances = _reach_tolerances(robot)
    for index, tip in enumerate(robot.tips):
        targets = rehearsal.targets[:, index]
        asked = np.column_stack(
            [rehearsal.asked.get(f"{tip}/{axis}", targets[:, i]) for i, axis in enumerate("xyz")]
        )
        falls_short = np.linalg.norm(rehearsal.shortfalls[:, index], axis=1) > tolerances[index]
        target_on_path = np.linalg.norm(asked - targets, axis=1) <= tolerances[index]
        target_moves = np.append(False, np.diff(asked, axis=0).any(axis=1))
        has_caught_up = np.logical_or.accumulate(target_on_path & ~falls_short)
        approach_is_over = has_caught_up | (rehearsal.times > approach_time)
        trails = falls_short & target_on_path & target_moves & approach_is_over
        tick = _first_lasting(trails, _LASTING_MISS / rehearsal.period)
        if tick is not None:
            text = f"{tip} is too fast for the joints' speeds or step rates."
            yield _Objection(tick, f"{text} {_advise_slower(scenario, _LAG_RATIO)}")


def _bad_poses(
    scenario: Scenario, rehearsal: Rehearsal, check: PoseCheck
) -> tuple[list[_Objection], list[_Objection]]:
    """Check a pose whenever the joints and forces enter a new cell of a grid.

    Returns:
        The first collision, if any; and the first overload before it. With neither, the second
        list has the motors that are too fast.
    """
    forces = np.nan_to_num(rehearsal.forces)
    cells = _grid_cells(scenario.robot, rehearsal.positions, forces)
    is_sampled = np.ones(len(cells), dtype=bool)  # the first and the last always are
    is_sampled[1:-1] = np.diff(cells[:-1], axis=0).any(axis=1)
    ticks = np.flatnonzero(is_sampled)

    checked_cells = set()
    motor_positions = []
    overloads: list[_Objection] = []
    for tick in ticks.tolist():
        check.pose.move_to(rehearsal.positions[tick])
        motor_positions.append(check.motors_without_stretch())
        cell = cells[tick].tobytes()
        if cell in checked_cells:
            continue
        if not check.stands_in_overlap:  # such a cell may be left, and not come back to
            checked_cells.add(cell)
        if problem := check.collision(rehearsal.positions[tick]):
            return [_Objection(tick, problem)], overloads
        if not overloads and (problem := check.load(forces[tick])):
            overloads.append(_Objection(tick, problem))
    speeds = np.abs(np.diff(motor_positions, axis=0)) / np.diff(rehearsal.times[ticks])[:, None]
    return [], overloads or list(_motors_too_fast(scenario, ticks, speeds))


def _grains(robot: Robot) -> Floats:
    """Return the grid's spacing [rad or m] (d,) along each degree of freedom."""
    links = robot.tree.links
    is_revolute = np.zeros(len(robot.joints), dtype=bool)
    is_revolute[links["joint"][links["kind"] == REVOLUTE]] = True
    return np.where(is_revolute, _ANGLE_GRAIN, _SLIDE_GRAIN)[: len(robot.dofs)]


def _grid_cells(robot: Robot, positions: Floats, forces: Floats) -> Ints:
    """Round positions [rad or m] (N, d) and forces [N] (N, tips, 3) to cells (N, d + 3 tips)."""
    in_grains = [positions / _grains(robot), forces.reshape(len(forces), -1) / _FORCE_GRAIN]
    return np.rint(np.hstack(in_grains)).astype(np.int64)


def _motors_too_fast(scenario: Scenario, ticks: Ints, speeds: Floats) -> Iterator[_Objection]:
    """Object to excess in the `speeds` [m/s or rad/s] (K - 1, A) between the `ticks` (K,)."""
    for actuator, speed in zip(scenario.robot.actuators, speeds.T, strict=True):
        index = _first(speed > _MOTOR_SPEED_TOLERANCE * actuator.speed)
        if index is None:
            continue
        peak = speed.max()
        if actuator.step:
            text = (
                f"{actuator.name} needs a step rate of {peak / actuator.step:,.0f}/s, and has "
                f"{actuator.speed / actuator.step:,.0f}/s."
            )
        else:
            text = f"{actuator.name} needs a speed of {peak:.3g}, and has {actuator.speed:.3g}."
        yield _Objection(ticks[index], f"{text} {_advise_slower(scenario, peak / actuator.speed)}")


def _first(wrong: Bools) -> int | None:
    """Return the first index at which `wrong` (N,) holds, if there is one."""
    return int(np.argmax(wrong)) if wrong.any() else None


def _first_lasting(wrong: Bools, ticks: float) -> int | None:
    """Return the first tick from which `wrong` (N,) holds for that many ticks, and two at least."""
    window = max(math.ceil(ticks), 2)
    wrong_so_far = np.concatenate([[0], np.cumsum(wrong)])
    wrong_in_window = wrong_so_far[window:] - wrong_so_far[:-window]
    return _first(wrong_in_window == window)


def _at_full_speed(robot: Robot, rehearsal: Rehearsal) -> Bools:
    """Return for each tick (N,) whether any joint is near its top speed."""
    speeds = np.abs(np.gradient(rehearsal.positions, rehearsal.period, axis=0))
    return np.any(speeds > _FULL_SPEED * robot.limits.velocity[: len(robot.dofs)], axis=1)


def _reach_tolerances(robot: Robot) -> Floats:
    """Return by how much [m] (tips,) each tip may miss its target."""
    link_lengths = np.linalg.norm(robot.tree.links["position"], axis=1)
    chain_lengths = np.array([link_lengths[robot.chain(link)].sum() for link in robot.tip_links])
    return np.maximum(_REACH_TOLERANCE * chain_lengths, _LEAST_REACH_TOLERANCE)


def _advise_slower(scenario: Scenario, ratio: float) -> str:
    """Return the cure for a motion that is `ratio` times too fast."""
    return f"Slow the reference, or give --speed {_OFFERED_SPEED * scenario.speed / ratio:.2g}."
