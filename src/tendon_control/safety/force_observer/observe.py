"""One tick of the force observer: each tip's blended force, and whether it touches.

The model's estimate M is quick but biased. The sensor's reading F is right but may be late. With
y the estimate as the sensor would show it, and S the smoothing that the sensor's noise calls for,

    blended = S(F) + g (M - S(y))

which is F itself for a quick and quiet sensor, and F again once the force is steady.
"""

import math

from tendon_control.core.algebra import Triple, add3, dot3, norm3, scale3, store3
from tendon_control.core.channels import vector_at
from tendon_control.core.compiled import Floats, lean_kernel
from tendon_control.model.schema import CONTACT_DEVIATIONS
from tendon_control.safety.cross_check.comparisons import suspect
from tendon_control.safety.force_observer.foresight import foresees_contact
from tendon_control.safety.force_observer.lag import (
    LagBank,
    fit_lag,
    high_passed,
    lagged_model,
    remember_model,
)
from tendon_control.safety.force_observer.noise import (
    contact_threshold,
    smoothing_gain,
    take_sample,
)
from tendon_control.safety.force_observer.quick_model import advance_model, find_steps
from tendon_control.safety.force_observer.reading import (
    axis_count,
    drift_in_root,
    exceeds,
    sensed_part,
    take_reading,
)
from tendon_control.safety.force_observer.sensorless import follow_model
from tendon_control.safety.force_observer.state import ObservedTip, Observer

_VELOCITY_TIME = 0.02  # [s] that smooths the tip's velocity
_DEAD_BAND = 2e-4  # [m] within which a change of the tip's position may be noise
_BRISK = 0.01  # [m/s]
_MOST_HIDDEN = 0.5  # [N] that the model may take off a reading, besides a share of it
_MOST_HIDDEN_SHARE = 0.3
_FOLLOWED_SHARE = 0.3  # of the model's lead, by which the reading must be changing to bear it out
_PATIENCE = 0.15  # [s] for that, which is longer than any sensor's lag
_LEAST_SENSED = 0.3  # of the wanted force that must lie along a sensor's axes for it to feel one
_ZERO = (0.0, 0.0, 0.0)


@lean_kernel
def observe_forces(observer: Observer, answered: Floats, dt: float) -> None:
    """Fill in the state's contacts, blended forces, thresholds and lags.

    Args:
        observer: Updated in place.
        answered: The last tick that came back from the stages, for the wanted forces.
        dt: [s] since the last tick. With 0, nothing is done.
    """
    if dt <= 0.0:
        return
    state = observer.checks.state
    at = observer.checks.places[0]
    find_steps(observer.checks, observer.arms, observer.joints, observer.tendons)
    for index, tip in enumerate(observer.tips):
        if at.tip_force_ref >= 0:
            store3(tip.wanted, vector_at(answered, at.tip_force_ref, index))
        tip.gripping = at.gripping >= 0 and answered[at.gripping + index] == 1.0
        estimate = vector_at(state, at.tip_force_estimate, index)
        knows_model = tip.has_model and math.isfinite(norm3(estimate))
        if not tip.is_started:
            _start_tip(observer, index, knows_model)
        _follow_motion(tip, vector_at(state, at.tip_position, index), dt)
        touching = state[at.tip_contact + index] == 1.0
        sensor = observer.sensors[index]
        model_threshold = math.inf
        if knows_model and axis_count(sensor) < 3.0:
            model_threshold = follow_model(tip, estimate, touching, dt)
        if sensor.fitted:
            _observe_sensor(observer, index, knows_model and tip.blends, dt)
            if axis_count(sensor) < 3.0:
                _complete_axes(observer, index, model_threshold)
        elif tip.has_model:
            _observe_model(observer, index, model_threshold)
        tip.age += dt


@lean_kernel
def _start_tip(observer: Observer, index: int, knows_model: bool) -> None:
    """Start a tip's filters from this tick. What is known of its sensor is kept."""
    state = observer.checks.state
    at = observer.checks.places[0]
    tip = observer.tips[index]
    tip.is_started = True
    store3(tip.position, vector_at(state, at.tip_position, index))
    store3(tip.played, tip.position)
    store3(tip.velocity, _ZERO)
    if observer.sensors[index].fitted:
        store3(tip.smoothed, observer.checks.tips[index].force)
        store3(tip.noise.last_raw, observer.checks.raw_forces[index])
    if knows_model:
        estimate = vector_at(state, at.tip_force_estimate, index)
        store3(tip.last_estimate, estimate)
        store3(tip.baseline, add3(estimate, tip.model_force, -1.0))


