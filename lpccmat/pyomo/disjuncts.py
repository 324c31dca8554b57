"""Pyomo's ``Disjunction``, as ``gdp.bigm`` reads it, but with no big-M and no bounds.

A disjunct's rows and disjunctions hold while its switch is 1: while it and all the disjuncts around it are true. The
disjunct around it is the one that holds its disjunction, wherever it is declared itself. While that one is false, its
own indicator is free.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from lpccmat.errors import LpccError
from lpccmat.pyomo.columns import Columns, Row
from lpccmat.pyomo.parts import MIXED, Owners, Parts, active_parts
from lpccmat.pyomo.sets import states_sets


class Disjunctions:
    """Finds a model's disjunctions and disjuncts, and gives ``owners`` the parts of each disjunct."""

    def __init__(self, parts: Parts, owners: Owners) -> None:
        self._owners = owners
        self._disjunctions: dict[int, Any] = {}
        self._constraints: dict[Any, list[Any]] = {}
        self._declared_in: dict[Any, Any] = {}
        waiting: list[tuple[Any, Parts]] = [(None, parts)]
        for holder, found in waiting:
            self._disjunctions |= {id(disjunction): disjunction for disjunction in found["Disjunction"]}
            self._declared_in |= dict.fromkeys(found["Disjunct"], holder)
            members = [disjunct for disjunction in found["Disjunction"] for disjunct in _active_members(disjunction)]
            for disjunct in (*found["Disjunct"], *members):
                if disjunct not in self._constraints:
                    waiting.append((disjunct, inner := _parts_of(disjunct)))
                    owners.claim(disjunct, [*inner["Constraint"], *inner["Disjunction"]])
                    self._constraints[disjunct] = inner["Constraint"]

    def rows(self, columns: Columns) -> tuple[list[Row], list[tuple[Row, int]]]:
        """Return the rows that always hold, and the others with the `Columns.key` of their switches.

        Call this last, since it asks which indicators the model uses.
        """
        stated = [(_row(row, columns), disjunct) for disjunct, rows in self._constraints.items() for row in rows]
        switches, logic = dict[Any, Any]({None: 1}), list[Row]()
        for disjunct, outer in self._outermost_first():
            switches[disjunct], ties = _switch(disjunct, None if outer is None else switches[outer], columns)
            logic += ties
        for disjunction in self._disjunctions.values():
            name, chosen = disjunction.name, sum(switches[disjunct] for disjunct in _active_members(disjunction))
            relation = 0, chosen - switches[self._owners.of(disjunction)], 0 if disjunction.xor else None
            logic.append(columns.row(name, f"the disjunction {name!r}", relation))
        keys = {disjunct: columns.key(switches[disjunct]) for disjunct in self._constraints}
        return logic, [(row, keys[disjunct]) for row, disjunct in stated]

    def _outermost_first(self) -> list[tuple[Any, Any]]:
        """Return each disjunct with the one around it, if any. Outside a disjunction, it is where it is declared."""
        around: dict[Any, Any] = {}
        for disjunction in self._disjunctions.values():
            for disjunct in _active_members(disjunction):
                if around.setdefault(disjunct, outer := self._owners.of(disjunction)) is not outer:
                    raise LpccError(
                        f"the disjunct {disjunct.name!r} is in {disjunction.name!r} and in a disjunction at another "
                        "level; give each a disjunct of its own."
                    )
        within = defaultdict[Any, list[Any]](list)
        for disjunct, outer in (self._declared_in | around).items():
            within[outer].append(disjunct)
        order = [(disjunct, None) for disjunct in within.pop(None, ())]
        for outer, _ in order:
            order += [(disjunct, outer) for disjunct in within.pop(outer, ())]
        if within:
            raise LpccError(f"the disjunct {next(iter(within)).name!r} is nested in itself; move its disjunction out.")
        return order


def _active_members(disjunction: Any) -> Iterator[Any]:
    for disjunct in disjunction.disjuncts:
        if disjunct.active:
            yield disjunct
        elif not (disjunct.indicator_var.fixed and disjunct.indicator_var.value is False):
            raise LpccError(
                f"the disjunct {disjunct.name!r} is deactivated, but {disjunction.name!r} can still choose it. Fix its "
                "indicator_var at False, or activate it."
            )


def _parts_of(disjunct: Any) -> Parts:
    parts = active_parts(disjunct)
    parts["Suffix"] = list(filter(states_sets, parts["Suffix"]))  # a BigM is not needed
    for kind, found in parts.items():
        if found and kind not in ("Constraint", "Disjunction", "Disjunct", MIXED):
            raise LpccError(f"{found[0].name!r} is in a Disjunct, which may hold only linear rows and disjunctions.")
    return parts


def _row(constraint: Any, columns: Columns) -> Row:
    """Sides that cross rule out the disjunct, and not the model."""
    row = columns.constraint(constraint, products=False)
    return row if row.lower <= row.upper else Row(row.name, {}, 1.0, math.inf, {})


def _switch(disjunct: Any, outer: Any, columns: Columns) -> tuple[Any, list[Row]]:
    """Return a binary that is the product of a disjunct's indicator and the ``outer`` switch, and the rows for that."""
    switch = own = disjunct.binary_indicator_var
    if not (own.fixed or own.is_binary()):
        raise LpccError(f"the indicator {own.name!r} is not binary, so only a transformation can give it a meaning.")
    if outer is None:
        return own, []
    name = disjunct.name
    excesses = {}
    # An indicator that nothing else binds may as well be false while the outer one is, and so is its own switch.
    if own.fixed or own.lb > 0 or columns.uses(own):
        switch = columns.new_binary(f"switch({name})")
        excesses = {f"{name},1": switch - own, f"{name},2": own + outer - 1 - switch}
    excesses[name] = switch - outer
    return switch, [columns.row(each, f"the disjunct {name!r}", (None, body, 0)) for each, body in excesses.items()]
