"""Torque control with a six-axis sensor, on the arm with its flat pad."""

import math

import numpy as np
import pytest
from running import fault_names, run_with, vectors

from tendon_control.backends.world.surface_pose import surface_pose
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import simulate

HALF_WIDTH = 0.03  # [m] of the pad
# A plane that leans by 1.5 degrees about y, 0.2 mm under the pad's edge: a short run.
NEAR = {
    "rate": 500,
    "sim.step": 0.001,
    "duration": 2.2,
    "surface.tilt": 0.026,
    "surface.tilt_direction": 0,
    "surface.axis": [0, 1, 0],
    "surface.point.2": 0.2194,
    "expect": {},
}


def tilts(log, overrides):
    """Return the true angle [degrees] between the pad and the plane, at every tenth tick."""
    scenario = load_scenario("arm_align", overrides)
    normal = surface_pose(scenario.settings.surface)[1][:, 0]
    pose = Kinematics(scenario.robot)
    joints = np.column_stack([log[f"{dof}/position"] for dof in scenario.robot.dofs])[::10]
    faces = np.array([pose.move_to(row).rotation("face")[:, 2] for row in joints])
    return np.degrees(np.arcsin(np.linalg.norm(np.cross(faces, normal), axis=1)))


def event(kind, at, **more):
    return {"sim.events": [{"at": at, "kind": kind, "sensor": "torque", **more}]}


def test_the_shipped_scenario_lays_the_pad_flat():
    result, log = simulate("arm_align")
    assert result.status == "passed"
    tilt = tilts(log, {})
    assert tilt[0] == pytest.approx(5, abs=0.01)
    assert tilt[-100:].max() < 0.05
    normal = surface_pose(load_scenario("arm_align").settings.surface)[1][:, 0]
    assert -vectors(log, "face/f{}")[-1000:] @ normal == pytest.approx(5, rel=0.1)

    # On a corner the torque is the force at that corner, and the biased sensor agrees.
    true, measured = vectors(log, "face/t{}"), vectors(log, "face/t{}_measured")
    on_corner = (log["face/fz"] < -4) & (np.repeat(tilt, 10)[: len(true)] > 4.5)
    levers = np.abs(true[on_corner, :2] / log["face/fz"][on_corner, None])
    assert levers == pytest.approx(HALF_WIDTH, rel=0.03)
    assert np.abs(np.mean(measured - true, axis=0)).max() < 0.002


def test_an_axis_without_a_torque_keeps_its_orientation_and_a_wanted_torque_is_reached():
    overrides = NEAR | {"reference.tx": None, "reference.ty": 0.05, "surface.tilt_direction": 0.02}
    result, log = simulate("arm_align", overrides | {"duration": 3})
    assert result.status == "passed"
    assert np.isnan(log["face/tx_ref"]).all()
    assert not log["face/turn_x_offset"].any()
    assert log["face/ty"][-100:] == pytest.approx(0.05, abs=0.01)


def test_a_run_that_ends_on_an_edge_is_missed():
    result, _ = simulate("arm_align", NEAR | {"alignment.speed": 0.001, "duration": 1.2})
    assert result.status == "missed"
    assert "torque_error" in result.verdict


def test_a_reversed_sensor_turns_within_the_bounds_and_stops():
    bounds = {"alignment": {"speed": 0.004, "angle": 0.001}}
    result, log = simulate("arm_align", NEAR | bounds | event("reverse", 0))
    assert fault_names(result) == ["turn_limit"]
    turns = vectors(log, "face/turn_{}_offset")
    assert np.nanmax(np.linalg.norm(turns, axis=1)) == pytest.approx(0.001)
    assert np.nanmax(np.linalg.norm(np.diff(turns, axis=0), axis=1)) <= 0.004 * 0.002 + 1e-12
    assert np.abs(log["face/fz"]).max() < 6.5


@pytest.mark.parametrize(
    ("events", "fault"),
    [
        (event("freeze", 0.2), "sensor_lost"),
        (event("nan", 0.2), "sensor_lost"),
        (event("spike", 0.2, size=4, duration=0.01), "torque_limit"),
        (event("spike", 0.2, size=4), None),
    ],
)
def test_a_failing_sensor_stops_the_run_but_one_spike_does_not(events, fault):
    result, log = simulate("arm_align", NEAR | events | {"duration": 0.35})
    assert fault_names(result) == ([fault] if fault else [])
    assert fault or np.abs(vectors(log, "face/t{}_measured")[100]).max() < 0.05


def test_the_pad_stays_flat_through_a_stop_and_a_reset():
    actions = {
        2.2: lambda run, _: run.supervisor.emergency_stop(),
        2.3: lambda run, _: run.supervisor.reset(),
    }
    overrides = NEAR | {"duration": 3}
    result, log = run_with("arm_align", overrides, actions, waits_for_reset=True)
    assert fault_names(result) == ["emergency_stop"]
    assert tilts(log, overrides)[-40:].max() < 0.1


def test_a_free_tool_reads_no_torque_however_it_is_turned(tmp_path):
    (tmp_path / "robot.yaml").write_text(
        "extends: flat_tool_arm\n"
        "sensors: {force: {face: {rpy: [0.4, -0.2, 1], xyz: [0.01, 0, 0.02]}}}"
    )
    overrides = {"robot": str(tmp_path / "robot.yaml"), "surface": None, "rate": 200}
    overrides |= {"reference": {"joint6": -1, "joint7": 0.5}, "duration": 1.5, "expect": {}}
    raw = []
    actions = {1.4: lambda run, _: raw.append(run.hardware.read().torques[0].copy())}
    _, log = run_with("arm_align", overrides, actions)
    assert np.abs(vectors(log, "face/t{}_measured")[-100:].mean(axis=0)).max() < 0.004

    # The raw torque is the weight's, 0.2 kg at 0.08 m along the tool, and the bias.
    robot = load_scenario("arm_align", overrides).robot
    pose = Kinematics(robot).move_to(np.array([log[f"{dof}/position"][280] for dof in robot.dofs]))
    gravity = robot.gravity @ pose.rotation("force_sensor")
    weight = np.cross([-0.01, 0, 0.08 - 0.02], 0.2 * gravity)
    assert math.dist(raw[0], [0.02, -0.03, 0]) == pytest.approx(np.linalg.norm(weight), abs=0.004)


def test_a_torque_needs_a_six_axis_sensor():
    with pytest.raises(InputError, match=r"reference.*sensors\.force\.tip\.torques"):
        simulate("arm_press", {"reference.tx": 0})
