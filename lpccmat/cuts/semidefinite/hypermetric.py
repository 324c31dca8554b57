"""Boros and Hammer's inequalities on the products ``Y = [1; s] [1; s]ᵀ`` of a stable set.

For any whole vector b, the factors ``t = b·[1; s]`` and ``t - 1`` never differ in sign, so ``t (t - 1) >= 0``. This one
family has the triangle inequalities, and the products of a clique with a node or with another clique. Its left side is
``bᵀ Y b - b·Y[0]``, which a local search lowers by changing one entry of b at a time.

A vector is kept as a list of terms: ``±(1 + v)`` adds ±1 to the entry v, and 0 adds nothing.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, Singles
from lpccmat.support.kernels import kernel, lean

TERMS, UPHILL = 48, 10
"""The most terms in a vector, and the most steps of one search that do not lower the left side."""

VIOLATED, LIVE = 1e-3, 0.01
"""A left side must be this far below zero. A node with less than this weight is left out."""

PARENTS = 1500
"""At most this many known vectors are tried in pairs."""

FLAT = np.float32(7.999)
"""Changes are stored with 8 added, so that their bits sort as they do. One that is stored as this or more gains
nothing."""


class Found(NamedTuple):
    """Vectors, and a key that only those with the same inequality share."""

    terms: Ints
    keys: Ints


def violated(Y: Singles, edges: Bools, known: Found, seeds: int, most: int, rng: np.random.Generator) -> Found:
    """Return the deepest new inequalities, from Y's lower triangle.

    So many searches start from two random nodes, as many from a known vector less one term, and some from two of those.
    """
    live = np.r_[0, 1 + np.flatnonzero(Y[1:, 0] > LIVE)]
    if live.size < 3 or not seeds:
        return Found(known.terms[:0], known.keys[:0])
    Y, among = np.tril(Y[np.ix_(live, live)]), edges[np.ix_(live, live)]
    Y = np.where(among, np.float32(0), Y + Y.T)
    np.fill_diagonal(Y, np.r_[1, Y[0, 1:]])
    starts = np.zeros((seeds, TERMS), np.int32)
    starts[:, :2] = rng.integers(2, live.size + 1, (seeds, 2))
    starts[::2, 1] *= -1
    starts[1::4, 2] = -1
    if len(known.terms):
        place = np.zeros(len(edges) + 1, np.int32)
        place[live + 1] = 1 + np.arange(live.size)
        terms = np.sign(known.terms) * place[np.abs(known.terms)]
        again = terms[rng.integers(len(terms), size=seeds)]
        again[np.arange(seeds), rng.integers(np.maximum(np.count_nonzero(again, axis=1), 1))] = 0
        parents = terms[rng.permutation(len(terms))[: min(seeds // 4, PARENTS)]]
        starts = np.vstack([starts, again, _combined(Y, parents)])
    depth = np.zeros(len(starts))
    _search(Y, among, starts, depth)
    terms = starts[deep := np.flatnonzero(depth)]
    terms = (np.sign(terms) * (1 + live[np.abs(terms) - 1])).astype(np.int32)
    # t and 1 - t give the same inequality, so the key is |2 t - 1| at a random point.
    probe = np.r_[0, np.random.default_rng(0).integers(1, 2**40, len(edges))]
    keys = np.abs(2 * (np.sign(terms) * probe[np.abs(terms)]).sum(axis=1) - probe[1])
    new = np.unique(keys, return_index=True)[1]
    new = new[~np.isin(keys[new], known.keys)]
    new = new[np.argsort(-depth[deep[new]], kind="stable")[:most]]
    return Found(terms[new], keys[new])


def rows_of(terms: Ints, edges: Bools, width: int) -> tuple[Matrix, Singles]:
    """Return each ``t (t - 1) / 2 >= 0`` as ``A x >= lower``, where x is the flattened lower triangle of Y."""
    counts = np.count_nonzero(terms, axis=1)
    indptr, lower = np.zeros(len(terms) + 1, np.int32), np.empty(len(terms), np.float32)
    columns, data = (np.empty((counts * (counts + 1) // 2).sum(), kind) for kind in (np.int32, np.float32))
    _expand(terms, edges, indptr, columns, data, lower)
    return Matrix((data[: indptr[-1]], columns[: indptr[-1]], indptr), shape=(len(terms), width)), lower


def _combined(Y: Singles, terms: Ints) -> Ints:
    """Return starts that take two tight vectors t and u for binaries: ``t + u``, ``t - u`` and ``t + u - 1``."""
    B = np.zeros((len(terms), len(Y) + 1), np.float32)
    np.add.at(B, (np.arange(len(terms))[:, None], np.abs(terms)), np.sign(terms).astype(np.float32))
    products, sizes, starts = B[:, 1:] @ Y, np.abs(B[:, 2:]), np.zeros((len(terms), 3, TERMS), np.int32)
    _pair_up(terms, products[:, 0].copy(), products @ B[:, 1:].T, sizes @ sizes.T, starts)
    return starts.reshape(-1, TERMS)


@kernel
def _pair_up(terms: Ints, means: Singles, products: Singles, shared: Singles, starts: Ints) -> None:
    """For each vector and each of the three ways, take the best partner that shares at most one node with it."""
    least, partner = np.empty(3, np.float32), np.empty(3, np.int64)
    for t in range(len(terms)):
        for way in range(3):
            least[way], partner[way] = np.inf, t
        for u in range(len(terms)):
            both = np.float64(products[t, u]) + (9.0 if shared[t, u] > 1 else 0.0)
            sides = both, both - 2 * products[t, u] + means[u], both + 1 - means[t] - means[u]
            for way in range(3):
                if sides[way] < least[way]:
                    least[way], partner[way] = sides[way], u
        for way in range(3):
            starts[t, way, 0], length = -(way == 2), 1
            for vector, sign in ((t, 1), (partner[way], -1 if way == 1 else 1)):
                for term in terms[vector]:
                    if term and length < TERMS:
                        starts[t, way, length], length = sign * term, length + 1


@lean
def _best_move(slope: Singles, diagonal: Singles, path: Ints, length: int, changes: Singles, bits: Ints) -> int:
    """Return the entry whose change by one does most good. One that was changed before moves only for a descent."""
    for v in range(slope.size):
        changes[v] = diagonal[v] - abs(slope[v]) + np.float32(8)
    for k in range(length):
        v = abs(path[k]) - 1
        if changes[v] > FLAT or k >= length - 2:
            changes[v] = np.inf
    best = np.int64(1) << 62
    for v in range(slope.size):
        best = min(best, np.int64(bits[v]) << 20 | v)
    return best & 0xFFFFF  # type: ignore[return-value]


@lean
def _entries(terms: Ints, b: Ints, nodes: Ints) -> int:
    """Add the terms to b, list the nodes that they name, and return their number."""
    count = 0
    for term in terms:
        if term:
            b[abs(term) - 1] += np.sign(term)
            listed = abs(term) == 1
            for k in range(count):
                listed |= nodes[k] == abs(term) - 1
            nodes[count], count = abs(term) - 1, count + (not listed)
    return count


@lean
def _squared_length(terms: Ints, edges: Bools, b: Ints, nodes: Ints) -> float:
    """Return about the squared length of a vector's row."""
    count, total = _entries(terms, b, nodes), 1e-3
    for k in range(count):
        total += 0.3 * abs(b[nodes[k]])
        for other in nodes[:k]:
            total += 0 if edges[nodes[k], other] else (b[nodes[k]] * b[other]) ** 2
    for term in terms:
        b[abs(term) - 1] = 0
    return total


