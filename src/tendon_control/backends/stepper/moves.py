"""The motions before a run: homing, and slow moves with an eye on the sensors. They all block.

A is the number of actuators, and d that of the degrees of freedom.
"""

import math
from collections.abc import Callable

import numpy as np

from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.protocol import POWER_ON, Message
from tendon_control.backends.stepper.wiring import sensor_channels, split_values, wired_motors
from tendon_control.core.compiled import Bools, Floats
from tendon_control.core.errors import RunError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot

_USUAL_PACE = 0.4  # share of a motor's speed and acceleration that a move uses
_SHORTEST_MOVE = 0.05  # [s]
_ARRIVAL_TIME = 0.5  # [s] for which motors may trail the end of a move
_ARRIVAL_STEPS = 0.1  # a motor that is within this many steps of its goal has arrived
_SENSOR_WAIT = 1.0  # [s] an HX711 needs 0.4 s after power-up

# The peaks of ds/du and d²s/du², for `_minimum_jerk`.
_PEAK_SPEED = 1.875
_PEAK_ACCELERATION = 5.77


def resting_motors(robot: Robot, positions: Floats) -> Floats:
    """Return where the motors [m or rad] (A,) hold a pose, with every tendon taut.

    Args:
        robot: Its tendons bear its own weight and springs, and nothing else.
        positions: [rad or m] (d,) the pose.
    """
    pose = Kinematics(robot).move_to(positions)
    motors = np.zeros(len(robot.actuators))
    if robot.tendons.winding.any():
        solver = TensionSolver(robot)
        solver.solve(pose, pose.holding_torque())
        motors = solver.motor_positions()
    for index, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            motors[index] = positions[actuator.joint]
    return motors


def wait_for_sensors(boards: Boards) -> None:
    """Wait until every wired sensor has a reading.

    Raises:
        RunError: If a load cell gives none, or a board has a fault.
    """
    wired = np.isfinite(boards.scales)
    boards.idle(_SENSOR_WAIT, until=lambda: bool(np.isfinite(boards.raw[wired]).all()))
    boards.check()
    dead = np.flatnonzero(wired & np.isnan(boards.raw))
    if len(dead):
        channels = sensor_channels(boards.robot)
        names = ", ".join(channels[index] for index in dead)
        raise RunError(
            f"No samples come for {names}. Check each HX711's power, its DOUT and clock "
            "wires, and `hx711_rate`."
        )


def home(boards: Boards) -> None:
    """Power the motors and home them, in groups by their `home.order`.

    A tendon's switch that is pressed from the start may be a broken wire, and leaving it reels the
    tendon in. So those motors go last in their group and one at a time, against tendons that are
    slack by then.

    Raises:
        RunError: If homing fails. It names the motor.
    """
    robot = boards.robot
    wired = wired_motors(robot)
    orders = np.array([wired[actuator.name].home.order for actuator in robot.actuators])
    winds_tendon = robot.tendons.winding.any(axis=0)
    for link in boards.links:
        boards.command(link, Message.ENABLE, POWER_ON)
    for order in np.unique(orders):
        in_group = orders == order
        suspect = in_group & boards.bits("pressed") & winds_tendon
        home_motors(boards, in_group & ~suspect)
        for motor in np.flatnonzero(suspect):
            home_motors(boards, np.arange(len(orders)) == motor)


def home_motors(boards: Boards, chosen: Bools) -> None:
    """Home the `chosen` (A,) motors together. The boards bound it in time and in travel.

    Raises:
        RunError: If homing fails.
    """
    for plan, link in zip(boards.plans, boards.links, strict=True):
        if mask := plan.mask(chosen):
            boards.command(link, Message.HOME, bytes([mask]))
    boards.idle(2 * boards.period)  # for a state from after the command
    boards.idle(math.inf, until=lambda: bool(boards.fault) or not boards.bits("homing").any())
    boards.check()


def move(
    boards: Boards,
    goal: Floats,
    stop: Callable[[], bool] | None = None,
    pace: float = _USUAL_PACE,
) -> None:
    """Move all motors together along a straight line, from rest to rest.

    Args:
        boards: With every motor homed.
        goal: [m or rad] (A,) where the motors are to end.
        stop: Is asked every period, and ends the move early with True. It takes the place of the
            check that no tension or force is past its limit.
        pace: The share of each motor's speed and acceleration that may be used.

    Raises:
        RunError: If a board has a fault or, without `stop`, a tension or force passes its limit.
    """
    start = boards.motors.copy()
    duration = _duration_of_move(boards.robot, np.abs(goal - start), pace)
    tolerance = _ARRIVAL_STEPS * np.array([actuator.step for actuator in boards.robot.actuators])
    began_host_time = boards.clock.now()
    while (elapsed := boards.clock.now() - began_host_time) < duration + _ARRIVAL_TIME:
        phase = min(elapsed / duration, 1.0)
        step_to(boards, start + _minimum_jerk(phase) * (goal - start))
        arrived = phase == 1 and (np.abs(boards.motors - goal) < tolerance).all()
        if arrived or (stop() if stop else overload(boards)):
            break
    problem = None if stop else overload(boards)
    boards.rest()
    boards.check()
    if problem:
        raise RunError(f"Stopped: {problem}. Clear the robot's path, or run `tendonctl calibrate`.")


def _minimum_jerk(u: float) -> float:
    """Return the share of the way, s = 10 u³ - 15 u⁴ + 6 u⁵, after the share `u` of the time."""
    return u**3 * (10 - 15 * u + 6 * u**2)


def _duration_of_move(robot: Robot, distances: Floats, pace: float) -> float:
    """Return the least time [s] in which every motor can go its distance [m or rad] (A,)."""
    speeds = pace * np.array([actuator.speed for actuator in robot.actuators])
    accelerations = pace * np.array([actuator.acceleration for actuator in robot.actuators])
    by_speed = _PEAK_SPEED * distances / speeds
    by_acceleration = np.sqrt(_PEAK_ACCELERATION * distances / accelerations)
    return max(*by_speed, *by_acceleration, _SHORTEST_MOVE)


def step_to(boards: Boards, targets: Floats) -> None:
    """Stream one target [m or rad] (A,), and wait a period.

    Raises:
        RunError: If a board has a fault.
    """
    boards.stream(targets, boards.clock.now())
    boards.clock.sleep(boards.period)
    boards.poll()
    boards.check()


def overload(boards: Boards) -> str | None:
    """Return a phrase that names a tension or force that is past its limit, or None."""
    robot = boards.robot
    tendons = robot.tendons
    measured = split_values(robot, boards.values)
    for name, tension, limit in zip(tendons.names, measured.tensions, tendons.highest, strict=True):
        if tension > limit:
            return f"{name} reads {tension:.0f} N, over its {limit:g} N"
    forces = np.linalg.norm(np.nan_to_num(measured.forces), axis=1)  # an unwired axis is NaN
    for tip, force in zip(robot.tips, forces, strict=True):
        sensor = robot.sensors.force.get(tip)
        if sensor and force > sensor.limit:
            return f"{tip} reads {force:.0f} N, over its {sensor.limit:.3g} N"
    return None
