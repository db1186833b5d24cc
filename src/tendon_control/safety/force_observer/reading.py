"""Take a force sensor's new sample: smooth it, see whether it touches, and learn noise and zero."""

import math

from tendon_control.core.algebra import (
    Triple,
    add3,
    dot3,
    norm3,
    rotate3,
    scale3,
    store3,
    unrotate3,
)
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.model.force_sensors import ForceSensor
from tendon_control.model.schema import LEAST_CONTACT_FORCE
from tendon_control.safety.force_observer.drift import (
    accept_drift,
    allow_for_drift,
    drift_while_approaching,
    drift_while_idle,
)
from tendon_control.safety.force_observer.noise import (
    contact_threshold,
    measure_noise,
    measure_spread,
    smoothing_gain,
)
from tendon_control.safety.force_observer.state import ObservedTip

_LETTING_GO = 0.7  # of the contact threshold, under which a contact ends
_SETTLING_TIME = 0.05  # [s] at the start of a run, in which noise and bias are first measured
_SETTLING_SAMPLES = 4  # that it lasts at least
_LONGEST_WAIT = 0.13  # [s] besides those, for a sensor that shows no noise
_RISING_STEPS = 4  # in a row and in one direction, which noise does not make
_LARGEST_BIAS = 1.0  # [N]; a first reading above it is taken for a contact
_STANDING_OUT = 5.0  # standard deviations from their mean, at which a first reading is no noise
_ALIGNED = 0.9  # the cosine at which a first reading may be the wanted force already
_ZERO = (0.0, 0.0, 0.0)


@lean_kernel
def exceeds(force: float, threshold: float, was_touching: bool) -> bool:
    """Return whether a force [N] shows a contact, with some hysteresis."""
    return force > threshold * (_LETTING_GO if was_touching else 1.0)


@lean_kernel
def axis_count(sensor: ForceSensor) -> float:
    """Return along how many axes a sensor measures."""
    return dot3(sensor.sensed, sensor.sensed)


@lean_kernel
def sensed_part(sensor: ForceSensor, rotation: Floats, force: Triple) -> Triple:
    """Return the part of a force [N] along a sensor's axes. `rotation` (3, 3) is its link's."""
    x, y, z = unrotate3(sensor.axes, unrotate3(rotation, force))
    sensed = (x * sensor.sensed[0], y * sensor.sensed[1], z * sensor.sensed[2])
    return rotate3(rotation, rotate3(sensor.axes, sensed))


@lean_kernel
def drift_in_root(tip: ObservedTip, sensor: ForceSensor, rotation: Floats) -> Triple:
    """Return what a sensor reads [N] by bias and drift, in the root link's frame."""
    return rotate3(rotation, rotate3(sensor.axes, tip.drift.total))


@lean_kernel
def take_reading(
    tip: ObservedTip, sensor: ForceSensor, rotation: Floats, reading: Triple, dt: float
) -> None:
    """Update a tip's `smoothed` force and `sensor_touches`, and follow the sensor's zero.

    Args:
        tip: Updated in place.
        sensor: The tip's.
        rotation: (3, 3) its link's axes in the root link's frame.
        reading: [N] (3,) the new sample less the drift so far, in that frame.
        dt: [s] since the last one.
    """
    if not tip.has_settled:
        _settle(tip, sensor, rotation, reading)
        return
    noise = tip.noise
    change = add3(reading, tip.smoothed, -1.0)
    force = add3(tip.smoothed, change, smoothing_gain(noise))
    store3(tip.smoothed, force)
    threshold = contact_threshold(noise)
    presses = norm3(tip.wanted) > 0.0
    unseen = tip.drift.unseen if norm3(tip.wanted) == 0.0 else 0.0  # so that it yields to no drift
    tip.sensor_touches = exceeds(norm3(force) - unseen, threshold, tip.sensor_touches)

    step = _ZERO
    if not presses:
        step = drift_while_idle(tip.drift, force, threshold, norm3(tip.velocity), dt)
        measure_noise(noise, axis_count(sensor))
        if norm3(force) < threshold:
            measure_spread(noise, force, axis_count(sensor))
    elif tip.sensor_touches:
        allow_for_drift(tip.drift, dt)
    else:
        speed = dot3(tip.velocity, tip.wanted) / norm3(tip.wanted)
        step = drift_while_approaching(force, scale3(tip.wanted, 1.0), speed, dt)
    _move_zero(tip, sensor, rotation, step)


@lean_kernel
def _settle(tip: ObservedTip, sensor: ForceSensor, rotation: Floats, reading: Triple) -> None:
    """Take one of a run's first readings [N]. Their mean is the sensor's bias, if it is small.

    A larger one is a contact. So is one that keeps rising, or that is the wanted force.
    """
    noise = tip.noise
    drift = drift_in_root(tip, sensor, rotation)
    unzeroed = add3(reading, drift, 1.0)
    size = norm3(unzeroed)
    knows_noise = noise.samples >= _SETTLING_SAMPLES
    is_wanted = dot3(unzeroed, tip.wanted) > _ALIGNED * size * norm3(tip.wanted)
    stands_out = size > max(contact_threshold(noise), _STANDING_OUT * math.sqrt(noise.variance))
    is_rising = noise.steps_in_line >= _RISING_STEPS and norm3(reading) > LEAST_CONTACT_FORCE
    is_large = size > min(_LARGEST_BIAS, tip.drift.most)
    if is_large or is_rising or (knows_noise and is_wanted and stands_out):
        _move_zero(tip, sensor, rotation, scale3(drift, -1.0))
        store3(tip.smoothed, unzeroed)
        tip.sensor_touches = size > contact_threshold(noise)
        tip.has_settled = True
        return
    if norm3(noise.step) > 0.0:  # a late sensor may repeat its first sample
        measure_noise(noise, axis_count(sensor))
    _move_zero(tip, sensor, rotation, scale3(reading, 1.0 / (noise.samples + 1)))
    store3(tip.smoothed, _ZERO)
    is_measured = knows_noise and noise.samples * noise.interval >= _SETTLING_TIME
    tip.has_settled = is_measured or tip.age > _LONGEST_WAIT + _SETTLING_SAMPLES * noise.interval


@lean_kernel
def _move_zero(tip: ObservedTip, sensor: ForceSensor, rotation: Floats, step: Triple) -> None:
    """Take `step` [N] off all later readings, unless the zero has been moved far enough."""
    if accept_drift(tip.drift, unrotate3(sensor.axes, unrotate3(rotation, step))):
        store3(tip.smoothed, add3(tip.smoothed, step, -1.0))
