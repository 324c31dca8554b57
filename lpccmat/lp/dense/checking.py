"""The bound that a tableau's multipliers give on the LP's own rows, so that no drift in the tableau can falsify it.

This is the checked bound of `lpccmat.lp.certificate`, with plain sums and a bound on their rounding in place of
compensated ones: ten times as fast, and a little weaker. That bound is twice what the sums need, and the other half
covers the rounding of the model's decimals.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.bases import Reference
from lpccmat.lp.dense.simd import combine
from lpccmat.lp.dense.tableau import (
    LAST_ROW,
    LOWER,
    NOTHING,
    PRICE,
    VALUE,
    WIDTH,
    Slots,
    first_column,
    form_row,
    point,
)
from lpccmat.lp.tolerances import RESIDUE
from lpccmat.support.arrays import EPS, Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.linear import Box, LinearProgram

SMALLEST = 1e-100
"""Smaller multipliers count as zero, and an LP with a smaller entry is not taken, so that no product underflows."""


class Original(NamedTuple):
    """The LP's rows and costs to minimise, and bounds that hold wherever the rows do."""

    indptr: Ints
    indices: Ints
    data: Floats
    cost: Floats
    offset: float
    implied: Floats

    @classmethod
    def of(cls, lp: LinearProgram, implied: Box) -> "Original":
        A = lp.A
        arrays = A.indptr.astype(np.uint32), A.indices.astype(np.uint32), A.data.copy()
        return cls(*arrays, lp.sign * lp.c, lp.sign * lp.offset, np.array(implied))


@lean
def checked_bound(lp: Original, reference: Reference, w: Slots, s: int, empty: bool, enough: float) -> float:
    """Return a bound over the slot's box, from its reduced costs, or from the row that showed it ``empty``."""
    _multipliers(reference, w, s, empty, w.spare[1])
    y = w.spare[1, lp.cost.size : w.box.shape[2]]
    largest, best, used = 1.0, -np.inf, -1
    for i in range(y.size):
        largest = max(largest, abs(y[i]))
    point(w, s, w.spare[2, : lp.cost.size])
    # Rounding noise in a multiplier that should be zero can point to an infinite bound.
    for noise in (1e-13 * largest, 1e-11 * largest, 1e-9 * largest, SMALLEST):
        before, used = used, 0
        for i in range(y.size):
            used += abs(y[i]) > noise
        if used != before:
            bound = _bound(lp, w, s, y, noise, empty)
            best = bound if bound > best else best
        if best >= enough:
            break
    return best


@lean
def _multipliers(reference: Reference, w: Slots, s: int, empty: bool, d: Floats) -> None:
    """Write each variable's reduced cost. Those of the equations follow from the reference's basic variables."""
    first, i, m = first_column(w), w.counts[s, LAST_ROW], reference.basic.size
    costs, sign = w.state[s, PRICE, first : first + w.counts[s, WIDTH]], 1.0
    if empty:
        costs, sign = (
            w.rows[s, form_row(w, s, i), : costs.size],
            -1.0 if w.state[s, VALUE, i] < w.state[s, LOWER, i] else 1.0,
        )
    d[:] = 0.0
    if empty:
        d[w.variable[s, i]] = -sign
    for j in range(costs.size):
        if w.variable[s, first + j] >= 0:
            d[w.variable[s, first + j]] = sign * costs[j]
    w.picked[0], w.factors[0], count = m, 0.0 if empty else 1.0, 1
    for k in range(m):
        w.picked[count], w.factors[count] = k, -d[reference.basic[k]]
        count += w.factors[count] != 0
    out, nothing = w.spare[2, : reference.on_equations.shape[1]], w.spare[NOTHING]
    combine(out, nothing, nothing, reference.on_equations, w.picked, w.factors, count)
    for k, v in enumerate(reference.equations):
        d[v] = out[k]


@lean
def _bound(lp: Original, w: Slots, s: int, y: Floats, noise: float, empty: bool) -> float:
    n, box, x, d, size = lp.cost.size, w.box[s], w.spare[2], w.spare[3], w.spare[4]
    for j in range(n):
        d[j] = 0.0 if empty else lp.cost[j]
        size[j] = abs(d[j])
    total, terms, doubt, used = 0.0, 0.0, 0.0, 2
    for i in range(y.size):
        factor, side = y[i], box[0 if y[i] > 0 else 1, n + i]
        if abs(factor) > noise and abs(side) < np.inf:
            total, terms, used = total + factor * side, terms + abs(factor * side), used + 1
            for k in range(lp.indptr[i], lp.indptr[i + 1]):
                j, term = lp.indices[k], factor * lp.data[k]
                d[j] -= term
                size[j] += abs(term)
            w.work[0] += 8 * (lp.indptr[i + 1] - lp.indptr[i])
    for j in range(n):
        low, high = max(box[0, j], lp.implied[0, j]), min(box[1, j], lp.implied[1, j])
        if low > high:
            return np.inf
        end = min(max(x[j], low), high) if abs(d[j]) <= RESIDUE * size[j] else low if d[j] > 0 else high
        total, terms, doubt = total + d[j] * end, terms + abs(d[j] * end), doubt + size[j] * abs(end)
    bound = total - EPS * ((n + used) * terms + used * doubt) - SMALLEST**2 * (terms + doubt > 0)
    if empty:
        return np.inf if bound > RESIDUE * terms else -np.inf
    return bound + lp.offset - 2 * EPS * abs(bound + lp.offset) * (lp.offset != 0)
