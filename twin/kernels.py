"""The decorator that compiles every kernel, and the array types that kernels share."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.int8]
Flags = NDArray[np.bool_]
Records = Any  # an array of `record_type`, or one element of it; NumPy cannot type their fields

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]
_configuring = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile a function on first use. It releases the GIL, and division by zero gives inf or NaN.

    It can neither make an array nor return one, which spares it counting references at every call and view.
    """
    return cast(Function, Kernel(function, counts_references=False))


def array_kernel(function: Function) -> Function:
    """A kernel that may make or return arrays, also inside a tuple. One that returns any is for its like to call."""
    return cast(Function, Kernel(function, counts_references=True))


class Kernel:
    """Stands for Numba's dispatcher until its first use, so that a plant file is checked without loading Numba."""

    stand_in: ClassVar[Callable[["Kernel"], Callable[..., Any]] | None] = None  # gives what runs in place of each

    def __init__(self, function: Callable[..., Any], counts_references: bool) -> None:
        update_wrapper(self, function)
        self.function, self._counts_references = function, counts_references
        # Numba notices edits to a kernel's own file only; this folder changes with what it calls, too.
        self._folder = (root := cache_root()) and root / _source_digest(function.__module__)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.dispatcher(*arguments, **named)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def dispatcher(self) -> Any:
        """What a call from Python goes to."""
        return Kernel.stand_in(self) if Kernel.stand_in else self.compiled

    @cached_property
    def compiled(self) -> Any:
        """The cache's folder is not a public setting of Numba's. Without it a kernel compiles at each start."""
        numba, options = _numba(), self._options()
        if lean := _lean_compiler():
            options["pipeline_class"] = lean.EntryCompiler
        with _configuring:
            if self._folder and (configured := getattr(numba.config, "CACHE_DIR", None)) is not None:
                numba.config.CACHE_DIR = str(self._folder)
                try:
                    cached = numba.njit(cache=True, **options)(self.function)
                    if lean and numba.extending.is_jitted(cached):
                        lean.load_directly(cached)
                finally:
                    numba.config.CACHE_DIR = configured
                if not numba.extending.is_jitted(cached) or Path(cached.stats.cache_path).is_relative_to(self._folder):
                    return cached
        return numba.njit(**options)(self.function)

    @cached_property
    def callee(self) -> Any:
        """What a call from a kernel goes to. It is cached as a part of that kernel."""
        if lean := _lean_compiler():
            options = self._options() | {"no_cpython_wrapper": True, "pipeline_class": lean.CalleeCompiler}
            return _numba().njit(**options)(self.function)
        return self.compiled

    def _options(self) -> dict[str, Any]:
        """`_nrt` is not a public one. Without it a kernel is slower."""
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        known_options = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
        return options | {"_nrt": self._counts_references} if hasattr(known_options, "_nrt") else options


@cache
def _numba() -> Any:
    import numba.extending

    # So that one kernel can call another.
    type_of_callee = lean.Callee if (lean := _lean_compiler()) else numba.typeof
    numba.extending.typeof_impl.register(Kernel, lambda own, _: type_of_callee(own.callee))
    return numba


@cache
def _lean_compiler() -> Any:
    """None with a Numba that it does not fit, whose own compiler takes twice as long."""
    try:
        from twin import compiler
    except (ImportError, AttributeError, TypeError):
        return None
    return compiler


@contextmanager
def on_first_compile(action: Callable[[], None]) -> Iterator[None]:
    """Act once, when a kernel is not found in the cache and before it is compiled."""
    from numba.core import event

    waiting = [action]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            if waiting:
                waiting.pop()()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def record_type(**fields: Any) -> np.dtype[Any]:
    """A structured type whose fields read as attributes, compiled or not."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


@cache
def cache_root() -> Path | None:
    """The first writable place for compiled code, or None to compile on every start."""
    for folder in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir("heat-twin")):
        if not folder:
            continue
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return Path(folder)
    return None


@cache
def _source_digest(module_name: str) -> str:
    """A hash of a module's source and that of every module of ours that it takes a name from."""
    found: set[str] = set()
    waiting = [module_name]
    while waiting:
        name = waiting.pop()
        if name in found:
            continue
        found.add(name)
        for value in list(vars(sys.modules[name]).values()):
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            if isinstance(home, str) and home.startswith(_PACKAGE + "."):
                waiting.append(home)
    digest = hashlib.sha256()
    for name in sorted(found):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
        # A number does not say which module it came from, so its value stands for that module.
        digest.update(
            repr([item for item in vars(sys.modules[name]).items() if type(item[1]) in (int, float)]).encode()
        )
    return digest.hexdigest()[:16]
