"""Notice a tendon that carries too much, or that has snapped."""

import numpy as np

from tendon_control.core.compiled import Floats, kernel
from tendon_control.core.faults import Fault
from tendon_control.core.records import Record, RecordArray
from tendon_control.dynamics.tensions import wind
from tendon_control.model.robot import Robot
from tendon_control.safety.joint_estimate import Mechanics

SLACK_SHARE = 0.5  # of its lower bound, under which a tendon is slack
_SENSOR_ZERO = 0.005  # of its upper bound, which a sensor may read of a slack tendon
_SNAP_STRETCH = 1e-3  # [m] reeled in beyond what should make it taut


class WatchedTendon(Record):
    """One tendon with a tension sensor."""

    highest: float  # [N] its upper bound
    lowest: float  # [N] its lower bound
    slack_below: float  # [N] a reading under which it counts as slack
    slack_for: float  # [s] that it has been so


def slack_tensions(robot: Robot) -> Floats:
    """Return the reading [N] (T,) under which each tendon counts as slack."""
    tendons = robot.tendons
    return np.maximum(SLACK_SHARE * tendons.lowest, _SENSOR_ZERO * tendons.highest)


def watched_tendons(robot: Robot) -> RecordArray[WatchedTendon]:
    """Return a record (T,) for each tendon."""
    given = robot.tendons
    return WatchedTendon.array(
        len(given.names),
        highest=given.highest,
        lowest=given.lowest,
        slack_below=slack_tensions(robot),
    )


@kernel
def check_tendons(
    mechanics: Mechanics,
    tendons: RecordArray[WatchedTendon],
    tensions: Floats,
    motors: Floats,
    dt: float,
    slack_time: float,
) -> tuple[int, int]:
    """Look at one sample of the tensions.

    When one tendon snaps, its antagonists go slack too. It is the one that is reeled in furthest.

    Args:
        mechanics: At the measured pose.
        tendons: (T,) their time of slackness is updated.
        tensions: [N] (T,) measured.
        motors: [m or rad] (A,) measured.
        dt: [s] since the last sample.
        slack_time: [s] for which a tendon may be slack though it is reeled in.

    Returns:
        The number of TENSION_LIMIT or TENDON_SNAPPED and the tendon's place, or two zeros.
    """
    any_long_slack = False
    for index, tendon in enumerate(tendons):
        if tensions[index] > tendon.highest:
            return Fault.TENSION_LIMIT.value, index
        is_slack = tensions[index] < tendon.slack_below
        tendon.slack_for = tendon.slack_for + dt if is_slack else 0.0
        any_long_slack |= tendon.slack_for > slack_time
    if not any_long_slack:
        return 0, 0

    wind(mechanics.tree, mechanics.routing, mechanics.frames, mechanics.winding)
    snapped = -1
    furthest = _SNAP_STRETCH
    for index, wound in enumerate(mechanics.winding.tendons):
        stretch = wound.ratio * motors[wound.motor] - wound.travel
        stretch -= tendons[index].lowest / wound.stiffness
        if tendons[index].slack_for > slack_time and wound.motor >= 0 and stretch > furthest:
            snapped = index
            furthest = stretch
    return (Fault.TENDON_SNAPPED.value, snapped) if snapped >= 0 else (0, 0)
