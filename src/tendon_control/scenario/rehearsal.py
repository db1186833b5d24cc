"""Play a scenario's reference through its generator and solver, to a robot that obeys at once."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tendon_control.control.ik.stage import IkSolver
from tendon_control.control.trajectory.stage import TrajectoryGenerator
from tendon_control.core import channels
from tendon_control.core.compiled import Floats
from tendon_control.scenario.load import Scenario
from tendon_control.scenario.pipeline import make_setup, make_stage, planned_curves

logger = logging.getLogger(__name__)

_ENDLESS = 60.0  # [s] of reference that are played past its last knot, when a run has no duration
_MAX_TICKS = 100_000
_COARSEST = 0.02  # [s] between ticks; a longer run is played in part


class Rehearsal(NamedTuple):
    """A row for each of N ticks. Tips are in the root link's frame, and NaN where nothing asks."""

    times: Floats  # [s] (N,) of the run
    asked: dict[str, Floats]  # (N,) by channel, as the file has it, before any limit
    positions: Floats  # [rad or m] (N, d)
    targets: Floats  # [m] (N, tips, 3)
    shortfalls: Floats  # [m] (N, tips, 3) target minus tip
    orientations: Floats  # (N, tips, 4) wanted; x, y, z, w
    forces: Floats  # [N] (N, tips, 3) wanted


def rehearse(scenario: Scenario) -> Rehearsal:
    """Return the motion that the scenario asks for. It knows nothing of contact."""
    curves = planned_curves(scenario)
    last_knot = max((curves[name].end for name in curves.spans), default=0.0)
    duration = scenario.duration or (last_knot + _ENDLESS) / scenario.speed
    period = min(max(scenario.period, duration / _MAX_TICKS), max(_COARSEST, scenario.period))
    ticks = min(math.ceil(duration / period), _MAX_TICKS)
    times = np.linspace(0.0, ticks * period, ticks + 1)
    if scenario.duration is None or times[-1] < duration - period:
        logger.warning("Only the first %.0f s of the reference are checked.", times[-1])
    scenario = dataclasses.replace(scenario, period=period)
    setup = make_setup(scenario, (TrajectoryGenerator, IkSolver))
    layout, tick = setup.layout, setup.layout.blank()
    groups = (channels.JOINT_POSITION_CMD, channels.TIP_POSITION_REF, channels.TIP_SHORTFALL)
    kept = [layout[g] for g in (*groups, channels.TIP_ORIENTATION_REF, channels.TIP_FORCE_REF)]
    columns = np.r_[tuple(kept)]
    rows, measured = np.empty((len(times), len(columns))), tick[layout[channels.JOINT_POSITION]]
    tick[layout[channels.MODE]], tick[layout[channels.JOINT_VELOCITY]] = (1, 0, 0), 0.0
    measured[:] = scenario.start
    with (
        contextlib.closing(make_stage(TrajectoryGenerator, scenario, setup)) as generator,
        contextlib.closing(make_stage(IkSolver, scenario, setup)) as solver,
        _without_warnings(),
    ):
        for number, t in enumerate(times):
            tick[layout[channels.CLOCK]] = t, number, t
            generator.step(tick)
            solver.step(tick)
            measured[:], rows[number] = tick[kept[0]], tick[columns]
    positions, *of_tips = np.split(rows, np.cumsum([s.stop - s.start for s in kept])[:-1], axis=1)
    asked = {name: curves[name].at(times * scenario.speed) for name in curves.spans}
    shape = len(times), len(scenario.robot.tips), -1
    return Rehearsal(times, asked, positions, *(part.reshape(shape) for part in of_tips))


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """The run itself will give them."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
