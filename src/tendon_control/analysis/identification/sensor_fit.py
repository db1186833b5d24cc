"""Measure the sensors' noise, the motors' lag, and what shows of the force sensors."""

import numpy as np
from scipy.stats import median_abs_deviation

from tendon_control.analysis.identification.findings import (
    UNMODELLED_LAG,
    Identified,
    MeasuredValue,
    widened,
)
from tendon_control.analysis.identification.motion import SampledMotion, acceleration_of
from tendon_control.analysis.identification.response import radian_of
from tendon_control.analysis.identification.trace import SAMPLE_TIME, Trace
from tendon_control.core.compiled import Floats, Ints
from tendon_control.model.force_sensors import force_sensors
from tendon_control.model.robot import Robot

_WINDOW_TIME = 0.25  # [s] over which a reading is compared with a parabola
_LEAST_WINDOW = 8  # ticks
_QUIET_WINDOWS = 4  # those in which the motors move least, from which the noise is taken
_NO_NOISE = 1e-4  # [N] under which a force sensor is ideal or too coarse, and its `noise` is kept
_GRID_TOLERANCE = 1e-3  # of a step, within which readings lie on a grid
_LEAST_LEVELS = 6  # different readings that show a grid
_GAIN_DEVIATION = 0.1  # the largest at which a force sensor's sign counts as shown
_LEAST_FORCE_CHANGE = 0.02  # [N] of the known force on a sensor, as a standard deviation
_FORCE_LAG = 0.01  # [s] the largest deviation at which its lag counts as shown
_CORRELATED_SAMPLES = 5  # that are taken to be worth one, in the regressions here
_NO_KNOWN_LOAD = (
    "Nothing known loads the sensor in free air. Record a press with `tendonctl run`, and give its "
    "folder to --from."
)


def add_noise(findings: Identified, robot: Robot, trace: Trace) -> None:
    """Add each sensor's noise and resolution. A force sensor's noise goes into the robot file."""
    units = np.where(radian_of(robot) == 1.0, "rad", "m").tolist()
    sensors = list(zip(robot.dofs, units, trace.joints.T, strict=True)) * robot.sensors.joints
    for name, tensions in zip(robot.tendons.names, trace.tensions.T, strict=True):
        if np.isfinite(tensions).all():
            sensors.append((name, "N", tensions))
    windows = _quiet_windows(trace)
    for name, unit, readings in sensors:
        findings.add(MeasuredValue(name, "sensor noise", unit, *_noise(readings[windows, None])))
        if step := _resolution(readings):
            findings.add(MeasuredValue(name, "sensor resolution", unit, step, 0.0))
    for tip, forces in zip(
        robot.tips, np.split(trace.forces, len(robot.tips), axis=1), strict=True
    ):
        if np.isfinite(forces).all() and tip in robot.sensors.force:
            noise, deviation = _noise(forces[windows])
            value = MeasuredValue(
                tip, "sensor noise", "N", noise, deviation, robot.sensors.force[tip].noise
            )
            is_plain = noise > _NO_NOISE and not trace.pressing[windows].any()
            findings.add(value, ("sensors", "force", tip, "noise") if is_plain else None)


def add_motor_lags(findings: Identified, robot: Robot, trace: Trace, motion: SampledMotion) -> None:
    """Add how long after its command each position motor is reported to be there."""
    commands = trace.smooth(trace.applied)
    mean_rates = (commands.derivative().value + motion.motors.derivative().value) / 2
    for motor, actuator in enumerate(robot.actuators):
        rates = mean_rates[:, motor]
        if actuator.effort_driven or not np.ptp(commands.value[:, motor]) > 1e-6:
            continue
        behind = commands.value[:, motor] - motion.motors.value[:, motor]
        values, deviations = _regress([rates, np.ones_like(rates)], behind)
        deviation = widened(deviations[0], UNMODELLED_LAG)
        findings.add(MeasuredValue(actuator.name, "motor lag", "s", values[0], deviation))


