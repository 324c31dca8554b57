"""A tree's life in the search: it starts again on a better formulation, or over another LP."""

import threading
from collections.abc import Callable

import numpy as np

from lpccmat.cuts.set_rows import set_rows
from lpccmat.lp.tolerances import FAR
from lpccmat.problem import Problem
from lpccmat.solving.engines import Engine
from lpccmat.solving.engines.stable import StableEngine
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.scheduling import INNER, LIKELY, Job
from lpccmat.solving.search import Search
from lpccmat.solving.spreading.engine import SpreadEngine
from lpccmat.solving.tree.choosing import ALL, best_lp, is_compiled, is_small
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.setup import LpKind
from lpccmat.support.delays import LEDGER

WORTH = 0.3
"""A tree starts again on a formulation whose root bound gains this share of what its branching has gained."""


def is_boxed(problem: Problem) -> bool:
    """Say whether every member has bounds of a moderate size."""
    return bool((problem.upper - problem.lower)[problem.members].max(initial=0.0) <= FAR)


def with_set_rows(problem: Problem) -> Problem:
    return problem.with_rows(set_rows(problem, widest=FAR)) if problem.sets else problem


class Tree:
    """One branch-and-bound tree of a search. It uses the best of the ``allowed`` LPs, of which the last is HiGHS."""

    def __init__(self, search: Search, problem: Problem, allowed: tuple[LpKind, ...]) -> None:
        self._search, self.allowed, self.prior = search, allowed, LIKELY
        self._restarting, self._effort, self.is_small = threading.Lock(), 0.0, False
        self._awaited: LpKind | None = None
        self.on_compiled: Callable[[Tree], None] = lambda _: None
        """What to do if the tree had to begin over HiGHS, once its own LP is compiled."""
        self.engine: Engine = self._engine_for(problem)
        search.enlist(self.engine)

    def join(self, after: float = 0.0) -> None:
        """Take turns with the search's other jobs, once they have spent this effort."""
        search = self._search
        job = Job(self.work, lambda: self.prior, search.clock.threads, after, exact=True)
        job.bound = lambda: self.engine.bound
        job.ready = lambda: self.engine.has_work or self.engine.exhausted
        search.schedule.add(job)

    def work(self, thread: int, budget: float) -> bool:
        """Explore, and say whether there is more to do."""
        search, engine = self._search, self.engine
        with LEDGER.counting(self._awaited is not None):
            engine.explore(thread, budget)
        self._effort += budget
        if engine.exhausted:
            search.out_of_room |= engine.out_of_room
            search.retire(engine)
        elif isinstance(engine, TreeEngine) and engine.kind != "highs" and engine.in_trouble:
            self._change_lp(engine, ALL[ALL.index(engine.kind) + 1 :])
        elif (awaited := self._awaited) is not None and is_compiled(awaited):
            if self._change_lp(engine, self.allowed) and self.is_small:
                self.on_compiled(self)
        elif self._effort >= INNER:
            self._spread(engine)
        return engine is not self.engine or not engine.exhausted

    def _change_lp(self, engine: Engine, allowed: tuple[LpKind, ...]) -> bool:
        """Start again, unless another thread just has. The new LP is so much faster that the nodes are no loss."""
        with self._restarting:
            if is_due := engine is self.engine:
                self.allowed = allowed
                self.start_again(self._problem)
                self._search.schedule.forget(self.work)
        return is_due

    def _spread(self, engine: Engine) -> None:
        """Hand the nodes to an executor's workers, if there are any. Only this process can find it unbounded."""
        search = self._search
        if search.dispatcher is None or not isinstance(engine, TreeEngine) or engine.bound == -np.inf:
            return
        with self._restarting:
            spread = SpreadEngine(engine, search.clock) if engine is self.engine else None
            with search.schedule.lock:
                if spread is not None and engine is self.engine:
                    self._take(spread)
                    search.dispatcher.add(spread)

    def start_again(self, problem: Problem) -> None:
        """Go on from the root of another formulation."""
        self._take(self._engine_for(problem))

    def offer_root(self, problem: Problem, bound: float) -> None:
        """Make a formulation whose LP has this bound the search's best, if it is. Start again if that is worth it."""
        search = self._search
        with self._restarting:
            if bound >= search.root_bound:
                search.root, search.root_bound = problem, bound
                if not search.finished and self._is_outdone_by(bound):
                    self.start_again(problem)

    def _is_outdone_by(self, bound: float) -> bool:
        if np.isinf(root := (engine := self.engine).root_bound):
            return bound > root
        return bool(bound - root > max(WORTH * (engine.bound - root), 1e-6 * abs(root)))

    def try_stable_sets(self) -> None:
        """Change to the engine over stable sets, if it applies and promises a good bound."""
        engine, problem = self.engine, self._formulation.problem
        if not (isinstance(engine, TreeEngine) and is_small(problem) and StableEngine.applies(problem)):
            return
        if engine.root_bound == -np.inf:
            engine.explore(0, 0.0)
        if (stable := StableEngine(engine, self._search.clock)).promises(engine.root_bound, engine.root.duals):
            stable.start()
            with self._restarting:
                self._awaited, self.is_small = None, True
                self._take(stable)
            self._search.structure["engine"] = "stable sets"

    def _take(self, engine: Engine) -> None:
        old, self.engine, self._effort = self.engine, engine, 0.0
        if isinstance(old, SpreadEngine):
            old.is_replaced = True
        self._search.enlist(engine)
        self._search.retire(old)

    def _engine_for(self, problem: Problem) -> Engine:
        search, self._problem = self._search, problem
        self._formulation = formulation = Formulation(with_set_rows(problem), search.incumbent)
        kind = best_lp(formulation.problem, self.allowed)
        kind, self._awaited = (kind, None) if is_compiled(kind) else ("highs", kind)
        self.is_small = kind != "highs" and is_small(formulation.problem)
        return TreeEngine(formulation, search.clock, kind, now=search.schedule.now)
