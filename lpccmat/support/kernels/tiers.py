"""When a kernel changes from Python to Numba.

A process starts in Python, without loading Numba at all. After `OPENING` seconds of that, or on a large input, each
kernel is looked for in the cache. One that is not there stays in Python, and after `PATIENCE` seconds another process
compiles it. A call that is still going on when that ends is undone, and made again in Numba.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial, update_wrapper
from typing import Any

from lpccmat.errors import check_choice
from lpccmat.support.delays import LEDGER
from lpccmat.support.kernels import interpreted
from lpccmat.support.kernels.forking import PREPARING
from lpccmat.support.kernels.linking import MARK, Part
from lpccmat.support.kernels.missing import Missing, order_first_jobs
from lpccmat.support.threads import Abandoned, Clock, is_out_of_time, run_all

OPENING = 0.3
"""Numba is loaded after this many seconds in Python, of all kernels together."""

PATIENCE, LONG_CALL = 3.0, 0.7
"""One that is not cached is compiled once its calls have taken as long as that will, or a single call this long."""

FEW_ENTRIES, MOST_ENTRIES = 10_000, 1_000_000
"""A call with more entries than the first ends the opening. With more than the second, Python is not even tried."""

LAST_CALL = 0.1
"""After the time limit, a call in Python is given up once it has taken this long."""

SETTING, MODES = "LPCCMAT_KERNELS", ("auto", "python", "compiled")

_chosen = ContextVar("kernels", default="")


class _NotCached(BaseException):
    """Ends the work of `runs_from_the_cache`."""


def mode() -> str:
    """Return how kernels are to run: as `in_mode` or else the environment says."""
    check_choice(SETTING, chosen := os.environ.get(SETTING) or "auto", MODES)
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "python"
    return _chosen.get() or chosen


@contextmanager
def in_mode(chosen: str) -> Iterator[None]:
    mark = _chosen.set(chosen)
    try:
        yield
    finally:
        _chosen.reset(mark)


def runs_from_the_cache(work: Callable[[], object]) -> bool:
    """Do some work with compiled kernels. At the first one that is not cached, stop and return False."""
    with suppress(_NotCached), in_mode("cached"):
        work()
        return True
    return False


class Team:
    """Kernels whose calls take turns until all are compiled, since Python's atomic operations hold only so.

    They must be among some `OptionalKernels`, which has them compiled.
    """

    def __init__(self) -> None:
        self.members, self.turn = list["Kernel"](), threading.Lock()
        if hasattr(os, "register_at_fork"):  # a thread that had the turn does not exist in the child
            os.register_at_fork(after_in_child=lambda: setattr(self, "turn", threading.Lock()))


class Kernel:
    """A function that runs as Python until it is compiled.

    With a ``team``, other threads write to its arrays, so a call in Python cannot be undone and runs to its end.
    """

    _opening = OPENING
    """The seconds of `OPENING` that are left, for all kernels together."""

    def __init__(self, function: Callable[..., Any], team: Team | None = None, in_numpy: Any = None) -> None:
        update_wrapper(self, function)
        self._part = vars(self)[MARK] = Part(function, "kernel", in_numpy=in_numpy)
        self._team, self._can_undo = team or Team(), team is None
        self._team.members.append(self)
        self._seconds = 0.0
        self._missing: Missing | None = None
        self._loaded: Callable[..., Any] | None = None
        self._compiled: Callable[..., Any] | None = None
        """The compiled function, once the whole team is loaded."""

    def __call__(self, *arguments: Any) -> Any:
        while self._compiled is None:
            with LEDGER.counting(), suppress(interpreted.Stopped):
                self._load_if_due(arguments)
                if self._compiled is None:
                    # Ctrl-C must not strike inside a call that shares its arrays, and it never reaches a worker.
                    call = partial(self._in_turn, arguments)
                    if results := call() if self._can_undo or self._loaded else run_all([call], Clock())[0]:
                        return results[0]
        try:
            return self._compiled(*arguments)
        except SystemError as error:  # Numba wraps a Ctrl-C that arrives while it hands an array back
            cause = error.__cause__
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    def _load_if_due(self, arguments: tuple[Any, ...]) -> None:
        if self._loaded is not None or (chosen := mode()) == "python":
            return
        if not self._can_undo or _entries(arguments) > FEW_ENTRIES:
            Kernel._opening = 0.0
        if chosen == "auto" and not self._is_due():
            return
        with PREPARING:
            from lpccmat.support.kernels import compiled, storage

            function, kinds = self._part.function, compiled.kinds_of(arguments)
            is_named = getattr(sys.modules.get(function.__module__), function.__name__, None) is self
            # No other process can compile what no module names. One that has ended without a result has failed.
            is_up_to_us = not is_named or (self._missing is not None and self._missing.is_over())
            must = chosen == "compiled" or (chosen == "auto" and is_up_to_us)
            if not compiled.prepare(self._part, kinds, only_cached=not must):
                if chosen == "cached":
                    raise _NotCached
                job = partial(compiled.compile_named, function.__module__, function.__name__, kinds)
                self._missing = self._missing or Missing(job, partial(storage.Stored(self._part).has, kinds))
                return
            self._loaded = compiled.in_numba(self._part)
        with self._team.turn:
            if all(member._loaded for member in self._team.members):
                for member in self._team.members:
                    member._compiled = member._loaded

    def _is_due(self, spent: float = 0.0) -> bool:
        """Say whether to look into the cache, with a call under way for so long. That would wait for any compiling."""
        is_due = spent >= Kernel._opening if self._missing is None else self._missing.is_over()
        return is_due and not LEDGER.compiling

    def _in_turn(self, arguments: tuple[Any, ...]) -> list[Any]:
        """Return the result in a list, or nothing if the kernel has changed over meanwhile."""
        with self._team.turn:
            if self._loaded is not None:
                return [] if self._compiled else [self._loaded(*arguments)]
            if mode() == "python":
                return [interpreted.run(self._part, arguments)]
            LEDGER.misses += self._missing is not None
            stop = partial(self._should_stop, start := time.perf_counter())
            try:
                if not self._can_undo:
                    return [interpreted.run(self._part, arguments)]
                if self._part.in_numpy or _entries(arguments) <= MOST_ENTRIES:
                    return [interpreted.attempt(self._part, arguments, stop)]
                while not stop():
                    time.sleep(LAST_CALL / 10)
                return []
            finally:
                Kernel._opening -= (spent := time.perf_counter() - start)
                self._order_if_slow(spent)
                self._seconds += spent

    def _should_stop(self, start: float) -> bool:
        if (spent := time.perf_counter() - start) > LAST_CALL and is_out_of_time():
            raise Abandoned
        self._order_if_slow(spent)
        return self._is_due(spent)

    def _order_if_slow(self, spent: float) -> None:
        if self._missing is not None and self._can_undo and (total := self._seconds + spent) > OPENING:
            order_first_jobs()
            if total > PATIENCE or spent > LONG_CALL:
                self._missing.order()


def _entries(arguments: tuple[Any, ...]) -> int:
    return sum(array.size for array in interpreted.arrays(arguments))
