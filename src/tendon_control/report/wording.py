"""Words and figures that the terminal, the summary and the report share."""

from collections.abc import Mapping
from typing import Any

# For a run that did not live to give a verdict of its own.
_VERDICTS = {
    "unfinished": "The run has not ended, or it was killed together with its recorder.",
    "killed": "The run was killed, so it was not judged. The log holds it up to then.",
    "interrupted": "The run was interrupted, so it was not judged.",
}


def verdict_of(summary: Mapping[str, Any]) -> str:
    """Return what happened in a run and why, given the content of its `summary.json`."""
    fallback = _VERDICTS.get(summary.get("status", ""), "")
    return str(summary.get("error") or summary.get("verdict") or fallback)


def check_cells(check: Mapping[str, Any]) -> tuple[str, str, str, str]:
    """Return an entry of `Result.checks` as text: its mark, name, value and bounds."""
    unit = check["unit"]
    value = "no value" if check["value"] is None else f"{check['value']:.4g} {unit}"
    sides = (("at least", check["min"]), ("at most", check["max"]))
    bounds = [f"{words} {bound:.4g} {unit}" for words, bound in sides if bound is not None]
    return "ok" if check["ok"] else "MISSED", check["name"], value, ", ".join(bounds)