@lean_kernel
def _follow_motion(tip: ObservedTip, position: Floats, dt: float) -> None:
    """Note how the tip moves, from its `position` [m] (3,)."""
    unforeseen = add3(add3(position, tip.position, -1.0), tip.velocity, -dt)
    store3(tip.velocity, add3(tip.velocity, unforeseen, 1.0 / (dt + _VELOCITY_TIME)))
    store3(tip.position, position)
    tip.moving_for = tip.moving_for + dt if norm3(tip.velocity) > _BRISK else 0.0
    away = add3(position, tip.played, -1.0)
    tip.moved = max(norm3(away) - _DEAD_BAND, 0.0)
    store3(tip.played, add3(tip.played, away, tip.moved / (tip.moved + _DEAD_BAND)))


@lean_kernel
def _observe_model(observer: Observer, index: int, threshold: float) -> None:
    """Fill in the channels of a tip that has no sensor. It touches only while a force is asked."""
    state = observer.checks.state
    at = observer.checks.places[0]
    tip = observer.tips[index]
    known = 1.0 if math.isfinite(threshold) else math.nan  # it is not, with the joints on stops
    store3(vector_at(state, at.tip_force_blended, index), scale3(tip.model_force, known))
    state[at.tip_force_threshold + index] = threshold
    was_touching = state[at.tip_contact + index] == 1.0
    touches = exceeds(norm3(tip.model_force), threshold, was_touching)
    touches &= math.isfinite(tip.wanted[0])
    state[at.tip_contact + index] = touches
    checked = observer.checks.tips[index]
    checked.threshold = threshold
    store3(checked.unsensed_force, scale3(tip.model_force, 1.0 if touches else 0.0))


@lean_kernel
def _observe_sensor(observer: Observer, index: int, blends: bool, dt: float) -> None:
    """Fill in the channels of a tip that has a sensor, along the axes that it senses."""
    state = observer.checks.state
    at = observer.checks.places[0]
    tip = observer.tips[index]
    sensor = observer.sensors[index]
    rotation = observer.rotations[sensor.link]
    bank = LagBank(observer.banks.ring[index], observer.banks.candidates[index])
    if blends:
        advance_model(tip.model, observer.checks, observer.joints, index, tip.sensor_touches, dt)
        remember_model(
            tip.lag, bank, sensed_part(sensor, rotation, scale3(tip.model.force, 1.0)), dt
        )

    since_sample = tip.noise.held_for + dt
    if take_sample(tip.noise, observer.checks.raw_forces[index], dt):
        drift = drift_in_root(tip, sensor, rotation)
        reading = add3(vector_at(state, at.tip_force, index), drift, -1.0)
        take_reading(tip, sensor, rotation, reading, since_sample)
        if blends:
            _learn_lag(tip, bank, reading, since_sample)

    threshold = contact_threshold(tip.noise)
    blended = scale3(tip.smoothed, 1.0)
    touches = tip.sensor_touches
    if not (touches or norm3(tip.wanted) > 0.0):
        tip.unfollowed_for = 0.0
    # A grasp answers one tip's force with all the others, so a wrong estimate would crush.
    checked = observer.checks.tips[index]
    leads = blends and not (tip.gripping or observer.checks.groups[checked.group].suspected)
    if leads:
        model = sensed_part(sensor, rotation, scale3(tip.model.force, 1.0))
        lead = scale3(add3(model, tip.lagged, -1.0), tip.lag.gain)
        if foresees_contact(tip, lead, dt):
            lead = scale3(tip.foreseen_along, max(dot3(lead, tip.foreseen_along), 0.0))
            touches = True
        if touches and _is_borne_out(tip, lead, dt):
            blended = add3(blended, _bounded_lead(lead, blended), 1.0)
            touches = exceeds(norm3(blended), threshold, True)
    store3(vector_at(state, at.tip_force_blended, index), blended)
    state[at.tip_contact + index] = touches
    state[at.tip_force_threshold + index] = threshold
    state[at.tip_sensor_lag + index] = tip.lag.seconds if tip.lag.known else math.nan
    interval = tip.noise.interval
    smoothing = interval / smoothing_gain(tip.noise) - 0.5 * (interval + dt)
    if not leads and tip.lag.known:
        smoothing += 0.5 * tip.lag.seconds
    is_quick = leads and not tip.model.by_stretch
    state[at.tip_force_smoothing + index] = math.nan if is_quick else max(smoothing, 0.0)

    # The cross-checks read the sensor as it is, unsmoothed.
    store3(checked.drift, drift_in_root(tip, sensor, rotation))
    checked.threshold = max(sensor.threshold, CONTACT_DEVIATIONS * math.sqrt(tip.noise.variance))
    checked.sample_time = max(checked.sample_time, interval if interval > 1.5 * dt else 0.0)


