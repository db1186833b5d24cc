"""ros2_control, both ways, against rclpy peers that behave on the wire as it does."""

import math
import time

import numpy as np
import pytest
from ros_runs import Background, Peer

pytest.importorskip("rclpy")
from geometry_msgs.msg import WrenchStamped
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import share_folder
from tendon_control.kinematics.forward import Kinematics
from tendon_control.ros.telemetry import stamp_of

JOINTS = [f"joint{number}" for number in range(1, 8)]
START = dict(zip([*JOINTS, "gripper"], [0.7, 0.4, 1.2, 0.1, 0.7, 0.1, 0.0, 0.02], strict=True))
PATIENT = {"rate": 100, "duration": 1e4, "safety.stale": 2, "ros2_control.timeout": 1.0}
SWAY = PATIENT | {"reference": {"joint1": "0.7 + 0.3*sin(t)", "joint2": 0.4}}


class Robot:
    """A forward controller with its joints in an order of its own, and an untidy broadcaster."""

    def __init__(self, peer, qos=10, interface="position"):
        self.order = ["gripper", *reversed(JOINTS)]
        self.positions = dict(START)
        self.commands = []
        self.obeys = True
        self.speaks = True
        self._random = np.random.default_rng(0)
        controller = peer.session.node("forward_controller")
        controller.declare_parameters("", [("joints", self.order), ("interface_name", interface)])
        controller.create_subscription(
            Float64MultiArray, "~/commands", self._obey, qos_profile_sensor_data
        )
        self._publisher = controller.create_publisher(JointState, "joint_states", qos)
        peer.session.every(controller, 0.01, self._speak)

    def _obey(self, message):
        self.commands.append(dict(zip(self.order, message.data, strict=True)))
        if self.obeys:
            self.positions = self.commands[-1]

    def _speak(self):
        if self.speaks:
            names = self._random.permutation(list(self.positions)).tolist()
            values = [self.positions[name] for name in names]
            if self._random.random() < 0.1:
                values[0] = math.nan
            self._publisher.publish(JointState(name=names, position=values))


def driving(overrides, ros=()):
    return Background("arm_circle", overrides, ["display"], "ros2_control", ros=ros)


@pytest.mark.parametrize("qos", [10, qos_profile_sensor_data], ids=["reliable", "best effort"])
def test_we_drive_a_robot_by_name_from_where_it_is_and_stop_when_it_falls_silent(qos):
    with Peer() as peer, driving(SWAY) as run:
        robot = Robot(peer, qos)
        peer.until(lambda: run.now("t") > 1.0)
        robot.speaks = False
        peer.until(lambda: not run.is_alive())
    assert robot.commands[0] == pytest.approx(START, abs=2e-3)
    assert all(math.isfinite(sum(c.values())) and c["gripper"] == 0.02 for c in robot.commands)
    assert max(command["joint1"] for command in robot.commands) > 0.9
    assert run.result.faults[0]["name"] == "sensor_lost"
    assert "on /joint_states" in run.result.faults[0]["message"]


def test_an_inactive_controller_is_noticed_and_left_no_distant_command():
    with Peer() as peer:
        robot = Robot(peer)
        robot.obeys = False
        with driving(SWAY | {"ros2_control.following_error": 0.1}) as run:
            peer.until(lambda: not run.is_alive())
        peer.until(lambda: robot.commands[-1] == pytest.approx(START), 10)
    assert "joint1 does not follow" in run.result.faults[0]["message"]


def test_it_names_what_it_waits_for_and_refuses_the_wrong_interface(caplog):
    with Peer() as peer, driving(SWAY) as run:
        peer.until(lambda: "/forward_controller/commands" in caplog.text)
        robot = Robot(peer, interface="effort")
        peer.until(lambda: not run.is_alive())
    assert isinstance(run.error, InputError)
    assert "takes effort" in str(run.error)
    assert not robot.commands


def test_an_effort_controller_first_gets_what_bears_gravity():
    with Peer() as peer:
        robot = Robot(peer, interface="effort")
        robot.obeys = False
        with driving(PATIENT | {"robot": "torque_arm", "reference": None}) as run:
            peer.until(lambda: len(robot.commands) > 3)
            pose = Kinematics(run.hardware.setup.robot).move_to([START[name] for name in JOINTS])
    first = robot.commands[0]
    np.testing.assert_allclose([first[name] for name in JOINTS], pose.holding_torque(), atol=0.05)
    assert first["gripper"] == 0


def test_a_force_needs_a_wrench_topic_and_gets_its_sign_from_it():
    with pytest.raises(InputError, match=r"ros2_control\.wrenches"):
        driving(PATIENT | {"reference": {"fz": -5}})
    overrides = PATIENT | {"reference": None, "ros2_control.wrenches": {"tip": "fts/wrench"}}
    with Peer() as peer, driving(overrides) as run:
        Robot(peer)
        wrench = WrenchStamped()
        publisher = peer.node.create_publisher(WrenchStamped, "fts/wrench", 1)
        peer.session.every(peer.node, 0.01, lambda: publisher.publish(wrench))
        peer.until(lambda: run.now("t") > 0)
        wrench.wrench.force.z = 4.0
        peer.until(lambda: run.now("tip/contact") == 1)
        sensing = run.hardware.supervisor.sensing
        axes = sensing.pose.rotation("force_sensor")
        np.testing.assert_allclose(
            [run.now(f"tip/f{axis}_measured") for axis in "xyz"], -4 * axes[:, 2], atol=1e-6
        )


