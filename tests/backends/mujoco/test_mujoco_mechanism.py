"""MuJoCo's joints, servos, couplings, loops and tendons against closed forms."""

import math

import mujoco
import numpy as np
import pytest
from mujoco_rigs import PERIOD, G, effort_motors, hold, joint, link, make_plant
from random_mjcf import random_model

from tendon_control.backends.mujoco.plant import MujocoPlant
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.errors import RunError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot


def lift(effort=1000, more=""):
    return link("tip", 1.0) + joint("z", "prismatic", "base tip", effort=effort, more=more)


def test_a_joint_sticks_slides_and_stops_at_its_limit(tmp_path):
    parts = lift(more='<dynamics friction="3" damping="40"/>')
    plant = make_plant(tmp_path, parts, effort_motors("z"))
    assert abs(hold(plant, [G + 2.9], 1)["z/position"][-1]) < 1e-6
    hold(plant, [G + 7], 0.5)
    assert plant.velocities[0] == pytest.approx((7 - 3) / 40, rel=1e-3)
    assert plant.loads[0] == pytest.approx(G + 7)
    log = hold(plant, [G + 43], 1.5)
    assert log["z/position"].max() < 1 + 1.0 * PERIOD  # at 1 m/s
    assert log["z/position"][-1] == pytest.approx(1, abs=1e-6)


def test_heavy_damping_and_a_stiff_spring_are_stable_on_a_massless_link(tmp_path):
    parts = link("tip") + joint("a", "revolute", "base tip", more='<dynamics damping="5"/>')
    keys = "joints: {a: {spring: {stiffness: 50}}}\n" + effort_motors("a")
    log = hold(make_plant(tmp_path, parts, keys), [10], 0.1)
    assert log["a/position"][-1] == pytest.approx(10 / 50 * (1 - math.exp(-1)), rel=0.02)


def test_a_servo_bears_a_payload_up_to_its_effort(tmp_path):
    plant = make_plant(tmp_path, lift(effort=25), payload=1, payload_at=0.1)
    assert plant.loads[0] == pytest.approx(G)
    hold(plant, [0], 0.09)
    assert plant.loads[0] == pytest.approx(G, rel=1e-4)
    assert abs(hold(plant, [0], 0.11)["z/position"]).max() < 1e-7
    assert plant.loads[0] == pytest.approx(2 * G, rel=1e-4)

    plant = make_plant(tmp_path, lift(effort=25), payload=2)
    hold(plant, [0], 0.1)
    assert plant.velocities[0] == pytest.approx((25 / 3 - G) * 0.1, rel=1e-3)


@pytest.mark.parametrize("ratio", [1, -0.71, 5])
@pytest.mark.parametrize("motor", [effort_motors("a"), ""], ids=["torque", "servo"])
def test_a_rolling_joint_keeps_its_ratio_under_load(tmp_path, ratio, motor):
    """Two hinges with a massless link between them, and a gram pressed against the limit."""
    mimic = f'<mimic joint="a" multiplier="{ratio}"/>'
    parts = link("between") + joint("a", "revolute", "base between", effort=0.5)
    parts += link("tip", 0.001, "0.01 0 0", 1e-8)
    parts += joint("b", "revolute", "between tip", xyz="0.008 0 0", more=mimic)
    keys = "joints: {a: {damping: 0.02}}\n" + motor
    plant = make_plant(tmp_path, parts, keys, joint_friction={"b": 0.02})
    log = hold(plant, [1.5], 0.3)
    assert log["b/position"] == pytest.approx(ratio * log["a/position"], abs=1e-4)
    assert log["a/position"][-1] == pytest.approx(min(1, 1 / abs(ratio)), abs=1e-4)
    assert abs(plant.velocities).max() < 1e-4


@pytest.mark.parametrize("name", ["tension_finger", "five_bar"])
def test_four_bars_and_loops_stay_closed_while_they_swing(name):
    robot = load_robot(name)
    dofs = len(robot.dofs)
    plant = MujocoPlant(robot, SimSettings(), PERIOD, robot.home[:dofs])
    commands = plant.drive.motors["command"].copy()
    commands[-1] *= 1.3
    hold(plant, commands, 0.15)
    assert abs(plant.positions[:dofs] - robot.home[:dofs]).max() > 0.05
    closed = Kinematics(robot).move_to(plant.positions[:dofs]).joint_positions
    assert plant.positions == pytest.approx(closed, abs=2e-5)


