"""The duals of followers' constraints: variables that stand for them, and the test that their sign is known.

A price is the change of the follower's optimum for a unit rise of the constraint's right-hand side. But Pyomo keeps
``a >= b`` as ``b <= a``, and Python turns ``a == b`` round if the class of b derives from that of a. The side is still
plain if one of the two is a number, or if the one that Pyomo has on the right is free of the follower's variables.
"""

from collections.abc import Container, Iterable
from typing import Any

from lpccmat.errors import LpccError
from lpccmat.pyomo.parts import active_parts, variables_in

DUAL_OF = "_lpccmat_dual_of"
"""The mark on a variable that is a dual, which holds the name of the constraint beside it."""


def dual(constraint: Any) -> Any:
    """Return a variable that equals the dual of a follower's constraint, for the leader's objective and constraints.

    That is the change of the follower's optimum for a unit rise of the constraint's right-hand side. The variable is
    added beside the constraint, as ``dual_of_`` and its name. For an indexed constraint it is indexed too.
    Pyomo cannot tell ``a >= b`` from ``b <= a``, so a dual whose sign depends on that is refused when the model is
    read. A constraint with a number on the right, such as ``a - b >= 0``, is never in doubt.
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
    if constraint is not component:
        return variable[constraint.index()]
    for index in component if len(variable) < len(component) else ():
        variable.add(index)
    return variable


def is_dual(variable: Any) -> bool:
    return hasattr(variable.parent_component(), DUAL_OF)


def constraint_of(variable: Any) -> Any:
    """Return the constraint whose dual a variable is, if that is still there."""
    component = variable.parent_block().component(getattr(variable.parent_component(), DUAL_OF))
    return component[variable.index()] if component is not None and variable.index() in component else None


def chosen_by(follower: Any) -> list[Any]:
    """Return the variables that a follower chooses, unless they are fixed."""
    return [variable for variable in variables_in(follower) if not is_dual(variable)]


def check_prices(model: Any, wanted: Iterable[Any] | None = None) -> None:
    """Refuse a price whose sign is not known, among those of the ``wanted`` constraints or else of all."""
    keys = None if wanted is None else set(map(id, wanted))
    for follower in active_parts(model)["follower"]:
        own = set(map(id, chosen_by(follower)))
        for constraint in active_parts(follower)["Constraint"]:
            if keys is None or id(constraint) in keys:
                check_sign(constraint, own)


def check_sign(constraint: Any, own: Container[int]) -> None:
    if reason := why_unsigned(constraint, own):
        raise LpccError(reason)


def why_unsigned(constraint: Any, own: Container[int]) -> str:
    """Say why a constraint's price has no known sign, if so. ``own`` has each ``id`` of its follower's variables."""
    from pyomo.core.expr import EqualityExpression, InequalityExpression, identify_variables
    from pyomo.core.expr.numvalue import is_potentially_variable

    if not isinstance(relation := constraint.expr, EqualityExpression | InequalityExpression):
        return ""
    (left, right), is_equation = relation.args, isinstance(relation, EqualityExpression)
    may_be_turned = not is_equation or type(right) in type(left).__mro__[1:]
    if not (may_be_turned and is_potentially_variable(left) and is_potentially_variable(right)):
        return ""
    if not any(id(variable) in own for variable in identify_variables(right, include_fixed=False)):
        return ""
    written, turned = ("==", "==") if is_equation else (">=", "<=")
    return (
        f"the price of {constraint.name!r} has no known sign, since Pyomo cannot tell whether it was written as "
        f"a {written} b or as b {turned} a. Write it with a number on the right, as a - b {written} 0."
    )
