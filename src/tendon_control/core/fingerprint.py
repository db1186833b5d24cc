"""Describe everything that Numba builds into a kernel's machine code.

Numba freezes the value of each global that a kernel names, and copies in the kernels that it
calls. So a fingerprint is taken from those values as they are in memory, and not from the source
files: it holds wherever a constant came from, and a change to a docstring leaves it the same.
"""

import enum
import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher

# Numba has its own code for what these offer, so their versions describe them.
_LIBRARIES = frozenset({"numpy", "numba", *sys.stdlib_module_names})


def fingerprint(kernel: Dispatcher, argument_types: tuple[types.Type, ...]) -> str:
    """Return a digest that changes whenever the kernel would compile differently."""
    seen: dict[int, int] = {}
    parts = [*_describe(kernel, (), seen)]
    for argument_type in argument_types:
        parts += _describe_type(argument_type, seen)
    return hashlib.sha256("\0".join(parts).encode(errors="backslashreplace")).hexdigest()


def _describe(value: Any, attributes: tuple[str, ...], seen: dict[int, int]) -> Iterator[str]:
    """Describe one frozen value.

    Args:
        value: What a kernel names.
        attributes: Every name in that kernel. Of a module, it can read only these.
        seen: The functions that are described already, by `id`, each with its place in that order.
    """
    if isinstance(value, Dispatcher):
        yield repr(sorted(value.targetoptions.items()))
        yield from _describe_function(value.py_func, seen)
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__):
            for name in filter(vars(value).__contains__, attributes):
                rest = tuple(other for other in attributes if other != name)
                yield from _describe(vars(value)[name], rest, seen)
    elif isinstance(value, type):
        yield f"{value.__module__}.{value.__qualname__}"
        if issubclass(value, enum.Enum):
            yield repr(value.__members__)
        for name in ("_fields", "_field_defaults"):  # of a named tuple
            yield repr(getattr(value, name, None))
    elif isinstance(value, enum.Enum):
        yield repr(value)
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        yield from _describe(type(value), (), seen)
        yield str(len(value))
        for item in value:
            yield from _describe(item, attributes, seen)
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
    else:  # an object that shows its address is never found again, which is slow but safe
        yield repr(value)


def _describe_function(function: FunctionType, seen: dict[int, int]) -> Iterator[str]:
    if id(function) in seen:
        yield f"function {seen[id(function)]}"
        return
    seen[id(function)] = len(seen)
    yield f"{function.__module__}.{function.__qualname__}"
    names: list[str] = []
    for code in _code_objects(function.__code__):
        yield f"{code.co_code.hex()} {code.co_argcount} {code.co_varnames} {code.co_names}"
        for constant in code.co_consts:
            if not (isinstance(constant, CodeType) or constant is function.__doc__):
                yield repr(constant)
        names += code.co_names
    named = tuple(dict.fromkeys(names))
    frozen = [function.__globals__.get(name) for name in named]
    frozen += [cell.cell_contents for cell in function.__closure__ or ()]
    frozen += function.__defaults__ or ()
    for value in frozen:
        yield from _describe(value, named, seen)


def _describe_type(argument_type: Any, seen: dict[int, int]) -> Iterator[str]:
    """Describe an argument's type. The name of a named tuple's type leaves out its fields."""
    yield str(argument_type)
    if python_class := getattr(argument_type, "instance_class", None):
        yield from _describe(python_class, (), seen)
    if isinstance(
        argument_type, types.Tuple | types.UniTuple | types.NamedTuple | types.NamedUniTuple
    ):
        for item_type in argument_type.types:
            yield from _describe_type(item_type, seen)
    elif isinstance(argument_type, types.Dispatcher):
        yield from _describe(argument_type.dispatcher, (), seen)


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
