"""Clique inequalities: at most one node of a clique is nonzero.

They are found by a weighted search with a budget, which is exact on small or sparse supports.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np

from lpccmat.compiler.neighbourhoods import place_in_row
from lpccmat.cuts.graph import Bits, Graph, adjacent, ranked, support
from lpccmat.cuts.pool import VIOLATION
from lpccmat.cuts.stable import Lists, NodeSets, Shape, node_sets
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import kernel, lean

BRANCHES = 200
"""The search's budget for each start node."""

LISTED = 20_000
"""With more maximal cliques than this, a listing gives one through each edge instead."""


def _search(graph: Graph) -> Callable[[Floats, Floats, int], Lists]:
    arrays = (graph.bits, graph.adjacency.indptr, graph.adjacency.indices)
    deepest = 1 + int(np.diff(graph.adjacency.indptr).max(initial=0))
    # Knowing about how large a clique can be is what prunes the search.
    sizes = _heavy_cliques(*arrays, *ranked(np.ones((1, len(graph)))), np.zeros(1), len(graph), deepest, 20 * BRANCHES)[
        1
    ]
    largest = min(deepest, 1 + int(sizes.max(initial=0)))
    return lambda weights, capacity, keep: _heavy_cliques(*arrays, *ranked(weights), capacity, keep, largest, BRANCHES)


def _listing(graph: Graph) -> NodeSets:
    import networkx as nx

    maximal = (c for c in nx.find_cliques(nx.from_scipy_sparse_array(graph.adjacency)) if len(c) > 1)
    cliques = list(islice(maximal, LISTED + 1))
    if len(cliques) > LISTED:
        return edge_cover(graph)
    nodes = np.array([node for clique in cliques for node in clique], dtype=np.int64)
    return NodeSets(np.zeros(len(cliques), np.int64), np.cumsum([0, *map(len, cliques)]), nodes)


def edge_cover(graph: Graph) -> NodeSets:
    """Return maximal cliques, chosen greedily, that between them hold every edge."""
    indptr, neighbours = graph.adjacency.indptr, graph.adjacency.indices
    return node_sets(_edge_cover(indptr, neighbours, np.argsort(-np.diff(indptr), kind="stable")))


CLIQUE = Shape("clique", _search, _listing, lambda sizes: np.ones(sizes.size))


@lean
def _grow(bits: Bits, candidates: Ints, weights: Floats, clique: Ints, size: int) -> int:
    """Add every candidate that fits and has no negative weight, and return the new size."""
    for node in candidates:
        if weights[node] >= -1e-9:
            k = size - 1
            while k >= 0 and adjacent(bits, clique[k], node):
                k -= 1
            if k < 0:
                clique[size] = node
                size += 1
    return size


@lean
def _can_outweigh(weights: Floats, start: int, around: Ints, floor: float) -> bool:
    """Say whether a node and its lighter neighbours pass the floor. On a sparse graph that spares most searches."""
    total = weights[start]
    for node in around:
        if total > floor:
            break
        if 0 < weights[node] <= weights[start]:
            total += weights[node]
    return total > floor  # type: ignore[no-any-return]


@kernel
def _edge_cover(indptr: Ints, neighbours: Ints, order: Ints) -> Lists:
    """An edge is met at its end of higher degree, and only the other end's neighbours are scanned."""
    covered, around = np.zeros(neighbours.size, np.bool_), np.full(order.size, -1)
    clique, lengths, nodes = np.empty(order.size, np.int64), [0][:0], [0][:0]
    for i in order:
        around[neighbours[indptr[i] : indptr[i + 1]]] = i
        for k in range(indptr[i], indptr[i + 1]):
            if covered[k]:
                continue
            j, size = np.int64(neighbours[k]), 2
            clique[0], clique[1], own = i, j, neighbours[indptr[j] : indptr[j + 1]]
            later = np.searchsorted(own, j)  # starting after j makes the cliques of one node differ
            for part in (own[later:], own[:later]):
                for node in part:
                    fitting = size - 1 if around[node] == i else 0
                    while fitting > 1 and place_in_row(indptr, neighbours, clique[fitting], np.int64(node)) >= 0:
                        fitting -= 1
                    if fitting == 1:
                        clique[size], size = node, size + 1
            lengths.append(size)
            for a in clique[:size]:
                nodes.append(a)
                for b in clique[:size]:
                    if a != b:
                        covered[place_in_row(indptr, neighbours, a, b)] = True
    return np.zeros(len(lengths), np.int64), np.array(lengths, np.int64), np.array(nodes, np.int64)


@kernel
def _best_clique(
    bits: Bits,
    weights: Floats,
    order: Ints,
    floor: float,
    budget: int,
    stack: Ints,
    state: Floats,
    best: Ints,
) -> int:
    """Find the heaviest clique above ``floor`` that starts at ``order[0]``, and return its size or 0.

    Level ``d`` of ``stack`` holds the count, the cursor and the list of the nodes that fit the ``d``
    chosen so far, heaviest first; ``state`` holds the weight chosen and the weight still on offer.
    """
    largest, found, depth = len(stack) - 1, 0, 0
    node, rest = order[0], order[1:]
    state[0, 0] = 0.0
    while budget > 0:
        budget -= 1
        depth += 1
        stack[depth, 2], count, offer = node, 0, 0.0
        for other in rest:
            fits = adjacent(bits, node, other)
            stack[depth, 3 + count] = other
            count += fits
            offer += fits * weights[other]
        stack[depth, 0], stack[depth, 1] = count, 0
        state[depth, 0], state[depth, 1] = state[depth - 1, 0] + weights[node], offer
        if state[depth, 0] > floor and (count == 0 or depth == largest):
            floor, found = state[depth, 0], depth
            for d in range(depth):
                best[d] = stack[1 + d, 2]
        while depth > 0:
            count, cursor = stack[depth, 0], stack[depth, 1]
            if cursor < count and depth < largest:
                node = stack[depth, 3 + cursor]
                if state[depth, 0] + min(state[depth, 1], (largest - depth) * weights[node]) > floor:
                    stack[depth, 1] += 1
                    state[depth, 1] -= weights[node]
                    rest = stack[depth, 4 + cursor : 3 + count]
                    break
            depth -= 1
        if depth == 0:
            break
    return found


@kernel
def _heavy_cliques(
    bits: Bits,
    indptr: Ints,
    neighbours: Ints,
    weights: Floats,
    orders: Ints,
    capacity: Floats,
    keep: int,
    largest: int,
    budget: int,
) -> Lists:
    owner, lengths, nodes = [0][:0], [0][:0], [0][:0]
    stack, state = np.empty((1 + largest, 4 + len(bits)), np.int64), np.empty((1 + largest, 2))
    clique = np.empty(len(bits), np.int64)
    for row in range(len(weights)):
        weight, floor, found = weights[row], capacity[row] + VIOLATION, 0
        order, used = support(weight, orders[row]), np.zeros(len(bits), np.bool_)
        for rank, start in enumerate(order):
            if found == keep or largest * weight[start] <= floor:
                break
            # Starting only outside the cliques found so far spreads them over the graph.
            around = neighbours[indptr[start] : indptr[start + 1]]
            if used[start] or not _can_outweigh(weight, start, around, floor):
                continue
            size = _best_clique(bits, weight, order[rank:], floor, budget + largest, stack, state, clique)
            if size:
                size = _grow(bits, around, weight, clique, size)
                found += 1
                owner.append(row)
                lengths.append(size)
                for node in clique[:size]:
                    nodes.append(node)
                    used[node] = True
    return np.array(owner, np.int64), np.array(lengths, np.int64), np.array(nodes, np.int64)
