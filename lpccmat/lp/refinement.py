"""One step of iterative refinement on HiGHS's answer, with its own basis.

HiGHS's errors are small beside the largest numbers. After this each is small beside its own row or column, which is
what the checks ask for.
"""

from collections.abc import Sequence

import numpy as np

from lpccmat.lp.highs import Claim, Solver
from lpccmat.support.arrays import Floats
from lpccmat.support.linear import Rows


def refined(solver: Solver, claim: Claim, rows: Sequence[Rows], cost: Floats) -> Claim:
    """Return the claim of the solver's last run, on these rows and costs, with its point and duals corrected."""
    x, y = claim.x, claim.duals
    if x is None or (basic := solver.basic_variables()) is None:
        return claim
    is_column, slack_rows = basic >= 0, -1 - basic[basic < 0]
    below, above = (np.concatenate([getattr(part, side) - part.A @ x for part in rows]) for side in ("lower", "upper"))
    off = np.where(np.abs(below) < np.abs(above), below, above)
    off[np.isinf(off)] = off[slack_rows] = 0.0
    duals = np.split(y, np.cumsum([part.lower.size for part in rows])[:-1])
    reduced = cost - sum(own @ part.A for own, part in zip(duals, rows, strict=True))

    x = x.copy()
    x[basic[is_column]] += solver.solve_with_basis(off)[is_column]
    y = y + solver.solve_with_basis(reduced[np.maximum(basic, 0)] * is_column, transposed=True)
    y[slack_rows] = 0.0
    return Claim(claim.outcome, x, y)
