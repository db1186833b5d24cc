"""The simulated plant against closed forms."""

import contextlib
import math

import numpy as np
import pytest

from tendon_control.backends.pybullet.plant import Plant
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.bullet import pb
from tendon_control.model.load import load_robot
from tendon_control.scenario.plain import simulate

SLIDER = """<robot name="slider"><link name="base"/><link name="bare"/>
<link name="load"><inertial><mass value="1"/>
  <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="lift" type="prismatic"><parent link="base"/><child link="load"/><axis xyz="0 0 1"/>
  <limit lower="-1" upper="1" velocity="1" effort="100"/><dynamics damping="40"/></joint>
<joint name="mount" type="fixed"><parent link="load"/><child link="bare"/></joint></robot>"""


@contextlib.contextmanager
def hoist(folder, **sim):
    """A kilogram on one tendon, with a link that has no inertia."""
    (folder / "slider.urdf").write_text(SLIDER)
    (folder / "hoist.yaml").write_text(
        "urdf: slider.urdf\ntendons: {rope: {moment_arms: {lift: 1}, stiffness: 1e4, wrap: 2}}"
    )
    plant = Plant(load_robot(folder / "hoist.yaml"), SimSettings(**sim), 0.001, np.zeros(1))
    with contextlib.closing(plant):
        yield plant


def reel(plant, speed, seconds):
    command = plant.motors.copy()
    for _ in range(round(1000 * seconds)):
        command += speed * 0.001
        plant.advance(command)


@pytest.mark.parametrize("scale", [0.3, 1, 3])
def test_a_tendon_stretches_by_load_over_stiffness(tmp_path, scale):
    with hoist(tmp_path, tendon_stiffness_scale=scale, mass_scale=2) as plant:
        reel(plant, 0.005, 0.2)
        reel(plant, 0, 1)
        assert plant.tensions[0] == pytest.approx(2 * 9.81, rel=1e-3)
        assert plant.motors[0] - plant.positions[0] == pytest.approx(
            2 * 9.81 / (scale * 1e4), rel=1e-3
        )
        assert pb.getDynamicsInfo(plant.body.id, plant.body.links[2], plant.client)[0] == 0


@pytest.mark.parametrize("direction", [1, -1])
def test_guides_follow_the_capstan_equation(tmp_path, direction):
    with hoist(tmp_path, tendon_friction=0.1, joint_damping={"lift": 100}) as plant:
        reel(plant, direction * 0.002, 1.0)
        lifted = 9.81 + 100 * direction * 0.002
        assert plant.tensions[0] == pytest.approx(lifted * math.exp(direction * 0.1 * 2), rel=0.01)


def test_a_slack_tendon_does_not_push(tmp_path):
    with hoist(tmp_path, joint_friction={"lift": 20}) as plant:
        reel(plant, -0.05, 0.2)
        assert plant.tensions[0] == 0
        assert abs(plant.positions[0]) < 1e-6


def test_a_screw_has_a_lag_and_a_speed_limit(tmp_path):
    with hoist(tmp_path) as plant:
        start = plant.motors[0]
        for _ in range(2):
            plant.advance(np.array([start + 1e-4]))
        assert plant.motors[0] - start == pytest.approx(1e-4 * (1 - math.exp(-1)))
        before = plant.motors[0]
        plant.advance(np.array([1.0]))
        assert plant.motors[0] - before == pytest.approx(0.1 * 0.001)


@pytest.mark.parametrize("stiffness", [1e3, 8e4])
def test_the_surface_yields_by_force_over_stiffness(stiffness):
    _, log = simulate("finger_press", {"surface.stiffness": stiffness, "duration": 0.9})
    apart = np.hypot(log["tip/x"] - log["surface/x"], log["tip/y"] - log["surface/y"])[-100:]
    assert np.mean(0.022 - apart) == pytest.approx(math.hypot(3, 6) / stiffness, rel=0.01)
    assert np.abs(log["dip/position"][500] + 0.6119) < 2e-3


def test_sensors_are_late_and_noisy_while_the_log_is_true():
    _, log = simulate(
        "finger_press", {"sim.delay": 0.007, "sim.force_noise": 0.05, "duration": 0.8}
    )
    assert np.array_equal(log["pip/position_measured"][7:], log["pip/position"][:-7])
    assert np.std(log["tip/fy_measured"][7:] - log["tip/fy"][:-7]) == pytest.approx(0.05, rel=0.1)
    assert not log["tip/fy"][:500].any()
