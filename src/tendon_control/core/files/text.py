"""Read a user's file as bytes or text, and write one without ever leaving half of it."""

import codecs
import os
from pathlib import Path

from tendon_control.core.errors import InputError

_SNIFFED_BYTES = 512  # at the start of a file, in which UTF-16 is looked for
_END_OF_FILE = "\x1a"  # that DOS programs append
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return the file's content.

    Raises:
        InputError: If it cannot be read, or is over `max_bytes`. It is then not read whole.
    """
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
    """Return a file's content as text, with lines that end in LF.

    It is decoded by its byte-order mark, or else as UTF-16, UTF-8 or Windows-1252. Numbers and
    keywords are ASCII in every code page. So a wrong guess among the legacy ones can alter only a
    comment, or a name, which then fails to match and is reported.

    Args:
        data: The content.
        path: The file, for the message.

    Raises:
        InputError: If it is no text.
    """
    encoding = _evident_encoding(data)
    text: str | None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = None if encoding else data.decode("cp1252", errors="replace")
    if text is None or "\0" in text:
        raise InputError(f"{path}: not a text file, or a damaged one. Save it again as UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix(_END_OF_FILE)


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes give away, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFFED_BYTES]
    if b"\0" not in head:
        return None
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text, however it was encoded.

    Raises:
        InputError: If it cannot be read, is over `max_bytes`, or is no text.
    """
    return decode(read_bytes(path, max_bytes), path)


def write_atomically(path: Path, text: str) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one whole.

    The text is written as UTF-8, and missing folders are made.

    Raises:
        InputError: If it cannot be written.
    """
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
