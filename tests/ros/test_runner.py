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
        run(tmp_path / "right", "finger_step", "--namespace", "right") as right,
    ):
        wait_until(lambda: len(left.descendants()) >= 6)
        started = left.descendants()
        assert (left.wait(), right.wait()) == (0, 0)
    assert not any(map(is_alive, started))
    assert_same_log(left.log, plain_log)
    alone = simulate("finger_step")[1]
    assert_same_log(right.log, {name: alone[name] for name in right.log})


def test_a_node_started_by_hand_is_awaited_and_serves_run_after_run(tmp_path, plain_log):
    words = ["finger_press", "--without", "ik_solver"]
    with run(tmp_path / "first", *words) as first:
        wait_until(lambda: "Waiting for ik_solver to publish /joint_reference" in first.output)
        with Command(tmp_path / "node", [*TENDONCTL, "node", "ik_solver", "finger_press"]) as node:
            assert first.wait() == 0
            with run(tmp_path / "second", *words) as second:
                assert second.wait() == 0
            node.interrupt()
            assert node.wait() == 0
    assert_same_log(first.log, plain_log)
    assert_same_log(second.log, plain_log)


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
