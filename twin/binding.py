"""Kernels with their first arguments given.

Numba would work out the type of each named tuple at every call, which can cost more than ten steps of a model.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Generic, TypeVar

import numpy as np

Result = TypeVar("Result")

_machine_code: defaultdict[Hashable, dict[Hashable, Any]] = defaultdict(dict)  # shared, since finding it takes ms


class Bound(Generic[Result]):
    __slots__ = ("_by_types", "_kernel", "given")

    def __init__(self, kernel: Callable[..., Result], *given: Any) -> None:
        self._kernel, self.given = kernel, given
        self._by_types: dict[Hashable, Callable[..., Result]] | None = None

    def __call__(self, *others: Any) -> Result:
        return self.machine_code(*others)(*self.given, *others)

    def machine_code(self, *others: Any) -> Callable[..., Result]:
        """It takes `given` and then arguments of exactly the types of these, and checks nothing."""
        if self._by_types is None:
            self._by_types = _machine_code[self._kernel, _type_of(self.given)]
        if (types := _type_of(others)) not in self._by_types:
            self._by_types[types] = _compile(self._kernel, (*self.given, *others))
        return self._by_types[types]

    def steadily(self) -> Callable[..., Result]:
        """For a caller whose arguments keep their types from call to call, and so need checking only once."""
        code, given = None, self.given

        def call(*others: Any) -> Result:
            nonlocal code
            if code is None:
                code = self.machine_code(*others)
            return code(*given, *others)

        return call


def call_each(kernels: Iterable[Bound[None]], arguments: Iterable[tuple[Any, ...]]) -> None:
    """Call each kernel with its own arguments, whose types are the same for all."""
    code, known = None, None
    for kernel, own in zip(kernels, arguments, strict=True):
        if code is None or kernel._by_types is not known:
            code, known = kernel.machine_code(*own), kernel._by_types
        code(*kernel.given, *own)


def _compile(kernel: Callable[..., Result], arguments: tuple[Any, ...]) -> Any:
    import numba.extending

    dispatcher: Any = getattr(kernel, "dispatcher", kernel)
    if not numba.extending.is_jitted(dispatcher):
        return dispatcher
    return dispatcher.compile(tuple(map(numba.typeof, arguments)))


def _type_of(value: Any) -> Any:
    """All that decides which machine code a value needs."""
    if isinstance(value, (np.ndarray, np.void)):
        return type(value), value.dtype, value.ndim, value.flags.num
    return (type(value), *map(_type_of, value)) if isinstance(value, tuple) else type(value)
