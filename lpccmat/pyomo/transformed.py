"""A ``Complementarity`` after an ``mpec`` transformation. It is then the rows of its block, as they are now.

``simple_nonlinear`` leaves product rows and ``simple_disjunction`` leaves disjuncts, which say everything themselves.
``standard_form`` and ``nl`` mark the row ``c`` as complementary to a variable, and that mark is read here. The ends of
the condition stay where they were written, since ``nl`` mixes them with the variable's own bounds, and can lose them.
"""

import warnings
from typing import Any

from pyomo.core.expr import InequalityExpression, RangedExpression, identify_variables
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.environ import Block

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.pyomo.columns import Columns
from lpccmat.pyomo.conditions import Conditions, Half, written_halves

ADDED = ("c", "v", "ve", "bv", "bc", "expr1", "expr2", "complements")
"""Each transformation adds some of these components to a condition, unless that is inactive at the time."""

STANDARD_PAIR = 1
"""The mark of ``standard_form`` for two inequalities."""

NL_NONE, NL_LOWER, NL_UPPER, NL_BOTH = range(4)
"""The marks of ``nl``: which ends the variable has."""


def is_transformed(part: Any) -> bool:
    return part.ctype is Block and any(part.component(name) is not None for name in ADDED)


def read_marked(row: Any, conditions: Conditions, columns: Columns) -> bool:
    """Take the condition that a marked row states. Return whether the row must hold as a plain one too."""
    part = row.parent_block()
    if not hasattr(part, "_args"):
        raise LpccError(f"the constraint {row.name!r} is marked as complementary, but is in no Complementarity.")
    if hasattr(row, "_complementarity"):
        conditions.add(part.name, *_nl_halves(part, row, columns))
        return False
    own, variable = Half(*row.to_bounded_expression()), _component(part, "v")
    if row._complementarity_type != STANDARD_PAIR:
        conditions.add(part.name, _checked(part, _range(part, variable), columns), Half(None, own.body, None))
        return own.stated > 0
    if row.equality:
        return True
    if own.stated != 1:
        raise LpccError(f"the constraint {row.name!r} is one half of a condition, so it must have exactly one side.")
    conditions.add(part.name, _checked(part, Half(0, variable, None), columns), own)
    return False


def _nl_halves(part: Any, row: Any, columns: Columns) -> tuple[Half, Half]:
    """Return the halves of a condition after ``mpec.nl``. The row's true sign follows from its mark."""
    mark, (lower, body, upper) = row._complementarity, row.to_bounded_expression()
    what = f"the constraint {row.name!r}"
    if upper is not None or (lower is not None if mark == NL_BOTH else columns.side(lower, -1, what) != 0):
        raise LpccError(f"{what} has new sides, which mean nothing after mpec.nl; state them in another constraint.")
    if mark == NL_NONE:  # the variable is the bare half, and the row is the range's lower end minus its body
        ranged = _range(part, None)
        bare = next(half for half in written_halves(part) if not isinstance(half, RangedExpression))
        return ranged._replace(body=ranged.lower - body), Half(None, _component(part, "v", bare), None)
    if mark == NL_BOTH:
        ranged = _range(part, part.component("v"))
        return _checked(part, ranged, columns), Half(None, body, None)
    end, variable = _nl_end(part, row)
    if mark == NL_LOWER:
        return _checked(part, Half(end, variable, None), columns), Half(0, body, None)
    return _checked(part, Half(None, variable, end), columns), Half(None, body, 0)


def _nl_end(part: Any, row: Any) -> tuple[Any, Any]:
    """Return the end and the variable of the inequality that ``nl`` has made a bound: the second, if it could."""
    if not all(isinstance(half, InequalityExpression) for half in written_halves(part)):
        raise LpccError(f"the condition {part.name!r} was given a new expression after mpec.nl; declare a new one.")
    first, second = (half.args[:: 1 if row._complementarity == NL_LOWER else -1] for half in written_halves(part))
    if (variable := part.component("v")) is not None:
        return 0 if is_potentially_variable(second[0]) else second[0], variable
    bounds = [(end, x) for end, x in (second, first) if not is_potentially_variable(end) and _is_variable(x)]
    if not bounds:
        raise LpccError(f"the condition {part.name!r} has lost its variable v; deactivate the condition instead.")
    # The row holds its variable's id, which is stale in a clone. There, it is the one that does not define the row.
    named = [bound for bound in bounds if id(bound[1]) == row._vid]
    if named or len(bounds) == 1:
        return (named or bounds)[0]
    defining = set(map(id, identify_variables(_component(part, "bc").expr)))
    return next((bound for bound in bounds if id(bound[1]) not in defining), bounds[0])


def _range(part: Any, variable: Any) -> Half:
    """Return the range that a condition was written with, over this variable if there is one."""
    for half in written_halves(part):
        if isinstance(half, RangedExpression):
            return Half(half.arg(0), half.arg(1) if variable is None else variable, half.arg(2))
    raise LpccError(f"the condition {part.name!r} was given a new expression once transformed; declare a new one.")


def _checked(part: Any, half: Half, columns: Columns) -> Half:
    """Return a half, after comparing its ends with the bounds of the variable that was made to hold them."""
    if half.body is not part.component("v"):
        return half
    what = f"the variable {half.body.name!r}"
    for way, end, bound in ((-1, half.lower, half.body.lower), (1, half.upper, half.body.upper)):
        if end is None or (now := columns.side(bound, way, what)) == (written := columns.side(end, way, what)):
            continue
        if way * now > way * written:
            raise LpccError(
                f"{what} now has the bound {now:g}, beyond its condition's end at {written:g}. To move that end, "
                "change the condition before it is transformed."
            )
        message = f"{what} now has the bound {now:g}. That holds, and its condition's end stays at {written:g}."
        warnings.warn(message, LpccWarning, stacklevel=5)
    return half


def _component(part: Any, name: str, default: Any = None) -> Any:
    if (found := part.component(name)) is None and default is None:
        raise LpccError(f"the condition {part.name!r} has lost its component {name}; deactivate the condition instead.")
    return default if found is None else found


def _is_variable(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and bool(node.is_variable_type())
