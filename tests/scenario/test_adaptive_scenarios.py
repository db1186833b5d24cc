"""The dynamics controller in PyBullet."""

import linkages
import numpy as np
import pytest
import yaml
from example_robots import ARMS

from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot
from tendon_control.scenario.plain import simulate


def estimates(log):
    learnt = ("mass_estimate", "damping_estimate", "friction_estimate")
    return np.array([column for name, column in log.items() if name.endswith(learnt)]).T


def extended(folder, base, **changes):
    (folder / "robot.yaml").write_text(yaml.safe_dump({"extends": base} | changes))
    return str(folder / "robot.yaml")


@pytest.mark.parametrize(
    ("name", "most", "factor"),
    [("five_bar_adapt", 1e-3, 50), ("arm_payload", 2e-3, 20), ("finger_adapt", 5e-3, 5)],
)
def test_adaptation_cuts_the_error(name, most, factor):
    result, log = simulate(name)
    frozen, unchanged = simulate(name, {"dynamics.adapt": False})
    assert result.status == "passed"
    assert not frozen.faults
    assert frozen.metrics["joint_error_rms"] > factor * result.metrics["joint_error_rms"]
    assert np.ptp(estimates(unchanged), axis=0).max() == 0
    for joint in (column[:-4] for column in log if column.endswith("/position_ref")):
        assert np.mean((log[joint] - log[f"{joint}_ref"])[-2000:] ** 2) < most**2


def test_a_fixed_target_is_met_from_zero_knowledge():
    fixed = {"reference": {"joint1": 2.1, "joint3": 1.0}, "duration": 1.5, "measure_from": 1.3}
    assert simulate("five_bar_adapt", fixed)[0].metrics["joint_error"] < 2e-5


def test_capstan_friction_is_learnt():
    result, log = simulate("finger_adapt", {"sim.tendon_friction": 0.05})
    assert result.status == "passed"
    for tendon in ("t1", "t2", "t3", "t4"):
        assert 0.025 < log[f"{tendon}/capstan_friction_estimate"][-1] < 0.075


@pytest.mark.parametrize("arm", ["UR5", "Panda", "iiwa"])
@pytest.mark.parametrize(
    "sim", [{"mass_scale": 0.4, "delay": 0.001}, {"mass_scale": 1.5, "payload": 1}]
)
def test_other_arms_track_untuned(tmp_path, arm, sim):
    """The Panda's fingers stay on position servos."""
    bare = load_robot(ARMS[arm][0])
    middles = (bare.limits.lower + bare.limits.upper) / 2
    home = {
        j: float(q) + 0.5 for j, q in zip(bare.dofs, middles, strict=False) if "finger" not in j
    }
    linkages.write_robot(tmp_path, bare.urdf, home, home=home, tips=[ARMS[arm][1]])
    reference = {j: f"{q} + 0.3*sin({2 + 0.3 * i}*t)" for i, (j, q) in enumerate(home.items())}
    scenario = {"robot": "robot.yaml", "duration": 2, "measure_from": 1, "reference": reference}
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(scenario | {"sim": sim}))
    result, _ = simulate(tmp_path / "run.yaml")
    assert result.status == "passed"
    assert result.metrics["joint_error_rms"] < 1e-3


def test_adaptation_pauses_while_a_motor_saturates(tmp_path):
    weak = extended(tmp_path, "torque_arm", joints={"joint2": {"effort": 60}})
    _, log = simulate("arm_payload", {"robot": weak, "duration": 1.5})
    limited = np.flatnonzero(log["joint2/limited"] == 1)
    assert len(limited) > 20
    assert (estimates(log)[limited] == estimates(log)[limited - 1]).all()
    assert log["adapting"][: limited[0]].all()


def test_adaptation_pauses_while_the_tendons_fall_short(tmp_path):
    weak = extended(tmp_path, "tension_finger", tendons={"t1": {"tension": [2, 4.5]}})
    _, log = simulate("finger_adapt", {"robot": weak, "duration": 1})
    short = np.flatnonzero(log["torque_scale"][:-1] < 0.99)
    assert len(short) > 20
    assert not log["adapting"][short + 1].any()


@pytest.mark.parametrize("stiffness", [1e3, 1e6])
@pytest.mark.parametrize("robot", ["tension_finger", "torque_arm"])
def test_it_presses_and_learns_nothing_from_the_contact(robot, stiffness):
    overrides = {"robot": robot, "duration": 2.5, "sim.delay": 0.002}
    if robot == "torque_arm":
        x, y, z = Kinematics(load_robot(robot)).position("tip").tolist()
        overrides["reference"] = {"x": x, "y": y, "z": z, "fx": 0, "fy": 0, "fz": -5}
        overrides |= {"start": {}, "surface": {"point": [x, y, z - 0.021]}}
    result, log = simulate("finger_press", overrides | {"surface.stiffness": stiffness})
    assert not result.faults
    assert result.metrics["force_error"] < 0.05
    assert result.metrics["overshoot"] < 5
    assert np.ptp(estimates(log)[-1000:], axis=0).max() == 0


def test_the_push_ends_when_the_surface_goes():
    gone = {"at": 1.2, "duration": 0.002, "towards": -0.05}
    result, log = simulate(
        "finger_press", {"robot": "tension_finger", "duration": 4, "surface.motion": [gone]}
    )
    assert [fault["name"] for fault in result.faults] == ["no_contact"]
    assert abs(log["tip/y"][1200:1400] - log["tip/y"][1199]).max() < 0.02


def test_robots_that_take_no_torques_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"dynamics: gives torques.*control: effort"):
        simulate("finger_free", {"dynamics.adapt": True})
    mixed = extended(tmp_path, "tension_finger", actuators={"m2": {"control": "position"}})
    with pytest.raises(InputError, match="same `control`"):
        simulate("finger_free", {"robot": mixed})
    few = extended(
        tmp_path,
        "tension_finger",
        actuators={"m1": None, "m2": None},
        tendons={"t1": None, "t2": None},
    )
    with pytest.raises(InputError, match="a torque of its own"):
        simulate("finger_free", {"robot": few})
