"""Run one scenario with many sets of overrides, on every core."""

import contextlib
import logging
import pickle
import select
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, BinaryIO

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import TendonControlError
from tendon_control.core.files.worker import start_worker
from tendon_control.scenario.load import load_scenario
from tendon_control.scenario.plain import open_stages, run_plain
from tendon_control.scenario.run import Run
from tendon_control.scenario.verdict.result import Result

Outcome = Result | str  # a case's result, or why there is none

_ORPHAN_CHECK_PERIOD = 1.0  # [s] of simulated time between a worker's looks for its parent


def sweep(
    scenario: Path, cases: Sequence[Mapping[str, Any]], jobs: int
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each case's index and outcome as it ends. Closing the iterator ends the processes.

    Each case gives what it gives alone, however many jobs there are.

    Args:
        scenario: The scenario file.
        cases: For each run, the values that replace the file's, by dotted key.
        jobs: How many processes may run at once.
    """
    waiting = deque(enumerate(cases))
    workers: list[_SweepWorker] = []
    busy: dict[IO[bytes], _SweepWorker] = {}  # by the pipe on which each replies

    def give_next_case(worker: _SweepWorker) -> None:
        index, overrides = waiting.popleft()
        worker.begin(index, overrides)
        busy[worker.replies] = worker

    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                workers.append(_SweepWorker(scenario))
                give_next_case(workers[-1])
            answered, _, _ = select.select(list(busy), [], [])
            for pipe in answered:
                worker = busy.pop(pipe)
                index = worker.case
                outcome = worker.read_outcome()
                if waiting and not worker.has_died:
                    give_next_case(worker)
                yield index, outcome
    finally:
        for worker in workers:
            worker.kill()


class _SweepWorker:
    """A process that runs one case after another.

    Attributes:
        replies: The pipe that becomes readable when a case ends.
        case: The index of the case that it was last given.
        has_died: Whether it ended without an answer.
    """

    def __init__(self, scenario: Path) -> None:
        self._process = start_worker(_work, scenario)
        assert self._process.stdin and self._process.stdout
        self._requests = self._process.stdin
        self.replies = self._process.stdout
        self.case = -1
        self.has_died = False

    def begin(self, case: int, overrides: Mapping[str, Any]) -> None:
        self.case = case
        with contextlib.suppress(BrokenPipeError):  # `read_outcome` then finds it dead
            pickle.dump(overrides, self._requests)
            self._requests.flush()

    def read_outcome(self) -> Outcome:
        try:
            return pickle.load(self.replies)
        except (EOFError, pickle.UnpicklingError):
            self.has_died = True
            return f"its process ended with status {self._process.wait()}."

    def kill(self) -> None:
        self._process.kill()
        with contextlib.suppress(BrokenPipeError):
            self._process.communicate()


def _work(requests: BinaryIO, replies: BinaryIO, scenario: Path) -> None:
    """Answer each set of overrides with its outcome, until the parent's pipes close."""
    logging.disable(logging.ERROR)  # faults are in the result
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            overrides = pickle.load(requests)
            pickle.dump(_run_case(scenario, overrides, requests), replies)
            replies.flush()


def _run_case(scenario: Path, overrides: Mapping[str, Any], requests: BinaryIO) -> Outcome:
    """Run one case. Raises EOFError if the parent goes away meanwhile."""

    def end_if_orphaned(row: Floats) -> None:
        if run.supervisor.t % _ORPHAN_CHECK_PERIOD < run.setup.period:
            # No request comes during a case, so the pipe is readable only once it has closed.
            closed, _, _ = select.select([requests], [], [], 0)
            if closed:
                raise EOFError

    try:
        with Run(load_scenario(scenario, overrides)) as run, open_stages(run) as stages:
            run.observers.append(end_if_orphaned)
            run_plain(run, stages)
            return run.result()
    except TendonControlError as error:
        return str(error)
