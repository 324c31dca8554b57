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


def load_values(model: Any, values: list[tuple[Any, float]]) -> None:
    """Give these variables their values, and leave the others marked as stale."""
    from pyomo.core.staleflag import StaleFlagManager

    clear_imports(model)
    StaleFlagManager.mark_all_as_stale()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


def clear_imports(model: Any) -> None:
    """Remove what an earlier solver has left in import suffixes: in this block, and about it in those around it."""
    inside = {id(block): block for block in all_blocks(model)}
    for block in inside.values():
        for suffix in _imports(block):
            suffix.clear_all_values()
    while (model := model.parent_block()) is not None:
        for suffix in _imports(model):
            for key in [key for key in suffix if id(key.parent_block()) in inside]:
                del suffix[key]


def _imports(block: Any) -> Iterator[Any]:
    """Yield a block's active import suffixes, but not those that state its sets."""
    from pyomo.environ import Suffix

    for suffix in block.component_map(Suffix).values():
        states_sets = suffix.local_name in SET_SUFFIXES and suffix.export_enabled()
        if suffix.active and suffix.import_enabled() and not states_sets:
            yield suffix
