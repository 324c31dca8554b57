"""The reader for AMPL's ``.nl`` files, text or binary: linear, product and complementarity rows, and SOS suffixes."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lpccmat.formats.draft import Draft
from lpccmat.formats.nl.expressions import Expression, Polynomial, expanded, read_expression, variable, weighted_sum
from lpccmat.formats.nl.lines import CUT_OFF, Lines
from lpccmat.formats.nl.products import Products, Stated
from lpccmat.formats.origin import plain_origin, with_extra
from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.models.builder import OBJECTIVE, Builder
from lpccmat.models.complementarity import Terms, complement
from lpccmat.models.factoring import ONE, Affine
from lpccmat.problem import Origin, Problem
from lpccmat.support.arrays import INFINITY
from lpccmat.support.decimals import Exact, plus, rounded, times

NL_START = re.compile(r"\s*g\d*\s+\d")
HEADER = 3, 2, 2, 2, 2, 2, 2, 2, 5
"""The fewest numbers on each line of the header after the first."""

NONLINEAR = "is nonlinear, and lpccmat takes only linear terms and products of two. Use a nonlinear solver."

NameFiles: TypeAlias = Callable[[Source, str], Source | None]


def read_nl(source: Source, max_conflicts: float, name_files: NameFiles) -> Problem:
    """Return the problem. ``name_files`` opens the ``.col`` or ``.row`` file, if there is one."""
    return _Reader(source, max_conflicts, name_files).read()


class _Reader:
    """Nothing is allocated by the header's counts until the file has shown that it holds so much."""

    def __init__(self, source: Source, max_conflicts: float, name_files: NameFiles) -> None:
        self.draft = Draft(source, max_conflicts, repeats_are_usual=True)
        lines = self.lines = Lines(source)
        lines.take()
        self.header = [
            [lines.whole(value, 2**31, "a count") for value in lines.numbers(lines.take(), least, 9)] + [0] * 4
            for least in HEADER
        ]
        self.n, self.m, self.objectives = self.header[0][:3]
        if self.objectives > 1 or self.header[0][5]:
            what = "several objectives; keep one" if self.objectives > 1 else "logical constraints; restate them"
            raise source.error(2, f"the model has {what}.")
        self.stated_names = _names(name_files(source, ".col"), self.n, 0)
        self.row_names = _names(name_files(source, ".row"), self.m, 1)
        self.products, self.defined = Products(self.draft, self._refusal), dict[int, Expression]()
        self.constants = defaultdict[int, Exact](float)
        self.objective_part = defaultdict[int, Exact](float)
        self.with_linear_part = set[int]()
        self.in_expressions = defaultdict[int, set[int]](set)
        """The columns of the linear terms in each row's expression."""
        self.conditions: list[tuple[int, int, int]] = []
        self.suffixes: dict[str, dict[int, float]] = defaultdict(dict)
        self.seen: dict[tuple[str, int], int] = {}
        """The line of each segment."""
        self.nonzeros = {"J": 0, "G": 0}

    def read(self) -> Problem:
        lines, draft = self.lines, self.draft
        segments: dict[str, Callable[[str, str], None]] = {"V": self._defined, "S": self._suffix, "F": lambda *_: None}
        segments |= dict.fromkeys("CO", self._nonlinear_part) | dict.fromkeys("JG", self._linear_part)
        segments |= dict.fromkeys("rb", self._sides) | dict.fromkeys("xdkK", self._skipped)
        while text := lines.next():
            if text[0] not in segments:
                raise lines.error(f"expected the start of a segment, but found {quoted(text)}; write the file again.")
            segments[text[0]](text[0], text[1:])
        if not self._is_complete():
            raise lines.error(f"the header counts other parts than the file has; {CUT_OFF}")
        draft.columns = {name: j for j, name in enumerate(self.stated_names or (f"x{j}" for j in range(self.n)))}
        for row in sorted({row for row, _, _ in self.conditions} & self.products.stated.keys()):
            raise self._refusal(row, self.products.stated[row].line, "is a complementarity row, and " + NONLINEAR)
        self._integers()
        self._sets()
        for row, terms in self.products.multiply_out(self._is_product_alone, lines.number).items():
            self._add_terms(row, terms, self.products.stated[row].line)
        draft.offset = self.objective_part.get(ONE, 0.0)
        for row, constant in self.constants.items():
            if not math.isfinite(rounded(constant)):
                raise self._refusal(row, self.seen["C", row], "has a constant that is not a finite number; correct it.")
            draft.move_constant(row, constant)
        return draft.finish(self._add_constructs).unchecked(origin=self._origin())

    def _is_complete(self) -> bool:
        """Say whether the file has all the segments and nonzeros that its header counts.

        SCIP counts a nonlinear row's columns too, but gives it no J segment. Such a file differs from one that is cut
        off before its J segments, since it starts with the bounds and has no k segment.
        """
        seen, (jacobian, gradient) = self.seen, self.header[6][:2]
        needed = {("b", 0), *[("r", 0)] * bool(self.m), *[("O", 0)] * self.objectives}
        if not (needed <= seen.keys() and all(("C", i) in seen for i in range(self.m))):
            return False
        missing = jacobian - self.nonzeros["J"]
        if missing and ("k", 0) not in seen and seen["b", 0] < seen.get(("C", 0), 0):
            for row in (row for row in range(self.m) if ("J", row) not in seen):
                stated = self.products.stated.get(row)
                missing -= len(self.in_expressions[row] | (stated.columns if stated else set()))
        return not missing and gradient == self.nonzeros["G"]

    def _is_product_alone(self, row: int) -> bool:
        """Say whether a row has no linear term, and no finite side but its constant."""
        if row in self.with_linear_part or self.in_expressions[row]:
            return False
        sides = self.draft.row_lower[row], self.draft.row_upper[row]
        return all(abs(side) >= INFINITY or not plus(side, -self.constants.get(row, 0.0)) for side in sides)

    def _row_name(self, row: int) -> str:
        return self.row_names[row] if self.row_names else f"r{row}"

    def _refusal(self, row: int, line: int, reason: str) -> FileError:
        what = "the objective" if row == OBJECTIVE else f"row {quoted(self._row_name(row))}"
        return self.lines.source.error(line, f"{what} {reason}")

    def _origin(self) -> Origin:
        """SCIP names a column by its type, and has a variable for the objective's expression."""
        binary, other = self.header[5][:2]
        kinds = dict.fromkeys(self.draft.integer, "i") | dict.fromkeys(
            range(self.n - other - binary, self.n - other), "b"
        )
        names = self.stated_names or [f"{kinds.get(j, 'x')}{j}" for j in range(self.n)]
        origin, part = plain_origin(names, "utf-8"), {j: rounded(value) for j, value in self.objective_part.items()}
        constant = part.pop(ONE, 0.0)
        return with_extra(origin, "nlobjvar" if part else "objconstant", part, constant) if part or constant else origin

    def _once(self, kind: str, index: int = 0) -> None:
        if (kind, index) in self.seen:
            raise self.lines.error(f"this {kind} segment comes a second time; write the file again.")
        self.seen[kind, index] = self.lines.number

    def _row(self, kind: str, value: float) -> int:
        """Return the draft's row that a segment is for."""
        self._once(kind, i := self.lines.whole(value, self.m if kind in "CJ" else self.objectives, "a row"))
        return i if kind in "CJ" else OBJECTIVE

    def _pairs(self, count: float, limit: float) -> list[tuple[int, float]]:
        lines, pairs = self.lines, []
        for _ in range(lines.whole(count, math.inf, "a count")):
            index, value = lines.numbers(lines.take(), 2)
            pairs.append((lines.whole(index, limit, "a variable"), value))
        return pairs

    def _nonlinear_part(self, kind: str, rest: str) -> None:
        lines = self.lines
        head, start = lines.numbers(rest, 1 if kind == "C" else 2), lines.number
        row, value = self._row(kind, head[0]), read_expression(lines, self.n, self.defined)
        if value is None:
            raise self._refusal(row, start, NONLINEAR)
        if kind == "O":
            self.draft.sense = "max" if lines.whole(head[1], 2, "a sense") else "min"
        terms, products = expanded(value.sum) if isinstance(value, Polynomial) else ({ONE: value}, {})
        self._add_terms(row, terms, start)
        if products:
            self.products.stated[row] = Stated(start, products)

    def _add_terms(self, row: int, terms: Affine, line: int) -> None:
        for j, value in terms.items():
            if row == OBJECTIVE:
                self.objective_part[j] = plus(self.objective_part[j], value)
            elif j == ONE and value:
                self.constants[row] = plus(self.constants[row], value)
            if j != ONE:
                self.draft.add_computed_entry(row, j, value, line)
                self.in_expressions[row].add(j)

    def _linear_part(self, kind: str, rest: str) -> None:
        index, count = self.lines.numbers(rest, 2)
        row, start = self._row(kind, index), self.lines.number
        for k, (j, value) in enumerate(pairs := self._pairs(count, self.n), 1):
            self.draft.add_entry(row, j, value, start + k)
        if any(value for _, value in pairs):
            self.with_linear_part.add(row)
        self.nonzeros[kind] += int(count)

    def _defined(self, _: str, rest: str) -> None:
        lines, start = self.lines, self.lines.number
        index, count, _where = lines.numbers(rest, 3)
        self._once("V", j := self.n + lines.whole(index - self.n, math.inf, "a defined variable"))
        parts = [(variable(lines, float(k), self.n, self.defined), by) for k, by in self._pairs(count, math.inf)]
        if (value := read_expression(lines, self.n, self.defined)) is None:
            raise lines.source.error(start, f"the defined variable v{j} {NONLINEAR}")
        total = weighted_sum([(value, 1.0), *parts])
        self.defined[j] = total._replace(sum=total.sum.shared(plus, times)) if isinstance(total, Polynomial) else total

    def _sides(self, kind: str, _: str) -> None:
        lines, draft = self.lines, self.draft
        self._once(kind)
        for k in range(self.m if kind == "r" else self.n):
            text = lines.take()
            code = lines.whole(lines.numbers(text, 1, 3)[0], 6 if kind == "r" else 5, "a kind of bound")
            values = lines.numbers(text, (3, 2, 2, 1, 2, 3)[code])[1:]
            if code == 5:
                ends, j = lines.whole(values[0], 4, "a condition"), lines.whole(values[1] - 1, self.n, "a variable")
                self.conditions.append((k, ends, j))
            low, high = values[0] if code in (0, 2, 4) else -math.inf, values[-1] if code in (0, 1, 4) else math.inf
            if kind == "r":
                draft.add_row(self._row_name(k), low, high, lines.number)
            else:
                draft.lower[k], draft.upper[k], draft.bound_lines[k] = low, high, lines.number

    def _skipped(self, kind: str, rest: str) -> None:
        """Skip a segment that says nothing of the model, such as starting values or the columns' lengths."""
        self.seen[kind, 0] = self.lines.number
        for _ in range(self.lines.whole(self.lines.numbers(rest, 1)[0], math.inf, "a count")):
            self.lines.numbers(self.lines.take(), 1, 2)

    def _suffix(self, _: str, rest: str) -> None:
        *head, name = rest.split(None, 3) or [""]
        kind, count = self.lines.numbers(" ".join(head), 2)
        on_variables = self.lines.whole(kind, 8, "a suffix") & 3 == 0
        pairs = self._pairs(count, self.n if on_variables else math.inf)
        self.suffixes[name].update(pairs if on_variables else ())

    def _integers(self) -> None:
        """Mark the integers, which end each group: nonlinear in both, in the rows, in the objective, and linear."""
        (in_rows, in_objective, in_both), (binary, other, *nonlinear) = self.header[3][:3], self.header[5][:5]
        ends = in_both, in_rows, max(in_rows, in_objective), self.n
        for end, count in zip(ends, (*nonlinear, binary + other), strict=True):
            if not count <= end <= self.n:
                raise self.lines.source.error(7, "the header counts more integers than variables; write it again.")
            self.draft.integer.update(range(end - count, end))
        for j in range(self.n - other - binary, self.n - other):
            self.draft.make_binary(j, self.draft.bound_lines[j])

    def _sets(self) -> None:
        """The suffix ``sosno`` numbers the sets, with a negative number for type 2, and ``ref`` has the weights."""
        members = defaultdict[float, dict[int, float]](dict)
        for j, number in self.suffixes["sosno"].items():
            members[number][j] = self.suffixes["ref"].get(j, 0.0)
        members.pop(0, None)
        for number, weights in members.items():
            if number < 0 and len(weights) > 2 and len(set(weights.values())) < len(weights):
                message = f"the SOS2 with sosno {number:g} has no order; give each member a different value of ref."
                raise self.lines.error(message)
            sos = self.draft.open_set("S1" if number > 0 else "S2", f"{number:g}", self.lines.number)
            sos.weights.update(weights)

    def _add_constructs(self, builder: Builder, problem: Problem) -> None:
        self.products.add_to(builder, problem)
        self._add_conditions(builder, problem)

    def _add_conditions(self, builder: Builder, problem: Problem) -> None:
        """``ends`` has a bit for each bound of the variable that takes part. Any other bound just holds."""
        rows, ends, columns = np.array(self.conditions, np.int64).reshape(-1, 3).T
        lower = np.where(ends & 1, problem.lower[columns], -np.inf)
        upper = np.where(ends & 2, problem.upper[columns], np.inf)
        F = Terms(problem.A[rows], [problem.row_names[i] for i in rows.tolist()], rows)
        constants = np.array([rounded(self.constants.get(i, 0.0)) for i in rows.tolist()])
        complement(builder, F, constants, Terms.columns(builder, columns), lower, upper)


def _names(source: Source | None, count: int, more: int) -> list[str]:
    """Return the names in a ``.col`` or ``.row`` file. The latter may end with ``more`` names, of objectives."""
    if source is None:
        return []
    names = [line.strip() for _, line in source.lines() if line.strip()]
    if len(names) not in (count, count + more) or len(set(names[:count])) < count:
        message = f"the .nl file needs {count} different names here, and there are {len(set(names))}"
        raise source.error(source.last_line, f"{message}. Write both files again, or remove this one.")
    return names
