"""The names of topics that depend on the robot, and the words that a launch file waits for."""

import re
from collections.abc import Sequence

SERVING = "controller_manager hears the robot, so its controllers may start."


def tip_topic(tips: Sequence[str], tip: str, topic: str) -> str:
    """Return `topic` for a lone tip, and else `TIP/topic`, with the tip's name made legal."""
    if len(tips) == 1:
        return topic
    legal = [_legal(name) for name in tips]
    at = list(tips).index(tip)
    return f"{legal[at]}{at if legal.count(legal[at]) > 1 else ''}/{topic}"


def _legal(name: str) -> str:
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return word if word[:1].isalpha() else f"tip_{word}"
