"""The method ``strong`` as a job, for a better bound on a small model that will not be finished within its limit."""

import numpy as np

from lpccmat.bounding.methods import Method
from lpccmat.solving.scheduling import USEFUL
from lpccmat.solving.search import Search
from lpccmat.solving.tree.restarts import Tree
from lpccmat.support.clock import Clock

START = 0.2
"""It starts after this share of the time limit."""


def join(search: Search, tree: Tree) -> None:
    if tree.is_small and search.problem.members.size and (clock := search.clock).deadline.limit < np.inf:
        strong = Strong(search)
        search.schedule.add_task(
            strong.run,
            lambda: USEFUL,
            bound=lambda: strong.bound,
            ready=lambda: clock.deadline.elapsed >= START * clock.deadline.limit,
        )


class Strong:
    def __init__(self, search: Search) -> None:
        self._search, self.bound = search, -np.inf

    def run(self, clock: Clock) -> None:
        """Run ``strong``. Its stages share out the time that is left, so its work is counted as the time it takes."""
        own, last, rounds = clock.share(clock.remaining), clock.deadline.elapsed, 5

        def pause() -> None:
            nonlocal last
            own.meter.count(clock.deadline.elapsed - last)
            self.bound = tracker.value if tracker.steps > rounds else -np.inf  # it starts slowly
            clock.pause()
            last = clock.deadline.elapsed

        own.pause, tracker = pause, self._search.tracker(self._search.problem, own)
        Method("strong", "all", "auto").run(tracker)
