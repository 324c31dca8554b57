"""`solve` beside SCIP on models that nobody tuned it to, as Markdown: ``python -m benchmarks.outside [COLUMN ...]``.

The runs follow one another, each in a process of its own. Reading a file is not timed. The exit status is 1 if a run of
`solve` fails, or its answer lies outside the best known point and bound.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import lpccmat as lm

from .known import listed
from .measure import in_own_process, scaled, shifted_mean
from .models import worst_demand
from .solvers import GAP, Ending, in_highs, in_scip

HEADINGS = {
    "solve": "solve",
    "one": "solve, one thread",
    "scip": "SCIP",
    "by-hand": "SCIP, by hand",
    "highs": "HiGHS, by hand",
}
THREADS = {"solve": 2, "one": 1}
"""The columns of `solve`. SCIP has one thread."""

BY_HAND = ("by-hand", "highs")

SHIFT = 1.0
"""The shift of a geometric mean, in seconds. A run that proves nothing counts as the limit."""

DIGITS = 1e-5
"""Relative: how far an answer may pass a known value, since some were published to six digits."""


class Model(NamedTuple):
    """``stated`` and ``by_hand`` are what SCIP gets. An infeasible model's ``point`` and ``bound`` are infinite."""

    name: str
    problem: lm.Problem
    stated: Path | lm.Problem
    by_hand: Path | lm.Problem | None
    point: float
    bound: float


def models(folders: Sequence[str], patterns: Sequence[str]) -> Iterator[Model]:
    if scaled(False, True):
        problem = worst_demand(3)
        known = in_scip(problem, 60)
        yield Model("drawn", problem, problem, lm.reformulate(problem), known.objective, known.bound)
        return
    for file, row in (each for kind in folders for each in listed(kind, patterns)):
        problem, by_hand = lm.read(file), file.parent / "by-hand" / file.name
        ends = (problem.sign * math.inf if row[end] == "infeasible" else float(row[end]) for end in ("point", "bound"))
        yield Model(row["name"], problem, file, by_hand if by_hand.is_file() else None, *ends)


def _solved(problem: lm.Problem, limit: float, threads: int) -> Ending:
    return Ending.of(lm.solve(problem, limit, gap=GAP, threads=threads))


def run(model: Model, column: str, limit: float) -> Ending:
    if column in THREADS:
        return in_own_process(_solved, model.problem, limit, THREADS[column])
    peer = in_highs if column == "highs" else in_scip
    return in_own_process(peer, model.by_hand if column in BY_HAND else model.stated, limit, GAP)


def table(columns: Sequence[str], limit: float, chosen: Iterable[Model]) -> list[str]:
    """Print each run's seconds, or its gap at the limit, and then the counts. Return the faults of `solve`."""
    print(f"| Model | {' | '.join(HEADINGS[column] for column in columns)} |\n| --- |" + " --: |" * len(columns))
    proved, faults = {column: dict[str, Ending | None]() for column in columns}, []
    for model in chosen:
        cells = dict.fromkeys(columns, "")
        for column in (column for column in columns if column not in BY_HAND or model.by_hand is not None):
            where, proved[column][model.name] = f"{model.name}, {HEADINGS[column]}", None
            try:
                end = run(model, column, limit)
            except Exception as error:  # one failure must not cost the rest of a long run
                print(f"{where}: {error!r}", file=sys.stderr, flush=True)
                cells[column] = "**failed**"
                faults += [f"{where}: {error!r}"] * (column in THREADS)
                continue
            print(f"{where}: {end!r}", file=sys.stderr, flush=True)
            if column in THREADS and end.lies_outside(model.problem.sign, model.point, model.bound, DIGITS):
                cells[column] = f"**wrong** ({end})"
                faults.append(f"{where}: {end!r} lies outside the point {model.point} and the bound {model.bound}")
            else:
                cells[column], proved[column][model.name] = (
                    str(end) + "*" * (end.done and not end.certified),
                    end if end.done else None,
                )
        print(f"| `{model.name}` | {' | '.join(cells.values())} |", flush=True)
    counts = (f"{sum(map(bool, each.values()))} of {len(each)}" for each in proved.values())
    print(f"| Proved | {' | '.join(counts)} |")
    _sum_up(proved, limit)
    return faults


def _sum_up(proved: dict[str, dict[str, Ending | None]], limit: float) -> None:
    if "solve" in proved:
        print(f"\n{sum(end.certified for end in proved['solve'].values() if end)} verdicts of solve are certified.")
    if "scip" in proved and "by-hand" in proved:
        either = sum(bool(end or proved["by-hand"].get(name)) for name, end in proved["scip"].items())
        print(f"In one form or the other, SCIP proves {either} of {len(proved['scip'])}.")
    if names := next((list(proved[column]) for column in BY_HAND if column in proved), []):
        print(f"\n| Of the {len(names)} by hand | Proved | Shifted geometric mean (s) |\n| --- | --: | --: |")
        for column, ends in proved.items():
            own = [ends[name] for name in names]
            mean = shifted_mean([end.time if end else limit for end in own], SHIFT)
            print(f"| {HEADINGS[column]} | {sum(map(bool, own))} | {mean:.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("columns", nargs="*", metavar="COLUMN", help=f"any of {', '.join(HEADINGS)} (default: all)")
    parser.add_argument("--folders", nargs="+", default=["outside", "energy"])
    parser.add_argument("--only", nargs="*", default=["*"], help="the models' names, with wildcards")
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    if unknown := set(arguments.columns) - HEADINGS.keys():
        parser.error(f"{min(unknown)!r} is not a column; choose from {', '.join(HEADINGS)}")
    chosen = list(dict.fromkeys(arguments.columns or HEADINGS))
    warnings.simplefilter("ignore", lm.LpccWarning)
    if THREADS.keys() & chosen:
        lm.warm_up()
    if found := table(chosen, arguments.time_limit, models(arguments.folders, arguments.only)):
        print("\nFaults of solve:\n", *(f"- {fault}" for fault in found), sep="\n")
        sys.exit(1)