def add_force_sensors(
    findings: Identified, robot: Robot, trace: Trace, motion: SampledMotion
) -> list[str]:
    """Add each force sensor's gain and lag, and return the tips whose sensors read backwards.

    They show against a force that is known another way: the tool's weight as the sensor tilts, or
    the model's estimate of a press.
    """
    reversed_tips = []
    forces = trace.smooth(trace.forces).value
    estimates = trace.smooth(np.nan_to_num(trace.estimates) * np.repeat(trace.pressing, 3, axis=1))
    for place, (tip, sensor) in enumerate(zip(robot.tips, force_sensors(robot), strict=True)):
        own = slice(3 * place, 3 * place + 3)
        if not (sensor.fitted and np.isfinite(forces[:, own]).all()):
            continue
        is_known = ~trace.pressing[:, place] | np.isfinite(trace.estimates[:, own]).all(axis=1)
        used = motion.usable & trace.throughout(is_known)
        if motion.hung_torque.any():  # a sensor may or may not feel the weight
            used &= ~motion.hung_torque.any(axis=1)
        axes = motion.rotations[:, sensor.link] @ sensor.axes
        weight = sensor.tool_mass * robot.gravity
        read, known, inertial = (
            np.einsum("nij,ni->nj", axes, in_root)
            for in_root in (
                forces[:, own] - weight,
                estimates.value[:, own] - weight,
                sensor.tool_mass * acceleration_of(motion.origins[:, sensor.tip]),
            )
        )
        known *= sensor.sensed
        if used.sum() < _LEAST_WINDOW or known[used].std(axis=0).max() < _LEAST_FORCE_CHANGE:
            findings.leave_alone("force sensor's sign and lag", [tip], _NO_KNOWN_LOAD)
            continue
        rates = np.gradient(known, SAMPLE_TIME, axis=0)
        biases = [np.broadcast_to(axis, known.shape) for axis in np.eye(3)]
        picked = np.outer(used, sensor.sensed > 0)
        regressors = [part[picked] for part in (known, -rates, inertial, *biases)]
        (gain, delayed, *_), deviations = _regress(regressors, read[picked])
        if deviations[0] > _GAIN_DEVIATION:
            findings.leave_alone("force sensor's sign and lag", [tip], _NO_KNOWN_LOAD)
            continue
        findings.add(MeasuredValue(tip, "sensor gain", "", gain, deviations[0]))
        if gain < -0.5:
            reversed_tips.append(tip)
        elif gain < 0.5:
            findings.note(
                f"The force sensor of {tip} reads {gain:.2g} of the known force. Check its scale, "
                "its `rpy`, its `tool_mass` and the sign of each axis."
            )
        if deviations[1] < _FORCE_LAG * abs(gain):
            lag = (delayed / gain, widened(deviations[1] / abs(gain), UNMODELLED_LAG))
            findings.add(MeasuredValue(tip, "sensor lag", "s", *lag))
        else:
            findings.leave_alone("force sensor's lag", [tip], "The known force changes too slowly.")
    return reversed_tips


def _quiet_windows(trace: Trace) -> Ints:
    """Return the ticks (windows, ticks) of the stretches in which the robot is stillest."""
    length = max(round(_WINDOW_TIME / np.median(np.diff(trace.t))), _LEAST_WINDOW)
    windows = np.arange(len(trace.t) // length * length).reshape(-1, length)
    motors = trace.smooth(trace.motors).value
    at_ticks = motors[((trace.t - trace.t[0]) / SAMPLE_TIME).astype(int).clip(max=len(motors) - 1)]
    moves = np.ptp(at_ticks[windows], axis=1) / np.maximum(np.ptp(motors, axis=0), 1e-9)
    unrest = moves.max(axis=1) + trace.pressing[windows].any(axis=(1, 2))
    return np.array(windows[np.argsort(unrest)[:_QUIET_WINDOWS]])


def _noise(readings: Floats) -> tuple[float, float]:
    """Return the noise of readings (windows, ticks, axes) on the worst axis, and its deviation."""
    windows, ticks, _ = readings.shape
    trends, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, ticks), 3))
    errors = readings - trends @ (trends.T @ readings)
    noises = np.sqrt((errors**2).sum(axis=1) / (ticks - 3))
    worst = noises[:, np.median(noises, axis=0).argmax()]
    noise = float(np.median(worst))
    return noise, float(
        max(median_abs_deviation(worst, scale="normal"), noise / np.sqrt(2 * ticks))
        / np.sqrt(windows)
    )


def _resolution(readings: Floats) -> float:
    """Return the step of the grid on which all readings (N,) lie, or 0 if there is none."""
    levels = np.unique(readings)
    if not _LEAST_LEVELS <= len(levels) < len(readings) / 2:
        return 0.0
    gaps = np.diff(levels)
    steps = gaps / gaps.min()
    is_grid = np.abs(steps - steps.round()).max() < _GRID_TOLERANCE and np.median(steps) < 2
    return float(gaps.min()) if is_grid else 0.0


def _regress(regressors: list[Floats], values: Floats) -> tuple[Floats, Floats]:
    """Return the least-squares weights of regressors, each (N,), and their standard deviations."""
    inverse = np.linalg.pinv(np.transpose(regressors), rcond=1e-10)
    weights = inverse @ values
    noise = np.std(values - weights @ regressors) * np.sqrt(_CORRELATED_SAMPLES)
    return weights, noise * np.linalg.norm(inverse, axis=1)
