"""Sparse, structured models, as Markdown: ``python -m benchmarks.structured TABLE``."""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial

from scipy.optimize import milp

import lpccmat as lm
from lpccmat.study.peers import scip_root

from .known import listed
from .measure import STRUCTURED, in_own_process, peak_resident_bytes, scaled, seconds
from .models import worst_demand
from .solvers import GAP, Ending, in_scip
from .statements import read_statement


def models(patterns: list[str]) -> Iterator[tuple[str, lm.Problem, float, float]]:
    """Yield each model's name, the model, its LP value and its best known point's."""
    if scaled(False, True):
        problem = worst_demand(3)
        yield "drawn", problem, lm.bound(problem, "lp").bound, lm.solve(problem).objective
    else:
        for file, row in listed("structured", patterns):
            yield row["name"], lm.read(file), float(row["lp"]), float(row["point"])


def levels(_: float, patterns: list[str]) -> None:
    print("| Model | Conflicts | Leader's columns | Followers | find_levels (s) |\n| --- |" + " --: |" * 4)
    for name, problem, *_ in models(patterns):
        spent, found = seconds(lambda problem=problem: lm.find_levels(problem)), lm.find_levels(problem)
        sizes = " | " if found is None else f"{found.leader.size} | {len(found.followers)}"
        print(f"| `{name}` | {problem.conflict_count:,} | {sizes} | {spent:.3f} |", flush=True)


def strong(limit: float, patterns: list[str]) -> None:
    """A gap runs from the LP to the best known point. A model with none has no row."""
    print("| Model | strong | Time (s) | Certified | Gap closed (%) | By SCIP's root (%) |\n| --- |" + " --: |" * 5)
    for name, problem, lp, point in models(patterns):
        if not math.isclose(lp, point, rel_tol=1e-7):
            result, root = lm.bound(problem, time_limit=limit), scip_root(problem, limit)[0]
            shares = (f"{max(0, 100 * (bound - lp) / (point - lp)):.1f}" for bound in (result.bound, root))
            cells = f"{result.bound:.7g} | {result.time:.1f} | {'yes' if result.certified else 'no'}"
            print(f"| `{name}` | {cells} | {' | '.join(shares)} |", flush=True)


def for_a_solver(problem: lm.Problem, limit: float) -> tuple[str, lm.Problem, float]:
    """Return `to_mip`'s model, or else `reformulate`'s, with its verb and the time of both."""
    start = time.perf_counter()
    try:
        verb, model = "to_mip", lm.to_mip(problem, limit)
    except lm.LpccError:
        verb, model = "reformulate", lm.reformulate(problem, limit)
    return verb, model, time.perf_counter() - start


def scip(limit: float, patterns: list[str]) -> None:
    """Each verb gets a twelfth of the limit, and their time counts as SCIP's."""
    print("| Model | As it is (s) | Verb | Its time (s) | With it, in all (s) |\n| --- | --: | --- | --: | --: |")
    for name, problem, *_ in models(patterns):
        verb, model, spent = for_a_solver(problem, limit / 12)
        original = file if (file := STRUCTURED / f"{name}.lp.gz").is_file() else problem
        before, after = in_scip(original, limit, GAP), in_scip(model, max(limit - spent, 0), GAP)
        before.must_agree(after)
        print(
            f"| `{name}` | {before} | `{verb}` | {spent:.1f} | {after._replace(time=after.time + spent)} |", flush=True
        )


def mip(limit: float, patterns: list[str]) -> None:
    print("| Model | to_mip (s) | milp (s) | Its optimum | Best known |\n| --- |" + " --: |" * 4)
    for name, problem, _, point in models(patterns):
        verb, model, spent = for_a_solver(problem, limit)
        if verb == "to_mip":
            start, found = time.perf_counter(), milp(**model.to_milp(), options={"time_limit": limit})
            value = f"{model.evaluate(found.x):.7g}" if found.status == 0 else "not proved"
            print(f"| `{name}` | {spent:.1f} | {time.perf_counter() - start:.1f} | {value} | {point:.7g} |", flush=True)


def stated(limit: float, patterns: list[str]) -> None:
    """A model that has a statement goes through `from_levels`. The last column is its objective's error, recomputed."""
    print("| Model | from_levels (s) | solve | From the best point (%) | Recomputed |\n| --- |" + " --: |" * 4)
    for name, _, _, point in models(patterns):
        if (file := STRUCTURED / f"{name}.bilevel.json.gz").is_file():
            statement, start = read_statement(file), time.perf_counter()
            problem, spent = lm.Problem.from_levels(*statement), time.perf_counter() - start
            found = lm.solve(problem, limit, gap=GAP)
            end = _checked(name, problem, Ending.of(found), point)
            error = math.nan if found.x is None else abs(statement.objective(found) - found.objective)
            off = 100 * problem.sign * (found.objective - point) / abs(point)
            print(
                f"| `{name}` | {spent:.2f} | {end} | {off:z.2f} | {error / max(abs(found.objective), 1):.0e} |",
                flush=True,
            )


def _checked(name: str, problem: lm.Problem, end: Ending, point: float) -> Ending:
    if end.lies_outside(problem.sign, point, -problem.sign * math.inf, 1e-6):
        raise AssertionError(f"{name}: {end!r} passes a known point")
    return end


def _solved(problem: lm.Problem, limit: float) -> tuple[Ending, Ending, float]:
    """Return how a run stood after a sixth of the limit, how it ended, and this process's peak memory in GB."""
    seen = [lm.Progress(0.0, math.inf, 0.0, math.inf, 0)]
    end = Ending.of(lm.solve(problem, limit, gap=GAP, progress=seen.append))
    then = [now for now in seen if now.time <= limit / 6][-1]
    early = end if end.time <= limit / 6 else Ending(then.time, False, then.objective, then.bound)
    return early, end, peak_resident_bytes() / 1e9


def solve(limit: float, patterns: list[str], peer: bool = True) -> None:
    """Each run of `solve` has a process of its own. SCIP's runs follow when all of those have ended."""
    runs = []
    for name, problem, _, point in models(patterns):
        early, ours, memory = in_own_process(_solved, problem, limit)
        print(f"{name}: {_checked(name, problem, ours, point)!r}", file=sys.stderr, flush=True)
        runs.append((name, problem, point, early, ours, memory))
    print("| Model | At a sixth | solve | From the best point (%) | Peak (GB) | SCIP |\n| --- |" + " --: |" * 5)
    for name, problem, point, early, ours, memory in runs:
        theirs = in_scip(problem, limit, GAP) if peer else None
        print(f"{name}: SCIP's {theirs!r}", file=sys.stderr, flush=True)
        ours.must_agree(*filter(None, [theirs]))
        off = 100 * problem.sign * (ours.objective - point) / max(abs(point), 1e-9)
        print(f"| `{name}` | {early} | {ours} | {off:z.2f} | {memory:.1f} | {theirs or ''} |", flush=True)


if __name__ == "__main__":
    tables = {
        "solve": solve,
        "solve-alone": partial(solve, peer=False),
        "stated": stated,
        "levels": levels,
        "strong": strong,
        "scip": scip,
        "mip": mip,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--only", nargs="*", default=["*"], help="the models' names, with wildcards")
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lm.LpccWarning)
    lm.warm_up()
    for table in arguments.tables:
        tables[table](arguments.time_limit, arguments.only)
