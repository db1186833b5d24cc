"""Read a user's file as bytes or text, and write one without ever leaving half of it."""

import codecs
import os
from pathlib import Path

from tendon_control.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return the file's content. A file over `max_bytes` is refused without being read whole."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Name a readable file.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: over the limit of {max_bytes / 1e6:g} MB. Make it smaller.")
    return data


def decode(data: bytes, path: Path) -> str:
    """Decode by the byte-order mark, else as UTF-16, UTF-8 or Windows-1252. Lines end in LF.

    Numbers and keywords are ASCII in every code page, so a wrong guess among the legacy ones
    can alter only a comment, or a name, which then fails to match and is reported.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:512]
    if encoding is None and b"\0" in head:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file, or a damaged one. Save it again as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").removesuffix("\x1a")


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text, however it was encoded."""
    return decode(read_bytes(path, max_bytes), path)


def write_atomically(path: Path, text: str) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Free space, or choose another place."
        ) from None
