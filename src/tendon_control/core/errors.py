"""The one family of errors. Each message says what is wrong, where, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class TendonControlError(Exception):
    """Base of every error that the package raises on purpose. `tendonctl` exits with `status`."""

    status = 1


class InputError(TendonControlError, ValueError):
    """A file, a setting or an argument cannot be used. Nothing has moved."""

    status = 2


class RunError(TendonControlError):
    """A run could not go on: a node fell silent, a board did not answer, a solver found nothing."""


def shorten(value: object, width: int = 60) -> str:
    """Quote a user's value for a message, without control characters and cut to `width`."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the valid name nearest to `name`, or lists the choices."""
    by_folded = {choice.casefold(): choice for choice in valid}
    if not by_folded:
        return "There are none to choose from."
    if nearest := get_close_matches(name.casefold()[:100], by_folded, n=1):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    choices = list(by_folded.values())
    return f"Choose from: {', '.join(choices[:24])}{', ...' if len(choices) > 24 else ''}."
