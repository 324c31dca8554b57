"""`solve` with learning, restarts and cuts from the first node on: ``python -m tests.learning COUNT``.

Tiny problems are judged by enumeration in exact arithmetic, and small ones of the kinds that learning is for by SCIP.
"""

import itertools
import warnings
from collections import Counter
from unittest.mock import patch

import numpy as np

import lpccmat as lm
from lpccmat.solving.search import Search
from lpccmat.solving.tree import choosing
from lpccmat.solving.tree.backjumping import LEARNT, RESTARTS
from lpccmat.solving.tree.learner import Learner
from lpccmat.study.peers import scip_model
from tests import differential
from tests.exact import TooHard, decimal, optimum
from tests.jobs_first import jobs_first
from tests.oracles import INF


def in_decimals(rng):
    """Short rows in tenths, which a planted point meets exactly or nearly, so that many nodes clash."""
    n, m = int(rng.integers(6, 10)), int(rng.integers(4, 7))
    integer = rng.random(n) < rng.choice([0, 0.4, 0.7])
    upper = np.where(integer, rng.choice([1, 1, 3], n), rng.choice([0.7, 2.3, 5, INF], n))
    lower = np.where(rng.random(n) < 0.15, -np.minimum(upper, 4), 0)
    pairs = rng.permutation(list(itertools.combinations(range(n), 2)))[: rng.integers(3, 8)]
    sets = {f"sos{rng.integers(1, 3)}": [rng.permutation(n)[:4]]} if rng.random() < 0.25 else {}
    inside = np.clip(rng.integers(0, 25, n) / 10, lower, upper)
    inside = np.where(integer, np.floor(inside), inside)
    for i, j in lm.Problem(np.ones(n), conflicts=pairs, **sets).conflicts:
        inside[j] *= inside[i] == 0
    A = rng.integers(-25, 26, (m, n)) / 10 * (rng.random((m, n)) < 0.45)
    room = rng.choice([0, 0, 0.1, 0.7, INF], (2, m))
    centre = A @ inside + rng.integers(-3, 4, m) / 10 * (rng.random() < 0.2)
    sides = {"row_lower": np.round(centre - room[0], 2), "row_upper": np.round(centre + room[1], 2)}
    c = rng.integers(-30, 31, n) / 10 * (rng.random() < 0.85)
    return lm.Problem(c, A, **sides, lower=lower, upper=upper, integer=integer, conflicts=pairs, **sets, sense="min")


def job_shop(rng, jobs=4, machines=3):
    """Each order of two tasks has an overrun, and one of the two is zero. Half of these have a binary to say which."""
    order = np.array([rng.permutation(machines) for _ in range(jobs)])
    takes, tasks = rng.integers(1, 60, jobs * machines) / 10, jobs * machines
    rivals = [pair for pair in itertools.combinations(range(tasks), 2) if order.flat[pair[0]] == order.flat[pair[1]]]
    has_binaries = rng.random() < 0.5
    unit = np.eye(tasks + 1 + len(rivals) * (4 if has_binaries else 2))
    rows = [(unit[tasks if (k + 1) % machines == 0 else k + 1] - unit[k], takes[k], INF) for k in range(tasks)]
    pairs, integer = [], np.zeros(len(unit), bool)
    for k, (a, b) in enumerate(rivals):
        over, switch = tasks + 1 + 2 * k, tasks + 1 + 2 * (len(rivals) + k)
        rows += [(unit[b] - unit[a] + unit[over], takes[a], INF), (unit[a] - unit[b] + unit[over + 1], takes[b], INF)]
        if has_binaries:
            rows.append((unit[switch] + unit[switch + 1], 1, 1))
            integer[switch] = True
        pairs += [(over, switch), (over + 1, switch + 1)] if has_binaries else [(over, over + 1)]
    A, low, high = map(np.array, zip(*rows, strict=True))
    return lm.Problem(unit[tasks], A, row_lower=low, row_upper=high, conflicts=pairs, integer=integer, sense="min")


def fewest_rows(rng, rows=14, columns=3):
    """Drop the fewest rows of an infeasible LP. The columns are x, each row's excess, its drop, and 1 less that."""
    one, zero = np.eye(rows), np.zeros((rows, rows))
    A = np.block([[rng.integers(-20, 21, (rows, columns)) / 10, -one, zero, zero], [zero[:, :columns], zero, one, one]])
    kind, sides = np.repeat(range(4), [columns, rows, rows, rows]), rng.integers(-20, 3, rows) / 10
    return lm.Problem(
        1.0 * (kind == 2),
        A,
        row_lower=np.r_[np.full(rows, -INF), np.ones(rows)],
        row_upper=np.r_[sides, np.ones(rows)],
        lower=np.where(kind == 0, -INF, 0),
        integer=kind == 2,
        conflicts=np.c_[np.flatnonzero(kind == 1), np.flatnonzero(kind == 3)],
        sense="min",
    )


