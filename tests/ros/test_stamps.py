"""A JointTrajectory is played by its stamp, on the wall clock or the simulator's."""

import time

import numpy as np
import pytest
from ros_runs import Background, Peer

pytest.importorskip("rclpy")
from builtin_interfaces.msg import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tendon_control.ros.stamps import StampReader
from tendon_control.ros.telemetry import stamp_of

STILL = {"rate": 100, "duration": 1e4, "safety.stale": 5, "reference": None, "start.joint1": 0}


@pytest.fixture(scope="module")
def sender():
    """Yield the run, and a function that sends joint1's points and lets some seconds pass."""
    with Peer() as peer, Background("arm_circle", STILL, ["display"], realtime=True) as run:
        publisher = peer.node.create_publisher(JointTrajectory, "joint_trajectory", 10)
        peer.until(lambda: run.now("t") > 3.0 and publisher.get_subscription_count())

        def send(stamp, moves, seconds):
            origin = run.now("joint1/position_ref")
            message = JointTrajectory(joint_names=["joint1"])
            message.header.stamp = stamp_of(stamp)
            for at, move in moves.items():
                point = JointTrajectoryPoint(positions=[origin + move])
                point.time_from_start = Duration(sec=at)
                message.points.append(point)
            first = len(run.rows)
            until = run.now("t") + seconds
            publisher.publish(message)
            peer.until(lambda: run.now("t") > until)
            return run["joint1/position_ref"][first:] - origin

        yield run, send


@pytest.fixture(params=["wall", "simulated"])
def now(request, sender):
    run, _ = sender
    return time.time if request.param == "wall" else lambda: run.now("t")


def test_one_that_has_ended_is_ignored(sender, now, caplog):
    _, send = sender
    send(0.0, {0: 0.0}, 0.2)  # a good one, as a refusal is told only once in a row
    assert np.abs(send(now() - 2.0, {1: 0.2}, 0.5)).max() < 1e-9
    assert "has ended already" in caplog.text


def test_one_that_is_partly_past_ends_on_time_and_skips_the_past(sender, now):
    _, send = sender
    moved = send(now() - 3.0, {1: -0.2, 2: -0.1, 3: 0.0, 4: 0.1}, 1.5)
    assert moved.min() > -0.01
    assert moved[-1] == pytest.approx(0.1, abs=1e-3)


def test_one_for_later_arrives_later(sender, now):
    _, send = sender
    moved = send(now() + 1.0, {1: 0.1}, 2.5)
    assert moved[len(moved) // 2] < 0.09
    assert moved[-1] == pytest.approx(0.1, abs=1e-3)


def test_a_single_point_for_now_survives_its_way_here(sender, now):
    _, send = sender
    assert send(now(), {0: -0.05}, 1.0)[-1] == pytest.approx(-0.05, abs=1e-3)


def test_a_real_robot_knows_no_simulated_time_and_lockstep_allows_for_its_pace():
    with Peer() as peer:
        real = StampReader(peer.node, simulated=False)
        real.note(4.0)
        assert real.start_of(5.0) < -1e6
        assert real.start_of(0.0) == 0.0
        quick = StampReader(peer.node, simulated=True)
        for t in (10.0, 12.0):
            quick.note(t)
            time.sleep(0.11)
        assert quick.start_of(11.0) == 0.0
        assert quick.start_of(9.0) == -3.0
