"""The duals and reduced costs at a point: the followers' own multipliers, and otherwise those of the point's face.

A row that we added may repeat one of the user's rows or bounds, and an LP is then free to put the price on either. So
rows that only follow from the others are left out of the LP, and a copy's price is handed back to what it copies.
"""

import warnings

import numpy as np

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.lp.highs import DEVEX, Outcome, Solver
from lpccmat.models.builder import part_of_name, unique_names
from lpccmat.models.levels.duality import STRONG_DUALITY
from lpccmat.points.faces import Faces
from lpccmat.presolve.scaling import Scaling
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats, Ints, row_entries
from lpccmat.support.clock import Clock

COPIES = ("slack", "slack_lo", "slack_up", "lower", "semi")
"""The kinds of added row that state one side of a user's row or column."""


class Duals(dict[str, float]):
    """Duals by row name. One whose sign is not known is left out, and asking for it raises the reason."""

    def __init__(self, values: dict[str, float], unsigned: dict[str, str]) -> None:
        super().__init__((name, value) for name, value in values.items() if name not in unsigned)
        self._unsigned = unsigned

    def __missing__(self, name: str) -> float:
        raise LpccError(self._unsigned[name]) if name in self._unsigned else KeyError(name)


def duals_at(problem: Problem, x: Floats) -> tuple[dict[str, float], dict[str, float]]:
    """Return the rows' duals and the columns' reduced costs by name, each in the sense of its own level."""
    stated = problem.stated or problem
    duals = _of_face(stated, x := x[: stated.c.size])
    _hand_back_copies(stated, duals)
    reduced = stated.c - duals @ stated.A
    if (lower := stated.follower) is not None:
        duals[lower.rows] = own = lower.duals_at(x)
        reduced[lower.columns] = lower.signs[lower.owner] * lower.costs_at(x) - (own @ lower.lp.A)[lower.columns]
    unsigned = {} if lower is None else {problem.row_names[i]: reason for i, reason in lower.unsigned.items()}
    return Duals(_by_name(problem.row_names, duals), unsigned), _by_name(problem.column_names, reduced)


def _of_face(problem: Problem, x: Floats) -> Floats:
    scaling = Scaling.of(problem)
    scaled, point = scaling.problem, np.ldexp(x, -scaling.columns)
    (lower, upper), row_upper = Faces(scaled).of(point), scaled.row_upper.copy()
    row_upper[_strong_duality_rows(problem)] = np.inf
    solver = Solver(scaled.changed(lower=lower, upper=upper, row_upper=row_upper), Clock(), **DEVEX)
    solver.start_at(point)
    if solver.run_with_fallbacks() is Outcome.OPTIMAL:
        return problem.sign * np.ldexp(solver.duals, scaling.objective - scaling.rows)
    message = "the LP with the point's zeros and integers fixed has no optimum that HiGHS finds, so its duals are NaN."
    warnings.warn(message, LpccWarning, stacklevel=6)
    return np.full(problem.A.shape[0], np.nan)


def _strong_duality_rows(problem: Problem) -> Ints:
    first = problem.A.shape[0] if problem.follower is None else problem.follower.stated_rows
    return first + np.flatnonzero([name.partition("~")[0] == STRONG_DUALITY for name in problem.row_names[first:]])


def _hand_back_copies(problem: Problem, duals: Floats) -> None:
    """Move each copy's dual to the row that it copies. That of a bound's copy then shows as a reduced cost."""
    if not problem.added_columns:
        return
    own, rows = problem.c.size - problem.added_columns, {name: i for i, name in enumerate(problem.row_names)}
    for i in np.flatnonzero(duals).tolist():
        kind, whose = part_of_name(problem.row_names[i])
        if kind in COPIES and ((columns := row_entries(problem.A, i)) >= own).any():
            if kind != "lower" and [problem.column_names[j] for j in columns[columns < own]] == [whose]:
                duals[i] = 0.0
            elif whose in rows and kind in ("lower", "slack_lo"):
                duals[rows[whose]], duals[i] = duals[rows[whose]] + duals[i], 0.0


def _by_name(names: tuple[str, ...], values: Floats) -> dict[str, float]:
    """Rows and columns that a tighter form has beyond the stated problem's get zero."""
    listed = (np.pad(values, (0, len(names) - values.size)) + 0.0).tolist()
    named = dict(zip(names, listed, strict=True))
    return named if len(named) == len(names) else dict(zip(unique_names(names), listed, strict=True))
