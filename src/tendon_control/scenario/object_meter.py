"""The metrics of a held object, from the moment that its support is gone."""

import math
from collections.abc import Sequence

import numpy as np

from tendon_control.core.compiled import Floats


class ObjectMeter:
    """Gathers `object_drift` [m], `object_turn` [rad], `grip_mean` [N] and `grip_max` [N].

    Drift and turn are measured from the last pose in which the object was supported. The angle
    between two unit quaternions p and q is 2 acos |p . q|.

    Args:
        columns: The names in a row of the log.
    """

    def __init__(self, columns: Sequence[str]) -> None:
        self._position_columns = slice(columns.index("object/x"), columns.index("object/z") + 1)
        self._quaternion_columns = slice(columns.index("object/qx"), columns.index("object/qw") + 1)
        self._supported_column = columns.index("object/supported")
        self._grip_column = columns.index("object/grip")
        self._start_position: list[float] = []  # [m] empty until the first row
        self._start_quaternion: list[float] = []
        self._unsupported_rows = 0
        self._drift = 0.0  # [m]
        self._half_turn_cosine = 1.0  # the least |p . q|
        self._grip_sum = 0.0  # [N]
        self._grip_max = 0.0  # [N]

    def add(self, row: Floats) -> None:
        """Take the log's next row."""
        supported = row.item(self._supported_column)
        if math.isnan(supported):
            return
        position = row[self._position_columns].tolist()
        quaternion = row[self._quaternion_columns].tolist()
        if supported or not self._start_position:
            self._start_position = position
            self._start_quaternion = quaternion
        if supported:
            return
        self._unsupported_rows += 1
        self._drift = max(self._drift, math.dist(position, self._start_position))
        cosine = abs(np.dot(quaternion, self._start_quaternion))
        self._half_turn_cosine = min(self._half_turn_cosine, cosine)
        grip = row.item(self._grip_column)
        self._grip_sum += grip
        self._grip_max = max(self._grip_max, grip)

    def results(self) -> dict[str, float]:
        """Return the metrics, or none if the support never went."""
        if not self._unsupported_rows:
            return {}
        return {
            "object_drift": self._drift,
            "object_turn": 2 * math.acos(self._half_turn_cosine),
            "grip_mean": self._grip_sum / self._unsupported_rows,
            "grip_max": self._grip_max,
        }
