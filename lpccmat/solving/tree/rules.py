"""The branches of `lpccmat.solving.branches` on a dense tableau: which cut its point off, and what each should gain."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.dual import entering
from lpccmat.lp.dense.tableau import PRICE, WIDTH, Slots, confine, first_column, point
from lpccmat.lp.tolerances import ZERO
from lpccmat.problem import Problem
from lpccmat.solving.branches import pair_graph
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import lean


class Rules(NamedTuple):
    """What can be branched on. ``lists`` has each variable, then each one's neighbours, and then the sets' members.

    All threads share the pseudocosts, whose last entry is over all branches.
    """

    lists: Ints
    indptr: Ints
    set_indptr: Ints
    set_order: Ints
    members: Ints
    integers: Ints
    gains: Floats
    seen: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Rules":
        (graph, distinct), sets = pair_graph(problem), problem.sets
        members, integers = np.flatnonzero(distinct & (np.diff(graph.indptr) > 0)), np.flatnonzero(problem.integer)
        n, listed = problem.c.size, np.r_[: problem.c.size, graph.indices, sets.members]
        lists = listed, n + graph.indptr, n + graph.nnz + sets.indptr, sets.order, members, integers
        a, b, c, d, e, f = (part.astype(np.int64) for part in lists)
        gains, seen = np.zeros((2, 2, 2 * problem.c.size + len(sets) + 1))
        return cls(a, b, c, d, e, f, gains, seen)


class Choices(NamedTuple):
    """One thread's list of branches. An integer is split after the value ``at``, and a set before that place.

    For each side, ``distance`` is how far it moves the point, ``sure`` what one step gains, and ``gain`` a guess.
    """

    branch: Ints
    at: Floats
    distance: Floats
    sure: Floats
    gain: Floats
    score: Floats
    x: Floats
    penalty: Floats

    @classmethod
    def of(cls, rules: Rules) -> "Choices":
        most, n = rules.members.size + rules.integers.size + rules.set_order.size, rules.indptr.size - 1
        distance, sure, gain = np.zeros((3, 2, most))
        return cls(np.zeros(most, np.int64), np.zeros(most), distance, sure, gain, np.zeros(most), *np.zeros((2, n)))


@lean
def zeroed(rules: Rules, c: Choices, k: int, side: int) -> tuple[int, int]:
    """Return the stretch of ``lists`` that one side of a branch on a member or a set makes zero."""
    j, number, split = c.branch[k], c.branch[k] - 2 * c.x.size, int(c.at[k])
    if number < 0:
        return (rules.indptr[j], rules.indptr[j + 1]) if side else (j, j + 1)
    if side:
        return split + rules.set_order[number] - 1, rules.set_indptr[number + 1]
    return rules.set_indptr[number], split


@lean
def apply(rules: Rules, c: Choices, k: int, side: int, w: Slots, s: int) -> bool:
    """Confine a slot to one side of the k-th choice, and say whether its box still has a point."""
    j, possible = c.branch[k] - c.x.size, True
    if 0 <= j < c.x.size:
        return confine(w, s, j, c.at[k] + 1 if side else -np.inf, np.inf if side else c.at[k])
    for v in rules.lists[slice(*zeroed(rules, c, k, side))]:
        possible &= confine(w, s, v, 0.0, 0.0)
    return possible


@lean
def learn(rules: Rules, c: Choices, k: int, side: int, gain: float) -> None:
    if c.distance[side, k] > 1e-6 and gain < 1e100:
        for branch in (c.branch[k], rules.gains.shape[1] - 1):
            rules.gains[side, branch] += max(gain, 0.0) / c.distance[side, k]
            rules.seen[side, branch] += 1


@lean
def cutting_off(rules: Rules, c: Choices, w: Slots, s: int) -> int:
    """List the branches that cut off the point of a settled slot, with their estimates. Return their number."""
    x, n, count = c.x, c.x.size, 0
    point(w, s, x)
    c.penalty[:] = -1.0
    for j in rules.members:
        if abs(x[j]) > ZERO:
            c.branch[count] = j
            count += _measure(rules, c, count, w, s)
    for k in range(rules.set_order.size):
        c.branch[count], c.at[count] = 2 * n + k, _split(rules, x, k)
        count += c.at[count] >= 0 and _measure(rules, c, count, w, s)
    for j in rules.integers:
        below = np.floor(x[j])
        if min(x[j] - below, below + 1 - x[j]) > ZERO and abs(below) < 1e15:
            c.branch[count], c.at[count] = n + j, below
            for side, step in enumerate((below - x[j], below + 1 - x[j])):
                c.distance[side, count], c.sure[side, count] = abs(step), _penalty(w, s, j, step)
            count += 1
    for k in range(count):
        for side in range(2):
            known = c.branch[k] if rules.seen[side, c.branch[k]] else rules.seen.shape[1] - 1
            rate = (rules.gains[side, known] + 1e-9) / (rules.seen[side, known] + 1e-9)
            c.gain[side, k] = (rate / 2 + 1e-9) * c.distance[side, k] + c.sure[side, k]
    return count


@lean
def _measure(rules: Rules, c: Choices, k: int, w: Slots, s: int) -> bool:
    """Say whether both sides of a choice move the point, and if so note by how much."""
    for side in (1, 0):
        distance, sure = 0.0, 0.0
        for v in rules.lists[slice(*zeroed(rules, c, k, side))]:
            if abs(c.x[v]) > ZERO:
                if c.penalty[v] < 0:
                    c.penalty[v] = _penalty(w, s, v, -c.x[v])
                distance, sure = distance + abs(c.x[v]), max(sure, c.penalty[v])
        if distance == 0:
            return False
        c.distance[side, k], c.sure[side, k] = distance, sure
    return True


@lean
def _split(rules: Rules, x: Floats, k: int) -> int:
    """Return the place of a broken set's centre of mass, moved so that both parts hold a nonzero; or -1."""
    first, last, mass, moment, order = -1, -1, 0.0, 0.0, rules.set_order[k]
    for place in range(rules.set_indptr[k], rules.set_indptr[k + 1]):
        size = abs(x[rules.lists[place]])
        if size > ZERO:
            first = place if first < 0 else first
            last, mass, moment = place, mass + size, moment + size * place
    if last - first < order:
        return -1
    return min(max(int(moment / mass + 1.5 - order / 2), first + 1), last + 1 - order)


@lean
def _penalty(w: Slots, s: int, v: int, step: float) -> float:
    """Return what the first dual step gains when a variable must move this far."""
    p = w.position[s, v]
    if p < 0:
        return np.inf
    if p >= first_column(w):
        return max(w.state[s, PRICE, p] * step, 0.0)
    w.work[0] += 8 * w.counts[s, WIDTH]
    return entering(w, s, w.tables[s, p, : w.counts[s, WIDTH]], np.sign(step), 0)[1] * abs(step)
