"""The method ``strong``: which families and engines, in which order. docs/methods.md gives the measurements."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from lpccmat.bounding.compiling import first_level
from lpccmat.bounding.engines.first_order import FirstOrder, on_variables
from lpccmat.bounding.engines.hierarchy import Hierarchy
from lpccmat.bounding.engines.rounds import STALL, Rounds
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.bounding.methods.paper import closure
from lpccmat.compiler import factors
from lpccmat.compiler.disjunctions import Partition, cover_disjunctions
from lpccmat.compiler.lifting import Lifting
from lpccmat.cuts.bqp import BqpFamily
from lpccmat.cuts.clique_q import CliqueQFamily
from lpccmat.cuts.families import FAMILIES
from lpccmat.cuts.pool import Separator
from lpccmat.cuts.products import CliqueProducts
from lpccmat.presolve import presolved
from lpccmat.presolve.tightening import bounds_by_side, boxed_problem, tightened
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.support.threads import Clock

TINY = 600
"""Up to this many columns, HiGHS solves the coupled LP about as soon as PDHG, and exactly."""

SMALL = 5000
"""Up to this many, an engine is worth trying even on the kind of graph that it is worse at."""

LARGE = 150_000
"""Past this many, the coupled LP does not catch up with the projected engine on a local graph."""

MOST_COLUMNS = 400_000
"""The first-order engine lifts only as many sets as fit in this."""

LOCAL_DEGREE, LOCAL_COMPONENTS = 7, 4
"""The projected engine goes first on a local graph: one of at most this mean degree, or in that many small parts."""

PROJECTED_SHARE, PROJECTED_SECONDS = 0.15, 1.0
"""It often closes the gap at once. The coupled LP has its turn after the longer of these, or a few levels."""


def strong_families(lifting: Lifting, clock: Clock) -> tuple[list[Separator], list[Separator]]:
    """Return the cheap and the costly separators."""
    problem = lifting.problem
    beyond = factors.upper_bounds(problem), factors.inequalities(problem)
    cheap = FAMILIES["clique"](lifting, clock), CliqueQFamily(lifting, clock, beyond=beyond)
    bqp = BqpFamily(lifting, clock, variables=np.arange(problem.c.size))
    cycles = [FAMILIES[name](lifting, clock) for name in ("odd-cycle", "odd-anti-cycle")]
    return [*cheap, CliqueProducts(lifting, clock)], [bqp, *cycles]


def _is_matching(problem: Problem) -> bool:
    return 2 * problem.conflict_count == problem.members.size


def _is_local(problem: Problem) -> bool:
    members = problem.members.size
    largest = np.bincount(connected_components(problem.adjacency, directed=False)[1]).max()
    return bool(2 * len(problem.conflicts) <= LOCAL_DEGREE * members or LOCAL_COMPONENTS * largest <= members)


class Strong:
    """Runs the engines that suit the problem, one after another, on one tracker."""

    def __init__(
        self,
        problem: Problem,
        partition: Partition,
        tracker: Tracker,
        own: Sequence[Separator],
        max_nonzeros: float,
        *,
        reduced: bool,
        radius: int | None,
    ) -> None:
        self._tracker, self._own, self._max_nonzeros, self._radius = tracker, own, max_nonzeros, radius
        clock, tight = tracker.clock, presolved(problem, tracker.clock)
        # Bounds on the members scale the stable-set inequalities, which a matching does not have.
        by_lp = bounds_by_side(tight if _is_matching(tight) else tightened(tight, tight.listed().members, clock), clock)
        if (by_lp.lower != tight.lower).any() or (by_lp.upper != tight.upper).any():
            tight = presolved(by_lp, clock)
        listed, self._matching, self._local = tight.listed(), _is_matching(tight), _is_local(problem.listed())
        # A partition of the caller's own belongs to the conflicts as they were stated.
        sets = cover_disjunctions(listed if isinstance(partition, str) else problem, partition, clock)
        self._problem, self._lifting = tight, Lifting(tight.listed(), sets, reduced)

    def run(self, engine: str) -> Status:
        tracker, stages, ends = self._tracker, self._stages(engine), []
        while not tracker.closed and (ended := next(stages, None)):
            ends.append(ended)
        if tracker.value == -np.inf:
            return ends[-1]
        return Status.CONVERGED if tracker.closed or Status.NUMERICAL_LIMIT not in ends else Status.NUMERICAL_LIMIT

    def _stages(self, engine: str) -> Iterator[Status]:
        """Run one stage for each value that is asked for."""
        width = self._lifting.width
        if self._radius is not None and engine in ("extended", "first-order"):
            yield closure(self._lifting, self._tracker, "extended", self._own, self._max_nonzeros, self._radius)
        elif self._radius is not None or (engine == "auto" and not self._problem.sets.short.all()):
            yield self._projected()
        elif engine != "auto":
            yield self._projected() if engine == "projected" else self._coupled(engine)
        elif (self._problem.sets.order == 2).any():  # splits do more for an SOS2 than products of cliques
            yield self._projected()
            if width <= LARGE and self._coupled_engine:
                yield self._coupled(self._coupled_engine)
        elif self._local:
            if width <= (SMALL if self._matching else LARGE):
                clock = self._tracker.clock
                seconds = max(PROJECTED_SHARE * clock.limit, min(PROJECTED_SECONDS, clock.limit / 2))
                yield self._projected(clock.elapsed + seconds, levels=1 if width > SMALL else 4)
                if self._coupled_engine:
                    yield self._coupled(self._coupled_engine)
            if not self._hierarchy.finished:
                yield self._projected()
        else:
            if self._coupled_engine:
                yield self._coupled(self._coupled_engine)
            if width <= SMALL or not self._coupled_engine:
                yield self._projected()

    @cached_property
    def _boxed(self) -> Problem | None:
        return boxed_problem(self._lifting.problem, self._tracker.clock)

    @property
    def _coupled_engine(self) -> str | None:
        if self._lifting.width > TINY and self._boxed is not None:
            return "first-order"
        return "extended" if self._lifting.width <= SMALL else None

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        return Hierarchy(self._problem, self._lifting.disjunctions, self._tracker, self._own, self._radius)

    def _projected(self, until: float = np.inf, levels: float = np.inf) -> Status:
        self._tracker.engine = "projected"
        own, clock = self._hierarchy, self._tracker.clock
        return own.run(lambda: (clock.elapsed >= until or own.level > levels) and not own.nearly_done)

    def _coupled(self, engine: str) -> Status:
        tracker, clock, lifting = self._tracker, self._tracker.clock, self._lifting
        if engine == "first-order" and self._boxed is not None:
            return self._first_order(replace(lifting, problem=self._boxed))
        tracker.engine = "extended"
        settings = replace(STALL, stage="products", cuts_per_family=max(1000, lifting.width // 2))
        rounds = Rounds(first_level(lifting, [], clock, self._max_nonzeros), tracker, settings)
        cheap, costly = strong_families(lifting, clock)
        return rounds.run([*cheap, *self._own], costly)

    def _first_order(self, lifting: Lifting) -> Status:
        tracker, clock, problem = self._tracker, self._tracker.clock, lifting.problem
        below = on_variables(problem, tracker, thorough=lifting.width > MOST_COLUMNS)
        if lifting.width > MOST_COLUMNS:
            lifting = Lifting(problem, below.most_violated(lifting.disjunctions, MOST_COLUMNS // (1 + problem.c.size)))
        cheap, costly = strong_families(lifting, clock)
        return FirstOrder(lifting, tracker, "products", below).run([*cheap, *self._own], costly)
