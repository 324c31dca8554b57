"""Running tasks on worker threads, within a clock.

Long native calls run on workers, so that the calling thread stays free to receive Ctrl-C.
"""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import TypeVar

from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.workers import POLL, Workers, is_worker, open_block

Result = TypeVar("Result")

_here = threading.local()


class Abandoned(BaseException):
    """Like Ctrl-C, it can strike in the middle of a step, and so passes every handler up to `enforced`."""


@contextmanager
def enforced(clock: Clock) -> Iterator[None]:
    """Within this, a kernel that is not compiled yet gives up when the time is out, which raises `OutOfTime`.

    On the calling thread it is also a block of `Workers`, so that many short tasks need only a few threads.
    """
    outer, _here.clock = getattr(_here, "clock", None), clock
    try:
        with nullcontext() if is_worker() else Workers(clock.deadline.grace):
            yield
    except Abandoned:
        raise OutOfTime from None
    finally:
        _here.clock = outer


def is_out_of_time() -> bool:
    """Say whether the clock that is enforced on this thread has run out."""
    return (clock := getattr(_here, "clock", None)) is not None and not clock.remaining


def run_all(
    tasks: Sequence[Callable[[], Result]], clock: Clock, tick: Callable[[], None] = lambda: None
) -> list[Result]:
    """Run the tasks side by side, and ``tick`` meanwhile. On Ctrl-C, cancel the clock, wait for them, and re-raise.

    A task that outlasts the whole call's time limit by `GRACE` is left to end by itself. After `OutOfTime`, whatever
    it works on must not be used again.
    """
    if is_worker():
        return [task() for task in tasks]
    with _workers(clock) as workers:
        return _results(workers, (workers.start(partial(_within, clock, task)) for task in tasks), clock, tick)


@contextmanager
def ahead(task: Callable[[Clock], Result], clock: Clock) -> Iterator[Callable[[], Result]]:
    """Yield a function that returns the task's result. A spare thread begins it now, and gives up if it is not used."""
    if clock.threads == 1:
        yield partial(task, clock)
        return
    own = clock.share(math.inf)
    own.deadline = clock.deadline
    with _workers(clock) as workers:
        try:
            future = workers.start(partial(_within, own, partial(task, own)))
            yield lambda: _results(workers, [future], clock, lambda: None)[0]
        finally:
            own.cancellation.set()


def _workers(clock: Clock) -> AbstractContextManager[Workers]:
    """Return the block of `Workers` that is open, or else a new one."""
    return nullcontext(outer) if (outer := open_block()) else Workers(clock.deadline.grace)


def _results(
    workers: Workers, starting: Iterable[Future[Result]], clock: Clock, tick: Callable[[], None]
) -> list[Result]:
    futures: list[Future[Result]] = []
    try:
        futures.extend(starting)
        while wait(futures, POLL).not_done and clock.remaining:
            tick()
        tick()
    except BaseException:
        clock.cancellation.set()
        with suppress(OutOfTime):
            workers.results(futures, clock.deadline.grace)
        raise
    if (results := workers.results(futures, clock.deadline.grace)) is None:
        raise OutOfTime
    return results


def _within(clock: Clock, task: Callable[[], Result]) -> Result:
    with enforced(clock):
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
