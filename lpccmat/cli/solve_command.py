"""The command ``solve``."""

import os
import shlex
import warnings
from argparse import Namespace
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial

import numpy as np

from lpccmat import solving
from lpccmat.cli.common import NO_CONFLICTS, duration, or_best_so_far, read_model
from lpccmat.cli.output import ProgressLine, outward, print_json, print_table, printable
from lpccmat.errors import LpccError, LpccWarning
from lpccmat.formats import solutions
from lpccmat.formats.writing import check_output
from lpccmat.problem import Problem
from lpccmat.results import Progress, Solution, Status
from lpccmat.support.executors import dask_cluster


def solve(arguments: Namespace) -> None:
    if arguments.output is not None:
        check_output(arguments.output, solutions.ENDINGS)
    problem = read_model(arguments)
    options = {name: getattr(arguments, name) for name in ("time_limit", "strategy", "gap", "threads")}
    cluster = nullcontext() if arguments.scheduler is None else dask_cluster(arguments.scheduler)
    with cluster as executor, ProgressLine("starting") as line:
        options |= {"progress": partial(_show_search, line), "executor": executor}
        solution = or_best_so_far(lambda: solving.solve(problem, **options))
    written = False
    try:
        written = arguments.output is not None and _write(solution, arguments.output)
    finally:  # an output that fails must not cost the answer
        if arguments.json:
            print_json(solutions.json_fields(solution) | {"sense": problem.sense})
        else:
            _print_solution(solution, problem, arguments, written=written)


def _write(solution: Solution, path: str) -> bool:
    if solution.x is not None or path.lower().endswith(".json"):
        solution.write(path)
        return True
    if os.path.isfile(path):  # a script must not take it for this run's
        raise LpccError(f"there is no point to write, so {path} still holds what it did before this run.")
    warnings.warn(f"{path} was not written, since there is no point.", LpccWarning, stacklevel=1)
    return False


def _print_solution(solution: Solution, problem: Problem, arguments: Namespace, *, written: bool) -> None:
    lines = {"status": str(solution.status)}
    if solution.status is Status.INFEASIBLE:
        lines["why"] = f"lpccmat explain {printable(shlex.quote(arguments.file))}"
    else:
        lines["objective"] = "none found" if solution.x is None else f"{solution.objective:.10g}"
        lines["bound"] = outward(solution.bound, problem.sense)
    if solution.x is not None and np.isfinite(solution.gap):
        lines["gap"] = f"{100 * solution.gap:.2g} %" if solution.gap < 0.1 else f"{100 * solution.gap:.0f} %"
    lines["certified"] = "yes" if solution.certified else "no; it rests on HiGHS's MIP"
    for k, each in enumerate(solution.followers):
        check = "its own LP agrees" if each.checked else f"its own LP gives {each.optimum:.10g}"
        lines["follower" + f" {k}" * (len(solution.followers) > 1)] = f"{each.objective:.10g}  ({check})"
    lines |= {"nodes": f"{solution.nodes:,}"} | ({"used": "; ".join(solution.structure)} if solution.structure else {})
    lines |= {"time": duration(solution), **({} if problem.members.size else {"note": NO_CONFLICTS})}
    print_table(lines | ({"wrote": arguments.output} if written else {}))
    if solution.x is None or written:
        return
    if (levels := solution.bilevel) is None:
        _print_nonzero("nonzero variables", zip(problem.column_names, solution.x.tolist(), strict=True))
    else:
        _print_nonzero("the leader's nonzero variables", levels.leader.items())
        _print_nonzero(
            "the follower" + ("s'" if len(solution.followers) > 1 else "'s") + " nonzero variables",
            levels.follower.items(),
        )


def _print_nonzero(heading: str, values: Iterable[tuple[str, float]]) -> None:
    lines = [f"  {printable(name)} = {value:.10g}" for name, value in values if value]
    print("", heading, *lines or ["  none"], sep="\n")


def _show_search(line: ProgressLine, now: Progress) -> None:
    point, bound = (f"{value:.8g}" if np.isfinite(value) else "none" for value in (now.objective, now.bound))
    gap = f"  gap {100 * now.gap:.2f} %" if np.isfinite(now.gap) else ""
    line.text = f"point {point}  bound {bound}{gap}  {now.nodes:,} nodes"
