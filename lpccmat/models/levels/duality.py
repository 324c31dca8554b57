"""The follower's strong-duality inequality, after Kleinert, Labbé, Plein and Schmidt.

With the follower's rows and bounds as ``lower <= C x + D y <= upper``, its optimum is the sum of each multiplier times
``side - C x``. A multiplier has one sign, so the leader's extreme ``C x`` turns that into a linear upper limit on the
follower's cost. There is none if that extreme is infinite, if an equation, whose multiplier is free, holds x, or if the
cost is not constant.
"""

import numpy as np

from lpccmat.lp.rounding import doubts
from lpccmat.models.builder import Builder
from lpccmat.presolve.scaling import Scaling
from lpccmat.presolve.tightening import lp_box
from lpccmat.problem import LowerLevel, Problem
from lpccmat.support.arrays import Ints, Matrix, canonical, entry_rows
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Box, Rows

STRONG_DUALITY = "strong_duality"

FEW_ROWS, FEW_ENTRIES = 4, 10
"""The inequality pays only if the leader's x can be near its extreme in many rows at once. So it is added if this few
rows hold x, or each holds this few of its entries."""

SMALLEST, LARGEST = 1e-11, 1e6
"""Relative to the follower's own numbers. A smaller coefficient is what rounding left of a zero, and on a multiplier
without bounds it troubles every solver. A larger one would be a big-M."""


def add_strong_duality(
    builder: Builder, problem: Problem, lower: LowerLevel, obeyed: Rows, owner: Ints, duals: Matrix
) -> None:
    """Add each follower's inequality, if it has one that may pay.

    Row k of ``obeyed`` is a row or bound of follower ``owner[k]``, and row k of ``duals`` is its multiplier.
    """
    G, count = obeyed.A, lower.signs.size
    C = canonical(Matrix(G * ~np.isin(np.arange(G.shape[1]), lower.columns)))
    linked, k, lower_side = np.diff(C.indptr) > 0, entry_rows(duals), duals.data > 0
    rows, entries, equations = (
        np.bincount(owner, each, count) for each in (linked, np.diff(C.indptr), linked & (obeyed.lower == obeyed.upper))
    )
    chosen = (equations == 0) & ((rows <= FEW_ROWS) | (entries <= FEW_ENTRIES * rows))
    chosen[lower.owner[entry_rows(lower.gradient)]] = False
    if not chosen.any():
        return
    (least, most), linked = np.zeros((2, linked.size)), linked & chosen[owner]
    least[linked], most[linked] = _extremes(problem, C[np.flatnonzero(linked)])
    ends = np.where(lower_side, obeyed.lower[k], obeyed.upper[k])
    limits = np.where(lower_side, ends - least[k], most[k] - ends) + 2 * doubts(ends) * linked[k]
    # Rounded up, and clear of the tiny entries that solvers drop.
    grain = 1e-7 * np.abs(ends)
    rounded = np.where(np.abs(limits) <= grain, grain * (limits > 0), np.nextafter(limits, np.inf))
    limits, size = np.where(linked[k], rounded, limits), np.zeros(count)
    np.maximum.at(size, np.r_[owner[entry_rows(G)], owner[k]], np.abs(np.r_[G.data, ends]))
    is_residue = linked[k] & (limits != 0) & (np.abs(limits) < SMALLEST * size[owner[k]])
    chosen[owner[k[is_residue | ~(np.abs(limits) <= LARGEST * size[owner[k]])]]] = False
    values = np.r_[lower.lp.sign * lower.lp.c[lower.columns], -limits]
    places = np.r_[lower.owner, owner[k]], np.r_[lower.columns, duals.indices]
    A = Matrix((values, places), shape=(count, duals.shape[1]))[np.flatnonzero(chosen)]
    builder.add_rows([STRONG_DUALITY] * A.shape[0], A, -np.inf, 0.0)


def _extremes(problem: Problem, C: Matrix) -> Box:
    """Return proven limits on each row of C over the rows and bounds of both levels."""
    count, n = C.shape[0], problem.c.size
    builder = Builder(problem)
    values = builder.add_columns([f"v{k}" for k in range(count)], -np.inf)
    builder.add_entries(builder.add_rows([f"v{k}" for k in range(count)], C, 0.0, 0.0), values, -1.0)
    scaling = Scaling.without_integers(builder.problem())
    box = lp_box(scaling.problem, values, Clock())
    return np.ldexp(box[0], scaling.columns)[n:], np.ldexp(box[1], scaling.columns)[n:]
