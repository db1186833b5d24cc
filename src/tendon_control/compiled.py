"""The `kernel` decorator: Numba compilation, with a cache that notices changed callees."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code for later processes.

    Numba's cache is stale only when the function's own file changes, so a kernel would keep an
    old copy of a callee from another file. The cache folder is therefore named after those
    files too. Import callees by name (`from module import callee`) so that they are seen.
    Division by zero gives inf or NaN, as in NumPy, and the GIL is released.
    """
    return _compile(function, allocates=True)


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that neither makes nor returns an array.

    It counts no references to the arrays that it is given. With tuples of arrays, that counting
    takes as long as the arithmetic.
    """
    return _compile(function, allocates=False)


def _compile(function: Function, allocates: bool) -> Function:
    options: Any = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": allocates}
    before = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    folder = cache_folder() / _digest_of_imports(function.__module__)
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def bind(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Return a call of a kernel with these very arguments, to be changed in place between calls.

    It skips the look-up of their types, which for tuples of record arrays takes microseconds.
    """
    if isinstance(function, Dispatcher):
        function = function.compile(tuple(map(numba.typeof, arguments)))
    return partial(function, *arguments)


def pin_types(function: Function) -> Function:
    """Like `bind`, for a kernel whose arguments change but keep the types of the first call."""
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or cast(Any, bind(function, *arguments)).func
        return entry(*arguments)

    return cast(Function, call)


@cache
def cache_folder() -> Path:
    """Return the folder for what is compiled on this machine."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home) / "tendon_control")
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="tendon_control_kernels_"))
    return root


@cache
def _digest_of_imports(module: str) -> str:
    """Hash the files from which `module` imports kernels or named tuples, and theirs in turn."""
    sources = {
        value.__module__
        for value in vars(sys.modules[module]).values()
        if isinstance(value, Dispatcher) or (isinstance(value, type) and issubclass(value, tuple))
    }
    digest = hashlib.sha256()
    for source in sorted(sources - {module}):
        if source.startswith("tendon_control."):
            digest.update(Path(str(sys.modules[source].__file__)).read_bytes())
            digest.update(_digest_of_imports(source).encode())
    return digest.hexdigest()[:16]
