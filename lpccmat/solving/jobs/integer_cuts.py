"""The cuts of mixed-integer programming as a job: cliques, cuts from the tableau, and nogoods over binaries.

It starts again whenever another job has improved the search's root.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lpccmat.bounding.engines.hierarchy import stable_set_families
from lpccmat.bounding.engines.rounds import Rounds, Settings
from lpccmat.bounding.engines.tracker import Course, Tracker
from lpccmat.compiler.relaxation import plain
from lpccmat.cuts.pool import VIOLATION
from lpccmat.cuts.tableau import TableauCuts
from lpccmat.presolve.packing import with_binary_conflicts
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.solving.engines.stable import StableEngine
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.jobs.mip import suits_mip
from lpccmat.solving.jobs.root_cuts import ROUNDS, hand_over
from lpccmat.solving.scheduling import LIKELY, USEFUL, Job
from lpccmat.solving.search import Search
from lpccmat.solving.tree.choosing import ALL, best_lp
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.nogood_rows import NogoodRows
from lpccmat.solving.tree.restarts import Tree
from lpccmat.solving.tree.setup import Root
from lpccmat.support.clock import Clock
from lpccmat.support.pausing import Pausable

START = 0.03
"""It starts after these seconds of effort."""

KEEPS_UP, GAINS = 0.7, 0.05
"""The cuts gain well while they have this share of all that the search has added to the LP's bound, and the last three
rounds added the second share of the gap."""

SETTINGS = Settings("cuts", window=4, share=0.002, gain=1e-6, plateau=4, patience=3, tolerance=1e-5)

NOGOODS = replace(SETTINGS, patience=8)
"""Nogoods are short, and one that is slack at the root often binds below it. So the tree gets all that are left."""


def join(search: Search, tree: Tree) -> None:
    """Add the job, unless the model has no objective. Without integers, it must be sparse for any cut to be kept."""
    problem = search.tight
    if problem.c.any() and (problem.integer.any() or (best_lp(problem, ALL) != "dense" and problem.sets.short.all())):
        cuts = IntegerCuts(search, tree)
        search.schedule.add(Job(cuts.work, cuts.prior, after=START, ready=cuts.is_ready, close=cuts.close))


class IntegerCuts:
    def __init__(self, search: Search, tree: Tree) -> None:
        self._search, self._tree = search, tree
        self._run: Pausable | None = None
        self._values: list[float] = []
        self._seen: Problem | None = None

    def prior(self) -> float:
        """Return its prior. That is high for the first rounds on a model that suits, and while the cuts gain well."""
        search, values = self._search, self._values
        if len(values) < 2:
            return 2 * LIKELY if suits_mip(search.tight) else USEFUL
        gained, lately = values[-1] - values[0], values[-1] - values[max(len(values) - 4, 0)]
        if not gained > KEEPS_UP * (search.bound - values[0]):
            return USEFUL
        return 4 * LIKELY if lately > GAINS * min(search.incumbent.best[0] - values[-1], gained) else LIKELY

    def is_ready(self) -> bool:
        return self._run is not None or self._search.root is not self._seen

    def work(self, _: int, budget: float) -> bool:
        search = self._search
        if self._run is None:
            # The big-M rows of the first cliques would make the cuts from the tableau dense.
            self._seen = problem = search.tight if self._seen is None else search.root
            self._run = Pausable(partial(self._cut, problem), search.clock, search.schedule.now)
        if not self._run.advance(budget):
            self._run = None
        return True

    def close(self) -> None:
        if (run := self._run) is not None:
            run.close()

    def _cut(self, problem: Problem, clock: Clock) -> None:
        """The nogoods take longest to find, so they come in once the other cuts have stalled."""
        search, self._values = self._search, []
        rounds = Rounds(plain(problem), tracker := search.tracker(problem, clock), SETTINGS)
        cheap = [TableauCuts(problem, rounds.lp, implied_box(problem))]
        self._follow(rounds.course(cheap, stable_set_families(with_binary_conflicts(problem), clock)), problem, tracker)
        if problem.integer.any() and isinstance(engine := self._tree.engine, TreeEngine) and engine.kind != "highs":
            root = Root(Formulation(problem, search.incumbent, reduce=False), clock, engine.kind)
            if root.is_checkable:
                rounds.settings = NOGOODS
                self._follow(rounds.course([NogoodRows(root, clock)]), problem, tracker, np.inf)

    def _follow(self, course: Course, problem: Problem, tracker: Tracker, slack: float = VIOLATION) -> None:
        """Hand the cuts over at the end, and meanwhile whenever the rounds have doubled."""
        due = ROUNDS
        for count, value in enumerate(course):
            self._values = [*self._values, value]
            if count >= due:
                due *= 2
                self._hand_over(problem, tracker, slack)
        self._hand_over(problem, tracker, slack)

    def _hand_over(self, problem: Problem, tracker: Tracker, slack: float) -> None:
        """The search over stable sets has no use for cuts, so they get a tree of their own if they are ahead of it."""
        if (root := hand_over(self._search, self._tree, problem, tracker, proven_only=False, slack=slack)) is not None:
            self._seen = root
            if isinstance(engine := self._tree.engine, StableEngine) and tracker.value > engine.bound:
                self._tree = Tree(self._search, root, ALL)
                self._tree.join()
