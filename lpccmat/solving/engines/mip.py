"""The paper's MIP: a binary for each boxed member, and at most one of them on in each clique of conflicts.

HiGHS gives nothing by which to check a MIP's bound, and tests/planted.py finds false ones: with its presolve at any
range of the numbers, and without it where they range widely. So a bound counts only on a model that is fit, which is
solved without presolve. On any other, the MIP just finds points.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from lpccmat.cuts.cliques import edge_cover
from lpccmat.cuts.graph import Graph
from lpccmat.lp.highs import TOLERANCES, Outcome, Solver
from lpccmat.lp.tolerances import FAR, MIP_SOLVER, RESIDUE, smallest
from lpccmat.presolve.parts import restricted
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, canonical, entry_rows, pattern, units
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Box, LinearProgram

FIT_ENTRIES, FIT = 1e4, 1e6
"""In a fit model the entries lie within the first ratio of each other. The costs lie within the second, and so do the
sides and bounds."""

FIT_INTEGERS = 1e7
"""The entries' ratio times the widest range of an integer is at most this. False verdicts begin at about 1e9."""

START_NODES = 500
"""Completing a start stops after this many nodes."""

UNFIT_NODES = 5000
"""A MIP that only finds points stops after this many nodes."""

OPTIONS: dict[str, Any] = dict.fromkeys(("mip_feasibility_tolerance", *TOLERANCES), MIP_SOLVER) | {"mip_abs_gap": 0.0}


class Mip:
    """The problem in HiGHS, with binaries on some of its members. It hands each point to ``offer`` as it finds it.

    For a ``heuristic``, a false bound can only cost a point. So it keeps HiGHS's presolve, and every bound is trusted.
    """

    def __init__(
        self,
        problem: Problem,
        box: Box,
        members: Ints,
        clock: Clock,
        gap: float,
        offer: Callable[[Floats], None],
        *,
        heuristic: bool = False,
    ) -> None:
        # A huge bound that the rows tighten need not make the model unfit.
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for side, near in ((lower, np.floor(box[0])), (upper, np.ceil(box[1]))):
            far = np.isfinite(side) & (np.abs(side) > FAR) & (np.abs(near) <= FAR)
            side[far] = near[far]
        self._bounds = lower, upper
        model, integer = with_binaries(problem.unchecked(lower=lower, upper=upper), box, members)
        self.trusted, self.gave_bound = heuristic or is_fit(model, integer), False
        options = OPTIONS.copy()
        if not heuristic:
            options |= {"presolve": "off"} if self.trusted else {"mip_max_nodes": UNFIT_NODES}
        # HiGHS is not told the offset, which may cancel most of what a relative gap is a share of.
        self._solver = Solver(model, clock, integer, mip_rel_gap=0.0 if model.offset else gap, **options)
        self._cost, self._offset = model.sign * model.c, model.sign * model.offset
        self._is_enough: Callable[[float], bool] | None = None
        self.clock, self._members, self._integers = clock, members, np.flatnonzero(problem.integer)
        self._start: Floats | None = None
        self._solver.follow_mip(lambda x: offer(x[: lower.size]), self._note_bound)

    def start_from(self, x: Floats | None) -> None:
        """Begin the next run at a point, of which x may be only the first columns."""
        self._start = x

    def _note_bound(self, bound: float) -> bool:
        if self._is_enough is None or not (self.trusted and np.isfinite(bound)):
            return False
        self.gave_bound = True
        return self._is_enough(self._with_margin(bound))

    def _with_margin(self, bound: float) -> float:
        return bound - RESIDUE * abs(bound) + self._offset

    def solve(
        self, box: Box, *, any_point: bool = False, is_enough: Callable[[float], bool] | None = None
    ) -> tuple[Outcome, float, Floats | None]:
        """Return how the run ended, a bound over the box that is -inf unless it is trusted, and the best point.

        While the run lasts, ``is_enough`` is asked whether the bound so far will do.
        """
        solver, start, self._start = self._solver, self._start, None
        within = np.maximum(box[0], self._bounds[0]), np.minimum(box[1], self._bounds[1])
        solver.set_cost(0 * self._cost if any_point else self._cost)
        whole = None if start is None else self._completed(start, within)
        solver.set_bounds(*within)
        if whole is not None:
            solver.start_at(whole)
        self._is_enough = is_enough
        outcome, bound, x = solver.run(), -np.inf, solver.x
        if outcome is Outcome.INFEASIBLE:
            bound, x = np.inf, None
        elif outcome in (Outcome.OPTIMAL, Outcome.STOPPED) and not any_point:
            bound = self._with_margin(solver.mip_bound)
        bound, self._is_enough = bound if self.trusted else -np.inf, None
        self.gave_bound |= bound > -np.inf
        return outcome, bound, None if x is None else np.clip(x[: box[0].size], *box)

    def _completed(self, start: Floats, box: Box) -> Floats | None:
        """Return a point of the MIP with the start's integers and zeros.

        HiGHS would complete it too, but reports the bounds of that restricted search as if they were the model's.
        """
        members = self._members[self._members < start.size]
        fixed = np.r_[self._integers[self._integers < start.size], members[start[members] == 0]]
        lower, upper = box[0].copy(), box[1].copy()
        lower[fixed] = upper[fixed] = np.clip(start[fixed], lower[fixed], upper[fixed])
        self._solver.set_bounds(lower, upper)
        self._solver.run_afresh(presolve="on", mip_max_nodes=START_NODES)
        x = self._solver.x
        self._solver.clear()  # or a run that has no time left would seem to have this one's bound
        return x


