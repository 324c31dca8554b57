"""A problem as the items that its author stated, any of which can be left out.

The rows that were added for an indicator, a product or a follower go with that statement, which their names show. The
bounds and the conflicts of added columns only say what those columns mean, and cannot clash without such a row.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lpccmat.models.builder import part_of_name
from lpccmat.models.levels.duality import STRONG_DUALITY
from lpccmat.presolve.parts import restricted
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Ints
from lpccmat.support.conflicts import distinct_pairs

ALWAYS, NEVER = -1, -2
"""In place of an item's number: for what only defines a column, and for what follows from the rest."""

SIDES = {"slack_lo": "lower", "slack_up": "upper"}

MOST_EDGES = 1000
"""A set is taken apart into its conflicts if at most this many of them can matter."""


class Item(NamedTuple):
    """``of`` has the positions that it is about; or else the ``name`` is that of a statement that has no one row.

    The kinds are ``row``, ``follower``, ``lower``, ``upper``, ``semi``, ``conflict``, ``set`` and ``integer``.
    """

    kind: str
    of: tuple[int, ...] = ()
    name: str = ""


class Items:
    """``listed`` has the items. Each row, bound, conflict, set and integer of the ``problem`` has an item's number."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._numbers = problem, dict[Item, int]()
        n, self._own = problem.c.size, problem.c.size - problem.added_columns
        self._columns = {name: j for j, name in enumerate(problem.column_names)}
        self._stated_rows = {name: i for i, name in enumerate(problem.row_names) if not part_of_name(name)[0]}
        lower = problem.follower
        self._owners = {} if lower is None else dict(zip(lower.columns.tolist(), lower.owner.tolist(), strict=True))
        self._rows = self._numbered(map(self._of_row, range(problem.A.shape[0])))
        self._lower, self._upper, self._integer = (
            self._numbered(Item(kind, (j,)) if j < self._own and has[j] else ALWAYS for j in range(n))
            for kind, has in (
                ("lower", np.isfinite(problem.lower)),
                ("upper", np.isfinite(problem.upper)),
                ("integer", problem.integer),
            )
        )
        self._pairs, self._of_pairs = problem.pairs, self._numbered(map(self._of_pair, problem.pairs.tolist()))
        self._sets = self._numbered(Item("set", (k,)) for k in range(len(problem.sets)))

    @property
    def listed(self) -> list[Item]:
        return list(self._numbers)

    def with_only(self, kept: Bools) -> Problem | None:
        """Return the problem of these items, with no objective; or nothing if all its columns can plainly be zero."""
        problem, is_on = self.problem, np.r_[kept, False, True]
        whole = problem.unchecked(
            c=np.zeros(problem.c.size),
            offset=0.0,
            lower=np.where(is_on[self._lower], problem.lower, -np.inf),
            upper=np.where(is_on[self._upper], problem.upper, np.inf),
            integer=problem.integer & is_on[self._integer],
            pairs=distinct_pairs(self._pairs[is_on[self._of_pairs]], problem.c.size),
            sets=problem.sets.take(is_on[self._sets]),
            origin=None,
            added_columns=0,
        )
        columns = np.union1d(np.flatnonzero(self._live(kept)), whole.sets.members)
        rows = np.flatnonzero(is_on[self._rows])
        return restricted(whole, rows, columns if columns.size else np.arange(1)) if columns.size + rows.size else None

    def idle(self, kept: Bools) -> Ints:
        """Return the items that cannot matter beside these, since they are about a column that can be zero."""
        dead = ~self._live(kept)
        items = np.r_[self._lower[dead], self._upper[dead], self._integer[dead]]
        items = np.r_[items, self._of_pairs[dead[self._pairs].any(axis=1)]]
        return np.setdiff1d(items[items >= 0], self._rows)

    def with_sets_apart(self, kept: Bools) -> Bools:
        """Make items of the conflicts in each kept set that has few. Return what is kept, with those for the set."""
        live, sets, chosen = self._live(kept), self.problem.sets, set(np.flatnonzero(kept).tolist())
        for k in np.flatnonzero(kept[self._sets]).tolist():
            members = sets.members[sets.indptr[k] : sets.indptr[k + 1]]
            if (places := np.flatnonzero(live[members])).size ** 2 <= 2 * MOST_EDGES:
                ends = np.argwhere(places - places[:, None] >= sets.order[k])
                edges = np.sort(members[places[ends]].reshape(-1, 2), axis=1)
                numbers = self._numbered(Item("conflict", tuple(edge)) for edge in edges.tolist())
                self._pairs, self._of_pairs = np.r_[self._pairs, edges], np.r_[self._of_pairs, numbers]
                chosen = chosen - {int(self._sets[k])} | set(numbers.tolist())
        return np.isin(np.arange(len(self._numbers)), list(chosen))

    def _live(self, kept: Bools) -> Bools:
        problem, is_on = self.problem, np.r_[kept, False, True]
        live: Bools = (is_on[self._lower] & (problem.lower > 0)) | (is_on[self._upper] & (problem.upper < 0))
        live[problem.A.indices[np.repeat(is_on[self._rows], np.diff(problem.A.indptr))]] = True
        return live

    def _numbered(self, items: Iterable[Item | int]) -> Ints:
        numbers = self._numbers
        return np.array([x if isinstance(x, int) else numbers.setdefault(x, len(numbers)) for x in items], np.int64)

    def _of_row(self, i: int) -> Item | int:
        name = self.problem.row_names[i]
        if self._owners and name.partition("~")[0] == STRONG_DUALITY and self._holds_added_column(i):
            return NEVER
        kind, whose = part_of_name(name)
        if not kind or not (self._holds_added_column(i) or kind in ("piece", "fixed", "unless")):
            return Item("row", (i,))
        column = self._columns.get(whose, -1)
        if kind in ("price", "rest") or (kind in SIDES and column >= self._own):
            return ALWAYS
        if kind in ("optimal", "fixed") and column in self._owners:
            return Item("follower", (self._owners[column],))
        if kind in (*SIDES, "semi") and column >= 0:
            return Item(SIDES.get(kind, kind), (column,))
        whose = whose if whose in self._stated_rows else re.sub(r",\d+$", "", whose)
        return Item("row", (self._stated_rows[whose],)) if whose in self._stated_rows else Item("row", name=whose)

    def _holds_added_column(self, i: int) -> bool:
        A = self.problem.A
        return bool(A.indptr[i] < A.indptr[i + 1] and A.indices[A.indptr[i + 1] - 1] >= self._own)

    def _of_pair(self, ends: list[int]) -> Item | int:
        """Return a conflict's item: the user's if each end is a column of theirs, or its distance from a bound."""
        for kind, whose in (part_of_name(self.problem.column_names[j]) for j in ends if j >= self._own):
            if kind not in SIDES or self._columns.get(whose, self._own) >= self._own:
                return ALWAYS
        return Item("conflict", tuple(ends))
