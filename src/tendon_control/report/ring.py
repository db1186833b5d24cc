"""A bounded queue of rows in shared memory, from the control loop to another process.

Adding a row makes no system call. The rows outlive the process that added them, so a run that is
killed loses none.
"""

import ctypes
import mmap
import os
import tempfile

import numpy as np

from tendon_control.core.compiled import Floats

_MEMORY_BYTES = 16_000_000  # holds 13 s of a finger's ticks at 1 kHz
_HEADER_BYTES = 64  # one cache line, for the counters
_VALUE_BYTES = 8


class RingCounters(ctypes.Structure):
    """How many rows have ever gone through a ring. Each side writes only its own counter."""

    _fields_ = (("added", ctypes.c_int64), ("taken", ctypes.c_int64))

    added: int  # written by the control loop, after the row itself
    taken: int  # written by the process that reads


class Ring:
    """A ring buffer with one process that adds rows, and one that takes them.

    Args:
        width: How many values a row has.
        descriptor: That of the other side's ring. Without it, a new ring is made.

    Attributes:
        descriptor: The file descriptor of the shared memory, to hand to the other process.
        capacity: How many rows it can hold.
        rows: (capacity, width). Row number n lies at `rows[n % capacity]` for as long as
            `counters.taken <= n < counters.added`.
        counters: Shared with the other side.
    """

    def __init__(self, width: int, descriptor: int | None = None) -> None:
        self.descriptor = _new_memory(_MEMORY_BYTES) if descriptor is None else descriptor
        # Touching every page now keeps page faults out of the loop.
        memory = mmap.mmap(self.descriptor, 0, mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0))
        self.capacity = (len(memory) - _HEADER_BYTES) // (_VALUE_BYTES * width)
        self.counters = RingCounters.from_buffer(memory)
        values = np.frombuffer(memory, float, count=self.capacity * width, offset=_HEADER_BYTES)
        self.rows = values.reshape(self.capacity, width)

    def offer(self, row: Floats) -> None:
        """Add a copy of a row (width,), or drop it if the ring is full."""
        added = self.counters.added
        if added - self.counters.taken < self.capacity:
            self.rows[added % self.capacity] = row
            self.counters.added = added + 1

    def take(self, until: int, most: int) -> Floats:
        """Remove and return the oldest rows, shape (n, width).

        The rows stop at the end of the buffer, so call again until none come.

        Args:
            until: Only rows whose number is below this are taken. At most `counters.added`.
            most: The most rows to take.
        """
        first = self.counters.taken
        start = first % self.capacity
        rows = self.rows[start : start + min(until - first, most)].copy()
        self.counters.taken = first + len(rows)
        return rows


def _new_memory(size: int) -> int:
    """Return the descriptor of a file of `size` bytes that has no name."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("tendon_control rows")
    else:
        descriptor, name = tempfile.mkstemp()
        os.unlink(name)
    os.ftruncate(descriptor, size)
    return descriptor
