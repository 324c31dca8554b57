"""How a run of an exact solver ended, and the other solvers, timed."""

import math
from pathlib import Path
from typing import NamedTuple

from highspy import Highs
from pyscipopt import Model
from scipy.optimize import Bounds, LinearConstraint, milp

import lpccmat as lm
from lpccmat.lp.highs import load
from lpccmat.solving.engines.mip import with_binaries
from lpccmat.study.peers import scip_model

from .measure import seconds

GAP = 1e-4
"""The relative gap at which the runs on large models stop."""


class Ending(NamedTuple):
    """A run is ``done`` if it proved the optimum, or that there is no point."""

    time: float
    done: bool
    objective: float
    bound: float
    certified: bool = True

    @classmethod
    def of(cls, solution: lm.Solution) -> "Ending":
        done = solution.status in ("optimal", "infeasible")
        return cls(solution.time, done, solution.objective, solution.bound, solution.certified)

    def __str__(self) -> str:
        """Show the time, or at a limit the gap."""
        if self.done:
            return f"{self.time:.3g}"
        if not math.isfinite(self.objective):
            return "no point"
        gap = abs(self.bound - self.objective) / max(abs(self.objective), 1e-9)
        return f"gap {100 * gap:.2g} %" if gap < 1 else "gap over 100 %"

    def lies_outside(self, sign: float, point: float, bound: float, tolerance: float) -> bool:
        """Say whether the run's bound passes a known point, or its point a known bound. ``sign`` is 1 for a minimum."""
        return _exceeds(sign * self.bound, sign * point, tolerance) or _exceeds(
            -sign * self.objective, -sign * bound, tolerance
        )

    def must_agree(self, *others: "Ending") -> None:
        """Stop the benchmark if an optimum lies outside what another run brackets."""
        for one, other in [pair for each in others for pair in ((self, each), (each, self)) if pair[0].done]:
            low, high = sorted((other.objective, other.bound))
            if _exceeds(one.objective, high, 2 * GAP) or _exceeds(-one.objective, -low, 2 * GAP):
                raise AssertionError(f"{one!r} contradicts {other!r}")


def _exceeds(value: float, limit: float, tolerance: float) -> bool:
    return value > limit and (math.isinf(limit) or value - limit > tolerance * max(1, abs(limit)))


def in_scip(problem: lm.Problem | Path, limit: float, gap: float = 0.0) -> Ending:
    """Time SCIP on a problem's conflicts and sets, or on a file as it reads that itself."""
    if isinstance(problem, Path):
        (model := Model()).hideOutput()
        model.readProblem(str(problem))
        model.setParam("limits/time", limit)
    else:
        model = scip_model(problem, limit)
    model.setParam("limits/gap", gap)
    time, ends = seconds(model.optimize), (model.getPrimalbound(), model.getDualbound())
    objective, bound = (end * math.inf if model.isInfinity(abs(end)) else end for end in ends)
    return Ending(time, model.getStatus() in ("optimal", "gaplimit", "infeasible"), objective, bound)


def in_highs(model: lm.Problem | Path, limit: float, gap: float) -> Ending:
    """Time HiGHS's MIP at its defaults on a model with no conflicts, or on a file as it reads that itself."""
    if isinstance(model, Path):
        (highs := Highs()).setOptionValue("output_flag", False)
        highs.readModel(str(model))
    else:
        highs = load(model, model.integer)
    highs.setOptionValue("time_limit", float(limit))
    highs.setOptionValue("mip_rel_gap", gap)
    time, status, info = seconds(highs.run), highs.getModelStatus().name, highs.getInfo()
    if status == "kNotset":
        raise ValueError("HiGHS refuses the model, as it does a nonconvex QP.")
    return Ending(time, status in ("kOptimal", "kInfeasible"), info.objective_function_value, info.mip_dual_bound)


def in_milp(problem: lm.Problem, limit: float) -> Ending:
    """Time the paper's MIP, which has one binary for a pair, in SciPy's HiGHS at its default gap of 1e-4."""
    mip, integer = with_binaries(problem, (problem.lower, problem.upper), problem.members)
    rows, box, ends = LinearConstraint(mip.A, mip.row_lower, mip.row_upper), Bounds(mip.lower, mip.upper), []
    options = {"constraints": rows, "bounds": box, "integrality": integer, "options": {"time_limit": limit}}
    time = seconds(lambda: ends.append(milp(mip.sign * mip.c, **options)))
    found = (math.inf, -math.inf) if ends[0].x is None else (ends[0].fun, ends[0].mip_dual_bound)
    return Ending(time, ends[0].status == 0, *(mip.sign * end + problem.offset for end in found))
