"""Odd anti-cycle inequalities: at most two nodes are nonzero in the complement of a chordless odd cycle.

That needs a length of 5 or more. The search is a heuristic, and exact on small supports.
"""

from collections.abc import Callable

import numpy as np

from lpccmat.cuts.graph import Graph, ranked
from lpccmat.cuts.holes import heavy_holes, listed_holes
from lpccmat.cuts.pool import VIOLATION
from lpccmat.cuts.stable import Lists, Shape
from lpccmat.support.arrays import Floats

STEPS = 300_000
"""The search's budget for each weighting."""


def _search(graph: Graph) -> Callable[[Floats, Floats, int], Lists]:
    bits = graph.bits
    return lambda weights, capacity, keep: heavy_holes(
        bits, 1, 5, *ranked(weights), 2 * capacity + VIOLATION, keep, STEPS
    )


ODD_ANTI_CYCLE = Shape(
    "odd-anti-cycle",
    _search,
    lambda graph: listed_holes(graph, complement=True, shortest=5),
    lambda sizes: np.full(sizes.size, 2.0),
)
