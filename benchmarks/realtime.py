"""The finger in real time at 1 kHz, beside a ring of as many rclpy nodes that only relay.

A tick is late if its command was not out within one period of the wall clock, or if it never began.
Each run records, and has its reference saved anew half way through.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = "88"

import numpy as np
from sensor_msgs.msg import JointState

from tendon_control.core.files.paths import find
from tendon_control.ros.session import Session
from tendon_control.ros.ticks import HEAR, SEND
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run

SCENARIO = "finger_press"
TENDONCTL = [sys.executable, "-m", "tendon_control"]


def time_stages():
    """Return the tick's channels, the number of stages, and their median time together [s]."""
    times = []
    with Run(load_scenario(SCENARIO)) as run, open_stages(run) as stages:
        steps = [stage.step for stage in stages]

        class Timed:
            def step(self, tick):
                began = time.perf_counter()
                for step in steps:
                    step(tick)
                times.append(time.perf_counter() - began)

        run_plain(run, [Timed()])
    return run.setup.layout.names, len(steps), np.median(times[len(times) // 2 :])


def relay_ring(names, relays, seconds, raw=False, period=1e-3):
    """Return the round trips [s] of a JointState that is passed on as it is, or as bytes."""
    trips = []
    sent = []
    with Session() as session:
        for number in range(relays):
            node = session.node(f"relay{number}")
            onward = node.create_publisher(JointState, f"hop{number + 1}", SEND)
            node.create_subscription(JointState, f"hop{number}", onward.publish, HEAR, raw=raw)
        node = session.node("source")
        first = node.create_publisher(JointState, "hop0", SEND)
        message = JointState(name=names, position=[0.0] * len(names))

        def begin():
            sent.append(time.perf_counter())
            first.publish(message)
            if sent[-1] > sent[0] + seconds:
                session.finish()

        def end(_):
            trips.append(time.perf_counter() - sent[len(trips)])

        node.create_subscription(JointState, f"hop{relays}", end, HEAR, raw=raw)
        session.pause(0.3)
        session.every(node, period, begin)
        session.spin()
    return np.array(trips), seconds


def real_run(folder, seconds, *options):
    """Return the latencies [s], and the wall time that they took [s]."""
    scenario = folder / "press.yaml"
    text = find("scenarios", SCENARIO).read_text()
    scenario.write_text(text)
    words = [scenario, "--realtime", "--out", folder / "run", "--set=expect={}", *options]
    words.append("--set=safety.stale=0.5")  # a stall of the machine is measured, and ends nothing
    with Session() as session, tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            [*TENDONCTL, "run", *words, f"--set=duration={seconds}"], stdout=output, stderr=output
        )
        seen = []  # the wall's time [s] and the run's [s] of each message
        node = session.node("stopwatch")

        def note(message):
            stamp = message.header.stamp
            seen.append((time.perf_counter(), stamp.sec + stamp.nanosec * 1e-9))

        node.create_subscription(JointState, "joint_states", note, HEAR)
        while process.poll() is None:
            session.pause(0.2)
            _, run_time = seen[-1] if seen else (0.0, 0.0)
            if text and run_time >= seconds / 2:
                scenario.write_text(text.replace("0, -6)", "0, -5.5)"))
                text = ""
        output.seek(0)
        said = output.read()
        if b"Following the saved reference" not in said or process.returncode:
            print(f"This run did not reach its end:\n{said.decode()}")
            return np.array([np.inf]), seconds
    with open(folder / "run" / "log.csv") as file:
        rows = csv.reader(file)
        at = next(rows).index("latency")
        latencies = np.array([row[at] or "inf" for row in rows][1:], float)
    wall_time, run_time = np.subtract(seen[-1], seen[0])
    slip = wall_time - run_time
    return latencies, seconds + max(slip, 0.0)


def time_to_first_tick(folder):
    """Return the seconds from the command to the first tick that has come back."""
    began = time.perf_counter()
    with subprocess.Popen(
        [*TENDONCTL, "run", SCENARIO, "--out", folder / "run"],
        stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True,
    ) as process:  # fmt: skip
        times = [time.perf_counter() for line in process.stderr if f"{SCENARIO}: 0.0 s" in line]
    return times[0] - began


def show(name, latencies, seconds, ring, period=1e-3):
    """Print one row. `ring` [s] is the relay ring's median round trip, to compare with."""
    median, slow = np.percentile(latencies, [50, 99], method="nearest")
    late = max(1 - np.count_nonzero(latencies < period) * period / seconds, 0)
    rate = np.isfinite(latencies).sum() / seconds
    print(
        f"{name:<30}{rate:>8.0f}{median * 1e3:>11.3f}{median / ring:>8.2f}{slow * 1e3:>10.2f}"
        f"{late * 100:>8.2f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 s of each, in place of 60 s")
    seconds = 5 if parser.parse_args().quick else 60
    names, count, stages = time_stages()
    print(f"{count + 1} nodes, {len(names)} channels, {seconds} s each")
    print(f"{'':<30}{'Hz':>8}{'median ms':>11}{'/ ring':>8}{'99% ms':>10}{'late %':>8}")
    trips = relay_ring(names, count, seconds)
    ring = np.median(trips[0])
    show("Relay ring", *trips, ring)
    show("Relay ring, never decoded", *relay_ring(names, count, seconds / 4, raw=True), ring)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        starts = [time_to_first_tick(folder) for _ in range(3)]
        show("One process", *real_run(folder, seconds), ring)
        show("--view, no browser", *real_run(folder, seconds, "--view", "--view-port=0"), ring)
        show("--separate", *real_run(folder, seconds, "--separate"), ring)
        for name, options in (("One process", []), ("--separate", ["--separate"])):
            for rate in (500, 250):
                slower = real_run(folder, max(seconds / 6, 5), f"--set=rate={rate}", *options)
                show(f"{name} at {rate} Hz", *slower, ring, 1 / rate)
    print(f"The stages alone: {stages * 1e6:.0f} us, {stages / ring:.2f} of the ring's round trip")
    print(f"From the command to the first tick, best of 3: {min(starts):.2f} s")


if __name__ == "__main__":
    main()
