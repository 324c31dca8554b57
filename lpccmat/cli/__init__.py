"""The command line. Results go to standard output, and everything else to standard error."""

import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from importlib import import_module

from lpccmat.cli.parser import build_parser
from lpccmat.errors import LpccError, LpccWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Return 0 for an answer, 2 for bad input or output, and 130 for Ctrl-C with no answer.

    Results are printed at the end, so that trouble with standard output cannot cost a file.
    """
    results = io.StringIO()
    with redirect_stderr(sys.stderr or io.StringIO()):
        try:
            with redirect_stdout(results):
                status = _run(argv)
        except SystemExit as end:  # from argparse, as after --help
            raise SystemExit(end.code if _print(results.getvalue()) else 2) from None
        return status if _print(results.getvalue()) else 2


def note(text: str) -> None:
    """Print a line on standard error. If that is full or closed, the command goes on."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _run(argv: Sequence[str] | None) -> int:
    if "-AMPL" in (sys.argv if argv is None else argv):  # Pyomo takes any unknown solver for one of AMPL's
        note("lpccmat: this is no AMPL solver. In Pyomo, 'import lpccmat' before SolverFactory.")
        return 2
    arguments = build_parser().parse_args(argv)
    try:
        # Only now, so that --help does not wait for NumPy and Numba.
        commands = import_module(f"lpccmat.cli.{arguments.module}")
        with warnings.catch_warnings():
            warnings.simplefilter("always", LpccWarning)
            warnings.showwarning = lambda message, *_: note(f"lpccmat: warning: {message}")
            getattr(commands, arguments.command.replace("-", "_"))(arguments)
    except LpccError as error:
        note(f"lpccmat: {error}")
        return 2
    except MemoryError:
        note("lpccmat: out of memory; try a smaller partition or the projected engine.")
        return 2
    except KeyboardInterrupt:
        note("lpccmat: interrupted")
        return 130
    return 0


def _print(results: str) -> bool:
    """Write to standard output, or say why that fails."""
    if not results:
        return True
    if sys.stdout is None:
        note("lpccmat: standard output is closed.")
        return False
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        print(results, end="", flush=True)
    except OSError as error:
        note(f"lpccmat: standard output cannot be written: {error.strerror or error}.")
        with suppress(OSError):
            sys.stdout.close()  # or Python tries again at exit
        return False
    return True
