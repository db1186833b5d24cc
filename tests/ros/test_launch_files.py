"""Every launch file under the real `ros2 launch`, and ros2_control's real controller_manager."""

import importlib.util
import os
import select
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from ros_runs import UNTIDY, Command, Peer, assert_same_log, is_alive

from tendon_control.core.faults import Fault
from tendon_control.scenario.plain import simulate

if not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")):
    pytest.skip("launch_ros is missing: it has no wheel, and needs ROS 2", allow_module_level=True)

from ament_index_python.packages import get_packages_with_prefixes
from sensor_msgs.msg import JointState
from tf2_msgs.msg import TFMessage

needs_control = pytest.mark.skipif(
    "joint_state_topic_hardware_interface" not in get_packages_with_prefixes(),
    reason="ros2_control or its topic hardware interface is missing",
)
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def ros2(tmp_path_factory):
    """Return a way to call `ros2`, with this checkout laid out as an install space."""
    prefix = tmp_path_factory.mktemp("install")
    for folder in ("bin", "lib/tendon_control", "share/ament_index/resource_index/packages"):
        (prefix / folder).mkdir(parents=True)
    (prefix / "share/ament_index/resource_index/packages/tendon_control").touch()
    for name in ("launch", "config"):
        shutil.copytree(ROOT / name, prefix / "share/tendon_control" / name)
    for node in (ROOT / "nodes").iterdir():
        shutil.copy(node, prefix / "lib/tendon_control")
    (prefix / "bin/tendonctl").write_text(
        f'#!/bin/sh\nexec {sys.executable} -m tendon_control "$@"'
    )
    (prefix / "bin/tendonctl").chmod(0o755)
    first = {"AMENT_PREFIX_PATH": prefix, "PYTHONPATH": ROOT / "src"}
    paths = {name: f"{path}:{os.environ.get(name, '')}" for name, path in first.items()}
    environment = os.environ | paths | {"ROS_LOG_DIR": str(prefix / "log")}
    return lambda folder, *words: Command(folder, ["ros2", *words], env=environment)


@pytest.fixture
def launch(ros2, tmp_path):
    def start(name, *arguments):
        return ros2(tmp_path, "launch", "tendon_control", f"{name}.launch.py", *arguments)

    return start


def test_separate_nodes_in_a_namespace_give_the_plain_log(launch):
    arguments = "scenario:=finger_press", "separate:=true", "namespace:=left", "record:=run"
    with launch("scenario", *arguments) as launched:
        assert launched.wait() == 0
    plain = simulate("finger_press")[1]
    assert_same_log(launched.log, {name: plain[name] for name in launched.log})


@pytest.mark.parametrize(("name", "link"), [("finger", "distal"), ("hand", "dist"), ("arm", "7")])
def test_the_short_files_move_the_whole_tree_until_ctrl_c(launch, name, link):
    arguments = "rviz:=false", "record:=false", "namespace:=robot", "set:=duration=1e4"
    with Peer("robot") as peer, launch(name, *arguments) as launched:
        peer.watched.append(launched)
        messages = peer.hear(TFMessage, "tf")
        peer.until(lambda: len(messages) > 3)
        assert any(link in transform.child_frame_id for transform in messages[-1].transforms)
        started = launched.descendants()
        launched.interrupt()
        launched.wait()
    assert "Result: interrupted" in launched.output
    assert not any(map(is_alive, started))
    assert not (launched.folder / "runs").exists()


def test_display_takes_an_untidy_urdf(launch, tmp_path):
    (tmp_path / "untidy.urdf").write_text(UNTIDY)
    with Peer() as peer, launch("display", "robot:=untidy.urdf", "rviz:=false") as launched:
        peer.watched.append(launched)
        messages = peer.hear(TFMessage, "tf")
        peer.send("joint_targets", JointState(name=["lift"], position=[0.5]))
        turn = pytest.approx(np.sin(0.25))
        peer.until(lambda: messages and messages[-1].transforms[0].transform.rotation.y == turn)


def test_a_real_port_gets_no_byte_until_start_is_called(launch):
    board, port = os.openpty()
    arguments = "scenario:=arm_circle", f"port:={os.ttyname(port)}", "record:=false"
    with Peer() as peer, launch("hardware", *arguments) as launched:
        peer.watched.append(launched)
        peer.until(lambda: "Nothing moves until" in launched.output)
        assert not select.select([board], [], [], 1.0)[0]
        assert peer.call("start").success
        assert select.select([board], [], [], 30)[0]
    os.close(board)
    os.close(port)


