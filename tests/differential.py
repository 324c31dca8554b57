"""Tiny problems in awkward units, against exact arithmetic: ``python -m tests.differential COUNT``."""

import argparse
import itertools
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import numpy as np

import lpccmat as lm
from lpccmat.support.options import STRATEGIES
from tests.exact import TooHard, optimum
from tests.jobs_first import solved
from tests.oracles import INF

SECONDS = 20
RUNS = [
    *itertools.product(("edge", "cover", "strong"), ("extended", "projected", "first-order")),
    *itertools.product(("cover-cuts",), ("extended", "first-order")),
    ("strong", "semidefinite"),
    ("strong", "semidefinite"),
    ("lp", "auto"),
]


def awkward_problem(rng):
    """Rows have short binary fractions, so that no verdict hangs on how a decimal was rounded."""
    n, m = int(rng.integers(2, 8)), int(rng.integers(1, 6))
    huge, small = 10.0 ** rng.choice([6, 9, 12]), rng.integers(1, 9, (2, n)) / rng.choice([1, 1, 4])
    kinds = [(0, small[1]), (0, INF), (-INF, INF), (-small[0], small[1]), (-INF, small[1]), (-small[0], 0)]
    kinds += [(small[0] / 4, small[0] + small[1]), (0, huge), (-huge, huge), (-huge, small[1])]
    odds = np.r_[6, 4, 1, 1.5, 0.5, 0.5, 0.3, np.array([4, 1, 0.5]) * (rng.random() < 0.35)]
    ends = np.array([np.broadcast_arrays(*kind, small[0])[:2] for kind in kinds])
    lower, upper = ends[rng.choice(len(kinds), n, p=odds / odds.sum()), :, np.arange(n)].T
    pairs = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < 0.35] or [(0, 1)]
    sets = {}
    if n > 2 and rng.random() < 0.3:
        sets, pairs = {f"sos{rng.integers(1, 3)}": [rng.permutation(n)[: rng.integers(3, n + 1)]]}, pairs[::3]
    integer = rng.random(n) < 0.4 * (rng.random() < 0.3)

    A = rng.integers(-5, 8, (m, n)) * (rng.random((m, n)) < 0.7) / rng.choice([1, 1, 2, 8], (m, n))
    if rng.random() < 0.2:  # big-M entries, which no choice of units removes
        A *= np.where(rng.random((m, n)) < 0.2, 10.0 ** rng.integers(2, 6), 1)
    inside = np.clip(rng.integers(-8, 17, n) / np.where(integer, 1, 4), lower, upper)
    for i, j in lm.Problem(np.ones(n), conflicts=pairs, **sets).conflicts:
        inside[j] *= inside[i] == 0
    centre = A @ inside + rng.integers(-6, 7, m) * (rng.random() < 0.15)
    kind = rng.choice(["le", "ge", "range", "eq"], m, p=[0.45, 0.2, 0.2, 0.15])
    room = (kind != "eq") * rng.choice([0, 0.5, 1, 3, 0.7, 2.3], (2, m))
    row_lower, row_upper = np.where(kind == "le", -INF, centre - room[0]), np.where(kind == "ge", INF, centre + room[1])

    sense = rng.choice(["max", "min"]).item()
    c = rng.integers(-5, 10, n) * rng.choice([1, 1, 0.01, 0.37]) * (1 if sense == "max" else -1)
    if rng.random() < 0.3:
        c[rng.integers(n)] = 10.0 ** rng.integers(4, 11) * rng.choice([-1, 1])
    if rng.random() < 0.2:  # a penalty on leaving the first row
        A, c = np.c_[A, -np.eye(m)[0]], np.r_[c, 10.0 ** rng.integers(4, 11) * (-1 if sense == "max" else 1)]
        lower, upper, integer = np.r_[lower, 0], np.r_[upper, INF], np.r_[integer, False]
    sides = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    return lm.Problem(c, A, **sides, conflicts=pairs, **sets, sense=sense, integer=integer)


def in_other_units(problem, rng, bits=20):
    """The same problem, with its rows and continuous columns scaled by powers of two."""
    rows, columns = (2.0 ** rng.integers(-bits, bits + 1, size) for size in problem.A.shape)
    columns[problem.integer] = 1
    return problem.replace(
        c=problem.c * columns,
        A=problem.A.toarray() * rows[:, None] * columns,
        row_lower=problem.row_lower * rows,
        row_upper=problem.row_upper * rows,
        lower=problem.lower / columns,
        upper=problem.upper / columns,
    )


