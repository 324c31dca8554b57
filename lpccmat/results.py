"""What a run returns."""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from lpccmat.errors import LpccError
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats
from lpccmat.support.files import FilePath

if TYPE_CHECKING:
    from lpccmat.compiler.relaxation import Relaxation


class Status(StrEnum):
    """How a run ended. A bound is valid under every one of these."""

    CONVERGED = "converged"
    OPTIMAL = "optimal"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NUMERICAL_LIMIT = "numerical_limit"
    MEMORY_LIMIT = "memory_limit"


class Step(NamedTuple):
    """The best bound after ``time`` seconds, and the size of the LP that was then being solved."""

    time: float
    bound: float
    stage: str
    rows: int
    columns: int


class Progress(NamedTuple):
    """Where `solve` stands after ``time`` seconds. The other fields are as in a `Solution`."""

    time: float
    objective: float
    bound: float
    gap: float
    nodes: int


class BilevelAnswer(NamedTuple):
    """Each level's values by name, and its objective.

    ``follower_optimum`` is that of the follower's own LP at the leader's values, and ``checked`` says that they agree.
    Several followers count as one here, with their objectives added up.
    """

    leader: dict[str, float]
    follower: dict[str, float]
    leader_objective: float
    follower_objective: float
    follower_optimum: float
    checked: bool


@dataclass(frozen=True)
class FollowerAnswer:
    """One follower's values by name, and its objective with its prices and quadratic terms.

    ``optimum`` is that of its own LP at the leader's values, or for a QP that of its gradient. ``checked`` says
    that the two agree.
    """

    values: dict[str, float]
    objective: float
    optimum: float
    checked: bool


