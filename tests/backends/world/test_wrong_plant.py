"""Each way in which the simulated mechanism can differ from its file, against a closed form."""

import contextlib
import math

import numpy as np
import pytest

from tendon_control.backends.pybullet.plant import Plant
from tendon_control.backends.pybullet.simulator import Simulator
from tendon_control.backends.world.mismatch import true_robot
from tendon_control.backends.world.presets import PRESETS, with_preset
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.model.load import load_robot
from tendon_control.scenario.load import load_scenario

SLIDER = """<robot name="slider"><link name="base"/>
<link name="load"><inertial><mass value="1"/>
  <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="lift" type="prismatic"><parent link="base"/><child link="load"/><axis xyz="0 0 1"/>
  <limit lower="-1" upper="1" velocity="1" effort="100"/><dynamics damping="150"/></joint>
</robot>"""
WEIGHT = 9.81  # [N]
STIFFNESS = 1e4  # [N/m]
WRAP = 2  # [rad]
ROPE = f"tendons: {{rope: {{moment_arms: {{lift: 1}}, stiffness: {STIFFNESS}, wrap: {WRAP}}}}}\n"
WINCH = "actuators: {winch: {type: spool, radius: 0.01, tendons: [rope], control: effort}}"


def hoist(folder, robot=ROPE, **sim):
    """A kilogram on a slider, hung from one tendon unless `robot` says otherwise."""
    (folder / "slider.urdf").write_text(SLIDER)
    (folder / "hoist.yaml").write_text("urdf: slider.urdf\n" + robot)
    plant = Plant(load_robot(folder / "hoist.yaml"), SimSettings(**sim), 0.001, np.zeros(1))
    return contextlib.closing(plant)


def reel(plant, speed, seconds):
    """Move the command at a steady rate, and return the true values of each tick."""
    command = plant.drive.motors["command"].copy()
    rows = []
    for _ in range(round(1000 * seconds)):
        command += speed * 0.001
        plant.advance(command)
        rows.append(plant.values.copy())
    return dict(zip(plant.columns, np.transpose(rows), strict=True))


def test_slack_lets_the_load_sink_by_its_length(tmp_path):
    with hoist(tmp_path, tendon_slack={"rope": 0.002}) as plant:
        assert plant.tensions[0] == 0
        reel(plant, 0, 0.4)
        assert plant.positions[0] == pytest.approx(-0.002, rel=1e-3)


def test_an_effort_motor_takes_up_slack_and_backlash(tmp_path):
    with hoist(tmp_path, ROPE + WINCH, tendon_slack=0.002, backlash=0.001) as plant:
        reel(plant, 0, 0.1)
        assert plant.positions[0] == pytest.approx(0, abs=1e-6)
        assert plant.motors[0] == pytest.approx(WEIGHT / STIFFNESS + 0.002 + 0.0005, rel=1e-3)


@pytest.mark.parametrize("robot", [ROPE, ""], ids=["tendon", "joint servo"])
def test_backlash_loses_its_width_at_a_reversal(tmp_path, robot):
    with hoist(tmp_path, robot, backlash=0.001) as plant:
        start = plant.motors[0]
        for speed, motor, load in [
            (0.04, 0.004, 0.0035),
            (-0.008, 0.0032, 0.0035),
            (-0.032, 0, 5e-4),
        ]:
            reel(plant, speed, 0.1)
            reel(plant, 0, 0.2)
            assert plant.motors[0] - start == pytest.approx(motor, abs=2e-6)
            assert plant.positions[0] == pytest.approx(load, abs=2e-6)


def test_creep_follows_a_standard_linear_solid(tmp_path):
    with hoist(tmp_path, tendon_creep=0.5, tendon_creep_time=1.0) as plant:
        reel(plant, 0, 1.0)
        crept = 0.5 * WEIGHT / STIFFNESS * (1 - math.exp(-1))
        assert -plant.positions[0] == pytest.approx(crept, rel=0.02)


