"""`from_pyomo`: a model's active parts as a `Problem`. The model is not changed."""

from typing import Any

from lpccmat.problem import Problem
from lpccmat.pyomo.parts import check_model


def from_pyomo(model: Any) -> Problem:
    """Return the problem that a Pyomo model states. `Solution.load_into` puts an answer back.

    It may have linear rows, integers, ``Complementarity`` conditions, SOS sets, ``Piecewise`` functions, disjunctions,
    rows that make a product zero, products with a binary, and blocks that are marked by `lpccmat.pyomo.follower`.
    Anything else is refused by its name. The first columns are the variables that the model is written with,
    in its order and under its names. Fixed ones count as numbers. Bounds or sides that cross make it infeasible.
    """
    check_model(model)
    from lpccmat.pyomo.assembly import assemble  # that imports Pyomo, which is now known to be there

    return assemble(model).problem
