"""Our simplex methods against HiGHS, on LPs and changes of bounds: ``python -m tests.simplex COUNT``."""

from collections import Counter

import numpy as np
from scipy import sparse
from scipy.optimize import milp

import lpccmat as lm
from lpccmat.lp.certificate import NodeCheck, node_bound
from lpccmat.lp.dense import DenseLp
from lpccmat.lp.dense.bases import Reference
from lpccmat.lp.seam import fork, keep, load, multipliers, objective, point, set_bounds, solve, store
from lpccmat.lp.simplex import BASIC, CUT_OFF, EMPTY, OPTIMAL, box_of, slack_basis
from lpccmat.lp.sparse import SparseLp
from lpccmat.presolve.scaling import Scaling
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import Rows
from tests.differential import main
from tests.oracles import INF

KINDS = "plain", "degenerate", "free", "ranged", "infeasible", "badly scaled", "zero objective", "network"
CHANGES = 4


def drawn(seed, largest=60):
    """Return an LP of one of the `KINDS`, scaled as `solve` scales it."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    m, n = rng.integers(1, largest, 2) * (4 if seed % 25 == 0 else 1)
    is_whole = kind in ("degenerate", "network") or rng.random() < 0.3
    values = rng.integers(-2, 3, (m, n)) if is_whole else rng.normal(size=(m, n))
    A = 1.0 * values * (rng.random((m, n)) < rng.choice([2, 4, 12]) / min(m, n))
    if kind == "network":  # its rows sum to zero, so they are dependent
        A = np.eye(m)[:, rng.integers(m, size=n)] - np.eye(m)[:, rng.integers(m, size=n)]
    inside = rng.integers(0, 3, n) * (1 if is_whole else rng.random(n))
    room = rng.integers(0, 2 if kind == "degenerate" else 5, (2, m)) * (kind != "network" or rng.random() < 0.5) * 1.0
    room[rng.random((2, m)) < (0 if kind == "ranged" else 0.3)] = INF
    centre = A @ inside + (kind == "infeasible") * rng.integers(-9, 10, m) * (rng.random(m) < 0.2)
    lower = np.where(rng.random(n) < (0.5 if kind == "free" else 0.05), -INF, 0.0)
    upper = np.where(rng.random(n) < rng.choice([0, 0.3, 0.9]), INF, 2.0 + rng.integers(0, 3, n))
    c = rng.integers(-3, 4, n) * (1 if is_whole else rng.random(n)) * 1.0
    if rng.random() < 0.8:  # dual feasible, and so bounded
        y = rng.integers(-2, 3, m)
        c = np.where(np.isinf(lower), -np.abs(c) * np.isfinite(upper), np.where(np.isinf(upper), np.abs(c), c))
        c += (y * np.isfinite(np.where(y > 0, *room))) @ A
    rows, columns = (10.0 ** (rng.uniform(-5, 5, size) * (kind == "badly scaled")) for size in (m, n))
    problem = lm.Problem(
        c * columns * (kind != "zero objective"),
        A * rows[:, None] * columns,
        row_lower=(centre - room[0]) * rows,
        row_upper=(centre + room[1]) * rows,
        lower=lower / columns,
        upper=upper / columns,
        sense="min",
    )
    return Scaling.of(problem).problem


@kernel
def advance(lp, check, box, codes, column, low, high, aim):
    """Load the basis, or else narrow a column of the last LP. Return the claim, its value and the checked bound."""
    if column[0] < 0:
        load(lp, 1, codes)
    else:
        fork(lp, 0, 1)
        box[0, column[0]], box[1, column[0]] = low, high
        set_bounds(lp, 1, column)
    claim = solve(lp, 1, aim, 100 * codes.size)
    count = multipliers(lp, 1, claim == EMPTY, check.rows, check.y)
    point(lp, 1, check.x)
    bound = node_bound(check, box, count, claim == EMPTY, np.inf, lp.work)
    keep(lp, 1, 0)
    store(lp, 0, codes)
    return claim, objective(lp, 0), bound


def new_lp(kind, problem, box):
    if kind == "sparse":
        return SparseLp.of(problem, box, 2, 64)
    return DenseLp.of(Reference.slack(problem.A.toarray(), problem.c, problem.offset), box, 2)


def in_highs(problem, box):
    """Return the minimum, or nan if HiGHS is not sure."""
    lp = problem.changed(lower=box[0, : problem.c.size], upper=box[1, : problem.c.size])
    result = milp(**lp.to_milp(), options={"presolve": False})
    return {0: result.fun, 2: INF, 3: -INF}.get(result.status, np.nan)


def verdict(truth, claim, value, bound, aim):
    """An unbounded LP ends on an artificial bound, from which nothing can be shown."""
    margin = 1e-6 * max(1, abs(truth)) if np.isfinite(truth) else 1e-6 * max(1, abs(value))
    if np.isnan(truth):
        return "unsettled by HiGHS"
    if bound > truth + margin:
        return "wrong"
    agrees = {
        OPTIMAL: truth == -INF or abs(value - truth) <= margin,
        CUT_OFF: aim <= value <= truth + margin,
        EMPTY: truth == INF,
    }
    if not agrees.get(claim, False):
        return "claimed otherwise" if claim in agrees else "without an answer"
    return "agreed" if truth == -INF or bound >= (INF if claim == EMPTY else value - margin) else "agreed, unchecked"


def verdicts(seed, kind="sparse", largest=60):
    """Solve from the slack basis or a random one, after changes of bounds, from a stored basis, and with new rows."""
    problem, rng = drawn(seed, largest), np.random.default_rng([seed, 1])
    box, codes = box_of(problem, (problem.lower, problem.upper)), slack_basis(problem)
    if seed % 3 == 0 and kind == "sparse":
        codes = rng.integers(3, size=codes.size).astype(np.uint8)
    column, low, high, aim, lp = -1, 0.0, 0.0, INF, None
    for change in range(CHANGES + 1):
        if lp is None:
            lp, check = new_lp(kind, problem, box), NodeCheck.of(problem, (problem.lower, problem.upper))
        claim, value, bound = advance(lp, check, box, codes, np.array([column]), low, high, aim)
        yield verdict(truth := in_highs(problem, box), claim, value, bound, aim)
        if claim != OPTIMAL or not np.isfinite(truth):
            return
        x, column = check.x, rng.integers(problem.c.size)
        low, high = box[:, column]
        at = min(max(x[column] + rng.normal() * (1 + abs(x[column])) / 2, low), high)
        low, high = [(at, high), (low, at), (at, at)][rng.integers(3)]
        aim = value + rng.random() if change == CHANGES - 1 else INF
        if change == 1:
            box[:, column], column = (low, high), -1
        elif change == 2:
            cuts = sparse.csr_array(rng.integers(-1, 2, (3, x.size)) * 1.0)
            problem, column, lp = (
                problem.with_rows(Rows(cuts, cuts @ x + rng.normal(size=3), np.full(3, INF))),
                -1,
                None,
            )
            box, codes = box_of(problem, box[:, : x.size]), np.pad(codes, (0, 3), constant_values=BASIC)


def trial(seed):
    found = Counter(verdicts(seed))
    lines = [f"seed {seed}, {KINDS[seed % len(KINDS)]}: {what}" for what in found if not what.startswith("agreed")]
    return found + Counter(["LPs"]), lines


if __name__ == "__main__":
    main(trial, __doc__)
