"""The parts of a Pyomo model, put together as one `Problem`."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from lpccmat.errors import LpccError
from lpccmat.models.builder import OBJECTIVE, Builder
from lpccmat.models.indicators import add_indicators
from lpccmat.models.products import add_products
from lpccmat.models.switched import is_binary
from lpccmat.problem import Problem
from lpccmat.pyomo.columns import Columns, Row, sides
from lpccmat.pyomo.conditions import Conditions
from lpccmat.pyomo.disjuncts import Disjunctions
from lpccmat.pyomo.followers import Followers
from lpccmat.pyomo.parts import Owners, active_parts, check_model, is_condition, is_marked
from lpccmat.pyomo.sets import read_sets
from lpccmat.pyomo.transformed import is_transformed, read_marked


class Assembled(NamedTuple):
    problem: Problem
    fixed: list[tuple[Any, float]]
    """The fixed variables that the model uses, and their values."""
    has_objective: bool


def assemble(model: Any) -> Assembled:
    check_model(model)
    with PauseGC():  # each full collection would go through the whole model
        return _assemble(model)


def _assemble(model: Any) -> Assembled:
    columns, parts, owners = Columns(), active_parts(model), Owners()
    disjunctions = Disjunctions(parts, owners)
    constraints = [constraint for constraint in parts["Constraint"] if owners.of(constraint) is None]
    followers = Followers(parts["follower"], owners, columns)
    objective, offset, sense = _objective([each for each in parts["Objective"] if owners.of(each) is None], columns)
    conditions = Conditions(columns)
    for part in parts["Complementarity"]:
        if not is_transformed(part):
            conditions.read(part)
    plain = [row for row in constraints if not is_marked(row) or read_marked(row, conditions, columns)]
    rows = [columns.uncrossed(columns.constraint(constraint)) for constraint in plain]
    followers.take_rows(plain, rows)
    _refuse_namesakes(rows)
    sets = read_sets(parts["SOSConstraint"], parts["Suffix"])
    keys = [(order, list(map(columns.key, members))) for order, members in sets]
    logic, switched = disjunctions.rows(columns)
    rows += logic
    conditional = range(len(rows), len(rows) + len(switched))
    rows += [row for row, _ in switched]

    columns.number(model)
    arguments = columns.arguments()
    rows += [Row(f"crossed({name})", {}, 1.0, math.inf, {}) for name in columns.crossed]
    sos1, sos2 = ([[columns.place[key] for key in members] for order, members in keys if order == k] for k in (1, 2))
    row_lower, row_upper = sides(rows)
    problem = Problem(
        columns.matrix([objective]).toarray()[0],
        columns.matrix(rows),
        row_lower=row_lower,
        row_upper=row_upper,
        sos1=sos1,
        sos2=sos2,
        sense="max" if sense < 0 else "min",
        offset=offset,
        row_names=[row.name for row in rows],
        **arguments,
    ).unchecked(added_columns=len(columns.added))
    builder = Builder(problem)
    products = {i: columns.products(row) for i, row in enumerate(rows) if row.products}
    factors, binary, goal = (
        {i: columns.factors(rows[i]) for i in products},
        is_binary(problem),
        columns.products(objective),
    )
    by_duality = [(*ends, goal.pop(ends)) for ends in list(goal) if followers and not binary[list(ends)].any()]

    def refuse(i: int, reason: str) -> LpccError:
        return LpccError(f"the objective {objective.name!r} {reason}") if i == OBJECTIVE else _refusal(plain[i], reason)

    add_products(builder, problem, products | ({OBJECTIVE: goal} if goal else {}), refuse, conditional, factors)
    conditions.add_to(builder)
    if switched:
        binaries = np.array([columns.place[key] for _, key in switched])
        add_indicators(builder, problem.A, np.array(conditional), binaries, np.ones(len(switched), np.bool_))
    fixed = [(variable, variable.value) for variable in columns.fixed]
    return Assembled(followers.with_conditions(builder.problem(), by_duality), fixed, bool(objective.name))


def _objective(objectives: Sequence[Any], columns: Columns) -> tuple[Row, float, int]:
    """Return the one objective's terms and constant, and 1 to minimise it or -1 to maximise it."""
    if len(objectives) > 1:
        both = f"{objectives[0].name!r} and {objectives[1].name!r}"
        raise LpccError(f"the objectives {both} are both active; deactivate all but one.")
    if not objectives:
        return Row("", {}, -math.inf, math.inf, {}), 0.0, 1
    return *columns.objective(objectives[0]), 1 if objectives[0].is_minimizing() else -1


def _refuse_namesakes(rows: Sequence[Row]) -> None:
    """Followers' rows and duals go by name. Only a ``Reference`` to another model can bring a name twice."""
    for name, count in Counter(row.name for row in rows).most_common(1):
        if count > 1:
            raise LpccError(f"two models' constraints are both named {name!r}; make one model a block of the other.")


def _refusal(constraint: Any, reason: str) -> LpccError:
    relaxed = is_condition(constraint.parent_block()) and constraint.local_name.startswith("ccon")
    hint = " After mpec.simple_nonlinear, mpec_bound must be 0." * relaxed
    return LpccError(f"the constraint {constraint.name!r} {reason}{hint}")
