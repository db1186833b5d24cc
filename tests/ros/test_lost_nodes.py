"""Kill or freeze each node, or the whole run, while the finger presses."""

import contextlib
import os
import signal

import numpy as np
import pytest
from ros_runs import (
    POSED,
    TENDONCTL,
    Background,
    Command,
    Peer,
    is_alive,
    needs_ros,
    run,
    wait_until,
)

from tendon_control.control.ik.stage import IkSolver

pytestmark = needs_ros
STAGES = ["trajectory_generator", "impedance_controller", "ik_solver", "tension_optimizer"]
LONG = {"duration": 1e4, "safety.silence": 1.0}


def assert_at_rest_in_contact(log, most=8):
    force = np.hypot(log["tip/fx"], log["tip/fy"])
    assert force.max() < most
    assert force[-1] == pytest.approx(6.7, abs=1.0)
    for number in "1234":
        assert 2 < log[f"t{number}/tension"].min() <= log[f"t{number}/tension"].max() < 150
        assert np.ptp(log[f"m{number}/applied"][-5:]) < 1e-7


@pytest.mark.parametrize("name", STAGES)
def test_a_frozen_or_killed_stage_is_named_and_the_finger_holds(tmp_path, name):
    with Command(tmp_path, [*TENDONCTL, "node", name, "finger_press"]) as node:
        for number in (signal.SIGSTOP, signal.SIGKILL):
            with Background("finger_press", LONG, without=[name, "display"]) as pressing:
                wait_until(lambda: pressing.now("t") > 0.7)
                node.process.send_signal(number)
                result = pressing.wait()
            node.process.send_signal(signal.SIGCONT)
            assert [fault["name"] for fault in result.faults] == ["node_lost"]
            assert result.faults[0]["message"].startswith(f"{name} is silent on /")
            assert_at_rest_in_contact(pressing)


def test_in_real_time_it_holds_at_once_and_then_names_the_node(tmp_path):
    overrides = POSED | {"duration": 1e4, "safety.stale": 1.0}
    with (
        Command(tmp_path, [*TENDONCTL, "node", "ik_solver", "finger_press", "--realtime"]) as node,
        Background("finger_press", overrides, ["ik_solver", "display"], realtime=True) as pressing,
    ):
        wait_until(lambda: pressing.now("t") > 1.5)
        node.process.kill()
        result = pressing.wait()
    assert [fault["name"] for fault in result.faults] == ["stale_tick", "node_lost"]
    assert "ik_solver is silent" in result.faults[1]["message"]
    assert np.isnan(pressing["latency"][-1])
    assert_at_rest_in_contact(pressing, most=20)  # the sensor's limit: a busy machine stalls


def test_a_stage_that_raises_is_named_and_the_finger_holds(monkeypatch):
    update = IkSolver.update
    monkeypatch.setattr(IkSolver, "update", lambda s, t: update(s, t) if t[0] < 0.7 else 1 / 0)
    with Background("finger_press", LONG) as pressing:
        result = pressing.wait()
    assert result.faults[0]["message"].startswith("ik_solver died of ZeroDivisionError")
    assert_at_rest_in_contact(pressing)


@contextlib.contextmanager
def pressing_command(folder, *words):
    with Peer() as peer, run(folder, "finger_press", "--set", "duration=1e4", *words) as command:
        peer.watched.append(command)
        row = peer.hear_rows()
        peer.until(lambda: row.get("t", 0) > 0.7)
        started = command.descendants()
        yield command, lambda: row["t"], peer
        wait_until(lambda: not any(map(is_alive, started)), 60)


def test_with_separate_it_outlives_the_display_but_not_a_stage(tmp_path):
    with pressing_command(tmp_path, "--separate") as (command, _, peer):
        os.kill(command.node_process("display"), signal.SIGKILL)
        peer.until(lambda: "goes on without it" in command.output)
        os.kill(command.node_process("tension_optimizer"), signal.SIGSTOP)
        os.kill(command.node_process("ik_solver"), signal.SIGKILL)
        assert command.wait() == 1
    assert "ik_solver was killed by signal 9" in command.summary["faults"][0]["message"]
    assert_at_rest_in_contact(command.log)


def test_a_frozen_hardware_node_carries_on_and_a_killed_one_leaves_the_log(tmp_path):
    with pressing_command(tmp_path, "--separate", "--set=safety.silence=1") as (command, t, peer):
        command.process.send_signal(signal.SIGSTOP)
        peer.session.pause(1.5)
        frozen_at = t()
        command.process.send_signal(signal.SIGCONT)
        peer.until(lambda: t() > frozen_at + 0.2)
        os.killpg(command.process.pid, signal.SIGKILL)
    assert command.log["t"][-1] >= t()
    assert command.log["tip/fy"][-1] == pytest.approx(-6, abs=0.2)
    assert (command.out / "report.html").stat().st_size


def test_ctrl_c_brings_it_to_rest_and_keeps_the_log(tmp_path):
    with pressing_command(tmp_path) as (command, *_):
        command.interrupt()
        assert command.wait() == 1
    assert command.summary["status"] == "interrupted"
    assert "Traceback" not in command.output
    assert_at_rest_in_contact(command.log)
