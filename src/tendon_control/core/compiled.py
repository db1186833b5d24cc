"""The `kernel` decorator, which compiles a function with Numba, and quick ways to call one."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from tendon_control.core.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code for later processes.

    It is compiled again whenever it, a kernel that it calls or a constant in either has changed.
    Division by zero gives inf or NaN, as in NumPy, and the GIL is released.
    """
    return _compile(function, allocates=True)


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that neither makes nor returns an array.

    It counts no references to the arrays that it is given. With tuples of arrays, that counting
    takes as long as the arithmetic.
    """
    return _compile(function, allocates=False)


def view_kernel(function: Function) -> Function:
    """Like `kernel`, for a small function that returns a view of an array that it is given.

    It is copied into each caller. Called in the usual way, it would count a reference to the array
    that a `lean_kernel` never gives back, and the array would never be freed.
    """
    return _compile(function, allocates=True, inline="always")


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Other kernels call `inner`, which is quicker to compile.

    The code that unpacks Python's arguments is larger than most kernels, and few of them need it.
    """

    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return self.inner._numba_type_


def _compile(function: Function, allocates: bool, **more: str) -> Function:
    options: Any = {"nogil": True, "error_model": "numpy", "_nrt": allocates, **more}
    options["no_cfunc_wrapper"] = True
    inner: Any = numba.njit(**{"no_cpython_wrapper": True} | options)(function)
    if not isinstance(inner, Dispatcher):  # NUMBA_DISABLE_JIT leaves the function as it is
        return function
    outer: Any = _Kernel(function, targetoptions={"nopython": True, **options})
    outer.inner = inner
    for dispatcher in (outer, inner):
        cast(Any, dispatcher)._cache = KernelCache(dispatcher)
    return cast(Function, outer)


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
