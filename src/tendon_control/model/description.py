"""Turn a URDF or xacro file into URDF text, within limits."""

import contextlib
import io
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from unittest import mock

from tendon_control.core.errors import InputError
from tendon_control.core.files.paths import package_folder
from tendon_control.core.files.text import read_text

MAX_BYTES = 10_000_000  # of the file, and of what it expands to
_LONGEST_REASON = 300  # characters of xacro's own message that are shown
MAX_XACRO_SECONDS = 5.0  # of processor time; macros that call each other can grow without end


def read_description(path: Path, xacro_arguments: Mapping[str, str]) -> str:
    """Return the URDF text, with xacro expanded. A xacro file can run code, as in ROS itself.

    Args:
        path: A URDF or xacro file. Xacro is recognised by the suffix or by the content.
        xacro_arguments: The values of its `xacro:arg` elements, by name.

    Raises:
        InputError: If the file cannot be read or expanded, or is too large.
    """
    text = read_text(path, MAX_BYTES)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not accepted. Use xacro properties instead.")
    # The text is already decoded, and files in the wild declare versions such as "0.0".
    text = re.sub(r"^(\s*)<\?xml.*?\?>", r"\1", text, count=1, flags=re.DOTALL)
    uses_xacro = re.search(r"<xacro:|\$\(find ", _without_comments(text))
    if uses_xacro or path.suffix.lower() == ".xacro":
        text = _expand(text, path, xacro_arguments)
    if len(text) > MAX_BYTES:
        raise InputError(f"{path}: expands past {MAX_BYTES / 1e6:g} MB. Simplify its macros.")
    return text


def _without_comments(text: str) -> str:
    """Return XML text without its comments."""
    kept, *commented = text.split("<!--")
    for part in commented:
        _, _, after_comment = part.partition("-->")
        kept += after_comment
    return kept


def _expand(text: str, path: Path, arguments: Mapping[str, str]) -> str:
    """Run xacro on the text of the file at `path`, within a time limit and without needing ROS."""
    import xacro
    import xacro.substitution_args

    deadline = time.thread_time() + MAX_XACRO_SECONDS
    evaluate = xacro.eval_all

    def evaluate_in_time(*args: Any) -> Any:
        if time.thread_time() > deadline:
            raise TimeoutError(f"still expanding after {MAX_XACRO_SECONDS:g} s")
        return evaluate(*args)

    def find(package: str) -> str:
        return str(package_folder(package, path.parent))

    # xacro has no hook for a time limit, and finds packages only through a sourced ROS.
    with (
        mock.patch.object(xacro, "eval_all", evaluate_in_time),
        mock.patch.object(xacro.substitution_args, "_eval_find", find),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            xacro.init_stacks(str(path))
            document = xacro.parse(text)
            xacro.process_doc(document, mappings=dict(arguments))
            expanded = str(document.documentElement.toprettyxml(indent="  "))
        except Exception as error:  # its expressions are Python, and can raise anything
            if missing := re.search(r"Undefined substitution argument (\w{1,60})", str(error)):
                raise InputError(
                    f"{path}: needs the xacro argument '{missing[1]}'. Give it to `tendonctl init` "
                    f"as {missing[1]}:=VALUE, or under xacro_args in the robot file."
                ) from None
            endless = "recursion" in str(error)
            reason = "a macro or include calls itself" if endless else " ".join(str(error).split())
            raise InputError(
                f"{path}: xacro failed: {reason[:_LONGEST_REASON]}. Correct the file, or give its "
                "arguments under xacro_args in the robot file."
            ) from None
    macros = re.findall(r"""<xacro:macro\s[^<>]*?name=["'](\w{1,60})""", _without_comments(text))
    if macros and not re.search(r"<link\b", _without_comments(expanded)):
        raise InputError(
            f"{path}: has no links, as it only defines macros: {', '.join(macros[:10])}. Name a "
            "file that includes this one and calls its macro."
        )
    return expanded
