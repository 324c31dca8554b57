"""The draft of a model from an LP file, with what the writers of that format add to a model taken out again."""

from collections.abc import Callable

import numpy as np

from lpccmat.formats.draft import Draft
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.origin import with_column_as_one
from lpccmat.formats.source import Source
from lpccmat.models.builder import Builder
from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints
from lpccmat.support.decimals import decimal_sum

CONSTANT = "Constant"
"""Gurobi takes a bare number in the objective for a name, and states an offset as this column, fixed at 1."""


class LpDraft(Draft):
    def __init__(self, source: Source, max_conflicts: float) -> None:
        super().__init__(source, max_conflicts, repeats_are_usual=True)
        self.unnamed_rows: set[int] = set()
        self.thresholds: dict[int, float] = {}
        """The least value other than zero, where Xpress states it apart from the bounds."""
        self._by_code = np.empty(0, np.intp)

    def columns_of(self, tokens: Tokens, at: Ints, *, are_known: bool = False) -> Ints:
        """Return the columns of these tokens, and add new ones in order: as `mentioned`, if all should be known."""
        if (more := len(tokens.lexicon.texts) - self._by_code.size) > 0:
            self._by_code = np.append(self._by_code, np.full(more, -1))
        codes = tokens.codes[at]
        if (new := (self._by_code.take(codes) < 0).nonzero()[0]).size:
            # The first use of each name leaves the least mark.
            marks = new - new[-1] - 2
            np.minimum.at(self._by_code, codes[new], marks)
            first = at[new[self._by_code.take(codes[new]) == marks]]
            names = tokens.texts(first)
            columns = map(self.mentioned, names, tokens.lines(first).tolist()) if are_known else map(self.column, names)
            self._by_code[tokens.codes[first]] = list(columns)
        return self._by_code.take(codes)

    def apply_thresholds(self) -> None:
        """As in Xpress, a lower bound still holds beside a threshold, so one above zero leaves no choice."""
        for column, threshold in self.thresholds.items():
            line, lower = self.constructs.semicontinuous[column], self.lower.get(column, 0.0)
            if lower > 0:
                del self.constructs.semicontinuous[column]
            self.lower[column] = max(lower, threshold)
            self.bound_lines.setdefault(column, line)

    def finish(self, more: Callable[[Builder, Problem], None] | None = None) -> Problem:
        return _with_constant_as_offset(super().finish(more))

    def slack_name(self, row: int, side: int, two_sided: bool) -> str:
        """In an LP file, SCIP takes an equation's lower side for a second indicator."""
        label = "" if row in self.unnamed_rows else self.row_names[row]
        return f"indslack_{label}{'_eqneg' * (two_sided and side < 0)}"


def _with_constant_as_offset(problem: Problem) -> Problem:
    if CONSTANT not in problem.column_names[1:]:
        return problem
    j = problem.column_names.index(CONSTANT)
    if (
        not problem.lower[j] == problem.upper[j] == 1
        or j in np.r_[problem.A.indices, problem.pairs.ravel(), problem.sets.members]
    ):
        return problem
    rest = np.delete(np.arange(problem.c.size), j)
    return problem.replace(
        **{name: getattr(problem, name)[rest] for name in ("c", "lower", "upper", "integer")},
        A=problem.A[:, rest],
        conflicts=problem.pairs - (problem.pairs > j),
        **{kind: [[k - (k > j) for k in members] for members in getattr(problem, kind)] for kind in ("sos1", "sos2")},
        offset=decimal_sum(problem.offset, problem.c[j]),
        column_names=problem.column_names[:j] + problem.column_names[j + 1 :],
    ).unchecked(
        added_columns=problem.added_columns,
        built_in=None if problem.built_in is None else problem.built_in[:, rest],
        origin=problem.origin and with_column_as_one(problem.origin, j),
    )
