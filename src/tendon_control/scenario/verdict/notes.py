"""Say what a run left undone or unjudged, without failing it for that."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from tendon_control.scenario.load import Scenario
from tendon_control.scenario.verdict.causes import length_text
from tendon_control.scenario.verdict.force_checks import SHORTEST_HOLD
from tendon_control.scenario.verdict.state import Watches

_LEAST_CUT = 0.05  # [s] of the reference, below which it counts as played to its end


def unfinished_business(
    scenario: Scenario, watches: Watches, last_row: Mapping[str, float]
) -> Iterator[str]:
    """Yield a sentence for each part of the task that the run ended too soon for.

    Args:
        scenario: The one that ran.
        watches: As the last row left them.
        last_row: The last that came back from the stages, by column.
    """
    is_paused = last_row["running"] == 0.0
    left = last_row["reference_left"]
    if left > _LEAST_CUT:
        if is_paused or scenario.duration is None:
            yield f"The run ended with {left:.4g} s of the reference still to play."
        else:
            yield f"`duration` cut the path short by {left:.4g} s: lengthen it to play it all."
    if not is_paused and (way := _way_to_go(scenario, watches, last_row)):
        yield f"The run ended with {way} still to go, so its arrival was not judged."
    if last_row["t"] < watches.clock[0].measure_from:
        yield "The run ended before `measure_from`, so no error was judged."
        return
    for tip, force in zip(scenario.robot.tips, watches.forces, strict=True):
        wanted = [last_row[f"{tip}/f{axis}_ref"] for axis in "xyz"]
        was_asked = force.seeking_for > 0.0 or np.nan_to_num(wanted).any()
        if force.has_touched and force.steady_for < SHORTEST_HOLD:
            yield f"{tip} pressed too briefly for its force to be judged."
        elif was_asked and not force.has_touched:
            yield f"{tip} had touched nothing when the run ended, so its force was not judged."


def _way_to_go(scenario: Scenario, watches: Watches, row: Mapping[str, float]) -> str:
    """Return, for a part that is still far from its target, such as `0.8 rad for elbow`, or ''."""
    robot = scenario.robot
    is_approaching = row["approaching"] == 1.0
    for name, joint in zip(robot.dofs, watches.joints, strict=True):
        lag = abs(row[f"{name}/position_lag"])
        if is_approaching and lag > joint.bound:
            return f"{lag:.2g} for {name}"
    for name, tip in zip(robot.tips, watches.tips, strict=True):
        lag = _size(row, f"{name}/{{}}_lag") + _size(row, f"{name}/{{}}_shortfall")
        if tip.position_catch_up.patience > 0.0 and lag > tip.bound:
            return f"{length_text(lag)} for {name}"
        turn = _size(row, f"{name}/turn_{{}}_lag") + tip.orientation_catch_up.last_gap
        if tip.orientation_catch_up.patience > 0.0 and turn > watches.clock[0].orientation_bound:
            return f"a turn of {turn:.2g} rad for {name}"
    return ""


def _size(row: Mapping[str, float], pattern: str) -> float:
    """Return the length of a vector whose columns differ in x, y and z. NaN counts as 0."""
    head, _, tail = pattern.rpartition("{}")
    return math.hypot(*np.nan_to_num([row[f"{head}{axis}{tail}"] for axis in "xyz"]))
