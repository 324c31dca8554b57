"""Kernels in Numba, through its public interface. Importing this file takes longer than a small model's whole run."""

from functools import cache
from importlib import import_module
from inspect import currentframe, signature
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import intrinsic, overload

from lpccmat.support.delays import LEDGER
from lpccmat.support.kernels import storage
from lpccmat.support.kernels.parts import MARK, NotLoaded, Part, digest, stamp

try:
    shortcuts: Any = import_module("lpccmat.support.kernels.shortcuts")
except (ImportError, AttributeError):
    shortcuts = None

OPTIONS = {"error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
"""What is not stated, a part would inherit from the first kernel that calls it."""

RECIPE = [stamp(code) for code in (getattr(currentframe(), "f_code", None), shortcuts and shortcuts.CODE) if code]
"""A change to how kernels are compiled makes them all stale."""


class Variant:
    """A kernel for arguments of certain types. Its user holds ``PREPARING``."""

    def __init__(self, part: Part, kinds: tuple[Any, ...]) -> None:
        self.part, self.kinds, self.dispatcher = part, kinds, _dispatcher(part)
        self.name = f"{part.function.__name__}-{digest([stamp(part), RECIPE, storage.machine(), _spelt(kinds)])}"

    @classmethod
    def of_call(cls, part: Part, arguments: tuple[Any, ...]) -> "Variant":
        omitted = list(signature(part.function).parameters.values())[len(arguments) :]
        return cls(part, (*map(numba.typeof, arguments), *(numba.types.Omitted(each.default) for each in omitted)))

    def is_ready(self) -> bool:
        """Say whether `load` would not have to compile."""
        return self.kinds in self.dispatcher.signatures or storage.find(self.name) is not None

    def load(self) -> None:
        """Make the dispatcher take these types: from the cache, or else by compiling into it."""
        if self.kinds in self.dispatcher.signatures:
            return
        if (folder := storage.find(self.name)) is not None:
            return self._compile_in(folder)
        storage.announce("compiling kernels; 'lpccmat warm-up' does that ahead of time.")
        LEDGER.misses += 1
        try:
            LEDGER.compiling = True
            with storage.new_entry(self.name) as folder:
                self._compile_in(folder)
        except OSError:  # as from a full disk; this process has the kernel all the same
            if self.kinds not in self.dispatcher.signatures:
                raise
        finally:
            LEDGER.compiling = False

    def _compile_in(self, folder: Path | None) -> None:
        if folder is not None:
            storage.cache_in(folder, self.dispatcher)
            if shortcuts:
                shortcuts.load_without_the_compiler(self.dispatcher)
        try:
            self.dispatcher.allowed = self.kinds
            self.dispatcher.compile(self.kinds)
        finally:
            self.dispatcher.allowed = None


def compile_named(module: str, name: str, kinds: tuple[Any, ...]) -> None:
    Variant(getattr(getattr(import_module(module), name), MARK), kinds).load()


@cache
def _dispatcher(part: Part) -> Any:
    dispatcher = numba.njit(nogil=True, **OPTIONS)(_linked(part))
    dispatcher.allowed = None
    return dispatcher


def _linked(part: Part) -> Any:
    """Return a copy of a part's function for Numba to compile. Its symbols differ from those of another version."""
    function = part.linked(_callable_from_kernels)
    function.__qualname__ = f"{part.function.__name__}_{stamp(part)}"
    return function


@cache
def _callable_from_kernels(part: Part) -> Any:
    if part.kind == "intrinsic":
        return intrinsic(part.detail)
    function, methods = _linked(part), {each: _linked(method) for each, method in part.methods().items()}

    def choose(*kinds: Any) -> Any:
        return methods[kinds[0].instance_class] if methods else function

    if shortcuts:
        shortcuts.define(function, choose, OPTIONS, counts_references=part.kind == "kernel")
    else:
        overload(function, jit_options=OPTIONS, strict=False)(choose)
    return function


def _spelt(kind: Any) -> object:
    """A named tuple's type is printed without its module and fields."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        return named and (repr(named), named._fields), [*map(_spelt, kind)]
    return str(kind)


class _Guard(event.Listener):  # type: ignore[misc]
    """Stops a dispatcher that is about to compile for a call's new types, so that the kernel can decide what to do."""

    def on_start(self, happening: Any) -> None:
        kinds = tuple(happening.data["args"])
        if getattr(happening.data["dispatcher"], "allowed", kinds) != kinds:
            raise NotLoaded

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Guard())
