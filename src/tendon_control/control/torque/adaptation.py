"""One Euler step of the estimates, down the gradients that the recursion left.

    d theta / dt = -k G w - sigma (theta - first)          k = share omega^2 / excitation

The excitation is the body's mass times its mean squared acceleration, and at least a usual value.
With G from `natural_gain`, this k makes estimates and errors swing at no more than omega, on any
robot and in any motion. Friction is treated alike, and is kept from going negative.

Velocity noise e enters both factors of w, and pushes I upwards by at most k Lambda e' I0 e times
I0 each second. Leakage in proportion to that holds the drift to a fixed multiple of I0, and costs
a quiet robot nothing. The part of v - v_r that is quicker than gamma is taken for noise.
"""

from tendon_control.control.torque.state import (
    AdaptiveState,
    BodyAdaptation,
    JointFriction,
    TorqueGains,
)
from tendon_control.core.algebra import dot3
from tendon_control.core.compiled import lean_kernel
from tendon_control.dynamics.parameters import MASS, PARAMETER_COUNT
from tendon_control.dynamics.recursion import JointEffort, MovingBody
from tendon_control.dynamics.spatial import add6, dot6, inertia_times, load6, store6

# The shares of omega^2 that each kind of estimate may use. They add up to 1.
INERTIAL_SHARE = 0.5
VISCOUS_SHARE = 0.15
DRY_SHARE = 0.35  # Coulomb friction while a joint moves, and the static term while it rests
_FASTEST_LEAK = 0.02  # times gamma: the most leakage that noise can add
_FASTEST_SMOOTHING = 0.5  # the share of the velocity error that the noise filter takes in a tick


@lean_kernel
def adapt(state: AdaptiveState, dt: float) -> None:
    """Advance the inertial and friction estimates by `dt` [s], after `compute_torques`."""
    gains = state.gains[0]
    for i in range(1, len(state.bodies)):
        if state.bodies[i].nominal[MASS] > 0.0:
            _adapt_body(state.bodies[i], state.adaptation[i], gains, dt)
    for j in range(len(state.joints)):
        _adapt_friction(state.friction[j], state.joints[j], gains, dt)


@lean_kernel
def _adapt_body(
    body: MovingBody, adaptation: BodyAdaptation, gains: TorqueGains, dt: float
) -> None:
    """Advance one body's ten estimates, and its filter of the velocity error."""
    k = INERTIAL_SHARE * gains.adaptation**2 / _excitation(body, gains)

    velocity_error = add6(load6(body.velocity), load6(body.reference_velocity), -1.0)
    smoothed_error = load6(adaptation.smoothed_error)
    noise = add6(velocity_error, smoothed_error, -1.0)
    smoothing = min(gains.feedback * dt, _FASTEST_SMOOTHING)
    store6(adaptation.smoothed_error, add6(smoothed_error, noise, smoothing))
    noise_energy = dot6(noise, inertia_times(body.nominal, noise))
    noise_leakage = gains.noise_leakage * k * gains.convergence * noise_energy
    leakage = gains.leakage + min(noise_leakage, _FASTEST_LEAK * gains.feedback)

    for row in range(PARAMETER_COUNT):
        rate = leakage * (body.estimate[row] - adaptation.first_estimate[row])
        for column in range(PARAMETER_COUNT):
            rate += k * adaptation.gain[row, column] * body.gradient[column]
        body.estimate[row] -= dt * rate


@lean_kernel
def _excitation(body: MovingBody, gains: TorqueGains) -> float:
    """Return a body's mass times its mean squared acceleration [kg m^2/s^4], or the usual value."""
    v_r = load6(body.reference_velocity)
    a_r = load6(body.reference_acceleration)
    angular_velocity, _ = v_r
    accelerating = dot6(a_r, inertia_times(body.nominal, a_r))
    turning = dot3(angular_velocity, angular_velocity) * dot6(v_r, inertia_times(body.nominal, v_r))
    return max(accelerating + turning, body.nominal[MASS] * gains.usual_acceleration**2)


@lean_kernel
def _adapt_friction(
    friction: JointFriction, joint: JointEffort, gains: TorqueGains, dt: float
) -> None:
    """Advance one joint's three friction estimates."""
    estimate = friction.estimate
    first = friction.first_estimate
    regressor = friction.regressor
    velocity_error = joint.velocity - joint.reference_velocity
    torque_rate = gains.adaptation**2 * friction.inertia * velocity_error  # [N m/s]

    rate = _normalised(VISCOUS_SHARE * torque_rate, regressor.viscous, friction.usual_speed)
    rate += gains.leakage * (estimate.viscous - first.viscous)
    estimate.viscous = max(estimate.viscous - dt * rate, 0.0)

    rate = _normalised(DRY_SHARE * torque_rate, regressor.coulomb, friction.usual_load)
    rate += gains.leakage * (estimate.coulomb - first.coulomb)
    estimate.coulomb = max(estimate.coulomb - dt * rate, 0.0)

    fading = gains.leakage + gains.convergence * (1.0 - regressor.static)  # once the joint moves
    estimate.static -= dt * (DRY_SHARE * torque_rate * regressor.static + fading * estimate.static)


@lean_kernel
def _normalised(torque_rate: float, regressor: float, usual_regressor: float) -> float:
    """Return the rate of a coefficient that changes its torque by at most `torque_rate`."""
    return torque_rate * regressor / max(regressor**2, usual_regressor**2)
