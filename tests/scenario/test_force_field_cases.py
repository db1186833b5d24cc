"""Faults that users of other force controllers report."""

import math

import numpy as np
import pytest
from running import columns, fault_names, force, force_error, run_with, vectors

from tendon_control.scenario.plain import simulate

WANTED = math.hypot(3, 6)


@pytest.mark.parametrize(("stiffness", "change"), [(1e3, 10), (1e4, 10), (1e4, 0.1), (1e5, 0.1)])
def test_a_rigid_arm_presses_and_wipes_while_the_stiffness_changes(stiffness, change):
    motion = [{"at": 2.2, "duration": 0.5, "stiffness_scale": change}]
    overrides = {"surface.stiffness": stiffness, "surface.motion": motion, "duration": 3.5}
    result, log = simulate("arm_press", overrides)
    pressing = -log["tip/fz"]
    t = log["t"]
    touch = t[np.argmax(pressing > 0.1)]
    assert not result.faults
    assert pressing[t >= touch].min() > 0.1
    assert np.abs(pressing - 5)[((t > touch + 0.5) & (t < 2.2)) | (t > 3)].max() < 0.25
    assert pressing.max() < 6.25
    assert np.ptp(log["tip/x"]) > 0.05


def test_a_stepper_arm_is_warned_of_its_steps(caplog):
    simulate("arm_press", {"robot": "arm", "duration": 0.01})
    assert "one step of joint" in caplog.text


def test_a_zeroed_sensor_does_not_drift_when_the_tool_turns():
    reference = {"joint6": "-pi/2*smoothstep(t/2.5)", "fz": 0}
    reference |= {
        "joint1": 0,
        "joint2": 0.5,
        "joint3": 1.3,
        "joint4": 0,
        "joint5": 1.3416,
        "joint7": 0,
    }
    overrides = {"reference": reference, "surface": None, "duration": 12.5, "rate": 200}
    _, log = simulate("arm_press", overrides | {"sim.force_bias": [0.3, 0, -0.4]})
    assert log["joint6/position"][-1] == pytest.approx(-math.pi / 2, abs=1e-3)
    assert np.abs(vectors(log, "tip/f{}_measured")[-1000:].mean(axis=0)).max() < 0.02
    assert (
        np.linalg.norm(vectors(log, "tip/{}") - vectors(log, "tip/{}_ref"), axis=1)[500:].max()
        < 1e-3
    )


def test_zero_sensors_removes_a_bias_while_running():
    overrides = {"sim.force_bias": [0.3, 0, -0.4], "duration": 0.5}
    _, log = run_with("finger_free", overrides, {0.2: lambda run, _: run.supervisor.zero_sensors()})
    felt = np.linalg.norm(vectors(log, "tip/f{}_measured"), axis=1)
    assert felt[100] == pytest.approx(0.5)
    assert felt[310:].max() < 1e-9


def test_gains_by_axis_act_in_the_root_frame_however_the_sensor_is_mounted(tmp_path):
    (tmp_path / "turned.yaml").write_text(
        "extends: finger\nsensors: {force: {tip: {link: distal, rpy: [0.7, -1.1, 2.0]}}}"
    )
    law = {"law": "fixed", "mass": 1, "damping": [100, 1e9, 100], "stiffness": 0}
    overrides = {"impedance": law, "sim.force_noise": 0, "duration": 0.7}
    _, plain = simulate("finger_press", overrides)
    _, turned = simulate("finger_press", overrides | {"robot": str(tmp_path / "turned.yaml")})
    assert vectors(turned, "tip/f{}_measured") == pytest.approx(
        vectors(turned, "tip/f{}"), abs=1e-4
    )
    assert vectors(turned, "tip/{}_offset") == pytest.approx(
        vectors(plain, "tip/{}_offset"), abs=2e-6
    )


@pytest.mark.parametrize(
    ("law", "change"),
    [
        ("fixed", {"damping": 500.0, "stiffness": 2000.0}),
        ("seraji", {"damping": 500.0, "stiffness": 2000.0}),
        ("adaptive", {"law": "seraji"}),
        ("seraji", {"law": "adaptive"}),
    ],
)
def test_new_gains_in_contact_cause_no_jump(law, change):
    def retune(run, stages):
        stage = stages["impedance"]
        stage.retune(stage.settings.model_copy(update=change))

    result, log = run_with("finger_press", {"impedance.law": law, "duration": 1.1}, {1.0: retune})
    assert not result.faults
    assert np.abs(np.diff(vectors(log, "tip/{}_offset")[990:], axis=0)).max() < 2e-5


@pytest.mark.parametrize("law", ["adaptive", "seraji", "fixed"])
def test_with_nothing_to_touch_it_creeps_and_then_stops(law):
    result, log = simulate("finger_press", {"surface": None, "duration": 3, "impedance.law": law})
    path = vectors(log, "tip/{}")[500:]
    assert fault_names(result) == ["no_contact"]
    assert np.linalg.norm(path[20:] - path[:-20], axis=1).max() / 0.02 < 0.022
    assert np.linalg.norm(path[-1] - path[0]) < 0.021


def test_a_surface_that_is_taken_away_is_met_gently_again():
    motion = [{"at": 0.8, "duration": 0.001, "towards": -0.012}]
    result, log = simulate("finger_press", {"surface.motion": motion, "duration": 1.8})
    assert not result.faults
    assert force(log)[900:1100].max() == 0
    assert force(log).max() < 1.1 * WANTED
    assert force_error(log)[-200:].mean() < 0.1


def test_a_force_that_is_let_go_returns_the_tip_to_its_reference():
    pulse = "if(t < 0.5, 0, if(t < 0.9, {}, 0))"
    overrides = {"reference.fx": pulse.format(3), "reference.fy": pulse.format(-6), "duration": 2}
    result, log = simulate("finger_press", overrides)
    assert not result.faults
    assert force(log)[1000:].max() < 0.3
    assert np.linalg.norm(vectors(log, "tip/{}")[-1] - vectors(log, "tip/{}_ref")[-1]) < 1e-4


@pytest.mark.parametrize("tendon", ["t1", "t4"])
@pytest.mark.parametrize("scenario", ["finger_free", "finger_press"])
def test_a_tendon_that_lengthens_is_taken_up_or_reported(scenario, tendon):
    events = [{"at": 0.8, "kind": "lengthen", "tendon": tendon, "size": 0.002}]
    result, log = simulate(scenario, {"sim.events": events, "duration": 3})
    tensions = columns(log, "/tension")
    assert tensions.max() < 150
    assert force(log).max() < 20
    if result.faults:
        assert fault_names(result)[0] in ("tendon_snapped", "no_contact")
    else:
        assert tensions[-500:].min() > 20
        if scenario == "finger_free":
            assert abs(log["pip/position"][-1] + 1.25) < 0.01
        else:
            along = vectors(log, "tip/f{}")[-200:] @ (3, -6, 0) / WANTED
            assert along == pytest.approx(WANTED, abs=0.1)


@pytest.mark.parametrize("scenario", ["finger_press", "arm_press"])
def test_a_reference_that_runs_on_into_the_surface_gives_no_slam(scenario):
    overrides = {
        "finger_press": {
            "reference.mcp": "-0.17*smoothstep(t/0.5) - 0.15*smoothstep((t - 0.5)/0.4)"
        },
        "arm_press": {"reference.z": "0.2504 - 0.002*smoothstep((t - 0.4)/1)", "duration": 1.8},
    }[scenario]
    result, _ = simulate(scenario, overrides)
    assert not result.faults
    assert result.metrics["overshoot"] < 25
