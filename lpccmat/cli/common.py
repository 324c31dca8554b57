"""What the commands that take a model file share."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from lpccmat.compiler.relaxation import Relaxation
from lpccmat.errors import LpccError
from lpccmat.formats.reading import model_files, read_problem
from lpccmat.formats.source import check_encoding
from lpccmat.problem import Problem
from lpccmat.results import BoundResult, Interrupted, Solution
from lpccmat.support.linear import LinearProgram

Result = TypeVar("Result")

NO_CONFLICTS = "the model has no conflicts"


def read_model(arguments: Namespace) -> Problem:
    """Return the command's model, unless its output would replace a file that the model comes from."""
    output, source = getattr(arguments, "output", None) or getattr(arguments, "plot", None), Path(arguments.file)
    if output and os.path.isfile(output) and os.path.isfile(source):
        check_encoding(arguments.encoding)
        if any(path.samefile(output) for path in model_files(source, arguments.encoding)):
            raise LpccError(f"{output} holds the model that is read, and would be lost. Give the output another name.")
    options = {name: getattr(arguments, name) for name in ("encoding", "relax_follower", "max_bytes", "max_conflicts")}
    return read_problem(arguments.file, **options)


def write_model(model: Problem | Relaxation, path: str) -> None:
    """Write a command's result. If that fails after all, as on a full disk, keep it in a temporary folder."""
    try:
        model.write(path)
    except LpccError as error:
        kept, name = "", Path(path).name
        with suppress(LpccError, OSError):
            spare = Path(tempfile.mkdtemp(prefix="lpccmat-"), "model.npz" if name.lower().endswith(".aux") else name)
            model.write(spare)
            kept = f" The result is in {spare}."
        raise LpccError(f"{error}{kept}") from None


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
