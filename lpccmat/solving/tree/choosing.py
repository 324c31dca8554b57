"""The one place that chooses a tree's LP."""

import numpy as np

from lpccmat.lp.dense.bases import load_first
from lpccmat.lp.dense.primal import column_lengths, minimise
from lpccmat.points.incumbent import Incumbent
from lpccmat.problem import Problem
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.learner import Learner
from lpccmat.solving.tree.queue import close_gaps
from lpccmat.solving.tree.setup import LpKind
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import OptionalKernels

ALL: tuple[LpKind, ...] = ("dense", "sparse", "highs")

SMALL_ENTRIES, MOST_COLUMNS = 2_000_000, 10_000
"""A problem is small up to this many rows times columns, and this many columns. Only then is a tableau formed."""

LEAST_DENSITY = 1 / 75
"""With a smaller share of nonzeros, the sparse method is mostly faster than a tableau."""


def is_small(problem: Problem) -> bool:
    m, n = problem.A.shape
    return bool(m * n <= SMALL_ENTRIES and m <= 10 * MOST_COLUMNS and n <= MOST_COLUMNS)


def best_lp(problem: Problem, allowed: tuple[LpKind, ...]) -> LpKind:
    """Return the fastest of these LPs for a problem."""
    suits_dense = is_small(problem) and problem.A.nnz >= LEAST_DENSITY * problem.A.shape[0] * problem.c.size
    return next(kind for kind in allowed if kind != "dense" or suits_dense)


def is_compiled(kind: LpKind) -> bool:
    """Say whether the tree can use this LP yet. Until then it runs over HiGHS's."""
    return kind == "highs" or KERNELS[kind].are_ready()


def rehearse(kind: LpKind) -> None:
    """Call each kernel of a tree over this LP once."""
    problem, clock = Problem([1, 1], [[1, 1]], row_lower=3, upper=2, conflicts=[(0, 1)]), Clock(threads=1)
    engine = TreeEngine(Formulation(problem, Incumbent(problem, clock), reduce=False), clock, kind)
    engine.explore(0, 1.0)
    if kind != "highs":
        Learner(engine.root, clock).explore(0, 1.0)
    close_gaps(engine.shared.queue, np.empty(0, np.int64))
    if kind == "dense":
        load_first(engine.root.reference, slots := engine.root.reference.slots(1, engine.root.box), engine.root.basis)
        minimise(slots, np.zeros(engine.root.basis.size), column_lengths(slots), np.empty(2))


def rehearse_dense() -> None:
    rehearse("dense")


def rehearse_sparse() -> None:
    rehearse("sparse")


KERNELS = {"dense": OptionalKernels(rehearse_dense), "sparse": OptionalKernels(rehearse_sparse)}
