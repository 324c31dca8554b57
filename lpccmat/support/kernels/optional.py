"""Kernels that are slow to compile and too slow as Python, and which their caller can do without."""

import time
from collections.abc import Callable

from lpccmat.support.delays import LEDGER
from lpccmat.support.kernels.forking import PREPARING
from lpccmat.support.kernels.tiers import in_mode, mode, runs_from_the_cache

BETWEEN_LOOKS = 0.5

PATIENCE = 5.0
"""If no other process compiles them, this one does once they have been missed for this many seconds."""


class OptionalKernels:
    """The kernels that ``rehearse`` calls on a tiny input. It must be a function that a module names."""

    def __init__(self, rehearse: Callable[[], object]) -> None:
        self._rehearse, self._are_loaded = rehearse, False
        self._first_look = self._next_look = 0.0

    def are_ready(self) -> bool:
        """Say whether to use them: they are loaded, or the user has chosen how kernels run. If not, order them."""
        if self._are_loaded or mode() not in ("auto", "foreground"):
            return True
        if (now := time.perf_counter()) >= self._next_look and not LEDGER.compiling:
            self._first_look = self._first_look or now
            if runs_from_the_cache(self._rehearse):
                self._are_loaded = True
            elif not self._order() and now > self._first_look + PATIENCE:
                with in_mode("compiled"):
                    self._rehearse()
                self._are_loaded = True
            self._next_look = time.perf_counter() + BETWEEN_LOOKS
        LEDGER.misses += not self._are_loaded
        return self._are_loaded

    def _order(self) -> bool:
        with PREPARING:
            from lpccmat.support.kernels import background

            name = f"{self._rehearse.__module__}.{self._rehearse.__name__}"
            return mode() == "auto" and background.order(name, self._rehearse, "optional")
