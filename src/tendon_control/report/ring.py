"""A bounded queue of rows in shared memory, from the control loop to the process that writes.

Adding a row makes no system call. The rows outlive the process that added them, so a run that is
killed loses none.
"""

import mmap
import os
import tempfile

import numpy as np

SIZE = 16_000_000  # bytes: 13 s of a finger's ticks at 1 kHz
ADDED, TAKEN = 0, 1  # the counters; each side writes only its own
_HEADER = 64  # bytes


class Ring:
    """Row number n lies at `rows[n % len(rows)]` while `counts[TAKEN] <= n < counts[ADDED]`.

    Args:
        width: How many values a row has.
        descriptor: That of the other side's ring. Without it, a new ring is made.
    """

    def __init__(self, width: int, descriptor: int | None = None) -> None:
        self.descriptor = _new_memory(SIZE) if descriptor is None else descriptor
        # Touching every page now keeps page faults out of the loop.
        memory = mmap.mmap(self.descriptor, 0, mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0))
        capacity = (len(memory) - _HEADER) // (8 * width)
        self.counts = memoryview(memory)[:_HEADER].cast("q")
        self.rows = np.frombuffer(memory, float, capacity * width, _HEADER).reshape(-1, width)

    def take(self, until: int, most: int) -> np.ndarray:
        """Remove and return up to `most` of the oldest rows whose numbers are below `until`."""
        first = self.counts[TAKEN]
        at = first % len(self.rows)
        rows = self.rows[at : at + min(until - first, most)].copy()
        self.counts[TAKEN] = first + len(rows)
        return rows


def _new_memory(size: int) -> int:
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("tendon_control rows")
    else:
        descriptor, name = tempfile.mkstemp()
        os.unlink(name)
    os.ftruncate(descriptor, size)
    return descriptor
