"""Rows over z and its products, summed into cuts over z alone.

Under the LP's duals the product columns cancel. What rounding leaves of them, and of each other coefficient, is moved
into the right-hand side by the columns' bounds. Rows that share no product give separate cuts.
"""

import numpy as np

from lpccmat.cuts.pool import Cuts
from lpccmat.lp.rounding import UNDERFLOW, least_sums, least_terms
from lpccmat.support.arrays import EPS, Floats, Matrix, canonical, entry_rows, kept_entries
from lpccmat.support.components import components
from lpccmat.support.linear import Box, Rows


def without_products(rows: Rows, duals: Floats, box: Box, n: int) -> Cuts:
    """Return proven cuts over the first n columns. The box must hold at every feasible point."""
    side = np.where(duals > 0, rows.lower, rows.upper)
    used = np.flatnonzero((duals != 0) & np.isfinite(side))
    A, y, side = rows.A[used], duals[used], side[used]
    products = kept_entries(A, A.indices >= n)
    nodes = components(entry_rows(products), used.size + products.indices, used.size + A.shape[1])
    parts, part = np.unique(nodes[: used.size], return_inverse=True)
    weights = Matrix((y, (part, np.arange(used.size))), shape=(parts.size, used.size))

    sizes = Matrix(abs(weights) @ abs(A))
    cut, columns = entry_rows(sizes), sizes.indices
    values = np.asarray(Matrix(weights @ A)[cut, columns]) if sizes.nnz else np.empty(0)
    error = EPS * (5 + np.bincount(A.indices, minlength=A.shape[1]))[columns] * sizes.data + UNDERFLOW
    lower, upper = box[0][columns], box[1][columns]
    # Towards an infinite bound, a coefficient is made clearly too weak instead.
    kept = np.where(columns < n, values + 2 * error * (np.isinf(upper) * 1.0 - np.isinf(lower)), 0.0)
    terms = least_terms(kept - values, error + EPS * np.abs(kept - values), lower, upper)
    order = np.argsort(np.r_[cut, part, part], kind="stable")
    terms = np.r_[terms, y * side, -4 * EPS * np.abs(y * side)][order]
    sides = least_sums(terms, np.r_[0, np.cumsum(np.bincount(np.r_[cut, part, part], minlength=parts.size))])
    found = canonical(Matrix((kept[columns < n], (cut[columns < n], columns[columns < n])), shape=(parts.size, n)))
    usable = np.flatnonzero(np.isfinite(sides) & (np.diff(found.indptr) > 0))
    return Cuts(found[usable], sides[usable], name="duality", proven=True)
