"""The run's health on `/diagnostics`: rate, latency, slack and faults."""

import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from tendon_control.core.compiled import Floats
from tendon_control.ros.ticks import SEND
from tendon_control.safety.tendon_watch import SLACK_SHARE
from tendon_control.scenario.run import Run

PERIOD = 1.0  # [s] of wall time; a fault is told at once
_LATE_SHARE = 0.05  # of the ticks, above which it warns


class Diagnostics:
    """Publishes four statuses, each of which covers the time since the last message.

    Args:
        node: The hardware's.
        run: Add `observe` to its observers.
    """

    def __init__(self, node: Node, run: Run) -> None:
        self._node = node
        self._run = run
        self._supervisor = run.supervisor
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", SEND)
        self._latency_column = run.columns.index("latency") if run.setup.realtime else None
        robot = run.setup.robot
        measured = robot.tendons.names if robot.sensors.tensions else ()
        self._tension_columns = [run.columns.index(f"{name}/tension_measured") for name in measured]
        self._start_window(time.monotonic())

    def observe(self, row: Floats) -> None:
        """Count a row of the log, and publish if that is due or the fault has changed."""
        self._rows += 1
        if self._latency_column is not None:
            self._latencies.append(row.item(self._latency_column))
        now = time.monotonic()
        elapsed = now - self._window_start
        if elapsed < PERIOD and self._latched_fault_number() == self._fault_at_start:
            return
        if self._publisher.get_subscription_count():
            statuses = [self._rate(elapsed), self._latency(), self._slack(row), self._fault()]
            message = DiagnosticArray(status=statuses)
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)
        self._start_window(now)

    def _start_window(self, now: float) -> None:
        """Begin to count for the next message, at `now` [s] of the monotonic clock."""
        self._window_start = now
        self._rows = 0
        self._latencies: list[float] = []  # [s] NaN for a tick that never came back
        self._late_ticks_at_start = self._supervisor.late_ticks
        self._fault_at_start = self._latched_fault_number()

    def _latched_fault_number(self) -> int:
        """Return which of the run's faults is latched, counted from 1, or 0 if none is."""
        return len(self._supervisor.faults) if self._supervisor.fault else 0

    def _rate(self, elapsed: float) -> DiagnosticStatus:
        late = self._supervisor.late_ticks - self._late_ticks_at_start
        rate = self._rows / elapsed
        wanted = 1 / self._run.setup.period
        level = DiagnosticStatus.WARN if late > _LATE_SHARE * self._rows else DiagnosticStatus.OK
        return self._status("rate", level, f"{rate:.0f} Hz", rate=rate, wanted=wanted, late=late)

    def _latency(self) -> DiagnosticStatus:
        if self._latency_column is None:
            return self._status("latency", DiagnosticStatus.OK, "lockstep")
        known = sorted(latency for latency in self._latencies if latency >= 0)
        if not known:
            return self._status("latency", DiagnosticStatus.ERROR, "no tick came back")
        median = known[len(known) // 2]
        level = DiagnosticStatus.WARN if median > self._run.setup.period else DiagnosticStatus.OK
        text = f"{median * 1e3:.2f} ms"
        return self._status("latency", level, text, median=median, most=known[-1])

    def _slack(self, row: Floats) -> DiagnosticStatus:
        if not self._tension_columns:
            return self._status("slack", DiagnosticStatus.OK, "no tension is measured")
        tendons = self._run.setup.robot.tendons
        tensions = row[self._tension_columns]
        slack = np.flatnonzero(tensions <= SLACK_SHARE * tendons.lowest)
        if not len(slack):
            return self._status("slack", DiagnosticStatus.OK, "taut", least=tensions.min())
        names = ", ".join(tendons.names[index] for index in slack)
        return self._status("slack", DiagnosticStatus.WARN, f"slack: {names}", least=tensions.min())

    def _fault(self) -> DiagnosticStatus:
        if self._supervisor.fault is None:
            text = "running" if self._supervisor.running else "stopped"
            return self._status("fault", DiagnosticStatus.OK, text)
        last = self._supervisor.faults[-1]
        text = f"{last['name']}: {last['message']}"
        return self._status("fault", DiagnosticStatus.ERROR, text, t=last["t"])

    def _status(self, name: str, level: bytes, text: str, **values: float) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name()}: {name}",
            message=text,
            hardware_id=self._run.setup.robot.name,
            values=[KeyValue(key=key, value=f"{value:.6g}") for key, value in values.items()],
        )
