"""The paper's two laws against SciPy's integration of their equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tendon_control.control.impedance.paper_laws import adaptive_pid, impedance_filter, paper_gains
from tendon_control.control.impedance.settings import ImpedanceSettings
from tendon_control.control.impedance.state import TipState

DT = 1e-4


def error(t):
    return np.array([2 + np.sin(9 * t), -1.0, 3 * np.cos(4 * t)])


def velocity(t):
    return np.array([0.01, 0.2 * np.sin(5 * t), -0.1])


def after_a_second(law, settings):
    gains = paper_gains(settings)
    tips = TipState.one()
    for t in DT * np.arange(1, 10_001):
        tips["wanted_force"] = error(t)
        tips["velocity"] = velocity(t)
        law(tips[0], gains[0], DT)
    return tips[0]


def test_the_impedance_filter_with_gains_by_axis():
    mass, damping, stiffness = np.array([[200, 5, 1], [3000, 40, 900], [100, 800, 0]])
    settings = ImpedanceSettings(
        mass=tuple(mass), damping=tuple(damping), stiffness=tuple(stiffness)
    )

    def rates(t, y):
        return np.r_[y[3:], (error(t) - damping * y[3:] - stiffness * y[:3]) / mass]

    exact = solve_ivp(rates, (0, 1), np.zeros(6), method="LSODA", rtol=1e-9, atol=1e-12).y[:3, -1]
    tip = after_a_second(impedance_filter, settings)
    assert tip.filtered_offset == pytest.approx(exact, rel=2e-3)


def test_the_adaptive_pid_with_sigma_modification():
    def rates(t, y):
        e, v, (g, kp, kv) = error(t), velocity(t), y.reshape(3, 3)
        q = 0.27 * e - 0.25 * v
        return np.r_[0.1 * q - 0.09 * g, 1e-4 * q * e - 0.001 * kp, -0.1 * q * v - 0.09 * kv]

    g, kp, kv = solve_ivp(rates, (0, 1), np.zeros(9), rtol=1e-9, atol=1e-14).y[:, -1].reshape(3, 3)
    tip = after_a_second(adaptive_pid, ImpedanceSettings())
    assert tip.integral_offset == pytest.approx(g + kp * error(1) - kv * velocity(1), rel=2e-3)
    assert tip.paper.kp == pytest.approx(kp, rel=2e-3)
