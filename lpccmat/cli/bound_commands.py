"""The commands that bound a model, or write a relaxation or a tighter model."""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lpccmat import bounding, presolve
from lpccmat.bounding import strengthening
from lpccmat.cli.common import (
    NO_CONFLICTS,
    duration,
    or_best_so_far,
    read_model,
    shape,
    shape_in_words,
    unbounded_members,
    write_model,
)
from lpccmat.cli.output import ProgressLine, outward, print_json, print_table
from lpccmat.compiler import compiling
from lpccmat.errors import LpccError
from lpccmat.formats.writing import ONE_LEVEL, check_output
from lpccmat.problem import Problem
from lpccmat.results import BoundResult, Status, Step


def bound(arguments: Namespace) -> None:
    if arguments.plot is not None:
        from lpccmat import plots

        plots.check_picture(arguments.plot)
    problem = read_model(arguments)
    result = _bound(problem, arguments, stop=arguments.stop)
    if arguments.json:
        print_json(vars(result) | {"relaxation": shape(result.relaxation), "sense": problem.sense})
    else:
        _print_bound(result, problem)
    if arguments.plot is not None:
        plots.bound_history(result, arguments.plot)


def _print_bound(result: BoundResult, problem: Problem) -> None:
    side = "an upper bound on the maximum" if problem.sense == "max" else "a lower bound on the minimum"
    lines = {
        "bound": f"{outward(result.bound, problem.sense)}  ({side})",
        "status": result.status,
        "certified": "yes" if result.certified else f"no; {_proven(result, problem)}",
        "method": f"{result.method}, on the {result.engine} engine",
        "relaxation": shape_in_words(result.relaxation),
        "time": duration(result),
    }
    if not problem.members.size:
        lines["note"] = f"{NO_CONFLICTS}, so this is the value of its LP"
    elif result.status is Status.UNBOUNDED:
        lines["note"] = "the relaxation is unbounded; the model itself may not be"
    print_table(lines)


def compile(arguments: Namespace) -> None:
    check_output(arguments.output, ONE_LEVEL)
    shape = (arguments.formulation, arguments.cuts, arguments.level, arguments.literal)
    if arguments.method and shape != ("cover", None, 1, False):
        raise LpccError("--method chooses the relaxation; leave out --formulation, --cuts, --level and --literal.")
    if not arguments.method and (arguments.engine, arguments.time_limit) != ("auto", None):
        raise LpccError("--engine and --time-limit belong to a bound run; add --method, or leave them out.")
    problem, lines = read_model(arguments), {}
    if arguments.method:
        result = _bound(problem, arguments)
        relaxation, lines = result.relaxation, {"bound": f"{outward(result.bound, problem.sense)}  ({result.status})"}
    else:
        options = {name: getattr(arguments, name) for name in ("radius", "cuts", "level", "max_nonzeros")}
        relaxation = compiling.compile(
            problem, arguments.formulation, arguments.partition, reduced=not arguments.literal, **options
        )
    write_model(relaxation, arguments.output)
    print_table({"wrote": arguments.output, "relaxation": shape_in_words(relaxation), **lines})


def strengthen(arguments: Namespace) -> None:
    check_output(arguments.output)
    problem, start = read_model(arguments), time.perf_counter()
    options = {
        name: getattr(arguments, name) for name in ("time_limit", "partition", "radius", "max_cuts", "max_density")
    }
    with ProgressLine("starting") as line:
        tighter = or_best_so_far(lambda: strengthening.strengthen(problem, progress=_shown(line, problem), **options))
    write_model(tighter, arguments.output)
    limit = None if arguments.time_limit is None else max(arguments.time_limit - (time.perf_counter() - start), 0.4) / 2
    bounds = (or_best_so_far(partial(bounding.bound, model, "lp", time_limit=limit)) for model in (problem, tighter))
    before, after = (outward(each.bound, problem.sense) for each in bounds)
    cuts = tighter.A.shape[0] - problem.A.shape[0]
    print_table({"wrote": arguments.output, "cuts": cuts, "LP bound": f"{after}  (was {before})"})


def tighten(arguments: Namespace) -> None:
    check_output(arguments.output)
    problem = read_model(arguments)
    with ProgressLine("tightening"):
        tighter = or_best_so_far(lambda: presolve.tighten(problem, arguments.time_limit))
    write_model(tighter, arguments.output)
    moved = int((tighter.lower > problem.lower).sum() + (tighter.upper < problem.upper).sum())
    before, after = unbounded_members(problem), unbounded_members(tighter)
    print_table({"wrote": arguments.output, "bounds moved": moved, "unbounded members": f"{after}  (was {before})"})


def _proven(result: BoundResult, problem: Problem) -> str:
    known = np.isfinite(result.certified_bound)
    return f"{outward(result.certified_bound, problem.sense)} is" if known else "no finite bound is"


def _shown(line: ProgressLine, problem: Problem) -> Callable[[Step], None]:
    def show(step: Step) -> None:
        line.text = f"bound {outward(step.bound, problem.sense)}  {step.stage}, {step.rows:,} rows"

    return show


def _bound(problem: Problem, arguments: Namespace, **options: Any) -> BoundResult:
    options |= {
        name: getattr(arguments, name)
        for name in ("method", "partition", "radius", "engine", "time_limit", "max_nonzeros")
    }
    with ProgressLine("starting") as line:
        return or_best_so_far(lambda: bounding.bound(problem, progress=_shown(line, problem), **options))
