import os
import signal

import pytest

from tests.sizes import mark_later_seeds

# Kernels that began as Python would make the suite slower, and its runs with a time limit unsteady.
os.environ.setdefault("LPCCMAT_KERNELS", "compiled")

# A shell's background job ignores SIGINT, and the tests of Ctrl-C would then fail or never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Before the workers start, so that they do not each compile every kernel."""
    if "PYTEST_XDIST_WORKER" not in os.environ and getattr(session.config.option, "numprocesses", None):
        from lpccmat import warm_up

        warm_up()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    mark_later_seeds(items)
