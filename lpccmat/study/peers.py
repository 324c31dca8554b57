"""The root bounds of two branch-and-cut solvers, which stand in for the paper's CPLEX."""

import tempfile
import warnings
from typing import Any

import numpy as np

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.lp.highs import Outcome, Solver
from lpccmat.presolve.tightening import lp_box
from lpccmat.problem import Problem
from lpccmat.results import Status
from lpccmat.solving.engines.mip import with_binaries
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.extras import require

HIGHS_STATUSES = {
    Outcome.OPTIMAL: Status.CONVERGED,
    Outcome.CUT_OFF: Status.CONVERGED,
    Outcome.STOPPED: Status.TIME_LIMIT,
    Outcome.INFEASIBLE: Status.INFEASIBLE,
    Outcome.UNBOUNDED: Status.UNBOUNDED,
}
SCIP_STATUSES = {
    "optimal": Status.CONVERGED,
    "nodelimit": Status.CONVERGED,
    "timelimit": Status.TIME_LIMIT,
    "memlimit": Status.MEMORY_LIMIT,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
}
"""Any other ending of either solver is a failure, and gives no bound."""


def highs_root(problem: Problem, time_limit: float) -> tuple[float, Status]:
    """Return the bound of HiGHS, with its default cuts, after the root node of the paper's MIP."""
    clock, members = Clock(time_limit), problem.members
    try:
        box = lower, upper = lp_box(problem, members, clock, proven=False, all_or_none=True)
        if np.isinf(upper - lower)[members].any():
            raise LpccError("a member is unbounded, so there is no MIP.")
        mip, integer = with_binaries(problem, box, members, cliques=False)
        solver = Solver(mip, clock, integer, mip_max_nodes=1, mip_rel_gap=0.0)
        outcome = solver.run()
    except OutOfTime:
        return -problem.sign * np.inf, Status.TIME_LIMIT
    status, value = HIGHS_STATUSES.get(outcome, Status.NUMERICAL_LIMIT), -np.inf
    if status is Status.INFEASIBLE:
        value = np.inf
    elif integer.any() and status in (Status.CONVERGED, Status.TIME_LIMIT):
        value = solver.mip_bound
    elif outcome is Outcome.OPTIMAL:
        value = solver.objective
    return problem.sign * value + problem.offset, status


def scip_model(problem: Problem, time_limit: float) -> Any:
    """Return SCIP, with default settings, holding the problem with its sets, and one SOS1 for each other conflict."""
    model = require("pyscipopt", "scip", "A comparison with SCIP").Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=LpccWarning):
        problem.write(f"{folder}/model.mps")
        model.readProblem(f"{folder}/model.mps")
    model.setParam("limits/time", min(time_limit, 1e20))
    return model


def scip_root(problem: Problem, time_limit: float) -> tuple[float, Status]:
    """Return SCIP's bound after one node."""
    model = scip_model(problem, time_limit)
    model.setParam("limits/nodes", 1)
    try:
        model.optimize()
    except Exception as error:  # PySCIPOpt has no class of its own for SCIP's errors
        raise LpccError(str(error)) from error
    if model.getStatus() == "userinterrupt":  # SCIP catches Ctrl-C itself
        raise KeyboardInterrupt
    if (status := SCIP_STATUSES.get(model.getStatus())) is None:
        return -problem.sign * np.inf, Status.NUMERICAL_LIMIT
    value = model.getDualbound()
    return value * np.inf if model.isInfinity(abs(value)) else value, status
