"""The one rule that shares out a search's effort: each job gets it in proportion to its weight.

A job's weight is its prior, plus the share of the gap that it should close if its own effort were doubled. That is
judged from the last doubling: by the points that were found on its turns, and by how far its own bound is heading past
the best one. A bound that is heading for less shrinks the prior instead, and one that is well ahead of all others
raises it.

Effort is time. On one thread with no workers it is counted work instead, so that every run takes the same path.
"""

import math
import threading
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from lpccmat.points.incumbent import FINDER, Incumbent
from lpccmat.support.clock import CHECK_WORK, Clock
from lpccmat.support.pausing import Pausable

LIKELY, USEFUL, POSSIBLE = 0.6, 0.12, 0.015
"""A job's weight before it has shown anything: if it should settle the search, often helps, or seldom does."""

SLICES = (0.004, 0.06)
"""A turn lasts a quarter of the effort so far, within these seconds."""

INNER = 0.25
"""The seconds of effort that an inner search, on a part or a neighbourhood, gets before the next one has its turn."""

LATER = 1.0
"""The seconds of effort within which the tree of a small model mostly ends. Until then it has only the quick jobs."""

SLOW = 0.8
"""A search is slow while doubling its effort leaves this share of the gap. A bound is well ahead if it leaves less."""


@dataclass(eq=False)
class Job:
    """Anything that takes turns: a tree, a way to find points, the cuts.

    ``work`` gets a thread's number and the effort to spend, and says whether there is more to do. As many threads as
    there are ``threads`` can be in it at once. It has no turn until the search has spent the effort ``after``, unless a
    thread would be idle. The search goes on for as long as some job is ``exact``, that is, able to settle it.
    """

    work: Callable[[int, float], bool]
    prior: Callable[[], float]
    threads: int = 1
    after: float = 0.0
    exact: bool = False
    ready: Callable[[], bool] = lambda: True
    bound: Callable[[], float] = lambda: -math.inf
    close: Callable[[], None] = lambda: None
    efforts: list[float] = field(default_factory=lambda: [0.0])
    bounds: list[float] = field(default_factory=lambda: [-math.inf])
    point_gains: list[float] = field(default_factory=lambda: [0.0])
    free: deque[int] = field(default_factory=deque)
    starts: dict[int, float] = field(default_factory=dict)

    def effort_by(self, now: float) -> float:
        """Return its effort with the turns that are going on, so that a long one does not draw in every thread."""
        return self.efforts[-1] + CHECK_WORK + sum(now - start for start in self.starts.values())

    def weight(self, bound: float, value: float, runner_up: float) -> float:
        """Return its weight, given the search's bound, its point's value, and the second best bound of a job."""
        half = bisect_right(self.efforts, self.efforts[-1] / 2) - 1
        weight, own, earlier = self.prior(), self.bounds[-1], self.bounds[max(half, min(1, len(self.bounds) - 1))]
        if 0 < value - bound < math.inf and math.isfinite(own - earlier):
            left = max(value - max(2 * own - earlier, own), 0.0) / (value - bound)
            weight += 2 * LIKELY * (left <= 1 and value - own < SLOW * (value - runner_up) < math.inf)
            weight = weight + 1 - left if left <= 1 else weight * max(1 / left**2, POSSIBLE / USEFUL)
        return weight + min(self.point_gains[-1] - self.point_gains[half], LIKELY)


class Schedule:
    """The jobs of the search that has this incumbent and this ``bound``."""

    def __init__(self, clock: Clock, incumbent: Incumbent, bound: Callable[[], float], *, has_workers: bool) -> None:
        self._clock, self._incumbent, self._bound, self.effort = clock, incumbent, bound, 0.0
        self._gaps = [(0.0, math.inf)]
        self.now: Callable[[], float] = (
            time.perf_counter if has_workers or clock.threads > 1 else lambda: clock.meter.seconds
        )
        self._jobs: list[Job] = []
        self.lock = threading.Condition()

    def add(self, job: Job) -> Job:
        job.free.extend(range(job.threads))
        with self.lock:
            self._jobs.append(job)
            self.lock.notify_all()
        return job

    def add_task(self, task: Callable[[Clock], object], prior: Callable[[], float], **options: object) -> Job:
        """Add a job that is a plain function, whose turns end when it looks at its clock."""
        paused = Pausable(task, self._clock, self.now)
        return self.add(Job(lambda _, budget: paused.advance(budget), prior, close=paused.close, **options))  # type: ignore[arg-type]

    def forget(self, work: Callable[[int, float], bool]) -> None:
        """Let the job with this ``work`` begin anew, so that it has the turns until it has caught up with the rest."""
        with self.lock:
            for job in self._jobs:
                if job.work == work:
                    job.efforts, job.bounds, job.point_gains = [0.0], [-math.inf], [0.0]

    @property
    def is_slow(self) -> bool:
        """Whether the last doubling of the effort left most of the gap open."""
        earlier = self._gaps[max(bisect_right(self._gaps, (self.effort / 2, math.inf)) - 1, 0)][1]
        return not self._gaps[-1][1] < SLOW * earlier

    @property
    def can_settle(self) -> bool:
        return any(job.exact for job in self._jobs)

    def close(self) -> None:
        """End every job."""
        with self.lock:
            jobs, self._jobs = self._jobs, []
            self.lock.notify_all()
        for job in jobs:
            job.close()

    def rest(self) -> None:
        """Wait a moment, or until a turn ends."""
        with self.lock:
            self.lock.wait(SLICES[0] / 2)

    def turn(self) -> None:
        """Give one turn to the job that has had least for its weight, or wait a moment if none can take it."""
        bound, value = self._bound(), self._incumbent.best[0]
        with self.lock:
            if not (ready := [job for job in self._jobs if job.free and job.ready()]):
                self.rest()
                return
            runner_up = sorted([-math.inf, -math.inf, *(each.bounds[-1] for each in self._jobs)])[-2]
            start = self.now()
            job = min(
                ready,
                key=lambda each: (
                    max(each.after, self.effort),
                    each.effort_by(start) / each.weight(bound, value, runner_up),
                ),
            )
            job.starts[thread := job.free.popleft()] = start
            self._gaps.append((self.effort, value - bound))
        mark = FINDER.set(job)
        try:
            goes_on = job.work(thread, min(max(self.effort / 4, SLICES[0]), SLICES[1]))
        finally:
            FINDER.reset(mark)
        spent, own, found = max(self.now() - start, CHECK_WORK), job.bound(), self._incumbent.best[0]
        gained = self._incumbent.finder is job and found < value < math.inf
        gain = (value - found) / max(min(value - bound, abs(value)), value - found) if gained else 0.0
        with self.lock:
            self.effort += spent
            job.efforts.append(job.efforts[-1] + spent)
            job.bounds.append(own)
            job.point_gains.append(job.point_gains[-1] + gain)
            job.free.append(thread)
            del job.starts[thread]
            self.lock.notify_all()
            if not goes_on:
                self._jobs = [each for each in self._jobs if each is not job]
