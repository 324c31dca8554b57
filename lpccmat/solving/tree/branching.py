"""The ways to split a node, and what each has gained so far: its pseudocost.

Branch ``j < n`` sets either the member j or all of its neighbours to zero. Branch ``n + j`` rounds the integer j
down or up. Branch ``2 n + k`` sets either the first or the second part of
set k to zero. A *decision* is ``2 * branch + side``, with the value or the place at which that side begins.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.tolerances import ZERO
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.conflicts import distinct_pairs
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.sets import Sets

TRIALS = 8
"""At most this many branches are tried out at one node."""

FORCED = 1e200
"""From this score on, one side of a branch is hopeless."""

TRUST = 0.5
"""A side is expected to gain what is sure, and this share of what its pseudocost promises."""


class Branches(NamedTuple):
    """What can be branched on. ``lists`` has each variable, then each one's neighbours, and then the sets' members.

    All threads share the pseudocosts, ``gains`` over ``seen``, whose last entry is over all branches.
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
    def of(cls, problem: Problem) -> "Branches":
        n, sets = problem.c.size, problem.sets
        pairs = distinct_pairs(np.r_[problem.pairs, _complements(problem)], n)
        graph = problem.unchecked(pairs=pairs, sets=Sets.of((), (), problem.column_names)).adjacency
        # A member with one neighbour gives that one's children, or weaker ones. Of a lone conflict, the first is kept.
        degree = np.diff(graph.indptr)
        is_leaf = degree[pairs] == 1
        is_leaf[:, 0] &= ~is_leaf[:, 1]
        degree[pairs[is_leaf]] = 0
        members = np.flatnonzero(degree)
        lists = np.concatenate([np.arange(n), graph.indices, sets.members])
        indptrs, integers = (n + graph.indptr, n + graph.nnz + sets.indptr), np.flatnonzero(problem.integer)
        a, b, c, d, e, f = (part.astype(np.int64) for part in (lists, *indptrs, sets.order, members, integers))
        gains, seen = np.zeros((2, 2, 2 * n + len(sets) + 1))
        return cls(a, b, c, d, e, f, gains, seen)


def _complements(problem: Problem) -> Ints:
    """Return each binary with the member that is 1 less it. That conflict lets an indicator's branch decide it."""
    A, is_binary = problem.A, problem.integer & (problem.lower >= 0) & (problem.upper <= 1)
    rows = np.flatnonzero((np.diff(A.indptr) == 2) & (problem.row_lower == problem.row_upper))
    first, sides = A.indptr[rows], np.tile(problem.row_upper[rows], 2)
    own, other = np.r_[first, first + 1], np.r_[first + 1, first]
    fits = is_binary[A.indices[own]] & (A.data[own] == sides) & np.isin(A.indices[other], problem.pairs)
    pairs: Ints = np.column_stack([A.indices[own], A.indices[other]])[fits]
    return pairs


class Choices(NamedTuple):
    """One thread's list of the branches that cut off ``x``. For each side, where it begins and how far it moves x.

    ``moves`` and ``slopes`` are as in `lpccmat.lp.seam.slopes`. ``best`` has the choices with the highest ``score``.
    """

    branch: Ints
    at: Floats
    distance: Floats
    score: Floats
    best: Ints
    x: Floats
    moves: Ints
    slopes: Floats

    @classmethod
    def of(cls, branches: Branches) -> "Choices":
        most = branches.members.size + branches.integers.size + branches.set_order.size
        n, (at, distance) = branches.indptr.size - 1, np.zeros((2, 2, most))
        by_choice = np.zeros(most, np.int64), at, distance, np.zeros(most), np.zeros(TRIALS + 1, np.int64)
        return cls(*by_choice, np.zeros(n), np.zeros(2 * n, np.int64), np.zeros(2 * n))


@lean
def is_rounding(branches: Branches, branch: int) -> bool:
    """Say whether a branch rounds an integer. Any other makes members zero."""
    n: int = branches.indptr.size - 1
    return n <= branch < 2 * n


@lean
def confined(branches: Branches, branch: int, side: int, at: float) -> tuple[int, int]:
    """Return the stretch of ``lists`` with the columns that one side of a branch confines."""
    n = branches.indptr.size - 1
    if branch < n:
        return (branches.indptr[branch], branches.indptr[branch + 1]) if side else (branch, branch + 1)
    if branch < 2 * n:
        return branch - n, branch - n + 1
    return (
        (int(at), branches.set_indptr[branch - 2 * n + 1]) if side else (branches.set_indptr[branch - 2 * n], int(at))
    )


