"""How the time and the memory of each verb but the search grow when the model is ten times as large.

Each verb runs with no time limit, in a process of its own. Its memory is how far it raises that process's peak.
"""

import argparse
import contextlib
import io
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import sparse

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.errors import TooLargeError

from .measure import peak_resident_bytes, scaled
from .models import battery

LEAST_SECONDS, LEAST_BYTES = 0.01, 4 * 2**20
"""A smaller figure is mostly noise, and counts as this in a ratio."""


def customers(count: int) -> lm.Problem:
    """A retailer sets a tariff for each customer, with a cap on their mean. Each buys, or makes its own at a cost."""
    rng, eye = np.random.default_rng(0), sparse.eye_array(count)
    A = sparse.block_array([[None, eye, eye], [np.ones((1, count)), None, None]])
    demand, cost = rng.uniform(2, 8, count).round(2), rng.uniform(2, 8, count).round(2)
    sides = {"row_lower": np.r_[demand, -np.inf], "row_upper": np.r_[demand, 6 * count]}
    upper = np.r_[np.full(2 * count, 9.0), rng.uniform(1, 9, count).round(2)]
    both = lm.Problem(np.repeat([0, -3, 0], count), A, **sides, upper=upper)
    followers = [
        lm.Follower([count + k, 2 * count + k], [k], [0, cost[k]], prices=[(count + k, k, 1)]) for k in range(count)
    ]
    return lm.Problem.from_levels(both, followers, [(k, count + k, 1) for k in range(count)])


def wavy_function(size: int) -> lm.Problem:
    """The value of a piecewise-linear function at one place, as weights on its breakpoints that form an SOS2."""
    x, noise = np.linspace(0, 100, size), np.random.default_rng(0).normal(0, 0.05, size)
    sides = {"row_lower": [1, 41.3], "row_upper": [1, 41.3]}
    return lm.Problem(np.sin(x) + np.sqrt(x) + noise, [np.ones(size), x], **sides, sos2=[range(size)], sense="min")


VERBS = ["build", "write", "read", "info", "compile", "bound", "strengthen", "tighten", "find_levels", "reformulate"]
VERBS += ["to_mip", "explain", "duals"]
"""Followers are built by `from_levels`. `compile` has a radius of 1, or its size would be quadratic."""

MODELS = {
    "battery": (battery, scaled(2190, 24), "hours"),
    "followers": (customers, scaled(500, 5), "followers"),
    "set": (wavy_function, scaled(20_000, 10), "members"),
}


def with_clash(problem: lm.Problem) -> lm.Problem:
    """Make two columns in the middle positive that are in conflict; or else ask a follower for more than it needs."""
    if problem.follower is not None:
        lower, j = problem.lower.copy(), problem.follower.columns[problem.follower.columns.size // 4 * 2]
        lower[j] = 8.5
        return problem.replace(lower=lower)
    ends = problem.pairs[len(problem.pairs) // 2] if len(problem.pairs) else [0, problem.c.size // 2]
    return problem.replace(lower=np.where(np.isin(np.arange(problem.c.size), ends), 0.01, problem.lower))


def prepared(verb: str, build: Callable[[], lm.Problem], path: Path) -> Callable[[], object]:
    """Return the call to measure, with its input ready."""
    if verb == "build":
        return build
    problem = build()
    if verb in ("read", "info"):  # the file is there, since `write` comes first
        return partial(lm.read, path) if verb == "read" else partial(main, ["info", str(path)])
    if verb == "write":
        return partial(problem.write, path)
    if verb == "compile":
        return partial(lm.compile, problem, "cover" if problem.follower is None else "duality", radius=1)
    if verb == "duals":
        return partial(getattr, lm.solve(problem, gap=0.5), "duals")
    return partial(getattr(lm, verb), with_clash(problem) if verb == "explain" else problem)


def measure(verb: str, build: Callable[[], lm.Problem], path: Path) -> tuple[float, int] | None:
    """Return the seconds and the bytes of a call, or nothing if it refuses a model of this size."""
    call = prepared(verb, build, path)
    with contextlib.suppress(OSError):  # Linux can forget the peak so far
        Path("/proc/self/clear_refs").write_text("5")
    before, start = peak_resident_bytes(), time.perf_counter()
    with contextlib.suppress(TooLargeError), contextlib.redirect_stdout(io.StringIO()):
        call()
        return time.perf_counter() - start, peak_resident_bytes() - before
    return None


def in_a_process(verb: str, build: Callable[[], lm.Problem], path: Path) -> tuple[float, int] | None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(measure, verb, build, path).result()


def cells(small: tuple[float, int] | None, large: tuple[float, int] | None) -> list[str]:
    row = []
    for k, (least, unit, digits) in enumerate([(LEAST_SECONDS, 1, 2), (LEAST_BYTES, 2**20, 0)]):
        row += ["refused" if each is None else f"{each[k] / unit:.{digits}f}" for each in (small, large)]
        row.append(f"{max(large[k], least) / max(small[k], least):.1f}" if small and large else "")
    return row


def table(names: list[str]) -> None:
    print("| Model | Verb | Seconds | At 10 times | Ratio | MB | At 10 times | Ratio |\n| --- | --- |" + " --: |" * 6)
    for name in names:
        build, size, unit = MODELS[name]
        with TemporaryDirectory() as folder:
            for verb in VERBS:
                sizes = (size, 10 * size)
                row = cells(*(in_a_process(verb, partial(build, n), Path(folder, f"{n}.lp")) for n in sizes))
                print(f"| {name}, {size:,} {unit} | `{verb}` | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    warnings.simplefilter("ignore", lm.LpccWarning)
    lm.warm_up()
    table(parser.parse_args().models)
