"""The compiler in the search: the followers' identities and the disjunctive cuts, as far as they pay.

Their bounds count at once. What binds goes into `Search.root`, from which the tree and the MIP start again if that is
worth it. ``with_structure``, it first looks for levels and linked parts, and the jobs for those join too.
"""

import numpy as np

from lpccmat.bounding.engines.duality import with_paying_products
from lpccmat.bounding.engines.hierarchy import Hierarchy
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.compiler.disjunctions import cover_disjunctions
from lpccmat.compiler.levels import Levels
from lpccmat.cuts.pool import VIOLATION
from lpccmat.lp.tolerances import FAR
from lpccmat.presolve.cutoff import no_worse_than
from lpccmat.presolve.lifted import Lifted, has_gained
from lpccmat.presolve.propagation import implied_box
from lpccmat.problem import Problem
from lpccmat.solving.engines.stable import StableEngine
from lpccmat.solving.jobs import leader, parts
from lpccmat.solving.jobs.heuristics import after
from lpccmat.solving.scheduling import LIKELY, POSSIBLE, USEFUL
from lpccmat.solving.search import Search
from lpccmat.solving.tree.restarts import Tree, is_boxed
from lpccmat.support.arrays import Ints
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows

ROUNDS = 12
"""The rounds of stable-set cuts before a tree starts, and of other cuts before they are first offered to the tree."""


def add_cliques(search: Search, tree: Tree) -> None:
    """Give a small model's tree the stable-set cuts, if its boxed members have more conflicts than a matching."""
    listed = search.tight.listed()
    members = listed.members[(listed.upper - listed.lower)[listed.members] <= FAR]
    is_graph = listed.adjacency[members][:, members].nnz > members.size
    if is_graph and tree.is_small and not isinstance(tree.engine, StableEngine):
        tracker = search.tracker(search.tight, search.clock)
        levels = _hierarchy(search.tight, tracker)
        for _ in levels.course():
            if tracker.steps > ROUNDS or levels.lifting:
                break
        hand_over(search, tree, search.tight, tracker)


def join(search: Search, tree: Tree, *, with_structure: bool) -> None:
    if isinstance(tree.engine, StableEngine):
        if with_structure:
            parts.join_if_few_rows_link(search, tree, None)
    elif search.tight.members.size:
        cuts = RootCuts(search, tree, with_structure)
        search.schedule.add_task(cuts.run, cuts.prior, after=after(tree) / 2, bound=cuts.bound)


class RootCuts:
    def __init__(self, search: Search, tree: Tree, with_structure: bool) -> None:
        self._search, self._tree, self._with_structure = search, tree, with_structure
        self._prior, self._is_lifting, self._trackers = USEFUL, False, list[Tracker]()

    def prior(self) -> float:
        """Return its prior. A gap over 100 % mostly comes from multipliers that only the identities can bound."""
        is_wide = 1 < self._search.incumbent.gap_to(self._search.bound) < np.inf
        return LIKELY if self._is_lifting and is_wide else self._prior

    def bound(self) -> float:
        return max((tracker.value for tracker in self._trackers if tracker.steps), default=-np.inf)

    def run(self, clock: Clock) -> None:
        search, lifted, owner = self._search, None, None
        levels = search.levels() if self._with_structure else None
        if self._with_structure:
            parts.join_if_few_rows_link(search, self._tree, levels)
        if levels is not None:
            leader.join(search, self._tree, levels)
            lifted = self._with_identities(levels, clock)
            owner = levels.identities.owner if lifted is None else lifted.owner
        problem, x = search.root if lifted is None else lifted.extended, search.incumbent.best[1]
        if x is not None and not is_boxed(problem) and problem.c.any():
            problem = next(no_worse_than(problem, x, clock))
        # On an unbounded variable a cut needs tiny entries, which trouble a tableau.
        keeps = bool(np.ptp(implied_box(problem), axis=0).max() <= FAR) if self._tree.is_small else is_boxed(problem)
        if keeps or not self._tree.is_small:
            self._cut(problem, owner, keeps, clock)

    def _tracker(self, problem: Problem, clock: Clock) -> Tracker:
        self._trackers = [*self._trackers, self._search.tracker(problem, clock)]
        return self._trackers[-1]

    def _with_identities(self, levels: Levels, clock: Clock) -> Lifted | None:
        """Return the lifted problem, unless the identities gain and bound nothing."""
        search = self._search
        self._is_lifting = True
        lifted = with_paying_products(Lifted(search.tight, levels), tracker := self._tracker(search.tight, clock))
        self._is_lifting = False
        if lifted.further is None and not has_gained(search.tight, lifted.problem):
            return None
        search.structure["duality"] = "duality rows"
        self._tree.offer_root(lifted.extended, tracker.value)
        return lifted

    def _cut(self, problem: Problem, owner: Ints | None, keeps: bool, clock: Clock) -> None:
        tracker, due = self._tracker(problem, clock), ROUNDS
        for _ in _hierarchy(problem, tracker, owner).course():
            if tracker.steps >= due:
                due, self._prior = 2 * due, USEFUL if tracker.value >= self._search.bound else POSSIBLE
                if keeps:
                    hand_over(self._search, self._tree, problem, tracker)
        if keeps:
            hand_over(self._search, self._tree, problem, tracker)


def _hierarchy(problem: Problem, tracker: Tracker, owner: Ints | None = None) -> Hierarchy:
    return Hierarchy(problem, cover_disjunctions(problem.listed(), "all", tracker.clock), tracker, (), owner=owner)


def hand_over(
    search: Search,
    tree: Tree,
    problem: Problem,
    tracker: Tracker,
    *,
    proven_only: bool = True,
    slack: float = VIOLATION,
) -> Problem | None:
    """Offer the problem with the cuts that have less ``slack`` as the search's root, if its bound is the best."""
    _, x, lp, _ = tracker.best
    if x is None or not lp.cuts.lower.size or tracker.value <= search.root_bound:
        return None
    kept = np.flatnonzero((lp.proven | (not proven_only)) & (lp.cuts.A @ x - lp.cuts.lower < slack))
    search.structure["cuts"] = "cuts at the root"
    root = problem.with_rows(Rows(lp.cuts.A[kept], lp.cuts.lower[kept], lp.cuts.upper[kept]))
    tree.offer_root(root, tracker.value)
    return root
