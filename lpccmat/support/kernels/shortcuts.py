"""All use of Numba's private names. It only saves time, and ``compiled.py`` does without it if this import fails.

docs/results.md has what each shortcut saves. To allow a newer Numba, raise `NEWEST` and run the tests.
"""

from collections.abc import Callable
from functools import cache
from inspect import currentframe
from typing import Any

import numba
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

NEWEST = (0, 68)

if numba.version_info.short > NEWEST:
    raise ImportError(f"the shortcuts were not tested with Numba {numba.__version__}")

CODE = getattr(currentframe(), "f_code", None)


class _OnlyForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def define(function: Any, choose: Callable[..., Any], options: dict[str, Any], counts_references: bool) -> None:
    """Make a kernel's call of ``function`` a call of what ``choose`` returns for the arguments' types.

    Numba would optimise each part with all that it calls, and make machine code of it, at every depth of the calls.
    Here a part only gets as far as LLVM's own language, and the kernel at the top is optimised once.
    """

    @cache
    def lowered(kinds: tuple[Any, ...]) -> Any:
        flags, context, chosen = compiler.Flags(), cpu_target.target_context, choose(*kinds)
        for name, value in {**options, "no_compile": True, "no_cpython_wrapper": True}.items():
            setattr(flags, name, value)
        flags.nrt, library = counts_references, _OnlyForLinking(context.codegen(), chosen.__qualname__)
        return compiler.compile_extra(cpu_target.typing_context, context, chosen, kinds, None, flags, {}, library)

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            """Constants count as their types, so that no part is compiled again for each of them."""
            return None if keywords else lowered(tuple(map(numba.types.unliteral, kinds))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = lowered(tuple(signature.args))
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    infer_global(function, numba.types.Function(Typing))
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(call)


def load_without_the_compiler(dispatcher: Any) -> None:
    """Before Numba reads its cache it imports its whole compiler, where cached code needs only the runtime."""
    rtsys.initialize(cpu_target.target_context)
    dispatcher._cache.load_overload = dispatcher._cache._load_overload
