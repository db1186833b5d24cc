"""Wraps, branches, return springs and a motor's zero in the robot file, against closed forms."""

import math

import numpy as np
import pytest
from running import run_with

from tendon_control.core.errors import InputError
from tendon_control.dynamics.tensions import TensionSolver
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot

HINGE = """<robot name="hinge"><link name="base"/><link name="lever"/>
<joint name="pivot" type="continuous"><parent link="base"/><child link="lever"/><axis xyz="0 0 1"/>
</joint></robot>"""
START = "[base, [-0.03, 0.005, 0]]"
END = "[lever, [0.02, 0.005, 0]]"
PULLEY = "{wrap: cylinder, link: base, axis: [0, 0, 1], radius: 0.005, side: [base, [1, 1, 0]]}"
ROUND_PULLEY = f"[{START}, {PULLEY}, {END}]"


def hinge(folder, tendon):
    (folder / "hinge.urdf").write_text(HINGE)
    (folder / "robot.yaml").write_text(
        "urdf: hinge.urdf\nactuators: {m: {type: geared_joint, joint: pivot}}\n"
        f"tendons: {{t: {tendon}}}"
    )
    return Kinematics(load_robot(folder / "robot.yaml"))


@pytest.mark.parametrize("angle", [-0.3, -1.5, -2.5])
def test_a_pulley_on_the_axis_gives_its_radius_as_moment_arm(tmp_path, angle):
    pose = hinge(tmp_path, f"{{path: {ROUND_PULLEY}}}").move_to([angle])
    travel, arms = pose.tendon_map()
    assert pose.tendon_lengths() == pytest.approx([0.05 - 0.005 * angle], abs=1e-12)
    assert travel == pytest.approx([0.005 * angle], abs=1e-12)
    assert arms[0] == pytest.approx([0.005], abs=1e-12)


def test_a_branch_counts_over_its_divisor(tmp_path):
    pose = hinge(tmp_path, f"{{branches: [{{path: {ROUND_PULLEY}, divisor: 4}}]}}").move_to([-1])
    assert pose.tendon_lengths() == pytest.approx([0.055 / 4])
    assert pose.tendon_map()[1][0] == pytest.approx([0.005 / 4])


def test_a_ring_bends_the_tendon_at_its_rim(tmp_path):
    ring = "{wrap: sphere, link: base, radius: 0.002, side: [base, [0, 0, 0]]}"
    pose = hinge(tmp_path, f"{{path: [[base, [-0.02, 0.005, 0]], {ring}, {END}]}}")
    assert pose.tendon_lengths() == pytest.approx([2 * math.hypot(0.02, 0.003)], abs=1e-12)
    assert pose.tendon_map()[0] == pytest.approx([0], abs=1e-12)


def test_a_return_spring_pulls_only_beyond_its_rest_length(tmp_path):
    spring = f"{{path: {ROUND_PULLEY}, motor: false, stiffness: 1000, rest_length: 0.052}}"
    pose = hinge(tmp_path, spring)
    solver = TensionSolver(pose.robot)
    for angle, tension in ((-0.2, 0.0), (-1.0, 3.0)):
        solver.solve(pose.move_to([angle]), np.zeros(1))
        assert solver.tensions == pytest.approx([tension])


@pytest.mark.parametrize(
    ("tendon", "message"),
    [
        (f"{{path: [{START}, {END}, {PULLEY}]}}", "t.path: each wrap needs a point"),
        (f"{{path: [{START}, {{wrap: cylinder, link: base, radius: 1}}, {END}]}}", "its axis"),
        (f"{{path: [{START}, {{wrap: sphere, link: base, radus: 1}}, {END}]}}", "mean 'radius'"),
        (f"{{path: [{START}, {{wrap: sphere, link: bose, radius: 1}}, {END}]}}", "mean 'base'"),
        (f"{{path: {ROUND_PULLEY}, rest_length: 0.05}}", "motor: false"),
        (f"{{path: [{START}, {START}], motor: false}}", "crosses no joint"),
    ],
)
def test_a_wrong_tendon_is_refused(tmp_path, tendon, message):
    with pytest.raises(InputError, match=message):
        hinge(tmp_path, tendon)


def test_a_motor_that_counts_backwards_from_elsewhere_does_the_same(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(
        "extends: flexor_finger\n"
        "actuators: {winch: {zero: 0.11, direction: -1, travel: [0.08, 0.115]}}"
    )
    _, usual = run_with("flexor_press")
    result, mirrored = run_with("flexor_press", {"robot": str(path)})
    assert result.status == "passed"
    assert mirrored["winch/command"] == pytest.approx(0.11 - usual["winch/command"], abs=2e-5)


def test_a_backward_motor_is_refused_where_tendons_brace_each_other(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text("extends: finger\nactuators: {m1: {direction: -1}}")
    with pytest.raises(InputError, match=r"line 2: actuators\.m1\.direction: .*co-contraction"):
        load_robot(path)


def test_an_effort_of_minus_one_is_no_limit(tmp_path):
    path = tmp_path / "hinge.urdf"
    path.write_text(HINGE.replace("</joint>", '<limit effort="-1" velocity="2"/></joint>'))
    assert load_robot(path).limits.effort.tolist() == [math.inf]
