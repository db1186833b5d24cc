"""Questions to the person at the robot."""

import sys

from tendon_control.core.errors import InputError, RunError


def ask(question: str) -> str:
    """Put a question on standard error, and return the line that answers it.

    Raises:
        InputError: If standard input is closed.
    """
    print(question, end=" ", file=sys.stderr, flush=True)
    line = sys.stdin.readline() if sys.stdin else ""
    if not line:
        print(file=sys.stderr)
        raise InputError("Nobody answered. Run this in a terminal, or add --yes.")
    return line.strip()


def confirm_start(what: str, warning: str = "") -> None:
    """Say `what` will happen, and return once `start` is typed. Raises RunError if it is not."""
    lines = (what, warning, "Keep clear, with the emergency stop in reach, and type 'start':")
    answer = ask("\n".join(filter(None, lines)))
    if answer.strip("'\"").lower() != "start":
        raise RunError("Not started. Nothing has moved.")
