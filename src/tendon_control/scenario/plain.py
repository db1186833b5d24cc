"""The plain runner: the stages in a loop, without ROS."""

import contextlib
import gc
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.control.stage import Stage
from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError
from tendon_control.safety.stop_switch import Stopped
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.pipeline import make_stage
from tendon_control.scenario.run import Run
from tendon_control.scenario.verdict.result import Result


@contextlib.contextmanager
def open_stages(run: Run) -> Iterator[list[Stage]]:
    """Make a run's stages for a `with` block, and close them when it ends.

    Closing lets a stage save what it has learnt.

    Yields:
        One stage for each of `run.stage_types`, in order. The first is the trajectory generator.
    """
    with contextlib.ExitStack() as stack:
        stages = []
        for kind in run.stage_types:
            stage = make_stage(kind, run.scenario, run.setup)
            stack.callback(stage.close)
            stages.append(stage)
        yield stages


def run_plain(
    run: Run, stages: Sequence[Stage], between_ticks: Callable[[], None] = lambda: None
) -> None:
    """Open the hardware, and pass ticks through the stages until the run is over.

    A fault or a stop ends the run without raising; `run.result()` tells of it. In real time, a tick
    that overruns makes the loop skip the periods that it missed.

    Args:
        run: Not yet open.
        stages: From `open_stages`. You may add your own, or replace one.
        between_ticks: Is called after every tick but the last. It may give the generator a target,
            retune a stage, or call the services of `run.supervisor`.
    """
    with contextlib.suppress(Stopped):
        with run.supervisor.stop_switch:  # the stages compile their kernels for the first tick
            run.open()
            tick = run.supervisor.begin()
            for stage in stages:
                stage.step(tick)
        gc.freeze()  # a full collection over all that Numba has loaded takes many ticks
        try:
            _keep_ticking(run, stages, between_ticks, tick)
        finally:
            gc.unfreeze()


def _keep_ticking(
    run: Run, stages: Sequence[Stage], between_ticks: Callable[[], None], tick: Floats
) -> None:
    """Answer the first `tick`, which has been through the stages, and make all the others."""
    supervisor = run.supervisor
    period = run.setup.period
    realtime = run.setup.realtime
    steps = [stage.step for stage in stages]
    next_tick_at = None  # [s] of `perf_counter`
    while True:
        supervisor.answer(tick)
        if run.is_over():
            return
        between_ticks()
        if realtime:
            if next_tick_at is None:  # the first tick loads the kernels, so the clock starts now
                next_tick_at = time.perf_counter()
            next_tick_at += period
            skipped = max(int((time.perf_counter() - next_tick_at) / period), 0)
            next_tick_at += skipped * period
            supervisor.advance(skipped)
            time.sleep(max(next_tick_at - time.perf_counter(), 0.0))
        else:
            supervisor.advance()
        tick = supervisor.begin()
        for step in steps:
            step(tick)


def simulate(
    scenario: str | Path, overrides: Mapping[str, Any] | None = None
) -> tuple[Result, dict[str, Floats]]:
    """Run a scenario in the simulator, in lockstep and without ROS, and write no run folder.

    Args:
        scenario: A shipped scenario's name, or a path.
        overrides: Values by dotted key, such as `{"surface.stiffness": 8e4}`.

    Returns:
        The result, and the columns of `log.csv` by name. Each has shape (ticks,), in SI units.

    Raises:
        InputError: If the scenario cannot run, or has no duration.
    """
    loaded = load_scenario(scenario, overrides)
    if loaded.duration is None:
        raise InputError(f"{loaded.path}: has no duration, so it would never end. Give it one.")
    rows: list[Floats] = []
    with Run(loaded) as run, open_stages(run) as stages:
        run.observers.append(rows.append)
        run_plain(run, stages)
        return run.result(), dict(zip(run.columns, np.array(rows).T, strict=True))
