"""The motions before a run: homing, and slow moves with an eye on the sensors. They block."""

import math
from collections.abc import Callable

import numpy as np

from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.protocol import Message
from tendon_control.backends.stepper.wiring import sensor_channels, wired_motors
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import RunError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.robot import Robot

_PACE = 0.4  # share of a motor's speed and acceleration
_ARRIVAL = 0.5  # [s] for which motors may trail the end of a move
_SENSOR_WAIT = 1.0  # [s] an HX711 needs 0.4 s after power-up


def resting_motors(robot: Robot, positions: Floats) -> Floats:
    """Return where the motors (A,) hold the pose `positions` (d,), with every tendon taut."""
    pose, motors = Kinematics(robot).move_to(positions), np.zeros(len(robot.actuators))
    if robot.tendons.winding.any():
        solver = TensionSolver(robot)
        solver.solve(pose, pose.holding_torque())
        motors = solver.motor_positions()
    for index, actuator in enumerate(robot.actuators):
        if actuator.joint >= 0:
            motors[index] = positions[actuator.joint]
    return motors


def wait_for_sensors(boards: Boards) -> None:
    """Wait until every wired sensor has a reading. Raises RunError if a load cell gives none."""
    wired = np.isfinite(boards.scales)
    boards.idle(_SENSOR_WAIT, lambda: bool(np.isfinite(boards.raw[wired]).all()))
    boards.check()
    if dead := [
        sensor_channels(boards.robot)[i] for i in np.flatnonzero(wired & np.isnan(boards.raw))
    ]:
        raise RunError(
            f"No samples come for {', '.join(dead)}. Check each HX711's power, its DOUT and clock "
            "wires, and `hx711_rate`."
        )


def home(boards: Boards) -> None:
    """Power the motors and home them, group by group. Raises RunError with the axis that fails.

    A tendon's switch that is pressed from the start may be a broken wire, and leaving it reels the
    tendon in. So those motors go last and one at a time, against tendons that are slack by then.
    """
    robot, wired = boards.robot, wired_motors(boards.robot)
    orders = np.array([wired[actuator.name].home.order for actuator in robot.actuators])
    for link in boards.links:
        boards.command(link, Message.ENABLE, b"\1")
    for order in np.unique(orders):
        suspect = (orders == order) & boards.bits("pressed") & robot.tendons.winding.any(axis=0)
        home_motors(boards, (orders == order) & ~suspect)
        for alone in np.eye(len(orders), dtype=bool)[suspect]:
            home_motors(boards, alone)


def home_motors(boards: Boards, chosen: np.ndarray) -> None:
    """Home the `chosen` (A,) motors together. The boards bound it in time and travel."""
    for plan, link in zip(boards.plans, boards.links, strict=True):
        if mask := plan.mask(chosen):
            boards.command(link, Message.HOME, bytes([mask]))
    boards.idle(2 * boards.period)
    boards.idle(math.inf, lambda: bool(boards.fault) or not boards.bits("homing").any())
    boards.check()


def move(
    boards: Boards, goal: Floats, stop: Callable[[], bool] | None = None, pace: float = _PACE
) -> None:
    """Move all motors to `goal` (A,) along a straight line, or until `stop` returns True.

    By default it stops, and raises RunError, if a tension or a force passes its limit.
    """
    actuators, start = boards.robot.actuators, boards.motors.copy()
    distance = np.abs(goal - start)
    speeds = pace * np.array([actuator.speed for actuator in actuators])
    accelerations = pace * np.array([actuator.acceleration for actuator in actuators])
    # s = 10 u^3 - 15 u^4 + 6 u^5 peaks at 1.875 in speed and 5.77 in acceleration.
    duration = max(*(1.875 * distance / speeds), *np.sqrt(5.77 * distance / accelerations), 0.05)
    began_host_time = boards.clock.now()
    grain = np.array([actuator.step for actuator in actuators]) / 10
    while (elapsed := boards.clock.now() - began_host_time) < duration + _ARRIVAL:
        u = min(elapsed / duration, 1.0)
        step_to(boards, start + u**3 * (10 - 15 * u + 6 * u**2) * (goal - start))
        arrived = u == 1 and (np.abs(boards.motors - goal) < grain).all()
        if arrived or (stop() if stop else overload(boards)):
            break
    problem = None if stop else overload(boards)
    boards.rest()
    boards.check()
    if problem:
        raise RunError(f"Stopped: {problem}. Clear the robot's path, or run `tendonctl calibrate`.")


def step_to(boards: Boards, targets: Floats) -> None:
    """Stream one target and wait a period. Raises RunError on a fault."""
    boards.stream(targets, boards.clock.now())
    boards.clock.sleep(boards.period)
    boards.poll()
    boards.check()


def overload(boards: Boards) -> str | None:
    """Return which tension or force is past its limit, if one is."""
    robot = boards.robot
    _, tensions, forces = split_values(robot, boards.values)
    for name, tension, highest in zip(
        robot.tendons.names, tensions, robot.tendons.highest, strict=True
    ):
        if tension > highest:
            return f"{name} reads {tension:.0f} N, over its {highest:g} N"
    for tip, force in zip(robot.tips, np.linalg.norm(forces, axis=1), strict=True):
        if tip in robot.sensors.force and force > (limit := robot.sensors.force[tip].limit):
            return f"{tip} reads {force:.0f} N, over its {limit:.3g} N"
    return None


def split_values(robot: Robot, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return views of an array by `sensor_channels`: joints, tensions, and forces (tips, 3)."""
    dofs = len(robot.dofs)
    end = dofs + len(robot.tendons.names)
    return values[:dofs], values[dofs:end], values[end:].reshape(-1, 3)
