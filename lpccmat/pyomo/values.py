"""An answer, back in the Pyomo model."""

from collections.abc import Iterator, Sequence
from typing import Any

from lpccmat.errors import LpccError
from lpccmat.problem import Problem
from lpccmat.pyomo.parts import NO_VARIABLE, all_blocks, variables_by_name
from lpccmat.pyomo.prices import check_prices
from lpccmat.pyomo.sets import states_sets
from lpccmat.results import Solution


def values_in(model: Any, solution: Solution) -> list[tuple[Any, float]]:
    """Return each of the model's variables that is in the solution and not fixed, with its value."""
    variables = variables_by_name(model)
    if solution.x is None:
        raise LpccError(f"there is nothing to load: the run ended as {solution.status}, with no point.")
    if solution.names[0] not in variables and solution.names[0] != NO_VARIABLE:
        raise LpccError(f"the model has no variable {solution.names[0]!r}; the solution must be of from_pyomo(model).")
    return _by_variable(variables, solution.values)


def _by_variable(variables: dict[str, Any], values: dict[str, float]) -> list[tuple[Any, float]]:
    return [(variable, values[name]) for name, variable in variables.items() if name in values and not variable.fixed]


def start_in(model: Any, problem: Problem) -> dict[str, float]:
    """Return the values that the problem's variables have in the model."""
    variables = variables_by_name(model)
    values = {name: variables[name].value for name in problem.column_names if name in variables}
    return {name: value for name, value in values.items() if value is not None}


def load_into(model: Any, solution: Solution) -> None:
    load_values(values_in(model, solution))
    load_imports(model, solution)


def load_values(values: list[tuple[Any, float]]) -> None:
    """Give these variables their values, and leave the others marked as stale."""
    from pyomo.core.staleflag import StaleFlagManager

    StaleFlagManager.mark_all_as_stale()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def duals_in(model: Any, solution: Solution, constraints: Sequence[Any] | None = None) -> list[tuple[Any, float]]:
    """Return these constraints, or all, with their duals. One that is no row has none."""
    from pyomo.environ import Constraint

    check_prices(model, constraints)
    if constraints is None:
        found = (
            block.component_data_objects(Constraint, active=True, descend_into=False) for block in all_blocks(model)
        )
        constraints = list({id(each): each for some in found for each in some}.values())
    duals = solution.duals
    return [(constraint, duals[name]) for constraint in constraints if (name := constraint.name) in duals]


def reduced_costs_in(model: Any, solution: Solution) -> list[tuple[Any, float]]:
    return _by_variable(variables_by_name(model), solution.reduced_costs)


def wanted_imports(model: Any) -> dict[str, Any]:
    """Return the import suffixes ``dual`` and ``rc`` that are on a block, or nearest around it, or else within it."""
    blocks, outer = list(all_blocks(model)), model
    while (outer := outer.parent_block()) is not None:
        blocks.insert(1, outer)
    suffixes = (suffix for block in blocks[::-1] for suffix in _imports(block))
    return {suffix.local_name: suffix for suffix in suffixes if suffix.local_name in ("dual", "rc")}


def load_imports(model: Any, solution: Solution) -> None:
    """Fill ``dual`` and ``rc``, after removing an earlier solver's values for this block from all import suffixes."""
    inside, outer = {id(block): block for block in all_blocks(model)}, model
    for block in inside.values():
        for suffix in _imports(block):
            suffix.clear_all_values()
    while (outer := outer.parent_block()) is not None:
        for suffix in _imports(outer):
            for key in [key for key in suffix if id(key.parent_block()) in inside]:
                del suffix[key]
    for kind, suffix in wanted_imports(model).items() if solution.x is not None else ():
        suffix.update((duals_in if kind == "dual" else reduced_costs_in)(model, solution))


def _imports(block: Any) -> Iterator[Any]:
    """Yield a block's active import suffixes, but not those that state its sets."""
    from pyomo.environ import Suffix

    for suffix in block.component_map(Suffix).values():
        if suffix.active and suffix.import_enabled() and not states_sets(suffix):
            yield suffix
