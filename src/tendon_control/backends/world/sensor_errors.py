"""What happens to a true value on its way through a sensor.

In order: a first-order filter, the gain, bias with drift and noise, rounding, a hold until the next
sample, and the delay.
"""

import math
from typing import Any

import numpy as np

from tendon_control.backends.world.mismatch import by_name
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.compiled import Floats, lean_kernel, pin_types
from tendon_control.core.records import Record, RecordArray
from tendon_control.model.force_sensors import torque_tips
from tendon_control.model.reading import Reading
from tendon_control.model.robot import Robot

_NOISE_BLOCK = 64  # ticks of noise that are drawn at once, for speed


class SensedValue(Record):
    """How one value of a reading errs, and its sensor's state. The unit is the value's own."""

    filter_gain: float  # the share of its error that the filter closes in a tick; 1 without one
    gain: float
    bias: float  # NaN for a sensor that the robot lacks, which therefore reads NaN
    drift: float  # per second
    noise: float  # the standard deviation
    resolution: float  # 0 if it is not rounded
    rate: float  # [Hz] of its samples; 0 if it takes one at every tick
    delay: int  # [ticks]
    filtered: float  # the filter's output; NaN before the first sample
    held: float  # the last sample


class SensorChain:
    """Applies the errors of some sensors to their true values.

    Args:
        sensors: (V,) one for each value.
        period: [s] between samples.
        seed: Of the noise.
    """

    def __init__(self, sensors: RecordArray[SensedValue], period: float, seed: Any) -> None:
        self._sensors = sensors
        self._period = period
        self._random = np.random.default_rng(seed)
        self._draws = np.empty((0, 0))  # of unit deviation, a row for each of the next ticks
        self._draws_used = 0
        self._history = np.zeros((sensors["delay"].max(initial=0) + 1, len(sensors)))  # a ring
        self._count = 0  # of the samples that went into it
        self._convert = pin_types(_convert)
        self._delay = pin_types(_delay)

    def convert(self, values: Floats, t: float) -> None:
        """Turn the true values (V,) of the time `t` [s] into what the sensors hold, in place."""
        if self._draws_used == len(self._draws):
            self._draws = self._random.standard_normal((_NOISE_BLOCK, len(values)))
            self._draws_used = 0
        self._convert(self._sensors, values, self._draws[self._draws_used], t, self._period)
        self._draws_used += 1

    def delay(self, newest: Floats, shown: Floats) -> None:
        """Take in the newest sample (V,), and fill `shown` (V,) with each value that is due."""
        self._delay(self._sensors, self._history, self._count, newest, shown)
        self._count += 1


def sensor_errors(robot: Robot, sim: SimSettings, period: float) -> RecordArray[SensedValue]:
    """Return the errors of a robot's sensors, in the order of `Reading.values`."""
    places = Reading(robot)
    places.values[:] = np.arange(len(places.values))
    sensors = SensedValue.array(len(places.values), bias=math.nan, filtered=math.nan)

    def describe(where: Floats, lag: float, rate: float | None, late: float, **more: Any) -> None:
        """Give the values at some places a filter's `lag` [s], a rate [Hz] and a delay [s]."""
        fields = {
            "filter_gain": -math.expm1(-period / lag) if lag else 1.0,
            "rate": rate if rate and rate * period < 1 else 0.0,
            "delay": round(sim.delay / period) + round(late / period),
        }
        for name, value in (fields | more).items():
            sensors[name][where.astype(int)] = value

    describe(places.motors, 0.0, None, 0.0, gain=1.0, bias=0.0)
    if robot.sensors.joints:
        timing = (sim.joint_filter, sim.joint_rate, sim.joint_delay)
        gain = by_name(sim.joint_gain, robot.dofs, 1.0)
        drift = by_name(sim.joint_drift, robot.dofs, 0.0)
        describe(
            places.joints,
            *timing,
            gain=gain,
            bias=by_name(sim.joint_offset, robot.dofs, 0.0),
            drift=drift,
            noise=sim.joint_noise,
            resolution=sim.joint_resolution,
        )
        describe(places.velocities, *timing, gain=gain, bias=drift, noise=sim.velocity_noise)
    if robot.sensors.tensions:
        names = robot.tendons.names
        describe(
            places.tensions,
            *(sim.tension_filter, sim.tension_rate, sim.tension_delay),
            gain=by_name(sim.tension_gain, names, 1.0),
            bias=by_name(sim.tension_bias, names, 0.0),
            drift=by_name(sim.tension_drift, names, 0.0),
            noise=sim.tension_noise,
            resolution=sim.tension_resolution,
        )
    for index, tip in enumerate(robot.tips):
        if sensor := robot.sensors.force.get(tip):
            describe(
                places.forces[index],
                *(sim.force_filter, sim.force_rate or sensor.rate, sim.force_delay),
                gain=sim.force_gain,
                bias=np.where([axis in sensor.axes for axis in "xyz"], sim.force_bias, math.nan),
                drift=sim.force_drift,
                noise=sim.force_noise,
                resolution=sim.force_resolution,
            )
    return sensors


def torque_errors(
    robot: Robot, sim: SimSettings, others: RecordArray[SensedValue]
) -> RecordArray[SensedValue]:
    """Return the errors of `Reading.torques`, flat. `others` is from `sensor_errors`."""
    tips = len(robot.tips)
    sensors = others[-3 * tips :].copy()  # the forces', whose timing and gain they share
    is_fitted = np.repeat(np.isin(robot.tips, torque_tips(robot)), 3)
    sensors["bias"] = np.where(is_fitted, np.tile(sim.torque_bias, tips), math.nan)
    sensors["drift"] = np.tile(sim.torque_drift, tips)
    sensors["noise"] = sim.torque_noise
    sensors["resolution"] = 0.0
    return sensors


@lean_kernel
def _convert(
    sensors: RecordArray[SensedValue], values: Floats, draws: Floats, t: float, period: float
) -> None:
    """Replace each true value by what its sensor holds at `t` [s]. `draws` is unit noise."""
    for index, sensor in enumerate(sensors):
        is_first = math.isnan(sensor.filtered)
        if is_first or sensor.filter_gain == 1.0:
            sensor.filtered = values[index]
        else:
            sensor.filtered += sensor.filter_gain * (values[index] - sensor.filtered)
        is_due = math.floor(t * sensor.rate) != math.floor((t - period) * sensor.rate)
        if is_first or is_due or sensor.rate == 0.0:
            error = sensor.bias + sensor.drift * t + sensor.noise * draws[index]
            sensor.held = sensor.gain * sensor.filtered + error
            if sensor.resolution > 0.0:
                sensor.held = sensor.resolution * np.rint(sensor.held / sensor.resolution)
        values[index] = sensor.held


@lean_kernel
def _delay(
    sensors: RecordArray[SensedValue], history: Floats, count: int, newest: Floats, shown: Floats
) -> None:
    """Put sample number `count` into the ring `history`, and show each value of its delay ago."""
    for index, sensor in enumerate(sensors):
        history[count % len(history), index] = newest[index]
        shown[index] = history[max(count - sensor.delay, 0) % len(history), index]
