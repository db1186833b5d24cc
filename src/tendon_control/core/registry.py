"""Find back ends, force laws and stages through the entry points of the installed packages.

Ours are declared in `setup.py`, exactly as another package declares its own.
"""

import logging
import sys
from functools import cache
from importlib import metadata
from typing import Any

from tendon_control.core.errors import InputError, RunError, shorten, suggest

_PACKAGE = "tendon_control"
_log = logging.getLogger(__name__)


class Registry:
    """One group of entry points. Nothing is imported until it is asked for.

    Args:
        group: The group's name, as packages declare it.
        kind: What one entry is called in messages, such as `back end`.
    """

    def __init__(self, group: str, kind: str) -> None:
        self.group = group
        self.kind = kind

    def names(self) -> list[str]:
        """Return the name of every installed entry, ours first."""
        return list(dict.fromkeys(entry.name for entry in self._entries()))

    def load(self, name: str) -> Any:
        """Import one entry. Raises InputError if it is unknown, ambiguous or broken."""
        found = [entry for entry in self._entries() if entry.name == name]
        if not found:
            raise InputError(f"no {self.kind} {shorten(name)}. {suggest(name, self.names())}")
        if len(found) > 1:
            packages = " and ".join(map(_package_of, found))
            raise InputError(f"{packages} both offer the {self.kind} '{name}'. Rename one.")
        try:
            return found[0].load()
        except Exception as error:
            raise InputError(
                f"the {self.kind} '{name}' cannot be loaded from {found[0].value} "
                f"({shorten(error, 200)}). Repair or reinstall {_package_of(found[0])}."
            ) from error

    def own(self) -> dict[str, Any]:
        """Import the entries that this package ships, by name."""
        return {entry.name: entry.load() for entry in self._entries() if _is_own(entry)}

    def others(self) -> dict[str, Any]:
        """Import the entries of other packages, by name. A broken one only gives a warning."""
        loaded = {}
        for name in (entry.name for entry in self._entries() if not _is_own(entry)):
            try:
                loaded[name] = self.load(name)
            except InputError as error:
                _log.warning("Left out: %s", error)
        return loaded

    def _entries(self) -> list[metadata.EntryPoint]:
        entries = _installed(tuple(sys.path)).select(group=self.group)
        if not any(map(_is_own, entries)):
            raise RunError(
                f"{_PACKAGE} has changed since it was installed, and its {self.kind}s are not "
                "registered. Install it again: `make demo`, `pip install` or `colcon build`."
            )
        return sorted(entries, key=lambda entry: not _is_own(entry))


BACKENDS = Registry("tendon_control.backends", "back end")
FORCE_LAWS = Registry("tendon_control.force_laws", "force law")
STAGES = Registry("tendon_control.stages", "stage")


@cache
def _installed(search_path: tuple[str, ...]) -> Any:
    """Read every package's entry points, once for each value of `sys.path`."""
    return metadata.entry_points()


def _is_own(entry: metadata.EntryPoint) -> bool:
    return _package_of(entry).replace("-", "_") == _PACKAGE


def _package_of(entry: metadata.EntryPoint) -> str:
    return _name_of(entry.dist) if entry.dist else entry.module


@cache
def _name_of(distribution: metadata.Distribution) -> str:
    return str(distribution.name)
