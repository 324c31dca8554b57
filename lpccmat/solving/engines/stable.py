"""The engine over the stable sets of the conflict graph, for problems whose rows bind little.

With the rows priced out by any duals, a member that may be nonzero is worth at most a fixed weight. The members that
are nonzero form a stable set, which takes at most one from each clique. So a cover by cliques bounds a node with no LP,
in a microsecond on bitsets. Only a maximal set that is heavy enough goes to the LP, as a node of a `TreeEngine`.
"""

import math
from typing import NamedTuple

import numpy as np

from lpccmat.lp.certificate import dual_bound
from lpccmat.lp.tolerances import RESIDUE
from lpccmat.problem import Problem
from lpccmat.solving.tree.choosing import MOST_COLUMNS
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.support.arrays import Bools, Flags, Floats, Ints, canonical
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.kernels.instructions import atomic_add, trailing_zeros
from lpccmat.support.linear import Rows

LEAST_DEGREE = 3
"""The search is for graphs from this mean degree."""

PRICES = (0.0, 0.1, 0.25, 0.5, 1.0)
"""The multiples of the root's duals that are tried, until the bound that they promise gets weaker."""

PROMISE = 0.1
"""The engine is worth running if its bound should leave at most this share of the root's gap."""

SWAPS = 30
"""The local search for a heavy set makes this many swaps for each node of the graph."""

SECOND, LEAVES = 150_000_000, 64
"""The steps that take about a second; and the leaves that a thread collects before it solves them."""

ONE = np.uint64(1)


class Weights(NamedTuple):
    """No point that is nonzero only on the set S has a value below ``base - unit * (sum of the weights on S)``."""

    base: float
    unit: float
    weights: Ints


class Path(NamedTuple):
    """One thread's place. At each depth: the nodes left to branch on, the others that may join, and the one chosen."""

    branches: Flags
    others: Flags
    chosen: Ints
    total: Ints
    depth: Ints
    leaves: Bools


