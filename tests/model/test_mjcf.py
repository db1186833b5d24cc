"""MJCF models, with MuJoCo as the oracle. benchmarks/tendons.py takes ten times as many."""

import sys
import time

import numpy as np
import pytest
import trimesh

from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.model.load import load_robot
from tendon_control.model.rotations import rotation_from_rpy

mujoco = pytest.importorskip("mujoco", reason="needs the extra `mujoco`")
from random_mjcf import differences, random_model  # noqa: E402

FINGER = """<mujoco model="digit">{head}<compiler angle="radian"/>
<default><joint axis="0 1 0" range="0 1.5"/><geom type="capsule" size="0.005"/></default>
<worldbody>{world}<site name="origin" pos="-0.02 0 -0.004"/>
  <body name="near"><joint name="knuckle" stiffness="0.05" springref="-0.2"/>
    <geom fromto="0 0 0 0.04 0 0"/><site name="guide" pos="0.02 0 -0.004"/>{near}
    <body name="far"><joint name="middle" pos="0.04 0 0" ref="0.3"/>
      <geom fromto="0.04 0 0 0.07 0 0"/><site name="pad" pos="0.07 0 0" euler="0 1 0"/>
      <site name="anchor" pos="0.05 0 -0.004"/>
</body></body></worldbody>{tail}</mujoco>"""
FLEXOR = """<tendon><spatial name="flexor">
<site site="origin"/><site site="guide"/><site site="anchor"/></spatial></tendon>"""


def finger(folder, head="", world="", near="", tail="", name="finger.xml"):
    path = folder / name
    path.write_text(FINGER.format(head=head, world=world, near=near, tail=tail))
    return path


def test_random_models_agree_with_mujoco(tmp_path):
    rng = np.random.default_rng(1)
    for seed in range(20):
        path = tmp_path / f"{seed}.xml"
        path.write_text(random_model(seed))
        model = mujoco.MjModel.from_xml_path(str(path))
        robot = load_robot(path)
        assert len(robot.tendons.names) == model.ntendon
        assert {model.body(body).name for body in range(model.nbody)} <= set(robot.links)
        worst = differences(robot, model, rng, poses=5).max(axis=0)
        assert (worst < [1e-9, 1e-9, 1e-6, 1e-6]).all(), seed


def test_masses_springs_and_gravity_agree_with_mujoco(tmp_path):
    path = finger(tmp_path, head='<option gravity="1 0 -5"/>')
    model = mujoco.MjModel.from_xml_path(str(path))
    data = mujoco.MjData(model)
    data.qpos[:] = [0.4, 0.9]
    mujoco.mj_forward(model, data)
    robot = load_robot(path)
    pose = Kinematics(robot).move_to(data.qpos)
    pushed = np.zeros(2)
    mujoco.mj_mulM(model, data, pushed, np.array([1.0, -3.0]))
    assert mass_matrix(pose) @ [1, -3] == pytest.approx(pushed, rel=1e-9)
    assert pose.holding_torque() == pytest.approx(data.qfrc_bias - data.qfrc_passive, abs=1e-12)
    assert (robot.name, robot.tips, robot.mjcf_path) == ("digit", ("anchor",), path)
    assert robot.home == pytest.approx([0, 0.3])


def test_shapes_go_with_a_joint_that_is_off_its_bodys_origin(tmp_path):
    robot = load_robot(finger(tmp_path))
    (capsule,) = robot.bodies[robot.link_index("middle_link")].collisions
    assert capsule.position == pytest.approx([0.015, 0, 0])
    assert capsule.size == pytest.approx((0.005, 0.03))


def test_a_tip_may_be_a_site_with_an_offset(tmp_path):
    path = finger(tmp_path, tail=FLEXOR)
    assert load_robot(path).tips == ("pad",)
    (tmp_path / "robot.yaml").write_text(
        "mjcf: finger.xml\ntips: [anchor, {link: pad, xyz: [0, 0, 0.01], name: nail}]"
    )
    robot = load_robot(tmp_path / "robot.yaml")
    assert robot.tips == ("anchor", "nail")
    expected = [0.07 + 0.01 * np.sin(1), 0, 0.01 * np.cos(1)]
    assert Kinematics(robot).position("nail") == pytest.approx(expected, abs=1e-12)


def test_actuators_keep_their_gears_and_limits(tmp_path):
    actuators = """<actuator>
    <position name="winch" tendon="flexor" kp="2500" gear="2" ctrlrange="0.1 0.15"
      forcerange="-20 0"/>
    <motor name="motor" joint="middle" gear="0.25" ctrlrange="-2 2"/></actuator>"""
    robot = load_robot(finger(tmp_path, tail=FLEXOR + actuators))
    winch, motor = robot.actuators
    (at_zero,) = Kinematics(robot).move_to([0, 0]).tendon_lengths()
    assert robot.tendons.stiffness == pytest.approx([1e4])
    assert (winch.name, winch.effort_driven, winch.effort) == ("winch", False, 40)
    assert winch.travel == pytest.approx((at_zero - 0.075, at_zero - 0.05))
    assert (motor.name, motor.effort_driven, motor.effort) == ("motor", True, 0.5)


