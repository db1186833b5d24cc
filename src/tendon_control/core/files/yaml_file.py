"""Load YAML safely, within limits, and remember the line of each key for error messages."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.text import read_text

MAX_BYTES = 1_000_000
MAX_DEPTH = 32
MAX_VALUES = 100_000  # counted with every alias expanded

Key = tuple[str | int, ...]

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?\d{1,18}", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class Document:
    """The content of a YAML file, and where each key came from."""

    source: str
    data: dict[str, Any]
    places: dict[Key, str] = field(default_factory=dict)

    def where(self, *key: str | int) -> str:
        """Return e.g. `finger.yaml, line 12: tendons.t1`, for the start of a message."""
        known = (self.places[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.places)
        place = next(known, self.source)
        return f"{place}: {'.'.join(map(str, key))}" if key else place

    def error(self, key: Key, problem: str) -> InputError:
        """Return the error for a problem with the value at `key`."""
        return InputError(f"{self.where(*key)}: {problem}")

    def set(self, dotted_key: str, value: Any) -> None:
        """Replace one value, as `--set` does, making the sections above it as needed."""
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
            if depth == len(parts) - 1 or (isinstance(node, dict) and node.get(step) is None):
                node[step] = value if depth == len(parts) - 1 else {}
                self.places = {k: v for k, v in self.places.items() if list(k[: len(key)]) != key}
                self.places[tuple(key)] = f"{self.source}, --set"
            node = node[step]

    def _split(self, dotted_key: str) -> list[str]:
        """Split at the dots, except within a name that the file has, such as `joint_1.0`."""
        parts, rest, node = [], dotted_key.split("."), self.data
        while rest:
            known = node if isinstance(node, dict) else {}
            joined = (n for n in range(len(rest), 1, -1) if ".".join(rest[:n]) in known)
            count = next(joined, 1)
            parts.append(".".join(rest[:count]))
            rest, node = rest[count:], known.get(parts[-1], {})
        return parts


def load_yaml(path: Path) -> Document:
    """Read a file whose top level is a mapping."""
    builder = _Builder(str(path))
    data = builder.parse(read_text(path, MAX_BYTES))
    if not isinstance(data, dict):
        found = "nothing" if data is None else shorten(data)
        raise InputError(f"{path}: expected lines of 'key: value', found {found}.")
    return Document(str(path), data, builder.places)


def parse_value(text: str, source: str) -> Any:
    """Read one YAML value, such as the right side of `--set KEY=VALUE`."""
    return _Builder(source).parse(text)


class _Builder:
    """Builds plain values as YAML 1.2 does: `1e5` is a number, `010` is ten. Keys are text."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.places: dict[Key, str] = {}
        self.count = 0

    def parse(self, text: str) -> Any:
        text = text.replace("\u00a0", " ").replace("\u2212", "-")
        try:
            depth = 0  # checked on the flat event stream, because composing recurses
            for event in yaml.parse(text, _Parser):
                depth += isinstance(event, yaml.CollectionStartEvent)
                depth -= isinstance(event, yaml.CollectionEndEvent)
                self._check_size(depth, event.start_mark)
            self.count = 0
            node = yaml.compose(text, _Parser)
        except yaml.MarkedYAMLError as error:
            raise InputError(
                f"{self._place(error.problem_mark)}: not valid YAML ({error.problem}). Indent with "
                "spaces, close each bracket, and quote text that holds ':', ',' or '#'."
            ) from None
        except (yaml.YAMLError, ValueError):
            raise InputError(f"{self.source}: holds control characters. Remove them.") from None
        return None if node is None else self._build(node, ())

    def _place(self, mark: Any) -> str:
        return f"{self.source}, line {mark.line + 1}" if mark else self.source

    def _check_size(self, depth: int, mark: Any) -> None:
        self.count += 1
        if depth > MAX_DEPTH or self.count > MAX_VALUES:
            raise InputError(
                f"{self._place(mark)}: over the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} "
                "values, aliases expanded. Simplify the file."
            )

    def _build(self, node: yaml.Node, key: Key) -> Any:
        self._check_size(len(key), node.start_mark)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*key, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._build_mapping(node, key)
        text: str = node.value
        if getattr(node, "style", None):
            return text
        if _FLOAT.fullmatch(text):
            return int(text) if _INTEGER.fullmatch(text) else float(text)
        return _WORDS.get(text.lower(), text)

    def _build_mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, place = name_node.value, self._place(name_node.start_mark)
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
