"""Stable-set inequalities ``w·y <= β`` from a semidefinite relaxation of the whole problem.

The shares y of a feasible point lie in the hull of the stable sets, so they are the first column of a positive
semidefinite Y that has y on its diagonal and zeros on the edges, is nonnegative, and meets the `hypermetric` rows.
Douglas and Rachford's method alternates between that cone and those rows together with the problem's own. The
weights w are the members' reduced profits. Nothing here needs to be exact, since `proof` derives β afresh.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, eigh
from threadpoolctl import ThreadpoolController

from lpccmat.cuts.graph import Graph
from lpccmat.cuts.pool import Cuts
from lpccmat.cuts.semidefinite.hypermetric import TERMS, Found, rows_of, violated
from lpccmat.cuts.semidefinite.proof import proven_inequality
from lpccmat.lp.tolerances import FAR
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints, Matrix, Singles
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import Rows
from lpccmat.support.threads import run_all

STEP_SECONDS = 8e-9
"""The work of a step is about this times the nodes to the power of 2.5."""

PENALTY, RELAXATION, SWEEPS = 0.6, 1.7, 2
"""The method's parameters where a node's mean cost is 1, and the passes over the rows in one step."""

CORNER = 0.4
"""Y's first row and column are scaled by this times the root of its trace, which balances the eigenvalues."""

SEEDS, NEW_ROWS, FIRST_ROWS = 1, 10, 20
"""For each node: searches in a step, and new rows in a round. The search begins after so many steps."""

_libraries = cache(ThreadpoolController)


class Block:
    """The relaxation's iterate. Its cells are the entries of Y, and then what is left of each variable."""

    _pushed: Singles
    """What the rows' duals add to the cells."""

    def __init__(self, problem: Problem, graph: Graph, clock: Clock) -> None:
        self._graph, self._clock, self._rng = graph, clock, np.random.default_rng(0)
        n, size = problem.c.size, len(graph) + 1
        self._edges = np.pad(graph.adjacency.toarray() > 0, (1, 0))
        self._y, self._t = slice(size, size * size, size), slice(size * size, None)
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[graph.entry] = np.where(graph.scale > 0, np.minimum(lower[graph.entry], 0), 0)
        upper[graph.entry] = np.where(graph.scale < 0, np.maximum(upper[graph.entry], 0), 0)
        free = np.where(np.tri(size, k=-1, dtype=np.bool_) & ~self._edges, np.float32(np.inf), np.float32(0))
        self._box = np.array([np.r_[np.zeros(free.size), lower], np.r_[free.ravel(), upper]], np.float32)

        kept, width = np.flatnonzero((lower != 0) | (upper != 0)), np.where(upper - lower <= FAR, upper - lower, 1.0)
        places = np.r_[graph.entry, kept], np.r_[size * np.arange(1, size), free.size + kept]
        self._to_z = Matrix((np.r_[1 / graph.scale, np.ones(kept.size)], places), shape=(n, free.size + n))
        cost = problem.sign * problem.c @ self._to_z
        cost /= (np.abs(cost[self._y]).sum() + np.abs(cost[self._t]) @ width) / len(graph) or 1.0
        self._profit, self._left = -cost[self._y], np.clip(0, lower, upper).astype(np.float32)
        self._corner, self._V = _start(np.maximum(self._profit, 0.1), graph.adjacency)
        self._X = self._V
        self._give = np.full(cost.size, 0.5, np.float32)
        """How far a unit of force moves each cell: the inverse of its weight in the norm of the scaled Y."""
        self._give[self._y], self._give[self._t] = 1 / (1 + 2 * self._corner**2), width**2 / size**0.5
        self._drift = (self._give * cost / PENALTY).astype(np.float32)

        sides, A = np.r_[problem.row_lower, -problem.row_upper], sparse.vstack([problem.A, -problem.A], format="csr")
        own = np.flatnonzero(np.isfinite(sides))
        self._own, self._found = own.size, Found(np.empty((0, TERMS), np.int32), np.empty(0, np.int64))
        self._set_rows(Matrix(A[own] @ self._to_z, dtype=np.float32), sides[own], np.zeros(own.size, np.float32))
        self._cells, self._shift, self.steps = np.zeros(cost.size, np.float32), 0.1, 0

    @property
    def z(self) -> Floats:
        z: Floats = self._to_z @ np.clip(self._cells, *self._box).astype(np.float64)
        return z

    def advance(self, steps: int) -> Cuts | None:
        """Take some steps, while another thread looks for rows. Return the cut that the duals then prove."""
        size, Y = len(self._edges), self._X.copy()
        Y[:, 0] /= self._corner
        seeds = SEEDS * steps * size * (self.steps >= FIRST_ROWS)

        def search() -> Found:
            return violated(Y, self._edges, self._found, seeds, NEW_ROWS * size, self._rng)

        # More BLAS threads gain little, would fight with ours, and would change the rounding.
        with _libraries().limit(limits=1, user_api="blas"):
            tasks: list[Callable[[], Any]] = [lambda: self._iterate(steps), search]
            cut, new = run_all(tasks, self._clock)
        self._renew_rows(new)
        return cut  # type: ignore[no-any-return]

    def _iterate(self, steps: int) -> Cuts | None:
        V, y, t, corner, A = self._V, self._y, self._t, self._corner, self._A
        rows = A.indptr.astype(np.uint32), A.indices.astype(np.uint32), A.data, self._lower, self._stride
        for _ in range(steps):
            self._clock.meter.count(STEP_SECONDS * len(V) ** 2.5)
            self._clock.check()
            values, vectors = eigh(V, driver="evd", check_finite=False)
            self._X = X = blas.ssyrk(1.0, vectors[:, values > 0] * np.sqrt(values[values > 0])).T
            dual, reflected = X - V, 2 * X - V
            target = np.concatenate([reflected.ravel(), self._left])
            target[y] = self._give[y] * (reflected.diagonal()[1:] + 2 * corner * reflected[1:, 0])
            target -= self._drift
            self._cells = target + self._pushed
            _sweep(*rows, self._give, self._box, self._duals, self._cells)
            self._pushed, x = self._cells - target, np.clip(self._cells, *self._box)
            Y = x[: V.size].reshape(V.shape)
            np.fill_diagonal(Y, np.r_[corner**2, x[y]])
            Y[1:, 0] *= corner
            V += RELAXATION * (Y - X)
            self._left += RELAXATION * (x[t] - self._left)
            self.steps += 1
            if not np.isfinite(V).all():
                raise FloatingPointError
        return self._cut(PENALTY * dual.astype(np.float64))

    def _cut(self, dual: Floats) -> Cuts | None:
        own, graph, duals = self._own, self._graph, PENALTY * self._duals.astype(np.float64)
        at_zero = PENALTY * np.maximum(-self._cells[self._y], 0) / self._give[self._y]
        weights = np.maximum(self._profit + (duals[:own] @ self._A[:own])[self._y] + at_zero, 0.0)
        rows = Rows(Matrix(self._A[own:], dtype=np.float64), self._lower[own:].astype(np.float64), np.empty(0))
        w, beta, self._shift = proven_inequality(weights, rows, duals[own:], dual, self._edges, self._shift)
        row = np.zeros((1, graph.size))
        row[0, graph.entry] = np.nextafter(w * graph.scale, 0.0)
        return Cuts(row, upper=beta, name="semidefinite", proven=True) if beta < np.inf and w.any() else None

    def _renew_rows(self, new: Found) -> None:
        kept = (self._duals > 0) | (np.arange(self._duals.size) < self._own)
        self._found = Found(*(np.r_[old[kept[self._own :]], more] for old, more in zip(self._found, new, strict=True)))
        A, lower = rows_of(new.terms, self._edges, self._give.size)
        A = sparse.vstack([self._A[np.flatnonzero(kept)], A], format="csr")
        self._set_rows(A, np.r_[self._lower[kept], lower], np.pad(self._duals[kept], (0, lower.size)))

    def _set_rows(self, A: Matrix, lower: Singles, duals: Singles) -> None:
        self._A, self._lower, self._duals = A, lower.astype(np.float32), duals
        squares = Matrix((A.data**2, A.indices, A.indptr), shape=A.shape)
        self._stride: Singles = 1 / np.maximum(squares @ self._give, 1e-12)
        self._pushed = self._give * (self._duals @ A)


