"""Measure how far a force sensor trails the model's estimate M of the same force.

A sensor is taken to be a first-order filter and a delay. M is passed through each such candidate,
and the one whose output y best explains the reading F wins, by least squares over F = g y. Both
are high-passed first, so M's offset does not count. The gain g allows for a wrong robot file.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tendon_control.core.algebra import Triple, add3, clip, dot3, scale3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record, RecordArray, Vector3

_FILTER_TIMES = (0.0, 0.004, 0.009, 0.015, 0.023, 0.035)  # [s] of the candidates
_LONGEST_DELAY = 0.064  # [s]
_DELAY_STEP = 0.002  # [s] between the candidates' delays, or a tick if that is longer
_HIGH_PASS_TIME = 0.1  # [s]
_MEMORY = 0.5  # [s] of changing force that the fit remembers
_MOST_GAIN = 1.4  # the most by which g, or 1 / g, may exceed 1
_MOST_GAIN_BY_STRETCH = 3.0
_GAIN_PRIOR = 0.01  # [N^2 s] the weight that draws g towards 1
_CLEARLY_BETTER = 0.85  # of the misfit of a sensor with no lag, for another candidate to win


class LagCandidate(Record):
    """The sums of one candidate's fit."""

    energy: float  # [N^2 s] the integral of y . y
    correlation: float  # [N^2 s] of y . F


class FilteredModel(Record):
    """M in one tick, after one of the filters, in the root link's frame."""

    force: Vector3  # [N]
    slow_part: Vector3  # [N] which the high pass takes off


class SensorLag(Record):
    """The best candidate for one sensor so far."""

    known: bool  # whether there has been a contact to learn from; until then it is the slowest
    filter_place: int  # in `_FILTER_TIMES`
    delay: int  # [ticks]
    gain: float  # g
    seconds: float  # [s] the filter's time constant plus the delay
    newest: int  # the place of this tick in the ring
    period: float  # [s] between ticks
    stride: int  # [ticks] between the candidates' delays
    reading_mean: Vector3  # [N] the slow part of F
    reading_energy: float  # [N^2 s] the integral of F . F


class LagBank(NamedTuple):
    """The candidates of one sensor."""

    ring: RecordArray[RecordArray[FilteredModel]]  # (filters, ticks)
    candidates: RecordArray[RecordArray[LagCandidate]]  # (filters, delays)


class LagBanks(NamedTuple):
    """The arrays of `LagBank`, with a row for each sensor."""

    ring: RecordArray[RecordArray[RecordArray[FilteredModel]]]
    candidates: RecordArray[RecordArray[RecordArray[LagCandidate]]]


def new_lag_banks(count: int, period: float) -> tuple[LagBanks, int]:
    """Return banks for so many sensors, and the stride [ticks], for ticks of `period` [s]."""
    stride = max(round(_DELAY_STEP / period), 1)
    delays = math.ceil(_LONGEST_DELAY / (stride * period)) + 1
    ring: Any = np.zeros(
        (count, len(_FILTER_TIMES), (delays - 1) * stride + 1), FilteredModel.dtype
    )
    candidates: Any = np.zeros((count, len(_FILTER_TIMES), delays), LagCandidate.dtype)
    return LagBanks(ring, candidates), stride


@lean_kernel
def remember_model(lag: SensorLag, bank: LagBank, model: Triple, dt: float) -> None:
    """Pass this tick's M [N] (3,) through each filter, `dt` [s] after the last."""
    last = lag.newest
    lag.newest = (last + 1) % len(bank.ring[0])
    for place, filter_time in enumerate(_FILTER_TIMES):
        before = bank.ring[place][last]
        now = bank.ring[place][lag.newest]
        force = add3(before.force, add3(model, before.force, -1.0), dt / (dt + filter_time))
        mean = add3(
            before.slow_part, add3(force, before.slow_part, -1.0), dt / (dt + _HIGH_PASS_TIME)
        )
        store3(now.force, force)
        store3(now.slow_part, mean)


@lean_kernel
def lagged_model(lag: SensorLag, bank: LagBank) -> Triple:
    """Return M [N] as the sensor would show it now."""
    ticks = len(bank.ring[0])
    delay = lag.delay if lag.known else ticks - 1
    return scale3(bank.ring[lag.filter_place][(lag.newest - delay) % ticks].force, 1.0)


@lean_kernel
def high_passed(lag: SensorLag, reading: Triple, dt: float) -> Triple:
    """Return the quick part [N] of a new sample, which comes `dt` [s] after the last."""
    change = add3(reading, lag.reading_mean, -1.0)
    store3(lag.reading_mean, add3(lag.reading_mean, change, dt / (dt + _HIGH_PASS_TIME)))
    return add3(reading, lag.reading_mean, -1.0)


@lean_kernel
def fit_lag(lag: SensorLag, bank: LagBank, reading: Triple, by_stretch: bool, dt: float) -> None:
    """Add a sample that was taken in contact to every candidate's fit, and choose the best.

    Args:
        lag: Updated in place.
        bank: Its candidates are updated.
        reading: [N] (3,) the sample, high-passed.
        by_stretch: Whether M rests on the tendons' stiffness, which may be far off.
        dt: [s] since the last sample.
    """
    most_gain = _MOST_GAIN_BY_STRETCH if by_stretch else _MOST_GAIN
    kept = 1.0 - min(dt / _MEMORY, 1.0)
    lag.reading_energy = kept * lag.reading_energy + dt * dot3(reading, reading)
    ticks = len(bank.ring[0])
    least_misfit = math.inf
    for place in range(len(_FILTER_TIMES)):
        for step in range(len(bank.candidates[place])):
            delay = step * lag.stride
            past = bank.ring[place][(lag.newest - delay) % ticks]
            output = add3(past.force, past.slow_part, -1.0)
            fit = bank.candidates[place][step]
            fit.energy = kept * fit.energy + dt * dot3(output, output)
            fit.correlation = kept * fit.correlation + dt * dot3(output, reading)
            gain = (fit.correlation + _GAIN_PRIOR) / (fit.energy + _GAIN_PRIOR)
            gain = clip(gain, 1.0 / most_gain, most_gain)
            misfit = lag.reading_energy - 2.0 * gain * fit.correlation + gain**2 * fit.energy
            misfit += _GAIN_PRIOR * (gain - 1.0) ** 2
            if place == 0 and delay == 0:
                misfit *= _CLEARLY_BETTER
            if misfit < least_misfit:
                least_misfit = misfit
                lag.filter_place = place
                lag.delay = delay
                lag.gain = gain
    lag.seconds = _FILTER_TIMES[lag.filter_place] + lag.delay * lag.period
    lag.known = True
