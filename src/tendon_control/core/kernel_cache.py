"""Keep compiled kernels between processes, each in a file named after its fingerprint.

Numba's own cache looks only at the date of the kernel's file, so it misses a change to a constant
or a callee in another one. Here changed code has another name, and old code is never found.
"""

import contextlib
import hashlib
import os
import pickle
import re
import shutil
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from tendon_control.core.fingerprint import fingerprint

UNUSED_LIFE = 30 * 24 * 3600  # [s] after its last use, at which a kernel's file is removed
MOST_PER_KERNEL = 32  # files; a kernel has one for each set of argument types and each version
_OLD_FOLDER = re.compile("[0-9a-f]{16}")  # release 0.1 made one for each state of the source


class KernelCache(NullCache):
    """Stands in for Numba's cache of one kernel. A file that cannot be used costs a compilation."""

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel = kernel
        self._name = re.sub(r"[^\w.]", "_", f"{kernel.__module__}.{kernel.py_func.__qualname__}")

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """Return the machine code for a signature, or None if it has to be compiled."""
        target_context.refresh()
        path = self._path(sig, target_context.codegen())
        try:
            digest, _, data = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if digest != _checksum(data):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # its date says when it was last used
        return CompileResult._rebuild(target_context, *pickle.loads(data))

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the machine code for a signature, and remove what has gone out of use."""
        if cres.lifted or cres.library.has_dynamic_globals:  # it holds this process's addresses
            return
        path = self._path(sig, cres.codegen)
        data = dumps(cres._reduce())
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as partial:
                partial.write(_checksum(data) + b"\n" + data)
            os.replace(partial.name, path)
            newest_first = sorted(path.parent.glob(f"{self._name}-*"), key=_age)
            for surplus in newest_first[MOST_PER_KERNEL:]:
                surplus.unlink()
            _remove_unused(cache_folder())

    def _path(self, signature: Any, codegen: Any) -> Path:
        argument_types, return_type = normalize_signature(signature)
        code = fingerprint(self._kernel, argument_types)
        key = _checksum(repr((code, return_type, codegen.magic_tuple(), _compiler())).encode())
        return cache_folder() / "kernels" / f"{self._name}-{key[:32].decode()}"


@cache
def cache_folder() -> Path:
    """Return the folder for what is compiled on this machine. It is safe to delete."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home) / "tendon_control")
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="tendon_control_kernels_"))
    return root


@cache
def _compiler() -> str:
    """Describe what turns a kernel into machine code: its versions, and the options given to it."""
    options = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    options.pop("NUMBA_CACHE_DIR", None)
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    return repr((versions, sorted(options.items())))


@cache
def _remove_unused(root: Path) -> None:
    """Once in a process, remove the kernels that are long unused, and release 0.1's folders."""
    for path in (root / "kernels").iterdir():
        if _age(path) > UNUSED_LIFE:
            path.unlink(missing_ok=True)
    for folder in root.iterdir():
        if _OLD_FOLDER.fullmatch(folder.name) and folder.is_dir():
            # NUMBA_CACHE_DIR may name a folder that holds other things too.
            suffixes = {path.suffix for path in folder.rglob("*") if path.is_file()}
            if suffixes <= {".nbi", ".nbc"}:
                shutil.rmtree(folder, ignore_errors=True)


def _age(path: Path) -> float:
    """Return the time [s] since a file was last used."""
    return time.time() - path.stat().st_mtime


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()