@lean_kernel
def _is_borne_out(tip: ObservedTip, lead: Triple, dt: float) -> bool:
    """Return False once the model has long shown a `lead` [N] that the sensor never followed.

    A drifting joint sensor does that. The model then gets no more say until the press is over.
    """
    reading_change = add3(tip.smoothed, tip.lag.reading_mean, -1.0)
    is_followed = dot3(reading_change, lead) > _FOLLOWED_SHARE * dot3(lead, lead)
    if tip.unfollowed_for <= _PATIENCE:
        is_unfollowed = norm3(lead) > _MOST_HIDDEN and not is_followed
        tip.unfollowed_for = suspect(tip.unfollowed_for, is_unfollowed, dt)
    return bool(tip.unfollowed_for <= _PATIENCE)


@lean_kernel
def _bounded_lead(lead: Triple, reading: Triple) -> Triple:
    """Return the model's `lead` [N], cut so that it cannot hide much of the sensor's `reading`."""
    size = norm3(reading)
    hidden = -dot3(lead, reading) / max(size, 1e-12)
    most = _MOST_HIDDEN + _MOST_HIDDEN_SHARE * size
    return scale3(lead, most / hidden) if hidden > most else lead


@lean_kernel
def _learn_lag(tip: ObservedTip, bank: LagBank, reading: Triple, dt: float) -> None:
    """Fit the sensor's lag to a new `reading` [N], `dt` [s] after the last, and update `lagged`."""
    quick_part = high_passed(tip.lag, reading, dt)
    threshold = contact_threshold(tip.noise)
    is_telling = norm3(quick_part) > threshold or not tip.lag.known
    is_firm = norm3(tip.wanted) > 0.0 or norm3(tip.smoothed) > 2.0 * threshold
    if tip.sensor_touches and is_firm and is_telling:
        fit_lag(tip.lag, bank, quick_part, tip.model.by_stretch, dt)
    change = add3(lagged_model(tip.lag, bank), tip.lagged, -1.0)
    store3(tip.lagged, add3(tip.lagged, change, smoothing_gain(tip.noise)))


@lean_kernel
def _complete_axes(observer: Observer, index: int, model_threshold: float) -> None:
    """Add to a tip's blended force the axes that its sensor lacks.

    They come from the model. Without one, the force is taken to point the way that it is wanted.
    """
    state = observer.checks.state
    at = observer.checks.places[0]
    tip = observer.tips[index]
    sensor = observer.sensors[index]
    rotation = observer.rotations[sensor.link]
    blended = vector_at(state, at.tip_force_blended, index)
    checked = observer.checks.tips[index]
    store3(checked.unsensed_force, _ZERO)
    wanted = scale3(tip.wanted, 1.0)
    sensed_wanted = sensed_part(sensor, rotation, wanted)
    feels_wanted = norm3(sensed_wanted) > _LEAST_SENSED * norm3(wanted)
    is_unsensed = norm3(wanted) > 0.0 and not feels_wanted
    checked.is_blind = is_unsensed and not math.isfinite(model_threshold)
    if math.isfinite(model_threshold):
        whole = scale3(tip.model_force, 1.0)
        if is_unsensed and norm3(whole) > model_threshold:
            state[at.tip_contact + index] = 1.0
    elif feels_wanted:
        share = dot3(blended, sensed_wanted) / dot3(sensed_wanted, sensed_wanted)
        whole = scale3(wanted, max(share, 0.0))
    else:
        return
    if state[at.tip_contact + index] == 1.0:
        unsensed = add3(whole, sensed_part(sensor, rotation, whole), -1.0)
        store3(blended, add3(blended, unsensed, 1.0))
        store3(checked.unsensed_force, unsensed)
