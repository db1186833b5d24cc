"""The hardware in one network namespace and the controllers in another, joined by a lossy link."""

import contextlib
import os
import shutil
import subprocess

import numpy as np
import pytest
from ros_runs import POSED, POSED_WORDS, TENDONCTL, Command, assert_same_log, needs_ros, wait_until

from tendon_control.scenario.plain import simulate

pytestmark = needs_ros
# Shared memory would bypass the link.
NETWORK = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


class Machine:
    def __init__(self, name):
        self.name = name
        self.prefix = ["ip", "netns", "exec", name]

    def do(self, command, text=None):
        words = [*self.prefix, *command.split()]
        return subprocess.run(words, input=text, check=True, text=True, capture_output=True).stdout

    def drop(self, percent):
        """Drop this share of the packets that arrive, before fragments are joined."""
        rule = f"numgen random mod 100 <= {percent - 1} counter drop"
        chain = f"chain in {{ type filter hook ingress device wire priority 0; {rule}; }}"
        self.do("nft -f -", f"flush ruleset\ntable netdev loss {{ {chain}; }}\n")

    def node(self, folder, *words):
        return Command(folder, [*self.prefix, *TENDONCTL, "node", *words], env=os.environ | NETWORK)


@pytest.fixture
def machines():
    """Two namespaces that reach each other, and nothing else."""
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("iproute2 or nftables is missing")
    with contextlib.ExitStack() as stack:
        pair = [Machine(f"tendon_{side}_{os.getpid()}") for side in "ab"]
        for machine in pair:
            if subprocess.run(["ip", "netns", "add", machine.name], check=False).returncode:
                pytest.skip("making a network namespace needs root")
            stack.callback(subprocess.run, ["ip", "netns", "delete", machine.name])
        pair[0].do(f"ip link add wire type veth peer name wire netns {pair[1].name}")
        for number, machine in enumerate(pair, 1):
            machine.do(f"ip address add 192.0.2.{number}/24 dev wire")
            machine.do("ip link set lo up")
            machine.do("ip link set wire up")
            machine.do("ip route add 224.0.0.0/4 dev wire")
            machine.drop(5)
        yield pair


def test_it_works_through_loss_and_stops_when_cut_off(tmp_path, machines):
    robot, desk = machines
    with desk.node(tmp_path / "desk", "controllers", "finger_press", *POSED_WORDS):
        words = ["hardware", "finger_press", "--out=run", *POSED_WORDS]
        with robot.node(
            tmp_path / "lockstep", *words, "--set=duration=0.7", "--set=expect={}"
        ) as lockstep:
            assert lockstep.wait() == 0
        plain = simulate("finger_press", POSED | {"duration": 0.7})[1]
        assert_same_log(lockstep.log, {name: plain[name] for name in lockstep.log})
        assert "packets 0 " not in robot.do("nft list ruleset")

        words += ["--realtime", "--set=duration=1e4", "--set=safety.stale=1"]
        with robot.node(tmp_path / "realtime", *words) as realtime:
            log = realtime.out / "log.csv"
            wait_until(lambda: log.exists() and log.read_bytes().count(b"\n") > 1800)
            robot.drop(100)
            assert realtime.wait() == 1
    stale, lost = realtime.summary["faults"]
    assert (stale["name"], lost["name"]) == ("stale_tick", "node_lost")
    assert stale["t"] > 1.8
    log = realtime.log
    force = np.hypot(log["tip/fx"], log["tip/fy"])
    assert np.median(np.abs(force[log["t"] > 1.5] - 6.7)) < 0.3
    assert force.max() < 20  # the sensor's limit: a busy machine stalls
    assert np.ptp(log["m1/applied"][-100:]) < 1e-7