@pytest.mark.parametrize("sensor", ["axes: z", "torques: true"])
def test_a_wrench_may_have_one_axis_or_six(tmp_path, sensor):
    robot = tmp_path / "robot.yaml"
    keys = f"{sensor}, tool_mass: 0, zero: false"
    robot.write_text(f"extends: servo_arm\nsensors: {{force: {{tip: {{{keys}}}}}}}")
    overrides = {"robot": str(robot), "reference": None, "ros2_control.wrenches": {"tip": "fts"}}
    has_torques = "torques" in sensor
    wrench = WrenchStamped()
    wrench.wrench.force.x = 0.0 if has_torques else np.nan
    wrench.wrench.force.z = 4.0
    wrench.wrench.torque.y = 0.5 if has_torques else np.nan
    with Peer() as peer, driving(PATIENT | overrides) as run:
        Robot(peer)
        publisher = peer.node.create_publisher(WrenchStamped, "fts", 1)
        peer.session.every(peer.node, 0.01, lambda: publisher.publish(wrench))
        heard = []
        peer.node.create_subscription(
            WrenchStamped, "wrench", heard.append, qos_profile_sensor_data
        )
        peer.until(lambda: heard)
        axes = run.hardware.supervisor.sensing.pose.rotation("force_sensor")
    force, torque = heard[-1].wrench.force, heard[-1].wrench.torque
    assert [force.x, force.y, force.z] == pytest.approx(-4 * axes[:, 2], abs=1e-6)
    assert [torque.x, torque.y, torque.z] == pytest.approx(
        -0.5 * has_torques * axes[:, 1], abs=1e-6
    )


def test_a_clock_that_starts_at_zero_runs_slow_pauses_and_jumps_back():
    overrides = SWAY | {"safety.stale": 0.3, "safety.silence": 1.2, "ros2_control.timeout": 0.5}
    with Peer() as peer, driving(overrides, ["-p", "use_sim_time:=true"]) as run:
        robot = Robot(peer)
        clock = peer.node.create_publisher(Clock, "/clock", 10)

        def play(start, seconds):
            for step in range(round(seconds / 0.005)):
                clock.publish(Clock(clock=stamp_of(start + 0.005 * step)))
                peer.session.pause(0.01)

        peer.until(lambda: run.rows and clock.get_subscription_count() >= 3)
        play(0.0, 0.5)
        robot.speaks = False
        peer.session.pause(0.5)
        paused_at = run.now("t")
        began = time.monotonic()
        peer.until(lambda: time.monotonic() > began + 1.5)
        assert run.now("t") == paused_at
        assert 0.1 < paused_at <= 0.51
        robot.speaks = True
        play(0.0, 0.3)
        assert paused_at < run.now("t") <= paused_at + 0.31
        assert not run.hardware.supervisor.faults
        speeds = np.diff(run["joint1/applied"]) / np.diff(run["t"])
        assert np.abs(speeds).max() < 1.0


def test_we_follow_the_plugins_commands_and_stop_when_they_cease():
    scenario = share_folder() / "config/ros2_control/serve.yaml"
    overrides = {"rate": 250, "safety.stale": 2, "ros2_control.timeout": 1.0}
    with Peer() as peer, Background(scenario, overrides, ["display"]) as run:
        states = peer.hear(JointState, "robot_joint_states", qos_profile_sensor_data)
        publisher = peer.node.create_publisher(JointState, "robot_joint_commands", 1)
        command = JointState(name=["pip", "mcp_side", "mcp"], position=[math.nan] * 3)
        stream = peer.session.every(peer.node, 0.01, lambda: publisher.publish(command))
        peer.until(lambda: run.now("t") > 0.3 and states)
        assert states[-1].name == ["mcp_side", "mcp", "pip"]
        assert [len(states[-1].velocity), len(states[-1].effort)] == [3, 0]
        assert np.ptp(run["pip/position"]) < 0.005
        assert not peer.node.count_publishers("/joint_states")

        command.position = [-0.8, math.nan, -0.3]
        peer.until(lambda: np.allclose(states[-1].position, [0, -0.3, -0.8], atol=0.01))
        stream.cancel()
        peer.until(lambda: run.hardware.supervisor.faults)
        assert run.hardware.supervisor.faults[0]["name"] == "node_lost"
        assert peer.call("reset").success
        until = run.now("t") + 1.2
        peer.until(lambda: run.now("t") > until)
        assert run.now("fault") == 0
        assert run.now("pip/position") == pytest.approx(-0.8, abs=0.01)
