"""A problem as the items that its author stated, any of which can be left out.

The rows that were added for an indicator, a product or a follower go with that statement. The bounds and the conflicts
of added columns only say what those columns mean, and cannot clash without such a row.
"""

from itertools import accumulate

import numpy as np

from lpccmat.explaining.owners import Owners
from lpccmat.presolve.parts import restricted
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Ints
from lpccmat.support.clock import Clock
from lpccmat.support.conflicts import distinct_pairs
from lpccmat.support.pacing import paced

ALWAYS, NEVER = -1, -2
"""In place of an item's number: for what only defines a column, and for what follows from the rest."""

KINDS = ("row", "statement", "follower", "lower", "upper", "semi", "integer", "set", "conflict")
"""The items are numbered kind by kind. A statement is like a row, but has a name and no one row of its own."""

MOST_EDGES = 1000
"""A set is taken apart into its conflicts if at most this many of them can matter."""


class Items:
    """Each row, bound, conflict, set and integer of the ``problem`` has an item's number.

    ``statements`` has the names of the items of that kind, and ``pairs`` the ends of the conflicts. ``slacks`` maps a
    column that is another's distance from a bound to that column and that bound.
    """

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.problem, self.pairs, (m, n) = problem, problem.pairs, problem.A.shape
        counts = m, m, n, n, n, n, n, len(problem.sets)
        self._first = dict(zip(KINDS, accumulate(counts, initial=0), strict=True))
        self.statements, self.slacks = dict[str, int](), dict[int, tuple[int, float]]()
        owners, is_own = Owners(problem), np.arange(n) < n - problem.added_columns
        self._rows = np.array([self._of_row(i, *owners.of(i)) for i in paced(range(m), clock)], np.int64)
        self._lower, self._upper, self._integer = (
            self._numbered(kind, has & is_own)
            for kind, has in (
                ("lower", np.isfinite(problem.lower)),
                ("upper", np.isfinite(problem.upper)),
                ("integer", problem.integer),
            )
        )
        self._box = owners.box
        is_own[list(self.slacks)] = True
        self._of_pairs = self._numbered("conflict", is_own[self.pairs].all(axis=1))
        self._sets = self._numbered("set", np.ones(len(problem.sets), np.bool_))

    def every(self) -> Bools:
        """Return which numbers are items."""
        used = np.r_[self._rows, self._lower, self._upper, self._integer, self._of_pairs, self._sets]
        return np.bincount(used[used >= 0], minlength=self._first["conflict"] + len(self.pairs)) > 0

    def numbers(self, kind: str, kept: Bools) -> Ints:
        """Return the numbers of the kept items of one kind."""
        ends = [*self._first.values(), kept.size]
        return self._first[kind] + np.flatnonzero(kept[self._first[kind] : ends[KINDS.index(kind) + 1]])

    def positions(self, kind: str, kept: Bools) -> Ints:
        """Return which rows, columns, sets and so on the kept items of one kind are about."""
        return self.numbers(kind, kept) - self._first[kind]

    def with_only(self, kept: Bools) -> Problem | None:
        """Return the problem of these items, with no objective; or nothing if all its columns can plainly be zero."""
        problem, is_on = self.problem, np.r_[kept, False, True]
        whole = problem.unchecked(
            c=np.zeros(problem.c.size),
            offset=0.0,
            lower=np.where(is_on[self._lower], self._box[0], -np.inf),
            upper=np.where(is_on[self._upper], self._box[1], np.inf),
            integer=problem.integer & is_on[self._integer],
            pairs=distinct_pairs(self.pairs[is_on[self._of_pairs]], problem.c.size),
            sets=problem.sets.take(is_on[self._sets]),
            origin=None,
            added_columns=0,
        )
        used = self._live(kept)
        used[whole.sets.members] = True
        columns, rows = np.flatnonzero(used), np.flatnonzero(is_on[self._rows])
        return restricted(whole, rows, columns if columns.size else np.arange(1)) if columns.size + rows.size else None

    def without_idle(self, kept: Bools) -> Bools:
        """Return these items without those that cannot matter, since they are about a column that can be zero."""
        dead, idle = ~self._live(kept), np.zeros(kept.size + 2, np.bool_)
        idle[np.r_[self._lower[dead], self._upper[dead], self._integer[dead]]] = True
        idle[self._of_pairs[dead[self.pairs].any(axis=1)]] = True
        idle[self._rows] = False
        return kept & ~idle[:-2]

    def with_sets_apart(self, kept: Bools, clock: Clock) -> Bools:
        """Make items of the conflicts in each kept set that has few. Return what is kept, with those for the set."""
        live, sets, kept, edges = self._live(kept), self.problem.sets, kept.copy(), [self.pairs[:0]]
        for k in paced(np.flatnonzero(kept[self._sets]).tolist(), clock):
            members = sets.members[sets.indptr[k] : sets.indptr[k + 1]]
            if (places := np.flatnonzero(live[members])).size ** 2 <= 2 * MOST_EDGES:
                ends = np.argwhere(places - places[:, None] >= sets.order[k])
                edges.append(members[places[ends]].reshape(-1, 2))
                kept[self._sets[k]] = False
        new = distinct_pairs(np.concatenate(edges), live.size, but=self.pairs[self.positions("conflict", kept)])
        self.pairs, self._of_pairs = np.r_[self.pairs, new], np.r_[self._of_pairs, kept.size + np.arange(len(new))]
        return np.r_[kept, np.ones(len(new), np.bool_)]  # type: ignore[no-any-return]

    def _live(self, kept: Bools) -> Bools:
        problem, is_on = self.problem, np.r_[kept, False, True]
        live: Bools = (is_on[self._lower] & (problem.lower > 0)) | (is_on[self._upper] & (problem.upper < 0))
        live[problem.A.indices[np.repeat(is_on[self._rows], np.diff(problem.A.indptr))]] = True
        return live

    def _numbered(self, kind: str, is_item: Bools) -> Ints:
        return np.where(is_item, self._first[kind] + np.arange(is_item.size), ALWAYS)

    def _of_row(self, i: int, kind: str, which: int | str) -> int:
        if isinstance(which, str):
            return self._first["statement"] + self.statements.setdefault(which, len(self.statements))
        if kind in ("lower", "upper"):
            A = self.problem.A
            self.slacks[int(A.indices[A.indptr[i + 1] - 1])] = which, float(self.problem.row_lower[i])
        return self._first[kind] + which if kind in KINDS else ALWAYS if kind == "definition" else NEVER
