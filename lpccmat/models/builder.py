"""A problem that grows by columns, rows and conflicts, in batches. What it had keeps its place and its name."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints, Matrix, entry_rows
from lpccmat.support.decimals import Exact, plus, rounded

OBJECTIVE = -1
"""The row number of the objective's entries."""

PARTS = re.compile(
    r"(slack|slack_lo|slack_up|fixed|lower|part|optimal|price|semi|piece|unless|rest)\((.*)\)(~\d+)?", re.S
)
"""The name of a row or column that helps to state something of the user's: its kind, and the name of that."""


def part_of_name(name: str) -> tuple[str, str]:
    """Return the kind of an added row or column, and what it belongs to. Any other name has no kind.

    Examples
    --------
    >>> part_of_name("slack_up(line)~2"), part_of_name("flow(a)")
    (('slack_up', 'line'), ('', 'flow(a)'))
    """
    return (match[1], match[2]) if (match := PARTS.fullmatch(name)) else ("", name)


class Builder:
    """The bounds, the sides and the ``offset`` may be changed in place."""

    def __init__(self, problem: Problem) -> None:
        self._start, self._dropped = problem.unchecked(follower=None, built_in=None), np.empty(0, np.int64)
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.row_lower, self.row_upper = problem.row_lower.copy(), problem.row_upper.copy()
        self.column_names, self.row_names = list(problem.column_names), list(problem.row_names)
        self._uses = dict.fromkeys(self.column_names, 1), dict.fromkeys(self.row_names, 1)
        self._entries = [(entry_rows(problem.A), problem.A.indices, problem.A.data)]
        self._pairs, self._binaries = [problem.pairs], np.empty(0, np.int64)
        self._costs: dict[int, Exact] = {}
        self.offset: Exact = problem.offset
        self._built_in = [np.empty((2, 0), np.int64) if problem.built_in is None else np.argwhere(problem.built_in).T]

    def build_in(self, columns: ArrayLike, *, lower: bool = True, upper: bool = True) -> None:
        """Note that what is added would be wrong if these columns' bounds were widened."""
        places = np.asarray(columns, np.int64).ravel()
        self._built_in += [np.array([0 * places + side, places]) for side in np.flatnonzero([lower, upper])]

    def add_columns(self, names: Sequence[str], lower: float = 0.0, upper: float = np.inf) -> Ints:
        """Add continuous columns with no cost, and return their positions."""
        self.lower = np.r_[self.lower, np.full(len(names), lower)]
        self.upper = np.r_[self.upper, np.full(len(names), upper)]
        return _append(self.column_names, self._uses[0], names)

    def add_binaries(self, names: Sequence[str]) -> Ints:
        self._binaries = np.r_[self._binaries, columns := self.add_columns(names, upper=1.0)]
        return columns

    def add_rows(self, names: Sequence[str], A: Matrix | None, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """Add rows over the first columns, or with no entries yet, and return their positions."""
        self.row_lower = np.r_[self.row_lower, np.broadcast_to(lower, len(names))]
        self.row_upper = np.r_[self.row_upper, np.broadcast_to(upper, len(names))]
        rows = _append(self.row_names, self._uses[1], names)
        if A is not None:
            self.add_terms(rows, A)
        return rows

    def add_terms(self, rows: Ints, A: Matrix) -> None:
        """Add each row of A to one of these rows."""
        self._entries.append((rows[entry_rows(A)], A.indices, A.data))

    def add_entries(self, rows: Ints, columns: Ints, values: ArrayLike) -> None:
        self._entries.append((rows, columns, np.full(rows.size, values, np.float64)))

    def add_cost(self, column: int, value: Exact) -> None:
        """Add to a column's cost, in exact decimals."""
        stated = float(self._start.c[column]) if column < self._start.c.size else 0.0
        self._costs[column] = plus(self._costs.get(column, stated), value)

    def add_conflicts(self, first: Ints, second: Ints) -> None:
        self._pairs.append(np.column_stack([first, second]))

    def drop_rows(self, rows: Ints) -> None:
        """Leave these rows out of the result. Until then, all positions stay."""
        self._dropped = np.r_[self._dropped, rows]

    def matrix(self) -> Matrix:
        """Return the rows so far, dropped ones included."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(self.row_lower.size, self.lower.size))

    def problem(self) -> Problem:
        start, added = self._start, (0, self.lower.size - self._start.c.size)
        kept, c = np.delete(np.arange(self.row_lower.size), self._dropped), np.pad(start.c, added)
        c[list(self._costs)] = list(map(rounded, self._costs.values()))
        built_in = np.zeros((2, c.size), np.bool_)
        built_in[tuple(np.hstack(self._built_in))] = True
        return start.replace(
            c=c,
            offset=rounded(self.offset),
            A=self.matrix()[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            lower=self.lower,
            upper=self.upper,
            conflicts=np.concatenate(self._pairs),
            sos1=start.sos1,
            sos2=start.sos2,
            integer=np.pad(start.integer, added) | np.isin(np.arange(c.size), self._binaries),
            column_names=self.column_names,
            row_names=[self.row_names[i] for i in kept.tolist()],
        ).unchecked(added_columns=start.added_columns + added[1], built_in=built_in if built_in.any() else None)


def unique_names(names: Iterable[str]) -> list[str]:
    """Return the names, with ``~2`` and so on after each that is taken."""
    _append(unique := list[str](), {}, names)
    return unique


def _append(known: list[str], uses: dict[str, int], names: Iterable[str]) -> Ints:
    """Add the names, made unique. ``uses`` has the last number that each known name was given."""
    start = len(known)
    for wanted in names:
        name = wanted
        while name in uses:
            uses[wanted] += 1
            name = f"{wanted}~{uses[wanted]}"
        uses[name] = 1
        known.append(name)
    return np.arange(start, len(known))
