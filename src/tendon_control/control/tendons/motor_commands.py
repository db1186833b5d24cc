"""From a group's wanted torque to commands for the motors that wind its tendons.

A pull p has a part that makes torque, and an internal part N p that makes none:

    N = I - D A' (A D A')^-1 A

An effort motor is told its pull. A position motor is told

    x = x0(Q) + ((I - N) p_holding + N p) / D + lead A' dQ/dt + correction

The stretch that a contact force causes is left out, since the force loop finds it whatever the
true stiffness. Tension sensors move `correction` only along N, so they never fight that loop.
Joint sensors move it along A', slowly, and only while the joints are still and free.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import cholesky, cholesky_solve, clip
from tendon_control.core.compiled import Floats, Ints, kernel
from tendon_control.dynamics.tensions import Winding, distribute
from tendon_control.model.robot import Records, Robot

BRACE_TIME, RELAX_TIME = 0.015, 0.3  # [s] in which the internal tension rises, and falls
_SENSED_SHARE = 0.4  # of a change in it that is fed forward, where sensors will see to the rest
_URGENCY = 2.5  # times the rate, while a tendon is near a bound
_LEAST_READY = 0.2
_STILL = 0.1  # [rad/s]; faster, a sensor's delay would look like an error
_MOST_CORRECTION = 0.005  # [m]

# The entries of `numbers`, and the rows of `by_dof`.
PERIOD, DT, LAST_T, FRESH, LINK_DELAY, TENSION_RATE, TRIM_RATE = range(7)
HOLDING, CONTACT, TORQUE, VELOCITY, ERROR, _WORK = range(6)
MOTOR = np.dtype(
    [
        ("effort_driven", "?"),
        ("limited", "?"),
        ("lag", "f8"),
        ("position", "f8"),  # [m] measured
        ("applied", "f8"),  # the last command
        ("planned", "f8"),  # [N] the pull that it should have now
        ("internal", "f8"),  # [N] its part of N p, smoothed
        ("correction", "f8"),  # [m]
        ("command", "f8"),
    ],
    align=True,
)


class MotorLoop(NamedTuple):
    """What a tick gives, and what is kept between ticks."""

    numbers: Floats
    by_dof: Floats  # (6, d) torques [N m], the wanted velocity, and wanted minus measured position
    motors: Records  # (A,) MOTOR


def new_motor_loop(robot: Robot, period: float) -> MotorLoop:
    """Return a MotorLoop whose rates are yet to be set."""
    numbers, motors = np.zeros(7), np.zeros(len(robot.actuators), MOTOR)
    numbers[PERIOD] = period
    motors["effort_driven"] = [actuator.effort_driven for actuator in robot.actuators]
    motors["lag"] = [actuator.lag for actuator in robot.actuators]
    return MotorLoop(numbers, np.zeros((6, len(robot.dofs))), motors)


@kernel
def command_group(
    winding: Winding, loop: MotorLoop, group: int, tensions: Floats, touching: bool
) -> tuple[float, float]:
    """Fill in `planned` and `command` for a group's motors, from measured tensions (T,) or NaN.

    Returns:
        The scale of its torque; and the share of that which the internal tension can bear as it
        is now, so that the force does not rise ahead of it and slacken a tendon.
    """
    row, by_dof, numbers, arms = winding.groups[group], loop.by_dof, loop.numbers, winding.arms
    dofs, own = row[2 : 2 + row[0]], row[2 + row[0] : 2 + row[0] + row[1]]
    pressing, speed = False, 0.0
    for dof in dofs:
        pressing |= by_dof[CONTACT, dof] != 0.0
        speed = max(speed, abs(by_dof[VELOCITY, dof]))
        by_dof[_WORK, dof] = 0.0
    if loop.motors[own[0]].effort_driven:
        for dof in dofs:
            by_dof[_WORK, dof] = by_dof[TORQUE, dof] - by_dof[HOLDING, dof]
        scale = distribute(winding, group, by_dof[HOLDING], by_dof[_WORK])
        for i in own:
            loop.motors[i].planned = loop.motors[i].command = winding.motors[i].pull
        return scale, 1.0

    # Rows: the pulls that only hold, those that also press, and the measured ones.
    pulls, scale = np.empty((3, len(own))), 1.0
    for case in range(2):
        if case == 0 or pressing:
            scale = distribute(winding, group, by_dof[HOLDING], by_dof[CONTACT if case else _WORK])
        for k, i in enumerate(own):
            pulls[case, k] = winding.motors[i].pull
    sensed, urgent = _measure_pulls(winding, loop, own, tensions, pulls[2])
    internal = _internal_parts(winding, dofs, own, pulls)

    rising, ready, dt, fresh = 0.0, 1.0, numbers[DT], numbers[FRESH] > 0.0
    for k, i in enumerate(own):
        rising += internal[1, k] * (internal[1, k] - loop.motors[i].internal)
    smoothing = dt / (dt + (BRACE_TIME if rising > 0.0 else RELAX_TIME))
    rate = min(numbers[TENSION_RATE] * (_URGENCY if urgent else 1.0) * dt, 0.1)
    trim = 0.0 if pressing or touching or urgent else numbers[TRIM_RATE] * dt
    trim /= 1.0 + (speed / _STILL) ** 2
    for i in own:
        if loop.motors[i].limited:
            trim, rate = 0.0, 0.25 * rate
    for k, i in enumerate(own):
        motor, wound = loop.motors[i], winding.motors[i]
        if fresh:
            motor.internal = internal[2 if sensed else 0, k]
        change = smoothing * (internal[1, k] - motor.internal)
        motor.internal += change
        holding = pulls[0, k] - internal[0, k] + motor.internal
        motor.planned = pulls[1, k] - internal[1, k] + motor.internal if touching else holding
        travel_rate = pose_error = 0.0
        for dof in dofs:
            travel_rate += arms[dof, i] * by_dof[VELOCITY, dof]
            pose_error += arms[dof, i] * by_dof[ERROR, dof]
        lead = numbers[PERIOD] + numbers[LINK_DELAY] + motor.lag
        nominal = wound.unpulled + holding / wound.stiffness + lead * travel_rate
        if fresh:
            motor.correction = motor.applied - nominal
        else:
            lacking = rate * (motor.internal - internal[2, k])
            lacking -= (1.0 - _SENSED_SHARE) * change if sensed else 0.0
            most = max(_MOST_CORRECTION, abs(motor.correction))
            motor.correction += lacking / wound.stiffness + trim * pose_error
            motor.correction = clip(motor.correction, -most, most)
        motor.command = nominal + motor.correction
        unloading = pulls[0, k] - internal[0, k] - pulls[1, k] + internal[1, k]
        if sensed and unloading > 1e-6 and abs(internal[1, k]) > 1e-3:
            spare = pulls[0, k] - internal[0, k] + internal[2, k] - wound.lowest
            ready = min(ready, max(spare / unloading, _LEAST_READY))
    return scale, ready


@kernel
def _measure_pulls(
    winding: Winding, loop: MotorLoop, own: Ints, tensions: Floats, pulls: Floats
) -> tuple[bool, bool]:
    """Fill in the pulls. Returns whether sensors gave them, and whether a bound is near."""
    sensed, urgent = math.isfinite(tensions[0]), False
    for k, i in enumerate(own):
        motor, wound = loop.motors[i], winding.motors[i]
        pulls[k] = 0.0
        if not sensed:  # as the file would have it, so that a correction along N fades
            pulls[k] = motor.internal + wound.stiffness * motor.correction
            continue
        for t, tendon in enumerate(winding.tendons):
            if tendon.motor == i:
                pulls[k] += tendon.ratio * tensions[t]
                low = tendon.lowest + 0.3 * (tendon.floor - tendon.lowest)
                urgent |= not low < tensions[t] < tendon.highest
    return sensed, urgent


@kernel
def _internal_parts(winding: Winding, dofs: Ints, own: Ints, pulls: Floats) -> Floats:
    """Return N p for each row p of `pulls`."""
    arms, size, internal = winding.arms, len(dofs), pulls.copy()
    factor, turn = np.zeros((size, size)), np.empty(size)
    for r in range(size):
        for c in range(r + 1):
            for i in own:
                factor[r, c] += arms[dofs[r], i] * winding.motors[i].stiffness * arms[dofs[c], i]
        factor[r, r] = factor[r, r] * (1.0 + 1e-10) + 1e-20  # there may be fewer motors than joints
    cholesky(factor, size)
    for case in range(len(pulls)):
        for r in range(size):
            turn[r] = 0.0
            for k, i in enumerate(own):
                turn[r] += arms[dofs[r], i] * pulls[case, k]
        cholesky_solve(factor, size, turn)
        for k, i in enumerate(own):
            for r in range(size):
                internal[case, k] -= winding.motors[i].stiffness * arms[dofs[r], i] * turn[r]
    return internal
