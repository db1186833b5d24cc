"""The state of one axis that follows a target within limits. `limiter.py` advances it.

An axis is a joint or one coordinate of a tip. Units are given for an axis that slides. For one
that turns, read rad in place of m.
"""

from typing import NamedTuple

from tendon_control.core.records import Record


class KinematicLimits(NamedTuple):
    """The largest magnitudes that an axis may reach, the same in both directions."""

    velocity: float  # [m/s]
    acceleration: float  # [m/s^2]
    jerk: float  # [m/s^3]


class TargetHistory(Record):
    """What an axis remembers of its target's motion. All zeros stand for a target at rest."""

    last_velocity: float  # [m/s] the target's finite difference in the latest period
    earlier_velocity: float  # [m/s] the same, one period before that
    last_acceleration: float  # [m/s^2] its second difference in the latest period
    last_jerk: float  # [m/s^3] its third difference in the latest period
    smooth_periods: int  # how many periods have passed since its jerk last jumped
    filtered_velocity: float  # [m/s] state of the alpha-beta filter
    filtered_acceleration: float  # [m/s^2] state of the alpha-beta filter
    distrust: float  # [s] rises while the target is far beyond the limits, and then runs down
    time_beyond_limits: float  # [s] in total, for the warning that the reference is too fast


class LimitedAxis(Record):
    """One axis: its motion, its limits, and what it knows of its target."""

    position: float  # [m] at the end of the latest period
    velocity: float  # [m/s] the mean over the latest period
    acceleration: float  # [m/s^2] the difference of the latest two velocities, over the period
    max_velocity: float  # [m/s]
    max_acceleration: float  # [m/s^2]
    max_jerk: float  # [m/s^3]
    history: TargetHistory
