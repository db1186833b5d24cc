"""`tendonctl check`: validate a robot, and say what it can do."""

import argparse
import math
from collections.abc import Iterator

import numpy as np

from tendon_control.analysis.capability import HARD_SURFACE, Capability
from tendon_control.analysis.estimate_errors import estimate_errors
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.force_estimation import EstimateSource, estimate_source
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot

POSES = 100  # over which the tendons are checked
_SMALLEST_ARM = 1e-9  # [m] a motor with less of a moment arm does not move that joint
_PULL_OVER_FRICTION = 4  # tendons should give at least this many times a joint's friction torque


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("robot", metavar="ROBOT", help="a shipped name, a robot file or a URDF")


def run(arguments: argparse.Namespace) -> int:
    """Print the findings. Returns 1 if the robot cannot hold its own working pose."""
    robot = load_robot(arguments.robot)
    robot.check_mobile()
    pose, where = _working_pose(robot)
    capability = Capability(pose)
    print(f"{robot.name} ({robot.path}) is valid.")
    for lines in (
        _describe_parts(robot),
        _describe_underactuation(robot, capability),
        _describe_tendons(robot),
        _describe_tip_forces(robot, capability, where),
        _describe_step_force(robot, capability),
        _describe_estimates(robot, pose),
    ):
        for line in lines:
            print(line)
    fully_actuated = capability.rank == len(robot.dofs)
    if fully_actuated and not capability.can_hold():
        print(f"It cannot hold itself {where}. Check the moment arms' signs and the limits.")
        return 1
    return 0


def _working_pose(robot: Robot) -> tuple[Kinematics, str]:
    """Return the pose in which to judge the robot, and the words for it.

    A straight finger is singular, so without a `home` it is the middle of the limits.
    """
    if robot.settings.home or len(robot.tree.loops):
        return Kinematics(robot), "at home"
    lower, upper = _joint_ranges(robot)
    return Kinematics(robot).move_to((lower + upper) / 2), "at mid-range"


def _joint_ranges(robot: Robot) -> tuple[Floats, Floats]:
    """Return the lower and upper limits [rad or m] (d,). A missing one is half a turn from home."""
    dofs = len(robot.dofs)
    home = robot.home[:dofs]
    lower = robot.limits.lower[:dofs]
    upper = robot.limits.upper[:dofs]
    return (
        np.where(np.isfinite(lower), lower, home - math.pi),
        np.where(np.isfinite(upper), upper, home + math.pi),
    )


def _describe_parts(robot: Robot) -> Iterator[str]:
    yield f"Degrees of freedom: {len(robot.dofs)} ({', '.join(robot.dofs)})"
    if followers := robot.joints[len(robot.dofs) :]:
        yield f"Coupled or passive joints: {', '.join(followers)}"
    efforts = sum(actuator.effort_driven for actuator in robot.actuators)
    yield f"Motors: {len(robot.actuators)}" + (f" ({efforts} effort-driven)" if efforts else "")
    sensors = []
    if robot.sensors.joints:
        sensors.append("joints")
    if robot.sensors.tensions:
        sensors.append("tensions")
    sensors += [f"force on {tip}" for tip in robot.sensors.force]
    yield f"Sensors: {', '.join(sensors) or 'none but the motors'}"


def _describe_underactuation(robot: Robot, capability: Capability) -> Iterator[str]:
    """Say what each motor moves, if together they cannot set every joint's torque."""
    if capability.rank == len(robot.dofs):
        return
    yield (
        f"The motors control {capability.rank} of the {len(robot.dofs)} degrees of freedom. "
        "Springs and contact decide the rest, so a tip sets the size of its force but not the "
        "direction."
    )
    for actuator, arms in zip(robot.actuators, capability.torque_map.T, strict=True):
        moved = [robot.dofs[dof] for dof in np.flatnonzero(np.abs(arms) > _SMALLEST_ARM)]
        yield f"  {actuator.name} moves {', '.join(moved) or 'nothing'}"


