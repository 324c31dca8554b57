"""The parts that a compiled kernel calls.

Numba would optimise each function with all that it calls, and make machine code of it, at every depth of the calls.
Here a part only gets as far as LLVM's own language. The kernel at the top is optimised once, with its parts linked in.
"""

from functools import cache
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from lpccmat.support.kernels.linking import Part, stamp

OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
"""What is not stated, a part would inherit from the first kernel that calls it."""

KERNEL_OPTIONS = {**OPTIONS, "nogil": True, "_nrt": True}
"""They are in this file because a change to it makes every cached kernel stale."""


class _OnlyForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def linked(part: Part) -> Any:
    """Return a copy of a part's function for Numba to compile. Its symbols differ from those of another version."""
    function = part.linked(_callable_from_kernels)
    function.__qualname__ += f"_{stamp(part)}"
    return function


@cache
def _callable_from_kernels(part: Part) -> Any:
    if part.kind == "intrinsic":
        return intrinsic(part.typer)
    return _lowering(part)[0]


@cache
def _lowering(part: Part) -> tuple[Any, Any]:
    function = linked(part)

    @cache
    def lowered(kinds: tuple[Any, ...]) -> Any:
        if part.kind == "by_type":
            return _lowering(dict(part.uses())[kinds[0].instance_class.__name__])[1](kinds)
        flags, context = compiler.Flags(), cpu_target.target_context
        for name, value in {**OPTIONS, "no_compile": True, "no_cpython_wrapper": True}.items():
            setattr(flags, name, value)
        flags.nrt, library = part.kind == "kernel", _OnlyForLinking(context.codegen(), function.__qualname__)
        return compiler.compile_extra(cpu_target.typing_context, context, function, kinds, None, flags, {}, library)

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            """Constants count as their types, so that no part is compiled again for each of them."""
            return None if keywords else lowered(tuple(map(types.unliteral, kinds))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = lowered(tuple(signature.args))
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function, lowered
