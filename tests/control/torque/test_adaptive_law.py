"""Gains, their limit, the drift under noise, and files of estimates."""

import linkages
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tendon_control.control.torque.gains import phase_margin
from tendon_control.control.torque.law import AdaptiveLaw
from tendon_control.control.torque.settings import DynamicsSettings
from tendon_control.core.errors import InputError, RunError
from tendon_control.model.load import load_robot
from tendon_control.scenario.plain import simulate


@pytest.fixture(scope="module")
def five_bar():
    return load_robot("five_bar")


@pytest.mark.parametrize(("delay", "limit"), [(0, 2000), (0.001, 1000)])
def test_sampling_limit_is_that_of_a_sampled_damper(delay, limit):
    assert phase_margin(0.98 * limit, 1e-3, 0, 0.001, delay, 0) > 0
    assert phase_margin(1.02 * limit, 1e-3, 0, 0.001, delay, 0) < 0


def test_phase_margin_agrees_with_the_poles_of_the_sampled_loop():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(200):
        gamma, rate, omega = 10 ** random.uniform(-2, 0.3, 3)  # per tick
        q, v, learnt, last = np.eye(4)
        z = v + rate * q
        step = [q + v + last / 2, v + last, learnt - omega**2 * z, learnt - gamma * z - rate * v]
        margin = phase_margin(gamma, rate, omega, 1.0, 1.0, 0.0)
        if abs(margin) > 0.03:
            verdicts.append(margin > 0)
            assert verdicts[-1] == (abs(np.linalg.eigvals(step)).max() < 1)
    assert 40 < sum(verdicts) < len(verdicts) - 40


@pytest.mark.parametrize("gain", [{"feedback": 1500}, {"convergence": 2000}, {"adaptation": 500}])
def test_gains_past_the_limit_are_refused(five_bar, gain):
    with pytest.raises(InputError, match=r"past the sampling limit.*1000 Hz.*towards 133"):
        AdaptiveLaw(five_bar, 0.001, DynamicsSettings(**gain))


@pytest.mark.parametrize("period", [1e-4, 1e-3, 0.01, 0.1])
@pytest.mark.parametrize("delay", [0, None, 0.05])
def test_default_gains_bear_a_robot_of_half_the_mass(five_bar, period, delay):
    gains = AdaptiveLaw(five_bar, period, DynamicsSettings(delay=delay)).state.gains[0]
    heavy = 2 * gains["feedback"], gains["convergence"], 2**0.5 * gains["adaptation"]
    assert phase_margin(*heavy, period, period if delay is None else delay, 0) > 0.1


def test_a_robot_without_inertias_is_refused(tmp_path):
    urdf = linkages.random_urdf(np.random.default_rng(0), [0, 1]).replace("inertial>", "unknown>")
    with pytest.raises(InputError, match="have no inertia"):
        AdaptiveLaw(linkages.write_robot(tmp_path, urdf, ["j1", "j2"]), 0.001)


def test_bad_arguments_teach_nothing(five_bar):
    law = AdaptiveLaw(five_bar, 0.001)
    for positions in ([2.1, np.nan], [2.1, 1.0, 0.0], "up"):
        with pytest.raises(InputError, match="joint1, joint3"):
            law.step(positions, 0, [2.0, 1.0])
    with pytest.raises(RunError, match="singular"):
        law.step([np.pi, 0.0], 0, [2.0, 1.0])
    assert_allclose(law.state.bodies["estimate"], law.state.adaptation["first_estimate"])
    assert np.isfinite(law.step([2.1, 1.0], 0, [2.0, 1.0])).all()


def test_noise_and_delay_leave_estimates_and_error_bounded():
    """A fixed target is the worst case, as nothing but the leakage opposes the drift."""
    noisy = {"sim.velocity_noise": 0.02, "sim.delay": 0.001, "sim.payload": 0, "reference": None}
    result, log = simulate("arm_payload", noisy | {"duration": 30})
    assert result.status == "passed"
    masses = np.array([log[f"joint{j}/mass_estimate"] for j in range(1, 8)])
    assert (abs(masses) < 8 * masses[:, :1]).all()
    assert_allclose(masses[:, -5000:].mean(axis=1), masses[:, -10000:-5000].mean(axis=1), rtol=0.15)


def test_a_run_goes_on_from_saved_estimates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, log = simulate("finger_adapt", {"duration": 3, "dynamics.save": "learnt.yaml"})
    assert (tmp_path / "learnt.yaml").is_file()
    frozen = {"duration": 1.5, "measure_from": 0.5, "dynamics.adapt": False}
    ignorant = simulate("finger_adapt", frozen)[0]
    taught, again = simulate("finger_adapt", frozen | {"dynamics.load": "learnt.yaml"})
    for column in ("pip/mass_estimate", "dip/friction_estimate", "t1/capstan_friction_estimate"):
        assert again[column][0] == log[column][-1]
    assert taught.metrics["joint_error_rms"] < ignorant.metrics["joint_error_rms"] / 3


def test_a_fault_keeps_the_old_estimates(five_bar, tmp_path):
    path = tmp_path / "learnt.yaml"
    AdaptiveLaw(five_bar, 0.001).save(path)
    before, event = path.read_text(), {"at": 0.1, "kind": "nan", "sensor": "joints"}
    result, _ = simulate("five_bar_adapt", {"dynamics.save": str(path), "sim.events": [event]})
    assert result.status == "fault"
    assert path.read_text() == before


def test_saving_never_replaces_another_kind_of_file(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text("urdf: mine.urdf\n")
    with pytest.raises(InputError, match="holds no estimates"):
        simulate("five_bar_adapt", {"dynamics.save": str(path)})
    with pytest.raises(InputError, match="cannot be written"):
        simulate("five_bar_adapt", {"dynamics.save": str(path / "learnt.yaml")})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("link2:", "lnk2:", r"line \d+: links.lnk2.*Did you mean 'link2'"),
        ("mass: 0.5", "mass: .nan", "links.link1.mass"),
        ("pin: {damping: 0.0", "pin: {damping: -1", "joints.pin.damping"),
        ("version: 1", "version: 2", "Upgrade"),
    ],
)
def test_bad_estimates_are_refused(five_bar, tmp_path, old, new, message):
    path = tmp_path / "learnt.yaml"
    AdaptiveLaw(five_bar, 0.001).save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        AdaptiveLaw(five_bar, 0.001, DynamicsSettings(load=str(path)))
