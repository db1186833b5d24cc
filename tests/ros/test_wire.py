"""Ticks and descriptions, against ROS's own serialiser and URDF parser."""

import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from ros_runs import UNTIDY

pytest.importorskip("rclpy")
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

from tendon_control.backends.pybullet.simulator import Simulator
from tendon_control.backends.world.settings import SimSettings
from tendon_control.core.files.paths import shipped
from tendon_control.model.load import load_robot
from tendon_control.ros.description import robot_description
from tendon_control.ros.names import tip_topic
from tendon_control.ros.ticks import TickCodec


@pytest.mark.parametrize("seed", range(8))
def test_a_tick_is_an_ordinary_joint_state(seed):
    random = np.random.default_rng(seed)
    names = [f"é{'n' * random.integers(9)}/{at}" for at in range(random.integers(2, 40))]
    values = np.append(1.5, random.normal(size=len(names) - 1))
    codec = TickCodec(names)
    message = deserialize_message(codec.encode(values, 7.0), JointState)
    assert (message.name, list(message.position)) == ([*names, "run"], [*values, 7.0])
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1, 500_000_000)

    order = random.permutation(len(names))[1:]
    shuffled = JointState(
        name=["extra", "run", *np.array(names)[order]], position=[9.0, 7.0, *values[order]]
    )
    decoded, run = codec.decode(serialize_message(shuffled))
    assert run == 7.0
    assert np.array_equal(decoded[order], values[order])
    assert np.isnan(decoded).sum() == 1


def test_each_tip_gets_a_legal_topic_of_its_own():
    tips = ["index_tip", "1 st", "a-b", "a.b"]
    topics = [tip_topic(tips, tip, "wrench") for tip in tips]
    assert topics == ["index_tip/wrench", "tip_1_st/wrench", "a_b2/wrench", "a_b3/wrench"]
    assert tip_topic(["tip"], "tip", "wrench") == "wrench"


def test_urdfdom_reads_every_description(tmp_path, caplog):
    checker = shutil.which("check_urdf", path=Path(sys.executable).parent)
    if not (checker := checker or shutil.which("check_urdf")):
        pytest.skip("urdfdom's check_urdf is missing")
    (tmp_path / "untidy.urdf").write_text(UNTIDY)
    for name in [*shipped("robots"), tmp_path / "untidy.urdf"]:
        robot = load_robot(name)
        (tmp_path / "out.urdf").write_text(text := robot_description(robot))
        subprocess.run([checker, tmp_path / "out.urdf"], check=True, capture_output=True)
        links = ElementTree.fromstring(text).findall("link")
        assert tuple(link.get("name") for link in links) == robot.links
    assert "arm.stl" in caplog.text
    assert "mesh" not in text


def test_a_link_without_inertia_is_massless_in_the_simulator(tmp_path):
    (tmp_path / "untidy.urdf").write_text(UNTIDY)
    (tmp_path / "robot.yaml").write_text(
        "version: 1\nurdf: untidy.urdf\ntips: [tool]\n"
        "actuators: {lift: {type: geared_joint, joint: lift, control: effort}}"
    )
    simulator = Simulator(load_robot(tmp_path / "robot.yaml"), SimSettings(), 1e-3, np.zeros(1))
    simulator.open()
    simulator.write(np.array([-0.5 * 9.81 * 0.1]))  # bears the arm alone
    for _ in range(200):
        simulator.advance()
    assert abs(simulator.truth()[0]) < 0.02
    simulator.close()
