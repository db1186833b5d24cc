"""Plan a gentle motion that shows the most of a robot, and is safe though its file is wrong.

The robot goes out through a row of poses, and comes back through them at another speed and with
other tensions. Going both ways tells friction and backlash from geometry, the two speeds tell them
from a sensor's lag, and the changing tension shows the stiffness.

There are d degrees of freedom, T tendons and A actuators.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tendon_control.analysis.identification.response import (
    digits_of,
    held_stiffness,
    joint_motors,
    motor_moves,
    motor_response,
    radian_of,
)
from tendon_control.core.compiled import Bools, Floats, Ints
from tendon_control.core.errors import InputError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot

REST_TIME = 1.5  # [s] before the first move, in which the sensors' noise is measured
_MOVE_TIMES = (1.2, 0.8)  # [s] of a move on the way out, and on the way back
_PEAK_SPEED = 1.875  # of a minimum-jerk move of length 1 that takes a time of 1
_PEAK_ACCELERATION = 5.8  # likewise
_LIMIT_SHARE = 0.4  # of the limits on speed and acceleration, that a move may use
_TENDON_SWING = 0.6  # [rad] either way, of a joint that tendons move
_GEARED_SWING = 0.15  # [rad] of one that has its own motor, and may carry a long arm
_STOP_MARGIN = 0.04  # [rad] that is kept from a joint's limits
_TRAVEL_MARGIN = 0.05  # of a motor's travel, that is kept from its ends
_WEIGHT_TURN = 0.1  # [rad] by which a hung weight may bend a joint
_FIRST_SHARE = 0.4  # of the swing, for the first move, in which the sensors' signs are unknown

# Shares of a tendon's upper bound.
_TENSIONS = (0.12, 0.45)  # between which the tautest tendon is varied
_BLIND_TENSIONS = (0.25, 0.4)  # the same without tension sensors, when it may stray both ways
_EFFORT_TENSIONS = (0.05, 0.2)  # and where wrong moment arms turn it into a torque
_WEIGHT_TENSION = 0.15  # that a hung weight may add
_MOST_STRAY = 0.22  # by which wrong moment arms may change a tension that nothing corrects
_MOST_TENSION = 0.6  # that a pose may need against springs and gravity
_HOLDING_SHARE = 0.5  # of a stepper's holding torque, that the tension may use

_WRONG_PLANTS = 32  # on which each pose is tried against the limits
_COLLIDING_PLANTS = 4  # of those, on which it is also tried for collisions
_CANDIDATES = 300  # poses among which each next one is chosen
_SHRINKING = 0.7  # by which a move that collides is shortened, each time
_TRIES = 12  # after which it is left out
_PATH_STEP = 0.05  # [rad] between the poses along a move that are tried for collisions


class Tour(NamedTuple):
    """M straight moves from rest to rest. The first only waits, and the last ends at the start."""

    times: Floats  # [s] (M,) at which each ends
    poses: Floats  # [rad or m] (M, d) where
    co_contractions: Floats  # [N] (M,) the least tension that each reaches


def plan_tour(
    pose: Kinematics, seconds: float, model_error: float, collides: Callable[[Floats], bool]
) -> Tour:
    """Return a tour of about `seconds` from a pose. The same input always gives the same tour.

    Args:
        pose: The robot where it starts. It is left there.
        seconds: [s] that the tour may take.
        model_error: The share by which the moment arms may differ from the file.
        collides: Says whether links overlap at joint positions [rad or m] (d,).

    Raises:
        InputError: If the robot has no room to move.
    """
    robot = pose.robot
    planner = _TourPlanner(pose, model_error, collides)
    count = max(int((seconds - REST_TIME) / sum(_MOVE_TIMES)), 1)
    way_out = [np.zeros(len(robot.dofs))]
    for number in range(count):
        way_out.append(planner.next_offset(way_out, _FIRST_SHARE if number == 0 else 1.0))
    if not np.any(way_out):
        raise InputError(
            f"{robot.path}: the robot has no room to move from its start pose. Give it a `home` "
            "that is clear of its limits and of collisions."
        )
    offsets = np.array(way_out + way_out[-2::-1])
    durations = np.concatenate([[REST_TIME], np.repeat(_MOVE_TIMES, count)])
    lowest, highest = _co_contraction_range(pose)
    golden_steps = (0.618 * np.arange(len(offsets))) % 1.0  # spread evenly, and never in step
    co_contractions = lowest + (highest - lowest) * golden_steps
    co_contractions[[0, -1]] = robot.settings.co_contraction
    return Tour(np.cumsum(durations), planner.start + offsets, co_contractions)


def heaviest_weight(robot: Robot, tour: Tour, tips: Sequence[str]) -> float:
    """Return the most [kg] that may hang on each of some tips during a tour, or inf.

    No controller knows of the weight, so it stretches the tendons and bends the joints freely.
    """
    pose = Kinematics(robot)
    used = 0.0  # the share of the allowance that a kilogram takes
    for positions in tour.poses:
        pose.move_to(positions)
        torque = sum(robot.gravity @ pose.jacobian(tip)[:3] for tip in tips)
        turns = np.linalg.solve(held_stiffness(pose), torque)
        tensions = robot.tendons.stiffness * (turns @ pose.tendon_map()[1])
        by_turn = np.abs(turns / radian_of(robot)).max() / _WEIGHT_TURN
        by_tension = np.abs(tensions / robot.tendons.highest).max(initial=0.0) / _WEIGHT_TENSION
        used = max(used, by_turn, by_tension)
    return 1.0 / used if used else math.inf


def _co_contraction_range(pose: Kinematics) -> tuple[float, float]:
    """Return the co-contractions [N] that put the tautest tendon at two shares of its bound."""
    robot = pose.robot
    tendons = robot.tendons
    if not tendons.names:
        return 0.0, 0.0
    bounds = tendons.highest.copy()
    low, high = _TENSIONS if robot.sensors.tensions else _BLIND_TENSIONS
    if any(actuator.effort_driven and actuator.joint < 0 for actuator in robot.actuators):
        low, high = _EFFORT_TENSIONS
    for actuator, ratios in zip(robot.actuators, np.abs(tendons.winding.T), strict=True):
        if actuator.settings.holding_torque and ratios.any():
            pull = _HOLDING_SHARE * actuator.settings.holding_torque / actuator.per_radian
            bounds[ratios > 0] = np.minimum(bounds[ratios > 0], pull / ratios.sum() / high)
    level = high * bounds.min()
    for _ in range(3):  # tensions grow nearly in proportion to the least of them
        solver = TensionSolver(robot, level)
        solver.solve(pose, pose.holding_torque())
        level *= min(high / max((solver.tensions / bounds).max(), 1e-9), 1.0)
    return level * low / high, level


class _TourPlanner:
    """Chooses poses, as offsets [rad or m] (d,) from the start."""

    def __init__(
        self, pose: Kinematics, model_error: float, collides: Callable[[Floats], bool]
    ) -> None:
        robot = pose.robot
        dofs = len(robot.dofs)
        self.start = pose.joint_positions[:dofs]
        self._robot = robot
        self._collides = collides
        self._random = np.random.default_rng(0)
        self._radian = radian_of(robot)
        self._to_motors = motor_moves(pose)
        self._reachable = motor_response(pose).joints @ self._to_motors  # a projection (d, d)
        self._pose = Kinematics(robot)
        self._solver = TensionSolver(robot, 0.0)
        self._solver.solve(pose, pose.holding_torque())
        direct = joint_motors(robot)
        self._start_motors = self._solver.motor_positions() + self.start @ direct
        self._most_tensions = np.maximum(
            _MOST_TENSION * robot.tendons.highest, self._solver.tensions
        )

        signs = self._random.choice([-1.0, 1.0], (_WRONG_PLANTS, len(robot.tendons.names)))
        wrong = [motor_response(pose, 1.0 + model_error * row) for row in signs]
        self._wrong_joints = np.array([plant.joints for plant in wrong]) @ self._to_motors
        strays = np.array([plant.tensions for plant in wrong]) - motor_response(pose).tensions
        self._strays = strays @ self._to_motors / robot.tendons.highest[:, None]

        digits = digits_of(robot)
        by_effort = np.array([actuator.effort_driven for actuator in robot.actuators])
        for digit in digits:
            is_told_pulls = by_effort[digit.motors].any()
            has_a_motor_each = len(digit.motors) == len(digit.tendons)
            if has_a_motor_each and (robot.sensors.tensions or is_told_pulls):
                self._strays[:, digit.tendons] = 0.0
        geared = np.flatnonzero(direct.any(axis=1))
        self._sets: list[Ints] = [np.setdiff1d(digit.dofs, geared) for digit in digits] + [geared]
        swings = np.where(direct.any(axis=1), _GEARED_SWING, _TENDON_SWING) * self._radian
        self._lower, self._upper = self._room(swings)

    def next_offset(self, earlier: list[Floats], share: float) -> Floats:
        """Return the pose after the `earlier` ones, within a share of the room that there is."""
        offset = earlier[-1].copy()
        for dofs in filter(len, self._sets):
            best = self._best_candidate(np.array(earlier), dofs, share)
            for _ in range(_TRIES):
                if self._is_bearable(offset + best):
                    offset += best
                    break
                best *= _SHRINKING
        for _ in range(_TRIES):
            if self._is_clear(earlier[-1], offset):
                return offset
            offset = earlier[-1] + _SHRINKING * (offset - earlier[-1])
        return earlier[-1]

    def _room(self, swings: Floats) -> tuple[Floats, Floats]:
        """Return the lowest and the highest offsets (d,), for joints that each move alone."""
        limits = self._robot.limits
        dofs = len(self.start)
        margin = _STOP_MARGIN * self._radian
        self._least = np.minimum(limits.lower[:dofs] + margin - self.start, 0.0)
        self._most = np.maximum(limits.upper[:dofs] - margin - self.start, 0.0)
        # A joint that starts near one limit goes further the other way.
        lower = np.maximum(self._least, np.minimum(self._most, swings) - 2 * swings)
        upper = np.minimum(self._most, np.maximum(self._least, -swings) + 2 * swings)
        for bounds in (lower, upper):
            for dof, unit in enumerate(np.eye(dofs)):
                for _ in range(_TRIES):
                    if not self._collides(self.start + bounds[dof] * unit):
                        break
                    bounds[dof] *= _SHRINKING
        return lower, upper

    def _best_candidate(self, earlier: Floats, dofs: Ints, share: float) -> Floats:
        """Return a move (d,) of some joints that is new, and takes each of their motors far."""
        here = np.zeros(len(self.start))
        here[dofs] = earlier[-1, dofs]
        offsets = np.zeros((_CANDIDATES, len(here)))
        offsets[:, dofs] = share * self._random.uniform(
            self._lower[dofs], self._upper[dofs], (_CANDIDATES, len(dofs))
        )
        offsets = offsets @ self._reachable.T
        offsets *= self._safe_share(offsets)[:, None]
        moves = offsets - here
        moves *= self._timely_share(moves)[:, None]

        travels = np.abs(np.hstack([moves[:, dofs], moves @ self._to_motors.T]))
        furthest = travels.max(axis=0)
        takes_part: Bools = furthest > 1e-7
        least_travel = (travels[:, takes_part] / furthest[takes_part]).min(axis=1, initial=1.0)
        spans = np.maximum(np.ptp(offsets[:, dofs], axis=0), 1e-9)
        known = (earlier[:, dofs] - earlier[:, dofs].mean(axis=0)) / spans
        new = ((here + moves)[:, dofs] - earlier[:, dofs].mean(axis=0)) / spans
        information = known.T @ known + 0.01 * np.eye(len(dofs))
        leverage = (new @ np.linalg.inv(information) * new).sum(axis=1)
        return np.array(moves[np.argmax(least_travel * np.sqrt(leverage))])

    def _safe_share(self, offsets: Floats) -> Floats:
        """Return how much (N,) of each offset (N, d) keeps every wrong plant within its limits."""
        joints = np.einsum("pij,nj->npi", self._wrong_joints, offsets)
        least_room = _STOP_MARGIN * self._radian  # a joint that starts on its limit must move too
        room = np.maximum(np.where(joints > 0, self._most, -self._least), 0.1 * least_room)
        used = (np.abs(joints) / room).max(axis=(1, 2))
        strays = np.abs(np.einsum("ptj,nj->npt", self._strays, offsets))
        used = np.maximum(used, strays.max(axis=(1, 2), initial=0.0) / _MOST_STRAY)

        lower, upper = np.transpose([actuator.travel for actuator in self._robot.actuators])
        motors = offsets @ self._to_motors.T
        room = np.where(motors > 0, upper - self._start_motors, self._start_motors - lower)
        room = np.maximum((1.0 - 2 * _TRAVEL_MARGIN) * room, 1e-9)
        return np.array(1.0 / np.maximum(np.maximum(used, (np.abs(motors) / room).max(axis=1)), 1))

    def _timely_share(self, moves: Floats) -> Floats:
        """Return how much (N,) of each move (N, d) can be made gently in the shorter time."""
        robot = self._robot
        dofs = len(self.start)
        time = min(_MOVE_TIMES)
        speeds = np.abs(moves) * _PEAK_SPEED / time / robot.limits.velocity[:dofs]
        accelerations = np.abs(moves) * _PEAK_ACCELERATION / time**2
        accelerations /= robot.limits.acceleration[:dofs]
        motors = np.abs(moves @ self._to_motors.T) * _PEAK_SPEED / time
        motors /= [actuator.speed for actuator in robot.actuators]
        used = np.hstack([speeds, accelerations, motors]).max(axis=1) / _LIMIT_SHARE
        return np.array(1.0 / np.maximum(used, 1.0))

    def _is_bearable(self, offset: Floats) -> bool:
        """Return whether loops close there, followers keep their limits, and tendons can hold."""
        try:
            self._pose.move_to(self.start).move_to(self.start + offset)
        except InputError:
            return False
        limits = self._robot.limits
        positions = self._pose.joint_positions
        past_limits = (positions < limits.lower) | (positions > limits.upper)
        self._solver.solve(self._pose, self._pose.holding_torque())
        too_taut = self._solver.tensions > self._most_tensions + 1e-6
        return not (past_limits[len(offset) :].any() or too_taut.any())

    def _is_clear(self, here: Floats, there: Floats) -> bool:
        """Return whether nothing collides between two offsets, also on a few wrong plants."""
        count = 1 + int(np.abs((there - here) / self._radian).max() / _PATH_STEP)
        path = np.linspace(here, there, count + 1)[1:]
        strayed = self._wrong_joints[:_COLLIDING_PLANTS] @ there
        return not any(self._collides(self.start + offset) for offset in (*strayed, *path))