def test_a_cut_hinge_damps_by_its_own_rate(tmp_path):
    """In a parallelogram every hinge turns as fast as the crank."""
    parts = link("crank", 0.1, inertia=1e-4) + joint("a", "revolute", "base crank")
    parts += link("tip", 0.1, inertia=1e-4) + joint("b", "revolute", "crank tip", xyz="0 0.1 0")
    parts += link("rocker", 0.1, inertia=1e-4) + joint(
        "c", "revolute", "base rocker", xyz="0.2 0 0"
    )
    ends = "[{link: tip, xyz: [0.2, 0, 0]}, {link: rocker, xyz: [0, 0.1, 0]}]"
    loop = f"{{type: revolute, frames: {ends}, axis: [0, 0, 1], passive: [b, c], damping: 0.5}}"
    plant = make_plant(tmp_path, parts, f"tips: [tip]\nloops: {{d: {loop}}}\n" + effort_motors("a"))
    hold(plant, [0.1], 0.1)
    assert plant.velocities == pytest.approx([0.2, -0.2, 0.2], rel=1e-3)


@pytest.mark.parametrize(
    "route", ["moment_arms: {z: 1}", "path: [[base, [0, 0, 1]], [tip, [0, 0, 0]]]"]
)
def test_a_tendon_stretches_by_load_over_stiffness(tmp_path, route):
    keys = f"tendons: {{rope: {{{route}, stiffness: 1e4}}}}"
    plant = make_plant(tmp_path, lift(more='<dynamics damping="100"/>'), keys, mass_scale=2)
    hold(plant, [0.01], 1)
    assert plant.tensions[0] == pytest.approx(2 * G, rel=1e-3)
    assert plant.positions[0] == pytest.approx(0.01 - 2 * G / 1e4, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_an_mjcf_model_keeps_its_own_tendons(tmp_path, seed):
    """The drive's travel and moment arms are those of the model as MuJoCo itself compiles it."""
    (tmp_path / "hand.xml").write_text(random_model(seed))
    robot = load_robot(tmp_path / "hand.xml")
    model = mujoco.MjModel.from_xml_path(str(tmp_path / "hand.xml"))
    data = mujoco.MjData(model)
    start = robot.home[: len(robot.dofs)]
    plant = MujocoPlant(
        robot, SimSettings(), 1e-4, start
    )  # of one step, so `travel` is the start's
    for name, position in zip(robot.joints, plant.positions, strict=True):
        data.joint(name).qpos = position
    plant.advance(plant.drive.motors["command"].copy())

    rows = [model.tendon(name).id for name in robot.tendons.names]
    for index, name in enumerate(robot.joints):
        data.qvel = 0.0
        data.joint(name).qvel = 1.0
        mujoco.mj_forward(model, data)
        assert plant.drive.moment_arms[:, index] == pytest.approx(
            -data.ten_velocity[rows], abs=1e-9
        )
    lengths = robot.tendons.routing.length_at_zero - plant.drive.travel
    assert lengths == pytest.approx(data.ten_length[rows], abs=1e-9)


def test_stiff_tendons_on_a_light_link_get_inertia_and_a_warning(tmp_path, caplog):
    parts = link("tip", 1e-4, inertia=1e-10) + joint("a", "revolute", "base tip")
    keys = """tendons:
  flexor: {moment_arms: {a: 0.01}, stiffness: 1e6}
  extensor: {moment_arms: {a: -0.01}, stiffness: 1e6}"""
    plant = make_plant(tmp_path, parts, keys, joint_damping={"a": 1e-3})
    assert "too light" in caplog.text
    hold(plant, plant.motors + np.array([1e-3, -1e-3]), 0.2)
    assert plant.positions[0] == pytest.approx(0.1, rel=1e-3)


def test_a_blow_up_is_an_error_and_leaves_no_file(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    parts = link("tip", 1.0, inertia=1e-6) + joint("a", "continuous", "base tip")
    plant = make_plant(tmp_path, parts, effort_motors("a"))
    with pytest.raises(RunError, match="blew up"):
        hold(plant, [1e12], 0.01)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rig.urdf", "rig.yaml"]
    assert capfd.readouterr() == ("", "")