@lean
def learn(branches: Branches, branch: int, side: int, distance: float, gain: float) -> None:
    if distance > 1e-6 and gain < 1e100:
        for each in (branch, branches.gains.shape[1] - 1):
            branches.gains[side, each] += max(gain, 0.0) / distance
            branches.seen[side, each] += 1


@kernel
@lean
def list_choices(branches: Branches, choices: Choices, zero: float, with_integers: bool) -> int:
    """List the branches whose sides both move ``choices.x`` by more than ``zero``, and return their number."""
    x, n, count = choices.x, choices.x.size, 0
    for j in branches.members:
        if abs(x[j]) > zero:
            choices.branch[count] = j
            count += _measure(branches, choices, count, zero)
    for k in range(branches.set_order.size):
        place = _centre(branches, x, k, zero)
        choices.branch[count], choices.at[0, count] = 2 * n + k, place
        choices.at[1, count] = place + branches.set_order[k] - 1
        count += place >= 0 and _measure(branches, choices, count, zero)
    for j in branches.integers:
        below = np.floor(x[j])
        if with_integers and min(x[j] - below, below + 1 - x[j]) > zero and abs(below) < 1e15:
            choices.branch[count], choices.at[0, count], choices.at[1, count] = n + j, below, below + 1
            choices.distance[0, count], choices.distance[1, count] = x[j] - below, below + 1 - x[j]
            count += 1
    return count


@kernel
@lean
def list_moves(branches: Branches, choices: Choices, count: int) -> int:
    """List each way that a choice moves a column, once, and return their number."""
    moves = 0
    for k in range(count):
        for side in range(2):
            for j in branches.lists[slice(*confined(branches, choices.branch[k], side, choices.at[side, k]))]:
                step = _step(branches, choices, k, side, j)
                move = 2 * j + int(step > 0)
                if abs(step) > ZERO and not choices.slopes[move] < 0:
                    choices.slopes[move], choices.moves[moves], moves = -1.0, move, moves + 1
    return moves


@kernel
@lean
def rank(branches: Branches, choices: Choices, count: int, room: float) -> None:
    """Score each choice by the product of its sides' expected gains, of which ``room`` is enough. List the best."""
    best, listed = choices.best, 0
    for k in range(count):
        branch, score, least, is_forced = choices.branch[k], 1.0, room, False
        for side in range(2):
            sure, known = 0.0, branch if branches.seen[side, branch] else branches.seen.shape[1] - 1
            for j in branches.lists[slice(*confined(branches, branch, side, choices.at[side, k]))]:
                step = _step(branches, choices, k, side, j)
                sure = max(sure, abs(step) * choices.slopes[2 * j + int(step > 0)] if abs(step) > ZERO else 0.0)
            rate = (branches.gains[side, known] + 1e-9) / (branches.seen[side, known] + 1e-9)
            gain = min((TRUST * rate + 1e-9) * choices.distance[side, k] + sure, room)
            score, least, is_forced = score * gain, min(least, gain), is_forced or sure >= room
        choices.score[k], place = FORCED * (1 + least) if is_forced else score, listed
        while place and choices.score[k] > choices.score[best[place - 1]]:
            best[place], place = best[place - 1], place - 1
        best[place], listed = k, min(listed + 1, TRIALS)


@lean
def _step(branches: Branches, choices: Choices, k: int, side: int, j: int) -> float:
    """Return how far one side of a choice moves a column that it confines."""
    if not is_rounding(branches, choices.branch[k]):
        return -choices.x[j]  # type: ignore[no-any-return]
    step: float = choices.at[side, k] - choices.x[j]
    return max(step, 0.0) if side else min(step, 0.0)


@lean
def _measure(branches: Branches, choices: Choices, k: int, zero: float) -> bool:
    """Say whether both sides of a choice move the point, and if so note by how much."""
    for side in (1, 0):
        distance = 0.0
        for j in branches.lists[slice(*confined(branches, choices.branch[k], side, choices.at[side, k]))]:
            if abs(choices.x[j]) > zero:
                distance += abs(choices.x[j])
        if distance == 0:
            return False
        choices.distance[side, k] = distance
    return True


@lean
def _centre(branches: Branches, x: Floats, k: int, zero: float) -> int:
    """Return the place of a broken set's centre of mass, moved so that both parts hold a nonzero; or -1."""
    first, last, mass, moment, order = -1, -1, 0.0, 0.0, branches.set_order[k]
    for place in range(branches.set_indptr[k], branches.set_indptr[k + 1]):
        size = abs(x[branches.lists[place]])
        if size > zero:
            first = place if first < 0 else first
            last, mass, moment = place, mass + size, moment + size * place
    if last - first < order:
        return -1
    return min(max(int(moment / mass + 1.5 - order / 2), first + 1), last + 1 - order)
