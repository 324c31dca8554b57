"""All the columns of the tables, for one instance. This is the work that an executor is given."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from lpccmat.bounding import bound
from lpccmat.errors import LpccError
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.solving import solve
from lpccmat.study.instances import draw, parsed_size
from lpccmat.study.peers import highs_root, scip_root
from lpccmat.support.executors import check_version

OPTIMUM_FACTOR = 12
"""The optimum, which every gap needs, gets this many times a bound's time limit."""


@dataclass(frozen=True)
class Instance:
    """One of the paper's instances, by its size and seed; or a user's file, by its name in ``size``."""

    family: str
    size: str
    seed: int = 0


@dataclass(frozen=True)
class Cell:
    """One method's answer. ``status`` is a `Status`, or ``error: ...`` with no value."""

    value: float | None
    status: str
    time: float


@dataclass(frozen=True)
class Record:
    """Everything measured on an instance. ``digest`` identifies a file's content, and ``folder`` is its place."""

    instance: Instance
    cells: dict[str, Cell]
    rejected: int = 0
    digest: str = ""
    folder: str = ""


def _ours(problem: Problem, time_limit: float, **options: Any) -> tuple[float, Status]:
    result = bound(problem, time_limit=time_limit, **options)
    return result.bound, result.status


def _optimum(problem: Problem, time_limit: float) -> tuple[float, Status]:
    solution = solve(problem, OPTIMUM_FACTOR * time_limit)
    return solution.objective, solution.status


COLUMNS: dict[str, Callable[[Problem, float], tuple[float, Status]]] = {
    "optimum": _optimum,
    "LP": partial(_ours, method="lp"),
    "B&C": highs_root,
    "SCIP": scip_root,
    "ER-ee": partial(_ours, method="edge"),
    "ER-vc": partial(_ours, method="cover", partition="approximate"),
    "ER-vc-cuts": partial(_ours, method="cover-cuts", partition="approximate", stop="paper"),
    "strong": partial(_ours, method="strong"),
}


def measure(
    version: str, instance: Instance, problem: Problem | None, columns: Sequence[str], time_limit: float
) -> Record:
    """Return the instance's record, drawing the problem if it is one of the paper's."""
    check_version(version)
    rejected, cells = 0, {}
    if problem is None:
        problem, rejected = draw(instance.family, *parsed_size(instance.size), seed=instance.seed)
    for name in columns:
        if (instance.family, name) == ("1r", "ER-ee"):  # the same LP as ER-vc, so the paper leaves it out
            continue
        start = time.perf_counter()
        try:
            value, status = COLUMNS[name](problem, time_limit)
            cells[name] = Cell(float(value), str(status), time.perf_counter() - start)
        except LpccError as error:
            cells[name] = Cell(None, f"error: {error}", time.perf_counter() - start)
    return Record(instance, cells, rejected)
