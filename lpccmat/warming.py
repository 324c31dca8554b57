"""`warm_up`: small runs that between them call every kernel."""

import time
import warnings
from collections.abc import Callable

import numpy as np

from lpccmat.bounding import bound
from lpccmat.bounding.strengthening import strengthen
from lpccmat.compiler.compiling import compile
from lpccmat.errors import LpccWarning
from lpccmat.lp import warm
from lpccmat.lp.dense import primal
from lpccmat.lp.simplex import slack_basis
from lpccmat.lp.sparse.inverse import basis_multipliers
from lpccmat.presolve import tighten
from lpccmat.problem import Problem
from lpccmat.solving import solve
from lpccmat.solving.tree import choosing
from lpccmat.study.instances import generate
from lpccmat.support.clock import cores
from lpccmat.support.kernels.forking import PREPARING
from lpccmat.support.kernels.tiers import in_mode, runs_from_the_cache

MOST_PROCESSES = 4
"""A process takes up to a gigabyte, and more of them would only wait for the longest step."""


def warm_up(progress: Callable[[str], None] | None = None) -> float:
    """Compile every kernel into the cache on all cores, or load it from there, and return the seconds that this took.

    ``progress`` is called with the name of each part of the work as it begins. If there is work to do and no folder
    to keep it in, an `LpccWarning` comes first, and the kernels then serve this process alone.
    """
    start = time.perf_counter()
    with PREPARING:
        from lpccmat.support.kernels import background, storage

    missing = list[Callable[[], object]]()
    for name, step in STEPS.items():
        if progress is not None:
            progress(name)
        if not runs_from_the_cache(step):
            if not missing and (reason := storage.why_nothing_is_kept()):
                warnings.warn(reason, LpccWarning, stacklevel=2)
            missing.append(step)
    if (processes := min(cores(), len(missing), MOST_PROCESSES)) > 1:
        background.share_out(missing, processes)
    with in_mode("compiled"):
        for work in missing:
            work()
    return time.perf_counter() - start


def _tree() -> None:
    choosing.rehearse_dense()
    primal.rehearse()
    solve(generate("cmkpc", 100, 2, 0.2))


def _sparse_tree() -> None:
    choosing.rehearse_sparse()
    warm.rehearse()
    one = Problem([1], [[1]], row_upper=1)
    basis_multipliers(one, slack_basis(one), one.A)


def _relaxations() -> None:
    problem = generate("cmkpc", 12, 2, 0.3)
    for formulation in ("cover", "edge"):
        compile(problem, formulation, radius=2)
    compile(problem, cuts=["odd-cycle", "bqp"])
    bound(problem, "cover", radius=2)
    strengthen(problem)
    solve(problem, strategy="mip")
    choosing.rehearse("highs")


def _duality() -> None:
    both = Problem([1, -4], [[-1, -1], [2, 1]], row_upper=[-3, 12], upper=[5, np.inf], sense="min")
    bound(Problem.from_bilevel(both, [1], [0, 1], [1]), "duality")
    layers = [[1, -1, 1, 0, 0], [0, 1, 0, -1, 1]]
    tighten(Problem(np.ones(5), layers, row_lower=0.5, row_upper=0.5, upper=9, conflicts=[(1, 2), (3, 4)]))
    tighten(Problem(np.ones(500), np.ones((1, 500)), row_upper=1, sos1=[range(500)]))


def _cuts() -> None:
    bound(generate("cmkpc", 20, 2, 0.3), engine="first-order")
    bound(generate("cmkpc", 12, 2, 0.4), "cover-cuts", stop="paper")


def _semidefinite() -> None:
    bound(generate("cmkpc", 40, 2, 0.3), engine="semidefinite")


STEPS = {
    "the tree": _tree,
    "the tree over sparse LPs": _sparse_tree,
    "relaxations": _relaxations,
    "cuts": _cuts,
    "the semidefinite block": _semidefinite,
    "duality": _duality,
}
"""The longest comes first."""
