"""Run `tendonctl` as users do, and stand beside it as a real ROS peer."""

import contextlib
import csv
import importlib.util
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from tendon_control.core.errors import TendonControlError
from tendon_control.scenario.load import load_scenario

needs_ros = pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="rclpy is missing")
TENDONCTL = [sys.executable, "-m", "tendon_control"]
PATIENCE = float(os.environ.get("TEST_PATIENCE", 240))  # [s]: kernels may need compiling

# finger_press from the end of its move, so that a stall in real time cannot land in that move.
POSED = {"start.mcp": -0.17, "start.pip": -1.25, "reference.mcp": -0.17, "reference.pip": -1.25}
POSED_WORDS = [f"--set={key}={value}" for key, value in POSED.items()]
UNTIDY = """<robot name="untidy"><!-- note: a colon and a space, which YAML would take -->
  <link name="base"/>
  <link name="arm"><visual><geometry><mesh filename="package://gone/arm.stl"/></geometry></visual>
    <inertial><origin xyz="0.1 0 0"/><mass value="0.5"/>
      <inertia ixx="1e-3" iyy="1e-3" izz="1e-3" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <link name="tool"/>
  <joint name="lift" type="revolute"><parent link="base"/><child link="arm"/><axis xyz="0 2 0"/>
    <limit lower="-1" upper="1" effort="10" velocity="2"/></joint>
  <joint name="mount" type="fixed"><parent link="arm"/><child link="tool"/>
    <origin xyz="1 0 0"/></joint>
</robot>"""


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
        found = {}
        parents = [self.process.pid]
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


class Background(threading.Thread):
    """A run's nodes in a thread of this process, with no folder. Leaving its `with` ends it."""

    def __init__(self, scenario, overrides, without=(), hardware="sim", realtime=False, ros=()):
        from tendon_control.ros.runner import Graph, make_run
        from tendon_control.ros.session import Session

        super().__init__()
        stack = contextlib.ExitStack()
        self._stack = stack
        self.session = stack.enter_context(Session(ros))
        loaded = load_scenario(scenario, overrides, hardware=hardware)
        self.hardware = stack.enter_context(make_run(self.session, loaded, realtime, None))
        self._graph = Graph(self.session, self.hardware, without=without)
        stack.callback(self._graph.close)
        self.rows = []
        self.result = None
        self.error = None
        self.hardware.observers.append(self.rows.append)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.hardware.interrupted = True
        self.join(10)
        self.session.finish()
        self.join()
        self._stack.close()

    def run(self):
        try:
            self._graph.hardware.drive()
            self.result = self.hardware.result()
        except TendonControlError as error:
            self.error = error

    def __getitem__(self, column):
        """Return a column of the log so far."""
        at = self.hardware.columns.index(column)
        return np.array([row[at] for row in self.rows[:]])

    def now(self, column):
        assert self.error is None, self.error
        return self.rows[-1][self.hardware.columns.index(column)] if self.rows else np.nan

    def wait(self):
        self.join(PATIENCE)
        assert self.result, self.error
        return self.result
