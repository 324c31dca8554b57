"""Tiny bilevel models, and near misses, against enumeration: ``python -m tests.levels COUNT``.

The optimality conditions are written out here, with none of the package's help. Then the model is disguised.
"""

import warnings
from collections import Counter
from typing import NamedTuple

import highspy
import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from tests.differential import SECONDS, main
from tests.jobs_first import solved
from tests.oracles import INF, optimise, worst_violation

MISSES = ("entry", "slightly", "stray", "missing", "sign", "partners", "square")


class Drawn(NamedTuple):
    """A problem, the columns that its followers take as given, each one's variables, and how it was spoilt."""

    problem: lm.Problem
    leader: set
    followers: list
    miss: str = ""


class Writer:
    def __init__(self):
        self.bounds, self.rows, self.pairs = [], [], []

    def column(self, lower=0.0, upper=INF):
        self.bounds.append((lower, upper))
        return len(self.bounds) - 1

    def side(self, entries, side, way):
        """State ``way * (entries - side) >= 0`` with a slack, and return its multiplier."""
        slack, dual = self.column(), self.column()
        self.rows.append([entries | {slack: -way}, side, side])
        self.pairs.append([slack, dual])
        return dual

    def ranged(self, entries, low, high, form):
        """State a range in one of three forms, and return its multiplier as a sum of columns."""
        if form == "chained":
            first = self.side(entries, low, 1)
            return {first: 1, self.side({first - 1: 1}, high - low, -1): -1}
        duals = {self.side(entries, low, 1): 1, self.side(entries, high, -1): -1}
        if form == "defined":
            self.rows.append([duals | {(free := self.column(-INF)): -1}, 0, 0])
            return {free: 1}
        return duals


