"""The reader for AMPL's ``.nl`` files, text or binary: linear, product and complementarity rows, and SOS suffixes."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from lpccmat.formats.constructs import ProductRow
from lpccmat.formats.draft import Draft
from lpccmat.formats.nl.lines import CUT_OFF, Lines, Polynomial, weighted_sum
from lpccmat.formats.origin import plain_origin, with_extra
from lpccmat.formats.source import FileError, Source, quoted
from lpccmat.models.builder import OBJECTIVE, Builder
from lpccmat.models.complementarity import Terms, complement
from lpccmat.models.factoring import ONE
from lpccmat.problem import Origin, Problem
from lpccmat.support.decimals import Exact, rounded

NL_START = re.compile(r"\s*g\d*\s+\d")
HEADER = 3, 2, 2, 2, 2, 2, 2, 2, 5
"""The fewest numbers on each line of the header after the first."""

NameFiles: TypeAlias = Callable[[Source, str], Source | None]


def read_nl(source: Source, max_conflicts: float, name_files: NameFiles) -> Problem:
    """Return the problem. ``name_files`` opens the ``.col`` or ``.row`` file, if there is one."""
    return _Reader(source, max_conflicts, name_files).read()


class _Reader:
    def __init__(self, source: Source, max_conflicts: float, name_files: NameFiles) -> None:
        draft = self.draft = Draft(source, max_conflicts, repeats_are_usual=True)
        lines = self.lines = Lines(source, draft.check_count)
        lines.take()
        # Whatever the header counts has a line of its own, which keeps a damaged count from filling the memory.
        limit = 1 + len(source.text)
        self.header = [
            [lines.whole(value, limit, "a count") for value in lines.numbers(lines.take(), least, 9)] + [0] * 4
            for least in HEADER
        ]
        self.n, self.m, self.objectives = self.header[0][:3]
        if self.objectives > 1 or self.header[0][5]:
            what = "several objectives; keep one" if self.objectives > 1 else "logical constraints; restate them"
            raise source.error(2, f"the model has {what}.")
        self.stated_names = _names(name_files(source, ".col"), self.n, 0)
        columns = self.stated_names or [f"x{j}" for j in range(self.n)]
        rows = _names(name_files(source, ".row"), self.m, self.objectives) or [f"r{i}" for i in range(self.m)]
        draft.columns = {name: j for j, name in enumerate(columns)}
        for name in rows[: self.m]:
            draft.add_row(name, -math.inf, math.inf, 2)
        self.constants, self.defined = np.zeros(self.m), dict[int, Polynomial]()
        self.exact_constants: dict[int, Exact] = {}
        self.objective_part: dict[int, Exact] = {}
        self.conditions: list[tuple[int, int, int]] = []
        self.suffixes: dict[str, dict[int, float]] = defaultdict(dict)
        self.seen: set[tuple[str, int]] = set()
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
        needed = {("b", 0), *[("r", 0)] * bool(self.m), *[("O", 0)] * self.objectives}
        needed |= {("C", i) for i in range(self.m)}
        if not needed <= self.seen or [*self.nonzeros.values()] != self.header[6][:2]:
            raise lines.error(f"the header counts other parts than the file has; {CUT_OFF}")
        if not np.isfinite(self.constants).all():
            raise lines.error("a row's constant is not a finite number; correct it.")
        for i, constant in self.exact_constants.items():
            draft.move_constant(i, constant)
        for row in sorted({row for row, _, _ in self.conditions} & (products := draft.constructs.products).keys()):
            message = f"the complementarity row {quoted(draft.row_names[row])} is nonlinear. Use a nonlinear solver."
            raise lines.source.error(products[row].line, message)
        self._integers()
        self._sets()
        return draft.finish(self._add_conditions).unchecked(origin=self._origin())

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
        self.seen.add((kind, index))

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
        lines, draft = self.lines, self.draft
        head, start = lines.numbers(rest, 1 if kind == "C" else 2), lines.number
        row, terms = self._row(kind, head[0]), lines.expression(self.n, self.defined)
        if terms is None:
            raise self._nonlinear(start, "the objective" if kind == "O" else f"row {quoted(draft.row_names[row])}")
        if kind == "O":
            draft.sense, draft.offset = "max" if lines.whole(head[1], 2, "a sense") else "min", terms.get(ONE, 0.0)
            self.objective_part = {j: value for j, value in terms.items() if isinstance(j, int)}
        elif constant := terms.get(ONE):
            self.constants[row], self.exact_constants[row] = rounded(constant), constant
        for key, value in terms.items():
            if isinstance(key, tuple):
                draft.constructs.products.setdefault(row, ProductRow(start)).add(*key, value)
            elif key != ONE:
                draft.add_computed_entry(row, key, value, start)

    def _nonlinear(self, line: int, what: str) -> FileError:
        message = (
            f"{what} is nonlinear, and lpccmat takes only linear terms and products of two. Use a nonlinear solver."
        )
        return self.lines.source.error(line, message)

    def _linear_part(self, kind: str, rest: str) -> None:
        index, count = self.lines.numbers(rest, 2)
        row, start = self._row(kind, index), self.lines.number
        for k, (j, value) in enumerate(self._pairs(count, self.n), 1):
            self.draft.add_entry(row, j, value, start + k)
        self.nonzeros[kind] += int(count)

    def _defined(self, _: str, rest: str) -> None:
        lines, start = self.lines, self.lines.number
        index, count, _where = lines.numbers(rest, 3)
        self._once("V", j := self.n + lines.whole(index - self.n, math.inf, "a defined variable"))
        pairs, terms = self._pairs(count, math.inf), lines.expression(self.n, self.defined)
        if terms is None:
            raise self._nonlinear(start, f"the defined variable v{j}")
        parts = [(by, self.defined.get(k) or {lines.whole(float(k), self.n, "a variable"): 1.0}) for k, by in pairs]
        self.defined[j] = weighted_sum([(1.0, terms), *parts])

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
                continue
            low, high = values[0] if code in (0, 2, 4) else -math.inf, values[-1] if code in (0, 1, 4) else math.inf
            if kind == "r":
                draft.row_lower[k], draft.row_upper[k], draft.row_lines[k] = low, high, lines.number
            else:
                draft.lower[k], draft.upper[k], draft.bound_lines[k] = low, high, lines.number

    def _skipped(self, _: str, rest: str) -> None:
        """Skip a segment that says nothing of the model, such as starting values or the columns' lengths."""
        for _line in range(self.lines.whole(self.lines.numbers(rest, 1)[0], math.inf, "a count")):
            self.lines.numbers(self.lines.take(), 1, 2)

    def _suffix(self, _: str, rest: str) -> None:
        *head, name = rest.split() or [""]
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
        sets = {}
        for j, number in self.suffixes["sosno"].items():
            if number and number not in sets:
                sets[number] = self.draft.open_set("S1" if number > 0 else "S2", f"{number:g}", self.lines.number)
            if number:
                sets[number].weights[j] = self.suffixes["ref"].get(j, 0.0)

    def _add_conditions(self, builder: Builder, problem: Problem) -> None:
        """``ends`` has a bit for each bound of the variable that takes part. Any other bound just holds."""
        rows, ends, columns = np.array(self.conditions, np.int64).reshape(-1, 3).T
        lower = np.where(ends & 1, problem.lower[columns], -np.inf)
        upper = np.where(ends & 2, problem.upper[columns], np.inf)
        F = Terms(problem.A[rows], [problem.row_names[i] for i in rows.tolist()], rows)
        complement(builder, F, self.constants[rows], Terms.columns(builder, columns), lower, upper)


def _names(source: Source | None, count: int, more: int) -> list[str]:
    """Return the names in a ``.col`` or ``.row`` file. The latter ends with ``more`` names, of the objectives."""
    if source is None:
        return []
    names = [line.strip() for _, line in source.lines() if line.strip()]
    if len(names) not in (count, count + more) or len(set(names[:count])) < count:
        message = f"the .nl file needs {count} different names here, and there are {len(set(names))}"
        raise source.error(source.last_line, f"{message}. Write both files again, or remove this one.")
    return names
