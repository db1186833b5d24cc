"""The kernel that plays curves through the limiter, and the arrays that hold its state.

A robot with d degrees of freedom has d joint slots, then TIP_SLOTS for each tip. A slot is one
channel: where its curve is, and the state of its axis.
"""

import math
from typing import NamedTuple

import numpy as np

from tendon_control.core.algebra import clip, norm3
from tendon_control.core.compiled import Floats, Ints, lean_kernel
from tendon_control.reference.curves import curve_at
from tendon_control.reference.limiter import (
    AXIS_SIZE,
    EXCEEDED,
    MAX_VELOCITY,
    POSITION,
    VELOCITY,
    advance,
    stopping_time,
)
from tendon_control.reference.orientation import from_angles, normalized, turn_between, turned

PLACE, TURN, PUSH, TIP_SLOTS = 0, 3, 7, 10  # a tip's position, orientation and force

# A slot's row in `slots` is an axis and then these. An orientation keeps its angular velocity in
# three axes, and its quaternion in four POSITIONs. A force has only a POSITION and a MAX_VELOCITY.
TARGET, LOWEST, HIGHEST, SLOT_SIZE = range(AXIS_SIZE, AXIS_SIZE + 4)
# Its row in `sources`: the bank and the rows of its knots, and the notices that it has raised.
BANK, FIRST, LAST, NOTICES = range(4)
UNUSED, FILE, LIVE = range(3)
NO_VALUE, OUT_OF_RANGE, TOO_FAST = 1, 2, 4
# `clock`: the reference's own time [s]; the tick time that the axes have reached [s]; 0 when
# paused to 1 when playing; 1 while waiting for the axes to join; 1 if there is a new notice.
NOW, REACHED, PHASE, WAITING, NEWS, PERIOD, SPEED, PAUSE_TIME, APPROACH, CLOCK_SIZE = range(10)

_LONGEST_CATCH_UP = 0.1  # s of missed ticks; beyond it the reference waits for the loop


class Playback(NamedTuple):
    """All that changes from tick to tick."""

    clock: Floats  # (CLOCK_SIZE,)
    slots: Floats  # (slots, SLOT_SIZE)
    sources: Ints  # (slots, 4)
    knots: Floats  # the FILE bank
    code: Floats
    live: Floats  # the LIVE bank, which has no formulas
    stack: Floats


@lean_kernel
def play(state: Playback, dofs: int, t: float, running: bool) -> None:
    """Advance in whole periods to the one nearest to the tick's time `t` [s].

    The limiter thus sees an even grid, however the ticks jitter. If time jumps back, or far
    ahead, the motion carries on from where it was.
    """
    clock, dt = state.clock, state.clock[PERIOD]
    elapsed = t - clock[REACHED]
    if not -dt <= elapsed <= max(_LONGEST_CATCH_UP, 3.0 * dt):
        clock[REACHED], elapsed = t - dt, dt
    for _ in range(int(np.floor(elapsed / dt + 0.5))):
        clock[REACHED] += dt
        _step(state, dofs, running, dt)
    if abs(t - clock[REACHED]) < 1e-9:  # keep rounding errors from adding up
        clock[REACHED] = t


@lean_kernel
def _step(state: Playback, dofs: int, running: bool, dt: float) -> None:
    clock = state.clock
    playing = running and clock[WAITING] == 0.0
    phase = clock[PHASE] = clip(clock[PHASE] + (dt if playing else -dt) / clock[PAUSE_TIME], 0, 1)
    pace = phase * phase * (3.0 - 2.0 * phase)
    clock[NOW] += clock[SPEED] * pace * dt
    closing = clock[APPROACH] * min(clock[SPEED], 1.0) * (1.0 if running else pace)
    joined = True
    for slot in range(dofs):
        joined &= _follow(state, slot, clock[SPEED] * pace, closing, dt)
    for tip in range(dofs, len(state.slots), TIP_SLOTS):
        for slot in range(tip + PLACE, tip + TURN):
            joined &= _follow(state, slot, clock[SPEED] * pace, closing, dt)
        if state.sources[tip + TURN, BANK] != UNUSED:
            joined &= _turn(state, tip + TURN, closing, dt)
        if state.sources[tip + PUSH, BANK] != UNUSED and closing > 0.0 and clock[WAITING] == 0.0:
            _push(state, tip + PUSH, dt)
    if joined:
        clock[WAITING] = 0.0