def lot_sizes(rng, periods=10):
    """The columns are production, stock, set-ups, and 1 less those."""
    one, zero, demand = np.eye(periods), np.zeros((periods, periods)), rng.integers(0, 40, periods) / 10
    A = np.block([[one, np.eye(periods, k=-1) - one, zero, zero], [zero, zero, one, one]])
    kind, sides = np.repeat(range(4), periods), np.r_[demand, np.ones(periods)]
    return lm.Problem(
        rng.integers(1, 20, kind.size) / 10 * np.array([0.2, 0.5, 4, 0])[kind],
        A,
        row_lower=sides,
        row_upper=sides,
        upper=np.where(kind == 0, rng.choice([4.5, 7, INF]), INF),
        integer=kind == 2,
        conflicts=np.c_[np.flatnonzero(kind == 0), np.flatnonzero(kind == 3)],
        sense="min",
    )


def network(rng, layers=3, width=4, pruned=0.0):
    """The greatest output of a network of ReLUs on a box. The columns are the inputs, then each layer's two parts."""
    A, last = np.zeros((layers * width, 3 + 2 * layers * width)), np.arange(3)
    for layer in range(layers):
        rows, on = layer * width + np.arange(width), 3 + 2 * layer * width + np.arange(width)
        weights = rng.integers(-150, 151, (width, last.size)) / 100
        A[np.ix_(rows, last)] = weights * np.where(rng.random(weights.shape) < pruned, 1e-8, 1)
        A[rows, on], A[rows, on + width], last = -1, 1, on
    c, bias, is_input = np.zeros(A.shape[1]), rng.integers(-50, 51, len(A)) / 100, np.arange(A.shape[1]) < 3
    c[last] = rng.integers(-9, 10, width) / 10
    on = 3 + np.flatnonzero(np.arange(2 * layers * width) // width % 2 == 0)
    box = {"lower": -1.0 * is_input, "upper": np.where(is_input, 1, INF)}
    return lm.Problem(c, A, row_lower=-bias, row_upper=-bias, **box, conflicts=np.c_[on, on + width])


def packing(rng, items=16):
    """A knapsack of integers, with conflicts that are stated as such or as rows."""
    pairs = rng.permutation(list(itertools.combinations(range(items), 2)))[:30]
    A = np.vstack([rng.integers(1, 40, (2, items)) / 10, np.eye(items)[pairs[15:]].sum(axis=1)])
    sides, upper = np.r_[rng.integers(50, 120, 2) / 10, np.ones(15)], rng.choice([1, 1, 1, 3], items)
    return lm.Problem(
        rng.integers(1, 50, items) / 10, A, row_upper=sides, upper=upper, integer=True, conflicts=pairs[:15]
    )


FAMILIES = job_shop, fewest_rows, lot_sizes, network, packing


def by_scip(problem):
    (model := scip_model(problem, 60)).setParam("numerics/feastol", 1e-9)
    model.optimize()
    return INF if model.getStatus() == "infeasible" else problem.sign * model.getObjVal()


def drawn(seed):
    """Return a problem, and a function that says whether a solution of it is wrong."""
    rng = np.random.default_rng(seed)
    if seed % 3 == 0:
        problem = FAMILIES[seed // 3 % len(FAMILIES)](rng)
        best = by_scip(problem)
        is_right = ("infeasible" if best == INF else "optimal", best)
        return (
            problem,
            lambda found: (
                found.status != is_right[0]
                or not np.isclose(problem.sign * found.objective, best, rtol=3e-6, atol=1e-6)
            ),
        )
    problem, truth = differential.drawn(seed) if seed % 3 == 1 else (None, None)
    while truth is None:
        try:
            truth = optimum(problem := in_decimals(rng), number=decimal)
        except TooHard:
            continue
    return problem, lambda found: differential.solve_is_wrong(problem, found, truth)


def trial(seed):
    (problem, is_wrong), counts, retire = drawn(seed), Counter(["problems"]), Search.retire

    def counted(search, engine):
        if isinstance(engine, Learner) and engine in search.engines:
            counts.update({"nogoods": engine.total(LEARNT), "restarts": engine.total(RESTARTS)})
            counts["ended by learning"] |= engine.exhausted
        retire(search, engine)

    with (
        warnings.catch_warnings(action="ignore", category=lm.LpccWarning),
        jobs_first(seed, head_start=0.05 * (seed // 12 % 2)),
        patch.object(choosing, "SMALL_ENTRIES", -1 if seed // 3 % 2 else choosing.SMALL_ENTRIES),
        patch.object(Search, "retire", counted),
    ):
        solution = lm.solve(problem, differential.SECONDS, strategy="tree", threads=1 + seed // 6 % 2)
    counts.update(solution.structure)
    if (wrong := is_wrong(solution)) or solution.status.endswith("limit"):
        counts["wrong" if wrong else "without an answer"] = 1
        return counts, [f"seed {seed}: {'WRONG, ' * bool(wrong)}{solution}"]
    return counts, []


if __name__ == "__main__":
    differential.main(trial, __doc__)