def with_fit_cuts(problem: Problem, own: int) -> Problem:
    """Return the problem without the rows after its ``own`` whose numbers would make it unfit. HiGHS has cuts too."""
    A, sizes = problem.A, np.abs(problem.A.data)
    lower, upper, *box = (
        np.abs(np.nan_to_num(ends, posinf=0, neginf=0))
        for ends in (problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    )
    amounts = np.r_[lower[:own], upper[:own], *box]
    unfit = _outside(lower, amounts, FIT) | _outside(upper, amounts, FIT)
    unfit[entry_rows(A)[_outside(sizes, sizes[: A.indptr[own]], FIT_ENTRIES)]] = True
    unfit[:own] = False
    return restricted(problem, np.flatnonzero(~unfit), np.arange(problem.c.size)) if unfit.any() else problem


def _outside(sizes: Floats, known: Floats, ratio: float) -> Bools:
    """Return which nonzero sizes lie outside the range of this ratio that has the known ones in its middle."""
    middle = np.sqrt(smallest(known) * known.max(initial=1.0))
    outside: Bools = (sizes > middle * ratio**0.5) | ((sizes > RESIDUE) & (sizes < middle / ratio**0.5))
    return outside


def is_fit(model: LinearProgram, integer: Bools) -> bool:
    """Say whether the model's numbers are near enough to each other. An integer with no bound counts as `FAR`."""
    sides = np.r_[model.row_lower, model.row_upper]
    amounts = np.r_[sides[np.abs(sides) > RESIDUE], model.lower, model.upper]
    entries, *others = (
        np.abs(values).max(initial=1.0) / smallest(values)
        for values in (model.A.data, model.c, amounts[np.isfinite(amounts)])
    )
    widest = np.nan_to_num(np.maximum(-model.lower, model.upper)[integer], posinf=FAR).max(initial=1.0)
    return bool(entries <= FIT_ENTRIES and max(others) <= FIT and entries * widest <= FIT_INTEGERS)


def with_binaries(
    problem: Problem, box: tuple[Floats, Floats], members: Ints, *, cliques: bool = True
) -> tuple[LinearProgram, Bools]:
    """Return the MIP that states the conflicts among ``members``, and which of its columns are integer.

    ``box`` must hold at every feasible point, and be finite on the members. Without ``cliques`` there
    is one row for each conflict, as in the paper.
    """
    (lower, upper), n, k = box, problem.c.size, members.size
    adjacency = canonical(problem.adjacency[members][:, members])
    if cliques:
        sets = edge_cover(Graph(adjacency, np.arange(k), np.ones(k), k))
        packing = pattern(sets.indptr, sets.nodes, k)
    else:
        ends = np.column_stack(sparse.triu(adjacency).nonzero())
        packing = pattern(2 * np.arange(len(ends) + 1), ends.ravel(), k)
    blocks = [[problem.A, None], [None, packing]]
    for sign, side in ((1, upper), (-1, lower)):
        used = np.flatnonzero(sign * side[members] > 0)
        blocks.append([sign * units(members[used], n), -units(used, k) * np.abs(side[members])])
    A = canonical(sparse.block_array(blocks, format="csr"))
    added = A.shape[0] - problem.A.shape[0]
    mip = LinearProgram(
        np.pad(problem.c, (0, k)),
        A,
        np.r_[problem.row_lower, np.full(added, -np.inf)],
        np.r_[problem.row_upper, np.arange(added) < packing.shape[0]],
        np.pad(problem.lower, (0, k)),
        np.pad(problem.upper, (0, k), constant_values=1.0),
        problem.offset,
        problem.sense,
    )
    return mip, np.pad(problem.integer, (0, k), constant_values=True)
