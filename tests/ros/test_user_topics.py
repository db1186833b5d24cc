"""A user's node beside a run: topics, services and parameters."""

import re
from pathlib import Path

import numpy as np
import pytest
from ros_runs import Background, Peer

pytest.importorskip("rclpy")
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, WrenchStamped
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
from visualization_msgs.msg import Marker, MarkerArray

from tendon_control.ros.parameters import list_parameters
from tendon_control.ros.targets import TargetSender
from tendon_control.ros.ticks import LATCHED

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "ros.md"
FORCE = np.array([3.0, -6.0, 0.0])


@pytest.fixture
def pressing():
    with Peer() as peer, Background("finger_press", {"duration": 1e4}) as run:
        peer.until(lambda: run.now("t") > 0.8)
        yield peer, run


def let_pass(peer, run, seconds):
    until = run.now("t") + seconds
    peer.until(lambda: run.now("t") > until)


def force_of(run):
    return np.array([run.now(f"tip/f{axis}") for axis in "xyz"])


def test_the_outputs_show_the_press(pressing):
    peer, run = pressing
    heard = {
        topic: peer.hear(kind, topic, LATCHED if kind is String else qos_profile_sensor_data)
        for topic, kind in {
            "joint_states": JointState, "tip_pose": PoseStamped, "wrench": WrenchStamped,
            "markers": MarkerArray, "robot_description": String, "/diagnostics": DiagnosticArray,
            "/clock": Clock,
        }.items()
    }  # fmt: skip
    peer.until(lambda: all(heard.values()))
    states, pose, wrench, markers, description, health, clock = (m[-1] for m in heard.values())
    assert states.name == ["mcp_side", "mcp", "pip", "dip"]
    true = [run.now(f"{name}/position") for name in states.name]
    np.testing.assert_allclose(states.position, true, atol=0.01)
    assert pose.header.frame_id == wrench.header.frame_id == "base"
    assert pose.pose.position.x == pytest.approx(run.now("tip/x"), abs=1e-3)
    assert wrench.wrench.force.y == pytest.approx(FORCE[1], abs=0.3)
    assert 0.8 < clock.clock.sec + clock.clock.nanosec * 1e-9 <= run.now("t")
    assert '<mimic joint="pip"' in description.data
    assert [s.name.split(": ")[1] for s in health.status] == ["rate", "latency", "slack", "fault"]
    assert {status.level for status in health.status} == {DiagnosticStatus.OK}
    shown = [marker.ns for marker in markers.markers if marker.action == Marker.ADD]
    assert shown.count("tendons") == 4
    assert {"surface", "wanted_force", "measured_force", "friction_cones"} <= set(shown)
    assert len({(m.ns, m.id) for m in markers.markers}) == len(markers.markers)
    apex, rim = (
        np.array([p.x, p.y, p.z])
        for p in next(m for m in markers.markers if m.ns == "friction_cones").points[:2]
    )
    cosine = (rim - apex) @ FORCE / np.linalg.norm(rim - apex) / np.linalg.norm(FORCE)
    assert np.tan(np.arccos(cosine)) == pytest.approx(0.28)


