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
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import sparse

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.errors import TooLargeError

from .measure import peak_resident_bytes, scaled
from .models import battery

LEAST_SECONDS, LEAST_BYTES = 0.01, 2**20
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


MODELS = {
    "battery": (battery, scaled(2190, 24), "hours"),
    "followers": (customers, scaled(500, 5), "followers"),
    "set": (wavy_function, scaled(10_000, 10), "members"),
}


def with_clash(problem: lm.Problem) -> lm.Problem:
    """Make two columns in the middle positive that are in conflict; or else ask a follower for more than it needs."""
    if problem.follower is not None:
        lower, j = problem.lower.copy(), problem.follower.columns[problem.follower.columns.size // 4 * 2]
        lower[j] = 8.5
        return problem.replace(lower=lower)
    ends = problem.pairs[len(problem.pairs) // 2] if len(problem.pairs) else [0, problem.c.size // 2]
    return problem.replace(lower=np.where(np.isin(np.arange(problem.c.size), ends), 0.01, problem.lower))


def verbs(build: Callable[[], lm.Problem], path: Path) -> dict[str, Callable[[], Callable[[], object]]]:
    """Return for each verb a function that prepares its input, and returns the call to measure."""
    problem = build()
    problem.write(path)
    formulation = "cover" if problem.follower is None else "duality"

    def duals() -> Callable[[], object]:
        solution = lm.solve(problem, scaled(60, 5), gap=0.5)
        return lambda: solution.duals

    plain = (lm.bound, lm.strengthen, lm.tighten, lm.find_levels, lm.reformulate, lm.to_mip)
    return {
        "build" if problem.follower is None else "from_levels": lambda: build,
        "write": lambda: partial(problem.write, path),
        "read": lambda: partial(lm.read, path),
        "info": lambda: partial(main, ["info", str(path)]),
        "compile": lambda: partial(lm.compile, problem, formulation, radius=1),
        **{verb.__name__: partial(partial, verb, problem) for verb in plain},
        "explain": lambda: partial(lm.explain, with_clash(problem)),
        "duals": duals,
    }


def measure(prepare: Callable[[], Callable[[], object]], answer: Connection) -> None:
    call = prepare()
    with contextlib.suppress(OSError):  # Linux can forget the peak so far
        Path("/proc/self/clear_refs").write_text("5")
    before, start = peak_resident_bytes(), time.perf_counter()
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            call()
        answer.send((time.perf_counter() - start, peak_resident_bytes() - before))
    except TooLargeError:
        answer.send(None)


def in_a_process(prepare: Callable[[], Callable[[], object]]) -> tuple[float, int] | None:
    """Return the seconds and the bytes of a call, or nothing if it refuses a model of this size."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=measure, args=(prepare, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv()
    finally:
        process.join()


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
            small, large = (verbs(partial(build, n), Path(folder, f"{n}.lp")) for n in (size, 10 * size))
            for verb in small:
                row = cells(in_a_process(small[verb]), in_a_process(large[verb]))
                print(f"| {name}, {size:,} {unit} | `{verb}` | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    warnings.simplefilter("ignore", lm.LpccWarning)
    lm.warm_up()
    table(parser.parse_args().models)
