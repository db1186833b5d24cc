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
os.nice(5)  # so that the control loop comes first
sys.path[:] = pickle.load(sys.stdin.buffer)
function, arguments = pickle.loads(pickle.load(sys.stdin.buffer))
if isinstance(function, str):
    function = pkgutil.resolve_name(function)
replies = sys.stdout.buffer
sys.stdout = sys.stderr  # so that a stray print cannot corrupt the replies
function(sys.stdin.buffer, replies, *arguments)
"""


def start_worker(
    function: Callable[..., None] | str, *arguments: Any, shared_files: Sequence[int] = ()
) -> "subprocess.Popen[bytes]":
    """Start a process that calls `function(requests, replies, *arguments)`.

    `requests` and `replies` are binary pipes. The worker outlasts Ctrl-C and the signals that are
    sent to the run, so that it can finish its files. So `function` must return when `requests`
    ends, which happens however this process ends.

    Args:
        function: A function that can be pickled, or its name as `module:function`. With a name,
            its libraries are imported only in the worker.
        *arguments: Passed on to it, by pickling.
        shared_files: File descriptors that stay open in the worker, under the same numbers.

    Returns:
        The process. Its `stdin` leads to `requests`, and its `stdout` comes from `replies`.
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
