import numpy as np
import pytest
from example_robots import Oracle
from ticking import Loop

from tendon_control.core import channels
from tendon_control.kinematics.forward import Kinematics

CURL = {"mcp": "-0.3*smoothstep(t/0.5)", "pip": "-1.2*smoothstep(t/0.5)"}
WIPE = {"x": "1.3 + 0.1*sin(t)", "y": 1.3, "z": 0.8, "joint6": 0.1}


@pytest.mark.parametrize(("robot", "reference"), [("finger", CURL), ("arm", WIPE)])
def test_the_offset_is_met_in_the_same_tick(robot, reference):
    loop, random = Loop(robot, reference), np.random.default_rng(0)
    loop.run(2)
    loop.offset = lambda t: 2e-3 * np.sin(10 * (t - 2)) + random.normal(0, 2e-5, 3)
    log, oracle, kinematics = loop.run(1), Oracle(loop.robot), Kinematics(loop.robot)
    tips = [
        oracle.move_to(kinematics.move_to(q).joint_positions).pose("tip").translation
        for q in log[channels.JOINT_POSITION_CMD]
    ]
    assert np.abs(tips - log[channels.TIP_POSITION_REF] - log[channels.TIP_OFFSET]).max() < 1e-9
    assert robot == "finger" or (log["joint6/position_cmd"] == 0.1).all()


def test_velocity_and_acceleration_are_those_of_the_positions():
    log = Loop("arm", WIPE).run(4)
    velocity = np.gradient(log[channels.JOINT_POSITION_CMD], 0.002, axis=0)
    acceleration = np.gradient(velocity, 0.002, axis=0)
    assert np.abs(velocity - log[channels.JOINT_VELOCITY_CMD])[1000:-2].max() < 1e-5
    assert np.abs(acceleration - log[channels.JOINT_ACCELERATION_CMD])[1000:-2].max() < 2e-3


def test_a_target_out_of_reach_is_told_once_and_does_not_chatter(caplog):
    log = Loop("arm", {"x": 0, "y": 3, "z": 4.3}).run(20)
    assert [record.message.count("out of reach") for record in caplog.records] == [1]
    assert np.linalg.norm(log[channels.TIP_SHORTFALL][-1]) == pytest.approx(2.3, abs=1e-4)
    assert np.abs(log[channels.JOINT_VELOCITY_CMD][-1000:]).max() < 1e-3


def test_the_straight_arm_bends_and_arrives():
    loop = Loop("arm", {"x": 0, "y": 0, "z": 2.99}, start=np.zeros(7))
    log = loop.run(2)
    assert np.abs(log[channels.TIP_SHORTFALL][-1]).max() < 1e-7
    speeds = np.abs(np.diff(log[channels.JOINT_POSITION_CMD], axis=0)) / 0.002
    assert (speeds <= loop.robot.limits.velocity * 1.000001).all()


@pytest.mark.parametrize("reference", [None, {"joint1": 0.1}, {"x": 1.8, "y": 0.1, "z": 0.8}])
def test_a_joint_that_starts_outside_its_limit_comes_back(reference):
    joint = Loop("arm", reference, [-0.05, 0.35, 1.22, 0, 0.7, 0, 0]).run(2)["joint1/position_cmd"]
    assert joint[-1] >= -1e-9 and np.abs(np.diff([-0.05, *joint])).max() <= 0.6 * 0.002 * 1.000001


def test_a_first_pose_beyond_a_joint_stop_is_reached_the_other_way_round(caplog):
    behind = {"x": "1.2 + 0.1*sin(t)", "y": -1.2, "z": 1, "joint6": 0, "joint7": 0}
    direct = Loop("arm", behind, generator={"detour": False}).run(20)
    assert np.abs(direct[channels.TIP_SHORTFALL][-1]).max() > 0.1
    caplog.clear()
    loop = Loop("arm", behind)
    log = loop.run(25)
    assert ["block the direct way" in record.message for record in caplog.records] == [True]
    assert np.abs(log[channels.TIP_SHORTFALL]).max() < 1e-6
    assert np.ptp(log["tip/x_ref"][-3200:]) == pytest.approx(0.2, abs=1e-3)
    accelerations = np.diff(log[channels.JOINT_POSITION_CMD], 2, axis=0) / 0.002**2
    assert (np.abs(accelerations) <= 1.001 * loop.robot.limits.acceleration).all()


def test_the_papers_pseudoinverse_draws_the_circle():
    circle = {"x": "1 + 0.5*cos(t)", "y": "1 + 0.5*sin(t)", "z": 1, "joint6": 0, "joint7": 0}
    log = Loop("arm", circle, ik={"method": "pseudoinverse"}).run(9)
    assert np.abs(log[channels.TIP_SHORTFALL][1500:]).max() < 1e-8


def test_each_finger_of_a_hand_follows_its_own_target():
    hand = Loop("hand").robot
    lower, upper = (ends[: len(hand.dofs)] for ends in (hand.limits.lower, hand.limits.upper))
    pose = Kinematics(hand).move_to(0.6 * lower + 0.4 * upper)
    reference = {
        f"{tip}/{axis}": float(value)
        for tip in hand.tips[1:]
        for axis, value in zip("xyz", pose.position(tip), strict=True)
    }
    assert np.abs(Loop(hand, reference).run(2)[channels.TIP_SHORTFALL][-1]).max() < 1e-7