@lean_kernel
def _value(state: Playback, slot: int, ahead: float) -> float:
    """Return the slot's curve, `ahead` [s] of now on the reference's clock."""
    source = state.sources[slot]
    knots = state.knots if source[BANK] == FILE else state.live
    t = state.clock[NOW] + ahead + 1e-11  # so that `t < 0.5` ends on the tick at 0.5, not after
    return curve_at(knots, source[FIRST], source[LAST], state.code, t, state.stack)


@lean_kernel
def _notice(state: Playback, slot: int, notice: int) -> None:
    if not state.sources[slot, NOTICES] & notice:
        state.sources[slot, NOTICES] |= notice
        state.clock[NEWS] = 1.0


@lean_kernel
def _wanted(state: Playback, slot: int) -> float:
    """Return the slot's target within its range, or the last one where the curve has no value."""
    row, value = state.slots[slot], _value(state, slot, 0.0)
    if not abs(value) < 1e9:
        _notice(state, slot, NO_VALUE)
        return float(row[TARGET])
    if not row[LOWEST] - 1e-6 <= value <= row[HIGHEST] + 1e-6:
        _notice(state, slot, OUT_OF_RANGE)
    return clip(value, row[LOWEST], row[HIGHEST])


@lean_kernel
def _follow(state: Playback, slot: int, pace: float, closing: float, dt: float) -> bool:
    """Move a joint or a coordinate. It never runs past a place where its curve comes to rest."""
    if state.sources[slot, BANK] == UNUSED:
        return True
    axis, target = state.slots[slot], _wanted(state, slot)
    here, lowest, highest = axis[POSITION], axis[LOWEST], axis[HIGHEST]
    if abs(axis[VELOCITY]) > 1e-9:
        ahead = pace * (stopping_time(axis) + dt)
        rest = _value(state, slot, ahead)
        if rest == _value(state, slot, ahead + dt):
            if axis[VELOCITY] > 0.0 and rest >= max(here, target):
                highest = min(highest, rest)
            elif axis[VELOCITY] < 0.0 and rest <= min(here, target):
                lowest = max(lowest, rest)
    step, axis[TARGET] = target - axis[TARGET], target
    if axis[EXCEEDED] > 0.05:
        _notice(state, slot, TOO_FAST)
    below, above = min(lowest - here, 0.0), max(highest - here, 0.0)
    return advance(axis, target - here, step, below, above, closing, dt)


@lean_kernel
def _turn(state: Playback, slot: int, closing: float, dt: float) -> bool:
    """Move an orientation, limiting its angular velocity about each axis of the root frame."""
    rows = state.slots[slot : slot + 4]
    x, y, z = _value(state, slot, 0.0), _value(state, slot + 1, 0.0), _value(state, slot + 2, 0.0)
    if state.sources[slot + 3, BANK] == UNUSED:
        target = from_angles(x, y, z)
    else:
        target = normalized((x, y, z, _value(state, slot + 3, 0.0)))
    if not math.isfinite(target[0] + target[1] + target[2] + target[3]):
        _notice(state, slot, NO_VALUE)
        target = normalized(rows[:, TARGET])
    here = normalized(rows[:, POSITION])
    gap, step = turn_between(here, target), turn_between(rows[:, TARGET], target)
    joined = True
    for i in range(3):
        joined &= advance(rows[i], gap[i], step[i], -math.inf, math.inf, closing, dt)
        if rows[i, EXCEEDED] > 0.05:
            _notice(state, slot, TOO_FAST)
    moved = turned(here, (rows[0, VELOCITY] * dt, rows[1, VELOCITY] * dt, rows[2, VELOCITY] * dt))
    for i in range(4):
        rows[i, POSITION], rows[i, TARGET] = moved[i], target[i]
    return joined


@lean_kernel
def _push(state: Playback, slot: int, dt: float) -> None:
    """Move a force straight towards its target, at no more than its rate."""
    rows = state.slots[slot : slot + 3]
    for i in range(3):
        rows[i, TARGET] = _wanted(state, slot + i)
    gap = (
        rows[0, TARGET] - rows[0, POSITION],
        rows[1, TARGET] - rows[1, POSITION],
        rows[2, TARGET] - rows[2, POSITION],
    )
    left = max(1.0 - rows[0, MAX_VELOCITY] * dt / max(norm3(gap), 1e-300), 0.0)
    for i in range(3):
        rows[i, POSITION] = rows[i, TARGET] - left * gap[i]
