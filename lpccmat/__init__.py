"""Sparse-matrix relaxations and bounds for linear programs with complementarity constraints."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lpccmat.errors import LpccError, LpccWarning
from lpccmat.pyomo import register_with_pyomo

if TYPE_CHECKING:
    from lpccmat.bounding import bound
    from lpccmat.bounding.strengthening import strengthen
    from lpccmat.compiler.compiling import compile
    from lpccmat.compiler.levels import Levels, find_levels
    from lpccmat.compiler.relaxation import Relaxation
    from lpccmat.cuts.pool import Cuts
    from lpccmat.explaining import explain
    from lpccmat.formats.reading import read
    from lpccmat.models.levels.statement import Dual, Follower
    from lpccmat.presolve import tighten
    from lpccmat.problem import Problem
    from lpccmat.pyomo.reading import from_pyomo
    from lpccmat.reformulating import reformulate, to_mip
    from lpccmat.results import (
        BilevelAnswer,
        BoundResult,
        Explanation,
        FollowerAnswer,
        Interrupted,
        Progress,
        Solution,
        Status,
    )
    from lpccmat.solving import solve
    from lpccmat.study.instances import generate
    from lpccmat.warming import warm_up

__version__ = "0.4.0.dev0"
__all__ = [
    "BilevelAnswer",
    "BoundResult",
    "Cuts",
    "Dual",
    "Explanation",
    "Follower",
    "FollowerAnswer",
    "Interrupted",
    "Levels",
    "LpccError",
    "LpccWarning",
    "Problem",
    "Progress",
    "Relaxation",
    "Solution",
    "Status",
    "bound",
    "compile",
    "explain",
    "find_levels",
    "from_pyomo",
    "generate",
    "read",
    "reformulate",
    "solve",
    "strengthen",
    "tighten",
    "to_mip",
    "warm_up",
]

# Names load on first use, so that `lpccmat --help` waits for neither SciPy nor Numba.
_HOMES = {
    "BilevelAnswer": "results",
    "BoundResult": "results",
    "Cuts": "cuts.pool",
    "Dual": "models.levels.statement",
    "Explanation": "results",
    "Follower": "models.levels.statement",
    "FollowerAnswer": "results",
    "Interrupted": "results",
    "Levels": "compiler.levels",
    "Problem": "problem",
    "Progress": "results",
    "Relaxation": "compiler.relaxation",
    "Solution": "results",
    "Status": "results",
    "bound": "bounding",
    "compile": "compiler.compiling",
    "explain": "explaining",
    "find_levels": "compiler.levels",
    "from_pyomo": "pyomo.reading",
    "generate": "study.instances",
    "read": "formats.reading",
    "reformulate": "reformulating",
    "solve": "solving",
    "strengthen": "bounding.strengthening",
    "tighten": "presolve",
    "to_mip": "reformulating",
    "warm_up": "warming",
}


register_with_pyomo()


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lpccmat' has no attribute {name!r}")
        return getattr(import_module(f"lpccmat.{_HOMES[name]}"), name)
