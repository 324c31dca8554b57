"""Optional dependencies."""

from importlib import import_module
from typing import Any

from lpccmat.errors import LpccError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise LpccError(
            f'{purpose} needs {package}. Run pip install ".[{extra}]" in a clone of lpccmat, or pip install {package}.'
        ) from None
