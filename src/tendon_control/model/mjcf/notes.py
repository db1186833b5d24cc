"""Collect what is left out of a model or changed in it, and warn once for each reason."""

import logging
from pathlib import Path

from tendon_control.core.errors import shorten

_MOST_NAMES = 40  # that one warning lists
_log = logging.getLogger(__name__)


class ModelNotes:
    """The elements of one model that are not taken as they stand, by what happens to them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._elements: dict[str, dict[str, None]] = {}  # each an ordered set

    def add(self, what_happens: str, element: str, name: str | None = None) -> None:
        """Note an element, such as a `joint`, by its name if it has one."""
        label = element if name is None else f"{element} {shorten(name)}"
        self._elements.setdefault(what_happens, {})[label] = None

    def warn(self) -> None:
        """Log a warning for each thing that happens, with its elements."""
        for what_happens, elements in self._elements.items():
            listed = ", ".join(list(elements)[:_MOST_NAMES])
            if len(elements) > _MOST_NAMES:
                listed += f" and {len(elements) - _MOST_NAMES} more"
            _log.warning("%s: %s: %s.", self._path.name, what_happens, listed)
