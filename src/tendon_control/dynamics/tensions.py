"""The least-effort motor pulls that give a joint torque, with every tendon within its bounds.

W (T, A) says how far each motor winds each tendon in, K is the tendons' stiffness and R their
moment arms. A motor's pull is p = W' f, for tensions f. With x0 the motor's position at no net
pull, and D = diag(W' K W):

    f = K (W x0 - travel) + K W p / D          so that          torque = R f = passive + A p

Where each motor winds one tendon, p is that tendon's tension and A is R. Motors that share no
joint form separate groups, which are solved apart, so a hand costs as much as its fingers.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.sparse.csgraph import connected_components

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, Ints, kernel, lean_kernel
from tendon_control.core.records import Record, RecordArray
from tendon_control.dynamics.active_set import BoundedUnknown, solve_bounded
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.frames import Frames
from tendon_control.kinematics.tendons import reduce_arms, route_tendons
from tendon_control.model.dependence import motors_of_dofs
from tendon_control.model.robot import Robot, Routing, Tree

# Shares of a tendon's range that a plan keeps clear, since real tensions stray from the plan.
MARGIN_BELOW = 0.005
MARGIN_ABOVE = 0.1
LEAST_FLOOR = 0.04  # kept while the torque allows, even without co-contraction

_RIGID_JOINT = 1e12  # [N m/rad] stands for a joint that a motor holds directly
_EFFORT_WEIGHT = 1e-10  # of |p|^2 against the torque error, whose rows have unit length
# What `distribute` asks for is a level. From 0 to 1 the scalable torque grows to its full size,
# and from 1 to 2 the co-contraction does.
_FULL_TORQUE = 1.0
_FULL_CO_CONTRACTION = 2.0
_MOST_TRIALS = 18  # the levels 2, 1 and 0, and halvings down to 1e-4 of the torque
_UNKNOWN = BoundedUnknown.dtype  # a kernel cannot read a class's attribute


class WoundTendon(Record):
    """One tendon, with what its motor can do to it."""

    motor: int  # its place in `robot.actuators`; -1 for a passive tendon
    ratio: float  # [m/m] its entry of W: how far it is wound in, per travel of its motor
    stiffness: float  # [N/m] K
    lowest: float  # [N] the least tension that a plan may give it
    floor: float  # [N] the least that it should carry, while the torque allows
    highest: float  # [N] the most that a plan may give it
    travel: float  # [m] by which the joints have drawn it in, at this pose
    unpulled: float  # [N] its tension when its motor's net pull is zero, at this pose
    share: float  # [N/N] its tension per pull of its motor


class WindingMotor(Record):
    """One motor, with the bounds that its tendons set on its pull at this pose."""

    stiffness: float  # [N/m] D; 0 if it winds no tendon
    unpulled: float  # [m] x0, its position at no net pull
    lowest: float  # [N] the least pull that keeps its tendons taut
    floor: float  # [N] the least pull that also gives the co-contraction
    highest: float  # [N]
    pull: float  # [N] the solution, from which the next solve starts


class Winding(NamedTuple):
    """The tendons at one pose, seen from their motors."""

    tendons: RecordArray[WoundTendon]  # (T,)
    motors: RecordArray[WindingMotor]  # (A,)
    arms: Floats  # (d, A + 1): the moment arms A [m], and in the last column the passive torque
    groups: Ints  # a packed row for each group; read it with `group_dofs` and `group_motors`
    tendon_map: Floats  # [m] (d, T): R


# A row of `Winding.groups` holds the number of its dofs, that of its motors, the dofs, the motors.
# Its two readers are plain Python that kernels inline, so a call from Python never compiles.
@register_jitable(_nrt=True, inline="always")
def group_dofs(winding: Winding, group: int) -> Ints:
    """Return the degrees of freedom that a group of motors moves, as places in `robot.dofs`."""
    dof_count = winding.groups[group, 0]
    return winding.groups[group, 2 : 2 + dof_count]


@register_jitable(_nrt=True, inline="always")
def group_motors(winding: Winding, group: int) -> Ints:
    """Return the motors of a group, as places in `robot.actuators`."""
    first = 2 + winding.groups[group, 0]
    motor_count = winding.groups[group, 1]
    return winding.groups[group, first : first + motor_count]


def new_winding(robot: Robot, co_contraction: float) -> Winding:
    """Return a Winding that `wind` has yet to fill in for a pose.

    Args:
        robot: It may have no tendons.
        co_contraction: [N] the least tension that each tendon should carry.
    """
    given = robot.tendons
    winds = given.winding != 0  # (T, A)
    motor_stiffness = given.stiffness @ given.winding**2
    stretch_per_pull = given.winding / np.where(winds.any(axis=0), motor_stiffness, 1.0)
    span = given.highest - given.lowest
    highest = given.highest - MARGIN_ABOVE * span
    floor = np.maximum(co_contraction, given.lowest + LEAST_FLOOR * span)
    tendons = WoundTendon.array(
        len(given.names),
        motor=np.where(winds.any(axis=1), winds.argmax(axis=1), -1),
        ratio=given.winding.sum(axis=1),
        stiffness=given.stiffness,
        lowest=given.lowest + MARGIN_BELOW * span,
        floor=np.minimum(floor, highest),
        highest=highest,
        share=given.stiffness * stretch_per_pull.sum(axis=1),
    )
    motors = WindingMotor.array(len(robot.actuators), stiffness=motor_stiffness)
    return Winding(
        tendons=tendons,
        motors=motors,
        arms=np.zeros((len(robot.dofs), len(motors) + 1)),
        groups=_pack_groups(robot),
        tendon_map=np.zeros((len(robot.dofs), len(tendons))),
    )


def _pack_groups(robot: Robot) -> Ints:
    """Return `Winding.groups`: the sets of tendon motors that are linked by shared joints."""
    drives = motors_of_dofs(robot)  # (d, A)
    drives[[actuator.joint for actuator in robot.actuators if actuator.joint >= 0]] = False
    _, label_of_motor = connected_components(drives.T @ drives)
    labels = np.unique(label_of_motor[robot.tendons.winding.any(axis=0)])
    groups = np.zeros((len(labels), 2 + len(robot.dofs) + len(robot.actuators)), np.int64)
    for row, label in zip(groups, labels, strict=True):
        motors = np.flatnonzero(label_of_motor == label)
        dofs = np.flatnonzero(drives[:, motors].any(axis=1))
        packed = [len(dofs), len(motors), *dofs, *motors]
        row[: len(packed)] = packed
    return groups


@lean_kernel
def joint_stiffness(
    tree: Tree, frames: Frames, winding: Winding, motor_joints: Ints, stiffness: Floats
) -> None:
    """Fill in the joints' stiffness with the motors held: R K R' plus the joint springs.

    Args:
        tree: The robot's links.
        frames: The pose.
        winding: As `wind` left it for that pose.
        motor_joints: (A,) the joint that each motor drives directly, or -1. Such a joint is rigid.
        stiffness: [N m/rad] (d, d) overwritten. It is positive definite, even for a loose joint.
    """
    arms = winding.tendon_map
    dofs = len(stiffness)
    stiffness[:] = 0.0
    for i, tendon in enumerate(winding.tendons):
        for row in range(dofs):
            if arms[row, i] != 0.0:
                for column in range(dofs):
                    stiffness[row, column] += arms[row, i] * tendon.stiffness * arms[column, i]
    for joint in motor_joints:
        if joint >= 0:
            stiffness[joint, joint] += _RIGID_JOINT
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
    """Bring `winding` to the pose in `frames`: its travels, moment arms and bounds on the pulls."""
    tendons = winding.tendons
    travel = np.empty(len(tendons))
    arms_by_joint = np.empty((len(tendons), len(frames.q)))
    route_tendons(tree, routing, frames, travel, arms_by_joint)
    reduce_arms(frames, arms_by_joint, winding.tendon_map)
    _find_unpulled(tendons, winding.motors, travel)
    _bound_pulls(tendons, winding.motors)

    arms = winding.arms
    passive = len(winding.motors)  # the column
    arms[:] = 0.0
    for i, tendon in enumerate(tendons):
        for dof in range(len(arms)):
            if tendon.motor >= 0:
                arms[dof, tendon.motor] += winding.tendon_map[dof, i] * tendon.share
            arms[dof, passive] += winding.tendon_map[dof, i] * tendon.unpulled


@lean_kernel
def _find_unpulled(
    tendons: RecordArray[WoundTendon], motors: RecordArray[WindingMotor], travel: Floats
) -> None:
    """Fill in each motor's position and each tendon's tension at no net pull, for travels [m]."""
    for motor in motors:
        motor.unpulled = 0.0
    for i, tendon in enumerate(tendons):
        tendon.travel = travel[i]
        if tendon.motor >= 0:
            motors[tendon.motor].unpulled += tendon.share * tendon.travel
    for tendon in tendons:
        if tendon.motor < 0:
            tendon.unpulled = max(-tendon.stiffness * tendon.travel, 0.0)
        else:
            stretch = tendon.ratio * motors[tendon.motor].unpulled - tendon.travel
            tendon.unpulled = tendon.stiffness * stretch


@lean_kernel
def _bound_pulls(tendons: RecordArray[WoundTendon], motors: RecordArray[WindingMotor]) -> None:
    """Turn the bounds on the tensions into bounds on each motor's pull."""
    for motor in motors:
        motor.lowest = -math.inf
        motor.floor = -math.inf
        motor.highest = math.inf
    for tendon in tendons:
        if tendon.motor < 0:
            continue
        motor = motors[tendon.motor]
        pull_at_lowest = (tendon.lowest - tendon.unpulled) / tendon.share
        pull_at_highest = (tendon.highest - tendon.unpulled) / tendon.share
        motor.lowest = max(motor.lowest, min(pull_at_lowest, pull_at_highest))
        motor.highest = min(motor.highest, max(pull_at_lowest, pull_at_highest))
        if tendon.share > 0.0:
            motor.floor = max(motor.floor, (tendon.floor - tendon.unpulled) / tendon.share)
    for motor in motors:
        motor.lowest = min(motor.lowest, motor.highest)  # rather slack than broken
        motor.floor = clip(motor.floor, motor.lowest, motor.highest)


