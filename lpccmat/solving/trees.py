"""A tree: one formulation, explored by the engine that suits it, and by another if that one can go no further."""

import threading
from collections.abc import Callable

import numpy as np

from lpccmat.cuts.set_rows import set_rows
from lpccmat.errors import TooLargeError
from lpccmat.lp.tolerances import FAR
from lpccmat.problem import Problem
from lpccmat.solving.branching.leader_ranges import LeaderRanges
from lpccmat.solving.effort import INNER, LIKELY, Helper
from lpccmat.solving.engines import Engine, dense
from lpccmat.solving.engines.dense import DenseEngine
from lpccmat.solving.engines.sparse import SparseEngine
from lpccmat.solving.engines.stable import StableEngine
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.search import Search
from lpccmat.solving.spreading.engine import SpreadEngine
from lpccmat.support.delays import LEDGER

DENSE_ENTRIES = 2_000_000
"""Past this many rows times columns, the dense engine is no faster than HiGHS."""

PYTHON_ROWS = 20
"""With up to this many rows, a few LPs on a tableau are quick even before its kernels are compiled."""

WORTH = 0.3
"""A tree starts again on a formulation whose root bound gains this share of what its branching has gained."""


def is_boxed(problem: Problem) -> bool:
    """Say whether every member has bounds of a moderate size."""
    return bool((problem.upper - problem.lower)[problem.members].max(initial=0.0) <= FAR)


def suits_dense(problem: Problem) -> bool:
    m, n = problem.A.shape
    return dense.fits(problem) and m * n <= DENSE_ENTRIES and n <= dense.MOST_COLUMNS


def with_set_rows(problem: Problem) -> Problem:
    return problem.with_rows(set_rows(problem, widest=FAR))


class Tree:
    """One branch-and-bound tree of a search.

    ``engines`` is ``"dense"`` or ``"sparse"`` for that engine alone, or ``"auto"``. ``ranges`` needs the sparse one.
    """

    def __init__(self, search: Search, problem: Problem, engines: str, ranges: LeaderRanges | None = None) -> None:
        self._search, self.engines, self.prior, self._ranges = search, engines, LIKELY, ranges
        self._restarting, self._effort, self.is_dense = threading.Lock(), 0.0, False
        self._awaits_kernels = False
        self.on_change_to_dense: Callable[[], None] = lambda: None
        """What to do if the tree had to begin without the dense engine, once that is compiled."""
        self.engine: Engine = self._engine_for(problem)
        search.enlist(self.engine)

    def join(self, after: float = 0.0) -> None:
        """Take turns with the search's other helpers, once they have spent this effort."""
        search = self._search
        helper = Helper(self.work, lambda: self.prior, search.clock.threads, after, exact=True)
        helper.bound = lambda: self.engine.bound
        helper.ready = lambda: self.engine.has_work or self.engine.exhausted
        search.schedule.add(helper)

    def work(self, seat: int, budget: float) -> bool:
        """Explore, and say whether there is more to do."""
        search, engine = self._search, self.engine
        with LEDGER.counting(self._awaits_kernels):
            engine.explore(seat, budget)
        self._effort += budget
        gives_way = isinstance(engine, DenseEngine) and engine.in_trouble and self.engines == "auto"
        if engine.exhausted or gives_way:
            with search.schedule.lock:
                search.retire(engine)
                if engine is self.engine and not search.finished:
                    search.out_of_room = engine.out_of_room
                    if self.engines == "auto" and self.is_dense:
                        self.engines, self.is_dense = "sparse", False
                        self._take(SparseEngine(self._formulation, search.clock, now=search.schedule.now))
        elif self._awaits_kernels and dense.KERNELS.are_ready():
            self._change_to_dense()
        elif self._effort >= INNER:
            self._spread(engine)
        return engine is not self.engine or not engine.exhausted

    def _change_to_dense(self) -> None:
        """Start again on the dense engine, which is so much faster that the nodes so far are no loss."""
        with self._restarting:
            is_due, self._awaits_kernels = self._awaits_kernels, False
            if is_due:
                self.start_again(self._problem)
        if is_due and self.is_dense:
            self.on_change_to_dense()

    def _spread(self, engine: Engine) -> None:
        """Hand the nodes to an executor's workers, if there are any. Only this process can find it unbounded."""
        search = self._search
        if search.dispatcher is None or not isinstance(engine, DenseEngine | SparseEngine) or engine.bound == -np.inf:
            return
        with self._restarting:
            spread = SpreadEngine(engine, search.clock) if engine is self.engine else None
            with search.schedule.lock:
                if spread is not None and engine is self.engine:
                    self._take(spread)
                    search.dispatcher.add(spread)

    def start_again(self, problem: Problem) -> None:
        """Go on from the root of another formulation."""
        if self.engines != "dense" or dense.fits(problem):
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
        """Change to the engine over stable sets, if it applies and promises a good bound.

        It solves so few LPs that, if they are small, it does not wait for the dense engine's kernels.
        """
        problem = self._formulation.problem
        if not StableEngine.applies(problem) or (self._awaits_kernels and problem.A.shape[0] > PYTHON_ROWS):
            return
        engine = DenseEngine(self._formulation, self._search.clock) if self._awaits_kernels else self.engine
        if not isinstance(engine, DenseEngine):
            return
        if (stable := StableEngine(engine, self._search.clock)).promises(*engine.root):
            stable.start()
            with self._restarting:
                self._awaits_kernels, self.is_dense = False, True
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
        self._formulation = formulation = Formulation(with_set_rows(problem), search.incumbent, reduce=not self._ranges)
        if self.engines == "dense" and not dense.fits(formulation.problem):
            raise TooLargeError(
                f"the strategy 'tree' needs a dense tableau of at most {dense.MOST_ENTRIES:,} entries, and no number "
                "under 1e-100 once scaled; use 'auto'."
            )
        suits = self.engines == "auto" and suits_dense(formulation.problem)
        self._awaits_kernels = suits and not dense.KERNELS.are_ready()
        self.is_dense = self.engines == "dense" or (suits and not self._awaits_kernels)
        if self.is_dense:
            return DenseEngine(formulation, search.clock)
        return SparseEngine(formulation, search.clock, self._ranges, now=search.schedule.now)
