"""The metric of the torques that a reference asks for."""

import math
from collections import deque
from collections.abc import Sequence

from tendon_control.core.compiled import Floats
from tendon_control.model.force_sensors import torque_tips
from tendon_control.scenario.load import Scenario

_LAST = 0.5  # [s] of a run that are judged, unless its file gives `measure_from`
# The default bound is the sum of these two and of the noise that the sensor is said to have.
_SHARE = 0.2  # of the wanted torque
_LEVER = 0.003  # [m] times the wanted force: how far off the centre of pressure may be


class TorqueMeter:
    """Gathers `torque_error` [N m], from the true torques or else from the measured ones.

    Args:
        scenario: The one that runs.
        columns: The names in a row of the log.
    """

    def __init__(self, scenario: Scenario, columns: Sequence[str]) -> None:
        robot = scenario.robot
        tips = torque_tips(robot)
        ending = "" if f"{tips[0]}/tx" in columns else "_measured"
        self._columns = [
            [columns.index(f"{tip}/{part}") for part in (f"tx{ending}", "tx_ref", "fx_ref")]
            for tip in tips
        ]
        self._noise = max(robot.sensors.force[tip].torque_noise for tip in tips)
        self._from = scenario.measure_from
        self._window = round(_LAST / scenario.period) + 1 if self._from is None else None
        self._recent: deque[float] = deque()  # [N m] the errors within the window
        self._sum = 0.0  # [N m]
        self._count = 0
        self._allowance = 0.0  # [N m] the most that any row's reference has earned

    def add(self, row: Floats) -> None:
        """Take the log's next row. The error is that of the worst tip."""
        errors = []
        for firsts in self._columns:
            actual, wanted, force = (row[first : first + 3].tolist() for first in firsts)
            asked = [axis for axis in range(3) if not math.isnan(wanted[axis] - actual[axis])]
            if asked:
                errors.append(math.hypot(*(actual[axis] - wanted[axis] for axis in asked)))
                allowance = _SHARE * math.hypot(*(wanted[axis] for axis in asked))
                allowance += 0.0 if math.isnan(force[0]) else _LEVER * math.hypot(*force)
                self._allowance = max(self._allowance, allowance)
        if not errors or row.item(0) < (self._from or 0.0):
            return
        self._sum += max(errors)
        self._count += 1
        if self._window:
            self._recent.append(max(errors))
            if self._count > self._window:
                self._sum -= self._recent.popleft()
                self._count -= 1

    def results(self) -> dict[str, float]:
        """Return the metric, or none if no torque was asked for in the time that is judged."""
        return {"torque_error": max(self._sum, 0.0) / self._count} if self._count else {}

    def default_bound(self) -> float:
        """Return the error [N m] above which a run without a bound of its own is `missed`."""
        return float(f"{self._allowance + 3 * self._noise:.2g}")
