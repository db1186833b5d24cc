"""The robot model against Chen and Han's numbers, finite differences and Pinocchio."""

import numpy as np
import pinocchio
import pytest

from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.inertia import mass_matrix
from tendon_control.model.load import load_robot

ROUTED = """
extends: finger
boards: {}
joints: {pip: {spring: {stiffness: 0.02, rest: 0.1}}}
tendons:
  t5:
    path: [[base, [0.006, 0.01, 0]], [proximal, [0.007, 0.02, 0.002]], [distal, [0.005, 0.01, 0]]]
"""


@pytest.fixture(scope="module")
def finger():
    return load_robot("finger")


def slopes(function, at, step=1e-6):
    return np.array(
        [(function(at + d) - function(at - d)) / (2 * step) for d in step * np.eye(len(at))]
    )


@pytest.mark.parametrize(
    ("positions", "tip_mm"),
    [
        ((0, 0, 0), (0.112, 125.0, 0)),
        ((0, -0.17, -1.25), (55.184, 69.960, 0)),
        ((0.2, -0.5, -0.8), (70.448, 75.263, 11.0)),
    ],
)
def test_tip_is_where_the_papers_chain_puts_it(finger, positions, tip_mm):
    assert 1e3 * Kinematics(finger).move_to(positions).position("tip") == pytest.approx(
        tip_mm, abs=1e-3
    )


def test_four_bar_keeps_its_pins_a_coupler_apart(finger):
    pose = Kinematics(finger)
    for pip in np.linspace(0.15, -1.9, 30):
        pose.move_to((0, 0, pip))
        first = pose.position("middle") + pose.rotation("proximal") @ (0, 0.004, 0)
        rocker = 0.0062 * np.array([np.sin(1.52), np.cos(1.52), 0])
        second = pose.position("distal") + pose.rotation("distal") @ rocker
        assert np.linalg.norm(second - first) == pytest.approx(0.027, abs=1e-12)
    assert pose.move_to((0, 0, -1.25)).joint_positions[3] == pytest.approx(-0.6119, abs=1e-4)


def test_derivatives_match_finite_differences(tmp_path):
    (tmp_path / "routed.yaml").write_text(ROUTED)
    robot = load_robot(tmp_path / "routed.yaml")
    pose = Kinematics(robot)

    def energy(q):
        frames = pose.move_to(q).frames
        heights = [
            body.mass * (origin + rotation @ body.center) @ -robot.gravity
            for body, origin, rotation in zip(
                robot.bodies, frames.position, frames.rotation, strict=True
            )
        ]
        return sum(heights) + 0.5 * 0.02 * (q[2] - 0.1) ** 2

    for q in np.random.default_rng(0).uniform((-0.4, -1.5, -1.8), (0.4, 0.3, 0.1), (10, 3)):
        jacobian = slopes(lambda q: pose.move_to(q).position("tip"), q).T
        tendon_map = slopes(lambda q: pose.move_to(q).tendon_map()[0], q)
        torque = slopes(energy, q)
        pose.move_to(q)
        assert pose.jacobian("tip")[:3] == pytest.approx(jacobian, abs=1e-8)
        assert pose.tendon_map()[1] == pytest.approx(tendon_map, abs=1e-8)
        assert pose.holding_torque() == pytest.approx(torque, abs=1e-8)


def test_mass_matrix_and_gravity_match_pinocchio():
    robot = load_robot("arm")
    model = pinocchio.buildModelFromXML(robot.urdf)
    for q in np.random.default_rng(1).uniform(-1, 1, (5, 7)):
        pose, data = Kinematics(robot).move_to(q), model.createData()
        assert np.triu(mass_matrix(pose)) == pytest.approx(np.triu(pinocchio.crba(model, data, q)))
        assert pose.holding_torque() == pytest.approx(
            pinocchio.computeGeneralizedGravity(model, data, q), abs=1e-9
        )


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        ("tendon: {}", "line 2: tendon: unknown key. Did you mean 'tendons'"),
        ("tendons: {t1: {moment_arms: {pipp: 0.005}}}", "Did you mean 'pip'"),
        ("tendons: {t1: {tension: [150, 2]}}", "lower bound is above"),
        ("tendons: {t1: {stiffness: '1,5'}}", "decimals with a point"),
        ("couplings: {dip: {four_bar: {coupler: 27}}}", "cannot close"),
        ("couplings: {pip: {leader: dip}}", "follows itself"),
        ("actuators: {m2: {tendons: [t1]}}", "wound twice"),
        ("tips: [nail]", "Choose from"),
        ("version: 2", "Upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, lines, told):
    (tmp_path / "mine.yaml").write_text(f"extends: finger\n{lines}\n")
    with pytest.raises(InputError, match=told) as error:
        load_robot(tmp_path / "mine.yaml")
    assert "mine.yaml" in str(error.value)
