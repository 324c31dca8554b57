"""A proof of ``w·s <= β`` for every stable set s, from approximate duals of the semidefinite relaxation.

Let the rows ``A x >= b`` hold at the products x of every stable set, and let ``G = Aᵀμ`` for some μ >= 0. Take a
symmetric M over ``[1; s]`` with ``2 M[0, v] + M[v, v] = -w[v] - G[v]``, with ``2 M[u, v] <= -G[u, v]`` off the edges,
and with anything on them. Then ``[1; s]ᵀ M [1; s] <= M[0, 0] - b·μ - w·s``, so β is ``M[0, 0] - b·μ`` if M is
positive definite. A and b are whole, and all else is rounded to one grid, so that M is formed without error.
"""

import math
from functools import cache

import numpy as np
from scipy.linalg import cho_solve, lapack

from lpccmat.support.arrays import EPS, Bools, Floats
from lpccmat.support.linear import Rows

STRIDE = 1.4
"""The search for the best shift of the diagonal goes by this factor."""


def is_positive_definite(M: Floats) -> bool:
    """Say whether a symmetric matrix, given by its lower triangle, is proved to be positive definite.

    If Cholesky's method runs through in floating point, its factor is exact for a matrix within ``(n + 1) ε trace``
    in norm (Rump, BIT 46, 2006). So more than that is taken off the diagonal first.
    """
    shifted = M.copy()
    np.fill_diagonal(shifted, np.nextafter(M.diagonal() - _rounding(M), -np.inf))
    return _cholesky(shifted) is not None


def _rounding(M: Floats) -> float:
    return float(4 * (len(M) + 2) * EPS * np.abs(M.diagonal()).sum() + 1e-280)


def _cholesky(M: Floats) -> Floats | None:
    """Overwrite M, and return its upper factor if it has one."""
    factor, failed = lapack.dpotrf(M.T, overwrite_a=True, clean=False)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def proven_inequality(
    weights: Floats, rows: Rows, duals: Floats, guess: Floats, edges: Bools, shift: float
) -> tuple[Floats, float, float]:
    """Return w, which is ``weights`` rounded up; β, or inf; and the shift of the diagonal that gave the least β.

    ``guess`` is nearly M, and ``shift`` a first try. Matrices are read below the diagonal, and ``rows`` has the
    product of u > v in the column ``u * len(guess) + v``.
    """
    size = duals @ (abs(rows.A).sum(axis=1) + np.abs(rows.lower)) + np.abs(guess).max() + weights.sum() + 1
    if not np.isfinite(size):
        return weights, np.inf, shift
    grid = math.ldexp(1.0, math.frexp(size)[1] - 46)

    def on_grid(values: Floats) -> Floats:
        return np.ceil(values / grid) * grid

    w, duals, M = on_grid(weights), on_grid(duals), on_grid(guess)
    G = (rows.A.T @ duals)[: M.size].reshape(M.shape)
    linear, diagonal = -w - G[1:, 0], M.diagonal()[1:].copy()
    M = np.where(edges, M, np.minimum(M, -G / 2))

    def fill(steps: int) -> None:
        shifted = on_grid(diagonal + shift * STRIDE**steps)
        np.fill_diagonal(M[1:, 1:], shifted)
        M[1:, 0] = (linear - shifted) / 2

    @cache
    def corner(steps: int) -> float:
        """Return the least M[0, 0] that should pass the proof."""
        fill(steps)
        if (factor := _cholesky(M[1:, 1:].copy())) is None:
            return np.inf
        x = cho_solve((factor, False), M[1:, 0], check_finite=False)
        M[0, 0] = M[1:, 0] @ x
        return float(M[0, 0] + 4 * _rounding(M) * (1 + x @ x))

    steps = 0
    while corner(steps) == np.inf:
        steps += 2
        if shift * STRIDE**steps > size:
            return w, np.inf, 1.0
    for way in (1, -1):
        while corner(steps + way) < (1 - 1e-8) * corner(steps) and shift * STRIDE ** (steps + way) < size:
            steps += way
    fill(steps)
    M[0, 0] = corner(steps)
    beta = math.nextafter(M[0, 0] - rows.lower @ duals, np.inf) if is_positive_definite(M) else np.inf
    return w, beta, shift * STRIDE**steps
