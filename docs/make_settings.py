"""Write docs/reference/settings.md from the schemas. A test fails while it is out of date."""

import json
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from tendon_control.core.files.settings import Settings
from tendon_control.model.schema import RobotFile
from tendon_control.scenario.extensions import scenario_schema
from tendon_control.scenario.metrics import METRICS

PAGE = Path(__file__).parent / "reference" / "settings.md"
SIGNS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


def page() -> str:
    """Return the page's text."""
    lines = [
        "# Settings",
        "",
        "Look here for any key of a [scenario file](#scenario-file) or a",
        "[robot file](#robot-file), and for the [metrics](#metrics) of a run. In a heading, `NAME`",
        "stands for a name of your own, and `N` for a place in a list. [Files](files.md) has the",
        "rules that both kinds of file share.",
        "",
        "This page is generated from the schemas by `python docs/make_settings.py`.",
    ]
    for title, model in (("Scenario file", scenario_schema()), ("Robot file", RobotFile)):
        lines += ["", f"## {title}", *_tables(model, "", {})]
    lines += [
        "",
        "## Metrics",
        "",
        "A run prints those that apply to it, and `expect` may bound them. With several tips, each",
        "is that of the worst tip. A force error is the norm of the true minus the wanted force.",
        "[The verdict](verdict.md) says what the errors of pose are measured from.",
        "",
        "| Metric | Unit | Meaning |",
        "|---|---|---|",
    ]
    lines += [f"| `{name}` | {m.unit} | {m.description} |" for name, m in METRICS.items()]
    return "\n".join(lines) + "\n"


def _tables(model: type[Settings], prefix: str, seen: dict[type, str]) -> Iterator[str]:
    """Yield the lines for one section, then for those in it. `seen` has each one's first name."""
    if prefix:
        yield from ("", f"### `{prefix[:-1]}`")
    if model in seen:
        yield from ("", f"This has the same keys as `{seen[model]}`.")
        return
    seen[model] = prefix[:-1]
    yield from ("", "| Key | Default | Unit | Range | Meaning |", "|---|---|---|---|---|")
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    for key, field in fields.items():
        extra = field.json_schema_extra
        unit = extra["unit"] if isinstance(extra, dict) else ""
        meaning = (field.description or "").replace("|", "\\|")
        yield f"| `{key}` | {_default(field)} | {unit} | {_range(field)} | {meaning} |"
    for key, field in fields.items():
        for inner, step in dict(_sections(field.annotation, "")).items():
            yield from _tables(inner, f"{prefix}{key}.{step}", seen)


def _sections(annotation: Any, step: str) -> Iterator[tuple[type[Settings], str]]:
    """Yield each section in a field's type, with the `NAME.` or `N.` that leads to it."""
    origin = typing.get_origin(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation, step
    for part in typing.get_args(annotation):
        yield from _sections(part, step + {dict: "NAME.", list: "N.", tuple: "N."}.get(origin, ""))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, Settings) or field.default in (None, "", [], {}):
        return ""
    return f"`{json.dumps(field.default)}`".replace('"', "")


def _range(field: FieldInfo) -> str:
    kinds = (field.annotation, *typing.get_args(field.annotation))
    words = [w for k in kinds if typing.get_origin(k) is typing.Literal for w in typing.get_args(k)]
    bounds = [
        f"{sign} {getattr(rule, kind):g}"
        for kind, sign in SIGNS.items()
        for rule in field.metadata
        if hasattr(rule, kind)
    ]
    return ", ".join([*(f"`{word}`" for word in words), *bounds])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
