"""A walk through a Pyomo model, which meets each part once however many a ``Reference`` names it again."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from functools import cache
from typing import Any, TypeAlias

from lpccmat.errors import LpccError
from lpccmat.support.extras import require

PASSIVE = {"Var", "Param", "Set", "SetOf", "RangeSet", "Expression", "BuildAction", "BuildCheck", "Port"}
PASSIVE |= {"ExternalFunction", "BooleanVar", "ContinuousSet"}
"""The kinds of component that state nothing by themselves."""

MIXED = "IndexedComponent"
"""The kind of a ``Reference`` to parts of several kinds, which Pyomo passes over."""

READ = ("Objective", "Constraint", "SOSConstraint", "Suffix", "Disjunct", "Disjunction")

IS_FOLLOWER = "_lpccmat_follower"
"""The mark on a follower's block, or on an indexed block of followers. A clone of the model has it too."""

NO_VARIABLE = "(no variable)"
"""The name of the one column of a model whose variables are all fixed."""

Parts: TypeAlias = defaultdict[str, list[Any]]


class Owners:
    """The follower or the disjunct that holds each part, though the model may name it elsewhere too."""

    def __init__(self) -> None:
        self._blocks: dict[int, Any] = {}

    def of(self, part: Any) -> Any:
        return self._blocks.get(id(part))

    def claim(self, block: Any, parts: Iterable[Any]) -> None:
        for part in parts:
            if (owner := self._blocks.setdefault(id(part), block)) is not block:
                raise LpccError(
                    f"{part.name!r} is a part of both {owner.name!r} and {block.name!r}, and can belong to only one. "
                    "Remove the Reference to it from the other."
                )


def check_model(model: Any) -> None:
    require("pyomo.environ", "pyomo", "A Pyomo model")
    if not isinstance(model, require("pyomo.core.base.block", "pyomo", "A Pyomo model").BlockData):
        hint = " Write a pyomo.kernel model to an .nl file, and read that." * (".kernel." in type(model).__module__)
        raise LpccError(f"expected a Pyomo ConcreteModel or one of its blocks, not {type(model).__name__}.{hint}")
    if not model.parent_component().is_constructed():
        raise LpccError("the model is abstract; pass its create_instance(data).")


def all_blocks(model: Any) -> Iterator[Any]:
    """Yield a block and those in it, active or not and of any kind, such as ``Disjunct``."""
    return (block for block, _ in _contents(model))


def variables_in(block: Any) -> list[Any]:
    """Return the variables that a block and those in it declare, in that order, and then those that they only name."""
    from pyomo.environ import Var

    components = (each for _, components in _contents(block) for each in components if each.ctype is Var)
    groups = (each.values() if each.is_indexed() else (each,) for each in sorted(components, key=Var.is_reference))
    return list({id(variable): variable for group in groups for variable in group}.values())


def _contents(model: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each of `all_blocks` with its components."""
    from pyomo.core.base.block import Block

    waiting, seen = [model], set[int]()
    while waiting:
        if id(block := waiting.pop()) not in seen:
            seen.add(id(block))
            yield block, (components := list(block.component_map().values()))
            waiting += [part for each in components if isinstance(each, Block) for part in each.values()][::-1]


def variables_by_name(model: Any, keys: Container[int] | None = None) -> dict[str, Any]:
    """Return the variables that a model, or a block of one, can use; or only those whose ``id`` is in ``keys``.

    One that is another model's, and here only by ``Reference``, gets a number after its name, which may be taken.
    """
    check_model(model)
    from pyomo.core.base.component_namer import index_repr, name_repr

    whole, named = model.model(), {}

    # The names are Pyomo's, which would work out those of the blocks and the component again for each variable.
    @cache
    def prefix(block: Any) -> str | None:
        return "" if block is whole else f"{block.name}." if block is not None and block.model() is whole else None

    last, stem = None, None
    for k, variable in enumerate(variables_in(whole)):
        if keys is None or id(variable) in keys:
            if (component := variable.parent_component()) is not last:
                last, start = component, prefix(component.parent_block())
                stem = None if start is None else start + name_repr(component.local_name)
            index = "" if variable is component else index_repr(variable.index())
            named[f"{variable.name}~{k}" if stem is None else stem + index] = variable
    return named


def active_parts(model: Any) -> Parts:
    """Return the active parts by their kind, and refuse a kind that is not read.

    A condition is a block too, and is listed as a ``Complementarity`` even if a transformation has relabelled it.
    A marked block is listed as a ``follower``, unless it is the model.
    """
    if not model.active:
        raise LpccError(f"the block {model.name!r} is deactivated; activate it to solve it.")
    parts, seen = defaultdict[str, list[Any]](list), {id(model)}

    def visit(block: Any) -> None:
        if is_condition(block):
            parts["Complementarity"].append(block)
        if block is not model and _is_follower(block):
            parts["follower"].append(block)
        for component in block.component_map().values():
            if (kind := component.ctype.__name__) in PASSIVE:
                continue
            if kind == MIXED:
                parts[kind] += [component] if len(component) else []
                continue
            if kind == "Disjunct":
                _refuse_lost_conditions(component)
            if not component.active:
                continue
            for part in (component,) if kind == "Suffix" else component.values():
                if not part.active or id(part) in seen:
                    continue
                seen.add(id(part))
                if kind in ("Block", "Complementarity"):
                    visit(part)
                elif kind in READ:
                    parts[kind].append(part)
                else:
                    raise not_taken(part)

    visit(model)
    return parts


def _is_follower(block: Any) -> bool:
    return IS_FOLLOWER in vars(block) or IS_FOLLOWER in vars(block.parent_component())


def is_condition(block: Any) -> bool:
    return hasattr(type(block), "to_standard_form")


def is_marked(constraint: Any) -> bool:
    """Say whether ``mpec.standard_form`` or ``mpec.nl`` has marked this row as one half of a condition."""
    return hasattr(constraint, "_complementarity_type") or hasattr(constraint, "_complementarity")


def not_taken(part: Any) -> LpccError:
    return LpccError(
        f"{part.name!r} is a {part.ctype.__name__}, which lpccmat does not take. Transform it to linear constraints, "
        "disjunctions, Complementarity conditions or SOS sets."
    )


def _refuse_lost_conditions(disjuncts: Any) -> None:
    """The gdp transformations copy a marked row without its mark."""
    for disjunct in disjuncts.values():
        for block in all_blocks(disjunct) if disjunct.transformation_block is not None else ():
            if is_condition(block) and is_marked(block.component("c")):
                raise LpccError(
                    f"the condition {block.name!r} was lost when its Disjunct was transformed. Apply "
                    "mpec.simple_disjunction to it before the gdp transformation."
                )
