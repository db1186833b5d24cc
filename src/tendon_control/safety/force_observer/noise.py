"""Measure a force sensor's rate and noise, and choose its smoothing and its contact threshold."""

import math

from tendon_control.core.algebra import Triple, add3, dot3, norm3, store3
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.core.records import Record, Vector3
from tendon_control.model.schema import CONTACT_DEVIATIONS, LEAST_CONTACT_FORCE

_QUIET = 0.025  # [N] of noise, down to which a reading is smoothed
_LONGEST_SMOOTHING = 0.015  # [s]
_SLOWEST_SAMPLE = 0.125  # [s] between samples; a reading that stands for longer is just steady
_GAPS_TO_KNOW = 3  # between changes of the reading, that show its rate
_MEMORY = 200  # samples over which the noise is averaged
_OUTLIER = 4.0  # standard deviations, at which a sample is cut so that a knock counts little
_IN_LINE = 0.8  # the cosine between two steps that go the same way
_TREND_STEPS = 2  # of those in a row, which are no noise
_FEW_SAMPLES = 10  # among which none is an outlier


class NoiseMeter(Record):
    """What one sensor has shown of its rate and its noise. Variances are of one axis."""

    declared_variance: float  # [N^2] by the robot file, which is never undercut
    interval: float  # [s] between its samples
    shortest_gap: float  # [s] between two changes of its reading
    gaps: int  # how many of those have been seen
    held_for: float  # [s] since the last sample
    unchanged_for: float  # [s] since the reading last changed
    last_raw: Vector3  # [N] along the sensor's axes
    step: Vector3  # [N] from the sample before to that one
    steps_in_line: int  # how many steps in a row have gone the way of the one before
    samples: int  # that have been taken while the tip was free
    variance: float  # [N^2] of a single sample
    spread: float  # [N^2] of the smoothed force about zero, which includes slow noise


@lean_kernel
def take_sample(meter: NoiseMeter, raw: Floats, dt: float) -> bool:
    """Return whether a reading `raw` [N] (3,), `dt` [s] after the last, is a new sample.

    A slow sensor repeats its last value, so its interval is the shortest time between two changes.
    """
    meter.held_for += dt
    meter.unchanged_for += dt
    step = add3(raw, meter.last_raw, -1.0)
    has_changed = norm3(step) > 0.0
    if has_changed:
        if meter.gaps > 0:  # the first gap began before the run
            meter.shortest_gap = min(meter.shortest_gap, meter.unchanged_for)
        meter.gaps += 1
        meter.unchanged_for = 0.0
        if meter.gaps > _GAPS_TO_KNOW and meter.shortest_gap <= _SLOWEST_SAMPLE:
            meter.interval = meter.shortest_gap
    elif meter.held_for < meter.interval + 1.5 * dt and meter.interval > 1.5 * dt:
        return False
    meter.held_for = 0.0
    is_in_line = dot3(step, meter.step) > _IN_LINE * norm3(step) * norm3(meter.step)
    meter.steps_in_line = meter.steps_in_line + 1 if is_in_line else 0
    store3(meter.step, step)
    store3(meter.last_raw, raw)
    return True


@lean_kernel
def measure_noise(meter: NoiseMeter, axes: float) -> None:
    """Count the newest sample, from a sensor with so many `axes`, towards the white noise.

    A step that carries on the last one is a change of the force, and is left out.
    """
    if meter.steps_in_line >= _TREND_STEPS:
        return
    meter.samples += 1
    variance = dot3(meter.step, meter.step) / (2.0 * axes)  # a difference has twice the variance
    if meter.samples > _FEW_SAMPLES:
        variance = min(variance, _OUTLIER**2 * max(meter.variance, _QUIET**2))
    meter.variance += (variance - meter.variance) / min(meter.samples, _MEMORY)


@lean_kernel
def measure_spread(meter: NoiseMeter, force: Triple, axes: float) -> None:
    """Count a free tip's smoothed `force` [N], which has so many `axes`, towards the spread."""
    meter.spread += (dot3(force, force) / axes - meter.spread) / _MEMORY


@lean_kernel
def smoothing_gain(meter: NoiseMeter) -> float:
    """Return the weight, at most 1, that the smoothed force gives to a new sample.

    A first-order filter with the weight w leaves w / (2 - w) of white noise's variance.
    """
    kept = _QUIET**2 / max(meter.variance, meter.declared_variance, _QUIET**2)
    least = meter.interval / (meter.interval + _LONGEST_SMOOTHING)
    return max(2.0 * kept / (1.0 + kept), least)


@lean_kernel
def contact_threshold(meter: NoiseMeter) -> float:
    """Return the smoothed force [N] that noise alone practically never reaches."""
    gain = smoothing_gain(meter)
    white = max(meter.variance, meter.declared_variance) * gain / (2.0 - gain)
    return max(LEAST_CONTACT_FORCE, CONTACT_DEVIATIONS * math.sqrt(max(white, meter.spread)))