def _start(w: Floats, adjacency: Matrix) -> tuple[np.float32, Singles]:
    """Return the corner's scale and a first iterate, from Hoffman's bound as it would be on a random graph."""
    inside = w @ adjacency @ w
    t = 0.5 / np.sqrt(inside / w.size)
    bound = w.sum() ** 2 / (w.sum() + t * inside)
    y = np.minimum(0.72 * bound * w**2 / (w**3).sum(), 1.0)
    corner = max(CORNER * np.sqrt(y.sum()), 1.0)
    dual = np.pad(t * np.outer(w, w) * adjacency.toarray() + np.diag(w), (1, 0))
    dual[:, 0] = np.r_[bound / corner, -w] / corner
    return np.float32(corner), np.tril(np.outer(np.r_[corner, y], np.r_[corner, y]) - dual / PENALTY).astype(np.float32)


@kernel
def _sweep(
    indptr: Ints,
    columns: Ints,
    data: Singles,
    lower: Singles,
    stride: Singles,
    give: Singles,
    box: Singles,
    duals: Singles,
    cells: Singles,
) -> None:
    """Hildreth's method: project on the rows and the box, one dual at a time. ``cells`` are kept unclipped."""
    low, high = box[0], box[1]
    for _ in range(SWEEPS):
        for row in range(lower.size):
            short = lower[row]
            for k in range(indptr[row], indptr[row + 1]):
                short -= data[k] * min(max(cells[columns[k]], low[columns[k]]), high[columns[k]])
            change = max(short * stride[row], -duals[row])
            if change != 0:
                duals[row] += change
                for k in range(indptr[row], indptr[row + 1]):
                    cells[columns[k]] += change * data[k] * give[columns[k]]
