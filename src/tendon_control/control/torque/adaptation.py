"""One Euler step of the estimates, down the gradients that the recursion left.

    d theta / dt = -k G w - sigma (theta - first)          k = share omega^2 / excitation

The excitation is the body's mass times its mean squared acceleration, and at least a usual value.
With G from `natural_gain`, this k makes estimates and errors swing at no more than omega, on any
robot and in any motion. Friction is treated alike, and is kept from going negative.

Velocity noise e enters both factors of w, and pushes I upwards by at most k Lambda e' I0 e times
I0 each second. Leakage in proportion to that holds the drift to a fixed multiple of I0, and costs
a quiet robot nothing. What of v - v_r is quicker than gamma is taken for noise.
"""

from tendon_control.core.algebra import dot3
from tendon_control.core.compiled import lean_kernel
from tendon_control.dynamics.spatial import add6, dot6, inertia_times, load6, store6
from tendon_control.dynamics.state import COULOMB, STATIC, VISCOUS, Law

INERTIAL_SHARE, VISCOUS_SHARE, DRY_SHARE = 0.5, 0.15, 0.35  # of omega^2
_FASTEST_LEAK = 0.02  # times gamma


@lean_kernel
def adapt(law: Law, dt: float) -> None:
    """Advance the estimates by `dt` [s], after `control`."""
    gains = law.gains[0]
    for i in range(1, len(law.bodies)):
        body = law.bodies[i]
        if not body.nominal[9] > 0.0:
            continue
        v_r, a_r = load6(body.reference), load6(body.acceleration)
        error = add6(load6(body.velocity), v_r, -1.0)
        excitation = dot6(a_r, inertia_times(body.nominal, a_r))
        excitation += dot3(v_r[0], v_r[0]) * dot6(v_r, inertia_times(body.nominal, v_r))
        excitation = max(excitation, body.nominal[9] * gains.usual_acceleration**2)
        k = INERTIAL_SHARE * gains.adaptation**2 / excitation
        noise = add6(error, load6(body.steady), -1.0)
        store6(body.steady, add6(load6(body.steady), noise, min(gains.feedback * dt, 0.5)))
        noisy = (
            gains.drift * k * gains.convergence * dot6(noise, inertia_times(body.nominal, noise))
        )
        leak = gains.leakage + min(noisy, _FASTEST_LEAK * gains.feedback)
        for row in range(10):
            rate = leak * (body.estimate[row] - body.first[row])
            for column in range(10):
                rate += k * body.gain[row, column] * body.gradient[column]
            body.estimate[row] -= dt * rate
    for joint in law.joints:
        push = gains.adaptation**2 * joint.inertia * (joint.velocity - joint.reference)
        estimate, regressor = joint.estimate, joint.regressor
        for term, share, usual in (
            (VISCOUS, VISCOUS_SHARE, joint.usual_speed),
            (COULOMB, DRY_SHARE, joint.usual_load),
        ):
            rate = share * push * regressor[term] / max(regressor[term] ** 2, usual**2)
            rate += gains.leakage * (estimate[term] - joint.first[term])
            estimate[term] = max(estimate[term] - dt * rate, 0.0)
        fading = gains.leakage + gains.convergence * (1.0 - regressor[STATIC])
        estimate[STATIC] -= dt * (DRY_SHARE * push * regressor[STATIC] + fading * estimate[STATIC])
