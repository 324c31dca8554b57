"""Products of a clique of sets with a clique of variables.

``1 - sum(q[T]) >= 0`` holds over a clique of sets, and ``1 - sum(y[j]) >= 0`` over a clique of variables.
With one factor held fixed, the best other one is a heaviest clique. The search alternates
between the sides, so it never lists all cliques or forms all of ``L Y Rᵀ``.
"""

from functools import partial

import numpy as np

from lpccmat.compiler import factors
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.cuts.cliques import CLIQUE, edge_cover
from lpccmat.cuts.graph import set_graph, variable_graph
from lpccmat.cuts.pool import Cuts, product_cuts
from lpccmat.cuts.stable import Search
from lpccmat.support.clock import Clock
from lpccmat.support.threads import run_all

SEEDS = 1000
"""How many fixed factors are tried on each side in a round."""

KEEP = 4
"""How many cuts are kept for each."""


class CliqueProducts:
    """Cliques of sets times cliques of variables. What one side finds seeds the other side's next search."""

    def __init__(self, lifting: Lifting, clock: Clock) -> None:
        self._lifting, self._rng = lifting, np.random.default_rng(0)
        graphs = set_graph(lifting), variable_graph(lifting.problem)
        self._searches = [Search(CLIQUE, graph, clock) for graph in graphs]
        covers = run_all([partial(edge_cover, graph) for graph in graphs], clock)
        self._covers = [CLIQUE.factors(*pair) for pair in zip(graphs, covers, strict=True)]
        self._found = list(self._covers)

    def __call__(self, point: Point) -> list[Cuts]:
        cuts = []
        for side, Y in enumerate((point.Y.T, point.Y)):
            fixed = self._seeds(1 - side)
            owner, found = self._searches[side](fixed.matrix @ Y, KEEP)
            self._found[side], each = found, np.arange(owner.size)
            both = (found, fixed, (each, owner)) if side == 0 else (fixed, found, (owner, each))
            cuts.append(product_cuts(self._lifting, Products("clique-product", *both)))
        return cuts

    def _seeds(self, side: int) -> Factors:
        """Draw from the cliques last found, and a share from the cover, so that no part of the graph is forgotten."""
        recent = self._draw(self._found[side], 7 * SEEDS // 10)
        return self._draw(factors.stack(recent, self._draw(self._covers[side], SEEDS - len(recent))), SEEDS)

    def _draw(self, cliques: Factors, count: int) -> Factors:
        return cliques.take(np.sort(self._rng.permutation(cliques.distinct(self._rng))[:count]))
