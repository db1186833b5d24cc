"""Run one scenario with many sets of overrides, on every core."""

import contextlib
import logging
import pickle
import select
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from tendon_control.core.errors import TendonControlError
from tendon_control.core.files.worker import start_worker
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Result, Run

Outcome = Result | str  # or why there is no result


def sweep(
    scenario: Path, cases: Sequence[Mapping[str, Any]], jobs: int
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each case's index and outcome as it ends. Closing the iterator ends the processes.

    Each case gives what it gives alone, however many jobs there are.
    """
    waiting, workers = list(enumerate(cases))[::-1], []
    busy: dict[Any, tuple[Any, int]] = {}  # by reply pipe: the worker and its case

    def assign(worker: Any = None) -> None:
        if worker is None:
            workers.append(worker := start_worker(_work, scenario))
        index, overrides = waiting.pop()
        busy[worker.stdout] = worker, index
        with contextlib.suppress(BrokenPipeError):  # its reply pipe then ends too
            pickle.dump(overrides, worker.stdin)
            worker.stdin.flush()

    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                assign()
            for pipe in select.select(list(busy), [], [])[0]:
                worker, index = busy.pop(pipe)
                try:
                    outcome = pickle.load(pipe)
                except (EOFError, pickle.UnpicklingError):
                    outcome, worker = f"its process ended with status {worker.wait()}.", None
                if waiting:
                    assign(worker)
                yield index, outcome
    finally:
        for worker in workers:
            worker.kill()
            with contextlib.suppress(BrokenPipeError):
                worker.communicate()


def _work(requests: BinaryIO, replies: BinaryIO, scenario: Path) -> None:
    logging.disable(logging.ERROR)  # faults are in the result
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            pickle.dump(_run_case(scenario, pickle.load(requests), requests), replies)
            replies.flush()


def _run_case(scenario: Path, overrides: Mapping[str, Any], requests: BinaryIO) -> Outcome:
    def end_if_orphaned(row: Any) -> None:
        if row[0] % 1.0 < run.setup.period and select.select([requests], [], [], 0)[0]:
            raise EOFError

    try:
        with Run(load_scenario(scenario, overrides)) as run, open_stages(run) as stages:
            run.observers.append(end_if_orphaned)
            run_plain(run, stages)
            return run.result()
    except TendonControlError as error:
        return str(error)
