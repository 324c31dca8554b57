"""What the ``SolverFactory`` of ``pyomo.contrib.solver``, Pyomo's newer interface, returns for "lpccmat"."""

import datetime
import io
import math
import time
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader

from lpccmat.pyomo.assembly import assemble
from lpccmat.pyomo.prices import check_prices
from lpccmat.pyomo.reporting import logged_solve
from lpccmat.pyomo.solver import checked_options, version
from lpccmat.pyomo.values import duals_in, load_imports, reduced_costs_in, start_in, values_in, wanted_imports
from lpccmat.results import Solution, Status

ENDINGS = {
    Status.OPTIMAL: "convergenceCriteriaSatisfied",
    Status.INFEASIBLE: "provenInfeasible",
    Status.UNBOUNDED: "unbounded",
    Status.TIME_LIMIT: "maxTimeLimit",
    Status.MEMORY_LIMIT: "interrupted",
    Status.NUMERICAL_LIMIT: "error",
}


class ContribSolver(SolverBase):  # type: ignore[misc]
    """``solver_options`` are those of `lpccmat.solve`. After a run, ``solution`` is its `Solution`."""

    CONFIG = BranchAndBoundConfig()
    CONFIG.declare("warmstart_discrete_vars", ConfigValue(False, Bool, "Start from the variables' values."))
    name = "lpccmat"
    solution: Solution | None = None

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version()

    def solve(self, model: Any, **settings: Any) -> Any:
        """Solve the model, and return Pyomo's ``Results``."""
        started, start = datetime.datetime.now(datetime.UTC), time.perf_counter()
        config = self.config(value=settings, preserve_implicit=True)
        usual = {"time_limit": config.time_limit, "threads": config.threads, "gap": config.rel_gap}
        given = {name: value for name, value in usual.items() if value is not None} | config.solver_options.value()
        options, log, timer = checked_options(given), io.StringIO(), config.timer or HierarchicalTimer()
        problem, fixed, has_objective = assemble(model)
        if config.load_solutions and "dual" in wanted_imports(model):
            check_prices(model)
        if config.warmstart_discrete_vars:
            options["start"] = start_in(model, problem)
        timer.start("optimize")
        self.solution = solution = logged_solve(problem, options, [log, *config.tee])
        timer.stop("optimize")

        results, is_optimal = Results(), solution.status is Status.OPTIMAL
        has_point = solution.x is not None and solution.status is not Status.UNBOUNDED
        results.solver_name, results.solver_version, results.solver_config = self.name, version(), config
        results.termination_condition, results.solver_log = (
            TerminationCondition[ENDINGS[solution.status]],
            log.getvalue(),
        )
        results.solution_status = SolutionStatus["optimal" if is_optimal else "feasible" if has_point else "noSolution"]
        if has_objective:
            results.incumbent_objective = solution.objective if has_point else None
            results.objective_bound = solution.bound if math.isfinite(solution.bound) or has_point else None
        results.solution_loader = _Loader(model, solution if has_point else None, fixed)
        results.extra_info.nodes, results.timing_info.timer = solution.nodes, timer
        results.timing_info.start_timestamp, results.timing_info.wall_time = started, time.perf_counter() - start
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise util.NoOptimalSolutionError()
        if config.load_solutions:
            if not has_point:
                raise util.NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results


class _Loader(SolutionLoader):  # type: ignore[misc]
    def __init__(self, model: Any, solution: Solution | None, fixed: list[tuple[Any, float]]) -> None:
        self._pyomo_model, self._found, self._fixed = model, solution, fixed

    @property
    def _solution(self) -> Solution:
        if self._found is None:
            raise util.NoSolutionError()
        return self._found

    def get_number_of_solutions(self) -> int:
        return int(self._found is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _only(ComponentMap([*self._fixed, *values_in(self._pyomo_model, self._solution)]), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(duals_in(self._pyomo_model, self._solution, cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _only(ComponentMap(reduced_costs_in(self._pyomo_model, self._solution)), vars_to_load)

    def load_import_suffixes(self) -> None:
        load_imports(self._pyomo_model, self._solution)


def _only(values: Any, keys: Sequence[Any] | None) -> Any:
    return values if keys is None else ComponentMap((key, values[key]) for key in keys if key in values)
