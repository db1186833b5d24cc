"""Fit the joints that have a motor of their own: backlash, the sensor's lag, and friction."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_erosion

from tendon_control.analysis.identification.digit_fit import LEAST_SAMPLES
from tendon_control.analysis.identification.estimator import Prior, estimate
from tendon_control.analysis.identification.findings import (
    UNMODELLED_LAG,
    FitCurves,
    Identified,
    MeasuredValue,
    widened,
)
from tendon_control.analysis.identification.motion import SampledMotion, acceleration_of
from tendon_control.analysis.identification.response import radian_of
from tendon_control.analysis.identification.trace import Trace
from tendon_control.core.compiled import Bools, Floats
from tendon_control.model.robot import Robot

_FRICTION_SHARE = 0.2  # of a friction, measured or in the file, that its deviation may be
_JOINT_FLOOR = 2e-6  # [rad] the least noise that a joint sensor is taken to have
_EFFORT_FLOOR = 1e-5  # of a motor's largest effort, likewise
_UNMODELLED = 1e-3  # of that effort, by which the friction may be off unseen
_BACKLASH = 0.005  # [rad] the largest deviation at which backlash counts as shown
_LAG = 0.01  # [s] the same for a lag
_WRONG_GAIN = 0.03  # by which a joint may move more or less than its motor says, without a remark
_NO_EFFORTS = "Only the motors' efforts can show it. If yours report them, set `sensors.efforts`."


class _Gearing(NamedTuple):
    """How a joint's sensor follows its motor."""

    gain: Floats  # the share by which it moves further
    offset: Floats  # [rad]
    backlash: Floats  # [rad]
    lag: Floats  # [s]


class _Losses(NamedTuple):
    """What a joint's motor bears, beyond the loads that the robot file gives."""

    friction: Floats  # [N m]
    damping: Floats  # [N m s/rad]
    mass_share: Floats  # by which the links are heavier
    rotor: Floats  # [kg m^2] the motor's inertia at the joint
    offset: Floats  # [N m]
    slopes: Floats  # [N m/rad] (d,) by each joint's position, which stand for misplaced mass


def add_geared_joints(
    findings: Identified, robot: Robot, trace: Trace, motion: SampledMotion
) -> None:
    """Add what shows of each joint that a motor drives directly."""
    efforts = trace.smooth(trace.efforts).value
    curves: dict[tuple[str, str], list[tuple[str, Floats]]] = {}
    for motor, actuator in enumerate(robot.actuators):
        dof = actuator.joint
        if dof < 0:
            continue
        name = robot.dofs[dof]
        used = binary_erosion(np.abs(motion.sliding[:, dof]) == 1.0)
        used &= motion.usable & motion.off_stops[:, dof] & motion.untouched[:, dof]
        if used.sum() < LEAST_SAMPLES:
            findings.leave_alone("friction and backlash", [name], "The joint has hardly moved.")
            continue
        if robot.sensors.joints:
            leans = motion.sliding[:, dof]
            if actuator.effort_driven:  # it leans on the side that it pushes
                leans = np.sign(efforts[:, motor])
            fitted = _fit_gearing(findings, robot, motion, motor, leans, used)
            curves.setdefault(("Joints less their motors", "rad"), []).append((name, fitted))
        else:
            findings.leave_alone("backlash", [actuator.name], "Only a joint sensor can show it.")
        if motion.arms[:, dof].any():
            findings.leave_alone("friction", [name], "Tendons pull on that joint too.")
        elif np.isfinite(efforts[:, motor]).all():
            fitted = _fit_losses(findings, robot, motion, dof, efforts[:, motor], used)
            curves.setdefault(("Efforts", "N m"), []).append((name, fitted))
        else:
            findings.leave_alone("friction", [name], _NO_EFFORTS)
    for (title, unit), named in curves.items():
        names = [name for name, _ in named]
        measured, by_file, fitted = np.stack([three for _, three in named], axis=2)
        findings.curves.append(
            FitCurves(title, unit, names, motion.t, measured, by_file, fitted, motion.usable)
        )


