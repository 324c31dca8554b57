"""Kernels: loops over plain arrays, which run as Python until their work repays Numba, and then compiled.

Both ways give the same bits, so the moment of the change shows only in the time. For that there is no fastmath, and
a kernel must not lean on what Numba does and Python does not: widening small integers and singles, or adding booleans.

Compiled kernels release the GIL and share the cores through `lpccmat.support.threads`, not through Numba's own
threading, which is not safe under fork.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from lpccmat.support.kernels.linking import MARK, Part
from lpccmat.support.kernels.missing import FIRST_JOBS
from lpccmat.support.kernels.optional import OptionalKernels
from lpccmat.support.kernels.tiers import Kernel, Team

__all__ = [
    "OptionalKernels",
    "Team",
    "by_type",
    "intrinsic",
    "kernel",
    "kernel_like",
    "lean",
    "needed_by_all",
    "shared",
]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Make a kernel. While it runs, only other calls of the same kernel may write to its arrays."""
    return cast(Function, Kernel(function))


def kernel_like(in_numpy: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a kernel whose loops are too slow as Python. Until it is compiled, ``in_numpy`` gives the same bits."""
    return cast(Callable[[Function], Function], partial(Kernel, in_numpy=in_numpy))


def shared(team: Team) -> Callable[[Function], Function]:
    """Make one of several kernels whose arrays other threads write to. Each call must end soon, even as Python."""
    return cast(Callable[[Function], Function], partial(Kernel, team=team))


def needed_by_all(rehearse: Function) -> Function:
    """Mark a function that calls, on a tiny input, kernels which every run needs. They are compiled before others."""
    FIRST_JOBS.append(rehearse)
    return rehearse


def lean(function: Function) -> Function:
    """Make a part of the kernels that call it. It may make and return no array.

    It counts no references, so that calls and views cost next to nothing. From Python it runs as Python.
    """
    vars(function)[MARK] = Part(function, "lean")
    return function


def by_type(*classes: type) -> Callable[[Function], Function]:
    """Make a part that calls the method of its own name on its first argument, as its body does.

    Compiled, that argument is one of these named tuples, whose methods are `lean`. In Python it can be any object.
    """

    def mark(function: Function) -> Function:
        vars(function)[MARK] = Part(function, "by_type", classes)
        return function

    return mark


def intrinsic(typer: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a part that is compiled by ``typer``, as Numba's ``intrinsic`` takes it. The body is its Python form."""

    def mark(function: Function) -> Function:
        vars(function)[MARK] = Part(function, "intrinsic", typer)
        return function

    return mark
