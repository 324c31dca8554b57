"""Bounds on the variables that the rows imply, in exact arithmetic."""

import numpy as np

from lpccmat.lp.rounding import UNDERFLOW
from lpccmat.support.arrays import EPS, Floats, Ints
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import LinearProgram

PASSES = 20


def implied_box(lp: LinearProgram) -> tuple[Floats, Floats]:
    """Return the bounds on the columns, tightened by propagating the rows with outward rounding."""
    lower, upper, A = lp.lower.copy(), lp.upper.copy(), lp.A
    rows = (A.indptr.copy(), A.indices.copy())
    for _ in range(PASSES):
        changed = _propagate(*rows, A.data.copy(), lp.row_upper.copy(), lower, upper)
        if not _propagate(*rows, -A.data, -lp.row_lower, lower, upper) and not changed:
            break
    return lower, upper


@kernel
def _propagate(indptr: Ints, indices: Ints, data: Floats, side: Floats, lower: Floats, upper: Floats) -> bool:
    """Tighten the box by the rows ``A x <= side``, and say whether it shrank by much. It never empties."""
    changed = False
    for row in range(side.size):
        if side[row] == np.inf:
            continue
        slack, size, underflow, open_count, open_entry = side[row], abs(side[row]), 0.0, 0, -1
        for k in range(indptr[row], indptr[row + 1]):
            end = lower[indices[k]] if data[k] > 0 else upper[indices[k]]
            term = data[k] * end
            if end != 0 and abs(term) < UNDERFLOW:
                underflow = UNDERFLOW
            if abs(term) == np.inf:
                open_count, open_entry = open_count + 1, k
            else:
                slack, size = slack - term, size + abs(term)
        if open_count > 1:
            continue
        slack += (4 + indptr[row + 1] - indptr[row]) * (EPS * size + underflow)
        for k in range(indptr[row], indptr[row + 1]):
            if open_count and k != open_entry:
                continue
            j, a = indices[k], data[k]
            limit = (slack + (0.0 if open_count else a * (lower[j] if a > 0 else upper[j]))) / a
            if slack != 0 and abs(limit) < UNDERFLOW:
                limit = UNDERFLOW if a > 0 else -UNDERFLOW
            gain = 1e-6 * abs(limit) + 1e-9
            if not abs(limit) <= 1e15:
                continue
            if a > 0 and lower[j] <= limit < upper[j] - gain:
                upper[j], changed = limit, True
            elif a < 0 and lower[j] + gain < limit <= upper[j]:
                lower[j], changed = limit, True
    return changed