def test_bad_input_ends_the_launch_before_any_node(launch):
    with launch("scenario", "scenario:=finger_pres") as launched:
        assert launched.wait() == 1
    assert "Did you mean 'finger_press'?" in launched.output
    assert "process started" not in launched.output


def test_nodes_start_alone_with_ros2_run(ros2, tmp_path):
    run = "run", "tendon_control"
    with (
        ros2(tmp_path / "a", *run, "controllers", "finger_free"),
        ros2(tmp_path / "b", *run, "hardware", "finger_free", "--no-record") as hardware,
    ):
        assert hardware.wait() == 0


def send_goal(peer, goal, seconds):
    """Return the future of joint_trajectory_controller's result."""
    from control_msgs.action import FollowJointTrajectory
    from rclpy.action import ActionClient
    from trajectory_msgs.msg import JointTrajectoryPoint

    action = "joint_trajectory_controller/follow_joint_trajectory"
    client = ActionClient(peer.node, FollowJointTrajectory, action)
    peer.until(client.server_is_ready)
    peer.session.pause(0.5)
    point = JointTrajectoryPoint(positions=list(goal.values()), velocities=[0.0] * len(goal))
    point.time_from_start.sec = seconds
    request = FollowJointTrajectory.Goal()
    request.trajectory.joint_names = list(goal)
    request.trajectory.points = [point]
    handle = client.send_goal_async(request)
    peer.until(handle.done)
    assert handle.result().accepted
    return handle.result().get_result_async()


@needs_control
@pytest.mark.parametrize(
    ("robot", "goal", "victim"),
    [
        ("finger", {"pip": -0.9, "mcp": -0.4, "mcp_side": 0.1}, "ros2_control_node"),
        ("arm", {f"joint{n}": 0.5 + 0.05 * n for n in range(1, 8)}, "pipeline"),
    ],
)
def test_joint_trajectory_controller_commands_our_robot(launch, robot, goal, victim):
    patient = "set:=safety.stale=1 ros2_control.timeout=1"
    with Peer() as peer, launch("ros2_control", f"robot:={robot}", "record:=run", patient) as ours:
        peer.watched.append(ours)
        row = peer.hear_rows()
        states = peer.hear(JointState, "joint_states")
        peer.until(lambda: row and len(states) > 100)
        assert np.ptp([state.position for state in states], axis=0).max() < 0.005

        reached = send_goal(peer, goal, 3)
        peer.until(reached.done)
        assert reached.result().result.error_code == 0, reached.result().result.error_string
        assert {name: row[f"{name}/position"] for name in goal} == pytest.approx(goal, abs=0.011)

        first = next(iter(goal))
        unfinished = send_goal(peer, goal | {first: goal[first] + 0.7}, 6)
        peer.until(lambda: row[f"{first}/position"] > goal[first] + 0.05)
        pid = next(p for p, words in ours.descendants().items() if victim in " ".join(words))
        if victim == "pipeline":
            os.kill(pid, signal.SIGSTOP)
            peer.until(unfinished.done)
            os.kill(pid, signal.SIGCONT)
            assert unfinished.result().result.error_code < 0
        else:
            os.kill(pid, signal.SIGKILL)
            peer.until(lambda: row["fault"] == Fault.NODE_LOST)
            assert row[f"{first}/position"] < goal[first] + 0.4
            assert abs(row[f"{first}/velocity_measured"]) < 0.05


@needs_control
@pytest.mark.parametrize("ending", ["finishes", "controller_manager dies"])
def test_arm_circle_drives_a_ros2_control_robot(launch, ending):
    settings = "set:=duration=11.3 safety.stale=1 ros2_control.timeout=1"
    with Peer() as peer, launch("ros2_control_mock", "record:=run", settings) as ours:
        if ending != "finishes":
            row = peer.hear_rows()
            peer.until(lambda: row.get("t", 0) > 1)
            words = ours.descendants().items()
            os.kill(next(p for p, w in words if "ros2_control_node" in w[0]), signal.SIGKILL)
        assert ours.wait() == (ending != "finishes")
    log = ours.log
    assert abs(log["joint3/applied"][:3] - 1.22).max() < 1e-3
    if ending == "finishes":
        radius = np.hypot(log["tip/x"] - 1, log["tip/y"] - 1)[log["t"] > 5]
        assert np.median(np.abs(radius - 0.5)) < 0.001  # a busy machine stalls now and then
        assert np.ptp(log["tip/x"][log["t"] > 5]) > 0.95
    else:
        assert ours.summary["faults"][0]["name"] in ("sensor_lost", "hardware")
