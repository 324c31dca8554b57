"""A model while it is being read: the part of the work that LP, MPS and .nl files share."""

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from lpccmat.errors import TooLargeError, suggestion
from lpccmat.formats.constructs import Constructs
from lpccmat.formats.general import LOGICAL, General
from lpccmat.formats.origin import Slack, origin_of
from lpccmat.formats.sets import SosSet, StatedSets
from lpccmat.formats.source import Source, quoted
from lpccmat.models.builder import Builder
from lpccmat.problem import Problem
from lpccmat.support.arrays import INFINITY, Bools, Floats, Ints, Matrix, as_matrix
from lpccmat.support.decimals import Exact, plus, rounded
from lpccmat.support.linear import Sense

ONLY_LPCC = "lpccmat takes one objective, and only rows that are linear in pieces"


class Draft:
    """Collects columns, rows, sets and other constructs, and checks them with their line numbers at hand."""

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
        self.binaries: dict[int, int] = {}
        """The columns that are integer within [0, 1] and their stated bounds, with their lines."""
        self.free_rows: set[int] = set()
        """The rows that the file declares to be no constraints. A row with an infinite side is not among them."""
        self.row_names: list[str] = []
        self.row_lower, self.row_upper, self.row_lines = array("d"), array("d"), array("i")
        self.entry_rows, self.entry_columns, self.entry_lines = array("i"), array("i"), array("i")
        self.entry_values = array("d")
        self._unrounded: dict[int, Fraction] = {}
        self.sets = StatedSets(source)
        self._unused: dict[int, int] = {}
        self._piecewise_costs: list[General] = []
        self.constructs = Constructs(source)

    def column(self, name: str) -> int:
        """Return a column's position, adding it if it is new."""
        return self.columns.setdefault(name, len(self.columns))

    def mentioned(self, name: str, line: int) -> int:
        """Return a column that should have been met before. A new one is kept, but may be a slip."""
        if name not in self.columns:
            self._unused[len(self.columns)] = line
        return self.column(name)

    def add_piecewise_cost(self, function: General, column: int) -> None:
        """Add a function of a column to the objective. Gurobi's LP files have a column there that stands for it."""
        function.result, function.operands = self.columns.get(f"__pwl({function.name})"), [column]
        function.name = f"pwl({function.name})"
        self.constructs.general.append(function)
        self._piecewise_costs.append(function)

    def add_entry(self, row: int, column: int, value: float, line: int) -> None:
        self.entry_rows.append(row)
        self.entry_columns.append(column)
        self.entry_values.append(value)
        self.entry_lines.append(line)

    def add_entries(self, rows: Ints, columns: Ints, values: Floats, lines: Ints) -> None:
        arrays = self.entry_rows, self.entry_columns, self.entry_values, self.entry_lines
        _extend(arrays, (rows, columns, values, lines))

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

    def add_rows(self, names: Sequence[str], lower: Floats, upper: Floats, lines: Ints) -> None:
        self.row_names += names
        _extend((self.row_lower, self.row_upper, self.row_lines), (lower, upper, lines))

    def make_binary(self, column: int, line: int) -> None:
        self.binaries.setdefault(column, line)

    def open_set(self, kind: str, name: str, line: int) -> SosSet:
        return self.sets.open(kind, name, line)

    def finish(self, more: Callable[[Builder, Problem], None] | None = None) -> Problem:
        """Return the problem. Repeated entries add up, with a warning unless they are usual in the format.

        ``more`` may add to the builder that starts from the linear problem.
        """
        if not self.columns:
            raise self.source.error(self.source.last_line, "the model has no variables; check that it was saved whole.")
        names, n = list(self.columns), len(self.columns)
        if not math.isfinite(offset := rounded(self.offset)):
            raise self.source.error(1, "the objective's constant is not a finite number; correct it.")
        self._warn_of_unused(names)
        self._settle_general(names)
        lower, upper, integer = self._columns(n)
        self.constructs.let_in_zero(lower, upper)
        row_lower, row_upper = np.array(self.row_lower), np.array(self.row_upper)
        if (j := _first_empty(lower, upper)) is not None:
            hint = "" if j in self.lower else " The lower bound is 0 unless it is stated."
            message = f"no value of {quoted(names[j])} lies between {lower[j]:g} and {upper[j]:g}; correct its bounds."
            raise self.source.error(self.bound_lines.get(j) or self.binaries[j], message + hint)
        if (i := _first_empty(row_lower, row_upper)) is not None:
            message = f"row {quoted(self.row_names[i])} must lie between {row_lower[i]:g} and {row_upper[i]:g}"
            raise self.source.error(self.row_lines[i], f"{message}, and no value does; correct its sides.")
        for sign, ends in ((-1, lower), (1, upper), (-1, row_lower), (1, row_upper)):
            ends[sign * ends >= INFINITY] = sign * np.inf

        (c, A), (pairs, sets) = self._matrix(names), self.sets.checked(names, self.check_count)
        if (count := len(pairs) + sets.members.size - len(sets) + self.constructs.conflict_count) > self._max_conflicts:
            self.check_count(count, self.source.last_line)
        # All is checked by now, and the constructor would take a third of a small file's time to do that again.
        problem = _blank_problem().unchecked(
            c=c,
            A=A,
            row_lower=row_lower,
            row_upper=row_upper,
            lower=lower,
            upper=upper,
            pairs=pairs,
            sets=sets,
            sense=self.sense,
            offset=offset,
            integer=integer,
            column_names=tuple(names),
            row_names=tuple(self.row_names),
        )
        for function in self._piecewise_costs:
            if problem.c[j := function.operands[0]]:
                message = f"{quoted(names[j])} has a linear cost beside its piecewise one, which Gurobi would ignore"
                raise self.source.error(function.line, f"{message}; remove it, or add it to the points.")
        origin = origin_of(problem, self._slacks(problem), self.source.encoding)
        if not (self.constructs.lines or more):
            return problem.unchecked(origin=origin)
        self.constructs.add_to(builder := Builder(problem), problem)
        if more is not None:
            more(builder, problem)
        return builder.problem().unchecked(origin=origin)

    def _warn_of_unused(self, names: list[str]) -> None:
        if self._unused and (unused := self._unused.keys() - self.constructs.columns):
            name = names[j := min(unused)]
            message = f"{quoted(name)} is in no row and not in the objective. Such variables are kept."
            self.source.warn("unused", self._unused[j], message + suggestion(name, names[:j]))

    def _settle_general(self, names: list[str]) -> None:
        """As in Gurobi, an indicator and the variables of AND and OR are binary, and a piecewise cost has no bounds."""
        logical = [each for each in self.constructs.general if each.kind in LOGICAL]
        switches = [(j, each.line, "AND or OR") for each in logical for j in (each.result or 0, *each.operands)]
        switches += [(each.column, each.line, "an indicator") for each in self.constructs.indicators.values()]
        for j, line, what in switches:
            if j in self.binaries:
                continue
            lower, upper = self.lower.get(j, 0.0), self.upper.get(j, math.inf)
            if 1 < upper < INFINITY:
                message = (
                    f"the variable {quoted(names[j])} of {what} must be a binary, and has the upper bound {upper:g}"
                )
                raise self.source.error(
                    line, f"{message}. Tools differ on which counts; declare it binary, or use another."
                )
            if lower < 0 or upper > 1 or not (j in self.integer or lower == upper):
                self.source.warn(
                    "logical", line, f"the variable {quoted(names[j])} of {what} is made binary, as in Gurobi."
                )
            if lower != upper or lower not in (0, 1):
                self.make_binary(j, line)
        for each in self._piecewise_costs:
            if each.result is not None:
                self.lower[each.result] = -math.inf
                names[each.result] = names[each.result] if each.name in self.columns else each.name

    def _columns(self, count: int) -> tuple[Floats, Floats, Bools]:
        """Return the columns' bounds, and which are integer."""
        lower, upper, integer = np.zeros(count), np.full(count, np.inf), np.zeros(count, np.bool_)
        for ends, stated in ((lower, self.lower), (upper, self.upper)):
            ends[np.fromiter(stated, np.intp, len(stated))] = np.fromiter(stated.values(), np.float64, len(stated))
        integer[np.fromiter(self.integer, np.intp, len(self.integer))] = True
        if self.binaries:
            j = np.fromiter(self.binaries, np.intp, len(self.binaries))
            low, high = lower[j], upper[j]
            for k in j[((low > -INFINITY) & (low < 0)) | ((high > 1) & (high < INFINITY))][:1].tolist():
                self.source.warn(
                    "binary", self.binaries[k], "a binary's bounds reach outside [0, 1]; they are cut to it."
                )
            lower[j], upper[j], integer[j] = np.maximum(low, 0.0), np.minimum(high, 1.0), True
        return lower, upper, integer

    def slack_name(self, row: int, side: int, two_sided: bool) -> str:
        """Return what SCIP calls the slack of an indicator's upper side (1) or lower side (-1), in an MPS file."""
        kind = "ind" if not two_sided else "indrhs" if side > 0 else "indlhs"
        return f"indslack_{kind}_{self.row_names[row]}"

    def _slacks(self, problem: Problem) -> Iterator[Slack]:
        for row, (j, value, *_) in self.constructs.indicators.items():
            sides = [side for side, ends in ((1, problem.row_upper), (-1, problem.row_lower)) if np.isfinite(ends[row])]
            yield from (Slack(self.slack_name(row, side, len(sides) > 1), row, side, j, value) for side in sides)

    def _matrix(self, names: list[str]) -> tuple[Floats, Matrix]:
        """Return the objective and the rows."""
        rows, columns, values = map(np.asarray, (self.entry_rows, self.entry_columns, self.entry_values))
        if (bad := (~(np.abs(values) < INFINITY)).nonzero()[0]).size:
            message = f"the coefficient of {quoted(names[columns[bad[0]]])} is {values[bad[0]]:g}"
            raise self.source.error(self.entry_lines[bad[0]], f"{message}; it must be a number below 1e20 in size.")
        # The objective is row 0 here.
        rows, shape = rows + 1, (1 + len(self.row_names), len(names))
        order = rows.argsort(kind="stable")
        indptr = np.bincount(rows + 1, minlength=shape[0] + 1).cumsum(dtype=np.int32)
        entries = as_matrix(values[order], columns[order], indptr, shape)
        entries.sum_duplicates()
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
        c, start = np.zeros(len(names)), entries.indptr[1]
        c[entries.indices[:start]] += entries.data[:start]
        rest = entries.data[start:], entries.indices[start:], entries.indptr[1:] - start
        return c, as_matrix(*rest, (len(self.row_names), len(names)))

    def _add_up_exactly(self, sums: Floats, places: Ints) -> None:
        """Correct the sums that have several terms. ``places`` says which sum each entry belongs to."""
        terms = np.bincount(places[np.asarray(self.entry_values) != 0], minlength=sums.size)
        repeats, exact = np.flatnonzero(terms[places] > 1), defaultdict[int, Exact](float)
        for k, place in zip(repeats.tolist(), places[repeats].tolist(), strict=True):
            exact[place] = plus(exact[place], self._unrounded.get(k, self.entry_values[k]))
        sums[list(exact)] = list(map(rounded, exact.values()))

    def check_count(self, count: int, line: int) -> None:
        if count > self._max_conflicts:
            raise TooLargeError(
                f"{self.source.name}, line {line}: the model has over {self._max_conflicts:,.0f} conflicts "
                f"({count:,} by here); raise max_conflicts (--max-conflicts) to read it."
            )


@cache
def _blank_problem() -> Problem:
    return Problem([0])


def _extend(arrays: Sequence["array[Any]"], parts: Sequence[Ints | Floats]) -> None:
    for own, part in zip(arrays, parts, strict=True):
        own.frombytes(np.ascontiguousarray(part, own.typecode).view(np.uint8).data)


def _first_empty(lower: Floats, upper: Floats) -> int | None:
    empty = np.flatnonzero(~(lower <= upper) | (lower >= INFINITY) | (upper <= -INFINITY))
    return int(empty[0]) if empty.size else None
