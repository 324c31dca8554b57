"""Sparse-matrix relaxations and bounds for linear programs with complementarity constraints."""

import lazy_loader

from lpccmat.pyomo import register_with_pyomo

__version__ = "0.4.0.dev0"

# The names in __init__.pyi load on first use, so that `lpccmat --help` waits for neither SciPy nor Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_with_pyomo()
