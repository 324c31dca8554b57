"""Sums and products with their rounding errors allowed for."""

import numpy as np

from lpccmat.support.arrays import EPS, Floats, Ints, Matrix
from lpccmat.support.kernels import kernel


def combine(A: Matrix, multipliers: Floats) -> tuple[Floats, Floats]:
    """Return ``multipliers @ A``, and a bound on each entry's rounding error."""
    total, error = np.zeros(A.shape[1]), np.zeros(A.shape[1])
    _combine(A.indptr, A.indices, A.data, multipliers, total, error)
    return total, error


def least_terms(value: Floats, error: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return, for each j, the least ``r x`` over ``|r - value[j]| <= error[j]`` and x in its bounds."""
    ends = (value - error, value + error)
    return np.minimum(*(r * np.where(r > 0, lower, np.where(r < 0, upper, 0.0)) for r in ends))


def least_sum(*terms: Floats) -> float:
    """Return a number that is no more than the exact sum, given terms that were each rounded a few times."""
    # NumPy sums pairwise in blocks of 128, so no term passes through more than about 50 additions.
    return float(sum(part.sum() for part in terms) - 64 * EPS * sum(np.abs(part).sum() for part in terms))


@kernel
def _combine(indptr: Ints, indices: Ints, data: Floats, multipliers: Floats, total: Floats, error: Floats) -> None:
    for row in range(multipliers.size):
        if multipliers[row] != 0:
            for k in range(indptr[row], indptr[row + 1]):
                j, term = indices[k], multipliers[row] * data[k]
                total[j] += term
                # A running error bound; EPS is twice the unit roundoff, which covers its own rounding.
                error[j] += EPS * (abs(term) + abs(total[j]))
