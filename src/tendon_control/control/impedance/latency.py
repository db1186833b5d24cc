"""Measure how long the motors' readings trail their commands, before anything is touched.

While a motor moves freely, command - reading = offset + latency x velocity. The offset is what is
left at rest, and the latency is the least-squares fit over a tip's motors.
"""

import math

from tendon_control.control.impedance.state import LatencyFit
from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Bools, Floats, lean_kernel
from tendon_control.core.records import Record, RecordArray
from tendon_control.model.robot import Robot

_STILL = 1e-4  # the share of its speed limit below which a motor is at rest
_OFFSET_TIME = 0.1  # [s] the time constant with which the offset is learnt at rest
_MEMORY = 2.0  # [s] of motion that the fit remembers
_ENOUGH_MOTION = 1e-6  # [s] the integral of (velocity / limit)^2 that a fit needs
_LONGEST_LATENCY = 0.1  # [s]


class MotorTrail(Record):
    """How one motor's reading follows its command."""

    speed_limit: float  # [m/s or rad/s]; inf for an effort-driven one, which then shows nothing
    last_command: float  # [m or rad]
    offset: float  # [m or rad] command minus reading, at rest
    velocity: float  # of the command, as a share of the speed limit
    trail: float  # [s] command minus reading minus offset, over the speed limit


def new_motor_trails(robot: Robot) -> RecordArray[MotorTrail]:
    """Return a record for each of the robot's actuators."""
    limits = [math.inf if motor.effort_driven else motor.speed for motor in robot.actuators]
    return MotorTrail.array(len(limits), speed_limit=limits)


@lean_kernel
def watch_motors(
    motors: RecordArray[MotorTrail], commands: Floats, readings: Floats, dt: float
) -> None:
    """Note each motor's velocity and how far it trails, and learn its offset while it rests.

    Args:
        motors: (A,) updated in place.
        commands: [m or rad] (A,) that were applied in the last tick.
        readings: [m or rad] (A,) the measured positions.
        dt: [s] since the last tick.
    """
    for i in range(len(motors)):
        motor = motors[i]
        residual = commands[i] - readings[i] - motor.offset
        motor.velocity = (commands[i] - motor.last_command) / dt / motor.speed_limit
        motor.trail = residual / motor.speed_limit
        motor.last_command = commands[i]
        if abs(motor.velocity) < _STILL:
            motor.offset += dt / (dt + _OFFSET_TIME) * residual


@lean_kernel
def fit_latency(
    fit: LatencyFit, motors: RecordArray[MotorTrail], moves_tip: Bools, dt: float
) -> None:
    """Add this tick to one tip's fit: latency = sum of trail x velocity / sum of velocity^2.

    Args:
        fit: Updated in place, if any of the tip's motors moves.
        motors: (A,) as `watch_motors` left them.
        moves_tip: (A,) which of them are this tip's.
        dt: [s] since the last tick.
    """
    trail_by_velocity = 0.0
    velocity_squared = 0.0
    for i in range(len(motors)):
        motor = motors[i]
        if moves_tip[i] and abs(motor.velocity) >= _STILL:
            trail_by_velocity += motor.trail * motor.velocity
            velocity_squared += motor.velocity**2
    if velocity_squared > 0.0:
        kept = 1.0 - dt / _MEMORY
        fit.trail_by_velocity = kept * fit.trail_by_velocity + dt * trail_by_velocity
        fit.velocity_squared = kept * fit.velocity_squared + dt * velocity_squared
        if fit.velocity_squared > _ENOUGH_MOTION:
            fit.latency = clip(fit.trail_by_velocity / fit.velocity_squared, 0.0, _LONGEST_LATENCY)