class _PullProblem(NamedTuple):
    """The normal equations for the pulls of a group of m motors."""

    normal: Floats  # (m, m) A'A, plus the effort's weight
    fixed: Floats  # [N] (m,) A' (the fixed torque - the passive one)
    scalable: Floats  # [N] (m,) A' (the scalable torque)


@kernel
def distribute(winding: Winding, group: int, fixed: Floats, scalable: Floats) -> float:
    """Solve for the least pulls of one group that give the torque `fixed` + s `scalable`.

    If the torque cannot be had, first the co-contraction gives way, and then s falls below 1.
    Where no s will do, as with too few motors, the pulls come as near as they can.

    Args:
        winding: As `wind` left it. The `pull` [N] of the group's motors is overwritten.
        group: Which of its groups.
        fixed: [N m] (d,) the torque that is never scaled, such as the one that holds the pose.
        scalable: [N m] (d,) the torque that may be scaled down, such as that of a contact force.

    Returns:
        The scale s, from 0 to 1.
    """
    members = group_motors(winding, group)
    count = len(members)
    normal, factor = np.zeros((2, count, count))
    fixed_target, scalable_target, step = np.zeros((3, count))
    problem = _PullProblem(normal, fixed_target, scalable_target)
    _fill_normal_equations(winding, group, fixed, scalable, problem)
    unknowns: RecordArray[BoundedUnknown] = np.empty(count, _UNKNOWN)  # type: ignore[assignment]
    for i in range(count):
        unknowns[i].high = winding.motors[members[i]].highest
        unknowns[i].value = winding.motors[members[i]].pull

    # Step down from the top level until one is feasible, and then bisect.
    level = _FULL_CO_CONTRACTION
    feasible_level = -1.0  # none yet
    infeasible_level = _FULL_CO_CONTRACTION
    for _ in range(_MOST_TRIALS):
        torque_share = min(level, _FULL_TORQUE)
        floor_share = max(level - _FULL_TORQUE, 0.0)
        for i in range(count):
            motor = winding.motors[members[i]]
            unknowns[i].target = problem.fixed[i] + torque_share * problem.scalable[i]
            unknowns[i].low = motor.lowest + floor_share * (motor.floor - motor.lowest)
        is_feasible = solve_bounded(problem.normal, unknowns, factor, step)
        if is_feasible:
            feasible_level = level
        else:
            infeasible_level = level
        # The nearest pulls for the full torque are kept in case that no level is feasible.
        if is_feasible or (level == _FULL_TORQUE and feasible_level < 0.0):
            for i in range(count):
                winding.motors[members[i]].pull = unknowns[i].value
        if feasible_level == _FULL_CO_CONTRACTION or infeasible_level == 0.0:
            break
        if feasible_level < 0.0:
            level = infeasible_level - 1.0
        else:
            level = 0.5 * (feasible_level + infeasible_level)
    if feasible_level >= 0.0:
        return min(feasible_level, _FULL_TORQUE)
    return _reached_scale(winding, group, fixed, scalable)


