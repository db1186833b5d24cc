"""An MkDocs hook that puts every name of `tendon_control.__all__` on the page of the Python API."""

import enum
from typing import Any

import tendon_control

PAGE = "reference/python.md"


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Append an mkdocstrings entry for each public name to that page, and leave the others."""
    if page.file.src_uri != PAGE:
        return markdown
    names = sorted(tendon_control.__all__, key=str.lower)
    return "\n\n".join([markdown, *map(_entry, names)])


def _entry(name: str) -> str:
    """Return the entry for one public name.

    The package imports its names lazily, which mkdocstrings cannot follow in the source. So the
    entry points at the module that defines the name.
    """
    public = getattr(tendon_control, name)
    entry = f"::: {public.__module__}.{name}"
    if isinstance(public, enum.EnumMeta):
        members = ", ".join(f"`{member.name}`" for member in public)
        return f"{entry}\n\nIts members are {members}."
    is_a_section = isinstance(public, type) and issubclass(public, tendon_control.Settings)
    if is_a_section and public.model_fields:
        fields = ", ".join(f"`{field}`" for field in public.model_fields)
        return f"{entry}\n\nIts fields are {fields}. [Settings](settings.md) describes them."
    return entry
