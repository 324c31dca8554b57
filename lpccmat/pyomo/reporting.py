"""A run as Pyomo's users expect to see it: a log, and ``SolverResults``."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

from pyomo import opt
from pyomo.core import Constraint, Var
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager

from lpccmat.errors import LpccError
from lpccmat.models.builder import unique_names
from lpccmat.problem import Problem
from lpccmat.pyomo.values import duals_in, reduced_costs_in
from lpccmat.results import Progress, Solution, Status
from lpccmat.solving import solve
from lpccmat.support.files import FilePath, as_path

ENDINGS = {
    Status.OPTIMAL: ("ok", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded"),
    Status.TIME_LIMIT: ("aborted", "maxTimeLimit"),
    Status.MEMORY_LIMIT: ("aborted", "resourceInterrupt"),
    Status.NUMERICAL_LIMIT: ("warning", "other"),
}


@contextmanager
def log_streams(tee: bool, path: FilePath | None) -> Iterator[list[TextIO]]:
    """Yield the screen, a file, both or neither."""
    with ExitStack() as stack:
        streams = [sys.stdout] * bool(tee)
        if path is not None:
            try:
                streams.append(stack.enter_context(as_path(path).open("w", encoding="utf-8")))
            except OSError as error:
                raise LpccError(f"{path} cannot be written: {error.strerror or error}.") from None
        yield streams


def logged_solve(problem: Problem, options: dict[str, Any], streams: Sequence[TextIO]) -> Solution:
    """Solve, with a line on each stream about once a second and at the end. All variables become stale."""
    StaleFlagManager.mark_all_as_stale()
    due, also = 1.0, options.get("progress")

    def say(line: str) -> None:
        for stream in streams:
            print(f"lpccmat: {line}", file=stream, flush=True)

    def report(now: Progress) -> None:
        nonlocal due
        if now.time >= due:
            due = now.time + 1
            say(f"{now.time:.0f} s, point {now.objective:.8g}, bound {now.bound:.8g}, {now.nodes:,} nodes")
        if also is not None:
            also(now)

    if streams:
        options = options | {"progress": report}
    solution = solve(problem, **options)
    say(f"{solution.status}, objective {solution.objective:.10g}, bound {solution.bound:.10g}")
    if solution.status is Status.INFEASIBLE:
        say("lpccmat.explain(lpccmat.from_pyomo(model)) says why")
    return solution


def results_of(model: Any, problem: Problem, solution: Solution) -> Any:
    """Return how a run ended, without its point."""
    results, (status, condition) = opt.SolverResults(), ENDINGS[solution.status]
    results.solver.name, results.solver.message = "lpccmat", str(solution.status)
    results.solver.time = results.solver.wallclock_time = solution.time
    results.solver.status = opt.SolverStatus(status)
    results.solver.termination_condition = opt.TerminationCondition(condition)
    results.problem.name, results.problem.sense = model.name, "maximize" if problem.sense == "max" else "minimize"
    results.problem.lower_bound, results.problem.upper_bound = sorted((solution.objective, solution.bound))
    results.problem.number_of_constraints, results.problem.number_of_variables = problem.A.shape
    results.problem.number_of_nonzeros = problem.A.nnz
    return results


def pyomo_solution(solution: Solution, values: list[tuple[Any, float]]) -> tuple[Any, Any]:
    """Return a point as Pyomo's ``Solution``, and the map from its names to the variables."""
    point, symbols = opt.Solution(), SymbolMap()
    point.status = opt.SolutionStatus("optimal" if solution.status is Status.OPTIMAL else "feasible")
    point.gap, point._cuid = abs(solution.objective - solution.bound), False
    for name, (variable, value) in zip(unique_names(variable.name for variable, _ in values), values, strict=True):
        symbols.addSymbol(variable, name)
        point.variable[name] = {"Value": value}
    return point, symbols


def keep_in_results(
    results: Any, model: Any, solution: Solution, values: list[tuple[Any, float]], suffixes: Iterable[str]
) -> None:
    """Put a point in the results, for ``model.solutions.load_from``, with ``dual`` and ``rc`` if they are listed."""
    point, symbols = pyomo_solution(solution, values)
    for variable, value in reduced_costs_in(model, solution) if "rc" in suffixes else ():
        point.variable[symbols.byObject[id(variable)]]["Rc"] = value
    for constraint, value in duals_in(model, solution) if "dual" in suffixes else ():
        symbols.addSymbol(constraint, name := constraint.name)
        point.constraint[name] = {"Dual": value}
    results.solution.insert(point)
    # Names alone serve a copy of the model too, but Pyomo looks for them only in plain blocks.
    plain = {id(each): each.name for each in model.model().component_data_objects((Var, Constraint))}
    if not symbols.byObject.items() <= plain.items():
        results._smap = symbols


def keep_in_model(model: Any, solution: Solution, values: list[tuple[Any, float]]) -> None:
    """Make this run's point, if it has one, the only one in ``model.solutions``. A mere block has no such list."""
    if model.parent_block() is not None or not hasattr(model, "solutions"):
        return
    model.solutions.clear(clear_symbol_maps=False)
    if solution.x is not None:
        point, symbols = pyomo_solution(solution, values)
        model.solutions.add_symbol_map(symbols)
        model.solutions.index = model.solutions.add_solution(point, id(symbols))
