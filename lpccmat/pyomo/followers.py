"""Followers in a Pyomo model: blocks that are marked as such, and variables that stand for their constraints' duals."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from lpccmat.errors import LpccError
from lpccmat.models.levels import from_levels
from lpccmat.models.levels.statement import Follower
from lpccmat.problem import Problem
from lpccmat.pyomo.columns import Columns, Row
from lpccmat.pyomo.parts import IS_FOLLOWER, all_variables, check_model

DUAL_OF = "_lpccmat_dual_of"
"""The mark on a variable that is a dual, which holds the name of the constraint beside it."""


def follower(block: Any) -> Any:
    """Mark a block as a follower, or each block of an indexed one, and return it.

    It chooses the variables that are declared in it, obeys its constraints and their bounds, and optimises its one
    active objective. Any other variable in those is the leader's, and may multiply its own in that objective.
    """
    for each in block.values() if hasattr(block, "is_indexed") and block.is_indexed() else (block,):
        check_model(each)
        if each.parent_block() is None and hasattr(each, "solutions"):
            raise LpccError("the whole model cannot be a follower; put the follower's parts in a Block of it.")
        setattr(each, IS_FOLLOWER, True)
    return block


def dual(constraint: Any) -> Any:
    """Return a variable that equals the dual of a follower's constraint, for the leader's objective and constraints.

    That is the change of the follower's optimum for a unit rise of the constraint's right-hand side. The variable is
    added beside the constraint, as ``dual_of_`` and its name. For an indexed constraint it is indexed too.
    """
    if getattr(getattr(constraint, "ctype", None), "__name__", "") != "Constraint" or constraint.parent_block() is None:
        raise LpccError(f"dual takes a Constraint that is part of a follower's block, not {constraint}.")
    from pyomo.environ import Var

    component, block = constraint.parent_component(), constraint.parent_block()
    name = f"dual_of_{component.local_name}"
    if (variable := block.component(name)) is None:
        block.add_component(
            name, variable := Var(component.index_set(), dense=False) if component.is_indexed() else Var()
        )
    elif getattr(variable, DUAL_OF, None) is None:
        raise LpccError(f"the block of {constraint.name!r} has a part called {name!r} already; rename that.")
    setattr(variable, DUAL_OF, component.local_name)
    return variable if constraint is component else variable[constraint.index()]


class _Stated(NamedTuple):
    block: Any
    objective: Row
    is_minimum: bool
    rows: list[str]


class Followers:
    """Takes the followers' objectives out of a model's ``parts``, and states their conditions at the end."""

    def __init__(self, model: Any, parts: dict[str, list[Any]], columns: Columns) -> None:
        self._model, self._columns = model, columns
        found = defaultdict[int, defaultdict[str, list[Any]]](lambda: defaultdict(list))
        for kind in parts.keys() - {"Suffix"}:
            for part in parts[kind]:
                found[id(self._block_of(part))][kind].append(part)
        parts["Objective"] = found[id(None)]["Objective"]
        self._stated = [self._read(block, found[id(block)]) for block in parts["follower"]]

    def __bool__(self) -> bool:
        return bool(self._stated)

    def refuse_products(self, rows: Sequence[Row]) -> None:
        own = {name for each in self._stated for name in each.rows}
        for row in (row for row in rows if row.products and row.name in own):
            raise LpccError(f"the follower's constraint {row.name!r} has a product; a follower's must be linear.")

    def with_conditions(self, problem: Problem, products: Sequence[tuple[int, int, float]]) -> Problem:
        """Return the problem of all levels, with these further products in the leader's objective."""
        place, own, duals = self._columns.place, defaultdict[int, list[int]](list), {}
        for variable in (each for each in all_variables(self._model) if id(each) in place):
            if (name := getattr(variable.parent_component(), DUAL_OF, None)) is not None:
                duals[place[id(variable)]] = self._row_of(variable, name)
            else:
                own[id(self._block_of(variable))].append(place[id(variable)])
        followers = [self._follower(each, own[id(each.block)]) for each in self._stated if own[id(each.block)]]
        return from_levels(problem, followers, products, duals) if followers or products or duals else problem

    def _block_of(self, part: Any) -> Any:
        """Return the follower that a part is in, if any. A model that is solved by itself is no one's follower."""
        block = part.parent_block()
        while block is not None and block is not self._model:
            if getattr(block, IS_FOLLOWER, False):
                return block
            block = block.parent_block()
        return None

    def _read(self, block: Any, parts: defaultdict[str, list[Any]]) -> _Stated:
        objectives, constraints = parts.pop("Objective", []), parts.pop("Constraint", [])
        if others := [part for found in parts.values() for part in found]:
            raise LpccError(f"{others[0].name!r} is in the follower {block.name!r}, which may hold only linear rows.")
        if len(objectives) != 1:
            raise LpccError(f"the follower {block.name!r} has {len(objectives)} active objectives; give it one.")
        objective, _ = self._columns.objective(objectives[0])
        return _Stated(block, objective, objectives[0].is_minimizing(), [each.name for each in constraints])

    def _row_of(self, variable: Any, name: str) -> str:
        component, index = variable.parent_block().component(name), variable.index()
        constraint = component[index] if component is not None and index in component else None
        if (
            constraint is None
            or not constraint.active
            or (block := self._block_of(constraint)) is None
            or not block.active
        ):
            raise LpccError(f"{variable.name!r} is the dual of no active constraint of a follower; mark its block.")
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
