"""The method ``strong`` as a helper, for a better bound on a dense model that will not be finished within its limit."""

from functools import partial

from lpccmat.bounding.methods import Method
from lpccmat.solving.effort import LIKELY, USEFUL
from lpccmat.solving.search import Search
from lpccmat.solving.trees import Tree
from lpccmat.support.threads import Clock

START = 0.2
"""It starts after this share of the time limit."""


def join(search: Search, tree: Tree) -> None:
    if tree.is_dense and search.problem.members.size:
        clock, leads = search.clock, [False]
        search.schedule.add_task(
            partial(_run, search, tree, leads),
            lambda: 10 * LIKELY if leads[0] else USEFUL,
            ready=lambda: clock.elapsed >= START * clock.limit,
        )


def _run(search: Search, tree: Tree, leads: list[bool], clock: Clock) -> None:
    """Its stages share out the time that is left, so their work is counted as the time that they take."""
    own, last = clock.share(clock.remaining), clock.elapsed

    def pause() -> None:
        nonlocal last
        own.count(clock.elapsed - last)
        leads[0] = tracker.value >= search.bound > tree.engine.bound + 1e-4 * abs(tracker.value)
        clock.pause()
        last = clock.elapsed

    own.pause, tracker = pause, search.tracker(search.problem, own)
    Method("strong", "all", "auto").run(tracker)