def _describe_tendons(robot: Robot) -> Iterator[str]:
    """Say whether the tendons can stay taut everywhere, and whether friction is too much."""
    if not robot.tendons.names:
        return
    held = _holds_at_random_poses(robot)
    if all(held):
        verdict = f"They can all stay taut and within bounds, at each of {len(held)} random poses."
    else:
        verdict = f"They can all stay taut at only {sum(held)} of {len(held)} random poses."
        verdict += " Add an opposing tendon or a spring, or widen `tension`."
    yield f"Tendons: {len(robot.tendons.names)}. {verdict}"
    if stiff := _joints_with_much_friction(robot):
        yield (
            f"  Friction and damping take much of their pull at {', '.join(stiff)}. If the URDF's "
            "values are placeholders, set true ones under `joints`."
        )


def _holds_at_random_poses(robot: Robot) -> list[bool]:
    """Return for each of up to POSES poses whether tensions within bounds can hold it."""
    pose = Kinematics(robot)
    lower, upper = _joint_ranges(robot)
    held = []
    for positions in np.random.default_rng(0).uniform(lower, upper, (POSES, len(robot.dofs))):
        try:
            held.append(Capability(pose.move_to(positions)).can_hold())
        except InputError:  # its loops do not close there
            pose = Kinematics(robot)
    return held


def _joints_with_much_friction(robot: Robot) -> list[str]:
    """Return the joints whose friction at 1 rad/s takes much of their tendons' torque at home."""
    dofs = len(robot.dofs)
    _travel, moment_arms = Kinematics(robot).tendon_map()
    available = np.abs(moment_arms) @ robot.tendons.highest
    friction = robot.friction[:dofs] + robot.damping[:dofs]
    is_hindered = (available > 0) & (available < _PULL_OVER_FRICTION * friction)
    return [robot.dofs[dof] for dof in np.flatnonzero(is_hindered)]


def _describe_tip_forces(robot: Robot, capability: Capability, where: str) -> Iterator[str]:
    """Give a line to each tip that presses one way only, and a table to those that can steer."""
    steerable = []
    for tip in robot.tips:
        force = capability.only_force(tip)
        if force is None:
            steerable.append(tip)
            continue
        size = float(np.linalg.norm(force))
        direction = force / (size or 1.0)
        way = ", ".join(f"{round(part, 2) + 0.0:g}" for part in direction)  # + 0.0 makes -0 into 0
        yield f"Held still {where}, {tip} presses with up to {size:.1f} N, along ({way}) only."
    if not steerable:
        return
    width = max(map(len, robot.tips))
    yield f"Largest tip force {where} [N], along each axis of {robot.links[0]}:"
    yield f"  {'':<{width}}" + "".join(f"{sign + axis:>8}" for axis in "xyz" for sign in "+-")
    directions = [sign * axis for axis in np.eye(3) for sign in (1, -1)]
    for tip in steerable:
        cells = [_force_cell(capability.largest_force(tip, direction)) for direction in directions]
        yield f"  {tip:<{width}}" + "".join(f" {cell:>7}" for cell in cells)


def _force_cell(force: float) -> str:
    if math.isinf(force):
        return "no limit"
    return f"{force:.1f}" if force < 100 else f"{force:.0f}"


def _describe_step_force(robot: Robot, capability: Capability) -> Iterator[str]:
    """Say how coarse the force is, if any motor is a stepper."""
    force, motor = max(capability.step_force(tip) for tip in robot.tips)
    if motor:
        yield (
            f"One motor step changes the force on a {HARD_SURFACE:,.0f} N/m surface by up to "
            f"{force:.2g} N ({motor})."
        )


def _describe_estimates(robot: Robot, pose: Kinematics) -> Iterator[str]:
    """Say how well each tip without a force sensor can estimate its force."""
    for tip in robot.tips:
        if tip in robot.sensors.force:
            continue
        source = estimate_source(robot, tip)
        if source is None:
            yield f"{tip} has no force sensor, and nothing to estimate its force from."
            continue
        yield f"{tip} has no force sensor. The estimate from {source.value} is off by:"
        for cause, error in estimate_errors(pose, tip, source):
            yield f"  {error:.2g} N for {cause}"
        if source is not EstimateSource.EFFORTS:
            by_stretch = " or stiffness" if source is EstimateSource.STRETCH else ""
            yield (
                f"  1% for each 1% by which the moment arms{by_stretch} are wrong. "
                "`tendonctl identify` measures them."
            )
