"""The simplex method in rational arithmetic, for a small LP whose numbers are too far apart for HiGHS.

The variables are the columns and then the rows' activities, and each basic one is a sum over the nonbasic ones.
While some are out of bounds, the cost is their total excess. Its answers are rounded, and checked like any other.
"""

from fractions import Fraction
from itertools import count
from typing import Any

import numpy as np

from lpccmat.lp.highs import Claim, Outcome
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock
from lpccmat.support.linear import LinearProgram

QUICK_ENTRIES, MOST_ENTRIES = 300, 4000
"""Rows times columns. Up to the first, a solve beats more tries in HiGHS. At the second, it takes seconds."""


def solve(lp: LinearProgram, clock: Clock) -> Claim:
    """Minimise ``lp.c @ x``."""
    (m, n), table = lp.A.shape, _exact(lp.A.toarray())
    lower, upper = _exact(np.r_[lp.lower, lp.row_lower]), _exact(np.r_[lp.upper, lp.row_upper])
    start = _exact(np.clip(0.0, lp.lower, lp.upper))
    x, cost = np.r_[start, table @ start], _exact(np.pad(lp.c, (0, m)))
    basic, nonbasic = n + np.arange(m), np.arange(n)
    for steps in count():
        if not clock.remaining:
            break
        excess = (x > upper).astype(int) - (x < lower).astype(int)
        aim = excess.astype(object) if excess.any() else cost
        priced = np.flatnonzero(aim[basic] != 0)
        d = aim[nonbasic] + aim[basic[priced]] @ table[priced]
        movable = np.flatnonzero(np.where(d < 0, x[nonbasic] < upper[nonbasic], (d > 0) & (x > lower)[nonbasic]))
        if not movable.size:
            duals = -excess.astype(object)
            duals[nonbasic] = d
            if excess.any():
                return Claim(Outcome.INFEASIBLE, None, _rounded(duals[n:] / max(map(abs, duals[n:]))))
            return Claim(Outcome.OPTIMAL, _rounded(x[:n]), _rounded(duals[n:]))
        # The steepest column is quick, and Bland's rule cannot cycle.
        column = max(movable.tolist(), key=lambda k: abs(d[k]) if steps < m + n else -nonbasic[k])
        move = np.zeros(n + m, object)
        move[nonbasic[column]], move[basic] = Fraction(1), table[:, column]
        move *= -1 if d[column] > 0 else 1

        # A variable that is out of bounds stops where it comes in.
        end = np.where(move > 0, np.where(excess < 0, lower, upper), np.where(excess > 0, upper, lower))
        blocking = [v for v in np.flatnonzero(move != 0) if abs(end[v]) < np.inf and excess[v] * move[v] <= 0]
        if not blocking:
            return Claim(Outcome.UNBOUNDED, _rounded(move[:n] / max(map(abs, move[:n]))), np.zeros(m))
        step, leaving = min(((end[v] - x[v]) / move[v], v) for v in blocking)
        x += step * move
        for row in np.flatnonzero(basic == leaving).tolist():
            _exchange(table, row, column)
            basic[row], nonbasic[column] = nonbasic[column], leaving
    return Claim(Outcome.STOPPED, None, np.zeros(m))


def _exchange(table: Any, row: int, column: int) -> None:
    factors, pivot = table[:, column].copy(), table[row, column]
    table[:, column], table[row, column], factors[row] = Fraction(0), Fraction(-1), 0
    table[row] /= -pivot
    rows, columns = np.flatnonzero(factors != 0), np.flatnonzero(table[row] != 0)
    table[np.ix_(rows, columns)] += np.outer(factors[rows], table[row, columns])


def _exact(values: Floats) -> Any:
    numbers = [Fraction(value) if abs(value) < np.inf else value for value in values.ravel().tolist()]
    return np.array(numbers, dtype=object).reshape(values.shape)


def _rounded(values: Any) -> Floats:
    return np.array([float(min(max(value, -1e300), 1e300)) for value in values])
