"""The method ``strong`` as a helper, for a better bound on a dense model that will not be finished within its limit."""

import numpy as np

from lpccmat.bounding.methods import Method
from lpccmat.solving.effort import USEFUL
from lpccmat.solving.search import Search
from lpccmat.solving.trees import Tree
from lpccmat.support.threads import Clock

START = 0.2
"""It starts after this share of the time limit."""


def join(search: Search, tree: Tree) -> None:
    if tree.is_dense and search.problem.members.size and (clock := search.clock).limit < np.inf:
        strong = Strong(search)
        search.schedule.add_task(
            strong.run, lambda: USEFUL, bound=lambda: strong.bound, ready=lambda: clock.elapsed >= START * clock.limit
        )


class Strong:
    def __init__(self, search: Search) -> None:
        self._search, self.bound = search, -np.inf

    def run(self, clock: Clock) -> None:
        """Run ``strong``. Its stages share out the time that is left, so its work is counted as the time it takes."""
        own, last, rounds = clock.share(clock.remaining), clock.elapsed, 5

        def pause() -> None:
            nonlocal last
            own.count(clock.elapsed - last)
            self.bound = tracker.value if tracker.steps > rounds else -np.inf  # it starts slowly
            clock.pause()
            last = clock.elapsed

        own.pause, tracker = pause, self._search.tracker(self._search.problem, own)
        Method("strong", "all", "auto").run(tracker)
