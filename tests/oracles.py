"""Independent answers to test against: enumeration, and literal transcriptions of the paper."""

import itertools

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import lpccmat as lm

INF = np.inf
WITHOUT_LEVELS = ("lp", "edge", "cover", "cover-cuts", "strong")
NONNEGATIVE = [(0, 1), (0, 3), (0, INF), (0, 0.7)]
EVERY_KIND = [
    *NONNEGATIVE,
    *NONNEGATIVE,
    (-2, 3),
    (-INF, 2),
    (-INF, INF),
    (-3, 0),
    (-INF, 0),
    (-1, INF),
    (0, 0),
]
WITHOUT_ZERO = [(0.5, 2), (-2, -0.5), (0.25, INF)]


def random_problem(seed, n=None, kinds=None, density=None, integer=False):
    """A small problem with every kind of row and bound. Most have an optimum; some do not."""
    rng = np.random.default_rng(seed)
    n, m = n or int(rng.integers(3, 8)), int(rng.integers(2, 5))
    lower, upper = np.array(kinds or EVERY_KIND, float)[rng.integers(len(kinds or EVERY_KIND), size=n)].T
    if kinds is None and rng.random() < 0.25:
        lower[0], upper[0] = WITHOUT_ZERO[rng.integers(3)]
    density = density or rng.uniform(0.3, 0.8)
    pairs = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < density] or [(0, 1)]
    A = rng.integers(-3, 6, (m, n)) * (rng.random((m, n)) < 0.8)
    inside = np.clip(rng.normal(size=n), lower, upper)
    for i, j in pairs:
        inside[j] *= inside[i] == 0
    kind = rng.choice(["le", "ge", "range", "eq"], m, p=[0.4, 0.2, 0.25, 0.15])
    row_lower = np.where(kind == "le", -INF, A @ inside - (kind != "eq") * rng.uniform(0, 3, m))
    row_upper = np.where(kind == "ge", INF, A @ inside + (kind != "eq") * rng.uniform(0, 3, m))
    if rng.random() < 0.7:  # rows that bound every variable, though not one at a time
        A = np.vstack([A, np.eye(n) + 0.1])
        row_lower, row_upper = np.r_[row_lower, np.full(n, -5)], np.r_[row_upper, np.full(n, 5)]
    return lm.Problem(
        rng.integers(-5, 10, n),
        A,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
        conflicts=pairs,
        sense=rng.choice(["max", "min"]).item(),
        offset=rng.integers(-3, 4),
        integer=rng.random(n) < 0.4 * integer,
    )


def optimise(lp, lower=None, upper=None, c=None, integer=None):
    """Return the value and a solution from SciPy. The value is infinite if there is none."""
    sign, c = (1 if lp.sense == "min" else -1), (lp.c if c is None else c)
    lower, upper = (lp.lower if lower is None else lower), (lp.upper if upper is None else upper)
    bounds = Bounds(np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper))
    rows = LinearConstraint(lp.A, lp.row_lower, lp.row_upper) if lp.A.shape[0] else ()
    options = {"mip_rel_gap": 0, "presolve": False}
    result = milp(sign * c, constraints=rows, bounds=bounds, integrality=integer, options=options)
    if result.status == 0:
        return sign * result.fun + lp.offset, result.x
    feasible = milp(0 * c, constraints=rows, bounds=bounds, integrality=integer).status == 0
    return (-sign * INF if feasible else sign * INF), None


def value(lp):
    return optimise(lp)[0]


def pieces(problem):
    """The boxes whose union is the feasible set: one for each maximal stable set."""
    graph = nx.empty_graph(problem.c.size)
    graph.add_edges_from(problem.conflicts.tolist())
    for stable in nx.find_cliques(nx.complement(graph)):
        zero = ~np.isin(np.arange(problem.c.size), stable)
        if (problem.lower[zero] <= 0).all() and (problem.upper[zero] >= 0).all():
            yield np.where(zero, 0, problem.lower), np.where(zero, 0, problem.upper)


def enumerated_optimum(problem):
    values = [optimise(problem, *box, integer=problem.integer)[0] for box in pieces(problem)]
    return max(values, default=-INF) if problem.sense == "max" else min(values, default=INF)


def feasible_points(problem, seed=0, each=2):
    """Vertices of every piece, with its infinite bounds cut off far away."""
    rng = np.random.default_rng(seed)
    for lower, upper in pieces(problem):
        for _ in range(each):
            x = optimise(problem, np.maximum(lower, -50), np.minimum(upper, 50), rng.normal(size=lower.size))[1]
            if x is not None:
                yield np.where(np.abs(x) < 1e-11, 0, x)


def no_weaker(problem, tighter, looser, tolerance=1e-6):
    """Whether ``tighter`` lies on the optimum's side of ``looser``."""
    sign = 1 if problem.sense == "min" else -1
    return sign * tighter >= sign * looser or abs(tighter - looser) <= tolerance * max(1, min(abs(looser), 1e15))


def worst_violation(lp, x):
    activity = lp.A @ x
    gaps = (lp.row_lower - activity, activity - lp.row_upper, lp.lower - x, x - lp.upper)
    return max(gap.max(initial=0) for gap in gaps)


def paper_bqp(q, y, v, T1, T2, i, j):
    """The left side less the right side of the paper's eight BQP families."""
    qb, vb = 1 - q, y - v
    return (
        -q[T2] - y[j] + v[T1, j] + v[T2, i] + v[T2, j] - v[T1, i],
        -qb[T2] - y[j] + vb[T1, j] + vb[T2, i] + vb[T2, j] - vb[T1, i],
        -q[T2] - y[j] + vb[T1, j] + v[T2, i] + v[T2, j] - vb[T1, i],
        -qb[T2] - y[j] + v[T1, j] + vb[T2, i] + vb[T2, j] - v[T1, i],
        q[T1] + y[j] + v[T2, i] - v[T1, i] - v[T1, j] - v[T2, j] - 1,
        qb[T1] + y[j] + vb[T2, i] - vb[T1, i] - vb[T1, j] - vb[T2, j] - 1,
        q[T1] + y[j] + vb[T2, i] - v[T1, i] - v[T1, j] - vb[T2, j] - 1,
        qb[T1] + y[j] + v[T2, i] - vb[T1, i] - vb[T1, j] - v[T2, j] - 1,
    )
