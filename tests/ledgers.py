"""Tiny problems in decimals, against exact arithmetic in those decimals: ``python -m tests.ledgers COUNT``.

Each has a planted point that meets most rows and many bounds with no room at all, so that in floating point it is
slightly infeasible about half of the time.
"""

import itertools
import warnings
from collections import Counter
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import lpccmat as lm
from lpccmat.support.options import STRATEGIES
from tests.differential import RUNS, SECONDS, bound_is_wrong, main, solve_is_wrong
from tests.exact import TooHard, best_of, decimal, exact, optima, optimum
from tests.jobs_first import solved
from tests.oracles import INF


def ledger(rng):
    """Return a problem and its planted point. In a few, one side is then moved by a step, which may leave no point."""
    n, m, places = int(rng.integers(3, 9)), int(rng.integers(2, 6)), int(rng.integers(1, 4))

    def amount(most=10):
        return Fraction(int(rng.integers(1, most * 10**places)), 10**places)

    def signed(value):
        return value if rng.random() < 0.5 else -value

    kinds = rng.choice(["plus", "signed", "fixed", "integer", "free"], n, p=[0.27, 0.25, 0.25, 0.15, 0.08])
    level = amount(10 ** int(rng.integers(1, 6)))  # balances that differ by little
    members = [j for j in range(n) if kinds[j] != "fixed" or rng.random() < 0.1]
    pairs = [pair for pair in itertools.combinations(members, 2) if rng.random() < 0.3] or [(0, 1)]
    sets = {}
    if len(members) > 2 and rng.random() < 0.15:
        sets, pairs = {f"sos{rng.integers(1, 3)}": [rng.permutation(members)[:4].tolist()]}, pairs[::3]
    draws = {"plus": amount, "fixed": lambda: level + amount(1), "integer": lambda: Fraction(int(rng.integers(-2, 8)))}
    x = [draws.get(kind, lambda: signed(amount()))() for kind in kinds]
    for pair in rng.permutation(lm.Problem(np.ones(n), conflicts=pairs, **sets).conflicts):
        if x[pair[0]] and x[pair[1]]:
            x[rng.choice(pair)] = Fraction(0)

    lower, upper = [], []
    for kind, at in zip(kinds, x, strict=True):
        below, above = (
            at + way * (0 if rng.random() < 0.2 else INF if rng.random() < 0.15 else abs(at) + amount())
            for way in (-1, 1)
        )
        ends = {"plus": (0, above), "fixed": (at, at), "free": (-INF, INF), "integer": (max(below, -9), min(above, 20))}
        lower.append(ends.get(kind, (below, above))[0])
        upper.append(ends.get(kind, (below, above))[1])

    A, row_lower, row_upper, units = [], [], [], rng.random()
    for _ in range(m):
        a = [Fraction(0)] * n
        for j in rng.permutation(n)[: rng.choice([1, 2, 2, 2, 3, 3, 4, n])]:
            a[j] = signed(Fraction(1) if rng.random() < units else amount(3))
        if A and rng.random() < 0.15:  # a multiple of a row, which in floating point is not quite parallel to it
            factor = signed(Fraction(int(rng.integers(1, 30)), 10))
            a = [factor * entry for entry in A[rng.integers(len(A))]]
        activity, kind = sum(e * at for e, at in zip(a, x, strict=True)), rng.choice(["le", "ge", "range", "eq"])
        if rng.random() < 0.03:
            activity += signed(Fraction(1, 10**places))
        rooms = [0 if kind == "eq" or rng.random() < 0.75 else amount() for _ in range(2)]
        A.append(a)
        row_lower.append(-INF if kind == "le" else activity - rooms[0])
        row_upper.append(INF if kind == "ge" else activity + rooms[1])

    c = [signed(amount()) * (rng.random() < (0.2 if kind == "fixed" else 0.75)) for kind in kinds]
    numbers = {"c": c, "A": A, "row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    rest = {"conflicts": pairs, "sense": rng.choice(["max", "min"]).item(), "integer": kinds == "integer"}
    offset = float(signed(amount()) * (rng.random() < 0.2))
    floats = {name: np.array(values, float) for name, values in numbers.items()}
    return lm.Problem(**floats, **rest, **sets, offset=offset), x


def drawn(seed):
    """Return a problem, its optimum in the decimals, and points that are feasible in them."""
    rng = np.random.default_rng(seed)
    while True:
        problem, planted = ledger(rng)
        try:
            cases = optima(problem, number=decimal)
        except TooHard:
            continue
        points = [x for _, x in cases if x is not None]
        return problem, best_of(problem, cases, decimal), points + [planted] * holds(problem, planted)


def holds(problem, x, cuts=0, share=0):
    """Whether x is within the bounds and the rows, in decimals. The last ``cuts`` rows are floats, with a tolerance."""
    rows = zip(problem.A.toarray().tolist(), problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True)
    for i, (a, low, high) in enumerate(rows):
        number, tolerance = (exact, share) if i >= problem.A.shape[0] - cuts else (decimal, 0)
        terms = [number(entry) * at for entry, at in zip(a, x, strict=True)]
        room = Fraction(tolerance) * (1 + sum(map(abs, terms)))
        if not (number(low) <= sum(terms) + room and sum(terms) - room <= number(high)):
            return False
    box = zip(problem.lower.tolist(), x, problem.upper.tolist(), strict=True)
    return all(decimal(low) <= at <= decimal(high) for low, at, high in box)


def in_pyomo(problem):
    """The same model, with its fixed columns as fixed variables."""
    model, n = pyo.ConcreteModel(), problem.c.size

    def finite(*ends):
        return tuple(None if abs(end) == INF else float(end) for end in ends)

    def total(a):
        return sum(float(entry) * model.z[j] for j, entry in enumerate(a) if entry)

    model.z = pyo.Var(range(n), bounds=lambda _, j: finite(problem.lower[j], problem.upper[j]))
    for j in range(n):
        model.z[j].domain = pyo.Integers if problem.integer[j] else pyo.Reals
        if problem.lower[j] == problem.upper[j] and not (problem.integer[j] and problem.lower[j] % 1):
            model.z[j].fix(float(problem.lower[j]))
    sense = pyo.maximize if problem.sense == "max" else pyo.minimize
    model.value, model.rows = pyo.Objective(expr=total(problem.c) + problem.offset, sense=sense), pyo.ConstraintList()
    for a, low, high in zip(problem.A.toarray(), problem.row_lower, problem.row_upper, strict=True):
        model.rows.add((*finite(low), total(a), *finite(high)))
    groups = [(1, pair) for pair in problem.pairs.tolist()] + [(1, s) for s in problem.sos1]
    for k, (order, group) in enumerate(groups + [(2, s) for s in problem.sos2]):
        members = [model.z[j] for j in group]
        if order == 1 and len(group) == 2 and (problem.lower[group] >= 0).all():
            model.add_component(f"s{k}", Complementarity(expr=complements(members[0] >= 0, members[1] >= 0)))
        else:
            model.add_component(f"s{k}", pyo.SOSConstraint(rule=lambda _, members=members: members, sos=order))
    return model


def trial(seed):
    """Return a count of what happened, and a line for each run that was wrong or gave no answer.

    Every third problem is stated in Pyomo, and then all runs are on what `from_pyomo` makes of it.
    """
    (problem, truth, points), runs = drawn(seed), {}
    counts = Counter(["problems", {INF: "infeasible", -INF: "unbounded"}.get(truth[0], "with an optimum")])
    continuous = optimum(problem, integers=False, number=decimal) if problem.integer.any() else truth
    lp = optimum(problem, conflicts=False, integers=False, number=decimal)
    if seed % 3 == 0:
        counts["through Pyomo"] = 1
        try:
            problem = lm.from_pyomo(in_pyomo(problem))
        except lm.LpccError as error:
            return counts + Counter(["without an answer"]), [f"seed {seed}, from_pyomo: {error}"]
        lp, points = (-INF, 0.0), _extended(problem, points)  # fixed members can tighten the LP
    with warnings.catch_warnings(record=True, action="always", category=lm.LpccWarning) as caught:
        tighter = lm.tighten(problem, SECONDS)
        caught.clear()
        stronger = lm.strengthen(problem, SECONDS, radius=1 if seed % 4 == 0 else None)
        cuts, share = stronger.A.shape[0] - problem.A.shape[0], 1e-9 if caught else 0
        lost = {
            "tighten": not all(holds(tighter, x) for x in points),
            "strengthen": not all(holds(stronger, x, cuts, share) for x in points),
        }
        for strategy in STRATEGIES:
            solution = solved(problem, SECONDS, strategy, seed, counts)
            runs[strategy] = solution, solve_is_wrong(problem, solution, truth)
        name, changed = ("tighten", tighter) if seed // 2 % 2 else ("strengthen", stronger)
        solution = lm.solve(changed, SECONDS)
        runs[f"solve after {name}"] = solution, solve_is_wrong(changed, solution, truth)
        for method, engine in (("strong", "auto"), RUNS[seed % len(RUNS)]):
            result = lm.bound(problem, method, engine=engine, time_limit=SECONDS)
            runs[f"{method} on {engine}"] = result, bound_is_wrong(problem, result, continuous, lp)
            counts.update(["bounds"] * (problem.sign * result.bound > -INF) + ["certified"] * result.certified)
    lines = [f"seed {seed}, {name}: WRONG, it cuts off a point" for name in lost if lost[name]]
    counts["wrong"] = int(bool(lines))
    for name, (result, wrong) in runs.items():
        if wrong or result.status in ("numerical_limit", "time_limit"):
            counts["wrong" if wrong else "without an answer"] = 1
            lines.append(f"seed {seed}, {name}: {'WRONG, ' * bool(wrong)}{result}; exact {problem.sign * truth[0]}")
    return counts, lines


def _extended(problem, points):
    """Return the points over the columns that `from_pyomo` made. An added one is a slack, which one row defines."""
    A, extended = problem.A.toarray().tolist(), []
    for x in points:
        values = [x[int(name[2:-1])] if name.startswith("z[") else None for name in problem.column_names]
        for j in [j for j, value in enumerate(values) if value is None]:
            i = next((i for i, a in enumerate(A) if a[j]), None)
            if i is None:
                values[j] = decimal(problem.lower[j])
                continue
            rest = sum(decimal(entry) * values[k] for k, entry in enumerate(A[i]) if entry and k != j)
            values[j] = (decimal(problem.row_lower[i]) - rest) / decimal(A[i][j])
        extended.append(values)
    return extended


if __name__ == "__main__":
    main(trial, __doc__)
