"""Pyomo models. This file imports nothing heavy, since ``import lpccmat`` runs it."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lpccmat.pyomo.followers import follower
    from lpccmat.pyomo.prices import dual

__all__ = ["dual", "follower"]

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


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{'prices' if name == 'dual' else 'followers'}"), name)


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
