"""Kernels: loops over plain arrays, which run as Python until their work repays Numba, and then compiled.

Both ways give the same bits, so the moment of the change shows only in the time. For that there is no fastmath, and
a kernel must not lean on what Numba does and Python does not: widening small integers and singles, or adding booleans.

Compiled kernels release the GIL and share the cores through `lpccmat.support.threads`, not through Numba's own
threading, which is not safe under fork.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from lpccmat.support.kernels.optional import OptionalKernels
from lpccmat.support.kernels.parts import MARK, Part
from lpccmat.support.kernels.tiers import Kernel

__all__ = ["OptionalKernels", "by_type", "intrinsic", "kernel", "lean"]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Make a kernel. Unless it is known to be compiled, only its own calls may write to its arrays meanwhile.

    It can be `lean` too, for when other kernels call it.
    """
    return cast(Function, Kernel(function))


def lean(function: Function) -> Function:
    """Make a part of the kernels that call it. It may make no array, and only another such part may get one from it.

    It counts no references, so that calls and views cost next to nothing. From Python it runs as Python.
    """
    return _marked(function, "lean")


def by_type(*classes: type) -> Callable[[Function], Function]:
    """Make a part that calls the method of its own name on its first argument, as its body does.

    Compiled, that argument is one of these named tuples, whose methods are `lean`. In Python it can be any object.
    """
    return lambda function: _marked(function, "by_type", classes)


def intrinsic(typer: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a part that is compiled by ``typer``, as Numba's ``intrinsic`` takes it. The body is its Python form."""
    return lambda function: _marked(function, "intrinsic", typer)


def _marked(function: Function, *how: Any) -> Function:
    vars(function)[MARK] = Part(function, *how)
    return function
