"""Whole-number models with a planted point, which no verdict or bound may refute: ``python -m tests.planted COUNT``."""

import warnings
from collections import Counter

import numpy as np

import lpccmat as lm
from lpccmat.support.options import STRATEGIES
from tests.differential import is_feasible, main
from tests.oracles import INF

SECONDS = 0.3
"""Nearly all take milliseconds. On a few, branching creeps through the wide ranges of the integers."""


def planted(seed):
    """Return a minimum and a feasible point. A few entries and bounds reach 1e5, and many rows are tight there."""
    rng = np.random.default_rng(seed)
    n, m, large = rng.integers(6, 12), rng.integers(4, 9), 10 ** rng.choice([1, 2, 3, 5, *[4] * 6])
    A = rng.integers(-9, 10, (m, n)) * (rng.random((m, n)) < 0.65)
    A = np.clip(A * np.where(rng.random((m, n)) < 0.1, large, 1), -100_000, 100_000)
    lower = np.where(rng.random(n) < 0.15, -rng.integers(1, 6, n), 0)
    upper, is_wide = rng.integers(1, 6, n), rng.random(n) < 0.65
    upper[is_wide] *= rng.choice([10, 1000, 100_000], p=[0.1, 0.1, 0.8])
    x = rng.integers(lower, np.minimum(upper, 7) + 1) * (rng.random(n) < 0.85)
    pairs = [(i, j) for i, j in rng.integers(n, size=(rng.choice([0, 0, 0, 6]), 2)) if i != j and not x[i] * x[j]]
    kind, room = rng.choice(list("eeeelu"), m), rng.integers(0, 6, m) * (rng.random(m) < 0.5)
    row_lower = np.where(kind == "u", -INF, A @ x - room * (kind == "l"))
    row_upper = np.where(kind == "l", INF, A @ x + room * (kind == "u"))
    sides = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    integer = rng.random(n) < rng.choice([0.8, 0.8, 1])
    return lm.Problem(rng.integers(-9, 10, n), A, **sides, conflicts=pairs, integer=integer, sense="min"), x


def trial(seed):
    """Return a count of what happened, and a line for each run that the planted point, or another run's, refutes."""
    problem, x = planted(seed)
    with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
        runs = {strategy: lm.solve(problem, SECONDS, strategy=strategy, threads=1) for strategy in STRATEGIES}
    best = min(problem.evaluate(x), *(run.objective for run in runs.values()))
    counts, lines = Counter(["problems"]), []
    for strategy, run in runs.items():
        counts.update([f"{strategy} {run.status}"])
        is_refuted = run.bound > best + 1e-6 * (1 + abs(best)) or run.status == "unbounded"
        if is_refuted or (run.x is not None and not is_feasible(problem, run.x)):
            lines.append(f"seed {seed}, {strategy}: {run}; planted {problem.evaluate(x)}, best {best}")
    counts["wrong"] = int(bool(lines))
    counts["without an answer"] = int(any(run.status.endswith("limit") for run in runs.values()))
    return counts, lines


if __name__ == "__main__":
    main(trial, __doc__)
