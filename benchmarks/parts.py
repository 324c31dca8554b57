"""What each part of the search gains, by turning it off, as Markdown: ``python -m benchmarks.parts``."""

import argparse
import itertools
import math
import sys
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import lpccmat as lm
from lpccmat.presolve import propagation
from lpccmat.solving.jobs import integer_cuts, learning
from lpccmat.solving.tree import backjumping, learner, setup
from lpccmat.solving.tree.learning import Analysis

from .known import listed
from .measure import in_own_process, scaled, shifted_mean
from .models import worst_demand
from .solvers import GAP, Ending

MODELS = {
    "outside": [
        "gdp-purchasing",
        "jobshop-[al]*",
        "kpcg-[cr]*",
        "lcp-deltasigma",
        "maxfs-INF-PILOT4",
        "relu-acas-[23]*",
        "scip-atm_5_25_1",
        "scip-mcf128*",
    ],
    "energy": ["tariff*"],
    "structured": ["lotsizing-1x365", "optknock-core-k5", "outage-14*"],
}

SHIFT = 0.1


def _inactive(domain, of=Analysis.of):
    (analysis := of(domain)).activity[-1] = 0.0
    return analysis


def _no_cuts(*_):
    return lambda point: None


NO_LEARNER = learning, "join", lambda *_: None

WITHOUT = {
    "Propagation, and so all learning": [(setup, "OPENING", (-math.inf, -math.inf)), NO_LEARNER],
    "All learning": [(setup, "OPENING", (0.0, -math.inf)), NO_LEARNER],
    "The search that jumps back": [NO_LEARNER],
    "Its activities": [(Analysis, "of", _inactive)],
    "Its restarts": [(backjumping, "RESTART", 10**12)],
    "Its heading for the best point": [(learner.Backjumper, "head_for", lambda *_: None)],
    "Sharing nogoods": [(setup, "count", lambda: itertools.repeat(-1))],
    "Probing": [(propagation, "_probe", lambda *_: 0)],
    "Bounds along a chain": [(propagation, "find_chain", lambda _: None)],
    "Cuts from the tableau": [(integer_cuts, "TableauCuts", _no_cuts)],
    "Cliques of binaries": [(integer_cuts, "stable_set_families", lambda *_: [])],
    "Nogoods as rows": [(integer_cuts, "NogoodRows", _no_cuts)],
}


def _solved(problem: lm.Problem, limit: float, part: str) -> Ending:
    with ExitStack() as stack:
        for change in WITHOUT.get(part, ()):
            stack.enter_context(patch.object(*change))
        return Ending.of(lm.solve(problem, limit, gap=GAP, threads=2))


def table(problems: dict[str, lm.Problem], limit: float) -> None:
    print("| Without | Proved | Certified | Mean (s) | Slowed most | With it (s) | Without it |")
    print("| --- | --: | --: | --: | --- | --: | --: |")
    first: dict[str, float] = {}
    for part in ("Nothing", *WITHOUT):
        ends = {name: in_own_process(_solved, problem, limit, part) for name, problem in problems.items()}
        print(part, *(f"{name}: {end}" for name, end in ends.items()), sep=", ", file=sys.stderr, flush=True)
        times = {name: end.time if end.done else limit for name, end in ends.items()}
        first = first or times
        worst = max(times, key=lambda name, times=times: (times[name] + SHIFT) / (first[name] + SHIFT))
        most = f"`{worst}` | {first[worst]:.2f} | {ends[worst]}" if part in WITHOUT else " | | "
        counts = (
            f"{sum(end.done for end in ends.values())} | {sum(end.done and end.certified for end in ends.values())}"
        )
        print(f"| {part} | {counts} | {shifted_mean(list(times.values()), SHIFT):.2f} | {most} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=5)
    limit = parser.parse_args().time_limit
    warnings.simplefilter("ignore", lm.LpccWarning)
    lm.warm_up()
    files = (each for kind, patterns in MODELS.items() for each in listed(kind, patterns))
    problems = (
        {"drawn": worst_demand(3)} if scaled(False, True) else {row["name"]: lm.read(path) for path, row in files}
    )
    if problems:
        table(problems, limit)
