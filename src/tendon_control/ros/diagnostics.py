"""The run's health on `/diagnostics`: rate, latency, slack and faults."""

import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from tendon_control.core.compiled import Floats
from tendon_control.ros.ticks import SEND
from tendon_control.scenario.run import Run

PERIOD = 1.0  # [s] of wall time; a fault is told at once
_LATE_SHARE = 0.05  # of the ticks, above which it warns
_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Diagnostics:
    """Give `observe` every row."""

    def __init__(self, node: Node, run: Run) -> None:
        self._node, self._run, self._supervisor = node, run, run.supervisor
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", SEND)
        self._latency_at = run.columns.index("latency") if run.setup.realtime else None
        robot = run.setup.robot
        names = robot.tendons.names if robot.sensors.tensions else ()
        self._tensions_at = [run.columns.index(f"{name}/tension_measured") for name in names]
        self._since, self._rows, self._late, self._fault = time.monotonic(), 0, 0, self._latched()
        self._latencies: list[float] = []

    def observe(self, row: Floats) -> None:
        """Count a row, and publish if that is due."""
        self._rows += 1
        if self._latency_at is not None:
            self._latencies.append(row.item(self._latency_at))
        now, fault = time.monotonic(), self._latched()
        if now - self._since < PERIOD and fault == self._fault:
            return
        if self._publisher.get_subscription_count():
            message = DiagnosticArray(
                status=[self._rate(now - self._since), self._latency(), self._slack(row)]
            )
            message.status.append(self._faults())
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)
        self._since, self._rows, self._late = now, 0, self._supervisor.late_ticks
        self._fault, self._latencies = fault, []

    def _latched(self) -> int:
        return len(self._supervisor.faults) if self._supervisor.fault else 0

    def _rate(self, elapsed: float) -> DiagnosticStatus:
        late, rate = self._supervisor.late_ticks - self._late, self._rows / elapsed
        level = _WARN if late > _LATE_SHARE * self._rows else _OK
        wanted = 1 / self._run.setup.period
        return self._status("rate", level, f"{rate:.0f} Hz", rate=rate, wanted=wanted, late=late)

    def _latency(self) -> DiagnosticStatus:
        if self._latency_at is None:
            return self._status("latency", _OK, "lockstep")
        known = sorted(latency for latency in self._latencies if latency >= 0)
        if not known:
            return self._status("latency", _ERROR, "no tick came back")
        median = known[len(known) // 2]
        level = _WARN if median > self._run.setup.period else _OK
        return self._status(
            "latency", level, f"{median * 1e3:.2f} ms", median=median, most=known[-1]
        )

    def _slack(self, row: Floats) -> DiagnosticStatus:
        if not self._tensions_at:
            return self._status("slack", _OK, "no tension is measured")
        tendons, tensions = self._run.setup.robot.tendons, row[self._tensions_at]
        slack = [tendons.names[at] for at in np.flatnonzero(tensions <= 0.5 * tendons.lowest)]
        text = f"slack: {', '.join(slack)}" if slack else "taut"
        return self._status("slack", _WARN if slack else _OK, text, least=tensions.min())

    def _faults(self) -> DiagnosticStatus:
        if self._supervisor.fault is None:
            return self._status("fault", _OK, "running" if self._supervisor.running else "stopped")
        last = self._supervisor.faults[-1]
        return self._status("fault", _ERROR, f"{last['name']}: {last['message']}", t=last["t"])

    def _status(self, name: str, level: bytes, text: str, **values: float) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name()}: {name}",
            message=text,
            hardware_id=self._run.setup.robot.name,
            values=[KeyValue(key=key, value=f"{value:.6g}") for key, value in values.items()],
        )
