"""An answer, back in the Pyomo model."""

from collections.abc import Iterator
from typing import Any

from lpccmat.errors import LpccError
from lpccmat.pyomo.parts import NO_VARIABLE, all_blocks, variables_by_name
from lpccmat.pyomo.sets import SET_SUFFIXES
from lpccmat.results import Solution


def values_in(model: Any, solution: Solution) -> list[tuple[Any, float]]:
    """Return each of the model's variables that is in the solution and not fixed, with its value."""
    variables, values = variables_by_name(model), solution.values
    if solution.x is None:
        raise LpccError(f"there is nothing to load: the run ended as {solution.status}, with no point.")
    if solution.names[0] not in variables and solution.names[0] != NO_VARIABLE:
        raise LpccError(f"the model has no variable {solution.names[0]!r}; the solution must be of from_pyomo(model).")
    return [(variable, values[name]) for name, variable in variables.items() if name in values and not variable.fixed]


def load_into(model: Any, solution: Solution) -> None:
    load_values(model, values_in(model, solution))
    load_imports(model, solution)


def load_values(model: Any, values: list[tuple[Any, float]]) -> None:
    """Give these variables their values, and leave the others marked as stale."""
    from pyomo.core.staleflag import StaleFlagManager

    StaleFlagManager.mark_all_as_stale()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def duals_in(model: Any, solution: Solution, kind: str) -> list[tuple[Any, float]]:
    """Return the entries of the suffix ``dual``, which are constraints, or those of ``rc``, which are variables."""
    from pyomo.environ import Constraint

    if kind == "rc":
        parts, values = [variable for variable, _ in values_in(model, solution)], solution.reduced_costs
    else:
        found = (
            block.component_data_objects(Constraint, active=True, descend_into=False) for block in all_blocks(model)
        )
        parts, values = list({id(each): each for some in found for each in some}.values()), solution.duals
    return [(part, values[name]) for part in parts if (name := part.name) in values]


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
        suffix.update(duals_in(model, solution, kind))


def _imports(block: Any) -> Iterator[Any]:
    """Yield a block's active import suffixes, but not those that state its sets."""
    from pyomo.environ import Suffix

    for suffix in block.component_map(Suffix).values():
        states_sets = suffix.local_name in SET_SUFFIXES and suffix.export_enabled()
        if suffix.active and suffix.import_enabled() and not states_sets:
            yield suffix
