"""When a kernel changes from Python to Numba.

A process starts in Python, without loading Numba at all. After `OPENING` seconds of that, or on a large input, each
kernel is looked for in the cache. One that is not there stays in Python until that has cost about as much as compiling.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import update_wrapper
from typing import Any

from lpccmat.errors import check_choice
from lpccmat.support.delays import LEDGER
from lpccmat.support.kernels import interpreted
from lpccmat.support.kernels.forking import PREPARING
from lpccmat.support.kernels.linking import MARK, Part
from lpccmat.support.threads import Clock, run_all

OPENING, PATIENCE = 0.3, 1.0
"""Seconds in Python: of all kernels together, before Numba is loaded; and of one that is not cached."""

FEW_ENTRIES, MOST_ENTRIES = 10_000, 1_000_000
"""A call with more entries than the first ends the opening. With more than the second, its kernel is compiled."""

SETTING, MODES = "LPCCMAT_KERNELS", ("auto", "python", "compiled")

_eager: list[bool] = []


@dataclass
class Team:
    """Kernels that change over together, since Python's atomic operations hold only while its calls take turns."""

    patience: float = PATIENCE
    compiled: bool = False
    turn: threading.Lock = field(default_factory=threading.Lock)

    def __post_init__(self) -> None:
        if hasattr(os, "register_at_fork"):  # a thread that had the turn does not exist in the child
            os.register_at_fork(after_in_child=lambda: setattr(self, "turn", threading.Lock()))


def mode() -> str:
    """Return how kernels are to run, by the environment."""
    check_choice(SETTING, chosen := os.environ.get(SETTING) or "auto", MODES)
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "python"
    return "compiled" if _eager else chosen


@contextmanager
def compiling_all() -> Iterator[None]:
    """Within this, a kernel is compiled on its first call."""
    _eager.append(True)
    try:
        yield
    finally:
        _eager.pop()


class Kernel:
    """Without a ``team``, a call in Python that takes too long is undone, and made again in Numba."""

    _opening = OPENING
    """What is left of it, for all kernels."""

    def __init__(self, function: Callable[..., Any], team: Team | None = None) -> None:
        update_wrapper(self, function)
        self._part = vars(self)[MARK] = Part(function, "kernel")
        self._team, self._can_undo = team or Team(), team is None
        self._patience, self._missing = self._team.patience, False
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        while self._compiled is None:
            with LEDGER.counting():
                if not self._changes_over(arguments):
                    # Ctrl-C must not strike inside a call that shares its arrays, and it never reaches a worker.
                    call = [lambda: self._in_python(arguments)]
                    if results := call[0]() if self._can_undo else run_all(call, Clock())[0]:
                        return results[0]
        return self._compiled(*arguments)

    def _changes_over(self, arguments: tuple[Any, ...]) -> bool:
        if (chosen := mode()) == "python":
            return False
        entries = sum(array.size for array in interpreted.arrays(arguments))
        due = chosen == "compiled" or self._team.compiled or self._patience <= 0 or entries > MOST_ENTRIES
        if due or entries > FEW_ENTRIES or not self._can_undo:
            Kernel._opening = 0.0
        # Even a look into the cache would wait for another thread's compiling to end.
        if not due and (Kernel._opening > 0 or self._missing or LEDGER.compiling):
            return False
        with PREPARING:
            from lpccmat.support.kernels import compiled

            self._missing = not compiled.prepare(self._part, arguments, only_cached=not due)
            ready = compiled.in_numba(self._part)
        if not self._missing:
            with self._team.turn:
                self._team.compiled, self._compiled = True, ready
        return not self._missing

    def _in_python(self, arguments: tuple[Any, ...]) -> list[Any]:
        """Return the result in a list, or nothing if the kernel must change over first."""
        with self._team.turn:
            if self._team.compiled:
                return []
            if mode() == "python":
                return [interpreted.run(self._part, arguments)]
            LEDGER.misses += self._missing
            start, seconds = time.perf_counter(), Kernel._opening if Kernel._opening > 0 else self._patience
            try:
                if self._can_undo:
                    return [interpreted.attempt(self._part, arguments, seconds)]
                return [interpreted.run(self._part, arguments)] if seconds > 0 else []
            except interpreted.TooLong:
                return []
            finally:
                Kernel._opening -= time.perf_counter() - start
                self._patience -= time.perf_counter() - start
