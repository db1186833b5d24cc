"""The filter through which every command passes on its way to a motor."""

import math

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.records import Record, RecordArray
from tendon_control.model.robot import Robot

_UNALTERED = 1e-9  # [m, rad, N or N m] within which a command counts as passed unchanged


class MotorLimits(Record):
    """One motor's limits, and its last command. Positions are in m of tendon, or in rad."""

    effort_driven: bool
    lower: float  # of its position, or of its effort [N or N m]
    upper: float
    speed: float  # [m/s or rad/s] the most
    acceleration: float  # [m/s^2 or rad/s^2] the most
    velocity: float  # [m/s or rad/s] of the last command that it was given
    last_target: float  # the last position that was asked of it; NaN if none was
    target_velocity: float  # [m/s or rad/s] of those targets, as far as a motor could have it


def motor_limits(robot: Robot) -> RecordArray[MotorLimits]:
    """Return the limits (A,) of each actuator, at rest."""
    limits = MotorLimits.array(len(robot.actuators), last_target=math.nan)
    for motor, actuator in zip(limits, robot.actuators, strict=True):
        strongest = actuator.effort if actuator.effort > 0 else math.inf
        motor.effort_driven = actuator.effort_driven
        motor.lower, motor.upper = (
            (-strongest, strongest) if motor.effort_driven else actuator.travel
        )
        joint = actuator.joint
        if joint >= 0 and not motor.effort_driven and robot.limits.is_soft(joint):
            motor.lower = max(motor.lower, robot.limits.lower[joint])
            motor.upper = min(motor.upper, robot.limits.upper[joint])
        motor.speed = actuator.speed
        motor.acceleration = actuator.acceleration
    return limits


@kernel
def limit_commands(
    limits: RecordArray[MotorLimits], wanted: Floats, dt: float, applied: Floats, limited: Floats
) -> None:
    """Move the commands as near to what is wanted as the limits allow in one tick.

    A position keeps to its speed and acceleration, and brakes in time for the ends of its travel.
    One that is outside its travel may only come back.

    Args:
        limits: (A,) their memory of the last command is updated.
        wanted: (A,) positions [m or rad] or efforts [N or N m]. NaN holds an effort, and brings a
            position to a stop.
        dt: [s] of the tick.
        applied: (A,) the last commands, which are replaced by the new ones.
        limited: (A,) becomes 1 where a limit altered the command, and 0 elsewhere.
    """
    for index, motor in enumerate(limits):
        if not motor.effort_driven:
            applied[index] = _next_position(motor, applied[index], wanted[index], dt)
        elif math.isfinite(wanted[index]):
            applied[index] = clip(wanted[index], motor.lower, motor.upper)
        limited[index] = 1.0 if abs(applied[index] - wanted[index]) > _UNALTERED else 0.0


@kernel
def _next_position(motor: MotorLimits, position: float, target: float, dt: float) -> float:
    """Return the command that follows `position`, on the way to `target` [m or rad]."""
    speed_step = motor.acceleration * dt  # the most by which its velocity changes in a tick
    velocity = 0.0
    if math.isfinite(target):  # keep pace with the target, and close the gap in time to brake
        pace = (target - motor.last_target) / dt if math.isfinite(motor.last_target) else 0.0
        pace = clip(pace, motor.target_velocity - speed_step, motor.target_velocity + speed_step)
        pace = clip(pace, -motor.speed, motor.speed)
        motor.target_velocity = pace
        gap = target - position - pace * dt
        velocity = pace + math.copysign(_braking_speed(abs(gap), speed_step, dt), gap)

    fastest_up = min(motor.speed, _braking_speed(motor.upper - position, speed_step, dt))
    fastest_down = min(motor.speed, _braking_speed(position - motor.lower, speed_step, dt))
    velocity = clip(velocity, -fastest_down, fastest_up)
    velocity = clip(velocity, motor.velocity - speed_step, motor.velocity + speed_step)
    motor.last_target = target
    motor.velocity = velocity
    return position + velocity * dt


@kernel
def _braking_speed(room: float, speed_step: float, dt: float) -> float:
    """Return the speed from which losing `speed_step` a tick stops within the distance `room`."""
    if not room > 0.0:
        return 0.0
    braking = math.sqrt(0.25 * speed_step**2 + 2.0 * speed_step * room / dt) - 0.5 * speed_step
    return min(room / dt, braking)
