"""Products of a leader's factor and a follower's, as cuts.

Most of them never bind. A product column that no row holds yet has no value worth cutting off, so it is taken at the
product of its two columns. Of the rows that are then violated, each column gets the worst from each side.
"""

import numpy as np

from lpccmat.compiler.duality import Plan
from lpccmat.cuts.pool import VIOLATION, Cuts
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, reduce_rows, scale_rows

CUTS_PER_ROUND = 2000


class LeaderProducts:
    """The product rows of a plan, each as ``A x >= lower``."""

    def __init__(self, plan: Plan) -> None:
        rows, self._lifting = plan.products(), plan.lifting
        filled = np.diff(rows.A.indptr) > 0
        below, above = (np.flatnonzero(np.isfinite(side) & filled) for side in (rows.lower, rows.upper))
        self._A: Matrix = rows.A
        if above.size or below.size < filled.size:
            self._A = scale_rows(np.repeat([1.0, -1.0], [below.size, above.size]), rows.A[np.r_[below, above]])
        self._lower, last = np.r_[rows.lower[below], -rows.upper[above]], self._A.indptr[1:] - 1
        self._norms = np.sqrt(reduce_rows(np.add, self._A.data**2, self._A.indptr, 1.0))
        # A leader's row ties several of its columns together, which no bound's product does.
        lengths = (np.diff(block.left.matrix.indptr)[block.indices()[0]] for block in plan.blocks)
        of_rows = np.concatenate([[], *lengths]) > 2
        kind = (self._A.data[last] > 0) + 2 * of_rows[np.r_[below, above]]
        self._groups = 4 * self._A.indices[last].astype(np.int64) + kind

    def completed(self, x: Floats, held: Bools) -> Floats:
        """Return x with each column that no row has ``held`` at the product that it stands for."""
        return np.where(held, x, self._lifting.lift(x[: self._lifting.problem.c.size]))

    def violated(self, x: Floats, one: float = 1.0) -> Cuts:
        depth = (one * self._lower - self._A @ x) / self._norms
        return self._cuts(self._deepest(depth, np.flatnonzero(depth > VIOLATION / 10))[:CUTS_PER_ROUND])

    def tightest(self, x: Floats) -> Cuts:
        """Return a row for each side of each column, violated or not. Without any, an identity says nothing."""
        return self._cuts(self._deepest((self._lower - self._A @ x) / self._norms, np.arange(self._lower.size)))

    def _deepest(self, depth: Floats, rows: Ints) -> Ints:
        rows = rows[np.argsort(-depth[rows], kind="stable")]
        deepest: Ints = rows[np.sort(np.unique(self._groups[rows], return_index=True)[1])]
        return deepest

    def _cuts(self, rows: Ints) -> Cuts:
        return Cuts(self._A[rows], self._lower[rows], name="products", proven=True)
