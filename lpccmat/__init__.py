"""Sparse-matrix relaxations and bounds for linear programs with complementarity constraints."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lpccmat.errors import LpccError, LpccWarning

if TYPE_CHECKING:
    from lpccmat.bounding import bound
    from lpccmat.bounding.compiling import compile
    from lpccmat.bounding.strengthening import strengthen
    from lpccmat.compiler.relaxation import Relaxation
    from lpccmat.cuts.pool import Cuts
    from lpccmat.formats import read
    from lpccmat.presolve import tighten
    from lpccmat.problem import Problem
    from lpccmat.results import BoundResult, Interrupted, Progress, Solution, Status
    from lpccmat.solving import solve
    from lpccmat.study.instances import generate

__version__ = "0.1.0"
__all__ = [
    "BoundResult",
    "Cuts",
    "Interrupted",
    "LpccError",
    "LpccWarning",
    "Problem",
    "Progress",
    "Relaxation",
    "Solution",
    "Status",
    "bound",
    "compile",
    "generate",
    "read",
    "solve",
    "strengthen",
    "tighten",
]

# Names load on first use, so that `lpccmat --help` waits for neither SciPy nor Numba.
_HOMES = {
    "BoundResult": "results",
    "Cuts": "cuts.pool",
    "Interrupted": "results",
    "Problem": "problem",
    "Progress": "results",
    "Relaxation": "compiler.relaxation",
    "Solution": "results",
    "Status": "results",
    "bound": "bounding",
    "compile": "bounding.compiling",
    "generate": "study.instances",
    "read": "formats",
    "solve": "solving",
    "strengthen": "bounding.strengthening",
    "tighten": "presolve",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lpccmat' has no attribute {name!r}")
        return getattr(import_module(f"lpccmat.{_HOMES[name]}"), name)