def add_joint_friction(
    findings: Identified, robot: Robot, dof: int, friction: float, deviation: float
) -> None:
    """Add a joint's Coulomb friction [N m]. It is written if it has shown well enough."""
    name = robot.dofs[dof]
    in_file = robot.friction[dof]
    value = MeasuredValue(name, "friction", "N m", max(friction, 0.0), deviation, in_file)
    if deviation < _FRICTION_SHARE * max(friction, in_file):
        findings.add(value, ("joints", name, "friction"))
    else:
        findings.add(value)


def _fit_gearing(
    findings: Identified,
    robot: Robot,
    motion: SampledMotion,
    motor: int,
    leans: Floats,
    used: Bools,
) -> Floats:
    """Add a joint's backlash and lag. Returns (3, N) its lead: measured, by file, and fitted."""
    actuator = robot.actuators[motor]
    name = robot.dofs[actuator.joint]
    radian = radian_of(robot)[actuator.joint]
    unit = "rad" if radian == 1.0 else "m"
    joint = motion.joints.of([actuator.joint])
    position = motion.motors.value[:, motor]

    def lead(guess: _Gearing) -> Floats:
        lagging = joint.later(guess.lag[None])[:, 0] - joint.value[:, 0]
        scaled = guess.gain * (position - position[0])
        return np.array(scaled + guess.offset - guess.backlash / 2 * leans - lagging)

    measured = joint.value[:, 0] - position
    deviation = _Gearing(*np.array([0.3, 0.2 * radian, 0.05 * radian, 0.05]))
    posterior = estimate(
        lambda guess: (lead(guess) - measured)[used, None],
        Prior(_Gearing(*np.zeros(4)), deviation),
        np.array([_JOINT_FLOOR * radian]),
    )
    best = posterior.best
    deviations = _Gearing(*posterior.deviation(np.array))
    for part, quantity, in_unit, value, spread, tolerance in (
        (actuator.name, "backlash", unit, best.backlash, deviations.backlash, _BACKLASH * radian),
        (name, "sensor lag", "s", best.lag, widened(deviations.lag, UNMODELLED_LAG), _LAG),
    ):
        if spread < tolerance:
            findings.add(MeasuredValue(part, quantity, in_unit, float(value), float(spread)))
        else:
            findings.leave_alone(quantity, [part], "These sensors hardly show it.")
    if abs(best.gain) > max(_WRONG_GAIN, 3 * float(deviations.gain)):
        findings.note(
            f"{name} moves {1 + best.gain:.3g} times as far as the motor {actuator.name} says. "
            "Check the motor's `ratio`, and the sensor's scale."
        )
    return np.array([measured, np.zeros_like(measured), lead(best)])


def _fit_losses(
    findings: Identified,
    robot: Robot,
    motion: SampledMotion,
    dof: int,
    efforts: Floats,
    used: Bools,
) -> Floats:
    """Add a joint's friction. Returns (3, N) its effort: measured, by file, fitted."""
    known = motion.spring_torque + motion.hung_torque + motion.contact_torque
    known = (known + motion.follower_torque)[:, dof]
    joints = motion.joints
    acceleration = acceleration_of(joints.value[:, dof])
    turns = (joints.value - joints.value[0]) / radian_of(robot)

    def effort(guess: _Losses) -> Floats:
        total = known + (1 + guess.mass_share) * motion.mass_torque[:, dof]
        total += guess.friction * motion.sliding[:, dof] + guess.damping * motion.rates[:, dof]
        total += guess.rotor * acceleration + guess.offset + turns @ guess.slopes
        return np.array(total)

    largest = np.array(np.abs(efforts).max(initial=1e-9))
    friction, damping, zero = np.array([robot.friction[dof], robot.damping[dof], 0.0])
    mean = _Losses(friction, damping, zero, zero, zero, np.zeros(len(robot.dofs)))
    wide = np.array(largest / radian_of(robot)[dof])
    deviation = _Losses(largest, wide, np.array(0.3), wide, largest, np.array(0.1 * largest))
    posterior = estimate(
        lambda guess: (effort(guess) - efforts)[used, None],
        Prior(mean, deviation),
        np.array([_EFFORT_FLOOR * largest]),
    )
    best = posterior.best
    spread = widened(posterior.deviation(lambda guess: guess.friction), _UNMODELLED * largest)
    add_joint_friction(findings, robot, dof, float(best.friction), float(spread))
    return np.array([efforts, effort(mean), effort(best)])
