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
from lpccmat.presolve.lifted import Lifted
from lpccmat.presolve.propagation import implied_box
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.tree.branching import Branches
from lpccmat.solving.tree.domain import root_box
from lpccmat.solving.tree.fallback import Fallback
from lpccmat.solving.tree.nodes import STACK, Worker
from lpccmat.solving.tree.ranges import Ranges, within_ranges
from lpccmat.support.clock import Clock
from lpccmat.support.linear import LinearProgram

LpKind: TypeAlias = Literal["dense", "sparse", "highs"]

TABLEAU_BYTES, BASIS_BYTES, DEEPEST = 200_000_000, 16_000_000, 60
"""About the most memory in one thread's stack of tableaux, or of sparse bases; and its most slots."""

FILL, MOST_FILL = 4, 256
"""Sparse factors first get room for this many times the LP's entries, and more as they need it."""


class Root:
    """A formulation's LP, with its ``bound``, ``duals`` and ``basis`` once those are known. A tableau's are unchecked.

    With ``lifted``, the formulation is its extended problem, and the leader's ranges are split too.
    """

    def __init__(self, formulation: Formulation, clock: Clock, kind: LpKind, lifted: Lifted | None) -> None:
        self.formulation, self.clock, self.kind, self.lifted = formulation, clock, kind, lifted
        self.problem = problem = formulation.problem
        self.columns, self.implied = root_box(problem), implied_box(problem)
        self.box, self.branches, self.ranges = box_of(problem, self.columns), Branches.of(problem), Ranges.of(lifted)
        self.bound, self.duals, self.basis = -np.inf, np.zeros(problem.A.shape[0]), slack_basis(problem)
        if kind == "dense":
            self.reference, self.basis = solved_reference(problem, self.box, clock)
            self.bound, self.duals = self.reference.solution(self.box)


class TreeThread:
    """One thread's worker and LP, and its LP in HiGHS once that is needed. ``now`` tells HiGHS's work."""

    lp: NodeLp
    _fallback: Fallback | None

    def __init__(self, root: Root, number: int, now: Callable[[], float]) -> None:
        self._root, self._now, self._fill, self.is_busy, (m, n) = root, now, FILL, False, root.problem.A.shape
        tableaux, bases = TABLEAU_BYTES / (8 * (m + DELAYED) * (n + DELAYED)), BASIS_BYTES / (20 * (m + n))
        slots = int(np.clip(tableaux if root.kind == "dense" else bases, 2 * STACK, STACK + DEEPEST))
        check = NodeCheck.of(root.problem, root.implied)
        self.worker = Worker.of(number, root.branches, root.ranges, check, root.box.copy(), slots)
        self._take(root.problem)

    def load_ranges(self, lifted: Lifted) -> None:
        """Change to the LP for the leader's ranges in the domain."""
        box, columns = self.worker.domain.box, self._root.ranges.columns
        program = within_ranges(lifted, columns, box)
        box[:, program.c.size :], self.worker.loaded[:] = (program.row_lower, program.row_upper), box[:, columns]
        self.worker = self.worker._replace(check=NodeCheck.of(program, implied_box(program)))
        self._take(program)

    def grow_factors(self) -> bool:
        """Give a sparse LP more room if it has run out of that, and say whether it did."""
        if is_due := isinstance(self.lp, SparseLp) and self.lp.is_cramped and self._fill < MOST_FILL:
            self._fill *= 4
            self._take(self._program)
        return is_due

    @property
    def fallback(self) -> Fallback:
        if self._fallback is None:
            root = self._root
            self._fallback = Fallback(root.formulation, self._program, root.branches, self.worker, root.clock)
        return self._fallback

    def _take(self, program: LinearProgram) -> None:
        root, box, slots, self._program = self._root, self.worker.domain.box, len(self.worker.slots), program
        self._fallback = None
        if root.kind == "highs":
            self.lp = HighsLp(program, box, self.fallback.lp.solver, self._now)
        elif root.kind == "sparse":
            self.lp = SparseLp.of(program, box, slots, self._fill)
        elif program is root.problem:
            self.lp = DenseLp.of(root.reference, box, slots)
        else:
            whole = box_of(program, (program.lower, program.upper))
            self.lp = DenseLp.of(solved_reference(program, whole, root.clock)[0], box, slots)
