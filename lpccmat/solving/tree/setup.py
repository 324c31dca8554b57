"""What a tree sets up: its root once, and a worker and an LP for each thread."""

from collections.abc import Callable
from itertools import count
from typing import Literal, TypeAlias

import numpy as np

from lpccmat.lp.certificate import SMALLEST, NodeCheck
from lpccmat.lp.dense import DenseLp
from lpccmat.lp.dense.dual import solved_reference
from lpccmat.lp.dense.tableau import DELAYED
from lpccmat.lp.highs_nodes import HighsLp
from lpccmat.lp.seam import NodeLp
from lpccmat.lp.simplex import SECOND, box_of, slack_basis
from lpccmat.lp.sparse import SparseLp
from lpccmat.lp.tolerances import ZERO
from lpccmat.presolve.propagation import implied_box
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.tree.branching import Branches, Choices
from lpccmat.solving.tree.domain import Domain, column_kinds, root_box
from lpccmat.solving.tree.fallback import Fallback
from lpccmat.solving.tree.learning import Analysis
from lpccmat.solving.tree.nodes import IMPLIED, REFUTED, STACK, Worker
from lpccmat.solving.tree.nogoods import Nogoods, Pool
from lpccmat.solving.tree.propagation import Rules
from lpccmat.solving.tree.records import HEADER, basis_words, codes_as_words
from lpccmat.support.clock import Clock

LpKind: TypeAlias = Literal["dense", "sparse", "highs"]

TABLEAU_BYTES, BASIS_BYTES, DEEPEST = 200_000_000, 8_000_000, 60
"""About the most memory in one thread's stack of tableaux, or of sparse bases; and its most slots."""

FILL, MOST_FILL = 4, 256
"""Sparse factors first get room for this many times the LP's entries, and more as they need it."""

NOGOOD_BYTES, NOGOOD_BYTES_A_COLUMN = 2_000_000, 20_000
"""The room for one thread's nogoods, which is less on a model with few columns."""

SPARE_CHANGES = 8000
"""The spare room on a trail, beside one change for every two columns."""

MOST_IMPLIED = 1000
"""A slot keeps at most so many of the changes that follow from its decision."""

COMPILED_STEP, PYTHON_STEP, LONGEST_INFERENCE = 30, 5000, SECOND // 20
"""The work of a step of inference, and the most in one call of propagation."""

OPENING = (0.0, 0.0)
"""What the accounts of propagation and learning start with."""


class Root:
    """A formulation's LP, with its ``bound``, ``duals`` and ``basis`` once it is solved. A tableau's are unchecked."""

    def __init__(self, formulation: Formulation, clock: Clock, kind: LpKind) -> None:
        self.formulation, self.clock, self.kind = formulation, clock, kind
        self.problem = problem = formulation.problem
        self.columns, self.implied = root_box(problem), implied_box(problem)
        self.box, self.branches = box_of(problem, self.columns), Branches.of(problem)
        self.bound, self.duals, self.basis = -np.inf, np.zeros(problem.A.shape[0]), slack_basis(problem)
        self.kinds, self.rules, self.pool = column_kinds(problem), Rules.of(problem, self.branches), Pool.of()
        self.writers, self.is_checkable = count(), bool(np.abs(problem.A.data).min(initial=1.0) > SMALLEST)
        if kind == "dense":
            self.reference, self.basis = solved_reference(problem, self.box, clock)
            self.bound, self.duals = self.reference.solution(self.box)


class TreeThread:
    """One thread's worker and LP, and its LP in HiGHS once that is needed. ``now`` tells HiGHS's work.

    It has ``room`` times the usual space for nogoods and on its trail.
    """

    def __init__(self, root: Root, number: int, now: Callable[[], float], room: int = 1) -> None:
        self._root, self._now, self._fill, self.is_busy = root, now, FILL, False
        self.worker = _new_worker(root, number, room)
        self._fallback: Fallback | None = None
        self.lp = self._new_lp()

    def offer_point(self) -> None:
        """Offer the point of the node that was handed back."""
        if np.isfinite(x := self.worker.choices.x).all():
            self._root.formulation.offer(np.where(np.abs(x) > ZERO, x, 0.0), snap=True)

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


def _new_worker(root: Root, number: int, room: int) -> Worker:
    (m, n), step = root.problem.A.shape, PYTHON_STEP if root.kind == "highs" else COMPILED_STEP
    tableaux, bases = TABLEAU_BYTES / (8 * (m + DELAYED) * (n + DELAYED)), BASIS_BYTES / (20 * (m + n))
    slots = int(np.clip(tableaux if root.kind == "dense" else bases, 2 * STACK, STACK + DEEPEST))
    domain = Domain.of(root.box.copy(), root.implied, root.kinds, room * (SPARE_CHANGES + n // 2))
    codes, code_words = codes_as_words(np.zeros(m + n, np.uint8))
    return Worker(
        thread=number,
        writer=next(root.writers),
        domain=domain,
        rules=root.rules.copy(LONGEST_INFERENCE // step),
        nogoods=Nogoods.of(n, room * min(NOGOOD_BYTES, NOGOOD_BYTES_A_COLUMN * n)),
        analysis=Analysis.of(domain),
        choices=Choices.of(root.branches),
        check=NodeCheck.of(root.problem, root.implied),
        slots=np.zeros((slots, IMPLIED + 1)),
        implied=np.empty((slots, min(256 + n // 2, MOST_IMPLIED), 3)),
        codes=codes,
        code_words=code_words,
        records=np.zeros((2, HEADER + 2 * domain.decisions.size + basis_words(m + n)), np.int64),
        tally=np.zeros(REFUTED + 1, np.int64),
        accounts=np.array([*OPENING, 0.0, step]),
    )
