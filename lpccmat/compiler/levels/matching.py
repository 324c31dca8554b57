"""Matching each column of a follower with its equation, and finding the weight that makes their product cancel.

In optimality conditions, each multiplier has its constraint and each variable its stationarity row. Column j is in the
row of column k exactly if k is in the row of j, and with the right weights those two entries are opposite. So the
matched columns in the row of j are those whose rows hold j. That set is the *signature* of both j and its row, and is
kept as a sum of random numbers. The pairs give the first matches, and equal signatures the rest, the surest first.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from lpccmat.compiler.levels.pairs import LIKELY, SURE, Candidates
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints, Matrix
from lpccmat.support.clock import Clock
from lpccmat.support.pacing import paced

CANCELS = 1e-9
"""Relative: two entries this near to opposite cancel. Whether they do exactly is checked later."""

UNIQUE, FRESH_PAIR, AMBIGUOUS, DOUBTFUL_PAIR, BOUNDED = range(5)
"""The order of the matches. A fresh or a doubtful pair has no signature yet. A bounded column looks like the leader's,
since a follower's column has no bounds other than those that its pairs state."""

RIVALS = 20
"""At most this many rows that fit a column are compared."""


class Matches(NamedTuple):
    """For each column: its row and its slack, or -1; its weight; and the part of the matching that it is in."""

    row: Ints
    slack: Ints
    weight: Floats
    part: Ints


def matches(problem: Problem, E: Matrix, pairs: Candidates, clock: Clock, *, flipped: bool) -> Matches:
    """Match what can be matched. Where either end of a pair could be the slack, ``flipped`` tries the less likely."""
    matcher = _Matcher(problem, E, pairs, clock, flipped)
    matcher.run(clock)
    row, slack, part = (np.array(each, np.int64) for each in (matcher.row, matcher.slack, matcher.part))
    return Matches(row, slack, np.array(matcher.sign) * np.array(matcher.size), part)


def _entries(A: Any, clock: Clock) -> list[dict[int, float]]:
    indices, data = A.indices.tolist(), A.data.tolist()
    return [dict(zip(indices[a:b], data[a:b], strict=True)) for a, b in paced(pairwise(A.indptr.tolist()), clock)]


