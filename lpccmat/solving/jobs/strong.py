"""The method ``strong`` as a job, for a better bound on a small model that the tree does not soon finish."""

import numpy as np

from lpccmat.bounding.methods import Method
from lpccmat.solving.scheduling import LATER, USEFUL
from lpccmat.solving.search import Search
from lpccmat.solving.tree.restarts import Tree
from lpccmat.support.clock import Clock

START = 3 * LATER
"""It starts after these seconds of effort."""


def join(search: Search, tree: Tree) -> None:
    if tree.is_small and search.problem.members.size:
        strong, schedule = Strong(search), search.schedule
        schedule.add_task(
            strong.run, lambda: USEFUL, bound=lambda: strong.bound, ready=lambda: schedule.effort >= START
        )


class Strong:
    def __init__(self, search: Search) -> None:
        self._search, self.bound = search, -np.inf

    def run(self, clock: Clock) -> None:
        own, rounds = clock.share(np.inf), 5
        own.deadline.limit = np.inf

        def pause() -> None:
            self.bound = tracker.value if tracker.steps > rounds else -np.inf  # it starts slowly
            clock.pause()

        own.pause, tracker = pause, self._search.tracker(self._search.problem, own)
        Method("strong", "all", "auto").run(tracker)