@dataclass(frozen=True, eq=False)
class BoundResult:
    """A bound on the optimum, in the problem's own sense and with its offset.

    Attributes
    ----------
    bound
        Infinite in the weak direction if none is known, and in the other if the problem is infeasible.
    status
        ``unbounded`` speaks of the relaxation: the problem itself may have an optimum.
    certified
        Whether the bound follows from the duals with every rounding error allowed for.
    certified_bound
        The best bound that is certified: ``bound`` itself if that is. Infinite if nothing was proved.
    x
        The problem's variables at the relaxation's solution, which may break conflicts; or ``None``.
    history
        One `Step` for each LP that was solved.
    relaxation
        The LP behind the bound. Its value is at least as tight.
    compile_time
        The part of ``time`` that went to kernels which were not compiled yet; see `warm_up`.
    """

    bound: float
    status: Status
    certified: bool
    x: Floats | None = field(repr=False)
    history: tuple[Step, ...] = field(repr=False)
    relaxation: "Relaxation" = field(repr=False)
    method: str
    engine: str
    time: float
    certified_bound: float = math.nan
    compile_time: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point found, and how far from optimal it can be.

    Attributes
    ----------
    objective
        The value of ``x``. With no point, it is infinitely bad; for an unbounded problem, infinitely good.
    bound
        No point is better than this, up to the tolerances.
    certified
        Whether every bound behind the status and ``bound`` passed lpccmat's own check. If not, one is the word of
        HiGHS's MIP.
    x
        A point that was checked against the problem's own rows, bounds and conflicts; or ``None``.
    nodes
        How many nodes the engines solved. A MIP counts as one.
    gap
        How far the bound is from the objective, as a share of the objective; infinite if either is missing.
    compile_time
        The part of ``time`` that went to kernels which were not compiled yet; see `warm_up`.
    bilevel
        For a bilevel problem with a point, its `BilevelAnswer`.
    followers
        For a bilevel problem with a point, a `FollowerAnswer` for each follower.
    structure
        What the search found in the model and used, in words.
    problem
        What was solved. The duals come from it, and a ``.sol`` file that fits the model's file.
    """

    objective: float
    bound: float
    status: Status
    x: Floats | None = field(repr=False)
    nodes: int
    time: float
    gap: float = math.nan
    column_names: tuple[str, ...] = field(default=(), repr=False)
    compile_time: float = 0.0
    bilevel: BilevelAnswer | None = field(default=None, repr=False)
    certified: bool = field(default=False, kw_only=True)
    structure: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    followers: tuple[FollowerAnswer, ...] = field(default=(), repr=False, kw_only=True)
    problem: Problem | None = field(default=None, repr=False, kw_only=True)

    @property
    def duals(self) -> dict[str, float]:
        """By row name, the change of the objective for a unit rise of the row's side; empty without a point.

        For a follower's row that is the follower's own objective, so the dual is its multiplier. Any other row's is
        from the LP with the point's zeros and integers fixed, which is solved when a dual is first asked for. A name
        that several rows have gets ``~2`` and so on.
        """
        return self._duals[0]

    @property
    def reduced_costs(self) -> dict[str, float]:
        """By column name, the same for a unit rise of the bound that the column is at."""
        return self._duals[1]

    @cached_property
    def _duals(self) -> tuple[dict[str, float], dict[str, float]]:
        from lpccmat.solving.duals import duals_at  # solving is built on this class

        if self.x is None or self.problem is None or self.status is Status.UNBOUNDED:
            return {}, {}
        return duals_at(self.problem, self.x)

    @property
    def values(self) -> dict[str, float]:
        """Each variable's value by its name; empty without a point."""
        if self.x is None:
            return {}
        values = dict(zip(self.names, self.x.tolist(), strict=True))
        if len(values) < self.x.size:
            twice = Counter(self.names).most_common(1)[0][0]
            raise LpccError(f"several columns are named {twice!r}, so values cannot go by name; use x.")
        return values

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each entry of ``x``."""
        return self.column_names

    def write(self, path: FilePath) -> None:
        """Write to ``.csv``, ``.sol`` or ``.json``."""
        from lpccmat.formats.solutions import write_solution  # formats is built on this class

        write_solution(self, path)

    def load_into(self, model: Any) -> None:
        """Give the variables of the Pyomo model, which `from_pyomo` read, their values."""
        from lpccmat.pyomo.values import load_into  # that is built on this class

        load_into(model, self)


@dataclass(frozen=True, eq=False)
class Explanation:
    """Parts of a problem that cannot hold together, by name. Printing it gives them in words.

    Attributes
    ----------
    status
        ``converged`` if it is `minimal`. Otherwise why the search stopped, and the parts are the fewest so far.
    infeasible
        Whether that much was shown. If not, the parts are still the whole problem.
    rows
        They include indicators, products, conditions and general constraints.
    bounds
        A column, and ``"lower"``, ``"upper"`` or ``"semi-continuous"``.
    conflicts, sets
        Pairs of columns. A set is listed whole only if it has too many conflicts to list.
    integers, followers
        The columns that must be whole for the clash, and the positions of the followers that must be optimal.
    statements
        All of those in words.
    """

    status: Status
    infeasible: bool
    time: float
    rows: tuple[str, ...] = ()
    bounds: tuple[tuple[str, str], ...] = ()
    conflicts: tuple[tuple[str, str], ...] = ()
    sets: tuple[tuple[str, ...], ...] = ()
    integers: tuple[str, ...] = ()
    followers: tuple[int, ...] = ()
    statements: tuple[str, ...] = field(default=(), repr=False)

    @property
    def minimal(self) -> bool:
        """Whether it was shown that none of the parts can be left out."""
        return self.status is Status.CONVERGED

    def __str__(self) -> str:
        if not self.infeasible:
            return f"The search stopped ({self.status}) before it found a point or showed that there is none."
        early = f". The search stopped early ({self.status}), so some may not be needed:"
        heading = "These cannot hold together" + (", and none of them can be left out:" if self.minimal else early)
        return "\n  ".join([heading, *(each if each.isprintable() else repr(each) for each in self.statements)])


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, passed on with the best ``result`` so far: what the call would have returned at a limit."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result
