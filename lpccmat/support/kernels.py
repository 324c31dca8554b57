"""The one way that kernels are compiled.

They release the GIL and share the cores through `lpccmat.support.threads`, not through Numba's own
threading, which is not safe under fork. There is no fastmath: bounds rest on IEEE rounding.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where some cache folder is writable."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _atomic_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _entry(context, builder, signature, arguments), arguments[2], "seq_cst")

    return numba.int64(array, numba.intp, numba.int64), generate


def _atomic_load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, arguments), "seq_cst", 8)

    return numba.int64(array, numba.intp), generate


atomic_add: Callable[[Any, int, int], int] = intrinsic(_atomic_add)
"""In a kernel, add to an entry of an int64 array that threads share, and return what it was."""

atomic_load: Callable[[Any, int], int] = intrinsic(_atomic_load)
