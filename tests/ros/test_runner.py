"""The ROS runner gives the plain runner's log, however its nodes are spread."""

import os

import pytest
from ros_runs import (
    TENDONCTL,
    Background,
    Command,
    Peer,
    assert_same_log,
    is_alive,
    needs_ros,
    run,
    wait_until,
)

from tendon_control.scenario.plain import simulate

pytestmark = needs_ros


@pytest.fixture(scope="module")
def plain_log(tmp_path_factory):
    with run(tmp_path_factory.mktemp("plain"), "finger_press", "--no-ros") as plain:
        assert plain.wait() == 0
    return plain.log


def test_two_robots_at_once_each_give_the_plain_runners_log(tmp_path, plain_log):
    with (
        run(tmp_path / "left", "finger_press", "--namespace", "left", "--separate") as left,
        run(tmp_path / "right", "finger_free", "--namespace", "right") as right,
    ):
        wait_until(lambda: len(left.descendants()) >= 6)
        started = left.descendants()
        assert (left.wait(), right.wait()) == (0, 0)
    assert not any(map(is_alive, started))
    assert_same_log(left.log, plain_log)
    alone = simulate("finger_free")[1]
    assert_same_log(right.log, {name: alone[name] for name in right.log})


def test_a_node_started_by_hand_is_awaited_and_serves_run_after_run(
    tmp_path, plain_log, caplog, monkeypatch
):
    monkeypatch.setattr("tendon_control.ros.hardware_node._REMINDER", 0.1)
    with Command(tmp_path, [*TENDONCTL, "node", "ik_solver", "finger_press"]) as node:
        for _ in range(2):
            with Background("finger_press", {"duration": 0.7}, without=["ik_solver"]) as pressing:
                pressing.wait()
            expected = {name: column[:701] for name, column in plain_log.items()}
            assert_same_log({name: pressing[name] for name in expected}, expected)
        node.interrupt()
        assert node.wait() == 0
    assert "Waiting for ik_solver to" in caplog.text


def test_a_users_own_node_can_stand_in_for_a_stage():
    """It follows the joint reference in place of the solver, and reverses the channels' order."""
    from sensor_msgs.msg import JointState

    def answer(message):
        tick = dict(zip(message.name, message.position, strict=True))
        for joint in ("mcp_side", "mcp", "pip"):
            for kind in ("position", "velocity", "acceleration"):
                tick[f"{joint}/{kind}_cmd"] = tick[f"{joint}/{kind}_ref"]
        publisher.publish(JointState(name=list(tick)[::-1], position=list(tick.values())[::-1]))

    with Peer() as peer, Background("finger_free", {}, without=["ik_solver"]) as free:
        publisher = peer.node.create_publisher(JointState, "joint_reference", 10)
        peer.node.create_subscription(JointState, "task_reference", answer, 10)
        peer.until(lambda: not free.is_alive())
    assert free.result.status == "passed"


def test_without_rclpy_it_says_how_to_go_on(tmp_path):
    (tmp_path / "rclpy.py").write_text("raise ImportError('not for this machine')")
    with run(tmp_path, "finger_press", env=os.environ | {"PYTHONPATH": str(tmp_path)}) as command:
        assert command.wait() == 2
    assert "--no-ros" in command.output
    assert "Traceback" not in command.output


@pytest.mark.parametrize(
    ("words", "cure"),
    [
        (["--namespace", "2 hands"], "no ROS namespace"),
        (["--without", "ik"], "has no node 'ik'"),
        (["--no-ros", "--wait"], "--wait needs ROS"),
        (["--ros-args", "--nonsense"], "ROS did not start"),
        (["--ros-args", "-p", "impedance_controller:law:=best"], "law"),
    ],
)
def test_bad_arguments_are_refused_before_any_motion(tmp_path, capsys, words, cure):
    from tendon_control.cli.main import main

    assert main(["run", "finger_press", "--out", str(tmp_path / "run"), *words]) == 2
    assert cure in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_warnings_from_nodes_in_other_processes_reach_the_summary(tmp_path):
    words = ["finger_free", "--separate", "--set", "reference.pip=-7"]
    with run(tmp_path, *words) as command:
        assert command.wait() == 1
        assert "degrees" in command.summary["verdict"]
        assert any("beyond the joint's limit" in text for text in command.summary["warnings"])
