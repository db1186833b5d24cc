import numpy as np
import pinocchio as pin
import pytest
from example_robots import ARMS, ROBOTS, Oracle
from odd_robots import ODD, odd_robot

from tendon_control.analysis.workspace import sample_workspace
from tendon_control.core.errors import InputError
from tendon_control.kinematics.forward import Kinematics
from tendon_control.kinematics.ik_inputs import joint_ranges
from tendon_control.kinematics.inverse import InverseKinematics
from tendon_control.model.load import load_robot


def reachable(robot, tips, count, pinned=()):
    """Return targets (count, tips, 7) from Pinocchio, at random poses within the limits."""
    oracle, kinematics = Oracle(robot), Kinematics(robot)
    poses = np.random.default_rng(7).uniform(*joint_ranges(robot), (count, len(robot.dofs)))
    for name in pinned:
        poses[:, robot.dofs.index(name)] = pinned[name]
    placed = (oracle.move_to(kinematics.move_to(q).joint_positions) for q in poses)
    return np.array([[at.target(tip) for tip in tips] for at in placed])


def check(robot, tips, targets, found, share=1.0):
    assert found.solved.mean() >= share
    oracle, limits, count = Oracle(robot), robot.limits, len(robot.dofs)
    free = found.positions[:, :count]
    assert (free >= limits.lower[:count]).all() and (free <= limits.upper[:count]).all()
    for positions, row in zip(found.positions[found.solved], targets[found.solved], strict=True):
        oracle.move_to(positions)
        for tip, target in zip(tips, row, strict=True):
            assert np.linalg.norm(oracle.pose(tip).translation - target[:3]) <= 1e-5
            if len(target) == 7 and np.isfinite(target[3]):
                turn = pin.XYZQUATToSE3(target).rotation.T @ oracle.pose(tip).rotation
                assert np.linalg.norm(pin.log3(turn)) <= 1e-5


@pytest.mark.parametrize("name", ARMS)
def test_ten_thousand_random_poses(name):
    robot, tip = load_robot(ARMS[name][0]), ARMS[name][1]
    targets = reachable(robot, [tip], 10_000)
    check(robot, [tip], targets, InverseKinematics(robot, tip).solve_batch(targets), 0.999)


@pytest.mark.parametrize("width", [3, 7])
@pytest.mark.parametrize("name", [*ODD, "finger", "hand"])
def test_short_coupled_sliding_and_branching_chains(name, width, tmp_path):
    robot = odd_robot(name, tmp_path) if name in ODD else load_robot(name)
    targets = reachable(robot, robot.tips, 200)[..., :width]
    check(robot, robot.tips, targets, InverseKinematics(robot).solve_batch(targets))


def test_a_closed_loop():
    robot = load_robot("five_bar")
    points = sample_workspace(robot, count=400)[:, 0]
    found, oracle = InverseKinematics(robot).solve_batch(points), Oracle(robot)
    check(robot, ["tip"], points[:, None], found, 0.97)
    for positions in found.positions:
        ends = [
            oracle.move_to(positions).pose(link).act(np.array([0.3, 0, 0]))
            for link in ("link2", "link4")
        ]
        assert ends[0] == pytest.approx(ends[1], abs=1e-9)


def test_two_hands_that_share_a_torso():
    robot = load_robot(ROBOTS / "talos_data/robots/talos_reduced.urdf")
    tips = ["arm_left_7_link", "arm_right_7_link"]
    targets = reachable(robot, tips, 100)
    targets[::2, 1, 3:] = np.nan
    check(robot, tips, targets, InverseKinematics(robot, tips).solve_batch(targets), 0.97)


@pytest.mark.parametrize("tips", [["tip"], ["tip", "link5"]])
def test_pinned_joints_stay(tips):
    robot, pinned = load_robot("arm"), {"joint6": 0.3, "joint7": -0.5}
    targets = reachable(robot, tips, 300, pinned)[..., :3]
    solver = InverseKinematics(robot, tips, pinned=pinned)
    for found in (solver.solve_batch(targets), solver.solve_batch(targets, robot.home)):
        check(robot, tips, targets, found)
        assert (found.positions[:, 5:] == [0.3, -0.5]).all()


def test_the_papers_arm():
    arm = Kinematics(load_robot("arm"))
    assert arm.move_to(np.zeros(7)).position("tip") == pytest.approx([0, 0, 3])
    bent = arm.move_to(np.radians([30, 20, 40, 50, 60, -30, 45])).position("tip")
    assert bent == pytest.approx([1.365183, 1.128792, 1.551701], abs=1e-6)


def test_answers_do_not_depend_on_threads_or_order():
    robot = load_robot("arm")
    solver, targets = InverseKinematics(robot), reachable(robot, ["tip"], 1000)
    alone = np.array([solver.solve(target).positions for target in targets[::-1]])[::-1]
    assert (solver.solve_batch(targets, threads=3).positions == alone).all()
    assert solver.solve_batch(np.empty((0, 3))).positions.shape == (0, 7)


def test_a_near_seed_gives_a_near_answer():
    robot = load_robot(ARMS["UR5"][0])
    seed = np.array([5.5, -1.0, 1.2, -4.0, 1.0, 6.0])
    target = Oracle(robot).move_to(seed + 0.1).target("tool0")
    found = InverseKinematics(robot, "tool0").solve(target, seed)
    assert found.positions == pytest.approx(seed + 0.1, abs=1e-4)


@pytest.mark.parametrize("tips", [["tip"], ["tip", "link1"]])
def test_out_of_reach_gives_the_nearest_pose(tips):
    targets = [[0, 3, 4.3], [0, 0, 0.3]][: len(tips)]
    found = InverseKinematics(load_robot("arm"), tips).solve(targets)
    assert not found.solved
    assert found.distance == pytest.approx(5 - 2.7, abs=1e-4)


@pytest.mark.parametrize(
    "target",
    [[1, 2], [1, np.nan, 1], [1, 1, 1, 0, 0, 0, 0], [1, 1, 1, np.nan, 0, 0, 1], "far", None],
)
def test_bad_targets_are_refused(target):
    with pytest.raises(InputError, match="a target is"):
        InverseKinematics(load_robot("arm")).solve(target)


def test_bad_arguments_are_refused():
    robot = load_robot("arm")
    with pytest.raises(InputError, match="Did you mean 'tip'"):
        InverseKinematics(robot, "tipp")
    with pytest.raises(InputError, match="cannot be pinned"):
        InverseKinematics(robot, pinned={"joint6": 90})
    with pytest.raises(InputError, match="a seed is"):
        InverseKinematics(robot).solve([1, 1, 1], [0, 0])


def test_the_workspace_fills_the_reach():
    radii = np.linalg.norm(sample_workspace(load_robot("arm"))[:, 0] - [0, 0, 0.3], axis=1)
    assert 2.65 < radii.max() <= 2.7
