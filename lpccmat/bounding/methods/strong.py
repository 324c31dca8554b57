"""The method ``strong``: which families and engines, in which order. docs/methods.md gives the measurements."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lpccmat.bounding.engines.duality import with_paying_products
from lpccmat.bounding.engines.first_order import FirstOrder, on_variables
from lpccmat.bounding.engines.hierarchy import Hierarchy
from lpccmat.bounding.engines.rounds import STALL, Rounds, make_room
from lpccmat.bounding.engines.tracker import Course, Tracker
from lpccmat.bounding.methods.paper import closure
from lpccmat.bounding.methods.stages import Stage, share_out
from lpccmat.compiler import factors
from lpccmat.compiler.compiling import first_level
from lpccmat.compiler.disjunctions import Partition, cover_disjunctions, no_disjunctions
from lpccmat.compiler.levels import Levels
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.compiler.relaxation import base_blocks
from lpccmat.compiler.size import check_size, size_of
from lpccmat.cuts.bqp import BqpFamily
from lpccmat.cuts.clique_q import CliqueQFamily
from lpccmat.cuts.disjunctive import BUDGET
from lpccmat.cuts.families import FAMILIES
from lpccmat.cuts.graph import Graph, variable_graph
from lpccmat.cuts.pool import Cuts, Separator
from lpccmat.cuts.products import CliqueProducts
from lpccmat.presolve import presolved
from lpccmat.presolve.lifted import Lifted, has_gained
from lpccmat.presolve.reductions import idle_rows
from lpccmat.presolve.tightening import bounds_by_side, boxed_problem, tightened
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.support.arrays import Matrix, entry_rows
from lpccmat.support.clock import Clock
from lpccmat.support.components import components
from lpccmat.support.kernels import OptionalKernels
from lpccmat.support.threads import ahead

TINY = 600
"""Up to this many columns, HiGHS solves the coupled LP about as soon as PDHG, and exactly."""

SMALL = 5000
"""Up to this many columns, an engine is worth trying even on the kind of graph that it is worse at."""

QUICK = 15_000
"""Up to this many columns, the coupled LP often closes the gap at once, and goes before the semidefinite block."""

LARGE = 150_000
"""Past this many columns, the coupled LP does not catch up with the block, or on a local graph with projected cuts."""

MOST_COLUMNS = 400_000
"""The first-order engine lifts only as many sets as fit in this."""

MATCHING_DEGREE = 1.1
"""Up to this mean degree a graph counts as a matching, so that a few implied conflicts do not change the stages."""

LOCAL_DEGREE, LOCAL_COMPONENTS = 7, 4
"""A graph is local if it has at most this mean degree, or is in that many small parts."""

MANY_FOLLOWERS = 30
"""From this many followers, a run with no time limit keeps to a budget in lifting them all together."""

NODES, LEAST_DEGREE = (30, 3000), 5
"""The semidefinite block is for a graph of so many boxed members, mostly in one part, from this mean degree."""


def strong_families(lifting: Lifting, clock: Clock) -> tuple[list[Separator], list[Separator]]:
    """Return the cheap and the costly separators."""
    problem = lifting.problem
    beyond = factors.upper_bounds(problem), factors.inequalities(problem)
    cheap = FAMILIES["clique"](lifting, clock), CliqueQFamily(lifting, clock, beyond=beyond)
    bqp = BqpFamily(lifting, clock, variables=np.arange(problem.c.size))
    cycles = [FAMILIES[name](lifting, clock) for name in ("odd-cycle", "odd-anti-cycle")]
    return [*cheap, CliqueProducts(lifting, clock)], [bqp, *cycles]


def rehearse() -> None:
    """Call each kernel of the first-order engine and its families, on a cycle of five."""
    cycle = Problem(np.ones(5), upper=1, conflicts=[(k, (k + 1) % 5) for k in range(5)])
    lifting = Lifting(cycle, cover_disjunctions(cycle, "all", clock := Clock(threads=1)))
    cheap, costly = strong_families(lifting, clock)
    next(FirstOrder(lifting, Tracker(cycle, clock), "products").course([*cheap, *costly]))


COUPLED_KERNELS = OptionalKernels(rehearse)


def _with_identities(lifted: Lifted, tracker: Tracker, radius: int | None) -> Lifted | None:
    """Run the duality engine. Return what the cuts should go on from, unless it gained and bounded nothing."""
    tighter = with_paying_products(lifted, tracker, radius)
    return tighter if tighter.further is not None or has_gained(lifted.problem, tighter.problem) else None


def _bounded_by_lp(problem: Problem, clock: Clock) -> Problem:
    """Return the problem with its members bounded by LPs; the same object if no bound moves."""
    # Bounds on the members scale the stable-set inequalities, of which a matching has next to none.
    by_lp = problem if _is_matching(problem) else tightened(problem, problem.listed().members, clock)
    by_lp = bounds_by_side(by_lp, clock)
    return by_lp if (by_lp.lower != problem.lower).any() or (by_lp.upper != problem.upper).any() else problem


def _on_first_columns(separator: Separator, flat: Lifting, point: Point) -> Cuts | Sequence[Cuts] | None:
    return separator(flat.point(point.z[: flat.width], point.one))


def _is_matching(problem: Problem) -> bool:
    return 2 * problem.conflict_count <= MATCHING_DEGREE * problem.members.size


def _in_small_parts(adjacency: Matrix, members: int) -> bool:
    parts = components(entry_rows(adjacency), adjacency.indices, adjacency.shape[0])
    return bool(LOCAL_COMPONENTS * np.bincount(parts).max() <= members)


def _is_local(problem: Problem) -> bool:
    members = problem.members.size
    return 2 * len(problem.conflicts) <= LOCAL_DEGREE * members or _in_small_parts(problem.adjacency, members)


class Strong:
    """Presolves, and shares the run between the stages that apply to the problem."""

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
        levels: Callable[[], Levels | None],
    ) -> None:
        self._tracker, self._own, self._max_nonzeros, self._radius = tracker, own, max_nonzeros, radius
        clock, tight = tracker.clock, presolved(problem, tracker.clock)
        with ahead(partial(_bounded_by_lp, tight), clock) as bounded_by_lp:
            lifted = None if (found := levels()) is None else _with_identities(Lifted(tight, found), tracker, radius)
            if lifted is None and not tracker.closed and (by_lp := bounded_by_lp()) is not tight:
                tight = presolved(by_lp, clock)
        if lifted is not None and not tracker.closed:
            tight = lifted.within(bounds_by_side(lifted.extended, clock)).problem
        self._owner = None if found is None else found.identities.owner
        is_rationed = found is not None and len(found.followers) >= MANY_FOLLOWERS and clock.deadline.limit == np.inf
        self._budget = BUDGET if is_rationed else np.inf
        self._lifted = None if lifted is None else replace(lifted, problem=tight).within(lifted.problem)
        listed, self._matching, self._local = tight.listed(), _is_matching(tight), _is_local(problem.listed())
        # A partition of the caller's own belongs to the conflicts as they were stated.
        sets = cover_disjunctions(listed if isinstance(partition, str) else problem, partition, clock)
        self._box_found: list[Problem | None] = []
        self._problem, self._lifting = tight, Lifting(tight.listed(), sets, reduced)

    def run(self, engine: str) -> Status:
        tracker = self._tracker
        if self._radius is not None and engine in ("extended", "first-order"):
            return closure(self._lifting, tracker, "extended", self._own, self._max_nonzeros, self._radius)
        if self._radius is not None or engine == "projected":
            return share_out([Stage(self._projected)], tracker)
        if engine in ("extended", "first-order"):
            return share_out([Stage(partial(self._coupled, engine))], tracker)
        if engine == "semidefinite" and self._graph.adjacency.nnz and len(self._graph) <= NODES[1]:
            return share_out([Stage(self._semidefinite)], tracker)
        if self._budget < np.inf:
            return share_out([Stage(self._projected)], tracker)
        lifted = [self._coupled_stage(), self._semidefinite_stage()]
        stages = self._projected_stage(), *lifted[:: 1 if self._lifting.width <= QUICK else -1]
        return share_out([stage for stage in stages if stage is not None], tracker)

    def _projected_stage(self) -> Stage:
        """Return the stage of disjunctive cuts. On a dense graph with no sets to split, it is the last resort."""
        if self._lifted is not None or self._local or self._matching or self._splits:
            return Stage(self._projected)
        small = self._lifting.width <= SMALL
        return Stage(lambda: self._projected() if small or self._boxed is None else None, waits=True)

    def _coupled_stage(self) -> Stage | None:
        """Return the stage of the coupled LP, if it applies.

        Splits do more for a set than its products of cliques. The semidefinite block does more on a large graph, and
        where there is no row to multiply.
        """
        width, most = self._lifting.width, SMALL if self._matching else LARGE if self._local or self._splits else np.inf
        if width > most or not self._problem.sets.short.all():
            return None
        waits = self._splits or (self._suits_block and (width > LARGE or idle_rows(self._problem).all()))
        return Stage(self._coupled_if_it_fits, bool(waits), lambda: width <= TINY or COUPLED_KERNELS.are_ready())

    def _semidefinite_stage(self) -> Stage | None:
        return Stage(self._semidefinite, waits=self._splits) if self._suits_block else None

    @property
    def _splits(self) -> bool:
        sets = self._problem.sets
        return bool((sets.order == 2).any() or not sets.short.all())

    @cached_property
    def _suits_block(self) -> bool:
        nodes, adjacency = len(self._graph), self._graph.adjacency
        dense = NODES[0] <= nodes <= NODES[1] and adjacency.nnz >= LEAST_DEGREE * nodes
        return dense and not _in_small_parts(adjacency, nodes)

    @cached_property
    def _graph(self) -> Graph:
        return variable_graph(self._lifting.problem)

    @property
    def _boxed(self) -> Problem | None:
        """The problem with all columns boxed, if that can be proved.

        A `cached_property` would, in Python 3.11, hold a lock while a search's helper rests in here.
        """
        self._box_found = self._box_found or [boxed_problem(self._lifting.problem, self._tracker.clock)]
        return self._box_found[0]

    def _projected(self) -> Course:
        tracker, lifted, sets = self._tracker, self._lifted, self._lifting.disjunctions
        tracker.engine = "projected"
        if lifted is None:
            return Hierarchy(
                self._problem, sets, tracker, self._own, self._radius, None, self._owner, self._budget
            ).course()
        flat = Lifting(lifted.problem, no_disjunctions(lifted.problem))
        own = [partial(_on_first_columns, separator, flat) for separator in self._own]
        problem, sets = lifted.extended, sets.over(lifted.extended.c.size)
        return Hierarchy(problem, sets, tracker, own, self._radius, lifted, lifted.owner, self._budget).course()

    def _semidefinite(self) -> Course:
        from lpccmat.bounding.engines.semidefinite import semidefinite  # only this needs scipy.linalg

        self._tracker.engine = "semidefinite"
        return semidefinite(self._lifting.problem, self._graph, self._tracker, self._own)

    def _coupled_if_it_fits(self) -> Course | None:
        """Start the coupled LP, if it fits. That takes LPs to find out, so it waits until the stage has its turn."""
        if self._lifting.width > TINY and self._boxed is not None:
            return self._coupled("first-order")
        return self._coupled("extended") if self._lifting.width <= SMALL else None

    def _coupled(self, engine: str) -> Course:
        tracker, clock, lifting = self._tracker, self._tracker.clock, self._lifting
        if engine == "first-order" and self._boxed is not None:
            return self._first_order(replace(lifting, problem=self._boxed))
        check_size(size := size_of(lifting, base_blocks(lifting)), self._max_nonzeros)
        make_room(size, clock)
        tracker.engine = "extended"
        settings = replace(STALL, stage="products", cuts_per_family=max(1000, lifting.width // 2))
        rounds = Rounds(first_level(lifting, [], clock, self._max_nonzeros), tracker, settings)
        cheap, costly = strong_families(lifting, clock)
        return rounds.course([*cheap, *self._own], costly)

    def _first_order(self, lifting: Lifting) -> Course:
        tracker, clock, problem = self._tracker, self._tracker.clock, lifting.problem
        below = on_variables(problem, tracker, thorough=lifting.width > MOST_COLUMNS)
        if lifting.width > MOST_COLUMNS:
            lifting = Lifting(problem, below.most_violated(lifting.disjunctions, MOST_COLUMNS // (1 + problem.c.size)))
        cheap, costly = strong_families(lifting, clock)
        return FirstOrder(lifting, tracker, "products", below).course([*cheap, *self._own], costly)
