"""`warm_up`: small runs that between them call every kernel."""

import time
from collections.abc import Callable

import numpy as np

from lpccmat.bounding import bound
from lpccmat.bounding.strengthening import strengthen
from lpccmat.compiler.compiling import compile
from lpccmat.presolve import tighten
from lpccmat.problem import Problem
from lpccmat.solving import solve
from lpccmat.study.instances import generate
from lpccmat.support.kernels.tiers import compiling_all


def warm_up(progress: Callable[[str], None] | None = None) -> float:
    """Compile every kernel into Numba's cache, or load it from there, and return the seconds that this took.

    ``progress`` is called with the name of each part of the work as it begins.
    """
    start = time.perf_counter()
    with compiling_all():
        for name, work in STEPS.items():
            if progress is not None:
                progress(name)
            work()
    return time.perf_counter() - start


def _relaxations() -> None:
    problem = generate("cmkpc", 12, 2, 0.3)
    for formulation in ("cover", "edge"):
        compile(problem, formulation, radius=2)
    compile(problem, cuts=["odd-cycle", "bqp"])
    bound(problem, "cover", radius=2)
    strengthen(problem)
    both = Problem([1, -4], [[-1, -1], [2, 1]], row_upper=[-3, 12], upper=[5, np.inf], sense="min")
    bound(Problem.from_bilevel(both, [1], [0, 1], [1]), "duality")
    tighten(Problem(np.ones(500), np.ones((1, 500)), row_upper=1, sos1=[range(500)]))


def _cuts() -> None:
    problem = generate("cmkpc", 20, 2, 0.3)
    for engine in ("projected", "first-order"):
        bound(problem, engine=engine)
    bound(generate("cmkpc", 12, 2, 0.4), "cover-cuts", stop="paper")


def _semidefinite() -> None:
    bound(generate("cmkpc", 40, 2, 0.3), engine="semidefinite")


def _searches() -> None:
    solve(generate("cmkpc", 12, 2, 0.3), strategy="mip")
    solve(generate("cmkpc", 40, 20, 0.03).replace(integer=True), strategy="tree", threads=1)
    for size in (("cmkpc", 100, 2, 0.2), ("tpesc", 50, 5, 0.12)):
        solve(generate(*size))


STEPS = {"relaxations": _relaxations, "cuts": _cuts, "the semidefinite block": _semidefinite, "the tree": _searches}
