"""The plain ways of doing the same work."""

from typing import Any

import numba
import numpy as np
from scipy import sparse

import lpccmat as lm
from lpccmat.lp.highs import load


def pyomo_matrix(problem: lm.Problem, partition: list[list[int]]) -> sparse.csr_array:
    """Build the reduced E_T(P) of a knapsack in Pyomo, and extract its matrix."""
    import pyomo.environ as pyo
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler

    A, b, n = problem.A.toarray().tolist(), problem.row_upper.tolist(), problem.c.size
    near = [set(problem.adjacency[[group[0]]].indices.tolist()) for group in partition]
    own = [(t, j) for t, group in enumerate(partition) for j in range(n) if j not in group and j not in near[t]]
    model = pyo.ConcreteModel()
    model.z, model.q = pyo.Var(range(n), bounds=(0, 1)), pyo.Var(range(len(partition)), bounds=(0, 1))
    model.v, model.rows = pyo.Var(own, bounds=(0, 1)), pyo.ConstraintList()
    model.objective = pyo.Objective(expr=pyo.quicksum(c * model.z[j] for j, c in enumerate(problem.c.tolist())))
    for t, group in enumerate(partition):
        q, z = model.q[t], model.z
        v = {j: z[j] if j in group else model.v[t, j] for j in range(n) if j not in near[t]}
        rest = {j: z[j] if j in near[t] else z[j] - v[j] for j in range(n) if j not in group}
        for share, part in ((q, v), (1 - q, rest)):
            for a, side in zip(A, b, strict=True):
                model.rows.add(pyo.quicksum(a[j] * term for j, term in part.items()) <= side * share)
            for term in part.values():
                model.rows.add(term <= share)
        for j in rest.keys() - near[t]:
            model.rows.add(rest[j] >= 0)
    return sparse.csr_array(LinearStandardFormCompiler().write(model).A)


@numba.njit(cache=True)
def four_loop_bqp(q: np.ndarray, y: np.ndarray, v: np.ndarray) -> float:
    """Return the worst violation in the paper's eight families."""
    qb, vb, worst = 1 - q, y - v, -np.inf
    for a in range(q.size):
        for b in range(q.size):
            for i in range(y.size):
                for j in range(y.size):
                    if a != b and i != j:
                        worst = max(
                            worst,
                            max(
                                -q[b] - y[j] + v[a, j] + v[b, i] + v[b, j] - v[a, i],
                                -qb[b] - y[j] + vb[a, j] + vb[b, i] + vb[b, j] - vb[a, i],
                                -q[b] - y[j] + vb[a, j] + v[b, i] + v[b, j] - vb[a, i],
                                -qb[b] - y[j] + v[a, j] + vb[b, i] + vb[b, j] - v[a, i],
                                q[a] + y[j] + v[b, i] - v[a, i] - v[a, j] - v[b, j] - 1,
                                qb[a] + y[j] + vb[b, i] - vb[a, i] - vb[a, j] - vb[b, j] - 1,
                                q[a] + y[j] + vb[b, i] - v[a, i] - v[a, j] - vb[b, j] - 1,
                                qb[a] + y[j] + v[b, i] - vb[a, i] - vb[a, j] - v[b, j] - 1,
                            ),
                        )
    return worst


def best_highs(relaxation: lm.Relaxation) -> tuple[float, float]:
    """Return the time and the value of the fastest of HiGHS's algorithms; each gets the best time so far."""
    choices: list[dict[str, Any]] = [
        {"solver": "ipx", "run_crossover": "off"},
        {"solver": "simplex"},
        {"solver": "simplex", "simplex_strategy": 4},
        {"solver": "hipo", "run_crossover": "off"},
        {"solver": "pdlp"},
    ]
    best = (600.0, np.nan)
    for options in choices:
        highs = load(relaxation)
        # HiGHS refuses hipo unless highspy-extras is installed.
        if all(highs.setOptionValue(*option).name == "kOk" for option in (*options.items(), ("time_limit", best[0]))):
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                best = min(best, (highs.getRunTime(), highs.getObjectiveValue()))
    return best
