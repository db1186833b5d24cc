"""`tendonctl check`: validate a robot, and say what it can do."""

import argparse
import math
from collections.abc import Iterator

import numpy as np

from tendon_control.analysis.capability import HARD_SURFACE, Capability
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot
from tendon_control.model.robot import Robot

POSES = 100  # over which the tendons are checked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("robot", metavar="ROBOT", help="a shipped name, a robot file or a URDF")


def run(arguments: argparse.Namespace) -> int:
    """Print the findings. Returns 1 if the robot cannot hold its own working pose."""
    robot = load_robot(arguments.robot)
    robot.check_mobile()
    pose, where = _working_pose(robot)
    able = Capability(pose)
    print(f"{robot.name} ({robot.path}) is valid.")
    for line in (*_parts(robot), *_control(robot, able), *_tautness(robot)):
        print(line)
    steered, width = [], max(map(len, robot.tips))
    for tip in robot.tips:
        if (only := able.only_force(tip)) is None:
            steered.append(tip)
            continue
        size = float(np.linalg.norm(only))
        way = ", ".join(f"{round(part, 2) + 0.0:g}" for part in only / (size or 1.0))
        print(f"Held still {where}, {tip} presses with up to {size:.1f} N, along ({way}) only.")
    if steered:
        print(f"Largest tip force {where} [N], along each axis of {robot.links[0]}:")
        print(f"  {'':<{width}}" + "".join(f"{sign + axis:>8}" for axis in "xyz" for sign in "+-"))
    for tip in steered:
        forces = [able.largest_force(tip, sign * axis) for axis in np.eye(3) for sign in (1, -1)]
        cells = ["no limit" if math.isinf(f) else f"{f:.{int(f < 100)}f}" for f in forces]
        print(f"  {tip:<{width}}" + "".join(f" {cell:>7}" for cell in cells))
    force, motor = max(able.step_force(tip) for tip in robot.tips)
    if motor:
        print(
            f"One motor step changes the force on a {HARD_SURFACE:,.0f} N/m surface by up to "
            f"{force:.2g} N ({motor})."
        )
    if not able.can_hold() and able.rank == len(robot.dofs):
        print(f"It cannot hold itself {where}. Check the moment arms' signs and the limits.")
        return 1
    return 0


def _working_pose(robot: Robot) -> tuple[Kinematics, str]:
    """A straight finger is singular, so without a `home` take the middle of the limits."""
    if robot.settings.home or len(robot.tree.loops):
        return Kinematics(robot), "at home"
    return Kinematics(robot).move_to(np.mean(_ranges(robot), axis=0)), "at mid-range"


def _ranges(robot: Robot) -> Floats:
    dofs, limits = len(robot.dofs), robot.limits
    ends, home = np.array([limits.lower[:dofs], limits.upper[:dofs]]), robot.home[:dofs]
    return np.where(np.isfinite(ends), ends, home + [[-math.pi], [math.pi]])  # noqa: RUF005


def _parts(robot: Robot) -> Iterator[str]:
    yield f"Degrees of freedom: {len(robot.dofs)} ({', '.join(robot.dofs)})"
    if followers := robot.joints[len(robot.dofs) :]:
        yield f"Coupled or passive joints: {', '.join(followers)}"
    efforts = sum(actuator.effort_driven for actuator in robot.actuators)
    yield f"Motors: {len(robot.actuators)}" + (f" ({efforts} effort-driven)" if efforts else "")
    sensors = ["joints"] * robot.sensors.joints + ["tensions"] * robot.sensors.tensions
    sensors += [f"force on {tip}" for tip in robot.sensors.force]
    yield f"Sensors: {', '.join(sensors) or 'none but the motors'}"


def _control(robot: Robot, able: Capability) -> Iterator[str]:
    if able.rank == len(robot.dofs):
        return
    yield (
        f"The motors control {able.rank} of the {len(robot.dofs)} degrees of freedom. Springs and "
        "contact decide the rest, so a tip sets the size of its force but not the direction."
    )
    for actuator, arms in zip(robot.actuators, able.torque_map.T, strict=True):
        turned = [dof for dof, arm in zip(robot.dofs, arms, strict=True) if abs(arm) > 1e-9]
        yield f"  {actuator.name} moves {', '.join(turned) or 'nothing'}"


def _tautness(robot: Robot) -> Iterator[str]:
    if not robot.tendons.names:
        return
    pose, held = Kinematics(robot), []
    lower, upper = _ranges(robot)
    for positions in np.random.default_rng(0).uniform(lower, upper, (POSES, len(robot.dofs))):
        try:
            held.append(Capability(pose.move_to(positions)).can_hold())
        except InputError:  # its loops do not close there
            pose = Kinematics(robot)
    if all(held):
        verdict = f"They can all stay taut and within bounds, at each of {len(held)} random poses."
    else:
        verdict = f"They can all stay taut at only {sum(held)} of {len(held)} random poses."
        verdict += " Add an opposing tendon or a spring, or widen `tension`."
    yield f"Tendons: {len(robot.tendons.names)}. {verdict}"
    strongest = np.abs(Kinematics(robot).tendon_map()[1]) @ robot.tendons.highest
    resisted = robot.friction[: len(strongest)] + robot.damping[: len(strongest)]  # at 1 rad/s
    if stuck := [
        d for d, s, r in zip(robot.dofs, strongest, resisted, strict=True) if 0 < s < 4 * r
    ]:
        yield (
            f"  Friction and damping take much of their pull at {', '.join(stuck)}. If the URDF's "
            "values are placeholders, set true ones under `joints`."
        )
