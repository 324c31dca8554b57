"""What a tree sets up: its root once, and a worker and an LP for each thread."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from lpccmat.lp.certificate import NodeCheck
from lpccmat.lp.dense import DenseLp
from lpccmat.lp.dense.dual import solved_reference
from lpccmat.lp.dense.tableau import DELAYED
from lpccmat.lp.highs_nodes import HighsLp
from lpccmat.lp.seam import NodeLp
from lpccmat.lp.simplex import box_of, slack_basis
from lpccmat.lp.sparse import SparseLp
from lpccmat.presolve.propagation import implied_box
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.tree.branching import Branches
from lpccmat.solving.tree.domain import root_box
from lpccmat.solving.tree.fallback import Fallback
from lpccmat.solving.tree.nodes import STACK, Worker
from lpccmat.support.clock import Clock

LpKind: TypeAlias = Literal["dense", "sparse", "highs"]

TABLEAU_BYTES, BASIS_BYTES, DEEPEST = 200_000_000, 16_000_000, 60
"""About the most memory in one thread's stack of tableaux, or of sparse bases; and its most slots."""

FILL, MOST_FILL = 4, 256
"""Sparse factors first get room for this many times the LP's entries, and more as they need it."""


class Root:
    """A formulation's LP, with its ``bound``, ``duals`` and ``basis`` once it is solved. A tableau's are unchecked."""

    def __init__(self, formulation: Formulation, clock: Clock, kind: LpKind) -> None:
        self.formulation, self.clock, self.kind = formulation, clock, kind
        self.problem = problem = formulation.problem
        self.columns, self.implied = root_box(problem), implied_box(problem)
        self.box, self.branches = box_of(problem, self.columns), Branches.of(problem)
        self.bound, self.duals, self.basis = -np.inf, np.zeros(problem.A.shape[0]), slack_basis(problem)
        if kind == "dense":
            self.reference, self.basis = solved_reference(problem, self.box, clock)
            self.bound, self.duals = self.reference.solution(self.box)


class TreeThread:
    """One thread's worker and LP, and its LP in HiGHS once that is needed. ``now`` tells HiGHS's work."""

    def __init__(self, root: Root, number: int, now: Callable[[], float]) -> None:
        self._root, self._now, self._fill, self.is_busy, (m, n) = root, now, FILL, False, root.problem.A.shape
        tableaux, bases = TABLEAU_BYTES / (8 * (m + DELAYED) * (n + DELAYED)), BASIS_BYTES / (20 * (m + n))
        slots = int(np.clip(tableaux if root.kind == "dense" else bases, 2 * STACK, STACK + DEEPEST))
        check = NodeCheck.of(root.problem, root.implied)
        self.worker = Worker.of(number, root.branches, check, root.box.copy(), slots)
        self._fallback: Fallback | None = None
        self.lp = self._new_lp()

    def grow_factors(self) -> bool:
        """Give a sparse LP more room if it has run out of that, and say whether it did."""
        if is_due := isinstance(self.lp, SparseLp) and self.lp.is_cramped and self._fill < MOST_FILL:
            self._fill *= 4
            self.lp = self._new_lp()
        return is_due

    @property
    def fallback(self) -> Fallback:
        if self._fallback is None:
            root = self._root
            self._fallback = Fallback(root.formulation, root.branches, self.worker, root.clock)
        return self._fallback

    def _new_lp(self) -> NodeLp:
        root, box, slots = self._root, self.worker.domain.box, len(self.worker.slots)
        if root.kind == "dense":
            return DenseLp.of(root.reference, box, slots)
        if root.kind == "sparse":
            return SparseLp.of(root.problem, box, slots, self._fill)
        return HighsLp(root.problem, box, self.fallback.lp.solver, self._now)
