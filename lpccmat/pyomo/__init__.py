"""Pyomo models. This file imports nothing heavy, since ``import lpccmat`` runs it."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

FACTORY = "pyomo.opt.base.solvers"
"""The module of Pyomo's ``SolverFactory``."""


def register_with_pyomo() -> None:
    """Make ``SolverFactory("lpccmat")`` work, now or as soon as Pyomo is imported."""
    if hasattr(module := sys.modules.get(FACTORY), "SolverFactory"):
        _register(module)
    else:
        sys.meta_path.insert(0, _AfterPyomo())


def _register(module: Any) -> None:
    module.SolverFactory.register("lpccmat", doc="lpccmat: linear programs with complementarity constraints")(_solver)


def _solver(**settings: Any) -> Any:
    from lpccmat.pyomo.solver import PyomoSolver

    return PyomoSolver(**settings)


class _AfterPyomo:
    """Finds nothing itself. It lets the other finders load the factory's module, and registers after that."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != FACTORY:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _AfterPyomo))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == FACTORY:  # a loader may serve other modules too
                    _register(module)

            vars(spec.loader)["exec_module"] = load_and_register
        return spec
