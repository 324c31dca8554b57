"""Clique q-cuts.

At most one set of a clique has a nonzero member, so ``1 - sum(q[T]) >= 0``. Times 1 and times
``z_j - lower_j``, that gives the paper's two forms.
"""

from collections.abc import Sequence

import numpy as np

from lpccmat.compiler import factors
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.cuts.cliques import CLIQUE
from lpccmat.cuts.graph import set_graph
from lpccmat.cuts.pool import Cuts, product_cuts
from lpccmat.cuts.stable import Search
from lpccmat.support.clock import Clock


class CliqueQFamily:
    """The products of each clique of sets with 1 and with each lower bound, and with any factors ``beyond``."""

    def __init__(self, lifting: Lifting, clock: Clock, *, beyond: Sequence[Factors] = ()) -> None:
        self._lifting, self._graph = lifting, set_graph(lifting)
        self._right = factors.stack(factors.one(lifting.problem.c.size), factors.lower_bounds(lifting.problem), *beyond)
        self._search = Search(CLIQUE, self._graph, clock)

    def listed(self) -> Products:
        return Products("clique-q", CLIQUE.factors(self._graph, CLIQUE.listing(self._graph)), self._right)

    def __call__(self, point: Point) -> Cuts:
        owner, left = self._search(self._right.matrix @ point.Y.T)
        return product_cuts(self._lifting, Products("clique-q", left, self._right, (np.arange(owner.size), owner)))
