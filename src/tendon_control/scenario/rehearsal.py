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

_ENDLESS_TAIL = 60.0  # [s] of reference that are played past its last knot, without a duration
_HOLDING_TIME = 2.0  # [s] played without a reference, in which a joint returns into its range
_MAX_TICKS = 100_000  # a longer run is played with a longer period
_LONGEST_PERIOD = 0.02  # [s] a run that would need a longer one is played only in part


class Rehearsal(NamedTuple):
    """A row for each of N ticks. Tips are in the root link's frame, and NaN where nothing asks."""

    period: float  # [s] between rows, which may be longer than the run's
    times: Floats  # [s] (N,) on the run's clock
    asked: dict[str, Floats]  # (N,) by channel, as the file has it, before any limit
    positions: Floats  # [rad or m] (N, d) the IK solver's commands
    targets: Floats  # [m] (N, tips, 3) after the generator's limits
    shortfalls: Floats  # [m] (N, tips, 3) target minus tip
    orientations: Floats  # (N, tips, 4) the wanted quaternions, as x, y, z, w
    forces: Floats  # [N] (N, tips, 3) the wanted ones


def rehearse(scenario: Scenario) -> Rehearsal:
    """Return the motion that the scenario asks for. It knows nothing of contact."""
    curves = planned_curves(scenario)
    last_knot = max((curves[name].end for name in curves.spans), default=0.0)
    duration = scenario.duration or (last_knot + _ENDLESS_TAIL) / scenario.speed
    if not curves.spans:
        duration = min(duration, _HOLDING_TIME)
    period = max(scenario.period, min(duration / _MAX_TICKS, _LONGEST_PERIOD))
    ticks = min(math.ceil(duration / period), _MAX_TICKS)
    times = np.linspace(0.0, ticks * period, ticks + 1)
    is_cut_short = scenario.duration is None or times[-1] < duration - period
    if is_cut_short and curves.spans:
        logger.warning("Only the first %.0f s of the reference are checked.", times[-1])

    played = _play(dataclasses.replace(scenario, period=period), times)
    by_tip = (len(times), len(scenario.robot.tips), -1)
    return Rehearsal(
        period=times[1] - times[0],
        times=times,
        asked={name: curves[name].at(times * scenario.speed) for name in curves.spans},
        positions=played[channels.JOINT_POSITION_CMD],
        targets=played[channels.TIP_POSITION_REF].reshape(by_tip),
        shortfalls=played[channels.TIP_SHORTFALL].reshape(by_tip),
        orientations=played[channels.TIP_ORIENTATION_REF].reshape(by_tip),
        forces=played[channels.TIP_FORCE_REF].reshape(by_tip),
    )


def _play(scenario: Scenario, times: Floats) -> dict[channels.Group, Floats]:
    """Step the generator and the solver at `times` [s] (N,). Return (N, channels) by group."""
    setup = make_setup(scenario, (TrajectoryGenerator, IkSolver))
    layout = setup.layout
    tick = layout.blank()
    tick[layout.index("running")] = 1.0
    tick[layout.index("epoch")] = 0.0
    tick[layout.index("fault")] = 0.0
    tick[layout[channels.JOINT_VELOCITY]] = 0.0
    clock = tick[layout[channels.CLOCK]]
    commanded = tick[layout[channels.JOINT_POSITION_CMD]]
    measured = tick[layout[channels.JOINT_POSITION]]
    measured[:] = scenario.start

    kept_groups = (
        channels.JOINT_POSITION_CMD,
        channels.TIP_POSITION_REF,
        channels.TIP_SHORTFALL,
        channels.TIP_ORIENTATION_REF,
        channels.TIP_FORCE_REF,
    )
    kept = [layout[group] for group in kept_groups]
    kept_channels = np.concatenate([np.arange(part.start, part.stop) for part in kept])
    rows = np.empty((len(times), len(kept_channels)))
    with (
        contextlib.closing(make_stage(TrajectoryGenerator, scenario, setup)) as generator,
        contextlib.closing(make_stage(IkSolver, scenario, setup)) as solver,
        _without_warnings(),
    ):
        for number, t in enumerate(times):
            measured_at = t
            clock[:] = (t, number, measured_at)
            generator.step(tick)
            solver.step(tick)
            rows[number] = tick[kept_channels]
            measured[:] = commanded  # the robot obeys at once
    ends = np.cumsum([part.stop - part.start for part in kept])
    return dict(zip(kept_groups, np.split(rows, ends[:-1], axis=1), strict=True))


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """Silence the stages' warnings, which the run itself will give."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