def conditions(
    rng, followers=None, size=2, forms=("apart", "apart", "chained", "defined"), units=(1, 1, 0.1, 0.37), places=6
):
    """Return a model whose followers have up to ``size`` variables and rows each, with so many decimal ``places``."""
    writer, binary, unit = Writer(), rng.random() < 0.35, rng.choice(units)

    def number(most=4):
        return round(
            float(rng.integers(1, most + 1) * rng.choice([-1, 1]) * (unit if rng.random() < 0.5 else 1)), places
        )

    ends = [(0, 1), (0, 1)] if binary else [(0, 1), (0, 4), (-2, 3), (0.5, 2.5), (0, 3), (0, INF)]
    leaders = [writer.column(*ends[rng.integers(len(ends))]) for _ in range(rng.integers(1, 3) + size // 4)]
    at, given, own = {j: float(writer.bounds[j][0]) for j in leaders}, set(), []
    for _ in range(followers or rng.integers(1, 3)):
        kinds = rng.choice(
            ["plus", "boxed", "shifted", "free", "fixed"], rng.integers(1, size + 1), p=[0.4, 0.3, 0.15, 0.1, 0.05]
        )
        boxes = {"plus": (0, INF), "boxed": (0, 3), "shifted": (-1, INF), "free": (-INF, INF), "fixed": (1, 1)}
        ys = [writer.column(*boxes[kind]) for kind in kinds]
        at |= dict.fromkeys(ys, 1.0)
        stationarity = {y: {x: -number() for x in leaders if rng.random() < 0.3} for y in ys}
        given |= {x for row in stationarity.values() for x in row}
        for row in range(rng.integers(1, size + 1)):
            entries = {y: number() for y in ys if y == ys[0] or not row or rng.random() < 0.8}
            entries |= {x: number() for x in leaders if rng.random() < 0.5}
            given |= entries.keys() & set(leaders)
            middle, kind = round(sum(a * at[j] for j, a in entries.items()), places), rng.choice(list("llluuer"))
            if kind == "e":
                writer.rows.append([entries, middle, middle])
                duals = {writer.column(-INF): 1}
            elif kind == "r":
                duals = writer.ranged(entries, round(middle - 1, places), round(middle + 2, places), rng.choice(forms))
            else:
                way = 1 if kind == "l" else -1
                duals = {writer.side(entries, round(middle - way * rng.integers(3), places), way): way}
            for y in entries.keys() & set(ys):
                stationarity[y] |= {dual: sign * entries[y] for dual, sign in duals.items()}
        for y, kind in zip(ys, kinds, strict=True):
            if kind in ("plus", "boxed"):
                writer.pairs.append([y, dual := writer.column()])
                stationarity[y][dual] = 1
            if kind in ("boxed", "shifted"):
                stationarity[y][writer.side({y: 1}, *((3, -1) if kind == "boxed" else (-1, 1)))] = 1 - 2 * (
                    kind == "boxed"
                )
            if kind == "fixed":
                stationarity[y][writer.column(-INF)] = 1
            cost = abs(number()) * (1 if rng.random() < 0.7 else -1)
            writer.rows.append([stationarity[y], cost, cost])
        own.append({y for y, kind in zip(ys, kinds, strict=True) if kind != "fixed"})

    if rng.random() < 0.5:  # a row of the leader's, which may hold the followers' variables
        entries = {j: number() for j in at if j in leaders or rng.random() < 0.3}
        middle = round(sum(a * at[j] for j, a in entries.items()), places)
        writer.rows.append([entries, middle if rng.random() < 0.2 else -INF, middle + 0])
    if len(leaders) > 1 and rng.random() < 0.15:
        writer.pairs.append(leaders[:2])
    n = len(writer.bounds)
    A = np.array([[entries.get(j, 0) for j in range(n)] for entries, _, _ in writer.rows], float)
    c = [number() * (rng.random() < (0.9 if j in at else 0.15)) for j in range(n)]
    (lower, upper), (_, row_lower, row_upper) = np.array(writer.bounds).T, zip(*writer.rows, strict=True)
    sides = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    integer, sense = binary & np.isin(np.arange(n), leaders), rng.choice(["max", "min"]).item()
    return Drawn(lm.Problem(c, A, **sides, conflicts=writer.pairs, integer=integer, sense=sense), given, own)


def spoilt(drawn, rng):
    """Return the model with one change, after which it need not be anyone's optimality conditions."""
    problem, miss = drawn.problem, rng.choice(MISSES).item()
    A, pairs, (lower, upper) = problem.A.toarray(), problem.pairs.copy(), (problem.lower.copy(), problem.upper.copy())
    i, j = rng.choice(np.argwhere((A == 0) if miss in ("stray", "square") and not A.all() else A))
    if miss == "square" and len(pairs):
        i, j = np.flatnonzero(A[:, pairs[-1, 1]]).min(initial=i), pairs[-1, 0]
    A[i, j] = {"entry": 1.5 * A[i, j], "slightly": A[i, j] * (1 + 1e-3), "missing": 0}.get(miss, A[i, j] or 1)
    if miss == "sign" and len(pairs):
        j = pairs[rng.integers(len(pairs)), 1]
        lower[j], upper[j] = -upper[j], -lower[j]
    if miss == "partners":
        pairs[:2, 1] = pairs[:2, 1][::-1].copy()
    return drawn._replace(problem=problem.replace(A=A, conflicts=pairs, lower=lower, upper=upper), miss=miss)


def disguised(drawn, rng, *, exactly=True):
    """Return the model without names, in another order, with other signs, and in other units."""
    problem = drawn.problem
    rows, columns = (rng.permutation(size) for size in problem.A.shape)
    by_row, by_column = (
        rng.choice([-1, 1], size) * (2.0 ** rng.integers(-2, 3, size) if exactly else np.exp(rng.uniform(-1, 1, size)))
        for size in problem.A.shape
    )
    by_column[problem.integer[columns]], place = 1, np.argsort(columns)
    A = sparse.diags_array(by_row) @ problem.A[rows][:, columns] @ sparse.diags_array(by_column)
    row_lower, row_upper = np.sort([problem.row_lower[rows] * by_row, problem.row_upper[rows] * by_row], axis=0)
    lower, upper = np.sort([problem.lower[columns] / by_column, problem.upper[columns] / by_column], axis=0)
    sides = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    rest = {"conflicts": place[problem.conflicts], "integer": problem.integer[columns], "sense": problem.sense}
    leader, *followers = ({int(place[j]) for j in each} for each in (drawn.leader, *drawn.followers))
    return Drawn(lm.Problem(problem.c[columns] * by_column, A, **sides, **rest), leader, followers, drawn.miss)


def is_found(drawn):
    """Whether the levels are the true ones, or a finer split."""
    levels = lm.find_levels(drawn.problem)
    if levels is None:
        return False
    everyone, parts = set().union(*drawn.followers), [set(each.columns.tolist()) for each in levels.followers]
    split = all(any(part & everyone <= own for own in drawn.followers) for part in parts)
    return split and set(levels.leader.tolist()) == drawn.leader and everyone <= set().union(*parts)


def enumerated(problem):
    """Return the least ``sign * objective`` and its point, over every case of the conflicts and the 0/1 integers."""
    highs, n, A = highspy.Highs(), problem.c.size, problem.A
    tolerance = {"primal_feasibility_tolerance": 1e-8, "simplex_iteration_limit": 10_000}
    for option, value in {"output_flag": False, "presolve": "off", **tolerance}.items():
        highs.setOptionValue(option, value)
    highs.addVars(n, problem.lower, problem.upper)
    highs.addRows(A.shape[0], problem.row_lower, problem.row_upper, A.nnz, A.indptr, A.indices, A.data)
    every = np.arange(n, dtype=np.int32)
    choices = [[(j, 0), (j, 1)] for j in np.flatnonzero(problem.integer)] + [
        [(i, 0), (j, 0)] for i, j in problem.conflicts
    ]

    def is_solved(cost):
        highs.changeColsCost(n, every, cost)
        highs.run()
        if highs.getModelStatus().name in ("kUnknown", "kIterationLimit"):
            highs.clearSolver(), highs.run()
        return highs.getModelStatus().name == "kOptimal"

    def best(depth, lower, upper):
        if depth < len(choices) and any(lower[j] == upper[j] == value for j, value in choices[depth]):
            return best(depth + 1, lower, upper)
        highs.changeColsBounds(n, every, lower, upper)
        if not is_solved(np.zeros(n)):
            return INF, None
        if depth == len(choices):
            bounded = is_solved(problem.sign * problem.c)
            if not bounded:  # tiny entries can mislead a warm start
                highs.clearSolver(), highs.setOptionValue("presolve", "on")
                bounded = is_solved(problem.sign * problem.c)
                highs.setOptionValue("presolve", "off")
            return (highs.getObjectiveValue(), np.array(highs.getSolution().col_value)) if bounded else (-INF, None)
        cases = [(every == j, value) for j, value in choices[depth] if lower[j] <= value <= upper[j]]
        found = [best(depth + 1, np.where(j, value, lower), np.where(j, value, upper)) for j, value in cases]
        return min(found, key=lambda case: case[0], default=(INF, None))

    return best(0, problem.lower, problem.upper)


def trial(seed):
    """Return a count of what happened, and a line for each call that changed the optimum or passed it."""
    rng = np.random.default_rng(seed)
    while len((drawn := conditions(rng)).problem.pairs) > 7:
        pass
    drawn = disguised(spoilt(drawn, rng) if seed % 3 == 0 else drawn, rng, exactly=seed % 5 > 0)
    return judged(drawn, seed, [(lm.tighten, lm.strengthen)[seed // 2 % 2]])


def judged(drawn, seed, tightening, exact=None):
    """Run every verb on the model, and of `tighten` and `strengthen` those that are given.

    With an ``exact`` referee, no bound may pass its optimum. A value that was found to a solver's tolerances may be
    that of the model to those tolerances too; and a result that seems to have another optimum goes to that referee.
    """
    problem, (tolerant, x) = drawn.problem, enumerated(drawn.problem)
    optimum = tolerant if exact is None else exact(problem)
    kind, levels = "near misses" if drawn.miss else "bilevel", lm.find_levels(problem)
    counts = Counter([kind, {INF: "infeasible", -INF: "unbounded"}.get(optimum, "with an optimum")])
    counts.update(
        [f"{kind} with levels"] * (levels is not None) + ["true levels"] * (not drawn.miss and is_found(drawn))
    )
    room, wrong, radius = 0 if abs(optimum) == INF else 1e-5 * (1 + abs(optimum)), [], (0, 1, None)[seed // 3 % 3]

    def is_optimum(value):
        return any(value == pytest.approx(each, rel=1e-5, abs=1e-5) for each in (optimum, tolerant))

    def same(name, value, result=None):
        if not is_optimum(value) and not (exact and result is not None and is_optimum(exact(result))):
            wrong.append(f"{name} gives {value}")

    def below(name, result):
        value = problem.sign * result.bound
        wrong.extend([f"{name} gives {value}"] * (value > optimum + room / 100))
        counts.update(["bounds"] * (value > -INF) + ["certified"] * result.certified)

    with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
        below("strong", lm.bound(problem, time_limit=SECONDS / 10))
        if levels is not None:
            below("duality", lm.bound(problem, "duality", radius=radius))
            relaxation = lm.compile(problem, "duality", radius=radius)
            if (
                x is not None
                and tolerant >= optimum - room
                and worst_violation(relaxation, relaxation.layout.lift(x)) > 1e-6 * (1 + x @ x)
            ):
                wrong.append("compile cuts off the optimum")
        solution = solved(problem, SECONDS, "auto", 2 * seed + 1, counts)
        if solution.status.endswith("limit"):
            counts["without an answer"] = 1
            wrong.extend([f"solve's bound is {solution.bound}"] * (problem.sign * solution.bound > optimum + room))
        else:
            same("solve", problem.sign * solution.objective)
        for verb in tightening:
            same(verb.__name__, enumerated(tighter := verb(problem, SECONDS))[0], tighter)
        same("reformulate", enumerated(reformulated := lm.reformulate(problem, SECONDS))[0], reformulated)
        counts.update(["pairs replaced"] * any(name.startswith("rest(") for name in reformulated.column_names))
        try:
            mip = lm.to_mip(problem, SECONDS)
            same("to_mip", problem.sign * optimise(mip, integer=mip.integer)[0], mip)
            counts["MIPs"] = 1
        except lm.LpccError as error:
            wrong.extend([f"to_mip fails: {error}"] * ("big-M" not in str(error)))
    counts["wrong"] = int(bool(wrong))
    return counts, [f"seed {seed}, {drawn.miss or 'bilevel'}: {line}, for {optimum}" for line in wrong]


if __name__ == "__main__":
    main(trial, __doc__)
