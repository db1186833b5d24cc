"""Look over a model's XML files before MuJoCo does, so that none can hang or exhaust it.

This reads no more than the tags. What they mean is left to MuJoCo.
"""

import html
import math
import os
import re
from pathlib import Path

from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.text import decode, read_bytes

MAX_BYTES = 10_000_000  # of all the XML files together
MAX_FILES = 200
MAX_FILE_DEPTH = 16  # files that include each other in a chain
MAX_DEPTH = 200  # elements within each other
MAX_ELEMENTS = 50_000  # with all that is replicated, attached or generated

_ROOT_TAG = "mujoco"
_TAG = re.compile(r"<(/?)([\w:]+)(?![\w:])([^<>]*)>")
# The attributes with which one element makes many: their numbers multiply.
_COUNTS = {
    "replicate": ("count",),
    "composite": ("count",),
    "flexcomp": ("count",),
    "size": ("nkey", "nuserdata"),
    "numeric": ("size",),
}


def is_mjcf(path: Path) -> bool:
    """Return whether a file's first element is `<mujoco>`. Raise InputError if it is unreadable."""
    first = _TAG.search(_without_comments(decode(read_bytes(path, MAX_BYTES), path)))
    return bool(first and first[2] == _ROOT_TAG)


class Sources:
    """The XML files of one model: the one that is named, and all that it includes or attaches.

    Attributes:
        main: The model's own file, as an absolute path.
        folders: That of `main`, and that of each attached model. Assets are found from these.
        replaced: The content that MuJoCo is to read in place of a file's own, by its path.

    Raises:
        InputError: If a file is missing or includes itself, or the model is past a limit.
    """

    def __init__(self, path: Path) -> None:
        self.main = Path(os.path.abspath(path))
        self.folders = [self.main.parent]
        self.replaced: dict[Path, bytes] = {}
        self._texts: dict[Path, str] = {}
        self._bytes = 0
        self._files = 0
        self._count_elements((self.main,), self.main.parent)

    def text_of(self, path: Path) -> str:
        """Return a file's text, without its comments and the attributes that were removed."""
        return self._texts[path]

    def remove_attribute(self, element: str, attribute: str) -> bool:
        """Take an attribute off every element with this tag, and return whether there was any."""
        pattern = _attribute_pattern(attribute)

        def without(tag: re.Match[str]) -> str:
            return pattern.sub("", tag[0]) if tag[2] == element else tag[0]

        found = False
        for path, text in self._texts.items():
            self._texts[path] = _TAG.sub(without, text)
            if self._texts[path] != text:
                self.replaced[path] = self._texts[path].encode()
                found = True
        return found

    def _read(self, path: Path) -> str:
        data = read_bytes(path, MAX_BYTES)
        self._bytes += len(data)
        self._files += 1
        if self._bytes > MAX_BYTES or self._files > MAX_FILES:
            raise InputError(
                f"{self.main}: includes over {MAX_BYTES / 1e6:g} MB or {MAX_FILES} files. Leave "
                "out what is no part of the robot."
            )
        self._texts[path] = _without_comments(decode(data, path))
        if b"\0" in data:  # UTF-16, which MuJoCo does not read
            self.replaced[path] = self._texts[path].encode()
        return self._texts[path]

    def _count_elements(self, chain: tuple[Path, ...], folder: Path) -> float:
        """Return how many elements the last file of a chain makes. `folder` is its model's."""
        path = chain[-1]
        total = 0.0
        largest_attached = 0.0
        copies = [1.0]  # how many there are of each element that is open
        for tag in _TAG.finditer(self._read(path)):
            closes, name, attributes = tag.groups()
            if closes:
                copies = copies[:-1] or [1.0]
                continue
            count = copies[-1] * _count_of(name, attributes)
            total += count
            file = _value(attributes, "file") if name in ("include", "model") else ""
            if file and name == "include":
                total += count * self._count_elements(self._longer(chain, file, folder), folder)
            elif file:
                longer = self._longer(chain, file, folder)
                self.folders.append(longer[-1].parent)
                attached = self._count_elements(longer, longer[-1].parent)
                largest_attached = max(largest_attached, attached)
            elif name == "attach":
                total += count * (largest_attached or total)  # without a model, a part of this one
            if not attributes.endswith("/"):
                copies.append(count)
            if total > MAX_ELEMENTS or len(copies) > MAX_DEPTH:
                raise InputError(
                    f"{path}: at <{name[:40]}>, the model is past {MAX_ELEMENTS} elements, or "
                    f"{MAX_DEPTH} within each other. Leave out what is no part of the robot."
                )
        return total

    def _longer(self, chain: tuple[Path, ...], file: str, folder: Path) -> tuple[Path, ...]:
        """Return the chain with the file that its last one names, found as MuJoCo finds it."""
        owner = chain[-1]
        name = file.replace("\\", "/")
        candidates = [Path(os.path.normpath(base / name)) for base in (folder, owner.parent)]
        found = next(filter(os.path.isfile, candidates), None)
        if found is None:
            raise InputError(
                f"{owner}: includes {shorten(file)}, which is no file. Get the whole model."
            )
        if any(found.samefile(earlier) for earlier in chain):
            raise InputError(
                f"{owner}: includes {shorten(file)}, and so includes itself. Remove that element."
            )
        if len(chain) >= MAX_FILE_DEPTH:
            raise InputError(f"{owner}: includes go over {MAX_FILE_DEPTH} deep. Join some files.")
        return (*chain, found)


def _without_comments(text: str) -> str:
    """Return XML text without its comments, and with every line where it was."""
    kept, *commented = text.split("<!--")
    parts = [kept]
    in_comment = False
    for part in commented:
        comment, end, rest = part.partition("-->")
        parts += ["\n" * comment.count("\n"), rest]
        in_comment = not end
    return "".join(parts) + ("<!--" if in_comment else "")  # left open, for MuJoCo to refuse


def _attribute_pattern(attribute: str) -> re.Pattern[str]:
    return re.compile(rf"""\b{re.escape(attribute)}\s*=\s*(?:"([^"]*)"|'([^']*)')""")


def _value(attributes: str, attribute: str) -> str:
    """Return an attribute's value from the text of a tag, or nothing if it has none."""
    found = _attribute_pattern(attribute).search(attributes)
    return html.unescape(found[1] or found[2] or "") if found else ""


def _count_of(tag: str, attributes: str) -> float:
    """Return how many elements one tag stands for."""
    values = " ".join(_value(attributes, attribute) for attribute in _COUNTS.get(tag, ()))
    return math.prod(max(float(number), 1.0) for number in re.findall(r"\d+", values))
