import numpy as np
import pytest
from example_robots import ARMS, Oracle
from odd_robots import ODD, odd_robot

from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.tracker import IkTracker
from tendon_control.model.load import load_robot

DT = 0.002


def follow(robot, start, targets, tips=None, **options):
    """Return the tracker and its positions, checked against the limits."""
    tracker = IkTracker(robot, tips, period=DT, start=start, **options)
    path, count = np.array([start, *map(tracker.step, targets)]), len(robot.dofs)
    assert (np.abs(np.diff(path, axis=0)) <= robot.limits.velocity[:count] * DT * 1.000001).all()
    assert (path >= np.minimum(robot.limits.lower[:count], start)).all()
    assert (path <= np.maximum(robot.limits.upper[:count], start)).all()
    return tracker, path


@pytest.mark.parametrize("width", [3, 7])
@pytest.mark.parametrize("name", [*ODD, *ARMS, "finger"])
def test_a_moving_target_is_met_on_every_tick(name, width, tmp_path):
    source, tip = ARMS.get(name, (name, None))
    robot = odd_robot(name, tmp_path) if name in ODD else load_robot(source)
    tips, count = [tip] if tip else robot.tips, len(robot.dofs)
    lower, upper = (np.clip(e[:count], -3, 3) for e in (robot.limits.lower, robot.limits.upper))
    swing = np.sin(np.outer(np.arange(1000) * DT, np.linspace(0.5, 1, count)))
    poses = lower + (upper - lower) * (0.65 + 0.03 * swing)
    oracle, kinematics = Oracle(robot), Kinematics(robot)

    def placed(q):
        oracle.move_to(kinematics.move_to(q).joint_positions)
        return np.array([oracle.target(tip)[:width] for tip in tips])

    targets = np.array([placed(q) for q in poses])
    _, path = follow(robot, poses[0], targets, tips)
    assert np.abs(np.array([placed(q) for q in path[1:]]) - targets).max() < 1e-6


@pytest.mark.parametrize("name", ["arm", "finger", "iiwa"])
def test_a_straight_robot_bends_to_move_back_along_itself(name):
    robot = load_robot(ARMS.get(name, [name])[0])
    straight = Kinematics(robot).move_to(np.zeros(len(robot.dofs)))
    tip, base = straight.position(robot.tips[0]), straight.position(robot.links[2])
    target = tip - 0.01 * (tip - base) / np.linalg.norm(tip - base)
    tracker, _ = follow(robot, np.zeros(len(robot.dofs)), [target] * 1000)
    assert tracker.distance < 1e-7


def test_out_of_reach_it_rests_at_the_nearest_point_and_comes_back():
    robot = load_robot("arm")
    tracker, path = follow(robot, robot.home, [[0, 3, 4.3]] * 5000)
    assert tracker.distance == pytest.approx(2.3, abs=1e-4)
    assert np.abs(np.diff(path[-500:], axis=0)).max() / DT < 0.01
    tracker, _ = follow(robot, path[-1], [[0, 1.2, 1.9]] * 3000)
    assert tracker.distance < 1e-7


def test_a_joint_outside_its_limit_comes_back():
    robot = load_robot("arm")
    start = np.array([-0.05, *robot.home[1:]])
    _, path = follow(robot, start, [Kinematics(robot).move_to(start).position("tip")] * 100)
    assert (np.diff(path[:40, 0]) > 0).all() and path[-1, 0] >= 0


def test_laps_repeat_with_the_posture_pull_and_drift_without():
    robot, angles = load_robot("arm"), np.arange(3 * 6000) * 2 * np.pi / 6000
    circle = np.column_stack([1 + 0.5 * np.cos(angles), 1 + 0.5 * np.sin(angles), angles * 0 + 1])
    drifts = []
    for options in ({}, {"damping": 0, "posture_rate": 0}):
        _, path = follow(robot, robot.home, circle, pinned={"joint6": 0.2, "joint7": 0}, **options)
        assert (path[500:, 5:] == [0.2, 0]).all()
        drifts.append(np.degrees(np.abs(path[-1] - path[-6001]).max()))
    assert drifts[0] < 0.001 and drifts[1] > 1


@pytest.mark.parametrize("target", [[1, 1], [1, np.inf, 1], [1, 1, 1, 0, 0, 0, 0], "abc"])
def test_a_bad_target_is_refused_and_moves_nothing(target):
    robot = load_robot("arm")
    tracker = IkTracker(robot, period=DT)
    with pytest.raises(InputError):
        tracker.step(target)
    assert tracker.step(Kinematics(robot).position("tip")) == pytest.approx(robot.home)
