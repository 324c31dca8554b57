"""`explain` on models of about 1,000 conflicts, in which one clash is planted."""

import numpy as np
from scipy import sparse

import lpccmat as lm

from .measure import scaled, unit
from .models import battery, worst_demand

MODELS = {
    "battery": lambda: battery(scaled(1000, 24)),
    "robust": lambda: worst_demand(scaled(31, 3)),
    "knapsack": lambda: lm.generate("cmkpc", scaled(200, 40), 2, 0.05),
}

CLASHES = {"pair": (2, 1.5), "ring": (5, 2.4), "long ring": (11, 5.4)}
"""So many members get a ring of conflicts, and must add up to this many times their new bound. The LP has a point."""


def with_clash(problem: lm.Problem, kind: str) -> lm.Problem:
    """Plant the clash on members that can be positive. Only on a pair does probing find it."""
    (count, total), bound = CLASHES[kind], 0.01
    members = problem.members[problem.upper[problem.members] > 0]
    ring = np.random.default_rng(0).choice(members, count, replace=False)
    row = np.bincount(ring, minlength=problem.c.size)
    return problem.unchecked(follower=None).replace(
        A=sparse.vstack([problem.A, row[None]]),
        row_lower=np.r_[problem.row_lower, total * bound],
        row_upper=np.r_[problem.row_upper, np.inf],
        upper=np.where(row, bound, problem.upper),
        conflicts=np.r_[problem.conflicts, np.column_stack([ring, np.roll(ring, 1)])],
        row_names=None,
    )


class Explain:
    params, param_names = (tuple(MODELS), tuple(CLASHES)), ("model", "clash")

    @unit("seconds")
    def track_explain(self, model: str, clash: str) -> float:
        problem, _ = with_clash(MODELS[model](), clash), lm.warm_up()
        found = lm.explain(problem, 30)
        return found.time if found.minimal else np.nan