def test_a_slow_tendon_sticks_and_slips_and_a_fast_one_slides(tmp_path):
    sliding, static = math.exp(0.1 * WRAP), math.exp(0.15 * WRAP)
    with hoist(tmp_path, tendon_friction=0.1, tendon_stiction=0.05) as plant:
        slow = reel(plant, 2e-4, 3.0)
        tension = slow["rope/tension"][1500:]
        assert tension.max() == pytest.approx(WEIGHT * static, rel=0.01)
        assert tension.min() == pytest.approx(WEIGHT * sliding, rel=0.02)
        speed = np.diff(slow["lift/position"][1500:]) / 0.001
        assert np.mean(np.abs(speed) < 2e-5) > 0.5
        assert speed.max() > 1e-3

        tension = reel(plant, 0.01, 0.4)["rope/tension"][-100:]
        assert tension == pytest.approx((WEIGHT + 150 * 0.01) * sliding, rel=0.01)


@pytest.mark.parametrize("name", ["finger", "five_bar", "arm"])
def test_longer_links_put_the_tip_as_much_further_out(name):
    robot = load_robot(name)
    home = robot.home[: len(robot.dofs)]
    tip = Kinematics(robot).move_to(home).frames.position[robot.tip_links[0]]
    with contextlib.closing(Plant(robot, SimSettings(link_length_scale=1.1), 0.001, home)) as plant:
        rows = reel(plant, 0, 0.02)
    assert [rows[f"tip/{axis}"][-1] for axis in "xyz"] == pytest.approx(1.1 * tip, abs=1e-4)


def test_one_longer_link_moves_its_joint_and_guides_but_keeps_the_preload(tmp_path):
    (tmp_path / "robot.yaml").write_text(
        "extends: finger\ntendons: {strap: {motor: false, preload: 5, stiffness: 1000,\n"
        "  path: [[proximal, [0.004, 0.02, 0]],\n"
        "    {wrap: sphere, link: proximal, xyz: [0, 0.045, 0], radius: 0.005},\n"
        "    [middle, [0.004, 0.01, 0]]]}}"
    )
    robot = true_robot(
        load_robot(tmp_path / "robot.yaml"), SimSettings(link_length_scale={"proximal": 1.2})
    )
    pose = Kinematics(robot).move_to(np.zeros(3))
    assert pose.frames.position[robot.link_index("middle"), 1] == pytest.approx(0.03 + 1.2 * 0.045)
    assert robot.tendons.routing.points["position"][0] == pytest.approx([0.0048, 0.024, 0])
    assert robot.tendons.routing.points["wrap"]["center"][1] == pytest.approx([0, 0.054, 0])
    assert pose.tendon_map()[0][-1] == pytest.approx(-5 / 1000)


def test_a_given_key_wins_over_the_preset():
    scenario = load_scenario("finger_free", {"sim.preset": "hobby", "sim.tendon_slack": 0})
    sim = with_preset(scenario.settings.sim, scenario.robot)
    assert (sim.tendon_slack, sim.force_rate, sim.force_gain) == (0, 80, 1)


def test_harsh_is_further_from_the_ideal_than_hobby_in_every_key():
    ideal = SimSettings()
    for key, hobby in PRESETS["hobby"].keys.items():
        harsh = PRESETS["harsh"].keys[key]
        if key.endswith("_rate"):
            assert harsh < hobby
        else:
            errors = np.abs(np.subtract([harsh, hobby], getattr(ideal, key)))
            assert np.all(errors[0] > errors[1])
    assert np.greater(PRESETS["harsh"][1:], PRESETS["hobby"][1:]).all()


@pytest.mark.parametrize("name", ["finger", "flexor_finger", "five_bar", "arm", "hand"])
@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_suits_any_robot(name, preset):
    robot = load_robot(name)
    home = robot.home[: len(robot.dofs)]
    sim = SimSettings(preset=preset)
    SimSettings(**dict(with_preset(sim, robot)))  # its values are within their bounds
    with contextlib.closing(Simulator(robot, sim, 0.001, home)) as simulator:
        simulator.open()
        simulator.advance()
        believed = Kinematics(robot).move_to(simulator.read().joints).frames.position
        error = (believed - simulator.plant.frames.position)[robot.tip_links]
    assert 1e-5 < np.linalg.norm(error, axis=1).max() < 0.005


@pytest.mark.parametrize("key", ["link_length_scale", "joint_offset", "tendon_slack", "backlash"])
def test_an_unknown_part_is_refused(key):
    with pytest.raises(InputError, match=rf"sim\.{key}\.nothing"):
        load_scenario("finger_free", {f"sim.{key}": {"nothing": 0.05}})
