"""The command ``warm-up``."""

import logging
import warnings
from argparse import Namespace

from lpccmat import warming
from lpccmat.cli import note
from lpccmat.cli.output import print_table
from lpccmat.errors import LpccError, LpccWarning


def warm_up(_: Namespace) -> None:
    """Kernels that cannot be kept would end with this process, so that is an error here."""
    logging.getLogger("lpccmat").setLevel(logging.ERROR)  # its notice would advise this very command
    warnings.filterwarnings("error", "compiled kernels cannot be kept", LpccWarning)
    try:
        seconds = warming.warm_up(lambda part: note(f"compiling {part}"))
    except LpccWarning as warning:
        raise LpccError(str(warning)) from None
    print_table({"ready": f"{seconds:.1f} s"})
