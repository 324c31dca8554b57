"""A kernel exists twice, and each copy must call the copies of its own kind."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType
from typing import Any, Literal, NamedTuple

MARK = "kernel_part"
"""The attribute under which a decorated function has its `Part`."""


class Part(NamedTuple):
    """A function as it was written, and how to compile it."""

    function: Any
    kind: Literal["kernel", "lean", "intrinsic", "by_type"]
    typer: Any = None
    in_numpy: Any = None
    """A faster form to run as Python, if there is one."""

    def uses(self) -> Iterator[tuple[str, Any]]:
        """Yield the module's names that the function may refer to, with a `Part` for each kernel or part."""
        if self.kind == "by_type":
            yield from ((each.__name__, getattr(getattr(each, self.function.__name__), MARK)) for each in self.typer)
            return
        names = self.function.__globals__
        for name in sorted(set(_names(self.function.__code__)) & names.keys()):
            yield name, getattr(names[name], MARK, names[name])

    def linked(self, resolve: Callable[["Part"], Any], **names: Any) -> Any:
        """Return a copy of the function that calls what ``resolve`` makes of each part, and has these names too."""
        function, parts = self.function, {name: resolve(used) for name, used in self.uses() if isinstance(used, Part)}
        return FunctionType(function.__code__, function.__globals__ | parts | names, argdefs=function.__defaults__)


@cache
def stamp(part: Part) -> str:
    """Return a digest of all that is frozen into a kernel: the files of its parts, and the numbers that they use.

    It is empty if the sources cannot be read.
    """
    frozen: list[object] = [_source("lpccmat.support.kernels.inner"), _source(part.function.__module__)]
    for name, used in part.uses():
        if isinstance(used, Part | int | float):
            frozen.append((name, stamp(used) if isinstance(used, Part) else used))
    return hashlib.sha256(repr(frozen).encode()).hexdigest()[:12] if all(frozen) else ""


@cache
def _source(module: str) -> bytes:
    try:
        return hashlib.sha256(inspect.getsource(sys.modules[module]).encode()).digest()
    except (OSError, TypeError):
        return b""


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
