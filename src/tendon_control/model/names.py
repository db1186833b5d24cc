"""Look up a name that a file uses, or make one that it does not."""

from collections.abc import Collection, Sequence

from tendon_control.core.errors import shorten, suggest
from tendon_control.core.files.yaml_file import Document, Key


def index_of(name: str, names: Sequence[str], kind: str, document: Document, key: Key) -> int:
    """Return the index of a name that a file uses.

    Args:
        name: As the file has it.
        names: All that exist.
        kind: What they are, such as `link`, for the message.
        document: The file.
        key: Where the name stands in it.

    Raises:
        InputError: If there is no such name. It offers the nearest.
    """
    if name not in names:
        raise document.error(key, f"there is no {kind} {shorten(name)}. {suggest(name, names)}")
    return names.index(name)


def unused_name(wish: str, taken: Collection[str]) -> str:
    """Return `wish`, with as many underscores after it as make it new."""
    while wish in taken:
        wish += "_"
    return wish
