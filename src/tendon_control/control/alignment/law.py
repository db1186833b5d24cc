"""A rotational admittance that finds its own gain: angular velocity = gain x torque error.

A flat tool on its edge feels one torque at any angle, and once it is flat the torque changes
steeply, so no fixed gain suits both. The gain therefore starts low, grows while the error keeps
its direction, and shrinks when the error swings.

Turning about the tip also lifts that edge, which the force law has to make up for. The turn is only
as fast as leaves the force near the wanted one. So the far edge lands at a pace that suits the
surface's stiffness and the sensor's lag, though neither is known.

Vectors are in the root link's frame.
"""

import math

from tendon_control.core.algebra import Triple, add3, clip, norm3, scale3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record, Vector3

_SMOOTHING_TIME = 0.01  # [s] of the filters on the errors of torque and force
_TREND_TIME = 0.15  # [s] over which the error's direction is judged; longer than any sensor's lag
_STEADY_TREND = 0.8  # |mean error| / mean |error|, above which the gain grows and below it shrinks
_SWINGING_TREND = 0.5  # at which it shrinks as fast as it can grow
_GROWTH = 6.0  # [1/s] the fastest that the gain grows
_FASTEST_SHRINKING = 4.0  # times that rate
_FIRST_SPEED = 5e-4  # [rad/s] at the first torque error of a contact
_LEAST_SPEED = 2e-5  # [rad/s] to which the gain may shrink
_FORCE_SHARE = 0.07  # of the wanted force, by which the turn may disturb it for long
_STOPPING_FACTOR = 3.0  # times that disturbance, at which the turn stands still


class TurningTip(Record):
    """One tip with a six-axis sensor."""

    tip: int  # its place in `robot.tips`
    dead_band: float  # [N m] an error that noise could explain
    force_noise: float  # [N] a disturbance of the force that it could explain
    max_speed: float  # [rad/s]
    max_angle: float  # [rad]
    turn: Vector3  # [rad] the rotation vector from its reference
    gain: float  # [rad/s per N m] 0 until a contact gives it an error
    error: Vector3  # [N m] the wanted torque less the measured one, smoothed; 0 about a held axis
    force_error: float  # [N] along the wanted force, smoothed
    mean_error: Vector3  # [N m] over _TREND_TIME
    mean_size: float  # [N m] the mean of |error| over that time
    at_limit_for: float  # [s] for which it has pushed against `max_angle`
    is_rejoining: bool  # whether its reference is on the way back after a fault


@lean_kernel
def forget_contact(tip: TurningTip) -> None:
    """Begin the next contact as gently as the first. The turn stays."""
    tip.gain = 0.0
    tip.mean_size = 0.0
    tip.at_limit_for = 0.0
    store3(tip.error, (0.0, 0.0, 0.0))
    store3(tip.mean_error, (0.0, 0.0, 0.0))


@lean_kernel
def observe(tip: TurningTip, torque_error: Triple, force_error: float, dt: float) -> None:
    """Smooth the errors of torque [N m] and force [N] over a tick of `dt` [s]."""
    share = dt / (dt + _SMOOTHING_TIME)
    store3(tip.error, add3(tip.error, add3(torque_error, tip.error, -1.0), share))
    tip.force_error += share * (force_error - tip.force_error)
    share = dt / (dt + _TREND_TIME)
    store3(tip.mean_error, add3(tip.mean_error, add3(tip.error, tip.mean_error, -1.0), share))
    tip.mean_size += share * (norm3(tip.error) - tip.mean_size)


@lean_kernel
def turn_towards_torque(tip: TurningTip, wanted_force: float, dt: float) -> None:
    """Adapt the gain, and turn the tip for `dt` [s].

    Args:
        tip: Updated in place.
        wanted_force: [N] its size, or zero.
        dt: [s] since the last tick.
    """
    size = norm3(tip.error)
    excess = size - tip.dead_band
    if excess <= 0.0:
        tip.at_limit_for = 0.0
        return
    disturbance = 0.0  # of the force, over what is allowed for long
    if wanted_force > 0.0:
        disturbance = abs(tip.force_error) / max(_FORCE_SHARE * wanted_force, tip.force_noise)
    _adapt_gain(tip, size, disturbance, dt)

    throttle = clip((_STOPPING_FACTOR - disturbance) / (_STOPPING_FACTOR - 1.0), 0.0, 1.0)
    speed = throttle * min(tip.gain * excess, tip.max_speed)
    was_within = max(norm3(tip.turn), tip.max_angle)  # it is beyond if the bound was just lowered
    turn = add3(tip.turn, tip.error, speed * dt / size)
    angle = norm3(turn)
    if angle > was_within:
        turn = scale3(turn, was_within / angle)
        tip.at_limit_for += dt
    elif speed > 0.0:
        tip.at_limit_for = 0.0
    store3(tip.turn, turn)


@lean_kernel
def _adapt_gain(tip: TurningTip, size: float, disturbance: float, dt: float) -> None:
    """Let the gain grow while an error of `size` [N m] is steady and the force is undisturbed."""
    if tip.gain == 0.0:
        tip.gain = _FIRST_SPEED / size
    trend = norm3(tip.mean_error) / tip.mean_size
    steadiness = (trend - _STEADY_TREND) / (_STEADY_TREND - _SWINGING_TREND)
    growth = clip(min(2.0 * steadiness, 1.0 - disturbance), -_FASTEST_SHRINKING, 1.0)
    if growth > 0.0:  # near the dead band, the last of an error or mere noise is no reason
        growth *= clip(norm3(tip.mean_error) / tip.dead_band - 2.0, 0.0, 1.0)
    lowest = min(tip.gain, _LEAST_SPEED / size)
    tip.gain = clip(tip.gain * math.exp(_GROWTH * growth * dt), lowest, tip.max_speed / size)
