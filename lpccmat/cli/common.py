"""What the commands that take a model file share."""

from argparse import Namespace
from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from lpccmat.formats.reading import read_problem
from lpccmat.problem import Problem
from lpccmat.results import BoundResult, Interrupted, Solution
from lpccmat.support.linear import LinearProgram

Result = TypeVar("Result")

NO_CONFLICTS = "the model has no conflicts"


def read_model(arguments: Namespace) -> Problem:
    options = {name: getattr(arguments, name) for name in ("encoding", "relax_follower", "max_bytes", "max_conflicts")}
    return read_problem(arguments.file, **options)


def or_best_so_far(work: Callable[[], Result]) -> Result:
    try:
        return work()
    except Interrupted as stop:
        return cast(Result, stop.result)


def unbounded_members(problem: Problem) -> int:
    return int(np.isinf(problem.upper - problem.lower)[problem.members].sum())


def shape(lp: LinearProgram) -> dict[str, int]:
    return {"columns": lp.A.shape[1], "rows": lp.A.shape[0], "nonzeros": lp.A.nnz}


def shape_in_words(lp: LinearProgram) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in shape(lp).items())


def duration(result: BoundResult | Solution) -> str:
    delay = f"  ({result.compile_time:.2f} s on kernels that were not compiled yet)"
    return f"{result.time:.2f} s{delay * (result.compile_time >= 0.5)}"
