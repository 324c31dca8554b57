"""What a long computation is handed: its deadline, a way to cancel it, its threads and its work meter."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from copy import copy
from numbers import Integral, Real

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.support.delays import Delay

MAX_THREADS = 8
"""Work is cut into the same chunks on every machine, so results do not depend on how many threads run."""

GRACE = 0.7
"""A call waits for its threads until this many seconds past its time limit."""

CHECK_WORK = 1e-4
"""The Python between two looks at the clock counts as this many seconds of work."""


class OutOfTime(CancelledError):
    """Raised inside the package to unwind to the call that owns the clock."""


class Deadline:
    """A ``limit`` in seconds from now, within any ``outer`` one."""

    def __init__(self, limit: float, outer: "Deadline | None" = None) -> None:
        self.limit, self._outer, self._start = limit, outer, time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        own = max(0.0, self.limit - self.elapsed)
        return own if self._outer is None else min(own, self._outer.remaining)

    def grace(self) -> float:
        """Return the seconds that the whole call may still wait for its threads."""
        return self.limit + GRACE - self.elapsed if self._outer is None else self._outer.grace()


class Cancellation:
    """A flag that any thread can set. It counts as set once the ``outer`` one is."""

    def __init__(self, outer: "Cancellation | None" = None) -> None:
        self._outer, self._is_set = outer, False
        self._stops: dict[Callable[[], object], Cancellation] = {} if outer is None else outer._stops

    @property
    def is_set(self) -> bool:
        return self._is_set or (self._outer is not None and self._outer.is_set)

    def set(self) -> None:
        self._is_set = True
        for stop, flag in self._stops.copy().items():
            if flag.is_set:
                stop()

    @contextmanager
    def calling(self, stop: Callable[[], object]) -> Iterator[None]:
        """Within this, a thread that sets the flag calls ``stop``, to end a native call that does not look at it."""
        self._stops[stop] = self
        try:
            yield
        finally:
            del self._stops[stop]


class WorkMeter:
    """Counts work in ``seconds`` of a typical core. Unlike time, that is the same on every run."""

    seconds = 0.0

    def count(self, seconds: float) -> None:
        self.seconds += seconds


class Clock:
    """Those three for one call or a part of it, with its number of ``threads`` and the `Delay` of its kernels."""

    def __init__(self, time_limit: float | None = None, threads: int | None = None) -> None:
        if threads is not None and (isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1):
            raise LpccError(f"threads is {threads!r}; give a whole number from 1 up, or None for all cores.")
        if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
            raise LpccError(f"time_limit is {time_limit!r}; give seconds from 0 up, or None for no limit.")
        self.threads = min(MAX_THREADS if threads is None else int(threads), cores())
        self.deadline = Deadline(math.inf if time_limit is None else float(time_limit))
        self.cancellation, self.meter, self.delay = Cancellation(), WorkMeter(), Delay()
        self.pause: Callable[[], None] = lambda: None
        """What `check` does first: a `lpccmat.support.pausing.Pausable` task rests in it."""

    def share(self, seconds: float) -> "Clock":
        """Return a clock that runs out after this long, or with this one. Cancelling it leaves this one running."""
        part = copy(self)
        part.deadline = Deadline(min(seconds, self.remaining), self.deadline)
        part.cancellation = Cancellation(self.cancellation)
        return part

    @property
    def remaining(self) -> float:
        return 0.0 if self.cancellation.is_set else self.deadline.remaining

    def check(self) -> None:
        """Raise `OutOfTime` once the limit has passed or the call was cancelled."""
        self.meter.count(CHECK_WORK)
        self.pause()
        if not self.remaining:
            raise OutOfTime


def explain_delay(clock: Clock) -> None:
    """Warn if the time ran out, and compiling had a real part in that."""
    if (elapsed := clock.deadline.elapsed) >= clock.deadline.limit and (lost := clock.delay.seconds) > 0.1 * elapsed:
        message = (
            f"the time limit cut this run short, and {lost:.1f} of its {elapsed:.1f} s went to kernels that were not "
            "compiled yet. Run 'lpccmat warm-up' once, and then run this again."
        )
        warnings.warn(message, LpccWarning, stacklevel=3)


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