class StableEngine:
    """An `Engine` that has no bound until it ends. Its nodes are the subtrees of its own order."""

    certified, unbounded, out_of_room, root_bound = True, False, False, math.inf

    def __init__(self, tree: TreeEngine, clock: Clock) -> None:
        problem = self._problem = tree.root.problem
        self._incumbent, self._clock = tree.formulation.incumbent, clock
        self._trees = [tree.within([]) for _ in range(clock.threads)]
        members = problem.listed().members
        self._members = members[(problem.lower[members] <= 0) & (problem.upper[members] >= 0)]
        self._graph = canonical(problem.listed().adjacency[self._members][:, self._members])
        self._paths: list[Path] = []
        self._next, self._tally = np.zeros(1, np.int64), np.zeros(clock.threads, np.int64)
        self._done, self._busy = [False] * clock.threads, [False] * clock.threads
        self._priced = Weights(-np.inf, 1.0, np.empty(0, np.int64))

    @staticmethod
    def applies(problem: Problem) -> bool:
        listed = problem.listed()
        return 0 < listed.members.size <= min(MOST_COLUMNS, 2 * len(listed.conflicts) / LEAST_DEGREE)

    def promises(self, root: float, duals: Floats) -> bool:
        """Look for heavy sets at several prices and offer their points. Say whether the search is worth running."""
        graph, highest = self._graph, -np.inf
        for price in PRICES:
            if (priced := self._at_prices(price * duals)) is None:
                continue
            heavy = _heavy_set(graph.indptr, graph.indices, priced.weights, SWAPS * min(graph.shape[0], 1000))
            self._solve(self._trees[0], heavy[None], 0.01)
            self._trees[0] = self._trees[0].within([])
            if (promised := priced.base - priced.unit * float(priced.weights @ heavy)) <= highest:
                break
            self._priced, highest = priced, promised
            if promised >= self._incumbent.cutoff:
                break
        best = self._incumbent.best[0]
        return bool(best < np.inf and highest > -np.inf and best - highest <= PROMISE * (best - root))

    @property
    def nodes(self) -> int:
        return int(self._tally.sum()) + sum(tree.nodes for tree in self._trees)

    @property
    def has_work(self) -> bool:
        return not all(done or busy for done, busy in zip(self._done, self._busy, strict=True))

    @property
    def exhausted(self) -> bool:
        return all(self._done)

    @property
    def bound(self) -> float:
        if not self.exhausted:
            return -np.inf
        passed_over = self._priced.base - self._priced.unit * self._limit if self._limit >= 0 else np.inf
        return min(passed_over, *(tree.bound for tree in self._trees))

    def start(self) -> None:
        """Number the nodes in the order of the search."""
        order = _order(self._graph.indptr, self._graph.indices, self._priced.weights)
        size, words = order.size, (order.size + 63) // 64
        adjacent = np.zeros((size, 64 * words), np.bool_)
        adjacent[self._graph[order][:, order].nonzero()] = True
        self._bits = np.packbits(adjacent, axis=1, bitorder="little").view("<u8").astype(np.uint64)
        self._members, self._priced = self._members[order], self._priced._replace(weights=self._priced.weights[order])
        for _ in self._trees:
            branches, others = np.zeros((2, size + 2, words), np.uint64)
            chosen, total = np.zeros((2, size + 2), np.int64)
            self._paths.append(
                Path(branches, others, chosen, total, np.full(1, -1), np.zeros((LEAVES, size), np.bool_))
            )

    def explore(self, thread: int, budget: float) -> None:
        path, work, self._busy[thread] = self._paths[thread], int(SECOND * budget), True
        count, leaves, spent = _search(self._bits, self._priced.weights, self._limit, self._next, path, work)
        self._solve(self._trees[thread], path.leaves[:leaves], np.inf)
        self._clock.meter.count(spent / SECOND)
        self._tally[thread] += count
        self._done[thread], self._busy[thread] = path.depth[0] < 0 and self._next[0] >= self._members.size, False

    @property
    def _limit(self) -> int:
        """No set up to this weight holds a better point."""
        return int(np.clip(np.floor((self._priced.base - self._incumbent.cutoff) / self._priced.unit), -1, 2.0**60))

    def _at_prices(self, duals: Floats) -> Weights | None:
        problem, terms = self._problem, np.empty(self._problem.c.size)
        rows, box = [Rows(problem.A, problem.row_lower, problem.row_upper)], (problem.lower, problem.upper)
        value = dual_bound(problem.sign * problem.c, problem.sign * problem.offset, rows, duals, box, terms=terms).value
        if value == -np.inf:
            return None
        worth = np.maximum(-terms[self._members], 0.0)
        unit = math.ldexp(1.0, math.frexp(worth.sum())[1] - 50)
        weights = np.floor(worth / unit).astype(np.int64)
        common = max(int(np.gcd.reduce(weights)), 1)
        whole = unit * float(weights.sum())
        return Weights(value + whole - RESIDUE / 100 * (whole + abs(value)), unit * common, weights // common)

    def _solve(self, tree: TreeEngine, sets: Bools, work: float) -> None:
        if len(sets):
            allowed = np.ones((len(sets), self._problem.c.size), np.bool_)
            allowed[:, self._members] = sets
            tree.add(list(zip(*(np.where(allowed, side, 0.0) for side in tree.root.columns), strict=True)))
            tree.explore(0, work)


@kernel
def _heavy_set(indptr: Ints, neighbours: Ints, weights: Ints, swaps: int) -> Bools:
    """Tabu search: put in the node that gains most over the neighbours it displaces, which stay out a while."""
    inside, best = np.zeros(weights.size, np.bool_), np.zeros(weights.size, np.bool_)
    gains, until, total, most, state = weights.copy(), np.zeros(weights.size, np.int64), 0, -1, 1
    for swap in range(swaps):
        state = (state * 1103515245 + 12345) % (1 << 31)
        pick, start = -1, (state >> 8) % weights.size
        for k in range(weights.size):
            v = start + k if start + k < weights.size else start + k - weights.size
            if not inside[v] and until[v] <= swap and (pick < 0 or gains[v] > gains[pick]):
                pick = v
                if swap % 64 == 63:  # now and then, any node
                    break
        if pick >= 0:
            inside[pick], total = True, total + gains[pick]
            for u in neighbours[indptr[pick] : indptr[pick + 1]]:
                gains[u] -= weights[pick]
                if inside[u]:
                    inside[u], until[u] = False, swap + 3 + (state >> 16) % 10
                    for t in neighbours[indptr[u] : indptr[u + 1]]:
                        gains[t] += weights[u]
        if total >= most:
            most = total
            for v in range(weights.size):
                best[v] = inside[v]
    return best


@kernel
def _order(indptr: Ints, neighbours: Ints, weights: Ints) -> Ints:
    """Fill the order from the back, each time with the node that leaves least weight free to join it."""
    order, score = np.empty(weights.size, np.int64), np.zeros(weights.size)
    for v in range(weights.size):
        for u in neighbours[indptr[v] : indptr[v + 1]]:
            score[v] += weights[u]
    for place in range(weights.size - 1, -1, -1):
        pick, top = -1, -np.inf
        for v in range(weights.size):
            if score[v] >= 0 and score[v] / (weights[v] + 1e-9) > top:
                pick, top = v, score[v] / (weights[v] + 1e-9)
        order[place], score[pick] = pick, -1.0
        for u in neighbours[indptr[pick] : indptr[pick + 1]]:
            score[u] -= weights[pick]
    return order


@lean
def _cover(bits: Flags, weights: Ints, room: int, nodes: Flags, left: Ints, fitting: Flags, clique: Ints) -> int:
    """Take out of ``nodes`` what cliques of total weight ``room`` cover; a weight may be split. Return the work."""
    words, work = nodes.size, 0
    for k in range(words):
        word = nodes[k]
        while word:
            v = 64 * k + trailing_zeros(word)
            left[v], word = weights[v], word & (word - ONE)
    while True:
        size, least = 0, room
        for k in range(words):
            fitting[k] = nodes[k]
        for k in range(words):
            word = fitting[k]
            while word:
                v = 64 * k + trailing_zeros(word)
                clique[size], size, least, word = v, size + 1, min(least, left[v]), word & bits[v, k]
                for t in range(k + 1, words):
                    fitting[t] &= bits[v, t]
        room, work = room - least, work + size
        for t in range(size):
            v = clique[t]
            left[v] -= least
            nodes[v >> 6] &= ~(np.uint64(left[v] == 0) << np.uint64(v & 63))
        if size == 0 or room == 0:
            return work


@kernel
def _search(bits: Flags, weights: Ints, limit: int, tasks: Ints, path: Path, work: int) -> tuple[int, int, int]:
    """Go on listing maximal sets that weigh more than ``limit``. Return how many nodes, leaves and work that took.

    Task t is the sets whose last node is the t-th from the end.
    """
    (n, words), (branches, others, chosen, total, _, leaves) = bits.shape, path
    left, clique, fitting = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(words, np.uint64)
    d, nodes, found, spent = path.depth[0], 0, 0, 0
    while spent < work and found < len(leaves):
        if d < 0:
            last = n - 1 - atomic_add(tasks, 0, 1)
            if last < 0:
                break
            d = 0
            for k in range(words):
                branches[0, k] = ONE << np.uint64(last & 63) if k == last >> 6 else np.uint64(0)
                others[0, k] = ~np.uint64(0) if k < last >> 6 else branches[0, k] - np.uint64(k == last >> 6)
        k = 0
        while k < words and not branches[d, k]:
            k += 1
        if k == words:
            d -= 1
            continue
        v = 64 * k + trailing_zeros(branches[d, k])
        branches[d, k] &= branches[d, k] - ONE
        chosen[d], total[d + 1], any_left = v, total[d] + weights[v], False
        for t in range(words):
            branches[d + 1, t] = others[d + 1, t] = others[d, t] & ~bits[v, t]
            any_left |= others[d + 1, t] != 0
        others[d, k] |= ONE << np.uint64(v & 63)
        nodes, spent = nodes + 1, spent + 10
        if total[d + 1] <= limit:
            spent += _cover(bits, weights, limit - total[d + 1], branches[d + 1], left, fitting, clique)
        elif not any_left:
            for u in range(n):
                leaves[found, u] = False
            for t in range(d + 1):
                leaves[found, chosen[t]] = True
            found += 1
        d += 1
        for t in range(words):
            others[d, t] &= ~branches[d, t]
    path.depth[0] = d
    return nodes, found, spent
