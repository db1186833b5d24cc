"""How much lost time a simulator that runs in real time makes up for."""

import math

_LONGEST_CATCH_UP = 0.05  # [s] at once
_CATCH_UP_SHARE = 0.2  # periods for each tick, in the long run


class LostTime:
    """Making up takes time too, so on a machine that cannot keep up it would never end.

    Args:
        period: [s] between ticks.
    """

    def __init__(self, period: float) -> None:
        self._most = _LONGEST_CATCH_UP / period + 1  # [periods]
        self._credit = math.inf  # [periods]

    def affordable(self, skipped: int) -> int:
        """Return how many of the missed periods to simulate. The clock slips by the rest."""
        self._credit = min(self._credit + _CATCH_UP_SHARE, self._most)
        afforded = min(skipped, int(self._credit))
        self._credit -= afforded
        return afforded
