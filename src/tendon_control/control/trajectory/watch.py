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
from typing import Any, BinaryIO, NamedTuple

from tendon_control.core.errors import InputError
from tendon_control.core.files.text import decode, read_bytes
from tendon_control.core.files.worker import start_worker
from tendon_control.reference.curves import load_kernels
from tendon_control.reference.headings import Vocabulary
from tendon_control.reference.load import Reference, load_reference, table_path
from tendon_control.reference.table import MAX_BYTES

INTERVAL = 0.1  # [s] between looks; a file is read once it has been the same for two of them
_QUEUED_NEWS = 4  # if more saves than this wait for a tick, the oldest are dropped

News = Reference | str | None  # a new reference, why a save cannot be used, or nothing


class _FileStamp(NamedTuple):
    """What changes when a file is saved, whether in place or by renaming another over it."""

    inode: int
    size: int  # [bytes]
    modified: int  # [ns]


class _LineCount(NamedTuple):
    """How a text file ends, which shows whether a save was cut short."""

    ended_lines: int
    is_last_line_ended: bool


_NO_LINES = _LineCount(0, False)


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
        self._value = value
        self._reload = reload
        self._vocabulary = vocabulary
        self._folder = folder
        self._source = source
        self._table = table_path(value, folder)
        self._stamps_seen = self._stamps()  # at the last look
        self._stamps_read = self._stamps_seen  # when the files were last read
        self._good_version = self._version()  # of the last reference that could be used
        self._good_line_counts = self._line_counts()
        self._next_look = 0.0  # [s] on the monotonic clock

    @property
    def has_files(self) -> bool:
        """Whether there is anything to watch."""
        return bool(self._stamps_read)

    def load(self) -> Reference:
        """Read the reference as it stands. Raises InputError if it cannot be used."""
        return load_reference(self._value, self._vocabulary, self._folder, self._source)

    def poll(self) -> News:
        """Return a newly saved reference, the reason why a save cannot be used, or None.

        Between looks this costs one reading of the clock.
        """
        if time.monotonic() < self._next_look:
            return None
        self._next_look = time.monotonic() + INTERVAL
        stamps = self._stamps()
        has_settled = stamps == self._stamps_seen
        self._stamps_seen = stamps
        if not has_settled or stamps == self._stamps_read:
            return None
        self._stamps_read = stamps
        try:
            return self._read_again()
        except InputError as error:
            self._good_version = (None, None)  # so that undoing the edit counts as news too
            return str(error)

    def close(self) -> None:
        """Do nothing, since this watcher holds nothing open."""

    def _stamps(self) -> dict[Path, _FileStamp | None]:
        """Return the present stamp of each watched file, or None for one that is missing."""
        scenario = Path(self._source) if self._reload else None
        return {path: _stamp(path) for path in (scenario, self._table) if path}

    def _version(self) -> tuple[Any, _FileStamp | None]:
        """Return all that the reference depends on: the scenario's value, and the table's stamp."""
        table_stamp = self._stamps_read.get(self._table) if self._table else None
        return self._value, table_stamp

    def _line_counts(self) -> dict[Path, _LineCount]:
        return {path: _count_lines(path) for path in self._stamps_read}

    def _read_again(self) -> Reference | None:
        """Return the saved reference, or None if it is unchanged or still being written."""
        if self._reload:
            self._value = self._reload()
            self._table = table_path(self._value, self._folder)
            self._stamps_seen = self._stamps()
            self._stamps_read = self._stamps_seen
        if self._version() == self._good_version:
            return None  # another part of the scenario was edited
        line_counts = self._line_counts()
        self._check_not_cut_short(line_counts)
        reference = self.load()
        if self._stamps() != self._stamps_read:
            return None  # the next looks will see the rest
        self._good_version = self._version()
        self._good_line_counts = line_counts
        return reference

    def _check_not_cut_short(self, line_counts: dict[Path, _LineCount]) -> None:
        """Refuse a file that has become shorter, and now ends in the middle of a line."""
        for path, new in line_counts.items():
            old = self._good_line_counts.get(path, _NO_LINES)
            has_lost_its_end = old.is_last_line_ended and not new.is_last_line_ended
            if has_lost_its_end and new.ended_lines < old.ended_lines:
                raise InputError(f"{path}: seems cut short. If it is whole, end its last line.")


class BackgroundWatcher:
    """Runs a Watcher in another process, so that no tick waits for a file.

    Args:
        watcher: It is sent to that process, so it must be picklable.
    """

    def __init__(self, watcher: Watcher) -> None:
        self._process = start_worker(_watch, watcher)
        self._news: deque[News] = deque(maxlen=_QUEUED_NEWS)
        self._closing = False
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()

    def poll(self) -> News:
        """Return what `Watcher.poll` has found meanwhile, or None, without waiting."""
        return self._news.popleft() if self._news else None

    def close(self) -> None:
        """End the process."""
        self._closing = True
        self._process.kill()
        self._receiver.join()
        self._process.communicate()

    def _receive(self) -> None:
        """In a thread, queue the news from the process until it ends."""
        assert self._process.stdout
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._news.append(pickle.load(self._process.stdout))
        if not self._closing:
            self._news.append("The process that watches the files has ended. Start the run again.")


def _watch(requests: BinaryIO, replies: BinaryIO, watcher: Watcher) -> None:
    """In the other process, send the watcher's news until the parent closes `requests`."""
    load_kernels()
    with contextlib.suppress(BrokenPipeError):
        while not _closes_within(requests, INTERVAL):
            if (news := watcher.poll()) is not None:
                pickle.dump(news, replies, protocol=5)
                replies.flush()


def _closes_within(pipe: BinaryIO, timeout: float) -> bool:
    """Return whether a pipe that carries no more data is closed within `timeout` [s]."""
    readable, _, _ = select.select([pipe], [], [], timeout)
    return bool(readable)


def _stamp(path: Path) -> _FileStamp | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return _FileStamp(status.st_ino, status.st_size, status.st_mtime_ns)


def _count_lines(path: Path) -> _LineCount:
    """Count a text file's lines. A file that cannot be read as text has none."""
    try:
        text = decode(read_bytes(path, MAX_BYTES), path)
    except InputError:
        return _NO_LINES
    return _LineCount(text.count("\n"), text.endswith("\n"))
