"""Take up the tendons' slack, and so find how long they really are."""

import numpy as np

from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.boards import Boards
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot

_OVERSHOOT = 0.15  # share of its highest tension that a tendon gains before its motor can stop
_SLOW = 0.15  # speed of the second approach, as a share of the first
_RUN_UP = 3.0  # the second approach starts from this many overshoots back


def reeling_directions(robot: Robot) -> Floats:
    """Return (A,) the sign of the move that tightens a motor's tendons; 0 if no one move does."""
    winding = robot.tendons.winding
    return np.array(1.0 * (winding > 0).any(axis=0) - (winding < 0).any(axis=0))


def take_up(boards: Boards, chosen: np.ndarray, expected: Floats) -> None:
    """Reel in the `chosen` (A,) motors until their tension sensors feel a light, balanced pull.

    They go fast, back, and slowly in again, at speeds that would bring them to `expected` (A,)
    together. Each pauses while its tendon is taut, so that none can run away.
    """
    robot, tendons = boards.robot, boards.robot.tendons
    pose, solver = Kinematics(robot), TensionSolver(robot, co_contraction=0.0)
    solver.solve(pose, pose.holding_torque())
    directions = reeling_directions(robot) * chosen
    gains = np.abs(tendons.winding).T * tendons.stiffness / tendons.highest  # (A, T) [1/m]
    overshoot = _OVERSHOOT / gains[chosen].max()  # [m]
    reaction = boards.period + boards.delay + boards.age + 2 * boards.cell_lag("tension")  # [s]
    top_speed = min(a.speed for a, on in zip(robot.actuators, chosen, strict=True) if on)
    speed = min(overshoot / reaction, top_speed / 4)
    shares = np.abs(expected - boards.motors) * chosen
    shares = np.maximum(shares / max(shares.max(), 1e-9), 0.2)
    _reel(boards, speed * shares * directions, solver.tensions)
    moves.move(boards, boards.motors - _RUN_UP * overshoot * directions, stop=lambda: False)
    boards.idle(2 * reaction)
    _reel(boards, _SLOW * speed * directions, solver.tensions)


def _reel(boards: Boards, velocities: Floats, levels: Floats) -> None:
    robot, targets = boards.robot, boards.motors.copy()
    wound, (lower, upper) = (
        robot.tendons.winding != 0,
        np.transpose([a.travel for a in robot.actuators]),
    )
    while True:
        taut = moves.split_values(robot, boards.values)[1] >= levels
        moving = (velocities != 0) & ~(taut @ wound)
        targets += moving * velocities * boards.period
        at_end = moving & np.where(velocities > 0, targets > upper, targets < lower)
        if (problem := moves.overload(boards)) or at_end.any() or not moving.any():
            break
        moves.step_to(boards, targets)
    boards.rest()
    if problem:
        raise RunError(f"Stopped: {problem}. Check the sensors' scales and the tendons' routing.")
    if at_end.any():
        raise RunError(
            f"{robot.actuators[at_end.argmax()].name} reached the end of its travel and felt no "
            "tension. Check its tendon, `reverse`, and the sign of its sensor's `scale`."
        )


def measured_offsets(robot: Robot, motors: Floats, tensions: Floats | float = 0.0) -> Floats:
    """Return by how much [m] (A,) each motor is beyond where the home pose should have it.

    offset = W^+ (W x - travel - f / k)
    """
    tendons = robot.tendons
    excess = tendons.winding @ motors - Kinematics(robot).tendon_map()[0]
    excess -= np.nan_to_num(tensions) / tendons.stiffness
    return np.linalg.pinv(tendons.winding) @ excess


def internal_part(robot: Robot, offsets: Floats) -> Floats:
    """Return the part of `offsets` (A,) that no change of pose could explain."""
    by_pose = np.linalg.pinv(robot.tendons.winding) @ Kinematics(robot).tendon_map()[1].T
    return offsets - by_pose @ np.linalg.lstsq(by_pose, offsets, rcond=None)[0]
