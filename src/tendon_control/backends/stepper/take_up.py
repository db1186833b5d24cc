"""Take up the tendons' slack, and so find how long they really are.

A is the number of actuators and T that of the tendons. W (T, A) is the winding: the length of each
tendon that is reeled in, per length that each motor moves.
"""

import numpy as np

from tendon_control.backends.stepper import moves
from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.wiring import split_values
from tendon_control.core.compiled import Bools, Floats
from tendon_control.core.errors import RunError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot

_OVERSHOOT = 0.15  # share of its highest tension that a tendon may gain before its motor stops
_TOP_SPEED_SHARE = 0.25  # of the slowest motor's speed, which the first approach stays under
_LEAST_SPEED_SHARE = 0.2  # of the approach's speed, for a motor that seems to be nearly there
_SECOND_SPEED_SHARE = 0.15  # of the first approach's speed, for the second
_RUN_UP = 3.0  # the second approach starts from this many overshoots back
_NO_DISTANCE = 1e-9  # [m] keeps the shares finite when every motor is where it is expected


def reeling_directions(robot: Robot) -> Floats:
    """Return (A,) the sign of the move that tightens a motor's tendons.

    It is 0 for a motor that has no tendon, or that tightens one while it slackens another.
    """
    winding = robot.tendons.winding
    reels_in_forward = np.asarray((winding > 0).any(axis=0), float)
    reels_in_backward = np.asarray((winding < 0).any(axis=0), float)
    return reels_in_forward - reels_in_backward


def take_up(boards: Boards, chosen: Bools, expected: Floats) -> None:
    """Reel in motors until their tension sensors feel a light pull that holds the home pose.

    They go in fast, back a little, and slowly in again. Each pauses while its tendon is taut, so
    that none can run away with the joints.

    Args:
        boards: Homed, with the tension sensors zeroed.
        chosen: (A,) the motors to move. Each needs a tension sensor on one of its tendons.
        expected: [m] (A,) where they should be taut. Their speeds would bring them there together.

    Raises:
        RunError: If a sensor passes its limit, or a motor reaches the end of its travel.
    """
    robot = boards.robot
    pose = Kinematics(robot)
    solver = TensionSolver(robot, co_contraction=0.0)
    solver.solve(pose, pose.holding_torque())
    directions = np.where(chosen, reeling_directions(robot), 0.0)

    overshoot = _allowed_overshoot(robot, chosen)
    reaction_time = boards.period + boards.delay + boards.age + 2 * boards.cell_lag("tension")
    top_speed = min(robot.actuators[motor].speed for motor in np.flatnonzero(chosen))
    speed = min(overshoot / reaction_time, _TOP_SPEED_SHARE * top_speed)
    distances = np.where(chosen, np.abs(expected - boards.motors), 0.0)
    shares = np.maximum(distances / max(distances.max(), _NO_DISTANCE), _LEAST_SPEED_SHARE)

    _reel_until_taut(boards, speed * shares * directions, solver.tensions)
    moves.move(boards, boards.motors - _RUN_UP * overshoot * directions, stop=lambda: False)
    boards.idle(2 * reaction_time)
    _reel_until_taut(boards, _SECOND_SPEED_SHARE * speed * directions, solver.tensions)


def _allowed_overshoot(robot: Robot, chosen: Bools) -> float:
    """Return how far [m] any of the `chosen` (A,) motors may go on after its tendon is taut."""
    tendons = robot.tendons
    # [1/m] (A, T) the share of its highest tension that a tendon gains, per length of a motor's
    gains = np.abs(tendons.winding).T * tendons.stiffness / tendons.highest
    return _OVERSHOOT / gains[chosen].max()


def _reel_until_taut(boards: Boards, velocities: Floats, taut_at: Floats) -> None:
    """Run each motor at its velocity [m/s] (A,) while its tendons are below `taut_at` [N] (T,)."""
    robot = boards.robot
    winds = robot.tendons.winding != 0
    lower, upper = np.transpose([actuator.travel for actuator in robot.actuators])
    targets = boards.motors.copy()
    while True:
        taut = split_values(robot, boards.values).tensions >= taut_at
        has_taut_tendon = taut @ winds
        moving = (velocities != 0) & ~has_taut_tendon
        targets[moving] += velocities[moving] * boards.period
        at_end = moving & np.where(velocities > 0, targets > upper, targets < lower)
        problem = moves.overload(boards)
        if problem or at_end.any() or not moving.any():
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
    """Return by how much [m] (A,) each motor is beyond where the robot file would have it.

    With W⁺ the pseudoinverse of the winding, and k the tendons' stiffness:

        offset = W⁺ (W x - travel - f / k)

    Args:
        robot: It is taken to be in its home pose, which sets the tendons' travel.
        motors: [m] (A,) x, where the motors are.
        tensions: [N] (T,) f. NaN counts as 0.
    """
    tendons = robot.tendons
    travel, _ = Kinematics(robot).tendon_map()
    stretch = np.nan_to_num(tensions) / tendons.stiffness
    extra_length = tendons.winding @ motors - travel - stretch
    return np.linalg.pinv(tendons.winding) @ extra_length


def internal_part(robot: Robot, offsets: Floats) -> Floats:
    """Return the part of `offsets` [m] (A,) that no small change of the home pose could explain.

    A change dq of the joints moves the motors by W⁺ Rᵀ dq, where R holds the moment arms. This is
    the residual of the least-squares fit of dq to the offsets.
    """
    _, moment_arms = Kinematics(robot).tendon_map()
    motors_per_joint = np.linalg.pinv(robot.tendons.winding) @ moment_arms.T
    pose_change, *_ = np.linalg.lstsq(motors_per_joint, offsets, rcond=None)
    return offsets - motors_per_joint @ pose_change
