"""Kernels in Numba. Importing this file takes longer than a small model's whole run."""

import logging
import threading
from functools import cache
from importlib import import_module
from typing import Any

import numba
from numba.core import event

from lpccmat.support.delays import LEDGER
from lpccmat.support.kernels import inner, storage
from lpccmat.support.kernels.linking import MARK, Part, stamp

NOWHERE = (
    "compiled kernels cannot be kept, since none of these folders can be written: {}. "
    "Set NUMBA_CACHE_DIR to one that can."
)

_building, _here = threading.RLock(), threading.local()
_built: dict[Part, Any] = {}


class _NotCached(Exception):
    pass


def in_numba(part: Part) -> Any:
    """Return what compiles on its first call."""
    with _building:
        if part not in _built:
            dispatcher = numba.njit(**inner.KERNEL_OPTIONS)(inner.linked(part))
            dispatcher.is_lpccmat_kernel = True
            if stamp(part):
                dispatcher._cache = storage.Stored(part)
            _built[part] = dispatcher
        return _built[part]


def kinds_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


def prepare(part: Part, kinds: tuple[Any, ...], *, only_cached: bool) -> bool:
    """Load or compile a kernel for arguments of these types, and say whether it is ready."""
    _here.only_cached = only_cached
    try:
        in_numba(part).compile(kinds)
    except _NotCached:
        return False
    finally:
        _here.only_cached = False
    return True


def compile_named(module: str, name: str, kinds: tuple[Any, ...]) -> None:
    prepare(getattr(getattr(import_module(module), name), MARK), kinds, only_cached=False)


def why_nothing_is_kept() -> str:
    """Return a sentence for the user, which is empty if kernels are kept."""
    return "" if storage.lasting_folder() else NOWHERE.format(", ".join(map(str, storage.usual_folders())))


@cache
def announce() -> None:
    logging.getLogger("lpccmat").warning(
        "lpccmat: %s",
        why_nothing_is_kept()
        or "compiling kernels, and running more slowly until they are ready. Those that are finished are kept for "
        "later runs; 'lpccmat warm-up' compiles them all ahead of time.",
    )


class _Listener(event.Listener):  # type: ignore[misc]
    """Numba tells it when it has not found a kernel in the cache, and is about to compile."""

    def on_start(self, happening: Any) -> None:
        if hasattr(happening.data["dispatcher"], "is_lpccmat_kernel"):
            self._note(1)
            LEDGER.misses += 1
            if getattr(_here, "only_cached", False):
                raise _NotCached
            announce()

    def on_end(self, happening: Any) -> None:
        if hasattr(happening.data["dispatcher"], "is_lpccmat_kernel"):
            self._note(-1)

    @staticmethod
    def _note(change: int) -> None:
        LEDGER.compiling += change
        LEDGER.count(change)


event.register("numba:compile", _Listener())
