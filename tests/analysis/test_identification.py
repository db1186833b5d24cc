"""The parts of an identification: the estimator, the planned motion, and the fits."""

import contextlib
import dataclasses
from typing import NamedTuple

import numpy as np
import pytest
from identifying import NOISY, move, robot_of, values_of
from scipy.signal import lfilter

from tendon_control import Kinematics, load_robot, simulate
from tendon_control.analysis.identification.estimator import Prior, estimate
from tendon_control.analysis.identification.fit import identify
from tendon_control.analysis.identification.robot_file import report_lines, robot_file_text
from tendon_control.analysis.identification.trace import HungWeight, Trace, make_trace
from tendon_control.model.schema import ReversedSensors
from tendon_control.safety.pose_check import PoseCheck
from tendon_control.safety.settings import SafetySettings
from tendon_control.scenario.identification.experiment import planned_experiment


class Line(NamedTuple):
    slope: np.ndarray
    unseen: np.ndarray


def written(robot, findings, folder):
    path = folder / "written.yaml"
    path.write_text(robot_file_text(robot, findings, path))
    return load_robot(path)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_the_stated_deviation_is_the_scatter_of_repeated_fits(memory):
    x = np.linspace(-1, 1, 400)[:, None]
    prior = Prior(Line(np.array(0.0), np.array(5.0)), Line(np.array(10.0), np.array(2.0)))
    random = np.random.default_rng(0)
    slopes, stated = [], []
    for _ in range(40):
        y = 3 * x + lfilter([0.1], [1, -memory], random.standard_normal(x.shape), axis=0)
        posterior = estimate(lambda line, y=y: line.slope * x - y, prior, np.array([1e-9]))
        slopes.append(posterior.best.slope)
        stated.append(posterior.deviation(np.array))
    exact = 0.1 / (1 - memory) / np.linalg.norm(x)
    assert np.mean(slopes) == pytest.approx(3, abs=exact / 2)
    assert np.mean(stated, axis=0) == pytest.approx([exact, 2.0], rel=0.25)
    assert np.std(slopes) == pytest.approx(exact, rel=0.35)
    assert posterior.best.unseen == pytest.approx(5.0)


def test_the_hand_moves_every_joint_at_once_within_its_limits_and_without_collisions():
    robot = load_robot("hand")
    with planned_experiment(robot, {}, "sim", 8) as experiment:
        poses = experiment.tour.poses
    dofs = len(robot.dofs)
    assert experiment.scenario.duration < 8
    assert np.ptp(poses, axis=0).min() > 0.04
    assert ((robot.limits.lower[:dofs] <= poses) & (poses <= robot.limits.upper[:dofs])).all()
    with contextlib.closing(PoseCheck(robot, SafetySettings())) as check:
        along = np.linspace(poses[:-1], poses[1:], 7).reshape(-1, dofs)
        assert not any(map(check.collision, along))


def test_joint_sensors_alone_show_the_stiffness_only_with_a_weight(tmp_path):
    robot = robot_of("no_tensions", tmp_path)
    scales = {"t1": 1.2, "t2": 0.8, "t3": 0.8, "t4": 1.2}
    plant = NOISY | {"sim.moment_arm_scale": scales, "sim.tendon_stiffness_scale": 1.2}
    motion = move(robot, plant | {"rate": 500}, 12, HungWeight(0.3, ("tip",)))
    tensions = np.array([motion.truth[f"{name}/tension"] for name in scales])
    assert robot.tendons.lowest[0] < tensions.min() < tensions.max() < robot.tendons.highest[0]
    tendons = written(robot, motion.fit(), tmp_path).tendons
    assert tendons.stiffness == pytest.approx(1.2e5, rel=0.06)
    assert tendons.routing.arms == pytest.approx(
        robot.tendons.routing.arms * list(scales.values()), rel=0.02
    )
    assert tendons.routing.length_at_zero == pytest.approx(0, abs=3e-5)

    before_the_weight = np.logical_and.accumulate(motion.trace.running)
    findings = identify(
        robot, Trace(*(part[before_the_weight] for part in dataclasses.astuple(motion.trace)))
    )
    assert np.array_equal(
        written(robot, findings, tmp_path).tendons.stiffness, robot.tendons.stiffness
    )
    assert "stiffness of t1, t2, t3, t4. No sensor measures a force" in " ".join(
        report_lines(findings)
    )


