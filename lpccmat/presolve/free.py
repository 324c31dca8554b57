"""Free variables, substituted through the equations that define them.

Substituting in floating point would change the model. But all that a proof needs is to move the rounding error in a
free variable's coefficient onto variables that have a bound, and for that it is enough to know
``|x_f| <= w_0 + Σ w_k |x_k|``. An equation in which x_f is the only free variable left gives such a row of weights.
"""

import numpy as np
from scipy import sparse

from lpccmat.support.arrays import Matrix, canonical, entry_rows, pattern, scale_rows
from lpccmat.support.linear import Box, LinearProgram

DEPTH = 50
"""A chain of definitions is followed this far."""

FILL = 20
"""The weights may have this many times the entries of the model."""

UP = 1 + 1e-9
"""A factor that raises a sum of nonnegative terms past its rounding error, however long it is."""


def free_weights(lp: LinearProgram, box: Box) -> Matrix | None:
    """Return a row over ``[1; |x|]`` for each variable, empty unless it is free and defined; or ``None`` if none is."""
    free, n = np.isinf(box[0]) & np.isinf(box[1]), lp.c.size
    if not free.any():
        return None
    equations = np.flatnonzero(lp.row_lower == lp.row_upper)
    sizes, sides = abs(lp.A[equations]), np.abs(lp.row_lower[equations])
    known = pattern(np.r_[0, np.cumsum(~free)], 1 + np.flatnonzero(~free), 1 + n)
    weights, rows = Matrix((n, 1 + n)), entry_rows(sizes)
    for _ in range(DEPTH):
        alone = np.flatnonzero(free[sizes.indices] & (np.bincount(rows, free[sizes.indices], sides.size) == 1)[rows])
        defined, first = np.unique(sizes.indices[alone], return_index=True)
        used, pivots = rows[alone[first]], sizes.data[alone[first]]
        constants = sparse.hstack([Matrix(sides[used, None]), Matrix((used.size, n))], format="csr")
        new = scale_rows(UP / pivots, canonical(sizes[used] @ (known + weights) + constants))
        # Within this range no product underflows.
        safe = all((np.abs(np.log10(part[part != 0])) < 100).all() for part in (new.data, sizes.data, sides))
        if not defined.size or not safe or weights.nnz + new.nnz > FILL * (lp.A.nnz + n):
            break
        weights = canonical(weights + Matrix(pattern(np.arange(used.size + 1), defined, n).T @ new))
        free[defined] = False
    return weights if weights.nnz else None
