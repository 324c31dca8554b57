"""Pyomo models. This file imports nothing heavy, since ``import lpccmat`` runs it."""

from __future__ import annotations

import sys
from importlib import import_module

import lazy_loader

TYPE_CHECKING = False  # importing typing would take a third of that time
if TYPE_CHECKING:
    from collections.abc import Sequence
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

    from lpccmat.pyomo.followers import follower as follower
    from lpccmat.pyomo.prices import dual as dual
else:
    __getattr__, _, __all__ = lazy_loader.attach(__name__, submod_attrs={"followers": ["follower"], "prices": ["dual"]})

FACTORIES = {
    "pyomo.opt.base.solvers": ("solver", "PyomoSolver"),
    "pyomo.contrib.solver.common.factory": ("contrib_solver", "ContribSolver"),
}
"""For the module of each of Pyomo's two ``SolverFactory``, the file and the class of the solver that it gets."""


def register_with_pyomo() -> None:
    """Make ``SolverFactory("lpccmat")`` work, now or as soon as Pyomo is imported."""
    loaded = [module for name in FACTORIES if hasattr(module := sys.modules.get(name), "SolverFactory")]
    for module in loaded:
        _register(module)
    if len(loaded) < len(FACTORIES):
        sys.meta_path.insert(0, _AfterPyomo())


def _register(module: Any) -> None:
    from pyomo.common.factory import Factory

    def solver(**settings: Any) -> Any:
        file, name = FACTORIES[module.__name__]
        return getattr(import_module(f"{__name__}.{file}"), name)(**settings)

    # The newer factory's own method would put a wrapper in the older one too.
    doc = "lpccmat: linear programs with complementarity constraints"
    Factory.register(module.SolverFactory, "lpccmat", doc)(solver)


class _AfterPyomo:
    """Finds nothing itself. It lets the other finders load a factory's module, and registers after that."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in FACTORIES:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _AfterPyomo))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:  # a loader may serve other modules too
                    _register(module)

            vars(spec.loader)["exec_module"] = load_and_register
        return spec
