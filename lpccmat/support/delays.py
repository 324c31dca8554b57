"""The time that goes to kernels which are not compiled yet, so that a run can say what it lost."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Delay(NamedTuple):
    """Seconds in which some thread was off the compiled path, and how often that was for want of a cached kernel."""

    seconds: float
    misses: int

    def since(self, earlier: "Delay") -> float:
        """Return the seconds lost. With every kernel cached, none count."""
        return self.seconds - earlier.seconds if self.misses > earlier.misses else 0.0


class _Ledger:
    def __init__(self) -> None:
        self._start, self._seconds, self.misses = 0.0, 0.0, 0
        self.forget_threads()

    def forget_threads(self) -> None:
        """A forked process has none of its parent's threads."""
        self._lock, self._threads, self.compiling = threading.Lock(), 0, False

    def now(self) -> Delay:
        with self._lock:
            return Delay(self._seconds + (time.perf_counter() - self._start) * (self._threads > 0), self.misses)

    @contextmanager
    def counting(self, is_delayed: bool = True) -> Iterator[None]:
        self._count(is_delayed)
        try:
            yield
        finally:
            self._count(-is_delayed)

    def _count(self, threads: int) -> None:
        """Note that so many more threads are delayed."""
        with self._lock:
            self._seconds += (time.perf_counter() - self._start) * (self._threads > 0)
            self._start, self._threads = time.perf_counter(), self._threads + threads


LEDGER = _Ledger()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=LEDGER.forget_threads)
