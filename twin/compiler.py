"""Numba's compiler, without the work that kernels do not need.

Numba makes machine code and wrappers for every function, and optimises it again in each of its callers. Here a kernel
that another calls stays LLVM code, and becomes machine code only as a part of the kernel that Python calls.

That halves the time, but leans on Numba's inner names. Importing this module fails if one of them has gone, or
with a later series of Numba than the tested one, in which they may mean something else.
"""

from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numba
from numba.core import caching, codegen, compiler, registry, runtime, types
from numba.extending import models, register_model

TESTED_SERIES = (0, 68)

if numba.version_info.short > TESTED_SERIES:
    raise ImportError(f"Numba {numba.__version__} has not been tested with this compiler")
attrgetter(
    "_codegen._data_layout",
    "_codegen._function_pass_manager",
    "_final_module",
    "_finalize_final_module",
    "_finalized",
    "_optimize_final_module",
    "_optimize_functions",
    "enable_object_caching",
)(codegen.JITCodeLibrary(registry.cpu_target.target_context.codegen(), "probe"))
attrgetter("_values", "no_compile")(compiler.Flags())
attrgetter("insert_user_function")(registry.cpu_target.target_context)
attrgetter("_replace", "entry_point", "fndesc", "library", "target_context")(compiler.CompileResult)
attrgetter("get_call_type")(types.Dispatcher)
attrgetter("_cache")(registry.CPUDispatcher(lambda: None))
attrgetter("_guard_against_spurious_io_errors", "_load_overload")(caching.FunctionCache)
attrgetter("initialize")(runtime.rtsys)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Numba also sets up its passes for each function that is only declared, which takes longer than the rest."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Nothing outside calls this copy of a callee, so LLVM may inline it or change how it takes its arguments."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _CalleeLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Flags(compiler.Flags):  # type: ignore[misc]
    """They are a part of the key at each look-up of an operator, and Numba's own are slow to compare."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, compiler.Flags) and self._values == other._values

    def __hash__(self) -> int:
        return len(self._values)


class EntryCompiler(compiler.Compiler):  # type: ignore[misc]
    """For a kernel that Python calls."""

    library_class = _Library

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.flags = _Flags(self.state.flags)
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class CalleeCompiler(EntryCompiler):
    """For a kernel that a kernel calls."""

    library_class = _CalleeLibrary

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers find the code by its entry point, which is never called but must be a built-in, and no other's.
        entry_point = result.library.__sizeof__
        result.target_context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba first imports all that it can compile, for 0.3 s. Code that hashes no text needs only its runtime."""
        runtime.rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def load_directly(dispatcher: Any) -> None:
    dispatcher._cache = _Cache(dispatcher.py_func)


class Callee(types.Dispatcher):
    """The type of a kernel in its caller. Numba's own compiles it anew for each constant that it is given."""

    def get_call_type(self, context: Any, arguments: Sequence[Any], named: Mapping[str, Any]) -> Any:
        plain_named = {name: _plain(argument) for name, argument in named.items()}
        return super().get_call_type(context, tuple(map(_plain, arguments)), plain_named)


def _plain(argument: Any) -> Any:
    return argument.literal_type if isinstance(argument, types.IntegerLiteral | types.BooleanLiteral) else argument


register_model(Callee)(models.OpaqueModel)