@lean_kernel
def _fill_normal_equations(
    winding: Winding, group: int, fixed: Floats, scalable: Floats, problem: _PullProblem
) -> None:
    """Add a group's terms to a zeroed `problem`. Each row of A is scaled to unit length first."""
    arms = winding.arms
    passive = len(winding.motors)  # the column
    members = group_motors(winding, group)
    for dof in group_dofs(winding, group):
        length_squared = 1e-18
        for motor in members:
            length_squared += arms[dof, motor] ** 2
        for i in range(len(members)):
            weighted_arm = arms[dof, members[i]] / length_squared
            problem.fixed[i] += weighted_arm * (fixed[dof] - arms[dof, passive])
            problem.scalable[i] += weighted_arm * scalable[dof]
            for j in range(len(members)):
                problem.normal[i, j] += weighted_arm * arms[dof, members[j]]
    for i in range(len(members)):
        problem.normal[i, i] += _EFFORT_WEIGHT


@lean_kernel
def _reached_scale(winding: Winding, group: int, fixed: Floats, scalable: Floats) -> float:
    """Return the share of `scalable` that a group's pulls give, by projection onto it."""
    passive = len(winding.motors)  # the column
    given = 0.0
    asked = 0.0
    for dof in group_dofs(winding, group):
        torque = winding.arms[dof, passive] - fixed[dof]
        for motor in group_motors(winding, group):
            torque += winding.arms[dof, motor] * winding.motors[motor].pull
        given += torque * scalable[dof]
        asked += scalable[dof] ** 2
    return clip(given / asked, 0.0, 1.0) if asked > 0.0 else 1.0


