"""Run a function in a process of its own, joined to this one by a pair of pipes.

It is a fresh interpreter: unlike a fork it shares no port, lock or thread with the control loop,
and unlike `multiprocessing` it does not import the user's script again.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

_PROGRAM = """
import os, pickle, pkgutil, signal, sys
for name in ("SIGINT", "SIGTERM", "SIGHUP"):
    signal.signal(getattr(signal, name), signal.SIG_IGN)
os.nice(5)
sys.path[:] = pickle.load(sys.stdin.buffer)
function, arguments = pickle.loads(pickle.load(sys.stdin.buffer))
if isinstance(function, str):
    function = pkgutil.resolve_name(function)
replies, sys.stdout = sys.stdout.buffer, sys.stderr
function(sys.stdin.buffer, replies, *arguments)
"""


def start_worker(
    function: Callable[..., None] | str, *arguments: Any, shared_files: Sequence[int] = ()
) -> "subprocess.Popen[bytes]":
    """Call `function(requests, replies, *arguments)` there. The first two are binary pipes.

    `function` may be a name, `module:function`. Its libraries are then imported only there.
    The worker outlasts Ctrl-C and the signals sent to the run, so that it can finish its files.
    It must end when `requests` does, which happens however this process ends.
    `shared_files` are descriptors that stay open there, under the same numbers.
    """
    # Pickled twice, so that the pipe is emptied before the worker's imports and not after them.
    start = pickle.dumps(sys.path) + pickle.dumps(pickle.dumps((function, arguments)))
    process = subprocess.Popen(
        [sys.executable, "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
        pass_fds=shared_files,
    )
    assert process.stdin
    process.stdin.write(start)
    process.stdin.flush()
    return process
