"""Run `tendonctl` as users do, and stand beside it as a real ROS peer."""

import contextlib
import csv
import importlib.util
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

needs_ros = pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="rclpy is missing")
TENDONCTL = [sys.executable, "-m", "tendon_control"]
PATIENCE = 240  # [s]: kernels may have to be compiled first


class Command:
    """A process whose output goes to a file. Leaving its `with` ends it."""

    def __init__(self, folder, words, **options):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.out = self.folder / "run"
        with open(self.folder / "output.txt", "w") as output:
            self.process = subprocess.Popen(
                list(map(str, words)), cwd=self.folder, stdin=subprocess.DEVNULL, stdout=output,
                stderr=output, start_new_session=True, **options,
            )  # fmt: skip

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.interrupt()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(20)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        print(self.output)  # pytest shows it after a failure

    @property
    def output(self):
        return (self.folder / "output.txt").read_text()

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    @property
    def log(self):
        with open(self.out / "log.csv") as file:
            header, *rows = csv.reader(file)
        values = np.array([[cell or "nan" for cell in row] for row in rows], float)
        return dict(zip(header, values.T, strict=True))

    def interrupt(self):
        """Press Ctrl-C, which a terminal sends to the whole group."""
        os.killpg(self.process.pid, signal.SIGINT)

    def wait(self):
        return self.process.wait(PATIENCE)

    def descendants(self):
        """Return the command line of each process that it started, by id."""
        found, parents = {}, [self.process.pid]
        while parents:
            for task in Path(f"/proc/{parents.pop()}/task").glob("*/children"):
                with contextlib.suppress(OSError):
                    for child in map(int, task.read_text().split()):
                        found[child] = Path(f"/proc/{child}/cmdline").read_text().split("\0")
                        parents.append(child)
        return found

    def node_process(self, name):
        return next(pid for pid, words in self.descendants().items() if name in words)


def run(folder, *words, **options):
    return Command(folder, [*TENDONCTL, "run", "--out", Path(folder) / "run", *words], **options)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_until(condition, patience=PATIENCE, pause=time.sleep):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        pause(0.02)
    return value


def assert_same_log(ours, theirs):
    assert list(ours) == list(theirs)
    for name in ours:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=1e-9, err_msg=name)


class Peer:
    """A user's node."""

    def __init__(self, namespace=""):
        from tendon_control.ros.session import Session

        self.session = Session(namespace=namespace)
        self.node = self.session.node("user")
        self.watched = []  # commands that must not end while it waits

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.session.__exit__()

    def hear(self, kind, topic, qos=100):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def hear_rows(self):
        """Return a dict that holds the newest row of the run's log."""
        from sensor_msgs.msg import JointState

        row = {}
        self.node.create_subscription(
            JointState, "log", lambda m: row.update(zip(m.name, m.position, strict=True)), 1
        )
        return row

    def until(self, condition, patience=PATIENCE):
        def pause(seconds):
            assert all(command.process.poll() is None for command in self.watched), "it ended"
            self.session.pause(seconds)

        return wait_until(condition, patience, pause)

    def send(self, topic, message, qos=10):
        publisher = self.node.create_publisher(type(message), topic, qos)
        self.until(publisher.get_subscription_count)
        self.session.pause(0.1)  # the other side matches a moment later
        publisher.publish(message)

    def call(self, service, kind=None, **fields):
        from std_srvs.srv import Trigger

        client = self.node.create_client(kind or Trigger, service)
        self.until(client.service_is_ready)
        reply = client.call_async((kind or Trigger).Request(**fields))
        wait_until(reply.done, 60, self.session.pause)
        return reply.result()
