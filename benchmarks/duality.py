"""Levels and their duality rows, on the worst demand of a shipping plan."""

import numpy as np

import lpccmat as lm

from .measure import scaled, seconds, unit
from .models import battery, worst_demand
from .solvers import in_scip
from .structured import GAP, for_a_solver


class Levels:
    """The sizes have about 1,000, 10,000 and 100,000 conflicts. A copy of a problem does not know its levels."""

    params, param_names = scaled((31, 100, 316), (4,)), ("size",)

    def setup(self, size: int) -> None:
        self.problem = worst_demand(size)
        lm.warm_up()

    @unit("microseconds a conflict")
    def track_find_levels(self, size: int) -> float:
        return 1e6 * seconds(lambda: lm.find_levels(self.problem.replace()), 2) / self.problem.conflict_count

    @unit("times the time of a copy")
    def track_compile_against_a_copy(self, size: int) -> float:
        arrays = lm.compile(self.problem, "duality", radius=1).arrays().values()
        copy = seconds(lambda: [part.copy() for part in arrays if hasattr(part, "copy")], 9)
        return seconds(lambda: lm.compile(self.problem, "duality", radius=1), 9) / copy


class Strong:
    params, param_names = scaled((12, 40), (3,)), ("size",)

    @unit("% of the LP's bound, certified in 10 s")
    def track_bound(self, size: int) -> float:
        problem, _ = worst_demand(size), lm.warm_up()
        return 100 * lm.bound(problem, time_limit=10).certified_bound / lm.bound(problem, "lp").bound


@unit("% of the time of strong")
def track_search_without_levels() -> float:
    problem, _ = battery(scaled(720, 24)), lm.warm_up()
    search = seconds(lambda: lm.find_levels(problem))
    return 100 * search / (search + lm.bound(problem, time_limit=10).time)


@unit("seconds")
def track_to_mip() -> float:
    problem, _ = worst_demand(scaled(12, 3)), lm.warm_up()
    return seconds(lambda: lm.to_mip(problem))


@unit("times faster than SCIP alone, which stops at 30 s")
def track_scip_after_reformulating() -> float:
    problem, _ = worst_demand(scaled(20, 3)), lm.warm_up()
    _, model, spent = for_a_solver(problem, 5)
    before, after = in_scip(problem, 30, GAP), in_scip(model, 30 - spent, GAP)
    before.must_agree(after)
    return before.time / (spent + after.time) if after.done else np.nan
