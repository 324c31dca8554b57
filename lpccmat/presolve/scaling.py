"""The model in units that suit the tolerances, and the map back. Powers of two change no digit."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpccmat.errors import LpccWarning
from lpccmat.presolve.exponents import exponents
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints, Matrix, entry_rows

EXTREME = 1e9
"""A scaled number this far from 1 is a likely cause of numerical trouble."""


@dataclass(frozen=True, eq=False)
class Scaling:
    """One scaled unit of each column, of each row and of the objective is 2 to these powers in the user's."""

    original: Problem
    columns: Ints
    rows: Ints
    objective: int

    @classmethod
    def of(cls, problem: Problem) -> "Scaling":
        """Choose the units. Integer columns keep theirs."""
        scaling = cls(problem, *exponents(problem, problem.integer))
        with np.errstate(over="ignore"):
            back = scaling.restored(scaling.problem)
        same = all(np.array_equal(getattr(back, name), getattr(problem, name)) for name in _VECTORS)
        if same and np.array_equal(back.A.data, problem.A.data):
            return scaling
        # A number left the range of floats. The checks hold in any units, though more runs then end without an answer.
        return cls(problem, 0 * scaling.columns, 0 * scaling.rows, 0)

    @classmethod
    def without_integers(cls, problem: Problem, *, keep_units: bool = False) -> "Scaling":
        """Choose the units of the problem with its integrality dropped. The integer columns may keep theirs."""
        relaxed = problem.unchecked(integer=np.zeros_like(problem.integer))
        return replace(cls.of(problem), original=relaxed) if keep_units else cls.of(relaxed)

    @cached_property
    def problem(self) -> Problem:
        """The scaled problem."""
        return self._converted(self.original, 1)

    def restored(self, problem: Problem) -> Problem:
        """Return the scaled problem, perhaps with tighter bounds, in the user's units."""
        return self._converted(problem, -1)

    def around(self, scaled: Problem) -> "Scaling":
        """Return the same units for a variant of the scaled problem."""
        return replace(self, original=self.restored(scaled))

    def point(self, x: Floats | None) -> Floats | None:
        return None if x is None else np.ldexp(x, self.columns)

    def value(self, value: float) -> float:
        return float(np.ldexp(value, self.objective)) + 0.0

    def explain_trouble(self) -> None:
        """Warn of the number that scaling left furthest from the others, if it is extreme."""
        problem, stated = self.problem, self.original
        columns, rows, A = stated.column_names, stated.row_names, stated.A
        kinds: list[tuple[Floats, Floats, Callable[[Any], str]]] = [
            (problem.A.data, A.data, lambda k: f"the entry of {columns[A.indices[k]]!r} in {rows[entry_rows(A)[k]]!r}"),
            (problem.c, stated.c, lambda k: f"the cost of {columns[k]!r}"),
            *((getattr(problem, n), getattr(stated, n), lambda k: f"a side of {rows[k]!r}") for n in _VECTORS[:2]),
            *((getattr(problem, n), getattr(stated, n), lambda k: f"a bound of {columns[k]!r}") for n in _VECTORS[2:4]),
        ]
        worst, what = np.log(EXTREME), ""
        for scaled, values, name in kinds:
            distance = np.abs(np.log(np.where(np.isfinite(scaled) & (scaled != 0), np.abs(scaled), 1.0)))
            if distance.max(initial=0.0) > worst:
                worst, what = distance.max(), f"{name(distance.argmax())}, {values[distance.argmax()]:g}"
        if what:
            message = f"the run ended on numerical trouble. No choice of units brings {what}, near the other numbers."
            warnings.warn(message, LpccWarning, stacklevel=3)

    def _converted(self, problem: Problem, way: int) -> Problem:
        columns, rows, objective, A = way * self.columns, way * self.rows, way * self.objective, problem.A
        return problem.unchecked(
            c=np.ldexp(problem.c, columns - objective),
            A=Matrix((np.ldexp(A.data, columns[A.indices] - rows[entry_rows(A)]), A.indices, A.indptr), shape=A.shape),
            row_lower=np.ldexp(problem.row_lower, -rows),
            row_upper=np.ldexp(problem.row_upper, -rows),
            lower=np.ldexp(problem.lower, -columns),
            upper=np.ldexp(problem.upper, -columns),
            offset=float(np.ldexp(problem.offset, -objective)),
        )


_VECTORS = ("row_lower", "row_upper", "lower", "upper", "c", "offset")
