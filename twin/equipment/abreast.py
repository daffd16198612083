"""One model that stands for many of the same shape, each on its own row.

A model's methods treat each row by itself, and NumPy broadcasts. So they serve many units at once, where every
constant in which the units differ is an array with one row for each. A method that branches on such a constant raises
an error; it cannot take one unit's value for another's.
"""

from collections.abc import Sequence
from functools import partial
from types import CellType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from twin.binding import Bound, call_each

Member = TypeVar("Member")


def abreast(members: Sequence[Member]) -> Member:
    """What they share stays as it is. Numbers and arrays that differ gain a first axis."""
    first = members[0]
    return first if all(member is first for member in members) else cast(Member, _merge(members))


def _merge(members: Sequence[Any]) -> Any:
    first = members[0]
    if all(isinstance(member, float) for member in members) or _is_plain_array(first):
        stacked = np.array(members)
        return first if stacked.tobytes() == stacked[:1].tobytes() * len(members) else stacked
    if isinstance(first, int | float | str | np.integer | np.bool_ | None):
        if all(member == first for member in members):
            return first
        if isinstance(first, str):  # words may quote a unit's own figures, and are not for rows
            return _Abreast(members)
        raise ValueError(f"the models differ in shape: {set(members)}")
    if type(first) in (list, tuple):
        return type(first)(map(abreast, zip(*members, strict=True)))
    if isinstance(first, dict):
        if any(member.keys() != first.keys() for member in members):
            raise ValueError(f"the models differ in their keys: {', '.join(first)}")
        return {key: abreast([member[key] for member in members]) for key in first}
    if isinstance(first, partial):
        return partial(abreast([member.func for member in members]), *abreast([member.args for member in members]))
    if isinstance(first, FunctionType) and all(member.__code__ is first.__code__ for member in members):
        held = zip(*([cell.cell_contents for cell in member.__closure__ or ()] for member in members), strict=True)
        cells = tuple(CellType(abreast(values)) for values in held)
        return FunctionType(first.__code__, first.__globals__, first.__name__, first.__defaults__, cells)
    return partial(_row_by_row, members) if isinstance(first, Bound) else _Abreast(members)


def _is_plain_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.dtype.names


class _Abreast:
    """Objects of one class. An attribute is merged when it is first asked for, and a method runs on them all."""

    def __init__(self, members: Sequence[Any]) -> None:
        self.__members, self.__items = members, dict[Any, Any]()

    def __getattr__(self, name: str) -> Any:
        members = self.__members
        if isinstance(method := getattr(type(members[0]), name, None), FunctionType):
            return method.__get__(self)
        setattr(self, name, merged := abreast([getattr(member, name) for member in members]))
        return merged

    def __getitem__(self, key: int | str) -> Any:
        if key not in self.__items:
            self.__items[key] = abreast([member[key] for member in self.__members])
        return self.__items[key]


def _row_by_row(kernels: Sequence[Bound[None]], *arrays: np.ndarray) -> None:
    """Each unit's kernel takes its own row of every array."""
    call_each(kernels, zip(*(array[:, None] for array in arrays), strict=True))
