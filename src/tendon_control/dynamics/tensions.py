"""The least-effort motor pulls that give a joint torque, with every tendon within its bounds.

A motor's pull is p = W' f. With x0 the motor's position at no net pull, and D = diag(W' K W):

    f = K (W x0 - travel) + K W p / D          so that          torque = R f = passive + A p

Where each motor winds one tendon, p is that tendon's tension and A is R. Motors that share no
joint are solved apart, so a hand costs as much as its fingers.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.sparse.csgraph import connected_components

from tendon_control.core.algebra import cholesky, cholesky_solve, clip
from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.tendons import reduce_arms, route_tendons
from tendon_control.model.dependence import (
    motors_of_dofs,
)
from tendon_control.model.robot import Records, Robot, Routing, Tree

# Shares of a tendon's range that a plan keeps clear, since real tensions stray from the plan.
MARGIN_BELOW, MARGIN_ABOVE, LEAST_FLOOR = 0.005, 0.1, 0.04
_EFFORT_WEIGHT = 1e-10  # against the torque error, whose rows have unit length
_HALVINGS = 14

TENDON = np.dtype(
    [
        ("motor", "i8"),  # -1 if passive
        ("ratio", "f8"),
        ("stiffness", "f8"),
        ("lowest", "f8"),
        ("floor", "f8"),  # [N] the least that it should carry, while the torque allows
        ("highest", "f8"),
        ("travel", "f8"),
        ("unpulled", "f8"),  # [N] its tension when its motor's net pull is zero
        ("share", "f8"),  # its tension per pull
    ],
    align=True,
)
MOTOR = np.dtype(
    [
        ("stiffness", "f8"),  # D; 0 if it winds no tendon
        ("unpulled", "f8"),  # [m] x0
        ("lowest", "f8"),
        ("floor", "f8"),
        ("highest", "f8"),
        ("pull", "f8"),  # [N] the solution, from which the next solve starts
    ],
    align=True,
)


class Winding(NamedTuple):
    """The tendons at one pose, seen from their motors."""

    tendons: Records  # (T,) TENDON
    motors: Records  # (A,) MOTOR
    arms: Floats  # [m] (d, A + 1): A, then the passive torque
    groups: Ints  # a row per group: how many dofs and motors it has, then those dofs and motors
    tendon_map: Floats  # [m] (d, T): R


# These two are plain Python that kernels can also call, so a call from Python never compiles.
@register_jitable(_nrt=True)
def group_dofs(winding: Winding, group: int) -> Ints:
    """Return the degrees of freedom that a group of motors moves, as places in `robot.dofs`."""
    dof_count = winding.groups[group, 0]
    return winding.groups[group, 2 : 2 + dof_count]


@register_jitable(_nrt=True)
def group_motors(winding: Winding, group: int) -> Ints:
    """Return the motors of a group, as places in `robot.actuators`."""
    first = 2 + winding.groups[group, 0]
    motor_count = winding.groups[group, 1]
    return winding.groups[group, first : first + motor_count]


def new_winding(robot: Robot, co_contraction: float) -> Winding:
    """Return a Winding that `wind` has yet to fill in."""
    given, dofs = robot.tendons, len(robot.dofs)
    tendons, motors = np.zeros(len(given.names), TENDON), np.zeros(len(robot.actuators), MOTOR)
    wound = given.winding != 0
    tendons["motor"] = np.where(wound.any(axis=1), wound.argmax(axis=1), -1)
    tendons["ratio"], tendons["stiffness"] = given.winding.sum(axis=1), given.stiffness
    motors["stiffness"] = given.stiffness @ given.winding**2
    per_pull = given.winding / np.where(wound.any(axis=0), motors["stiffness"], 1.0)
    tendons["share"] = given.stiffness * per_pull.sum(axis=1)
    span = given.highest - given.lowest
    tendons["lowest"] = given.lowest + MARGIN_BELOW * span
    tendons["highest"] = given.highest - MARGIN_ABOVE * span
    floor = np.maximum(co_contraction, given.lowest + LEAST_FLOOR * span)
    tendons["floor"] = np.minimum(floor, tendons["highest"])

    drives = motors_of_dofs(robot)
    drives[[actuator.joint for actuator in robot.actuators if actuator.joint >= 0]] = False
    _, labels = connected_components(drives.T @ drives)
    rows = []
    for label in np.unique(labels[wound.any(axis=0)]):
        own = np.flatnonzero(labels == label)
        moved = np.flatnonzero(drives[:, own].any(axis=1))
        row = [len(moved), len(own), *moved, *own]
        rows.append(row + [0] * (2 + dofs + len(motors) - len(row)))
    groups = np.array(rows, dtype=np.int64).reshape(len(rows), 2 + dofs + len(motors))
    arms, tendon_map = np.zeros((dofs, len(motors) + 1)), np.zeros((dofs, len(tendons)))
    return Winding(tendons, motors, arms, groups, tendon_map)


@kernel
def joint_stiffness(
    tree: Tree, frames: Frames, winding: Winding, motor_joints: Ints, stiffness: Floats
) -> None:
    """Fill in R K R' plus the springs [N m/rad] (d, d), with the motors held. Call `wind` first.

    `motor_joints` (A,) has the joint that each motor drives, or -1. Such a joint is rigid.
    """
    arms, dofs = winding.tendon_map, len(stiffness)
    stiffness[:] = 0.0
    for i, tendon in enumerate(winding.tendons):
        for row in range(dofs):
            if arms[row, i] != 0.0:
                for column in range(dofs):
                    stiffness[row, column] += arms[row, i] * tendon.stiffness * arms[column, i]
    for joint in motor_joints:
        if joint >= 0:
            stiffness[joint, joint] += 1e12
    for link in tree.links:
        if link.spring > 0.0:
            shares = frames.coupling[link.joint]
            for row in range(dofs):
                for column in range(dofs):
                    stiffness[row, column] += shares[row] * link.spring * shares[column]
    for dof in range(dofs):
        stiffness[dof, dof] = stiffness[dof, dof] * (1.0 + 1e-6) + 1e-9


@kernel
def wind(tree: Tree, routing: Routing, frames: Frames, winding: Winding) -> None:
    """Fill in the travels, the map A and the bounds on the pulls, for the pose in `frames`."""
    tendons, motors, arms = winding.tendons, winding.motors, winding.arms
    travel, by_joint = np.empty(len(tendons)), np.empty((len(tendons), len(frames.q)))
    tendon_map = winding.tendon_map
    route_tendons(tree, routing, frames, travel, by_joint)
    reduce_arms(frames, by_joint, tendon_map)
    arms[:] = 0.0
    for motor in motors:
        motor.unpulled, motor.lowest, motor.floor = 0.0, -math.inf, -math.inf
        motor.highest = math.inf
    for i, tendon in enumerate(tendons):
        tendon.travel = travel[i]
        if tendon.motor >= 0:
            motors[tendon.motor].unpulled += tendon.share * travel[i]
    for i, tendon in enumerate(tendons):
        if tendon.motor < 0:
            tendon.unpulled = max(-tendon.stiffness * travel[i], 0.0)
        else:
            motor = motors[tendon.motor]
            tendon.unpulled = tendon.stiffness * (tendon.ratio * motor.unpulled - travel[i])
            low = (tendon.lowest - tendon.unpulled) / tendon.share
            high = (tendon.highest - tendon.unpulled) / tendon.share
            motor.lowest = max(motor.lowest, min(low, high))
            motor.highest = min(motor.highest, max(low, high))
            if tendon.share > 0.0:
                motor.floor = max(motor.floor, (tendon.floor - tendon.unpulled) / tendon.share)
        for dof in range(len(arms)):
            arms[dof, tendon.motor] += tendon_map[dof, i] * tendon.share
            arms[dof, len(motors)] += tendon_map[dof, i] * tendon.unpulled
    for motor in motors:
        motor.lowest = min(motor.lowest, motor.highest)  # rather slack than broken
        motor.floor = clip(motor.floor, motor.lowest, motor.highest)


@kernel
def _bounded_least_squares(normal: Floats, rows: Floats, work: Floats) -> bool:
    """Minimise |A p - b|^2 + tiny |p|^2 within bounds, by an active set that starts from p.

    Args:
        normal: A'A + tiny I, shape (m, m).
        rows: (5, m): A'b, the lower and upper bounds, p, and room for a step.
        work: (m, m) room for a factor.

    Returns:
        Whether no bound stands in the way of the torque.
    """
    count = len(normal)
    wanted, low, high, pull, step = rows[0], rows[1], rows[2], rows[3], rows[4]
    held, size = np.empty(count, np.bool_), 1.0
    for i in range(count):
        pull[i] = clip(pull[i], low[i], high[i])
        held[i] = pull[i] == low[i] or pull[i] == high[i]
        size = max(size, abs(wanted[i]))
    solved, pressed = False, 0.0
    for _ in range(8 * count + 8):
        loosest, loose_by, pressed = -1, 1e-14 * size, 0.0
        for i in range(count):
            downhill = wanted[i]
            for j in range(count):
                downhill -= normal[i, j] * pull[j]
            step[i], pressed = 0.0 if held[i] else downhill, max(pressed, abs(downhill))
            inwards = downhill if pull[i] == low[i] else -downhill
            if held[i] and low[i] < high[i] and inwards > loose_by:
                loosest, loose_by = i, inwards
        if solved:
            if loosest < 0:
                break
            held[loosest], solved = False, False
            continue
        for i in range(count):
            for j in range(i + 1):
                work[i, j] = 1.0 * (i == j) if held[i] or held[j] else normal[i, j]
        cholesky(work, count)
        cholesky_solve(work, count, step)
        share, blocked = 1.0, -1
        for i in range(count):
            room = (high[i] if step[i] > 0.0 else low[i]) - pull[i]
            if step[i] != 0.0 and room / step[i] < share:
                share, blocked = room / step[i], i
        for i in range(count):
            pull[i] = clip(pull[i] + share * step[i], low[i], high[i])
        solved = blocked < 0
        if not solved:
            pull[blocked] = high[blocked] if step[blocked] > 0.0 else low[blocked]
            held[blocked] = True
    return pressed < 1e-6 * size + 1e-6


@kernel
def distribute(winding: Winding, group: int, fixed: Floats, scalable: Floats) -> float:
    """Solve a group's pulls for the torque `fixed` + s `scalable`, each (d,), and return s.

    If the torque cannot be had, first the co-contraction gives way, and then s falls below 1.
    Where no s will do, as with too few motors, the pulls come as near as they can.
    """
    row, arms, motors = winding.groups[group], winding.arms, winding.motors
    count = row[1]
    dofs, own = row[2 : 2 + row[0]], row[2 + row[0] : 2 + row[0] + count]
    normal, work = np.zeros((count, count)), np.empty((count, count))
    rows = np.zeros((7, count))  # for the solver, then A' fixed and A' scalable
    for dof in dofs:
        weight = 1e-18
        for i in own:
            weight += arms[dof, i] ** 2
        for i in range(count):
            arm = arms[dof, own[i]] / weight
            rows[5, i] += arm * (fixed[dof] - arms[dof, len(motors)])
            rows[6, i] += arm * scalable[dof]
            for j in range(count):
                normal[i, j] += arm * arms[dof, own[j]]
    for i in range(count):
        normal[i, i] += _EFFORT_WEIGHT
        rows[2, i], rows[3, i] = motors[own[i]].highest, motors[own[i]].pull

    # A level of 2 is all that was asked; 1 has no co-contraction; 0 has no scalable torque.
    level, works, fails = 2.0, -1.0, 2.0
    for trial in range(_HALVINGS + 4):
        for i in range(count):
            motor = motors[own[i]]
            rows[0, i] = rows[5, i] + min(level, 1.0) * rows[6, i]
            rows[1, i] = motor.lowest + max(level - 1.0, 0.0) * (motor.floor - motor.lowest)
        if _bounded_least_squares(normal, rows, work):
            works = level
        else:
            fails = level
        if level == works or (trial == 1 and works < 0.0):
            for i in range(count):
                motors[own[i]].pull = rows[3, i]
        if works == 2.0 or fails == 0.0:
            break
        level = fails - 1.0 if works < 0.0 else 0.5 * (works + fails)
    if works >= 0.0:
        return min(works, 1.0)
    given, asked = 0.0, 0.0  # along the scalable torque
    for dof in dofs:
        torque = arms[dof, len(motors)] - fixed[dof]
        for i in own:
            torque += arms[dof, i] * motors[i].pull
        given, asked = given + torque * scalable[dof], asked + scalable[dof] ** 2
    return clip(given / asked, 0.0, 1.0) if asked > 0.0 else 1.0


class TensionSolver:
    """Least-effort tensions at any pose, for use outside a run."""

    def __init__(self, robot: Robot, co_contraction: float | None = None) -> None:
        self.robot = robot
        floor = robot.settings.co_contraction if co_contraction is None else co_contraction
        self.winding = new_winding(robot, floor)

    def solve(self, pose: Kinematics, fixed: Floats, scalable: Floats | None = None) -> float:
        """Solve for the torque [N m] (d,) `fixed` + s `scalable`. Returns the least s reached."""
        wind(self.robot.tree, self.robot.tendons.routing, pose.frames, self.winding)
        scalable = np.zeros_like(fixed) if scalable is None else scalable
        groups = range(len(self.winding.groups))
        return min((distribute(self.winding, g, fixed, scalable) for g in groups), default=1.0)

    @property
    def pulls(self) -> Floats:
        """Each actuator's pull [N] (A,); 0 for one that drives a joint."""
        return np.array(self.winding.motors["pull"])

    @property
    def tensions(self) -> Floats:
        """Each tendon's tension [N] (T,)."""
        tendons = self.winding.tendons
        tensions = tendons["unpulled"] + tendons["share"] * self.pulls[tendons["motor"]]
        return np.array(np.maximum(tensions, 0.0))

    def motor_positions(self, stiffness_scale: float = 1.0) -> Floats:
        """Return where the tendons' motors give those pulls [m] (A,); 0 for a joint's motor."""
        motors = self.winding.motors
        stiffness = np.where(motors["stiffness"] > 0, stiffness_scale * motors["stiffness"], 1.0)
        return np.array(motors["unpulled"] + motors["pull"] / stiffness)
