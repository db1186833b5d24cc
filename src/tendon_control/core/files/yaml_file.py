"""Load YAML safely, within limits, and remember the line of each key for error messages."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.text import read_text

MAX_BYTES = 1_000_000
MAX_DEPTH = 32  # levels of nesting
MAX_VALUES = 100_000  # counted with every alias expanded

Key = tuple[str | int, ...]  # the names and list indices that lead to a value, from the top

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?\d{1,18}", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class Document:
    """The content of a YAML file, and where each key came from.

    Attributes:
        source: The file's name, for messages.
        data: The content, as plain dicts, lists and scalars.
        places: For each key, where it was written, such as `finger.yaml, line 12`.
    """

    source: str
    data: dict[str, Any]
    places: dict[Key, str] = field(default_factory=dict)

    def where(self, *key: str | int) -> str:
        """Return a key's place for the start of a message, as in `finger.yaml, line 9: tendons.t1`.

        A key that the file lacks gets the line of the nearest section above it.
        """
        known = (self.places[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.places)
        place = next(known, self.source)
        return f"{place}: {'.'.join(map(str, key))}" if key else place

    def error(self, key: Key, problem: str) -> InputError:
        """Return the error for a problem with the value at `key`."""
        return InputError(f"{self.where(*key)}: {problem}")

    def set(self, dotted_key: str, value: Any) -> None:
        """Replace one value, as `--set` does, making the sections above it as needed.

        Args:
            dotted_key: Such as `tendons.t1.tension.0`, where a number picks an entry of a list.
            value: What to put there.

        Raises:
            InputError: If the key leads into a scalar, or past the end of a list.
        """
        key: list[str | int] = []
        node: Any = self.data
        parts = self._split(dotted_key)
        for depth, part in enumerate(parts):
            step: str | int = part
            if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
                step = int(part)
            elif not isinstance(node, dict):
                raise InputError(
                    f"--set {dotted_key}: in {self.source}, '{'.'.join(parts[:depth])}' has no "
                    f"entry '{part}'. Set its whole value."
                )
            key.append(step)
            is_last = depth == len(parts) - 1
            is_absent = isinstance(node, dict) and node.get(step) is None
            if is_last or is_absent:
                node[step] = value if is_last else {}
                self._mark_as_set(tuple(key))
            node = node[step]

    def _mark_as_set(self, key: Key) -> None:
        """Make messages about a key, and about all under it, point to `--set` and not to a line."""
        self.places = {
            other: place for other, place in self.places.items() if other[: len(key)] != key
        }
        self.places[key] = f"{self.source}, --set"

    def _split(self, dotted_key: str) -> list[str]:
        """Split at the dots, except within a name that the file has, such as `joint_1.0`."""
        parts = []
        words = dotted_key.split(".")
        node = self.data
        while words:
            section = node if isinstance(node, dict) else {}
            known_lengths = (n for n in range(len(words), 1, -1) if ".".join(words[:n]) in section)
            length = next(known_lengths, 1)
            name = ".".join(words[:length])
            parts.append(name)
            words = words[length:]
            node = section.get(name, {})
        return parts


def load_yaml(path: Path) -> Document:
    """Read a file whose top level is a mapping.

    Raises:
        InputError: If it cannot be read, is not such YAML, or is too large or too deep.
    """
    builder = _YamlBuilder(str(path))
    data = builder.parse(read_text(path, MAX_BYTES))
    if not isinstance(data, dict):
        found = "nothing" if data is None else shorten(data)
        raise InputError(f"{path}: expected lines of 'key: value', found {found}.")
    return Document(str(path), data, builder.places)


def parse_value(text: str, source: str) -> Any:
    """Read one YAML value, such as the right side of `--set KEY=VALUE`.

    Raises:
        InputError: If it is not valid YAML. The message starts with `source`.
    """
    return _YamlBuilder(source).parse(text)


class _YamlBuilder:
    """Builds plain values as YAML 1.2 does: `1e5` is a number, `010` is ten. Keys are text."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.places: dict[Key, str] = {}
        self.count = 0

    def parse(self, text: str) -> Any:
        """Return the text's value, and note in `places` the line of each key."""
        text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")
        try:
            self._check_nesting(text)
            node = yaml.compose(text, _LOADER)
        except yaml.MarkedYAMLError as error:
            raise InputError(
                f"{self._place(error.problem_mark)}: not valid YAML ({error.problem}). Indent with "
                "spaces, close each bracket, and quote text that holds ':', ',' or '#'."
            ) from None
        except (yaml.YAMLError, ValueError):
            raise InputError(f"{self.source}: holds control characters. Remove them.") from None
        return None if node is None else self._build(node, ())

    def _check_nesting(self, text: str) -> None:
        """Check the limits on the flat stream of events, before composing recurses into it."""
        depth = 0
        for event in yaml.parse(text, _LOADER):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            self._check_size(depth, event.start_mark)
        self.count = 0  # building counts again, with the aliases expanded

    def _place(self, mark: Any) -> str:
        return f"{self.source}, line {mark.line + 1}" if mark else self.source

    def _check_size(self, depth: int, mark: Any) -> None:
        """Count one more value, and raise InputError if there are too many or it lies too deep."""
        self.count += 1
        if depth > MAX_DEPTH or self.count > MAX_VALUES:
            raise InputError(
                f"{self._place(mark)}: over the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} "
                "values, aliases expanded. Simplify the file."
            )

    def _build(self, node: yaml.Node, key: Key) -> Any:
        """Return the plain value of the node at `key`."""
        self._check_size(len(key), node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*key, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._build_mapping(node, key)
        text: str = node.value
        is_quoted_or_block = getattr(node, "style", None)
        if is_quoted_or_block:
            return text
        if _FLOAT.fullmatch(text):
            return int(text) if _INTEGER.fullmatch(text) else float(text)
        return _WORDS.get(text.lower(), text)

    def _build_mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        """Return a mapping's entries, over those that its merge key `<<` brings in."""
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name = name_node.value
            place = self._place(name_node.start_mark)
            if not isinstance(name, str):
                raise InputError(f"{place}: a key must be a plain name. Remove the brackets.")
            if name in own:
                raise InputError(f"{place}: {shorten(name)} is given twice. Keep one.")
            self.places[(*key, name)] = place
            value = self._build(value_node, (*key, name))
            if name != "<<":
                own[name] = value
                continue
            for defaults in value if isinstance(value, list) else [value]:
                if not isinstance(defaults, dict):
                    raise InputError(f"{place}: '<<' needs a mapping or an alias of one.")
                merged = defaults | merged
        return merged | own
