"""The search that jumps back by its nogoods, as a job beside the tree.

It has no bound to be judged by until it ends. So its weight comes from its nogoods: short ones promise an end, above
all if propagation finds them with no LP.
"""

from lpccmat.solving.scheduling import LIKELY, POSSIBLE, USEFUL, Job
from lpccmat.solving.search import Search
from lpccmat.solving.tree.backjumping import BY_LP, GLUES, LEARNT
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.learner import Learner
from lpccmat.solving.tree.restarts import Tree

START, TRIAL = 0.02, 0.1
"""It starts after the first seconds of effort. Unless it leads, its weight falls once it has had the second."""

LEADING, BY_PROPAGATION, LONG = 20 * LIKELY, 0.97, 4.0
"""It leads once it has reached a point, if propagation finds this share of its nogoods. With short ones it then has the
first weight. That falls to a quarter as its seconds of effort pass the last, so that the tree is never starved."""

SHORT = 8
"""Nogoods are short up to this mean glue. Past that, the weight falls with its square."""

GUESSES = 20
"""Before it has any, it is taken to have so many nogoods, with twice the glue of short ones."""


def join(search: Search, tree: Tree) -> None:
    """Add the job, unless there are only sets, on which it cannot decide without an LP."""
    if search.tight.pairs.size or search.tight.integer.any():
        learning = Learning(search, tree)
        search.schedule.add(Job(learning.work, learning.prior, search.clock.threads, START, ready=learning.is_ready))


class Learning:
    """It begins on the root of a compiled tree that gains by inference, or that finds no point. It stays there.

    Each thread in it needs an LP of its own, so it has only one until it leads.
    """

    def __init__(self, search: Search, tree: Tree) -> None:
        self._search, self._tree, self._effort = search, tree, 0.0
        self._learner: Learner | None = None
        self._busy: set[int] = set()

    def is_ready(self) -> bool:
        if self._learner is not None:
            return not self._busy or _leads(self._learner)
        engine, search = self._tree.engine, self._search
        if not isinstance(engine, TreeEngine) or engine.kind == "highs" or not engine.root.is_checkable:
            return False
        finds_no_point = engine.lps > 0 and search.incumbent.best[1] is None and search.schedule.effort > TRIAL
        return engine.gains_by_inference or finds_no_point

    def prior(self) -> float:
        if (learner := self._learner) is None:
            return USEFUL
        glue = (learner.total(GLUES) + 2 * SHORT * GUESSES) / (learner.total(LEARNT) + GUESSES)
        shortness = min(SHORT / glue, 1.0) ** 2
        if _leads(learner):
            return max(LEADING * shortness * max(LONG / max(self._effort, LONG), 1 / 4), POSSIBLE)
        on_trial = USEFUL if self._search.incumbent.best[1] is None else 2 * USEFUL * shortness
        return max(on_trial * TRIAL / max(self._effort, TRIAL), POSSIBLE)

    def work(self, _: int, budget: float) -> bool:
        search, engine = self._search, self._tree.engine
        with search.schedule.lock:
            if not self.is_ready():
                return True
            if self._learner is None and isinstance(engine, TreeEngine) and engine is self._tree.engine:
                self._learner = Learner(engine.root, search.clock)
                search.enlist(self._learner)
            if (learner := self._learner) is None:
                return True
            self._busy.add(thread := min({*range(search.clock.threads)} - self._busy))
        learner.explore(thread, budget)
        self._effort += budget
        self._busy.remove(thread)
        if learner.exhausted:
            search.retire(learner)
        return not learner.exhausted


def _leads(learner: Learner) -> bool:
    return learner.points > 0 and learner.total(BY_LP) + 1 < (1 - BY_PROPAGATION) * learner.total(LEARNT)
