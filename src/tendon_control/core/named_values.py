"""Read the parallel lists of names and values that ROS's messages carry."""

import math
from collections.abc import Sequence


def finite_by_name(names: Sequence[str], values: Sequence[float]) -> dict[str, float]:
    """Return the values that are numbers, by name. Lists of two lengths give none at all."""
    if len(names) != len(values):
        return {}
    pairs = zip(names, values, strict=True)
    return {name: value for name, value in pairs if math.isfinite(value)}
