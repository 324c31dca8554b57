"""Stable-set inequalities, and their lifts.

An inequality ``sum(y[nodes]) <= count`` stays true when multiplied by a left factor ℓ. So each row of
``L Y`` is a weighting of the graph with a capacity, in which a search looks for heavy node sets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lpccmat.compiler import factors
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.kronecker import Products
from lpccmat.compiler.lifting import Lifting, Point
from lpccmat.cuts.graph import Graph, variable_graph
from lpccmat.cuts.pool import Cuts, product_cuts
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.clock import Clock
from lpccmat.support.threads import in_chunks, run_all

CHUNK_WORK = 200_000
"""About how many edges one thread looks at between two glances at the clock."""

FOUND_PER_ROUND = 20_000

Lists: TypeAlias = tuple[Ints, Ints, Ints]
"""What a search kernel returns: each node set's weighting, its length, and all the nodes in a row."""


class NodeSets(NamedTuple):
    """Node sets in CSR form, with the weighting that each was found in."""

    owner: Ints
    indptr: Ints
    nodes: Ints


@dataclass(frozen=True)
class Shape:
    """A kind of node set: how to search for heavy ones, how to list some, and how many nodes can be nonzero."""

    name: str
    search: Callable[[Graph], Callable[[Floats, Floats, int], Lists]]
    listing: Callable[[Graph], NodeSets]
    count: Callable[[Ints], Floats]

    def factors(self, graph: Graph, sets: NodeSets) -> Factors:
        return graph.at_most(self.count(np.diff(sets.indptr)), sets.indptr, sets.nodes)


def node_sets(*parts: Lists) -> NodeSets:
    owner, lengths, nodes = (np.concatenate(column) for column in zip(*parts, strict=True))
    return NodeSets(owner, np.r_[0, np.cumsum(lengths)], nodes)


class Search:
    """Finds violated inequalities of one shape, for many weightings of one graph."""

    def __init__(self, shape: Shape, graph: Graph, clock: Clock) -> None:
        self._shape, self._graph, self._clock = shape, graph, clock
        self._kernel = run_all([lambda: shape.search(graph)], clock)[0]

    def __call__(self, values: Floats, keep: int | None = None) -> tuple[Ints, Factors]:
        """Return the factors found for the rows of ``values``, at most ``keep`` each, and the row of each."""
        most = keep or max(2, FOUND_PER_ROUND // max(1, len(values)))

        def work(start: int, stop: int) -> Lists:
            owner, lengths, nodes = self._kernel(*self._graph.weights(values[start:stop]), most)
            return owner + start, lengths, nodes

        chunk = 1 + CHUNK_WORK // (1 + self._graph.adjacency.nnz)
        sets = node_sets(*in_chunks(work, len(values), chunk, self._clock))
        return sets.owner, self._shape.factors(self._graph, sets)


class LiftedFamily:
    """One shape's inequalities on the variables, times 1, ``q_T`` and ``1 - q_T``."""

    def __init__(self, shape: Shape, lifting: Lifting, clock: Clock) -> None:
        self._shape, self._lifting, self._graph = shape, lifting, variable_graph(lifting.problem)
        self._left = factors.stack(factors.one(lifting.height - 1), factors.sides(lifting))
        self._search = Search(shape, self._graph, clock)

    def listed(self) -> Products:
        return Products(
            self._shape.name, self._left, self._shape.factors(self._graph, self._shape.listing(self._graph))
        )

    def __call__(self, point: Point) -> Cuts:
        owner, right = self._search(self._left.matrix @ point.Y)
        return product_cuts(
            self._lifting, Products(self._shape.name, self._left, right, (owner, np.arange(owner.size)))
        )
