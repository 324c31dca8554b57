"""What ``SolverFactory("lpccmat")`` returns."""

import inspect
import re
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.opt import OptSolver

from lpccmat import __version__
from lpccmat.errors import LpccError, check_choice
from lpccmat.pyomo.prices import check_prices
from lpccmat.pyomo.reading import from_pyomo
from lpccmat.pyomo.reporting import keep_in_model, keep_in_results, log_streams, logged_solve, results_of
from lpccmat.pyomo.values import load_imports, load_values, start_in, values_in, wanted_imports
from lpccmat.results import Solution
from lpccmat.solving import solve
from lpccmat.support.files import FilePath, as_path, check_folder

OPTIONS = tuple(inspect.signature(solve).parameters)[1:]

NUMERIC_OPTIONS = {"time_limit": float, "gap": float, "threads": int}
"""These come as text from the configuration file of ``pyomo solve``."""

NO_EFFECT = {"symbolic_solver_labels", "file_determinism", "io_options", "skip_trivial_constraints", "report_timing"}
NO_EFFECT |= {"keepfiles", "output_fixed_variable_bounds", "save_results", "solver_io"}
"""Pyomo's usual arguments about the files that go to a solver. Here there are none."""


def version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", __version__)))


def checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return arguments of `lpccmat.solve`, with numbers in place of their text. In Pyomo, 0 threads means any."""
    for name, value in options.items():
        check_choice("an option", name, OPTIONS)
        if name in NUMERIC_OPTIONS and isinstance(value, str):
            try:
                options[name] = NUMERIC_OPTIONS[name](value)
            except ValueError:
                raise LpccError(f"the option {name} is {value!r}; give a number.") from None
    return options | {"threads": None} if options.get("threads") == 0 else options


class PyomoSolver(OptSolver):  # type: ignore[misc]
    """``options`` are those of `lpccmat.solve`. After a run, ``solution`` is its `Solution`."""

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        solver_io: str | None = None,
        *,
        executable: str | None = None,
        validate: bool = True,
    ) -> None:
        """Pyomo's other arguments choose among a solver's programs. There is only one, so they are ignored."""
        super().__init__(type="lpccmat", options=options)
        self._capabilities.update(dict.fromkeys(("linear", "integer", "sos1", "sos2"), True))
        self.solution: Solution | None = None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        warmstart: bool = False,
        options: Mapping[str, Any] | str | None = None,
        options_string: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        logfile: FilePath | None = None,
        solnfile: FilePath | None = None,
        suffixes: Iterable[str] | None = None,
        **more: Any,
    ) -> Any:
        """Solve the model, and return Pyomo's ``SolverResults``. Any point is loaded, or else is in the results.

        Of the model's import suffixes and those in ``suffixes``, ``dual`` and ``rc`` are filled.
        """
        more = {name: value for name, value in more.items() if name not in NO_EFFECT}
        chosen = self._chosen(timelimit, options, solver_options, options_string, more)
        if solnfile is not None:
            check_choice("the ending of solnfile", as_path(solnfile).suffix.lower(), (".sol", ".csv", ".json"))
            check_folder(solnfile)
        problem, wanted = from_pyomo(model), {*wanted_imports(model), *(() if load_solutions else suffixes or ())}
        if "dual" in wanted:
            check_prices(model)
        if warmstart:
            chosen["start"] = start_in(model, problem)
        with log_streams(tee, logfile) as streams:
            self.solution = solution = logged_solve(problem, chosen, streams)

        results, values = results_of(model, problem, solution), [] if solution.x is None else values_in(model, solution)
        if load_solutions:
            load_values(values)
            load_imports(model, solution)
            keep_in_model(model, solution, values)
        elif solution.x is not None:
            keep_in_results(results, model, solution, values, wanted)
        if solnfile is not None and solution.x is not None:  # last, so that a full disk does not cost the answer
            solution.write(solnfile)
        return results

    def set_options(self, istr: Mapping[str, Any] | str) -> None:
        """Set options from a mapping, or from text such as ``"gap=0.01 threads=2"``, as ``pyomo solve`` does."""
        given = self._parsed(istr)
        if "timelimit" in given:  # that command's own name for it
            given.setdefault("time_limit", given.pop("timelimit"))
        super().set_options(given)

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return version()

    def _chosen(self, timelimit: float | None, *sources: Mapping[str, Any] | str | None) -> dict[str, Any]:
        """Return the arguments of `lpccmat.solve`. A later source overrides an earlier one."""
        chosen: dict[str, Any] = {"time_limit": timelimit, **self.options}
        for source in sources:
            chosen |= self._parsed(source)
        return checked_options(chosen)

    def _parsed(self, options: Mapping[str, Any] | str | None) -> dict[str, Any]:
        if not isinstance(options, str):
            return {name: options[name] for name in options} if options else {}
        try:
            return dict(self._options_string_to_dict(options))
        except ValueError:
            raise LpccError(f"the options {options!r} cannot be read; write them as 'gap=0.01 threads=2'.") from None
