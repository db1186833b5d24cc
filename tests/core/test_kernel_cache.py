"""A kernel is loaded from the cache only if compiling it would give the same code."""

import os
import subprocess
import sys
import time

import numba
import pytest

from tendon_control.core.compiled import kernel
from tendon_control.core.fingerprint import fingerprint
from tendon_control.core.kernel_cache import UNUSED_LIFE

PARTS = """
import enum
from typing import NamedTuple
import numpy as np
from tendon_control.core.compiled import kernel
GAIN = 2.0
OFFSET = 1.0
TABLE = np.array([1.0, 2.0])
PAIR = (3.0, 4.0)
class Mode(enum.IntEnum):
    ON = 1
class State(NamedTuple):
    first: float
    second: float
@kernel
def inner(x, more=5.0):
    return x + OFFSET + more
"""
PROGRAM = """
import parts
from parts import GAIN, TABLE, Mode, State, inner
from tendon_control.core.compiled import kernel
@kernel
def outer(state):
    '''Words.'''
    return GAIN * inner(state.first) + TABLE[1] + parts.PAIR[0] + Mode.ON.value
"""
MAIN = "print(outer(State(1.0, 10.0)), len(outer.stats.cache_hits))"


def run(folder, parts=PARTS):
    """Return the kernel's result in a new process, and whether it came from the cache."""
    (folder / "parts.py").write_text(parts)
    (folder / "program.py").write_text(PROGRAM + MAIN)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    words = [sys.executable, "-B", "program.py"]
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, check=True)
    value, hits = done.stdout.split()
    return float(value), bool(int(hits))


def digest(monkeypatch, parts=PARTS, program=PROGRAM):
    module = type(sys)("parts")
    exec(parts, vars(module))
    monkeypatch.setitem(sys.modules, "parts", module)
    names = {"__name__": "program"}
    exec(program, names)
    return fingerprint(names["outer"], (numba.typeof(module.State(1.0, 10.0)),))


def test_an_edited_constant_is_used_by_the_next_run(tmp_path):
    assert run(tmp_path) == (20.0, False)
    assert run(tmp_path) == (20.0, True)
    assert run(tmp_path, PARTS.replace("GAIN = 2.0", "GAIN = 3.0")) == (27.0, False)
    for path in (tmp_path / "cache/kernels").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert run(tmp_path) == (20.0, False)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("GAIN = 2.0", "GAIN = 2"),
        ("OFFSET = 1.0", "OFFSET = 1.5"),  # read by the callee only
        ("[1.0, 2.0]", "[1.0, 2.5]"),
        ("(3.0, 4.0)", "(3.5, 4.0)"),  # read through its module
        ("ON = 1", "ON = 2"),
        ("more=5.0", "more=6.0"),
        ("x + OFFSET", "x - OFFSET"),
        ("first: float\n    second", "second: float\n    first"),  # of an argument's type
        ("import kernel", "import lean_kernel as kernel"),
    ],
)
def test_whatever_is_compiled_in_changes_the_fingerprint(monkeypatch, old, new):
    assert digest(monkeypatch, PARTS.replace(old, new)) != digest(monkeypatch)


def test_words_and_blank_lines_do_not(monkeypatch):
    reworded = "\n\n" + PROGRAM.replace("Words.", "Other words.")
    assert digest(monkeypatch, program=reworded) == digest(monkeypatch)


def test_a_closure_has_its_own_code():
    def scaled_by(gain):
        return kernel(lambda x: gain * x)

    assert (scaled_by(2.0)(1.0), scaled_by(3.0)(1.0)) == (2.0, 3.0)


def test_old_folders_and_unused_kernels_go_and_nothing_else(tmp_path):
    cache = tmp_path / "cache"
    gone = [cache / "0123456789abcdef/stages_1f/solve-12.py311.nbi", cache / "kernels/old-1"]
    kept = [cache / "fedcba9876543210/notes.txt", cache / "kernels/new-1", cache / "firmware/a.hex"]
    for path in gone + kept:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    os.utime(gone[1], (0, time.time() - UNUSED_LIFE - 60))
    run(tmp_path)
    assert not (cache / "0123456789abcdef").exists()
    assert [path.exists() for path in gone + kept] == [False, False, True, True, True]