@kernel
def _search(Y: Singles, edges: Bools, starts: Ints, depth: Floats) -> None:
    """Replace each start by the deepest vector on its way down, and write that depth."""
    n, path = len(Y), np.empty(TERMS, np.int32)
    slope, diagonal, changes = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(n, np.float32)
    b, nodes, bits = np.zeros(n, np.int64), np.empty(TERMS + 1, np.int64), changes.view(np.int32)
    for v in range(n):
        diagonal[v] = Y[v, v]
    for s in range(len(starts)):
        given, best, side, uphill = 0, 0, np.float64(0), 0
        for term in starts[s]:
            path[given], given = term, given + (term != 0)
        for v in range(n):
            slope[v] = -Y[0, v]
        for length in range(TERMS):
            if length >= given:
                v = _best_move(slope, diagonal, path, length, changes, bits)
                uphill += changes[v] > FLAT
                if uphill > UPHILL:
                    break
                path[length] = -1 - v if slope[v] > 0 else 1 + v
            v, sign = abs(path[length]) - 1, np.float32(np.sign(path[length]))
            side, row = side + sign * slope[v] + diagonal[v], Y[v]
            for u in range(n):
                slope[u] += (sign + sign) * row[u]
            if side < -VIOLATED and length + 1 >= given:
                here = -side / _squared_length(path[: length + 1], edges, b, nodes) ** 0.25
                if here > depth[s]:
                    depth[s], best = here, length + 1
        _write(path[:best], b, nodes, starts[s])


@lean
def _write(path: Ints, b: Ints, nodes: Ints, out: Ints) -> None:
    """Write a path's vector without the terms that cancel."""
    count, length = _entries(path, b, nodes), 0
    nodes[count], out[:] = 0, 0
    for v in nodes[: count + 1]:
        for _ in range(abs(b[v])):
            out[length], length = np.sign(b[v]) * (1 + v), length + 1
        b[v] = 0


@kernel
def _expand(terms: Ints, edges: Bools, indptr: Ints, columns: Ints, data: Singles, lower: Singles) -> None:
    n, b, nodes, end = len(edges), np.zeros(len(edges), np.int64), np.empty(terms.shape[1] + 1, np.int64), 0
    for row in range(len(terms)):
        count = _entries(terms[row], b, nodes)
        for k, u in enumerate(nodes[:count]):
            columns[end], data[end] = u * n, b[u] * (b[u] - 1) // 2 + b[0] * b[u]
            end += data[end] != 0
            for v in nodes[:k]:
                columns[end], data[end] = max(u, v) * n + min(u, v), 0 if edges[u, v] else b[u] * b[v]
                end += data[end] != 0
        indptr[row + 1], lower[row] = end, -(b[0] * (b[0] - 1) // 2)
        for term in terms[row]:
            b[abs(term) - 1] = 0
