"""A search of the best point's neighbourhood: free the conflicts and integers near one member, and keep the rest.

In turns, the continuous columns far from it are fixed too, which leaves a small problem, or they all stay free. Each
way has a size of its own, which grows when its search ends in time and shrinks when it does not.
"""

import gc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from lpccmat.compiler.neighbourhoods import Surroundings
from lpccmat.points.faces import Faces
from lpccmat.presolve.reductions import Reduction
from lpccmat.presolve.scaling import Scaling
from lpccmat.problem import Problem
from lpccmat.solving.jobs.heuristics import after, prior
from lpccmat.solving.scheduling import INNER
from lpccmat.solving.search import Search
from lpccmat.solving.tree.restarts import Tree
from lpccmat.support.arrays import Bools, Floats, Ints, units
from lpccmat.support.clock import Clock

FIRST_SIZE = 60
"""How many members and integers are free at first."""

COLLECT_ENTRIES = 20_000
"""The garbage is collected after the search of a neighbourhood this large. Its jobs refer to each other, and Python
times its own collections by the number of objects, not by their size."""


def join(search: Search, tree: Tree, plan: Callable[[Search], None]) -> None:
    search.schedule.add_task(
        partial(_run, search, plan),
        partial(prior, search),
        after=2 * after(tree),
        ready=lambda: search.incumbent.best[1] is not None,
    )


def _run(search: Search, plan: Callable[[Search], None], clock: Clock) -> None:
    problem, rng = search.tight, np.random.default_rng(0)
    discrete, surroundings, faces = (
        np.union1d(problem.members, np.flatnonzero(problem.integer)),
        _links(problem),
        Faces(problem),
    )
    sizes, worth = np.full(2, float(FIRST_SIZE)), np.ones(2)
    while discrete.size and (x := search.incumbent.best[1]) is not None:
        clock.check()
        way, before = int(rng.random() < worth[1] / worth.sum()), search.incumbent.best[0]
        near = np.zeros(x.size, np.bool_)
        while near[discrete].sum() < (wanted := min(sizes[way], discrete.size / 2)):
            near |= _around(surroundings, int(rng.choice(discrete)), discrete, wanted - near[discrete].sum(), rng)
        lower, upper = (x, x) if way else faces.of(x)
        lower, upper = np.where(near, problem.lower, lower), np.where(near, problem.upper, upper)
        ended = _search_within(search, problem.unchecked(lower=np.minimum(lower, upper), upper=upper), x, plan, clock)
        sizes[way] = np.clip(sizes[way] * (1.25 if ended else 0.8), 8, discrete.size)
        worth[way] += 0.2 * (0.1 + (search.incumbent.best[0] < before - 1e-6 * abs(before)) - worth[way])


def _links(problem: Problem) -> Surroundings:
    """The rows, and one more for each conflict."""
    pairs = problem.listed().conflicts
    n = problem.c.size
    return Surroundings(sparse.vstack([problem.A, units(pairs[:, 0], n) + units(pairs[:, 1], n)], format="csr"))


def _around(surroundings: Surroundings, centre: int, discrete: Ints, wanted: float, rng: np.random.Generator) -> Bools:
    """Return the columns within the radius that takes in so many discrete ones, or all that are connected."""
    seed, none = (np.array([0, 1]), np.array([centre])), (np.zeros(2, np.int64), np.empty(0, np.int64))
    near, radius, idle = np.zeros(surroundings.width, np.bool_), 0, 0
    near[centre] = True
    while (count := near[discrete].sum()) < wanted and idle < 8:
        radius += 1 + radius // 4
        columns = surroundings.from_columns(seed, none, radius, np.inf).columns.indices
        new = columns[~near[columns]]
        share = (wanted - count) / max(np.isin(new, discrete).sum(), 1)
        near[new if share >= 0.5 else new[: int(share * new.size) + 1]] = True
        idle = 8 if share < 0.5 else idle + (not new.size)
    return near


def _search_within(search: Search, problem: Problem, x: Floats, plan: Callable[[Search], None], clock: Clock) -> bool:
    """Offer the best point that a short search of this part of the problem finds, and say whether that search ended."""
    reduction = Reduction(problem, heuristic=True)
    (m, n), own = reduction.problem.A.shape, search.clock.share(np.inf)
    own.threads = 1
    as_it_is = Scaling(reduction.problem.unchecked(offset=0.0), np.zeros(n, np.int64), np.zeros(m, np.int64), 0)
    inner = Search(as_it_is, own, search.incumbent.gap, plan)
    inner.incumbent.offer(x[reduction.columns])
    start = inner.incumbent.best[0]
    try:
        while not inner.ended and inner.schedule.effort < INNER:
            clock.check()
            inner.step()
    finally:
        inner.close()
    if (found := inner.incumbent.best)[0] < start and found[1] is not None:
        search.incumbent.offer(reduction.restored(found[1]), polish=True)
    ended = inner.ended
    del inner
    if reduction.problem.A.nnz >= COLLECT_ENTRIES and gc.isenabled():
        gc.collect()
    return ended
