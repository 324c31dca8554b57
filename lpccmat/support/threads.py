"""The time limit, and worker threads that can be told to stop.

Long native calls run on workers, so that the calling thread stays free to receive Ctrl-C.
"""

import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from numbers import Integral, Real
from typing import TypeVar

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.support.delays import LEDGER
from lpccmat.support.workers import POLL, Workers, is_worker, open_block

Result = TypeVar("Result")

MAX_THREADS = 8
"""Work is cut into the same chunks on every machine, so results do not depend on how many threads run."""

GRACE = 0.7
"""A call waits for its threads until this many seconds past its time limit."""

CHECK_WORK = 1e-4
"""The Python between two looks at the clock counts as this many seconds of work."""

_here = threading.local()


class OutOfTime(CancelledError):
    """Raised inside the package to unwind to the call that owns the clock."""


class Abandoned(BaseException):
    """Like Ctrl-C, it can strike in the middle of a step, and so passes every handler up to `Clock.enforced`."""


class Clock:
    """Counts down one call's time limit, or a share of it, and knows how many threads the call may use."""

    def __init__(self, time_limit: float | None = None, threads: int | None = None) -> None:
        if threads is not None and (isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1):
            raise LpccError(f"threads is {threads!r}; give a whole number from 1 up, or None for all cores.")
        self.threads = thread_count() if threads is None else min(int(threads), cores())
        if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
            raise LpccError(f"time_limit is {time_limit!r}; give seconds from 0 up, or None for no limit.")
        self.limit = math.inf if time_limit is None else float(time_limit)
        self._cancelled = False
        self._parent: Clock | None = None
        self.tick: Callable[[], None] = lambda: None
        """What the calling thread does from time to time while it waits for the workers."""
        self.pause: Callable[[], None] = lambda: None
        """What `check` does first: a task that takes turns with others rests in it."""
        self._work = [0.0]
        self._stops: dict[Callable[[], object], Clock] = {}
        self._start, self._delay = time.perf_counter(), LEDGER.now()

    def share(self, seconds: float) -> "Clock":
        """Return a clock that runs out after this long, or with this one. Cancelling it leaves this one running."""
        child = Clock(min(seconds, self.remaining), self.threads)
        child._parent, child.tick, child.pause, child._work = self, self.tick, self.pause, self._work
        child._stops = self._stops
        return child

    def unlimited(self) -> "Clock":
        """Return a clock that runs out with this one, but has no ``limit`` of its own."""
        child = self.share(math.inf)
        child.limit = math.inf
        return child

    @property
    def work(self) -> float:
        """The work that the whole call has counted, in seconds of a typical core. It is the same on every run."""
        return self._work[0]

    def count(self, work: float) -> None:
        self._work[0] += work

    @property
    def cancelled(self) -> bool:
        return self._cancelled or (self._parent is not None and self._parent.cancelled)

    def cancel(self) -> None:
        self._cancelled = True
        for stop, clock in self._stops.copy().items():
            if clock.cancelled:
                stop()

    @contextmanager
    def on_cancel(self, stop: Callable[[], object]) -> Iterator[None]:
        """Within this, a thread that cancels the clock calls ``stop``, to end a native call that does not check it."""
        self._stops[stop] = self
        try:
            yield
        finally:
            del self._stops[stop]

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        own = 0.0 if self._cancelled else max(0.0, self.limit - self.elapsed)
        return own if self._parent is None else min(own, self._parent.remaining)

    def grace(self) -> float:
        """Return the seconds that the whole call may still wait for its threads, whether or not it was cancelled."""
        return self.limit + GRACE - self.elapsed if self._parent is None else self._parent.grace()

    @property
    def compile_time(self) -> float:
        """The seconds so far that went to kernels which were not in the cache: compiling them, or doing without."""
        return LEDGER.now().since(self._delay)

    def explain_delay(self) -> None:
        """Warn if the time ran out, and compiling had a real part in that."""
        if self.elapsed >= self.limit and self.compile_time > 0.1 * self.elapsed:
            message = (
                f"the time limit cut this run short, and {self.compile_time:.1f} of its {self.elapsed:.1f} s went to "
                "kernels that were not compiled yet. Run 'lpccmat warm-up' once, and then run this again."
            )
            warnings.warn(message, LpccWarning, stacklevel=3)

    def check(self) -> None:
        """Raise `OutOfTime` once the limit has passed or the call was cancelled."""
        self.count(CHECK_WORK)
        self.pause()
        if not self.remaining:
            raise OutOfTime

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Within this, a kernel that is not compiled yet gives up when the time is out, which raises `OutOfTime`.

        On the calling thread it is also a block of `Workers`, so that many short tasks need only a few threads.
        """
        outer, _here.clock = getattr(_here, "clock", None), self
        try:
            with nullcontext() if is_worker() else Workers(self.grace):
                yield
        except Abandoned:
            raise OutOfTime from None
        finally:
            _here.clock = outer


def is_out_of_time() -> bool:
    """Say whether the clock that is enforced on this thread has run out."""
    return (clock := getattr(_here, "clock", None)) is not None and not clock.remaining


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return min(cores(), MAX_THREADS)


def run_all(tasks: Sequence[Callable[[], Result]], clock: Clock) -> list[Result]:
    """Run the tasks side by side. On Ctrl-C, cancel the clock, wait for them, and re-raise.

    A task that outlasts the whole call's time limit by `GRACE` is left to end by itself. After `OutOfTime`, whatever
    it works on must not be used again.
    """
    if is_worker():
        return [task() for task in tasks]
    with _workers(clock) as workers:
        return _results(workers, (workers.start(partial(_within, clock, task)) for task in tasks), clock)


@contextmanager
def ahead(task: Callable[[Clock], Result], clock: Clock) -> Iterator[Callable[[], Result]]:
    """Yield a function that returns the task's result. A spare thread begins it now, and gives up if it is not used."""
    if clock.threads == 1:
        yield partial(task, clock)
        return
    own = clock.share(math.inf)
    own.limit, own._start = clock.limit, clock._start
    with _workers(clock) as workers:
        try:
            future = workers.start(partial(_within, own, partial(task, own)))
            yield lambda: _results(workers, [future], clock)[0]
        finally:
            own.cancel()


def _workers(clock: Clock) -> AbstractContextManager[Workers]:
    """Return the block of `Workers` that is open, or else a new one."""
    return nullcontext(outer) if (outer := open_block()) else Workers(clock.grace)


def _results(workers: Workers, starting: Iterable[Future[Result]], clock: Clock) -> list[Result]:
    futures: list[Future[Result]] = []
    try:
        futures.extend(starting)
        while wait(futures, POLL).not_done and clock.remaining:
            clock.tick()
        clock.tick()
    except BaseException:
        clock.cancel()
        with suppress(OutOfTime):
            workers.results(futures, clock.grace)
        raise
    if (results := workers.results(futures, clock.grace)) is None:
        raise OutOfTime
    return results


def _within(clock: Clock, task: Callable[[], Result]) -> Result:
    with clock.enforced():
        return task()


def in_chunks(work: Callable[[int, int], Result], count: int, chunk: int, clock: Clock) -> list[Result]:
    """Return ``work(start, stop)`` for each chunk of ``range(count)``, sharing the cores and minding the clock."""
    starts = range(0, max(count, 1), chunk)
    waiting, done = iter(starts), {}

    def drain() -> None:
        for start in waiting:
            clock.check()
            done[start] = work(start, min(start + chunk, count))

    run_all([drain] * min(len(starts), clock.threads), clock)
    return [done[start] for start in starts]
