"""The tree over our LPs against the one over HiGHS's, on middling problems: ``python -m tests.middling COUNT``."""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np

import lpccmat as lm
from lpccmat.solving.tree import choosing
from tests.differential import is_feasible
from tests.oracles import INF

SECONDS = 30


def entries(rng, rows, columns, density, whole):
    values = rng.integers(-2, 3, (rows, columns)) if whole else rng.normal(size=(rows, columns))
    return values * (rng.random((rows, columns)) < density)


def standard(rng, whole):
    """Feasible unless its sides were shifted. Negative costs can leave the LP, or the problem, unbounded."""
    n, m, k = rng.integers(2, 8), rng.integers(15, 45), rng.integers(3, 15)
    A, B, N, M = (entries(rng, *shape, rng.choice([0.2, 0.7]), whole) for shape in ((k, n), (k, m), (m, n), (m, m)))
    x, side = rng.integers(0, 4, n), rng.random(m) < 0.5
    y, w = rng.integers(0, 4, (2, m)) * [side, ~side]
    b = A @ x + B @ y - rng.integers(0, 2, k) + 6 * (rng.random() < 0.1)
    c, d = (rng.integers(-2 * (rng.random() < 0.3), 5, size) for size in (n, m))
    M = M + (M @ M.T if rng.random() < 0.4 else 0)
    return lm.Problem.from_standard(c, d, A, B, b, w - N @ x - M @ y, N, M, x_lower=rng.choice([0, -5, -INF]))


def bilevel(rng, whole):
    """The follower's duals have no cost and no bound."""
    n, m, k = rng.integers(3, 10), rng.integers(8, 20), rng.integers(8, 20)
    C, D = entries(rng, k, n, 0.6, whole), np.abs(entries(rng, k, m, 0.6, whole))
    M = np.block([[np.zeros((m, m)), D.T], [-D, np.zeros((k, k))]])
    q, N = np.r_[-rng.integers(0, 5, m), rng.integers(0, 9, k)], np.vstack([np.zeros((m, n)), C])
    d = np.r_[rng.integers(-3, 6, m), np.zeros(k)]
    return lm.Problem.from_standard(rng.integers(-3, 4, n), d, None, None, [], q, N, M, x_lower=0, x_upper=4)


def graph(rng, whole):
    """A knapsack whose rows bind more or less, at times with integers or members of either sign."""
    problem = lm.generate("cmkpc", int(rng.integers(31, 46)), 3, rng.choice([0.08, 0.2, 0.5]), seed=rng.integers(1000))
    n = problem.c.size
    return problem.replace(
        c=np.ones(n) if whole else problem.c * rng.choice([1, 1, 1, -1], n),
        row_upper=problem.row_upper * rng.choice([0.4, 1, 3]),
        lower=-1.0 * (rng.random(n) < rng.choice([0, 0.2])),
        integer=rng.random(n) < rng.choice([0, 0, 0.3]),
    )


def transport(rng, whole):
    problem = lm.generate("tpesc", 12, 6, 0.25, seed=rng.integers(1000))
    return problem.replace(c=np.round(problem.c)) if whole else problem


def sets(rng, whole):
    count, size, rows = rng.integers(6, 14), rng.integers(4, 9), rng.integers(3, 7)
    A, inside = entries(rng, rows, count * size, 0.6, whole), np.eye(size)[rng.integers(size, size=count)].ravel()
    A = np.vstack([A, np.kron(np.eye(count), np.ones(size))])
    room = np.r_[rng.integers(1, 3, rows), np.zeros(count)]
    kind = {f"sos{rng.integers(1, 3)}": np.arange(count * size).reshape(count, size)}
    return lm.Problem(
        entries(rng, 1, count * size, 0.9, whole)[0],
        A,
        row_lower=A @ inside - room,
        row_upper=A @ inside + room,
        **kind,
    )


KINDS = standard, bilevel, graph, standard, transport, sets


def badly_scaled(problem, rng):
    """Other units by powers of ten, and then what no units remove: large entries in new rows, and large costs."""
    rows, columns = (10.0 ** rng.integers(-4, 5, size) for size in problem.A.shape)
    columns[problem.integer] = 1
    extra = entries(rng, 2, columns.size, 0.2, True) * 10.0 ** rng.integers(0, 6, (2, columns.size))
    return problem.replace(
        c=problem.c * columns * np.where(rng.random(columns.size) < 0.05, 1e5, 1),
        A=np.vstack([problem.A.toarray() * rows[:, None], extra]) * columns,
        row_lower=np.r_[problem.row_lower * rows, -INF, -INF],
        row_upper=np.r_[problem.row_upper * rows, 1e5, 1e5],
        lower=problem.lower / columns,
        upper=problem.upper / columns,
        row_names=None,
    )


def drawn(seed):
    """Small whole numbers make a problem degenerate, and so do rows that are stated twice."""
    rng = np.random.default_rng(seed)
    whole = rng.random() < 0.5
    problem = KINDS[seed % len(KINDS)](rng, whole)
    if whole:
        rows = np.r_[: problem.A.shape[0], rng.integers(problem.A.shape[0], size=3)]
        sides = {name: getattr(problem, name)[rows] for name in ("row_lower", "row_upper")}
        problem = problem.replace(A=problem.A[rows], row_names=None, **sides)
    return badly_scaled(problem, rng) if rng.random() < 0.35 else problem


def contradict(problem, first, second):
    """Whether either's point is better than the other's bound, or one is not feasible."""
    for one, other in ((first, second), (second, first)):
        value, bound = problem.sign * one.objective, problem.sign * other.bound
        if value < bound and not np.isclose(value, bound, rtol=2e-6, atol=1e-8):
            return True
        if one.x is not None and not is_feasible(problem, one.x):
            return True
    return False


def trial(seed):
    """Return what happened, and a line unless the two agree."""
    problem = drawn(seed)
    density = patch.object(choosing, "LEAST_DENSITY", seed // 12 % 2)
    with warnings.catch_warnings(action="ignore", category=lm.LpccWarning), density:
        tree = lm.solve(problem, SECONDS, strategy="tree", threads=1 + seed // len(KINDS) % 2)
        branch = lm.solve(problem, SECONDS, strategy="branch")
    unsettled = [name for name, run in (("the tree", tree), ("HiGHS", branch)) if run.status.endswith("limit")]
    if contradict(problem, tree, branch) or (not unsettled and tree.status != branch.status):
        return "wrong", f"seed {seed}: WRONG, {tree} against {branch}"
    if unsettled:
        return f"unsettled by {' and '.join(unsettled)}", f"seed {seed}: {tree} against {branch}"
    return f"agreed {tree.status}", ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, total = parser.parse_args(), Counter({"wrong": 0})
    with ProcessPoolExecutor() as pool:
        for what, line in pool.map(trial, range(arguments.first, arguments.first + arguments.count)):
            total[what] += 1
            if line:
                print(line, flush=True)
    print(", ".join(f"{count:,} {what}" for what, count in total.items()))
    raise SystemExit(total["wrong"] > 0)
