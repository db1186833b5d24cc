'''Named, typed state that kernels and Python share.

A class declares the fields. Its instances are NumPy records, which a kernel takes by reference
and changes in place:

    class Spring(Record):
        """One spring."""

        stiffness: float  # [N/m]
        anchor: Vector3  # [m] in the root link's frame

    springs = Spring.array(4, stiffness=100.0)
    springs[0].stiffness  # one value
    springs["stiffness"]  # all four, as a view

Python hands an array to a kernel in 0.06 us, and a bare record in 0.1 us for each of its fields.
So a single record that crosses over every tick travels as `One[Spring]`, an array of one, and the
kernel begins with `spring = springs[0]`. Between kernels a bare record costs nothing.
'''

import typing
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

# An array field gives its shape as the annotation's second part.
Vector3 = Annotated[NDArray[np.float64], (3,)]
Matrix3 = Annotated[NDArray[np.float64], (3, 3)]

Kind = TypeVar("Kind", bound="Record")
Kind_co = TypeVar("Kind_co", covariant=True)
_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}


class RecordArray(Protocol[Kind_co]):
    """A NumPy array of records: a number picks a record, and a name one field of all."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Kind_co]: ...
    @overload
    def __getitem__(self, key: int) -> Kind_co: ...
    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: slice | list[int] | NDArray[Any]) -> "RecordArray[Kind_co]": ...
    def __setitem__(self, key: Any, value: Any) -> None: ...
    def copy(self) -> "RecordArray[Kind_co]":
        """Return an array that shares nothing with this one."""


One = RecordArray  # of exactly one record


class Record:
    """Base of a record's declaration. A field is a float, int, bool, shaped array or Record.

    From Python, reading a field takes microseconds. In code that runs every tick, leave the
    records to kernels, or keep a view of the field, such as `springs["stiffness"]`.
    """

    dtype: ClassVar[np.dtype[Any]]

    if TYPE_CHECKING:  # as of any NumPy record

        def __getitem__(self, field: str) -> Any: ...
        def __setitem__(self, field: str, value: Any) -> None: ...

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        del hints["dtype"]
        for name in hints:
            if hasattr(np.record, name):
                raise TypeError(f"{cls.__name__}.{name} would be hidden by NumPy's. Rename it.")
        fields = [(name, _dtype_of(hint)) for name, hint in hints.items()]
        cls.dtype = np.dtype((np.record, np.dtype(fields, align=True)))

    @classmethod
    def array(cls: type[Kind], count: int, **values: Any) -> RecordArray[Kind]:
        """Return `count` records. Each field is zero, or as given: one value, or one for each."""
        records = np.zeros(count, cls.dtype)
        for name, value in values.items():
            records[name] = value
        return cast(RecordArray[Kind], records)

    @classmethod
    def one(cls: type[Kind], **values: Any) -> RecordArray[Kind]:
        """Return an array of one record. Each field is zero, or as given."""
        return cls.array(1, **values)


def _dtype_of(hint: Any) -> np.dtype[Any]:
    if hint in _SCALARS:
        return np.dtype(_SCALARS[hint])
    if typing.get_origin(hint) is Annotated:
        array, shape = typing.get_args(hint)
        (element,) = typing.get_args(typing.get_args(array)[1])
        return np.dtype((element, shape))
    nested = hint.dtype  # made anew, as NumPy forgets the alignment of an `np.record`
    return np.dtype([(name, nested[name]) for name in nested.names], align=True)
