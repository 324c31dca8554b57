"""When a kernel changes from Python to Numba.

A process starts in Python, without loading Numba at all. After `OPENING` seconds of that, or on a large input, each
kernel is looked for in the cache. One that is not there stays in Python while another process compiles it. A call that
is still going on when that ends is undone, and made again in Numba.
"""

import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial, update_wrapper
from typing import TYPE_CHECKING, Any

from lpccmat.errors import check_choice
from lpccmat.support.delays import LEDGER
from lpccmat.support.kernels import interpreted
from lpccmat.support.kernels.forking import PREPARING
from lpccmat.support.kernels.parts import MARK, NotLoaded, Part
from lpccmat.support.threads import Abandoned, is_out_of_time

if TYPE_CHECKING:
    from lpccmat.support.kernels.compiled import Variant

OPENING = 0.3
"""Numba is loaded after this many seconds in Python, of all kernels together."""

SLOW, PATIENCE = 0.2, 1.0
"""After so many seconds in Python, a kernel is compiled before others; and in this process, if no other does it."""

FEW_ENTRIES, MOST_ENTRIES = 10_000, 1_000_000
"""A call with more entries than the first ends the opening. With more than the second, Python is not even tried."""

BETWEEN_LOOKS = 0.1
"""The seconds between two looks into the cache. A shorter call in Python is also let finish after the time limit."""

SETTING, MODES = "LPCCMAT_KERNELS", ("auto", "foreground", "python", "compiled")

_chosen = ContextVar("kernels", default="")


class _NotCached(BaseException):
    """Ends the work of `runs_from_the_cache`."""


def mode() -> str:
    """Return how kernels are to run: as `in_mode` or else the environment says."""
    check_choice(SETTING, chosen := os.environ.get(SETTING) or "auto", MODES)
    config = getattr(sys.modules.get("numba"), "config", None)
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0") or getattr(config, "DISABLE_JIT", False):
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


class Kernel:
    """A function that runs as Python until it is compiled for its arguments' types.

    Calls in Python take turns, and loading takes a turn too. So on arrays that threads share, a call in Python never
    overlaps another call: its atomic operations hold, and it can be undone.
    """

    _opening = OPENING
    """The seconds of `OPENING` that are left, for all kernels together."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._part: Part = vars(self).setdefault(MARK, Part(function, "kernel"))
        self._dispatcher: Callable[..., Any] | None = None
        self._turns = defaultdict[int, threading.Lock](threading.Lock)  # by process, since a fork can copy a held lock
        self._seconds = self._next_look = 0.0

    def __call__(self, *arguments: Any) -> Any:
        while True:
            if self._dispatcher is not None:
                try:
                    return self._dispatcher(*arguments)
                except NotLoaded:
                    pass
                except SystemError as error:
                    raise _unwrapped(error) from None
            with LEDGER.counting(), self._turns[os.getpid()], suppress(interpreted.Stopped):
                if (variant := self._due(arguments)) is None:
                    return self._in_python(arguments)
                with PREPARING:
                    variant.load()
                self._dispatcher = variant.dispatcher

    def _due(self, arguments: tuple[Any, ...], spent: float = 0.0) -> "Variant | None":
        """Return the variant to load, or None to stay in Python. A call there has taken ``spent`` so far."""
        if (chosen := mode()) == "python":
            return None
        if not spent and (self._dispatcher or _entries(arguments) > FEW_ENTRIES):
            Kernel._opening = 0.0
        # Before a call, a kernel with any variant always looks, since other threads may be in the one for these types.
        may_skip = chosen in ("auto", "foreground") and (spent or self._dispatcher is None)
        if may_skip and (spent < Kernel._opening or time.perf_counter() < self._next_look or LEDGER.compiling):
            return None
        with PREPARING:
            from lpccmat.support.kernels.compiled import Variant

            if mode() == "python":  # Numba's own settings are known only now
                return None
            if (variant := Variant.of_call(self._part, arguments)).is_ready() or chosen == "compiled":
                return variant
            if chosen == "cached":
                raise _NotCached
            LEDGER.misses += 1
            seconds = self._seconds + spent
            if not (chosen == "auto" and self._order(variant, seconds > SLOW)) and seconds > PATIENCE:
                return variant
        self._next_look = time.perf_counter() + BETWEEN_LOOKS
        return None

    def _order(self, variant: "Variant", is_slow: bool) -> bool:
        """Say whether another process is on its way to compile a variant. It can only if a module names the kernel."""
        from lpccmat.support.kernels import background, compiled

        module, name = self._part.function.__module__, self._part.function.__name__
        if module == "__main__" or getattr(sys.modules.get(module), name, None) is not self:
            return False
        job = partial(compiled.compile_named, module, name, variant.kinds)
        return background.order(variant.name, job, "slow" if is_slow else "minor")

    def _in_python(self, arguments: tuple[Any, ...]) -> Any:
        if mode() == "python":
            return interpreted.run(self._part, arguments)
        start = time.perf_counter()

        def should_stop() -> bool:
            if (spent := time.perf_counter() - start) > BETWEEN_LOOKS and is_out_of_time():
                raise Abandoned
            return self._due(arguments, spent) is not None

        try:
            if _entries(arguments) <= MOST_ENTRIES:
                return interpreted.attempt(self._part, arguments, should_stop)
            while not should_stop():
                time.sleep(BETWEEN_LOOKS / 10)
            raise interpreted.Stopped
        finally:
            Kernel._opening -= (spent := time.perf_counter() - start)
            self._seconds += spent


def _entries(arguments: tuple[Any, ...]) -> int:
    return sum(array.size for array in interpreted.arrays(arguments))


def _unwrapped(error: SystemError) -> BaseException:
    """Numba wraps a Ctrl-C that arrives while it hands an array back."""
    cause = error.__cause__
    while isinstance(cause, SystemError):
        cause = cause.__cause__
    return cause if isinstance(cause, KeyboardInterrupt) else error
