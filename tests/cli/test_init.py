"""`tendonctl init` for fingers and hands, with xacro arguments, and on makers' own models."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from tendon_control import load_robot, simulate
from tendon_control.cli.main import main
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics

GALLERY = Path(__file__).parents[2] / "examples" / "hands"
WHEELS = {
    "orca": "orca_sim",
    "aero": "mujoco_playground",
    "leap": "mujoco_playground",
    "myofinger": "myo_sim",
}

PHALANX = """<link name="{name}">
<inertial><origin xyz="0.02 0 0"/><mass value="0.01"/>
<inertia ixx="1e-6" iyy="2e-6" izz="2e-6" ixy="0" ixz="0" iyz="0"/></inertial>
<collision><origin xyz="0.016 0 0" rpy="0 1.5707963 0"/>
<geometry><capsule radius="0.008" length="0.032"/></geometry></collision></link>
<joint name="{name}_joint" type="revolute"><parent link="{parent}"/><child link="{name}"/>
<origin {origin}/><axis xyz="0 1 0"/>
<limit lower="-0.2" upper="1.5" velocity="3" effort="2"/></joint>
"""


def pincer(folder):
    """Two digits of two joints that hang down and close towards each other, with no tip frames."""
    parts = []
    for digit, x, yaw in (("left", -0.045, 3.14159265), ("right", 0.045, 0)):
        origin = f'xyz="{x} 0 0" rpy="0 1.2 {yaw}"'
        parts.append(PHALANX.format(name=f"{digit}1", parent="palm", origin=origin))
        parts.append(PHALANX.format(name=f"{digit}2", parent=f"{digit}1", origin='xyz="0.04 0 0"'))
    path = folder / "pincer.urdf"
    path.write_text(f'<robot name="pincer"><link name="palm"/>{"".join(parts)}</robot>')
    return path


def test_a_hand_without_tip_frames_flexes_presses_and_pinches(tmp_path):
    assert main(["init", str(pincer(tmp_path)), "--out", str(tmp_path)]) == 0
    robot = load_robot(tmp_path / "robot.yaml")
    assert robot.tips == ("left2_tip", "right2_tip")
    for tip in robot.settings.tips:  # the centre of the capsule's end
        assert tip.xyz == pytest.approx((0.032, 0, 0), abs=3e-4)
    result, log = simulate(tmp_path / "scenario.yaml", {"rate": 200})
    assert result.status == "passed"
    assert all(np.ptp(log[f"{joint}/position"]) > 0.2 for joint in robot.dofs)
    for name, metric, bound in (
        ("press", "force_error_along", 0.1),
        ("pinch", "object_drift", 3e-3),
    ):
        result, _ = simulate(tmp_path / f"{name}.yaml")
        assert result.status == "passed"
        assert result.metrics[metric] < bound


def test_an_underactuated_finger_is_asked_only_for_poses_that_it_can_take(tmp_path):
    assert main(["init", "flexor_finger", "--out", str(tmp_path)]) == 0
    result, log = simulate(tmp_path / "scenario.yaml")
    assert result.metrics["joint_error"] < 0.05
    assert np.ptp(log["pip/position"]) > 0.3


def test_a_linkage_stays_near_the_pose_in_which_it_is_assembled(tmp_path):
    assert main(["init", "five_bar", "--out", str(tmp_path)]) == 0
    ours = Kinematics(load_robot(tmp_path / "robot.yaml"))
    assert ours.position("tip") == pytest.approx(Kinematics(load_robot("five_bar")).position("tip"))


def test_opposing_pairs_replace_the_joints_motors(tmp_path):
    pincer(tmp_path)
    path = tmp_path / "robot.yaml"
    path.write_text(
        "urdf: pincer.urdf\n"
        "opposing_pairs: {moment_arm: 0.006, moment_arms: {left2_joint: 0.004},\n"
        "                 without: [right1_joint, right2_joint]}\n"
        "tendons: {left1_joint_plus: {stiffness: 5e4}}"
    )
    robot = load_robot(path)
    motors = ("left1_joint_spool", "left2_joint_spool", "right1_joint", "right2_joint")
    assert robot.names_of("actuator") == motors
    assert robot.tendons.stiffness.tolist() == [5e4, 1e5, 1e5, 1e5]
    assert robot.tendons.winding[:, :2].T.tolist() == [[1, -1, 0, 0], [0, 0, 1, -1]]
    _, arms = Kinematics(robot).tendon_map()
    assert arms[:2].tolist() == [[0.006, -0.006, 0, 0], [0, 0, 0.004, -0.004]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("tips: [{link: lefd2}]", r"line 2: tips\.0\.link: .*'left2'"),
        ("tips: [{link: left2, name: palm}]", "'palm' is a link already"),
        ("tips: [{link: left2, xyz: [1, 2]}]", r"tips\.0\.xyz: .*too few"),
        ("opposing_pairs: {moment_arm: 0.005, without: [wrist]}", "no independent joint 'wrist'"),
        ("opposing_pairs: {moment_arm: 0.005, preload: 200}", "preload must lie within"),
        ("mjcf: package://no_such_wheel/hand.xml", "one model"),
    ],
)
def test_wrong_tips_and_pairs_are_refused(tmp_path, keys, message):
    pincer(tmp_path)
    (tmp_path / "robot.yaml").write_text(f"urdf: pincer.urdf\n{keys}")
    with pytest.raises(InputError, match=message):
        load_robot(tmp_path / "robot.yaml")


def test_xacro_arguments_are_taken_and_kept(tmp_path, capsys):
    model = tmp_path / "sized.urdf.xacro"
    text = pincer(tmp_path).read_text().replace('"0.04 0 0"', '"$(arg reach) 0 0"')
    model.write_text(text.replace("<robot ", '<robot xmlns:xacro="urn:xacro" '))
    command = ["init", str(model), "--out", str(tmp_path), "--tip", "left2"]
    assert main(command) == 2
    assert "reach:=VALUE" in capsys.readouterr().err
    assert main([*command, "reach:=0.05"]) == 0
    robot = load_robot(tmp_path / "robot.yaml")
    assert robot.bodies[robot.link_index("left2")].joint.position.tolist() == [0.05, 0, 0]


def test_a_file_of_macros_is_named_as_such(tmp_path, capsys):
    model = tmp_path / "macro.xacro"
    model.write_text(
        '<robot xmlns:xacro="urn:x"><xacro:macro name="digit"><link/></xacro:macro></robot>'
    )
    assert main(["init", str(model), "--out", str(tmp_path)]) == 2
    assert "only defines macros: digit" in capsys.readouterr().err


@pytest.mark.parametrize("hand", WHEELS)
def test_a_makers_model_loads_as_mujoco_has_it(hand):
    if not importlib.util.find_spec(WHEELS[hand]):
        pytest.skip(f"needs the wheel that examples/hands/{hand}.yaml names")
    pytest.importorskip("mujoco", reason="needs the extra `mujoco`")
    from random_mjcf import differences

    from tendon_control.model.mjcf.compiled import CompiledModel

    robot = load_robot(GALLERY / f"{hand}.yaml")
    bare = load_robot(robot.mjcf_path)
    model = CompiledModel(robot.mjcf_path).model
    assert (len(bare.joints), len(bare.tendons.names)) == (model.njnt, model.ntendon)
    worst = differences(bare, model, np.random.default_rng(0), poses=20).max(axis=0)
    assert (worst < [1e-9, 1e-9, 1e-6, 1e-6]).all()


@pytest.mark.parametrize("hand", ["aero", "myofinger"])
def test_a_makers_tendon_hand_tracks_what_init_writes(hand, tmp_path):
    if not (importlib.util.find_spec(WHEELS[hand]) and importlib.util.find_spec("mujoco")):
        pytest.skip(f"needs MuJoCo, and the wheel that examples/hands/{hand}.yaml names")
    assert main(["init", str(GALLERY / f"{hand}.yaml"), "--out", str(tmp_path)]) == 0
    result, _ = simulate(tmp_path / "scenario.yaml")
    assert result.status == "passed"
    assert result.metrics["joint_error"] < 0.05
