"""The commands that take a model file, with one function for each."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from lpccmat import bounding, plots, presolve, solving
from lpccmat.bounding import compiling, strengthening
from lpccmat.cli.output import ProgressLine, outward, print_json, print_table, printable
from lpccmat.compiler.neighbourhoods import check_radius
from lpccmat.compiler.relaxation import base_blocks
from lpccmat.compiler.size import size_of
from lpccmat.errors import LpccError, LpccWarning, TooLargeError
from lpccmat.formats import check_output, read_problem, solutions
from lpccmat.problem import Problem
from lpccmat.results import BoundResult, Interrupted, Progress, Status, Step
from lpccmat.support.linear import LinearProgram
from lpccmat.support.options import MAX_NONZEROS
from lpccmat.support.threads import Clock

Result = TypeVar("Result")

NO_CONFLICTS = "the model has no conflicts"


def bound(arguments: Namespace) -> None:
    if arguments.plot:
        plots.check_picture(arguments.plot)
    problem = _read(arguments)
    result = _bound(problem, arguments, stop=arguments.stop)
    if arguments.plot:
        plots.bound_history(result, arguments.plot)
    if arguments.json:
        print_json(vars(result) | {"relaxation": _shape(result.relaxation), "sense": problem.sense})
        return
    side = "an upper bound on the maximum" if problem.sense == "max" else "a lower bound on the minimum"
    lines = {
        "bound": f"{outward(result.bound, problem.sense)}  ({side})",
        "status": result.status,
        "certified": "yes" if result.certified else f"no; {_proven(result, problem)}",
        "method": f"{result.method}, on the {result.engine} engine",
        "relaxation": _in_words(result.relaxation),
        "time": f"{result.time:.2f} s",
    }
    if not problem.members.size:
        lines["note"] = f"{NO_CONFLICTS}, so this is the value of its LP"
    elif result.status is Status.UNBOUNDED:
        lines["note"] = "the relaxation is unbounded; the model itself may not be"
    print_table(lines)


def compile(arguments: Namespace) -> None:
    check_output(arguments.output)
    shape = (arguments.formulation, arguments.cuts, arguments.level, arguments.literal)
    if arguments.method and shape != ("cover", None, 1, False):
        raise LpccError("--method chooses the relaxation; leave out --formulation, --cuts, --level and --literal.")
    if not arguments.method and (arguments.engine, arguments.time_limit) != ("auto", None):
        raise LpccError("--engine and --time-limit belong to a bound run; add --method, or leave them out.")
    problem, lines = _read(arguments), {}
    if arguments.method:
        result = _bound(problem, arguments)
        relaxation, lines = result.relaxation, {"bound": f"{outward(result.bound, problem.sense)}  ({result.status})"}
    else:
        options = {name: getattr(arguments, name) for name in ("radius", "cuts", "level", "max_nonzeros")}
        relaxation = compiling.compile(
            problem, arguments.formulation, arguments.partition, reduced=not arguments.literal, **options
        )
    relaxation.write(arguments.output)
    print_table({"wrote": arguments.output, "relaxation": _in_words(relaxation), **lines})


def solve(arguments: Namespace) -> None:
    if arguments.output:
        check_output(arguments.output, solutions.ENDINGS)
    problem = _read(arguments)
    options = {name: getattr(arguments, name) for name in ("time_limit", "strategy", "gap", "threads")}
    with ProgressLine("starting") as line:
        solution = _or_best_so_far(lambda: solving.solve(problem, progress=partial(_show_search, line), **options))
    written = arguments.output and (solution.x is not None or arguments.output.lower().endswith(".json"))
    if written:
        solution.write(arguments.output)
    elif arguments.output:
        warnings.warn(f"{arguments.output} was not written, since there is no point.", LpccWarning, stacklevel=1)
    if arguments.json:
        print_json(vars(solution) | {"sense": problem.sense})
        return
    lines = {"status": str(solution.status)}
    if solution.status is not Status.INFEASIBLE:
        lines["objective"] = "none found" if solution.x is None else f"{solution.objective:.10g}"
        lines["bound"] = f"{solution.bound:.10g}"
    if solution.x is not None and np.isfinite(solution.gap):
        lines["gap"] = f"{100 * solution.gap:.2g} %" if solution.gap < 0.1 else f"{100 * solution.gap:.0f} %"
    lines |= {"time": f"{solution.time:.2f} s", **({} if problem.members.size else {"note": NO_CONFLICTS})}
    print_table(lines | ({"wrote": arguments.output} if written else {}))
    if solution.x is not None and solution.x.any() and not written:
        print("\nnonzero variables")
        for j in np.flatnonzero(solution.x).tolist():
            print(f"  {printable(problem.column_names[j])} = {solution.x[j]:.10g}")


def strengthen(arguments: Namespace) -> None:
    check_output(arguments.output)
    problem = _read(arguments)
    options = {
        name: getattr(arguments, name) for name in ("time_limit", "partition", "radius", "max_cuts", "max_density")
    }
    with ProgressLine("starting") as line:
        tighter = _or_best_so_far(lambda: strengthening.strengthen(problem, progress=_shown(line, problem), **options))
    tighter.write(arguments.output)
    before, after = (outward(bounding.bound(model, "lp").bound, problem.sense) for model in (problem, tighter))
    cuts = tighter.A.shape[0] - problem.A.shape[0]
    print_table({"wrote": arguments.output, "cuts": cuts, "LP bound": f"{after}  (was {before})"})


def tighten(arguments: Namespace) -> None:
    check_output(arguments.output)
    problem = _read(arguments)
    with ProgressLine("tightening"):
        tighter = _or_best_so_far(lambda: presolve.tighten(problem, arguments.time_limit))
    tighter.write(arguments.output)
    moved = int((tighter.lower > problem.lower).sum() + (tighter.upper < problem.upper).sum())
    before, after = _unbounded_members(problem), _unbounded_members(tighter)
    print_table({"wrote": arguments.output, "bounds moved": moved, "unbounded members": f"{after}  (was {before})"})


def info(arguments: Namespace) -> None:
    problem = _read(arguments)
    members = problem.members
    facts: dict[str, Any] = {
        "sense": problem.sense,
        **_shape(problem),
        "integers": int(problem.integer.sum()),
    }
    facts |= {"conflicts": problem.conflict_count, "sets": len(problem.sets), "members": members.size}
    facts["unbounded_members"] = _unbounded_members(problem)
    check_radius(arguments.radius)
    sizes, note = {}, None if members.size else NO_CONFLICTS
    try:
        for formulation, partition in (("cover", arguments.partition), ("edge", "all")):
            sets = compiling.disjunctions_of(problem, formulation, partition, Clock())
            lifting = compiling.lifting_of(problem, sets, True, arguments.radius, MAX_NONZEROS)
            sizes[formulation] = len(sets), size_of(lifting, base_blocks(lifting))
    except TooLargeError as error:
        note = str(error)
    if arguments.json:
        predicted = {name: {"disjunctions": count, **size._asdict()} for name, (count, size) in sizes.items()}
        print_json(facts | {"cover": None, "edge": None} | predicted)
        return
    lines = {name.replace("_", " "): value for name, value in facts.items()}
    if members.size:
        lines |= {name: f"{count:,} disjunctions, {size}" for name, (count, size) in sizes.items()}
    if note:
        lines["note"] = note
    print_table(lines)


def _unbounded_members(problem: Problem) -> int:
    return int(np.isinf(problem.upper - problem.lower)[problem.members].sum())


def _proven(result: BoundResult, problem: Problem) -> str:
    known = np.isfinite(result.certified_bound)
    return f"{outward(result.certified_bound, problem.sense)} is" if known else "no finite bound is"


def _read(arguments: Namespace) -> Problem:
    options = {name: getattr(arguments, name) for name in ("encoding", "max_bytes", "max_conflicts")}
    return read_problem(arguments.file, **options)


def _or_best_so_far(work: Callable[[], Result]) -> Result:
    try:
        return work()
    except Interrupted as stop:
        return cast(Result, stop.result)


def _shown(line: ProgressLine, problem: Problem) -> Callable[[Step], None]:
    def show(step: Step) -> None:
        line.text = f"bound {outward(step.bound, problem.sense)}  {step.stage}, {step.rows:,} rows"

    return show


def _show_search(line: ProgressLine, now: Progress) -> None:
    point, bound = (f"{value:.8g}" if np.isfinite(value) else "none" for value in (now.objective, now.bound))
    gap = f"  gap {100 * now.gap:.2f} %" if np.isfinite(now.gap) else ""
    line.text = f"point {point}  bound {bound}{gap}  {now.nodes:,} nodes"


def _bound(problem: Problem, arguments: Namespace, **options: Any) -> BoundResult:
    options |= {
        name: getattr(arguments, name)
        for name in ("method", "partition", "radius", "engine", "time_limit", "max_nonzeros")
    }
    with ProgressLine("starting") as line:
        return _or_best_so_far(lambda: bounding.bound(problem, progress=_shown(line, problem), **options))


def _shape(lp: LinearProgram) -> dict[str, int]:
    return {"columns": lp.A.shape[1], "rows": lp.A.shape[0], "nonzeros": lp.A.nnz}


def _in_words(lp: LinearProgram) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in _shape(lp).items())
