"""Which ways to find points a search gets. The methods are in `lpccmat.points`."""

from functools import partial

import numpy as np

from lpccmat.lp.certificate import dual_bound
from lpccmat.lp.dense.bases import load_first
from lpccmat.lp.dense.primal import column_lengths, minimise
from lpccmat.lp.simplex import SECOND
from lpccmat.points.alternating import Alternating
from lpccmat.points.descent import Descent
from lpccmat.points.pivoting import is_square, pivoted
from lpccmat.solving.engines.stable import StableEngine
from lpccmat.solving.scheduling import LATER, LIKELY, POSSIBLE, SLICES, USEFUL
from lpccmat.solving.search import Search
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.restarts import Tree
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows

WIDE = 0.05
"""While the gap is wider than this, the first descent on a sparse model comes before all else."""


def after(tree: Tree) -> float:
    """Return the effort after which the jobs for sparse models start."""
    return LATER if tree.is_small else 0.0


def prior(search: Search) -> float:
    """Return the prior of a way to find points. It matters most while there is none, or the gap closes slowly."""
    return LIKELY / 2 if search.incumbent.best[1] is None else USEFUL if search.schedule.is_slow else POSSIBLE


def _prior_of_alternating(search: Search) -> float:
    return LIKELY / 2 if search.incumbent.best[1] is None else USEFUL if search.schedule.effort < LATER else POSSIBLE


def join(search: Search, tree: Tree) -> None:
    if isinstance(tree.engine, StableEngine) or not search.tight.members.size:
        return
    join_alternating(search, tree)
    descents = list[Descent]()

    def of_descent() -> float:
        return (
            prior(search) if descents or tree.is_small or search.incumbent.gap_to(search.bound) < WIDE else 2 * LIKELY
        )

    search.schedule.add_task(partial(_descend, search, descents), of_descent, after=after(tree))


def join_alternating(search: Search, tree: Tree) -> None:
    if isinstance(engine := tree.engine, TreeEngine) and engine.kind == "dense" and engine.root.problem.members.size:
        search.schedule.add_task(partial(_alternate, engine), partial(_prior_of_alternating, search))


def pivot(search: Search) -> None:
    """Solve a square system. The duals of its basis give a bound, which often shows that it is the best."""
    problem = search.problem
    if is_square(problem) and (found := pivoted(problem, search.clock)) is not None:
        search.structure["square"] = "a square system, solved by pivoting"
        (x, duals), rows = found, [Rows(problem.A, problem.row_lower, problem.row_upper)]
        search.incumbent.offer(x, snap=True)
        cost, offset = problem.sign * problem.c, problem.sign * problem.offset
        search.raise_floor(dual_bound(cost, offset, rows, duals, (problem.lower, problem.upper), x).value)


def _descend(search: Search, ended: list[Descent], clock: Clock) -> None:
    """Run descents until the search ends. ``ended`` stays empty until the first one is over."""
    descent = Descent(search.as_stated, search.scaling.columns, search.incumbent, clock)
    while True:
        descent.run()
        ended[:] = [descent]


def _alternate(engine: TreeEngine, clock: Clock) -> None:
    """Run the alternating method on the root's tableau, and let an engine of its own solve the faces."""
    method, reference, costs = (
        Alternating(engine.root.problem, clock),
        engine.root.reference,
        np.zeros(engine.root.basis.size),
    )

    def solve(cost: Floats) -> Floats:
        costs[: cost.size], x, before = cost, np.empty(cost.size), int(slots.work[0])
        minimise(slots, costs, lengths, x)
        clock.meter.count((int(slots.work[0]) - before) / SECOND)
        return x

    while True:
        load_first(reference, slots := reference.slots(1, engine.root.box), engine.root.basis)
        lengths = column_lengths(slots)
        if (face := method.face(solve)) is not None:
            engine.within([face]).explore(0, SLICES[0])