def drawn(seed):
    """Return a problem and its exact optimum. Some offsets cancel nearly all of that."""
    rng = np.random.default_rng(seed)
    while True:
        problem = in_other_units(awkward_problem(rng), rng, rng.choice([0, 10, 20, 20]))
        try:
            value, terms = optimum(problem)
        except TooHard:
            continue
        cancelling = 0.0 if abs(value) == INF else 3.0 - problem.sign * round(value)
        offset = float(rng.choice([0, 0, 0, 2.5, -1e9, cancelling]))
        shifted = value if abs(value) == INF else value + Fraction(problem.sign * offset)
        return problem.replace(offset=offset), (shifted, terms + abs(offset))


def margin(truth, share):
    """A share of the value, and what doubles cannot resolve among its terms."""
    value, terms = truth
    return 0.0 if abs(value) == INF else share * max(abs(float(value)), 1e-2) + 2e-14 * terms


def passes(bound, truth, allowed=0.0):
    """Whether a lower bound is above the true minimum by more than is allowed."""
    return bound > truth[0] and (abs(truth[0]) == INF or bound == INF or Fraction(bound) - truth[0] > allowed)


def is_feasible(problem, x):
    activity, size = problem.A @ x, 2e-10 * (abs(problem.A) @ np.abs(x))
    in_rows = (problem.row_lower - size <= activity) & (activity <= problem.row_upper + size)
    in_box = (problem.lower <= x) & (x <= problem.upper) & ((x % 1 == 0) | ~problem.integer)
    return in_rows.all() and in_box.all() and (x[problem.conflicts] == 0).any(axis=1).all()


def solve_is_wrong(problem, solution, truth):
    verdict = {INF: "infeasible", -INF: "unbounded"}.get(truth[0], "optimal")
    value, bound = problem.sign * solution.objective, problem.sign * solution.bound
    return (
        (solution.status in ("optimal", "infeasible", "unbounded") and solution.status != verdict)
        or passes(bound, truth, margin(truth, 1e-7))
        or (solution.status == "optimal" and abs(value - truth[0]) > margin(truth, 1e-6))
        or (solution.x is not None and (verdict == "infeasible" or not is_feasible(problem, solution.x)))
    )


def bound_is_wrong(problem, result, continuous, lp):
    """A certified bound is compared with no tolerance. No method may end weaker than the plain LP."""
    bound, ended = problem.sign * result.bound, result.status in ("converged", "unbounded")
    return (
        passes(bound, continuous, 0.0 if result.certified else margin(continuous, 1e-7))
        or passes(problem.sign * result.certified_bound, continuous)
        or (result.status == "infeasible") != (bound == INF)
        or (ended and (result.status == "unbounded") != (bound == -INF))
        or (ended and bound < lp[0] - margin(lp, 1e-6))
    )


def trial(seed):
    """Return a count of what happened, and a line for each run that was wrong or gave no answer."""
    (problem, truth), runs = drawn(seed), {}
    continuous = optimum(problem, integers=False) if problem.integer.any() else truth
    lp = optimum(problem, conflicts=False, integers=False)
    counts = Counter(["problems", {INF: "infeasible", -INF: "unbounded"}.get(truth[0], "with an optimum")])
    with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
        for strategy in STRATEGIES:
            solution = solved(problem, SECONDS, strategy, seed, counts)
            runs[strategy] = solution, solve_is_wrong(problem, solution, truth)
        for method, engine in (("strong", "auto"), RUNS[seed % len(RUNS)]):
            local = engine not in ("auto", "semidefinite") and method != "cover-cuts"
            radius = 1 if local and seed % 5 == 0 else None
            result = lm.bound(problem, method, engine=engine, time_limit=SECONDS, radius=radius)
            runs[f"{method} on {engine}"] = result, bound_is_wrong(problem, result, continuous, lp)
            counts.update(["bounds"] * (problem.sign * result.bound > -INF) + ["certified"] * result.certified)
    lines = []
    for name, (result, wrong) in runs.items():
        if wrong or result.status in ("numerical_limit", "time_limit"):
            counts["wrong" if wrong else "without an answer"] = 1
            lines.append(f"seed {seed}, {name}: {'WRONG, ' * bool(wrong)}{result}; exact {problem.sign * truth[0]}")
    return counts, lines


def main(trial, description):
    """Run the trials that the command line asks for, and exit with 1 if any was wrong."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int)
    arguments, total = parser.parse_args(), Counter({"wrong": 0, "without an answer": 0})
    with ProcessPoolExecutor(arguments.workers) as pool:
        for counts, lines in pool.map(trial, range(arguments.first, arguments.first + arguments.count), chunksize=20):
            total.update(counts)
            for line in lines:
                print(line, flush=True)
    print(", ".join(f"{count:,} {what}" for what, count in total.items()))
    raise SystemExit(total["wrong"] > 0)


if __name__ == "__main__":
    main(trial, __doc__)
