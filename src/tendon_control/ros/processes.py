"""Nodes in processes of their own, which end when this one does, however it ends."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Sequence

from tendon_control.core.errors import InputError, RunError, TendonControlError

_GRACE = 2.0  # [s] for a node to save what it has learnt
_SPARE_NICENESS = 5  # above this process's
_MOST_NICENESS = 19

_log = logging.getLogger(__name__)


class NodeProcesses:
    """Starts `tendonctl node NAME WORDS...`. Each watches a pipe from here, and ends with it.

    Args:
        words: The command-line arguments that every node gets after its name.
    """

    def __init__(self, words: Sequence[str]) -> None:
        self._words = list(words)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._spare: set[str] = set()

    def start(self, name: str, spare: bool = False) -> None:
        """Start a node. The run goes on without a `spare` one, which also yields the processor."""
        process = subprocess.Popen(
            [sys.executable, "-m", "tendon_control", "node", name, *self._words],
            stdin=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the hardware, which first comes to rest
        )
        self._processes[name] = process
        if spare:
            self._spare.add(name)
            niceness = min(os.nice(0) + _SPARE_NICENESS, _MOST_NICENESS)
            os.setpriority(os.PRIO_PROCESS, process.pid, niceness)

    def death(self) -> TendonControlError | None:
        """Return the error for a node that has ended, if any has. A spare one is only logged."""
        for name, process in list(self._processes.items()):
            status = process.poll()
            if status is None:
                continue
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            if name in self._spare:
                _log.warning("%s %s. The run goes on without it.", name, how)
                self._processes.pop(name).communicate()
            else:
                kind = InputError if status == InputError.status else RunError
                return kind(f"{name} {how}. Start the run again.")
        return None

    def close(self) -> None:
        """End them all, by force if one is frozen."""
        for process in self._processes.values():
            assert process.stdin
            process.stdin.close()
        deadline = time.monotonic() + _GRACE
        for process in self._processes.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
