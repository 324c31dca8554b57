"""A model while it is being read: the part of the work that LP and MPS files share."""

import math
from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from lpccmat.errors import TooLargeError
from lpccmat.formats.source import Source, quoted
from lpccmat.problem import Problem
from lpccmat.support.arrays import INFINITY, Floats, Ints, Matrix
from lpccmat.support.linear import Sense

OBJECTIVE = -1
"""The row number of the objective's entries."""

ONLY_LPCC = "lpccmat takes linear rows, SOS sets and products equal to zero"


@dataclass
class SosSet:
    """At most ``order`` members are nonzero, and they are neighbours by weight."""

    name: str
    order: int
    line: int
    weights: dict[int, float | None] = field(default_factory=dict)


@dataclass
class ProductRow:
    """A row with quadratic terms, which must turn out to state conflicts."""

    line: int
    terms: dict[tuple[int, int], float] = field(default_factory=lambda: defaultdict(float))

    def add(self, i: int, j: int, coefficient: float) -> None:
        self.terms[min(i, j), max(i, j)] += coefficient


class Draft:
    """Collects columns, rows, sets and products, and checks them with their line numbers at hand."""

    def __init__(self, source: Source, max_conflicts: float) -> None:
        self.source, self._max_conflicts = source, max_conflicts
        self.sense: Sense = "min"
        self.offset = 0.0
        self.columns: dict[str, int] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.bound_lines: dict[int, int] = {}
        self.integer: set[int] = set()
        self.row_names: list[str] = []
        self.row_lower, self.row_upper, self.row_lines = array("d"), array("d"), array("i")
        self.entry_rows, self.entry_columns, self.entry_lines = array("i"), array("i"), array("i")
        self.entry_values = array("d")
        self.sets: list[SosSet] = []
        self.products: dict[int, ProductRow] = {}

    def column(self, name: str) -> int:
        """Return a column's position, adding it if it is new."""
        return self.columns.setdefault(name, len(self.columns))

    def add_entry(self, row: int, column: int, value: float, line: int) -> None:
        self.entry_rows.append(row)
        self.entry_columns.append(column)
        self.entry_values.append(value)
        self.entry_lines.append(line)

    def add_row(self, name: str, lower: float, upper: float, line: int) -> None:
        self.row_names.append(name)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        self.row_lines.append(line)

    def open_set(self, kind: str, name: str, line: int) -> SosSet:
        if kind.upper() not in ("S1", "S2"):
            raise self.source.error(line, f"a set of type {quoted(kind)} is not supported; restate it with S1 or S2.")
        self.sets.append(SosSet(name, int(kind[1]), line))
        return self.sets[-1]

    def add_member(self, sos: SosSet, name: str, weight: float | None, line: int) -> None:
        column = self.column(name)
        if column in sos.weights:
            raise self.source.error(line, f"set {quoted(sos.name)} lists {quoted(name)} twice; remove one.")
        sos.weights[column] = weight

    def finish(self, *, repeats_are_usual: bool) -> Problem:
        """Return the problem. Repeated entries add up, with a warning unless they are usual in the format."""
        if not self.columns:
            raise self.source.error(self.source.last_line, "the model has no variables; check that it was saved whole.")
        names, n = list(self.columns), len(self.columns)
        if not math.isfinite(self.offset):
            raise self.source.error(1, "the objective's constant is not a finite number; correct it.")
        lower, upper, integer = np.zeros(n), np.full(n, np.inf), np.zeros(n, np.bool_)
        lower[list(self.lower)], upper[list(self.upper)] = (
            list(self.lower.values()),
            list(self.upper.values()),
        )
        integer[list(self.integer)] = True
        row_lower, row_upper = np.array(self.row_lower), np.array(self.row_upper)
        if (j := _first_empty(lower, upper)) is not None:
            hint = "" if j in self.lower else " The lower bound is 0 unless it is stated."
            message = f"no value of {quoted(names[j])} lies between {lower[j]:g} and {upper[j]:g}; correct its bounds."
            raise self.source.error(self.bound_lines[j], message + hint)
        if (i := _first_empty(row_lower, row_upper)) is not None:
            message = f"row {quoted(self.row_names[i])} must lie between {row_lower[i]:g} and {row_upper[i]:g}"
            raise self.source.error(self.row_lines[i], f"{message}, and no value does; correct its sides.")

        entries = self._matrix(names, repeats_are_usual)
        A, keep = entries[1:], np.ones(row_lower.size, np.bool_)
        pairs, sos1, sos2 = self._stated_sets()
        signs = np.where(lower >= 0, 1, np.where(upper <= 0, -1, 0))
        for row, product in self.products.items():
            if terms := {ends: value for ends, value in product.terms.items() if value}:
                self._check_product(row, product.line, terms, A, signs)
                pairs.append(np.array(list(terms)))
                keep[row] = False
        self._check_count(
            sum(map(len, pairs)) + sum(len(members) - 1 for members in sos1 + sos2), self.source.last_line
        )
        return Problem(
            entries[[0]].toarray()[0],
            A if keep.all() else A[np.flatnonzero(keep)],
            row_lower=row_lower[keep],
            row_upper=row_upper[keep],
            lower=lower,
            upper=upper,
            conflicts=np.concatenate(pairs),
            sos1=sos1,
            sos2=sos2,
            sense=self.sense,
            offset=self.offset,
            integer=integer,
            column_names=names,
            row_names=[name for name, kept in zip(self.row_names, keep.tolist(), strict=True) if kept],
        )

    def _matrix(self, names: list[str], repeats_are_usual: bool) -> Matrix:
        """Return the objective as row 0, and the rows under it."""
        rows, columns = np.asarray(self.entry_rows) + 1, np.asarray(self.entry_columns)
        values = np.asarray(self.entry_values)
        if (bad := np.flatnonzero(~(np.abs(values) < INFINITY))).size:
            message = f"the coefficient of {quoted(names[columns[bad[0]]])} is {values[bad[0]]:g}"
            raise self.source.error(self.entry_lines[bad[0]], f"{message}; it must be a number below 1e20 in size.")
        entries = sparse.csr_array((values, (rows, columns)), shape=(1 + len(self.row_names), len(names)))
        if entries.nnz < values.size and not repeats_are_usual:
            first = np.unique(rows.astype(np.int64) * len(names) + columns, return_index=True)[1]
            k = np.setdiff1d(np.arange(values.size), first)[0]
            message = f"{quoted(names[columns[k]])} has a second entry in one row. Repeats are added up"
            self.source.warn("repeat", self.entry_lines[k], f"{message}; other tools refuse them or keep one.")
        entries.eliminate_zeros()
        return entries

    def _check_count(self, count: int, line: int) -> None:
        if count > self._max_conflicts:
            raise TooLargeError(
                f"{self.source.name}, line {line}: the model has over {self._max_conflicts:,.0f} conflicts "
                f"({count:,} by here); raise max_conflicts (--max-conflicts) to read it."
            )

    def _stated_sets(self) -> tuple[list[Ints], list[list[int]], list[list[int]]]:
        """Return the SOS1 sets of two as pairs, and the other sets of each order that rule something out."""
        kinds: tuple[list[list[int]], ...] = [], [], []
        count = 0
        for sos in self.sets:
            if not sos.weights:
                self.source.warn("empty", sos.line, f"set {quoted(sos.name)} has no members, and so no effect.")
            if len(sos.weights) > sos.order:
                self._check_count(count := count + len(sos.weights) - 1, sos.line)
                kinds[0 if len(sos.weights) == 2 else sos.order].append(self._ordered(sos))
        return [np.array(kinds[0], np.int32).reshape(-1, 2)], kinds[1], kinds[2]

    def _ordered(self, sos: SosSet) -> list[int]:
        weights = {column: weight for column, weight in sos.weights.items() if weight is not None}
        if not weights or (sos.order == 1 and len(weights) < len(sos.weights)):
            return list(sos.weights)
        if len(weights) < len(sos.weights):
            raise self.source.error(sos.line, f"only some members of set {quoted(sos.name)} have weights; give all.")
        if sos.order == 2 and len(set(weights.values())) < len(weights):
            message = f"set {quoted(sos.name)} has equal weights. Ties keep the listed order; CPLEX refuses them."
            self.source.warn("ties", sos.line, message)
        return sorted(weights, key=weights.__getitem__)

    def _check_product(self, row: int, line: int, terms: dict[tuple[int, int], float], A: Matrix, signs: Ints) -> None:
        """Refuse the row unless it says exactly that each of its products is zero."""
        if row == OBJECTIVE:
            raise self.source.error(line, f"the objective is quadratic, and {ONLY_LPCC}. Use a QP solver.")
        sides, name = (self.row_lower[row], self.row_upper[row]), quoted(self.row_names[row])
        # A sum of terms of one sign is zero only if each of them is.
        term_signs = {np.sign(value) * (1 if i == j else signs[i] * signs[j]) for (i, j), value in terms.items()}
        forced = (sides[1] == 0 and term_signs == {1}) or (sides[0] == 0 and term_signs == {-1})
        if A.indptr[row] == A.indptr[row + 1] and (forced or (sides == (0, 0) and len(terms) == 1)):
            return
        raise self.source.error(
            line,
            f"row {name} is quadratic and not a conflict. Write a conflict as [ x * y ] = 0, or as <= 0 on "
            "nonnegative variables; any other quadratic row needs a nonlinear solver.",
        )


def _first_empty(lower: Floats, upper: Floats) -> int | None:
    empty = np.flatnonzero(~(lower <= upper) | (lower >= INFINITY) | (upper <= -INFINITY))
    return int(empty[0]) if empty.size else None