def test_a_tight_fixed_tendon_is_a_coupling_that_the_driven_joint_leads(tmp_path):
    tail = """<tendon><fixed name="roll" range="-0.001 0.001"><joint joint="knuckle" coef="1"/>
    <joint joint="middle" coef="-0.5"/></fixed></tendon>
    <actuator><position joint="middle" ctrlrange="0.1 1.2"/></actuator>"""
    robot = load_robot(finger(tmp_path, tail=tail))
    assert (robot.joints, robot.tendons.names) == (("middle", "knuckle"), ())
    assert Kinematics(robot).move_to([1.0]).joint_positions == pytest.approx([1.0, 0.5])
    assert (robot.limits.lower[0], robot.limits.upper[0]) == (0.1, 1.2)


def test_a_connect_closes_a_loop(tmp_path):
    path = tmp_path / "four_bar.xml"
    path.write_text("""<mujoco><default><joint axis="0 1 0"/><geom size="0.01"/></default>
    <worldbody><body name="crank"><joint name="a"/><geom/>
      <body name="rod" pos="0 0 0.1"><joint name="b"/><geom/></body></body>
    <body name="rocker" pos="0.2 0 0"><joint name="c"/><geom/></body></worldbody>
    <equality><connect body1="rod" body2="rocker" anchor="0.2 0 0"/></equality>
    <actuator><position joint="c"/></actuator></mujoco>""")
    robot = load_robot(path)
    assert robot.joints == ("c", "a", "b")
    parallelogram = Kinematics(robot).move_to([0.4]).joint_positions
    assert parallelogram == pytest.approx([0.4, 0.4, -0.4], abs=1e-7)


def test_whatever_is_left_out_is_named(tmp_path, caplog):
    (tmp_path / "old.xml").write_text('<mujoco><!-- -- --><option collision="all"/></mujoco>')
    path = finger(
        tmp_path,
        head='<include file="old.xml"/><asset><mesh name="shell" file="gone.stl"/></asset>',
        world='<geom name="floor" type="plane" size="1 1 1"/>'
        '<body name="cube"><freejoint/><geom type="sphere"/></body>',
        near='<geom type="mesh" mesh="shell" contype="0" conaffinity="0" density="0"/>'
        '<body name="knob"><joint name="ball" type="ball"/><geom type="sphere"/></body>',
        tail='<equality><weld name="glue" body1="far" body2="cube"/></equality>'
        '<actuator><general name="jet" site="pad" gear="1 0 0 0 0 0"/></actuator>',
        name="finger.mjcf",
    )
    robot = load_robot(path)
    assert robot.joints == ("knuckle", "middle")
    assert "cube" not in robot.links
    assert not robot.bodies[0].collisions
    named = "'collision' of <option>|mesh 'shell'|geom 'floor'|body 'cube'|joint 'ball'"
    for element in f"{named}|equality 'glue'|actuator 'jet'".split("|"):
        assert element in caplog.text


@pytest.mark.parametrize("moved", ["", 'refpos="0.01 0 0.02" refquat="1 2 3 4"'])
def test_a_mesh_is_where_mujoco_has_it(tmp_path, moved):
    corners = np.random.default_rng(0).uniform(0, 0.02, (12, 3))
    trimesh.convex.convex_hull(corners).export(tmp_path / "part.stl")
    path = finger(
        tmp_path,
        head=f'<asset><mesh file="part.stl" scale="1 2 3" {moved}/></asset>',
        near='<geom name="part" type="mesh" mesh="part" pos="0.01 0.02 0" euler="1 2 3"/>',
    )
    model = mujoco.MjModel.from_xml_path(str(path))
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    theirs = model.mesh_vert @ data.geom("part").xmat.reshape(3, 3).T + data.geom("part").xpos
    robot = load_robot(path)
    shape = robot.bodies[robot.link_index("near")].visuals[1]
    vertices = trimesh.load(shape.mesh).vertices * shape.size
    ours = vertices @ rotation_from_rpy(shape.rpy).T + shape.position
    assert np.sort(ours, axis=0) == pytest.approx(np.sort(theirs, axis=0), abs=1e-7)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"head": "<default"}, "MuJoCo refuses it"),
        ({"near": '<joint rnage="0 1"/>'}, "unrecognized attribute: 'rnage'"),
        ({"head": '<include file="finger.xml"/>'}, "includes itself"),
        ({"head": '<asset><model file="./finger.xml"/></asset>'}, "includes itself"),
        ({"head": '<include file="gone.xml"/>'}, "'gone.xml', which is no file"),
        ({"world": '<replicate count="999"><site/>' * 3 + "</replicate>" * 3}, "past 50000"),
        ({"world": "<body>" * 300 + "</body>" * 300}, "200 within each other"),
        ({"world": "<body/>" * 1000}, "the limit is 1000"),
        ({"world": " " * 10_000_000}, "limit of 10 MB"),
        (
            {"head": '<asset><mesh file="a.stl"/></asset>', "near": '<geom type="mesh" mesh="a"/>'},
            "collision mesh 'a' is missing.*whole folder",
        ),
    ],
)
def test_a_bad_model_is_refused_quickly(tmp_path, parts, message):
    path = finger(tmp_path, **parts)
    start = time.process_time()
    with pytest.raises(InputError, match=message):
        load_robot(path)
    assert time.process_time() - start < 5


def test_without_mujoco_the_cure_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(InputError, match="pip install mujoco"):
        load_robot(finger(tmp_path))
