"""Notice when the scenario or its table is saved, and read the new reference."""

import contextlib
import os
import pickle
import select
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from tendon_control.core.errors import InputError
from tendon_control.core.files.text import decode, read_bytes
from tendon_control.core.files.worker import start_worker
from tendon_control.reference.curves import load_kernels
from tendon_control.reference.headings import Vocabulary
from tendon_control.reference.load import Reference, load_reference, table_path
from tendon_control.reference.table import MAX_BYTES

INTERVAL = 0.1  # s between looks; a file is read once it has been the same for two of them

News = Reference | str | None  # a new reference, why a save cannot be used, or nothing


class Watcher:
    """Looks at the files when asked to, and reads them in the caller's own time.

    Args:
        value: The scenario's `reference:` value.
        reload: Returns that value afresh from the scenario file, if there is one.
        vocabulary: The robot's channels.
        folder: What a table's path is relative to.
        source: The scenario file's path.
    """

    def __init__(
        self,
        value: Any,
        reload: Callable[[], Any] | None,
        vocabulary: Vocabulary,
        folder: Path,
        source: str,
    ) -> None:
        self._reload, self._vocabulary, self._folder = reload, vocabulary, folder
        self._source = source
        self._value, self._table = value, table_path(value, folder)
        self._seen = self._read = self._stamps()
        self._good = value, self._read.get(self._table)
        self._lines = {path: _whole_lines(path) for path in self._read}
        self._next_look = 0.0

    @property
    def has_files(self) -> bool:
        """Whether there is anything to watch."""
        return bool(self._read)

    def load(self) -> Reference:
        """Read the reference as it stands."""
        return load_reference(self._value, self._vocabulary, self._folder, self._source)

    def poll(self) -> News:
        """Return what is new. Between looks this costs one reading of the clock."""
        if time.monotonic() < self._next_look:
            return None
        self._next_look = time.monotonic() + INTERVAL
        before, self._seen = self._seen, self._stamps()
        if self._seen != before or self._seen == self._read:
            return None
        self._read = self._seen
        try:
            return self._read_again()
        except InputError as error:
            self._good = None, None
            return str(error)

    def close(self) -> None:
        """Stop watching."""

    def _stamps(self) -> dict[Path | None, tuple[int, int, int] | None]:
        paths = [Path(self._source) if self._reload else None, self._table]
        return {path: _stamp(path) for path in paths if path}

    def _read_again(self) -> Reference | None:
        if self._reload:
            self._value = self._reload()
            self._table = table_path(self._value, self._folder)
            self._seen = self._read = self._stamps()
        if (self._value, self._read.get(self._table)) == self._good:
            return None  # another part of the scenario was edited
        lines = {path: _whole_lines(path) for path in self._read}
        for path, (count, finished) in lines.items():
            old_count, was_finished = self._lines.get(path, (0, False))
            if was_finished and not finished and count < old_count:
                raise InputError(f"{path}: seems cut short. If it is whole, end its last line.")
        reference = self.load()
        if self._stamps() != self._read:
            return None  # still being written: the next looks will see it
        self._good, self._lines = (self._value, self._read.get(self._table)), lines
        return reference


class BackgroundWatcher:
    """A Watcher in another process, so that no tick waits for a file. It must be picklable."""

    def __init__(self, watcher: Watcher) -> None:
        self._process = start_worker(_watch, watcher)
        self._news: deque[News] = deque(maxlen=4)
        self._closing = False
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()

    def poll(self) -> News:
        """Return what is new, without waiting."""
        return self._news.popleft() if self._news else None

    def close(self) -> None:
        """End the process."""
        self._closing = True
        self._process.kill()
        self._receiver.join()
        self._process.communicate()

    def _receive(self) -> None:
        assert self._process.stdout
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._news.append(pickle.load(self._process.stdout))
        if not self._closing:
            self._news.append("The process that watches the files has ended. Start the run again.")


def _watch(requests: BinaryIO, replies: BinaryIO, watcher: Watcher) -> None:
    load_kernels()
    with contextlib.suppress(BrokenPipeError):
        while not select.select([requests], [], [], INTERVAL)[0]:
            if (news := watcher.poll()) is not None:
                pickle.dump(news, replies, protocol=5)
                replies.flush()


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _whole_lines(path: Path | None) -> tuple[int, bool]:
    """Return how many lines a text file has ended, and whether that is all of them."""
    try:
        text = decode(read_bytes(path, MAX_BYTES), path) if path else ""
    except InputError:
        return 0, False
    return text.count("\n"), text.endswith("\n")