class TensionSolver:
    """Finds the least-effort tensions for a torque at any pose, for use outside a run.

    Args:
        robot: Its tendons' bounds are kept, with a margin.
        co_contraction: [N] the least tension, while the torque allows. Default: the robot file's.
    """

    def __init__(self, robot: Robot, co_contraction: float | None = None) -> None:
        self.robot = robot
        floor = robot.settings.co_contraction if co_contraction is None else co_contraction
        self.winding = new_winding(robot, floor)

    def solve(self, pose: Kinematics, fixed: Floats, scalable: Floats | None = None) -> float:
        """Solve for the torque `fixed` + s `scalable`. Read `tensions` or `pulls` afterwards.

        Args:
            pose: Where the robot is.
            fixed: [N m] (d,) the torque that is never scaled.
            scalable: [N m] (d,) a torque that is scaled down if the tendons cannot give it.

        Returns:
            The scale s, from 0 to 1. With several fingers it is the least of theirs.
        """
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
        """Return where the tendons' motors give those pulls [m] (A,); 0 for a joint's motor.

        Args:
            stiffness_scale: The tendons' true stiffness, over the robot file's.
        """
        motors = self.winding.motors
        stiffness = np.where(motors["stiffness"] > 0, stiffness_scale * motors["stiffness"], 1.0)
        return np.array(motors["unpulled"] + motors["pull"] / stiffness)
