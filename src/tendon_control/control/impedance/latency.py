"""Measure how long the motors' readings trail their commands, before anything is touched.

While a motor moves freely, command - reading = offset + latency x velocity. The offset is what is
left at rest, and the latency is the least-squares fit over a tip's motors.
"""

import math
from typing import Any

import numpy as np

from tendon_control.core.algebra import clip
from tendon_control.core.compiled import Floats, kernel
from tendon_control.model.robot import Records, Robot

_STILL = 1e-4  # of a motor's speed limit
_OFFSET_TIME, _MEMORY = 0.1, 2.0  # [s]
_ENOUGH = 1e-6  # [s] the integral of (velocity / limit)^2 that a fit needs
_LONGEST = 0.1  # [s]

MOTOR = np.dtype(
    [("speed", "f8"), ("command", "f8"), ("offset", "f8"), ("velocity", "f8"), ("trail", "f8")]
)


def new_motors(robot: Robot) -> Records:
    """Return a MOTOR record for each actuator. An effort-driven one has nothing to measure."""
    motors = np.zeros(len(robot.actuators), MOTOR)
    motors["speed"] = [math.inf if a.effort_driven else a.speed for a in robot.actuators]
    return motors


@kernel
def watch_motors(motors: Records, commands: Floats, readings: Floats, dt: float) -> None:
    """Note each motor's velocity, and how far it trails, as shares of its speed limit."""
    for i, motor in enumerate(motors):
        motor.velocity = (commands[i] - motor.command) / dt / motor.speed
        motor.trail = (commands[i] - readings[i] - motor.offset) / motor.speed
        motor.command = commands[i]
        if abs(motor.velocity) < _STILL:
            motor.offset += dt / (dt + _OFFSET_TIME) * (commands[i] - readings[i] - motor.offset)


@kernel
def fit_latency(tip: Any, motors: Records, own: Records, dt: float) -> None:
    """Add this tick to the fit of a tip whose motors are marked in `own` (A,)."""
    product = square = 0.0
    for i, motor in enumerate(motors):
        if own[i] and abs(motor.velocity) >= _STILL:
            product += motor.trail * motor.velocity
            square += motor.velocity**2
    if square > 0.0:
        kept = 1.0 - dt / _MEMORY
        tip.fit[0], tip.fit[1] = kept * tip.fit[0] + dt * product, kept * tip.fit[1] + dt * square
        if tip.fit[1] > _ENOUGH:
            tip.latency = clip(tip.fit[0] / tip.fit[1], 0.0, _LONGEST)
