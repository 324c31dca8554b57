"""What a run returns."""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

from lpccmat.errors import LpccError
from lpccmat.problem import Origin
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

    ``follower_optimum`` is from solving the follower's LP at the leader's values, and ``checked`` says that they agree.
    """

    leader: dict[str, float]
    follower: dict[str, float]
    leader_objective: float
    follower_objective: float
    follower_optimum: float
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

    def __post_init__(self) -> None:
        if math.isnan(self.certified_bound):
            vars(self)["certified_bound"] = self.bound if self.certified else -self.relaxation.sign * math.inf

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a result that was pickled by 0.1.0 has no certified_bound


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point found, and how far from optimal it can be.

    Attributes
    ----------
    objective
        The value of ``x``. With no point, it is infinitely bad; for an unbounded problem, infinitely good.
    bound
        No point is better than this, up to the tolerances.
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
    structure
        What the search found in the model and used, in words.
    offset, origin
        The problem's own, from which `write` makes a ``.sol`` file that fits the model's file.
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
    structure: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    offset: float = field(default=0.0, repr=False, kw_only=True)
    origin: Origin | None = field(default=None, repr=False, kw_only=True)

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
        """The name of each entry of ``x``. A solution that was pickled by 0.1.0 has the default ones."""
        return self.column_names or tuple(f"x{j}" for j in range(0 if self.x is None else self.x.size))

    def write(self, path: FilePath) -> None:
        """Write to ``.csv``, ``.sol`` or ``.json``."""
        from lpccmat.formats.solutions import write_solution  # formats is built on this class

        write_solution(self, path)

    def load_into(self, model: Any) -> None:
        """Give the variables of the Pyomo model, which `from_pyomo` read, their values."""
        from lpccmat.pyomo.values import load_into  # that is built on this class

        load_into(model, self)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, passed on with the best ``result`` so far: what the call would have returned at a limit."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result
