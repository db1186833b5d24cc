"""Look up a name that a file uses."""

from collections.abc import Sequence

from tendon_control.core.errors import shorten, suggest
from tendon_control.core.files.yaml_file import Document, Key


def index_of(name: str, names: Sequence[str], kind: str, document: Document, key: Key) -> int:
    """Return the place of `name`, or raise InputError saying that it is no such `kind`."""
    if name not in names:
        raise document.error(key, f"there is no {kind} {shorten(name)}. {suggest(name, names)}")
    return names.index(name)
