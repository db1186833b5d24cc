"""Keep the package's warnings for a run's files, besides showing them as usual."""

import logging
import weakref
from collections.abc import Iterable

MOST_WARNINGS = 50
_LONGEST_WARNING = 500  # characters

_package_logger = logging.getLogger("tendon_control")


class KeptWarnings:
    """Collects what the package logs as a warning, from now until `close` or the end of a `with`.

    Each text is kept once. Beyond MOST_WARNINGS they are only counted.

    Args:
        earlier: Warnings to begin with.
    """

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        self._texts: list[str] = []
        self._left_out = 0
        for text in earlier:
            self.add(text)
        _handler.keepers.add(self)
        _package_logger.addHandler(_handler)

    def __enter__(self) -> "KeptWarnings":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, text: str) -> None:
        """Keep a warning, which may have been logged in another process."""
        text = text[:_LONGEST_WARNING]
        if text in self._texts:
            return
        if len(self._texts) < MOST_WARNINGS:
            self._texts.append(text)
        else:
            self._left_out += 1

    def texts(self) -> list[str]:
        """Return the warnings in order, and then a line for any that were left out."""
        if not self._left_out:
            return list(self._texts)
        return [*self._texts, f"{self._left_out} more warnings were not kept."]

    def close(self) -> None:
        """Collect no more."""
        _handler.keepers.discard(self)


class _KeepingHandler(logging.Handler):
    """Hands each warning to the open keepers. Errors are left out, since a run has its faults."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.keepers: weakref.WeakSet[KeptWarnings] = weakref.WeakSet()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            for keeper in list(self.keepers):
                keeper.add(record.getMessage())
        # Python prints a record that finds no handler. This one must not put a stop to that.
        if logging.lastResort and self._is_only_handler(record):
            logging.lastResort.handle(record)

    def _is_only_handler(self, record: logging.LogRecord) -> bool:
        logger: logging.Logger | None = logging.getLogger(record.name)
        while logger:
            if any(handler is not self for handler in logger.handlers):
                return False
            logger = logger.parent if logger.propagate else None
        return True


_handler = _KeepingHandler()
