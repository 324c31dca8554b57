"""Followers in a Pyomo model: the blocks that are marked as such, with all that they hold or name by ``Reference``."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from lpccmat.errors import LpccError
from lpccmat.models.levels import from_levels
from lpccmat.models.levels.statement import Follower
from lpccmat.problem import Problem
from lpccmat.pyomo.columns import Columns, Row
from lpccmat.pyomo.parts import IS_FOLLOWER, MIXED, Owners, active_parts
from lpccmat.pyomo.prices import check_sign, chosen_by, constraint_of, is_dual, why_unsigned


def follower(block: Any) -> Any:
    """Mark a block as a follower, or each block of an indexed one, and return it.

    It chooses the variables that it declares or names by ``Reference``, obeys its constraints and their bounds, and
    optimises its one active objective. Any other variable in those is the leader's, and may multiply its own in that
    objective.
    """
    from pyomo.core.base.block import Block, BlockData

    if not isinstance(block, Block | BlockData):
        raise LpccError(f"follower takes a Pyomo Block, not {type(block).__name__}.")
    if block.parent_block() is None and hasattr(block, "solutions"):
        raise LpccError("the whole model cannot be a follower; put the follower's parts in a Block of it.")
    for each in (block, *(block.values() if block.is_indexed() else ())):
        setattr(each, IS_FOLLOWER, True)
    return block


class _Stated(NamedTuple):
    """``own`` has the variables that it may choose, by their ``id``."""

    own: dict[int, Any]
    objective: Row
    is_minimum: bool
    rows: list[str]


class Followers:
    """Gives ``owners`` the parts of these blocks, and states their conditions at the end."""

    def __init__(self, blocks: Iterable[Any], owners: Owners, columns: Columns) -> None:
        self._owners, self._columns = owners, columns
        self._unsigned: dict[str, str] = {}
        self._stated = {block: self._read(block) for block in blocks}

    def __bool__(self) -> bool:
        return bool(self._stated)

    def take_rows(self, constraints: Sequence[Any], rows: Sequence[Row]) -> None:
        """Give each follower its own among the rows of these constraints."""
        for constraint, row in zip(constraints, rows, strict=True):
            if (block := self._owners.of(constraint)) is not None:
                if row.products:
                    raise LpccError(f"the follower's constraint {row.name!r} has a product; it must be linear.")
                self._stated[block].rows.append(row.name)
                if reason := why_unsigned(constraint, self._stated[block].own):
                    self._unsigned[row.name] = reason

    def with_conditions(self, problem: Problem, products: Sequence[tuple[int, int, float]]) -> Problem:
        """Return the problem of all levels, with these further products in the leader's objective."""
        place, followers = self._columns.place, dict[Any, Follower]()
        for block, stated in self._stated.items():
            if used := [variable for key, variable in stated.own.items() if key in place]:
                self._owners.claim(block, used)
                followers[block] = self._follower(stated, sorted(place[id(variable)] for variable in used))
        duals = {j: self._row_of(each, followers) for j, each in enumerate(self._columns.variables) if is_dual(each)}
        if products and not followers:
            first, second = (problem.column_names[j] for j in products[0][:2])
            raise LpccError(f"the objective is quadratic, in {first}*{second}, and no follower has a choice left.")
        if not followers:
            return problem
        problem = from_levels(problem, list(followers.values()), products, duals)
        lower, names = problem.follower, problem.row_names
        assert lower is not None
        unsigned = {i: self._unsigned[names[i]] for i in lower.rows.tolist() if names[i] in self._unsigned}
        return problem.unchecked(follower=replace(lower, unsigned=unsigned))

    def _read(self, block: Any) -> _Stated:
        parts = active_parts(block)
        objectives, constraints, _ = (parts.pop(kind, []) for kind in ("Objective", "Constraint", "Suffix"))
        if mixed := parts.get(MIXED):
            raise LpccError(f"{mixed[0].name!r}, in a follower, names parts of several kinds; give each a Reference.")
        if others := [part for found in parts.values() for part in found]:
            raise LpccError(f"{others[0].name!r} is in the follower {block.name!r}, which may hold only linear rows.")
        if len(objectives) != 1:
            raise LpccError(f"the follower {block.name!r} has {len(objectives)} active objectives; give it one.")
        self._owners.claim(block, [*objectives, *constraints])
        own = {id(variable): variable for variable in chosen_by(block)}
        objective, _ = self._columns.objective(objectives[0])
        if (used := set(objective.terms).union(*objective.products)) and used.isdisjoint(own):
            _check_chooses(block, objectives[0], own)
        return _Stated(own, objective, objectives[0].is_minimizing(), [])

    def _row_of(self, variable: Any, followers: dict[Any, Follower]) -> str:
        """Return the name of the row whose dual a variable is."""
        constraint = constraint_of(variable)
        if (block := self._owners.of(constraint)) not in self._stated:
            raise LpccError(f"{variable.name!r} is the dual of no active constraint of a follower; mark its block.")
        if block not in followers:
            raise LpccError(f"{variable.name!r} has no value, since {block.name!r} has nothing to choose; unfix some.")
        check_sign(constraint, self._stated[block].own)
        return str(constraint.name)

    def _follower(self, stated: _Stated, columns: list[int]) -> Follower:
        """Return a block's follower. Terms without one of its variables are dropped, since they change no choice."""
        place, own = self._columns.place, set(columns)
        costs = {place[key]: float(value) for key, value in stated.objective.terms.items()}
        terms = [
            (i, j, value) if i in own else (j, i, value)
            for (i, j), value in self._columns.products(stated.objective).items()
        ]
        prices, quadratic = (
            [term for term in terms if term[0] in own and (term[1] in own) == both] for both in (False, True)
        )
        sense: Any = "min" if stated.is_minimum else "max"
        return Follower(columns, stated.rows, [costs.get(j, 0.0) for j in columns], sense, prices, quadratic)


def _check_chooses(block: Any, objective: Any, own: dict[int, Any]) -> None:
    """Refuse an objective that is written without any of its follower's variables, be they fixed or free of cost."""
    from pyomo.core.expr import identify_variables

    if all(id(variable) not in own for variable in identify_variables(objective.expr)):
        example = next(identify_variables(objective.expr, include_fixed=False)).name
        raise LpccError(
            f"the follower {block.name!r} chooses none of the variables in its objective, such as {example!r}. Declare "
            "those that it chooses in its block, or put a Reference to them there."
        )
