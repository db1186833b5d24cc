"""The metrics of a held object, from the moment that its support is gone."""

import math
from collections.abc import Sequence

import numpy as np

from tendon_control.core.compiled import Floats


class ObjectMeter:
    """Gathers `object_drift`, `object_turn`, `grip_mean` and `grip_max`."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._at = columns.index("object/x")  # then y, z, the quaternion, and `supported`
        self._grip_at = columns.index("object/grip")
        self._start: list[float] | None = None
        self._drift = self._grip_sum = self._grip_max = 0.0
        self._cosine, self._rows = 1.0, 0

    def add(self, row: Floats) -> None:
        """Take the log's next row."""
        *pose, supported = row[self._at : self._at + 8].tolist()
        if math.isnan(supported):
            return
        if supported or self._start is None:
            self._start = pose
        if not supported:
            self._drift = max(self._drift, math.dist(pose[:3], self._start[:3]))
            self._cosine = min(self._cosine, abs(np.dot(pose[3:], self._start[3:])))
            grip = float(row[self._grip_at])
            self._grip_sum, self._grip_max = self._grip_sum + grip, max(self._grip_max, grip)
            self._rows += 1

    def results(self) -> dict[str, float]:
        """Return the metrics, or none if the support never went."""
        if not self._rows:
            return {}
        return {
            "object_drift": self._drift,
            "object_turn": 2 * math.acos(self._cosine),
            "grip_mean": self._grip_sum / self._rows,
            "grip_max": self._grip_max,
        }
