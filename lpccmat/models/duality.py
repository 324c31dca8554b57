"""The follower's strong-duality inequality, after Kleinert, Labbé, Plein and Schmidt.

With the follower's rows and bounds as ``lower <= C x + D y <= upper``, its optimum is the sum of each multiplier times
``side - C x``. A multiplier has one sign, so the leader's extreme ``C x`` turns that into a linear upper limit on the
follower's cost. There is none if that extreme is infinite, or if an equation, whose multiplier is free, holds x.
"""

import numpy as np

from lpccmat.lp.rounding import doubts
from lpccmat.models.builder import Builder
from lpccmat.presolve.scaling import Scaling
from lpccmat.presolve.tightening import lp_box
from lpccmat.problem import Follower, Problem
from lpccmat.support.arrays import Matrix, canonical, entry_rows
from lpccmat.support.linear import Box
from lpccmat.support.threads import Clock

FEW_ROWS, FEW_ENTRIES = 4, 10
"""It pays only if one x can be near its extreme in many rows at once: few rows hold x, or each holds few of them."""

LARGEST = 1e6
"""Relative to the follower's own numbers. A larger coefficient would be a big-M."""


def add_strong_duality(
    builder: Builder, problem: Problem, follower: Follower, G: Matrix, sides: Box, duals: Matrix
) -> None:
    """Add the inequality if there is one, and it may pay. Row k of ``duals`` is the multiplier of row k of G."""
    C = canonical(Matrix(G * ~np.isin(np.arange(G.shape[1]), follower.columns)))
    linked, k, lower_side = np.diff(C.indptr) > 0, entry_rows(duals), duals.data > 0
    if (linked & (sides[0] == sides[1])).any() or (linked.sum() > FEW_ROWS and C.nnz > FEW_ENTRIES * linked.sum()):
        return
    least, most = np.zeros((2, linked.size))
    least[linked], most[linked] = _extremes(problem, C[np.flatnonzero(linked)])
    ends = np.where(lower_side, sides[0][k], sides[1][k])
    limits = np.where(lower_side, ends - least[k], most[k] - ends) + 2 * doubts(ends) * linked[k]
    # Rounded up, and clear of the tiny entries that solvers drop.
    grain = 1e-7 * np.abs(ends)
    rounded = np.where(np.abs(limits) <= grain, grain * (limits > 0), np.nextafter(limits, np.inf))
    limits = np.where(linked[k], rounded, limits)
    if (np.abs(limits) <= LARGEST * np.abs(np.r_[G.data, ends]).max()).all():
        row = np.zeros((1, duals.shape[1]))
        row[0, : G.shape[1]], row[0, duals.indices] = follower.lp.sign * follower.lp.c, -limits
        builder.add_rows(["strong_duality"], Matrix(row), -np.inf, 0.0)


def _extremes(problem: Problem, C: Matrix) -> Box:
    """Return proven limits on each row of C over the rows and bounds of both levels."""
    count, n = C.shape[0], problem.c.size
    builder = Builder(problem)
    values = builder.add_columns([f"v{k}" for k in range(count)], -np.inf)
    builder.add_entries(builder.add_rows([f"v{k}" for k in range(count)], C, 0.0, 0.0), values, -1.0)
    scaling = Scaling.without_integers(builder.problem())
    box = lp_box(scaling.problem, values, Clock())
    return np.ldexp(box[0], scaling.columns)[n:], np.ldexp(box[1], scaling.columns)[n:]
