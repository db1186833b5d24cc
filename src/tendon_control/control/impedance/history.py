"""Each tip's last commands, positions and forces, read along its pressing direction."""

import math
from typing import Any, NamedTuple

import numpy as np

from tendon_control.control.impedance.state import TipState, is_rigid
from tendon_control.core.algebra import add3, dot3, store3
from tendon_control.core.compiled import lean_kernel
from tendon_control.core.records import Record, RecordArray, Vector3

_LONGEST_LAG = 0.075  # [s] from a command to its force, that can be estimated
_FEWEST_LAGS = 12  # [ticks] that can be estimated however slow the ticks are


class TipSample(Record):
    """One tick of one tip, in the root link's frame."""

    command: Vector3  # [m] the target Xd + Xf + dX, with the offset as the tick began
    position: Vector3  # [m]
    force: Vector3  # [N]


class LagFit(Record):
    """How well the command's rise since a touch, delayed by one lag, explains the force's rise."""

    command_at_touch: float  # [m] along n
    position_at_touch: float  # [m] along n
    command_sum: float  # [m] the sum of the command's rise
    command_energy: float  # [m^2] the sum of its square
    correlation: float  # [m N] the sum of the command's rise times the force's
    misfit: float  # [N^2] the sum of the squares that a straight line leaves of the force's rise


class TipHistory(NamedTuple):
    """The memory of one tip."""

    samples: RecordArray[TipSample]  # (2 lags,) a ring, whose end is the tip's `newest_sample`
    lag_fits: RecordArray[LagFit]  # (lags,) for a lag of 0, 1, 2 ... ticks


class TipHistories(NamedTuple):
    """The arrays of `TipHistory`, with a row for each tip."""

    samples: RecordArray[RecordArray[TipSample]]
    lag_fits: RecordArray[RecordArray[LagFit]]


def new_histories(tip_count: int, period: float) -> TipHistories:
    """Return empty histories for ticks that are `period` [s] apart."""
    lags = max(math.ceil(_LONGEST_LAG / period), _FEWEST_LAGS)
    samples: Any = np.zeros((tip_count, 2 * lags), TipSample.dtype)
    lag_fits: Any = np.zeros((tip_count, lags), LagFit.dtype)
    return TipHistories(samples, lag_fits)


@lean_kernel
def remember(tip: TipState, history: TipHistory) -> None:
    """Add this tick's position and force to the history, with the command that went before them."""
    tip.newest_sample = (tip.newest_sample + 1) % len(history.samples)
    sample = history.samples[tip.newest_sample]
    command = add3(add3(tip.reference, tip.filtered_offset, 1.0), tip.integral_offset, 1.0)
    store3(sample.command, command)
    store3(sample.position, tip.position)
    store3(sample.force, tip.force)


@lean_kernel
def past_command(tip: TipState, history: TipHistory, ticks_ago: int) -> float:
    """Return an earlier command [m], along the tip's present direction n."""
    return dot3(tip.direction, history.samples[_place(tip, history, ticks_ago)].command)


@lean_kernel
def past_position(tip: TipState, history: TipHistory, ticks_ago: int) -> float:
    """Return an earlier position [m] along n. A rigid robot's is its command of a tick before."""
    if is_rigid(tip):
        return past_command(tip, history, ticks_ago + 1)
    return dot3(tip.direction, history.samples[_place(tip, history, ticks_ago)].position)


@lean_kernel
def past_force(tip: TipState, history: TipHistory, ticks_ago: int) -> float:
    """Return an earlier force [N], along the tip's present direction n."""
    return dot3(tip.direction, history.samples[_place(tip, history, ticks_ago)].force)


@lean_kernel
def _place(tip: TipState, history: TipHistory, ticks_ago: int) -> int:
    return (tip.newest_sample - ticks_ago) % len(history.samples)
