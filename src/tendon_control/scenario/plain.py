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
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.pipeline import make_stage
from tendon_control.scenario.run import Result, Run


@contextlib.contextmanager
def open_stages(run: Run) -> Iterator[list[Stage]]:
    """Make the run's stages, and close them afterwards."""
    with contextlib.ExitStack() as stack:
        yield [
            stack.enter_context(contextlib.closing(make_stage(kind, run.scenario, run.setup)))
            for kind in run.stage_types
        ]


def run_plain(
    run: Run, stages: Sequence[Stage], between_ticks: Callable[[], None] = lambda: None
) -> None:
    """Open the hardware and tick until the run is over. `between_ticks` may call its services."""
    supervisor, period, realtime = run.supervisor, run.setup.period, run.setup.realtime
    run.open()
    steps, due, skipped = [stage.step for stage in stages], None, 0
    gc.freeze()  # a full collection over all that Numba has loaded takes many ticks
    try:
        while True:
            tick = supervisor.begin()
            for step in steps:
                step(tick)
            supervisor.answer(tick)
            if run.is_over():
                return
            between_ticks()
            if realtime:  # the first tick loads the kernels, so the clock starts after it
                due = (due or time.perf_counter()) + period
                skipped = max(int((time.perf_counter() - due) / period), 0)
                due += skipped * period
            supervisor.advance(skipped)
            if due:
                time.sleep(max(due - time.perf_counter(), 0.0))
    finally:
        gc.unfreeze()


def simulate(
    scenario: str | Path, overrides: Mapping[str, Any] | None = None
) -> tuple[Result, dict[str, Floats]]:
    """Run a scenario in the simulator, and write nothing.

    Args:
        scenario: A shipped scenario's name, or a path.
        overrides: Values by dotted key, such as `{"surface.stiffness": 8e4}`.

    Returns:
        The result, and the columns of `log.csv` by name.
    """
    loaded = load_scenario(scenario, overrides)
    if loaded.duration is None:
        raise InputError(f"{loaded.path}: has no duration, so it would never end. Give it one.")
    rows: list[Floats] = []
    with Run(loaded) as run, open_stages(run) as stages:
        run.observers.append(rows.append)
        run_plain(run, stages)
        return run.result(), dict(zip(run.columns, np.array(rows).T, strict=True))
