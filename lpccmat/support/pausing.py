"""A long task, run a slice at a time.

The task is a plain function on a thread of its own. It runs only while a caller waits for it, and rests inside
`Clock.check`. So even HiGHS's MIP can be put aside and taken up again, and the number of busy threads stays the same.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress

from lpccmat.support.clock import GRACE, Clock, OutOfTime
from lpccmat.support.threads import enforced
from lpccmat.support.workers import Workers, open_block


class Pausable:
    """A task that runs in turns. Its clock ends with the given one, but has no limit of its own to take shares of.

    Its thread belongs to the block of `Workers` in which it is made.
    """

    def __init__(self, task: Callable[[Clock], object], clock: Clock, now: Callable[[], float]) -> None:
        self._task, self._now, self._until = task, now, 0.0
        self._clock, self._alone = clock.share(math.inf), clock.threads == 1
        self._clock.deadline.limit = math.inf
        self._clock.pause, self._clock.threads = self._pause, 1
        self._may_run, self._has_run = threading.Semaphore(0), threading.Semaphore(0)
        self._workers = open_block() or Workers(clock.deadline.grace)
        self._future: Future[None] | None = None
        self._thread, self._ended = 0, False

    def advance(self, budget: float) -> bool:
        """Let the task run until ``now`` has moved on this far, and say whether it has more to do."""
        self._until = self._now() + budget
        if self._future is None:
            self._future = self._workers.start(self._run)
        else:
            self._may_run.release()
        while not self._has_run.acquire(timeout=0.02):
            if not self._clock.remaining:  # `check` would count work, and so make it depend on the time
                raise OutOfTime
        if self._ended:
            self._future.result()
        return not self._ended

    def close(self) -> None:
        """End the task at its next look at the clock. A run on one thread waits for that, to stay repeatable."""
        self._clock.cancellation.set()
        self._may_run.release()
        if self._future is not None and self._alone:
            wait([self._future], GRACE / 4)

    def _run(self) -> None:
        self._thread = threading.get_ident()
        try:
            with suppress(OutOfTime), enforced(self._clock):
                self._task(self._clock)
        finally:
            self._thread, self._ended = 0, True
            self._has_run.release()

    def _pause(self) -> None:
        if threading.get_ident() == self._thread and self._now() >= self._until and self._clock.remaining:
            self._has_run.release()
            while not self._may_run.acquire(timeout=0.5) and self._clock.remaining:
                pass
