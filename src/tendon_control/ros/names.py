"""The names of topics that depend on the robot, and the words that a launch file waits for."""

import re
from collections.abc import Sequence

# The hardware node logs this, and `launching_control` watches its output for it.
SERVING = "controller_manager hears the robot, so its controllers may start."


def tip_topic(tips: Sequence[str], tip: str, topic: str) -> str:
    """Return `topic` for a lone tip, and else `TIP/topic`, with the tip's name made legal.

    Tips whose legal names are the same get their index in `tips` after it.
    """
    if len(tips) == 1:
        return topic
    prefix = _legal(tip)
    if sum(_legal(other) == prefix for other in tips) > 1:
        prefix += str(tips.index(tip))
    return f"{prefix}/{topic}"


def _legal(name: str) -> str:
    """Return a part of a ROS name: letters, digits and single underscores, a letter first."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return word if word[:1].isalpha() else f"tip_{word}"
