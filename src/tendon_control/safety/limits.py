"""The filter through which every command passes on its way to a motor."""

import math

import numpy as np

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel
from tendon_control.model.robot import Records, Robot

MOTOR_LIMITS = np.dtype(
    [
        ("effort_driven", "?"),
        ("lower", "f8"),  # of its position, or its effort
        ("upper", "f8"),
        ("speed", "f8"),
        ("acceleration", "f8"),
        ("velocity", "f8"),  # of the last command
        ("wanted", "f8"),  # the last target
        ("pace", "f8"),  # the targets' velocity, as far as a motor could have it
    ],
    align=True,
)


def motor_limits(robot: Robot) -> Records:
    """Return a MOTOR_LIMITS record for each actuator."""
    rows = []
    for actuator in robot.actuators:
        most = actuator.effort if actuator.effort > 0 else math.inf
        bounds = (-most, most) if actuator.effort_driven else actuator.travel
        motion = actuator.speed, actuator.acceleration
        rows.append((actuator.effort_driven, *bounds, *motion, 0.0, math.nan, 0.0))
    return np.array(rows, MOTOR_LIMITS)


@kernel
def limit_commands(
    limits: Records, wanted: Floats, dt: float, applied: Floats, limited: Floats
) -> None:
    """Move `applied` (A,) as near to `wanted` as the limits allow in `dt` [s].

    A position keeps to its speed and acceleration, and brakes in time for the ends of its travel.
    One that is outside its travel may only come back. NaN holds an effort, and stops a position.
    `limited` (A,) becomes 1 where a limit altered the command.
    """
    for i, motor in enumerate(limits):
        here, gain = applied[i], motor.acceleration * dt
        if motor.effort_driven:
            if math.isfinite(wanted[i]):
                applied[i] = clip(wanted[i], motor.lower, motor.upper)
        else:
            velocity = 0.0
            if math.isfinite(wanted[i]):  # keep the target's pace, and close the rest with braking
                pace = (wanted[i] - motor.wanted) / dt if math.isfinite(motor.wanted) else 0.0
                pace = clip(pace, motor.pace - gain, motor.pace + gain)
                motor.pace = pace = clip(pace, -motor.speed, motor.speed)
                behind = wanted[i] - here - pace * dt
                velocity = pace + math.copysign(_braking_speed(abs(behind), gain, dt), behind)
            up = min(motor.speed, _braking_speed(motor.upper - here, gain, dt))
            down = min(motor.speed, _braking_speed(here - motor.lower, gain, dt))
            velocity = clip(clip(velocity, -down, up), motor.velocity - gain, motor.velocity + gain)
            motor.wanted = wanted[i]
            motor.velocity = velocity
            applied[i] = here + velocity * dt
        limited[i] = 1.0 if abs(applied[i] - wanted[i]) > 1e-9 else 0.0


@kernel
def _braking_speed(room: float, gain: float, dt: float) -> float:
    """Return the speed from which steps of `gain` less each tick stop within `room`."""
    if not room > 0.0:
        return 0.0
    return min(room / dt, math.sqrt(0.25 * gain**2 + 2.0 * gain * room / dt) - 0.5 * gain)
