"""The two laws of Chen and Han (2014), axis by axis. `tip` and `gains` are records of `state`."""

from typing import Any

from tendon_control.core.compiled import kernel


@kernel
def impedance_filter(tip: Any, gains: Any, dt: float) -> None:
    """Advance Md Xf'' + Bd Xf' + Kd Xf = Fd - F, implicitly, so that any gains are stable."""
    for i in range(3):
        push = tip.wanted[i] - tip.force[i] - gains.stiffness[i] * tip.filtered[i]
        inertia = gains.mass[i] + dt * gains.damping[i] + dt * dt * gains.stiffness[i]
        tip.filtered_rate[i] = (gains.mass[i] * tip.filtered_rate[i] + dt * push) / inertia
        tip.filtered[i] += dt * tip.filtered_rate[i]


@kernel
def adaptive_pid(tip: Any, gains: Any, dt: float) -> None:
    """Advance Seraji's compensator with sigma-modification, where e = Fd - F and q = wp e - wv v.

    g' = alpha q - sigma1 g        kp' = beta q e - sigma2 kp        kv' = -gamma q v - sigma3 kv
    dX = g + kp e - kv v
    """
    for i in range(3):
        error, velocity = tip.wanted[i] - tip.force[i], tip.velocity[i]
        q = gains.force_weight * error - gains.velocity_weight * velocity
        tip.integral[i] += dt * (gains.alpha * q - gains.sigma[0] * tip.integral[i])
        tip.kp[i] += dt * (gains.beta * q * error - gains.sigma[1] * tip.kp[i])
        tip.kv[i] += dt * (-gains.gamma * q * velocity - gains.sigma[2] * tip.kv[i])
        tip.adapted[i] = tip.integral[i] + tip.kp[i] * error - tip.kv[i] * velocity
