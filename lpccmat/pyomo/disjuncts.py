"""The disjuncts that ``mpec.simple_disjunction`` leaves in a condition: rows that hold while a binary is 1."""

import math
from collections.abc import Iterator
from typing import Any

from lpccmat.errors import LpccError
from lpccmat.pyomo.columns import Columns, Row
from lpccmat.pyomo.parts import active_parts


def conditional_rows(disjunct: Any, columns: Columns) -> Iterator[tuple[Row, int]]:
    """Yield each of a disjunct's rows, with the `Columns.key` of its binary."""
    parts, binary = active_parts(disjunct), columns.key(disjunct.binary_indicator_var)
    constraints = parts.pop("Constraint", ())
    if others := [part for found in parts.values() for part in found]:
        raise LpccError(f"{others[0].name!r} is in a condition's Disjunct, which may hold only linear rows.")
    for constraint in constraints:
        row = columns.constraint(constraint, products=False)
        # Sides that cross rule out this disjunct, and not the model.
        yield row if row.lower <= row.upper else Row(row.name, {}, 1.0, math.inf, {}), binary


def choice(disjunction: Any, columns: Columns) -> Row:
    """Return the row that makes one of a disjunction's binaries 1."""
    total, name = sum(disjunct.binary_indicator_var for disjunct in disjunction.disjuncts), disjunction.name
    return columns.row(name, f"the disjunction {name!r}", (1, total, 1 if disjunction.xor else None))
