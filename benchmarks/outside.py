"""`solve` beside SCIP on models that nobody tuned it to, as Markdown: ``python -m benchmarks.outside [COLUMN ...]``.

The runs follow one another, each in a process of its own. Reading a file is not timed. The exit status is 1 if a run of
`solve` fails, or its answer lies outside the best known point and bound.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import lpccmat as lm

from .known import listed
from .measure import in_own_process, scaled
from .models import worst_demand
from .solvers import GAP, Ending, in_scip

HEADINGS = {"solve": "solve", "one": "solve, one thread", "scip": "SCIP", "by-hand": "SCIP, by hand"}
THREADS = {"solve": 2, "one": 1}
"""The columns of `solve`. SCIP has one thread."""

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


def models(patterns: Sequence[str]) -> Iterator[Model]:
    if scaled(False, True):
        problem = worst_demand(3)
        known = in_scip(problem, 60)
        yield Model("drawn", problem, problem, lm.reformulate(problem), known.objective, known.bound)
        return
    for file, row in [*listed("outside", patterns), *listed("energy", patterns)]:
        problem, by_hand = lm.read(file), file.parent / "by-hand" / file.name
        ends = (problem.sign * math.inf if row[end] == "infeasible" else float(row[end]) for end in ("point", "bound"))
        yield Model(row["name"], problem, file, by_hand if by_hand.is_file() else None, *ends)


def _solved(problem: lm.Problem, limit: float, threads: int) -> Ending:
    return Ending.of(lm.solve(problem, limit, gap=GAP, threads=threads))


def run(model: Model, column: str, limit: float) -> Ending:
    if column in THREADS:
        return in_own_process(_solved, model.problem, limit, THREADS[column])
    return in_own_process(in_scip, model.stated if column == "scip" else model.by_hand, limit, GAP)


def table(columns: Sequence[str], limit: float, patterns: Sequence[str]) -> list[str]:
    """Print each run's seconds, or its gap at the limit, and then the counts. Return the faults of `solve`."""
    print(f"| Model | {' | '.join(HEADINGS[column] for column in columns)} |\n| --- |" + " --: |" * len(columns))
    proved, faults = {column: dict[str, bool]() for column in columns}, []
    for model in models(patterns):
        cells = dict.fromkeys(columns, "")
        for column in (column for column in columns if column != "by-hand" or model.by_hand is not None):
            where, proved[column][model.name] = f"{model.name}, {HEADINGS[column]}", False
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
                cells[column], proved[column][model.name] = str(end), end.done
        print(f"| `{model.name}` | {' | '.join(cells.values())} |", flush=True)
    print(f"| Proved | {' | '.join(f'{sum(each.values())} of {len(each)}' for each in proved.values())} |")
    if "scip" in proved and "by-hand" in proved:
        either = sum(done or proved["by-hand"].get(name, False) for name, done in proved["scip"].items())
        print(f"\nIn one form or the other, SCIP proves {either} of {len(proved['scip'])}.")
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("columns", nargs="*", metavar="COLUMN", help=f"any of {', '.join(HEADINGS)} (default: all)")
    parser.add_argument("--only", nargs="*", default=["*"], help="the models' names, with wildcards")
    parser.add_argument("--time-limit", type=float, default=10)
    arguments = parser.parse_args()
    if unknown := set(arguments.columns) - HEADINGS.keys():
        parser.error(f"{min(unknown)!r} is not a column; choose from {', '.join(HEADINGS)}")
    chosen = list(dict.fromkeys(arguments.columns or HEADINGS))
    warnings.simplefilter("ignore", lm.LpccWarning)
    if THREADS.keys() & chosen:
        lm.warm_up()
    if found := table(chosen, arguments.time_limit, arguments.only):
        print("\nFaults of solve:\n", *(f"- {fault}" for fault in found), sep="\n")
        sys.exit(1)
