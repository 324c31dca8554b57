"""A model while it is being read: the part of the work that LP, MPS and .nl files share."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lpccmat.errors import TooLargeError
from lpccmat.formats.origin import Slack, origin_of
from lpccmat.formats.source import Source, quoted
from lpccmat.models.builder import Builder
from lpccmat.models.indicators import add_indicators
from lpccmat.models.products import add_products
from lpccmat.problem import Problem
from lpccmat.support.arrays import INFINITY, Floats, Ints, Matrix
from lpccmat.support.decimals import Exact, plus, rounded
from lpccmat.support.linear import Sense

OBJECTIVE = -1
"""The row number of the objective's entries."""

ONLY_LPCC = "lpccmat takes linear rows, SOS sets, indicators and products equal to zero"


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
    terms: dict[tuple[int, int], Exact] = field(default_factory=lambda: defaultdict(float))

    def add(self, i: int, j: int, coefficient: Exact) -> None:
        ends = min(i, j), max(i, j)
        self.terms[ends] = plus(self.terms[ends], coefficient)


class Indicator(NamedTuple):
    """A row holds only while this column has this value."""

    column: int
    value: float
    line: int


class Draft:
    """Collects columns, rows, sets and products, and checks them with their line numbers at hand."""

    def __init__(self, source: Source, max_conflicts: float, *, repeats_are_usual: bool) -> None:
        self.source, self._max_conflicts = source, max_conflicts
        self.sense: Sense = "min"
        self.offset: Exact = 0.0
        self.repeats_are_usual = repeats_are_usual
        self.columns: dict[str, int] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.bound_lines: dict[int, int] = {}
        self.integer: set[int] = set()
        self.free_rows: set[int] = set()
        """The rows that the file declares to be no constraints. A row with an infinite side is not among them."""
        self.row_names: list[str] = []
        self.row_lower, self.row_upper, self.row_lines = array("d"), array("d"), array("i")
        self.entry_rows, self.entry_columns, self.entry_lines = array("i"), array("i"), array("i")
        self.entry_values = array("d")
        self._unrounded: dict[int, Fraction] = {}
        self.sets: list[SosSet] = []
        self.products: dict[int, ProductRow] = {}
        self.indicators: dict[int, Indicator] = {}

    def column(self, name: str) -> int:
        """Return a column's position, adding it if it is new."""
        return self.columns.setdefault(name, len(self.columns))

    def add_entry(self, row: int, column: int, value: float, line: int) -> None:
        self.entry_rows.append(row)
        self.entry_columns.append(column)
        self.entry_values.append(value)
        self.entry_lines.append(line)

    def add_computed_entry(self, row: int, column: int, value: Exact, line: int) -> None:
        """Add an entry, and keep its exact value in case another is added to it."""
        if isinstance(value, Fraction):
            self._unrounded[len(self.entry_values)] = value
        self.add_entry(row, column, rounded(value), line)

    def move_constant(self, row: int, constant: Exact) -> None:
        """Move a constant from among a row's terms to its sides. An infinite side stays so."""
        for sides in (self.row_lower, self.row_upper):
            if abs(sides[row]) < INFINITY or not math.isfinite(rounded(constant)):
                sides[row] = rounded(plus(sides[row], -constant))

    def add_row(self, name: str, lower: float, upper: float, line: int) -> None:
        self.row_names.append(name)
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        self.row_lines.append(line)

    def make_binary(self, column: int, line: int) -> None:
        """Make a column integer within [0, 1] and its stated bounds. Call this once those are all read."""
        lower, upper = self.lower.get(column, 0.0), self.upper.get(column, 1.0)
        if -INFINITY < lower < 0 or 1 < upper < INFINITY:
            self.source.warn("binary", line, "a binary's bounds reach outside [0, 1]; they are cut to it.")
        self.lower[column], self.upper[column] = max(lower, 0.0), min(upper, 1.0)
        self.bound_lines.setdefault(column, line)
        self.integer.add(column)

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

    def finish(self) -> Problem:
        """Return the problem. Repeated entries add up, with a warning unless they are usual in the format."""
        if not self.columns:
            raise self.source.error(self.source.last_line, "the model has no variables; check that it was saved whole.")
        names, n = list(self.columns), len(self.columns)
        if not math.isfinite(offset := rounded(self.offset)):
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

        entries, (pairs, sos1, sos2) = self._matrix(names), self._stated_sets()
        products = sum(len(product.terms) for product in self.products.values())
        self._check_count(len(pairs) + products + sum(len(each) - 1 for each in sos1 + sos2), self.source.last_line)
        problem = Problem(
            entries[[0]].toarray()[0],
            entries[1:],
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            conflicts=pairs,
            sos1=sos1,
            sos2=sos2,
            sense=self.sense,
            offset=offset,
            integer=integer,
            column_names=names,
            row_names=self.row_names,
        )
        whole = self._with_conflicts(problem) if self.products or self.indicators else problem
        return whole.unchecked(origin=origin_of(problem, self._slacks(problem), self.source.encoding))

    def slack_name(self, row: int, side: int, two_sided: bool) -> str:
        """Return what SCIP calls the slack of an indicator's upper side (1) or lower side (-1), in an MPS file."""
        kind = "ind" if not two_sided else "indrhs" if side > 0 else "indlhs"
        return f"indslack_{kind}_{self.row_names[row]}"

    def _slacks(self, problem: Problem) -> Iterator[Slack]:
        for row, (j, value, _) in self.indicators.items():
            sides = [side for side, ends in ((1, problem.row_upper), (-1, problem.row_lower)) if np.isfinite(ends[row])]
            yield from (Slack(self.slack_name(row, side, len(sides) > 1), row, side, j, value) for side in sides)

    def _matrix(self, names: list[str]) -> Matrix:
        """Return the objective as row 0, and the rows under it."""
        rows, columns = np.asarray(self.entry_rows) + 1, np.asarray(self.entry_columns)
        values = np.asarray(self.entry_values)
        if (bad := np.flatnonzero(~(np.abs(values) < INFINITY))).size:
            message = f"the coefficient of {quoted(names[columns[bad[0]]])} is {values[bad[0]]:g}"
            raise self.source.error(self.entry_lines[bad[0]], f"{message}; it must be a number below 1e20 in size.")
        entries = sparse.csr_array((values, (rows, columns)), shape=(1 + len(self.row_names), len(names)))
        if entries.nnz < values.size:
            # Both the matrix's entries and these places are in the order of the rows, and then of the columns.
            cells = rows.astype(np.int64) * len(names) + columns
            _, first, places = np.unique(cells, return_index=True, return_inverse=True)
            self._add_up_exactly(entries.data, places)
            if not self.repeats_are_usual:
                k = np.setdiff1d(np.arange(values.size), first)[0]
                message = f"{quoted(names[columns[k]])} has a second entry in one row. Repeats are added up"
                self.source.warn("repeat", self.entry_lines[k], f"{message}; other tools refuse them or keep one.")
        entries.eliminate_zeros()
        return entries

    def _add_up_exactly(self, sums: Floats, places: Ints) -> None:
        """Correct the sums that have several terms. ``places`` says which sum each entry belongs to."""
        terms = np.bincount(places[np.asarray(self.entry_values) != 0], minlength=sums.size)
        repeats, exact = np.flatnonzero(terms[places] > 1), defaultdict[int, Exact](float)
        for k, place in zip(repeats.tolist(), places[repeats].tolist(), strict=True):
            exact[place] = plus(exact[place], self._unrounded.get(k, self.entry_values[k]))
        sums[list(exact)] = list(map(rounded, exact.values()))

    def _check_count(self, count: int, line: int) -> None:
        if count > self._max_conflicts:
            raise TooLargeError(
                f"{self.source.name}, line {line}: the model has over {self._max_conflicts:,.0f} conflicts "
                f"({count:,} by here); raise max_conflicts (--max-conflicts) to read it."
            )

    def _stated_sets(self) -> tuple[Ints, list[list[int]], list[list[int]]]:
        """Return the SOS1 sets of two as pairs, and the other sets of each order that rule something out."""
        kinds: tuple[list[list[int]], ...] = [], [], []
        count = 0
        for sos in self.sets:
            if not sos.weights:
                self.source.warn("empty", sos.line, f"set {quoted(sos.name)} has no members, and so no effect.")
            if len(sos.weights) > sos.order:
                self._check_count(count := count + len(sos.weights) - 1, sos.line)
                kinds[0 if len(sos.weights) == 2 else sos.order].append(self._ordered(sos))
        return np.array(kinds[0], np.int32).reshape(-1, 2), kinds[1], kinds[2]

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

    def _with_conflicts(self, problem: Problem) -> Problem:
        """Return the problem with its product rows and its indicators as conflicts."""
        builder, products = Builder(problem), {}
        for row, product in self.products.items():
            if not all(abs(rounded(value)) < INFINITY for value in product.terms.values()):
                raise self.source.error(product.line, "a product's coefficient must be a number below 1e20 in size.")
            if terms := {ends: near for ends, value in product.terms.items() if (near := rounded(value))}:
                products[row] = terms
        if OBJECTIVE in products:
            message = f"the objective is quadratic, and {ONLY_LPCC}. Use a QP solver."
            raise self.source.error(self.products[OBJECTIVE].line, message)
        for row, (j, value, line) in self.indicators.items():
            if row == OBJECTIVE or row in products:
                raise self.source.error(line, "an indicator can switch only a linear row.")
            if not (problem.integer[j] and problem.lower[j] >= 0 and problem.upper[j] <= 1 and value in (0, 1)):
                message = f"the indicator {quoted(problem.column_names[j])} must be a binary, compared with 0 or 1"
                raise self.source.error(line, f"{message}; declare it as one.")

        def refuse(row: int, reason: str) -> Exception:
            return self.source.error(self.products[row].line, f"row {quoted(self.row_names[row])} {reason}")

        add_products(builder, problem, products, refuse, list(self.indicators))
        table = np.array([(row, j, value) for row, (j, value, _) in self.indicators.items()], np.int64).reshape(-1, 3)
        add_indicators(builder, problem.A, table[:, 0], table[:, 1], table[:, 2] == 1)
        return builder.problem()


def _first_empty(lower: Floats, upper: Floats) -> int | None:
    empty = np.flatnonzero(~(lower <= upper) | (lower >= INFINITY) | (upper <= -INFINITY))
    return int(empty[0]) if empty.size else None
