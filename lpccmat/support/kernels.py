"""The one way that kernels are compiled.

They release the GIL and share the cores through `lpccmat.support.threads`, not through Numba's own
threading, which is not safe under fork. Bounds rest on IEEE rounding, so only `loose` ones have fastmath.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


_stamps: dict[str, str] = {}


_OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
"""What is not stated, a kernel would inherit from the first one that calls it."""


def _stamp(names: dict[str, Any]) -> str:
    """Return a digest of what a module's kernels may freeze in from elsewhere: imported kernels and numbers."""
    module = names["__name__"]
    if module not in _stamps:
        parts: list[object] = [inspect.getsource(sys.modules[__name__])]
        for name, value in names.items():
            if hasattr(value, "py_func") and value.__module__ != module:
                parts += [inspect.getsource(sys.modules[value.__module__]), _stamp(value.py_func.__globals__)]
            elif isinstance(value, int | float):
                parts.append((name, value))
        _stamps[module] = hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
    return _stamps[module]


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where some cache folder is writable."""
    # Numba checks a cached kernel against its own file alone, and files it under this name.
    with suppress(OSError):  # without the sources there is no cache either
        function.__qualname__ += f"_{_stamp(function.__globals__)}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, _nrt=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, _nrt=True, **_OPTIONS)(function))


def lean(function: Function, **options: Any) -> Function:
    """Compile a function as a part of the kernels that call it. It may make and return no array.

    It counts no references, so that calls and views cost next to nothing. From Python it runs as Python.
    """
    vars(function)["py_func"] = function
    return cast(Function, register_jitable(**_OPTIONS | {"_nrt": False} | options)(function))


def loose(function: Function) -> Function:
    """Compile a `lean` function whose sums may be reordered. Nothing that proves a bound may be one."""
    return lean(function, fastmath={"reassoc", "contract", "nsz"})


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
