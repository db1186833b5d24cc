"""Check for MuJoCo, which is an optional dependency."""

import importlib
import importlib.util
import re

from tendon_control.core.errors import InputError, shorten

OLDEST_MUJOCO = "3.4.0"  # as in setup.py. Before it, a box sinks twice too far into a box
_LONGEST_REASON = 200  # characters of an import's error that are shown


def require_mujoco(user: str) -> None:
    """Raise InputError with the install command, unless a recent enough MuJoCo can be imported.

    Args:
        user: What needs it, as the subject of the message.
    """
    if not importlib.util.find_spec("mujoco"):
        raise InputError(f"{user} needs MuJoCo, which is not installed. Run: pip install mujoco")
    cure = "Run: pip install --upgrade mujoco"
    try:
        version = importlib.import_module("mujoco").mj_versionString()
    except Exception as error:  # a broken install, or a bad MUJOCO_GL, can raise anything
        reason = shorten(error, _LONGEST_REASON)
        raise InputError(f"{user} needs MuJoCo, which fails to load ({reason}). {cure}") from None
    if _numbers(version) < _numbers(OLDEST_MUJOCO):
        raise InputError(f"{user} needs MuJoCo {OLDEST_MUJOCO} or newer, not {version}. {cure}")


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)]
