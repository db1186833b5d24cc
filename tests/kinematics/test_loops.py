"""Closed loops: in the kinematics, in IK and in the simulator."""

import re

import linkages
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.inverse import InverseKinematics
from tendon_control.model.load import load_robot
from tendon_control.scenario.plain import simulate


def five_bar(folder, **changes):
    (folder / "robot.yaml").write_text(yaml.safe_dump({"extends": "five_bar"} | changes))
    return load_robot(folder / "robot.yaml")


def pin_of(first, third, side=1):
    """Where circles of 0.3 m about the two elbows meet, or NaN."""
    left = 0.2 * np.exp(1j * first) - 0.1
    across = 0.2 * np.exp(1j * third) + 0.1 - left
    square = 0.09 / abs(across) ** 2 - 0.25
    point = left + across * (0.5 + side * 1j * (square**0.5 if square > 0 else np.nan))
    return np.array([point.real, point.imag, 0])


@pytest.mark.parametrize("side", [1, -1])
def test_jumps_stay_on_the_branch_that_home_picks(tmp_path, side):
    pose = Kinematics(
        five_bar(
            tmp_path, home={"joint2": -1.3 if side > 0 else -2.9, "joint4": 1.3 if side > 0 else 3}
        )
    )
    for first, third in np.random.default_rng(0).uniform([1.6, 0.25], [2.9, 1.5], (200, 2)):
        assert_allclose(
            pose.move_to([first, third]).position("tip"), pin_of(first, third, side), atol=1e-10
        )


def test_a_pose_that_cannot_close_leaves_the_links_where_they_were(tmp_path):
    pose = Kinematics(
        five_bar(
            tmp_path,
            loops={
                "pin": {
                    "frames": [
                        {"link": "link2", "xyz": [0.25, 0, 0]},
                        {"link": "link4", "xyz": [0.25, 0, 0]},
                    ]
                }
            },
        )
    )
    before = pose.joint_positions, pose.jacobian("tip")
    with pytest.raises(InputError, match="cannot close"):
        pose.move_to([3.0, 0.1])
    assert_allclose(pose.joint_positions, before[0])
    assert_allclose(pose.jacobian("tip"), before[1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"passive": ["joint2"]}, "cannot close at home"),
        ({"passive": ["joint2", "jiont4"]}, "Did you mean 'joint4'"),
        ({"passive": []}, "loops.pin.passive"),
        ({"axis": [1, 0, 0]}, "cannot close at home"),
        ({"frames": [{"link": "link2"}, {"link": "tip"}]}, "fewer than two joints"),
        ({"frames": [{"link": "link2", "xyz": [300, 0, 0]}, {"link": "link4"}]}, "at home"),
        ({"type": "spherical", "damping": 0.1}, "only a revolute"),
    ],
)
def test_a_wrong_loop_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        Kinematics(five_bar(tmp_path, loops={"pin": changes}))


def test_too_many_or_too_few_passive_joints_are_named(tmp_path):
    three = {"pin": {"passive": ["joint2", "joint3", "joint4"]}}
    with pytest.raises(InputError, match="nothing decides the position of joint2, joint3"):
        Kinematics(five_bar(tmp_path, loops=three, actuators={"joint3": None}))
    closed = {"joint2": -1.28999091, "joint4": 1.31032588}
    with pytest.raises(InputError, match="they lock"):
        Kinematics(five_bar(tmp_path, loops={"pin": {"passive": ["joint2"]}}, home=closed))


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        ('<origin xyz="0.1 0 0"/>(?=\\s*<axis)', '<origin xyz="0.1 0 0" rpy="6.282 0 0"/>'),
        ('(?<=<link name="link4">).*?</inertial>', ""),
    ],
    ids=["rounded angle", "massless link"],
)
def test_urdfs_as_people_write_them_can_be_simulated(tmp_path, pattern, replacement):
    urdf, count = re.subn(pattern, replacement, load_robot("five_bar").urdf, flags=re.DOTALL)
    assert count == 1
    (tmp_path / "rough.urdf").write_text(urdf)
    robot = five_bar(tmp_path, urdf="rough.urdf")
    result, _ = simulate(
        "five_bar_adapt", {"robot": str(robot.path), "duration": 1.5, "measure_from": 1}
    )
    assert result.status == "passed"


def test_ik_solves_through_the_loop():
    solver = InverseKinematics(load_robot("five_bar"), "tip")
    for wanted in np.random.default_rng(1).uniform([1.7, 0.4], [2.7, 1.4], (30, 2)):
        solution = solver.solve(pin_of(*wanted))
        assert solution.solved
        assert_allclose(pin_of(*solution.positions[:2]), pin_of(*wanted), atol=1e-4)


def test_the_five_bar_draws_an_ellipse():
    ellipse = {"x": "0.05*sin(3*t)", "y": "0.36 + 0.03*cos(3*t)", "z": 0}
    result, _ = simulate(
        "five_bar_adapt", {"reference": ellipse, "duration": 2.5, "measure_from": 1.5}
    )
    assert result.metrics["tip_error"] < 2e-4


@pytest.mark.parametrize("control", ["effort", "position"])
@pytest.mark.parametrize("name", linkages.LINKAGES)
def test_simulated_loops_stay_closed_and_track(tmp_path, name, control):
    robot = linkages.linkage(tmp_path, name, control)
    reference = {joint: f"0.15*sin({3 + i}*t)" for i, joint in enumerate(robot.dofs)}
    scenario = {"robot": "robot.yaml", "duration": 1.2, "measure_from": 0.8, "reference": reference}
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(scenario))
    result, log = simulate(tmp_path / "run.yaml", {"sim.mass_scale": 1.5})
    oracle, rows = linkages.Oracle(robot), np.array([log[f"{j}/position"] for j in robot.joints]).T
    assert max(abs(oracle.gaps(q)).max() for q in rows[::20]) < 2e-5
    assert result.metrics["joint_error"] < 1e-3


@pytest.mark.parametrize("control", ["effort", "position"])
@pytest.mark.parametrize("speed", [0.4, 2])
def test_a_singular_pose_is_a_named_stop_short_of_it(tmp_path, control, speed):
    five_bar(tmp_path, actuators={joint: {"control": control} for joint in ("joint1", "joint3")})
    apart = {"joint1": f"2.7 + {speed}*t", "joint3": f"0.4 - {speed}*t"}
    result, log = simulate(
        "five_bar_adapt",
        {"robot": str(tmp_path / "robot.yaml"), "reference": apart, "dynamics": None}
        | {"start": {"joint1": 2.7, "joint3": 0.4}},
    )
    assert [fault["name"] for fault in result.faults] == ["loop_singular"]
    assert (log["joint1/position"] + log["joint2/position"]).min() > 0.02  # never stretched flat
