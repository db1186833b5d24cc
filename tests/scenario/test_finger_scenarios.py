"""Chen and Han's experiments, end to end. The figures here come from the log, not the metrics."""

import math

import numpy as np
import pytest
from running import columns, force, force_error, vectors

from tendon_control.scenario.plain import simulate

WANTED = math.hypot(3, 6)
EIGHT_DEGREES = math.radians(8)
# Surface [N/m], delay [s], tendon stiffness, tendon friction, tilt and its direction [rad].
CORNERS = [
    (1e3, 0.0, 0.3, 0.1, EIGHT_DEGREES, 0),
    (1e3, 0.01, 3, 0.0, EIGHT_DEGREES, math.pi / 2),
    (1e3, 0.01, 0.3, 0.0, -EIGHT_DEGREES, 0),
    (3e4, 0.005, 1, 0.05, 0, 0),
    (1e6, 0.0, 3, 0.0, -EIGHT_DEGREES, 0),
    (1e6, 0.01, 3, 0.1, EIGHT_DEGREES, 0),
    (1e6, 0.01, 0.3, 0.1, EIGHT_DEGREES, math.pi / 2),
    (1e6, 0.0, 0.3, 0.0, 0, 0),
]


def run(name, overrides=None):
    result, log = simulate(name, overrides)
    assert not result.faults
    tensions = columns(log, "/tension")
    assert tensions.min() >= 2
    assert tensions.max() <= 150
    return result, log


def touch_of(log):
    return int(np.argmax(force(log) > 0.1))


def joint_error(log):
    joints = ("mcp_side", "mcp", "pip")
    return max(np.abs(log[f"{j}/position"] - log[f"{j}/position_ref"])[:501].max() for j in joints)


def test_free_move():
    result, log = run("finger_free")
    assert result.status == "passed"
    assert joint_error(log) < 0.01
    assert log["pip/position"][-1] == pytest.approx(-1.25, abs=0.002)


@pytest.mark.parametrize("stiffness", [1e4, 8e4])
def test_press(stiffness):
    result, log = run("finger_press", {"surface.stiffness": stiffness})
    touch = touch_of(log)
    error = force_error(log)
    assert result.status == "passed"
    assert log["t"][touch] <= 0.6
    assert force(log).max() < 1.1 * WANTED
    assert error[touch + 50 :].max() < 0.05 * WANTED
    assert error[touch + 50 :].mean() < 0.05
    assert result.metrics["force_error"] == pytest.approx(error[touch + 500 :].mean(), rel=0.01)
    assert result.metrics["overshoot"] == pytest.approx(100 * (force(log).max() / WANTED - 1))
    last_outside = np.flatnonzero(error > 0.05 * WANTED)[-1]
    assert result.metrics["settling_time"] == pytest.approx((last_outside + 1 - touch) / 1000)


@pytest.mark.parametrize("stiffness", [1e4, 8e4])
def test_step(stiffness):
    result, log = run("finger_step", {"surface.stiffness": stiffness})
    moved = np.linalg.norm(vectors(log, "surface/{}") - vectors(log, "surface/{}")[0], axis=1)
    error = force_error(log)
    assert result.status == "passed"
    assert moved[1200] == 0
    assert moved[1206] == pytest.approx(0.0005)
    assert 0.1 * WANTED < error[1200:].max() < 0.45 * WANTED
    assert error[1215:].max() < 0.05 * WANTED


def test_slide():
    result, log = run("finger_slide")
    assert result.status == "passed"
    assert np.diff(log["surface/z"])[1010:].mean() * 1000 == pytest.approx(-0.025)
    assert force(log)[touch_of(log) + 20 :].min() > 1
    assert np.hypot(log["tip/fx"], log["tip/fy"])[1100:].mean() == pytest.approx(WANTED, abs=0.02)
    assert log["tip/fz"][1100:].mean() == pytest.approx(1.88, abs=0.03)


def test_slide_with_the_friction_in_the_wanted_force():
    result, log = run("finger_slide", {"reference.fz": "if(t < 1, 0, 1.88)"})
    assert result.status == "passed"
    assert force_error(log)[1000:].mean() < 0.1


@pytest.mark.parametrize("tilt", [5, -5])
def test_slide_on_a_tilted_surface(tilt):
    _, log = run("finger_slide", {"surface.tilt": math.radians(tilt)})
    wanted = vectors(log, "tip/f{}_ref")[1000:]
    along = ((vectors(log, "tip/f{}")[1000:] - wanted) * wanted).sum(1) / np.linalg.norm(
        wanted, axis=1
    )
    assert np.abs(along).mean() < 0.1
    assert force(log)[1000:].min() > 1


@pytest.mark.parametrize(("wanted", "overshoot"), [(WANTED, 0.25), (2.0, 0.35)])
@pytest.mark.parametrize("corner", CORNERS)
def test_the_same_gains_serve_every_plant(corner, wanted, overshoot):
    keys = ["surface.stiffness", "sim.delay", "sim.tendon_stiffness_scale", "sim.tendon_friction"]
    overrides = dict(zip([*keys, "surface.tilt", "surface.tilt_direction"], corner, strict=True))
    overrides["reference.fx"] = f"if(t < 0.5, 0, {3 * wanted / WANTED})"
    overrides["reference.fy"] = f"if(t < 0.5, 0, {-6 * wanted / WANTED})"
    _, log = run("finger_press", overrides | {"duration": 1.7})
    steady = slice(touch_of(log) + 500, None)
    assert joint_error(log) < 0.03
    assert force(log).max() < (1 + overshoot) * wanted
    assert force_error(log)[steady].mean() < 0.1
    assert np.linalg.norm(np.ptp(vectors(log, "tip/f{}")[steady], axis=0)) < 0.3


def test_a_force_sensor_that_is_slower_than_the_rest():
    overrides = {"sim.force_delay": 0.01, "sim.tendon_stiffness_scale": 3, "surface.stiffness": 1e5}
    result, _ = run("finger_press", overrides)
    assert result.metrics["overshoot"] < 25
    assert result.metrics["force_error"] < 0.1


@pytest.mark.parametrize("stiffness", [1e4, 8e4])
def test_the_papers_adaptive_law(stiffness):
    _, log = run("finger_press", {"surface.stiffness": stiffness, "impedance.law": "seraji"})
    assert force_error(log)[touch_of(log) + 100 :].mean() < 0.5


def test_without_joint_or_tension_sensors(tmp_path):
    (tmp_path / "numb.yaml").write_text(
        "extends: finger\nsensors: {joints: false, tensions: false}"
    )
    result, log = run("finger_press", {"robot": str(tmp_path / "numb.yaml")})
    assert result.status == "passed"
    assert np.abs(log["pip/position_measured"] - log["pip/position"]).max() < 0.003


def test_a_force_beyond_the_tendons_is_scaled_down_and_told(caplog):
    _, log = run(
        "finger_press", {"reference.fx": "if(t < 0.5, 0, 8)", "reference.fy": "if(t < 0.5, 0, -16)"}
    )
    assert "scaled down" in caplog.text
    assert force(log)[-1] == pytest.approx(log["torque_scale"][-1] * math.hypot(8, 16), rel=0.01)
    assert 0.6 < log["torque_scale"][-1] < 0.9
