"""The time that goes to kernels which are not compiled yet, so that a run can say what it lost."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Delay:
    """What a call has lost since it began."""

    def __init__(self) -> None:
        self._seconds, self._misses = LEDGER.seconds, LEDGER.misses

    @property
    def seconds(self) -> float:
        """The time in which some thread was off the compiled path. With every kernel cached, none counts."""
        return LEDGER.seconds - self._seconds if LEDGER.misses > self._misses else 0.0


class _Ledger:
    def __init__(self) -> None:
        self._start, self._seconds, self.misses = 0.0, 0.0, 0
        self.forget_threads()

    def forget_threads(self) -> None:
        """A forked process has none of its parent's threads."""
        self._lock, self._threads, self.compiling = threading.Lock(), 0, False

    @property
    def seconds(self) -> float:
        with self._lock:
            return self._seconds + (time.perf_counter() - self._start) * (self._threads > 0)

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