def test_gains_and_forces_change_in_contact_and_reset_resumes_without_a_jump(pressing):
    peer, run = pressing

    def set_parameter(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        service = "impedance_controller/set_parameters"
        return peer.call(service, SetParameters, parameters=parameters).results[0]

    began = len(run.rows)
    assert set_parameter("damping", 80).successful
    assert not set_parameter("damping", -1.0).successful
    assert "adaptive" in set_parameter("law", "best").reason
    service = "impedance_controller/describe_parameters"
    descriptor = peer.call(service, DescribeParameters, names=["bandwidth"]).descriptors[0]
    assert "[" in descriptor.description
    assert descriptor.floating_point_range

    health = peer.hear(DiagnosticArray, "/diagnostics")
    assert not peer.call("home").success
    assert peer.call("emergency_stop").success
    peer.until(lambda: health and "emergency_stop" in health[-1].status[-1].message)
    assert "reset" in peer.call("start").message
    let_pass(peer, run, 0.1)
    assert peer.call("reset").success
    let_pass(peer, run, 0.4)
    assert np.abs(run["tip/fy"][began:] - FORCE[1]).max() < 0.6

    half = WrenchStamped()
    half.wrench.force.x = 1.5
    half.wrench.force.y = -3.0
    peer.send("target_wrench", half)
    peer.until(lambda: run.now("tip/fy_ref") == -3.0)
    let_pass(peer, run, 0.3)
    np.testing.assert_allclose(force_of(run), FORCE / 2, atol=0.2)


def test_targets_from_either_kind_of_publisher_move_the_finger(caplog):
    with Peer() as peer, Background("finger_free", {"duration": 1e4}) as run:
        peer.until(lambda: run.now("t") > 0.6)
        start = [run.now(f"tip/{axis}") for axis in "xyz"]
        point = JointTrajectoryPoint(positions=[-0.5, -0.3, 0.1])
        point.time_from_start.nanosec = 400_000_000
        shuffled = JointTrajectory(joint_names=["pip", "mcp", "mcp_side"], points=[point])
        peer.send("joint_trajectory", shuffled, qos_profile_sensor_data)
        peer.until(lambda: abs(run.now("pip/position") + 0.5) < 0.003)
        assert run.now("mcp/position") == pytest.approx(-0.3, abs=0.01)

        pose = PoseStamped()
        pose.pose.position.x = np.nan
        peer.send("target_pose", pose)
        peer.until(lambda: "not a number" in caplog.text)
        pose.header.frame_id = "map"
        peer.send("target_pose", pose)
        peer.until(lambda: "no link of the robot" in caplog.text)
        pose.header.frame_id = "base"
        at = pose.pose.position
        at.x, at.y, at.z = start
        peer.send("target_pose", pose)
        peer.until(lambda: np.allclose([run.now(f"tip/{a}") for a in "xyz"], start, atol=5e-4))
        assert peer.call("stop").success
        assert peer.call("zero_sensors").success
        assert peer.call("home").success
        assert not run.hardware.supervisor.faults


def test_the_live_pages_targets_reach_the_generator(pressing):
    peer, run = pressing
    sender = TargetSender(peer.node, run.hardware.setup.robot)
    point = [run.now("tip/x_ref"), run.now("tip/y_ref"), 0.001]
    peer.until(lambda: sender.set_target_force("tip", FORCE / 2) or run.now("tip/fx_ref") == 1.5)
    peer.until(lambda: sender.set_target_pose("tip", point) or run.now("tip/z_ref") > 0.00099)


def test_in_real_time_a_trajectory_too_large_to_read_between_ticks_is_refused(caplog):
    overrides = {"duration": 1e4, "rate": 100, "safety.stale": 5}
    with Peer() as peer, Background("arm_circle", overrides, ["display"], realtime=True) as run:
        peer.until(lambda: run.now("t") > 0)
        points = [JointTrajectoryPoint(positions=[0.0])] * 5000
        peer.send("joint_trajectory", JointTrajectory(joint_names=["joint1"], points=points))
        peer.until(lambda: "would stall the loop" in caplog.text)


def test_the_page_of_nodes_lists_exactly_what_there_is():
    listed = set()
    settings = PAGE.with_name("settings.md").read_text()
    for node, kind, names in re.findall(
        r"^\| `(\w+)` \| (publishes|hears|serves) \| ([^|]+) \|", PAGE.read_text(), re.MULTILINE
    ):
        listed |= {(node, kind, name.lstrip("/")) for name in re.findall(r"`([\w/]+)`", names)}
    found = set()
    for scenario, overrides in (
        ("finger_press", {"ros2_control.serve": True}),
        ("finger_free", {}),
        ("finger_adapt", {}),
        ("hand_pinch", {}),
        ("arm_align", {}),
    ):
        run = Background(scenario, overrides, without=["display"] * ("press" in scenario))
        tips = run.hardware.setup.robot.tips
        loaded = run.hardware.scenario.settings
        for name, node in run.session._nodes.items():
            for kind, topics in (
                ("publishes", [publisher.topic_name for publisher in node.publishers]),
                ("hears", [subscription.topic_name for subscription in node.subscriptions]),
                ("serves", [service.service_name for service in node.services]),
            ):
                own = [t[1:] for t in topics if "parameter" not in t and name + "/" not in t]
                found |= {(name, kind, re.sub(f"^({'|'.join(tips)})/", "", t)) for t in own}
        for stage in run.hardware.stage_types:
            section = getattr(loaded, stage.section) or stage.settings_type()
            declared = set(run.session.node(stage.name).get_parameters_by_prefix(""))
            keys = {key for key, *_ in list_parameters(section)}
            assert declared - {"use_sim_time", "start_type_description_service"} == keys
            assert all(key.split(".")[-1] in settings for key in keys)
            assert f"| `{stage.name}` | parameters | `{stage.section}`" in PAGE.read_text()
        run._stack.close()
    ticks = {"state", *(name for _, _, name in found if re.search("reference|torques|actua", name))}
    found = {entry for entry in found if entry[1] != "hears" or entry[2] not in ticks}
    assert {entry for entry in listed if entry[0] != "poser"} == found