def test_wrong_springs_are_not_taken_for_a_soft_tendon(tmp_path):
    rates = {"mcp": 0.1, "pip": 0.064, "dip": 0.032}
    weaker = {name: {"spring": {"stiffness": 0.85 * rate}} for name, rate in rates.items()}
    robot = load_robot("flexor_finger")
    plant = robot_of("flexor_finger", tmp_path, f"joints: {weaker}")
    findings = move(robot, NOISY | {"sim.moment_arm_scale": 1.2}, 8, plant=plant).fit()
    found = written(robot, findings, tmp_path)
    assert found.tendons.stiffness == pytest.approx(robot.tendons.stiffness, rel=0.1)
    assert found.tendons.routing.arms == pytest.approx(1.2 * robot.tendons.routing.arms, rel=0.03)
    assert found.tree.links["spring"] == pytest.approx(plant.tree.links["spring"], rel=0.05)
    assert values_of(findings, "guide friction")["flexor"].value == pytest.approx(0.1, abs=0.01)


def test_a_wrong_path_gets_a_constant_correction(tmp_path):
    robot = robot_of("path", tmp_path)
    plant = robot_of("path", tmp_path, "tendons: {flexor: {moment_arms: {pip: -0.001}}}")
    found = written(robot, move(robot, {}, 6, plant=plant).fit(), tmp_path)
    (travel, arms), (true_travel, true_arms) = (
        Kinematics(each).move_to([-0.5, -0.5, -0.5]).tendon_map() for each in (found, plant)
    )
    assert arms == pytest.approx(true_arms, rel=0.01)
    assert travel == pytest.approx(true_travel, abs=5e-5)


def test_an_arm_shows_its_backlash_friction_and_force_sensor():
    events = [{"at": 0, "kind": "reverse", "sensor": "force"}]
    plant = {"sim.backlash": {"joint3": 0.004}, "sim.joint_noise": 5e-4, "sim.events": events}
    findings = move(load_robot("arm"), plant | {"sim.force_noise": 0.05}, 6).fit()
    backlash = values_of(findings, "backlash")
    assert [backlash[name].value for name in ("joint2", "joint3")] == pytest.approx(
        [0, 0.004], abs=3e-4
    )
    assert values_of(findings, "sensor noise")["joint1"].value == pytest.approx(5e-4, rel=0.1)
    assert findings.changes == {("sensors", "force", "tip", "noise"): pytest.approx(0.05, rel=0.1)}
    assert findings.reversed.force == ["tip"]

    findings = move(load_robot("torque_arm"), {"sim.joint_friction": {"joint2": 1.5}}, 6).fit()
    assert findings.changes == {("joints", "joint2", "friction"): pytest.approx(1.5, rel=0.1)}


@pytest.mark.parametrize(
    ("robot", "sensor", "name"),
    [
        ("torque_arm", "joints", "joint2"),
        ("tension_finger", "joints", "mcp"),
        ("finger", "tensions", "t2"),
        ("flexor_finger", "tensions", "flexor"),
    ],
)
def test_a_reversed_sensor_is_found_before_it_does_harm(robot, sensor, name):
    events = [{"at": 0, "kind": "reverse", "sensor": sensor, "name": name}]
    motion = move(load_robot(robot), {"sim.events": events}, 6)
    assert motion.reversed == ReversedSensors(**{sensor: [name]})
    assert max(np.ptp(motion.truth[f"{dof}/position"]) for dof in motion.robot.dofs) < 0.2
    assert all(
        motion.truth[f"{tendon}/tension"].max() < 40 for tendon in motion.robot.tendons.names
    )


def test_an_ordinary_press_shows_the_force_sensor_s_sign_and_spoils_nothing(tmp_path):
    robot = load_robot("finger")
    events = [{"at": 0, "kind": "reverse", "sensor": "force"}]
    _, log = simulate("finger_press", {"sim.events": events})
    findings = identify(robot, make_trace(robot, list(log), np.transpose(list(log.values()))))
    found = written(robot, findings, tmp_path)
    assert found.settings.sensors.reversed.force == ["tip"]
    assert found.tendons.routing.arms == pytest.approx(robot.tendons.routing.arms, rel=0.05)
    assert found.tendons.stiffness == pytest.approx(robot.tendons.stiffness, rel=0.1)


def test_joint_sensors_alone_show_the_pulleys_of_opposed_pairs(tmp_path):
    robot = robot_of("bare_pairs", tmp_path)
    findings = move(robot, {"sim.moment_arm_scale": 1.2, "sim.joint_noise": 0.001}, 6).fit()
    found = written(robot, findings, tmp_path).tendons
    assert found.routing.arms == pytest.approx(1.2 * robot.tendons.routing.arms, rel=0.01)
    assert found.routing.length_at_zero == pytest.approx(
        robot.tendons.routing.length_at_zero, abs=3e-5
    )
