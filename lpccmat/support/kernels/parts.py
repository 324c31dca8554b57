"""The functions that kernels are made of. Each exists as Python and compiled, and calls the copies of its own kind."""

import dis
import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np

MARK = "kernel_part"
"""The attribute under which a decorated function has its `Part`."""


class NotLoaded(Exception):
    """A compiled kernel was called with types that it has not been loaded for."""


class Part(NamedTuple):
    """A function as it was written, and how to compile it. ``detail`` is what its decorator was given."""

    function: Any
    kind: Literal["kernel", "lean", "intrinsic", "by_type"]
    detail: Any = None

    def methods(self) -> dict[type, "Part"]:
        """Return the parts that a ``by_type`` part chooses among."""
        classes = self.detail if self.kind == "by_type" else ()
        return {each: getattr(getattr(each, self.function.__name__), MARK) for each in classes}

    def linked(self, resolve: Callable[["Part"], Any], **names: Any) -> Any:
        """Return a copy of the function that calls what ``resolve`` makes of each part, and has these names too."""
        old = self.function
        used = {name: resolve(value) if isinstance(value, Part) else value for name, value in uses(old).items()}
        return FunctionType(old.__code__, old.__globals__ | used | names, None, old.__defaults__, old.__closure__)


@cache
def uses(function: FunctionType) -> dict[str, Any]:
    """Return the globals that a function reads, with a `Part` for each kernel or part."""
    steps = (step for code in _with_nested(function.__code__) for step in dis.get_instructions(code))
    names, known = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}, function.__globals__
    return {name: getattr(known[name], MARK, known[name]) for name in sorted(names & known.keys())}


@cache
def stamp(value: Part | CodeType) -> str:
    """Return a digest of all that Numba freezes into a part: its code, its constants, and the parts that it calls.

    It is taken from what this process has imported, since the files may have changed or may not exist.
    """
    content: object = value
    if isinstance(value, Part):  # an intrinsic's body is not compiled
        content = value.detail if value.kind == "intrinsic" else (*value, *value.methods().values())
    return digest(_described(content, ()))


def digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:20]


def _described(value: Any, attributes: tuple[str, ...]) -> object:
    """Return a form of a value whose ``repr`` is the same in every process. Of a module, only ``attributes`` count."""
    match value:
        case Part():
            return stamp(value)
        case FunctionType():
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            names = tuple(name for code in _with_nested(value.__code__) for name in code.co_names)
            return _described((value.__code__, value.__defaults__, cells, *uses(value).items()), names)
        case CodeType():
            return value.co_code, value.co_names, value.co_varnames, _described(value.co_consts, ())
        case ModuleType() | type():
            found = [vars(value).get(name) for name in ("_fields", *attributes)]
            constants = [each for each in found if isinstance(each, int | float | tuple | np.generic | np.ndarray)]
            return value.__name__, _described([*constants, *vars(value).get("_field_defaults", {}).items()], ())
        case tuple() | list():
            return getattr(value, "_fields", ()), [_described(each, attributes) for each in value]
        case frozenset():
            return sorted(map(repr, value))
        case np.ndarray():
            return value.dtype, value.shape, value.tobytes()
    return value


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)