class _Matcher:
    def __init__(self, problem: Problem, E: Matrix, pairs: Candidates, clock: Clock, flipped: bool) -> None:
        (m, n), self._in_row, self._in_column = E.shape, _entries(E, clock), _entries(E.tocsc(), clock)
        self.row, self.slack, self.sign, self.size, self.part = [-1] * n, [-1] * n, [0.0] * n, [1.0] * n, [*range(n)]
        self._owner, self._used, self._parts = [-1] * m, problem.integer.tolist(), dict[int, list[int]]()
        self._marks = np.random.default_rng(0).integers(1, 2**62, n).tolist()
        self._of_column, self._of_row = [0] * n, [0] * m
        self._columns_with: dict[int, dict[int, None]] = defaultdict(dict)
        self._rows_with: dict[int, dict[int, None]] = defaultdict(dict)
        self._queue: list[tuple[int, int, int]] = []
        self._queued = [BOUNDED + 1] * n

        # The row of a slack is more often the short one, whose other columns are in few rows.
        count, length = np.bincount(E.indices, minlength=n), np.diff(E.indptr)[pairs.row]
        doubt = (length * (1 + E.nnz) + ((E != 0) @ count)[pairs.row]) * (-1 if flipped else 1)
        self._pairs: dict[int, list[tuple[int, int, float, int, int]]] = defaultdict(list)
        for k, *pair in paced(zip(*(part.tolist() for part in (*pairs, doubt)), strict=True), clock):
            self._pairs[k].append(tuple(pair))
        self._is_member = np.isin(np.arange(n), np.r_[pairs.column, pairs.slack]).tolist()
        in_bound_row = np.isin(np.arange(n), E[pairs.row[length == 2]].indices)
        free = np.isinf(problem.lower) & np.isinf(problem.upper)
        self._plausible = (free | in_bound_row | (problem.lower == problem.upper)).tolist()

    def run(self, clock: Clock) -> None:
        for k, pairs in paced(self._pairs.items(), clock):
            for slack, row, sign, rank, _ in pairs:
                if rank == SURE and self._is_open(k, slack, row):
                    self._match(k, row, sign, slack)
        for k in self._pairs:
            self._enqueue(k)
        for _ in paced(iter(self._queue.__len__, 0), clock):
            order, tie, j = heapq.heappop(self._queue)
            self._queued[j] = BOUNDED + 1
            if self._used[j]:
                continue
            if self._is_member[j]:
                self._match_pair(j, (order, tie))
            elif self._of_column[j] in self._rows_with:
                self._match_signature(j, order)

    def _is_open(self, k: int, slack: int, row: int) -> bool:
        return not (self._used[k] or self._used[slack]) and self._owner[row] < 0

    def _enqueue(self, j: int, order: int = UNIQUE, tie: int = 0) -> None:
        if order < self._queued[j] and not self._used[j]:
            self._queued[j] = order
            heapq.heappush(self._queue, (order, tie, j))

    def _match_pair(self, k: int, now: tuple[int, int]) -> None:
        signature, options = self._of_column[k], []
        for slack, row, sign, rank, doubt in self._pairs.get(k, ()):
            if self._is_open(k, slack, row) and self._of_row[row] == signature and not self._of_column[slack]:
                fresh = FRESH_PAIR if rank <= LIKELY and sign else DOUBTFUL_PAIR
                options.append(((UNIQUE, 0) if signature else (fresh, doubt), row, sign, slack))
        if options and (best := min(options))[0] <= now:
            self._match(k, *best[1:])
        elif options:
            self._enqueue(k, *best[0])

    def _match_signature(self, j: int, now: int) -> None:
        signature = self._of_column[j]
        rows, twins = self._rows_with[signature], self._columns_with[signature]
        order = BOUNDED if not self._plausible[j] else UNIQUE if len(rows) == len(twins) == 1 else AMBIGUOUS
        if order > now:
            self._enqueue(j, order, -len(self._in_column[j]))
            return
        links = self._links(j)
        open_rows = sum(self._owner[row] < 0 for row in self._in_column[j])
        fitting = list(islice((row for row in rows if j not in self._in_row[row] and self._fits(links, row)), RIVALS))
        if order == BOUNDED:  # it must take more products out of the identity than it brings in
            fitting = [row for row in fitting if max(len(self._in_row[row]) - len(links), 1) < len(links) + open_rows]
        if len(fitting) > 1:
            twin = next((self._links(other) for other in twins if other != j), None)
            fitting.sort(key=lambda row: self._unlikeness(links, open_rows, twin, row))
        if fitting:
            self._match(j, fitting[0])

    def _links(self, j: int) -> dict[int, float]:
        """Return the entries of a column in the matched rows, by the column that each row belongs to."""
        return {self._owner[row]: entry for row, entry in self._in_column[j].items() if self._owner[row] >= 0}

    def _weights(self, links: dict[int, float], row: int) -> Iterator[tuple[int, float]]:
        """Yield the weight that each link asks of a column with this row, in the units of the link's part."""
        entries = self._in_row[row]
        for k, entry in links.items():
            if k in entries:
                yield self.part[k], -self.sign[k] * self.size[k] * entry / entries[k]

    def _fits(self, links: dict[int, float], row: int) -> bool:
        asked, first = dict[int, float](), 0.0
        for part, weight in self._weights(links, row):
            first = first or weight
            if weight * first < 0 or abs(asked.setdefault(part, weight) - weight) > CANCELS * abs(weight):
                return False
        return True

    def _unlikeness(
        self, links: dict[int, float], open_rows: int, twin: dict[int, float] | None, row: int
    ) -> tuple[bool, int, bool]:
        """Rank a row: first if it leaves a row for a twin column, then by its length, and then by equal entries."""
        ratios = {k: self._in_row[row][k] / entry for k, entry in links.items()}

        def suits_twin(other: int) -> bool:
            shares = (self._in_row[other][k] / (ratios[k] * entry) for k, entry in (twin or {}).items())
            first = next(shares, 1.0)
            return other != row and all(abs(share - first) <= CANCELS * abs(first) for share in shares)

        stranded = twin is not None and not any(map(suits_twin, self._rows_with[self._of_row[row]]))
        return stranded, abs(len(self._in_row[row]) - len(links) - open_rows), len(set(map(abs, ratios.values()))) > 1

    def _match(self, k: int, row: int, sign: float = 0.0, slack: int = -1) -> None:
        self._used[k], self.row[k], self.slack[k], self._parts[k] = True, row, slack, [k]
        if slack >= 0:
            self._used[slack] = True
        self._unlist(self._columns_with, self._of_column[k], k)
        self._unlist(self._rows_with, self._of_row[row], row)
        for part, weight in self._weights(self._links(k), row):
            sign = sign or (1.0 if weight > 0 else -1.0)
            if part != self.part[k]:
                self._join(self.part[k], part, abs(weight) / self.size[k])
        self._owner[row], self.sign[k], mark = k, sign or 1.0, self._marks[k]

        for other in self._in_column[k]:
            if self._owner[other] < 0:
                self._unlist(self._rows_with, self._of_row[other], other)
                self._of_row[other] += mark
                self._rows_with[self._of_row[other]][other] = None
        for j in self._in_row[row]:
            if not self._used[j]:
                self._unlist(self._columns_with, self._of_column[j], j)
                self._of_column[j] += mark
                if self._plausible[j] and not self._is_member[j]:
                    self._columns_with[self._of_column[j]][j] = None
                self._enqueue(j)

    @staticmethod
    def _unlist(lists: dict[int, dict[int, None]], signature: int, item: int) -> None:
        if (items := lists.get(signature)) is not None:
            items.pop(item, None)
            if not items:
                del lists[signature]

    def _join(self, first: int, second: int, factor: float) -> None:
        """Make one part of two, whose weights agree once the first's are multiplied by the factor."""
        if len(self._parts[first]) > len(self._parts[second]):
            first, second, factor = second, first, 1 / factor
        for k in self._parts[first]:
            self.size[k] *= factor
            self.part[k] = second
        self._parts[second] += self._parts.pop(first)
