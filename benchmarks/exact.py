"""`solve` beside its peers, as Markdown: ``python -m benchmarks.exact TABLE``. Reading a file is not timed."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import lpccmat as lm
from lpccmat.study.instances import parsed_size
from lpccmat.study.summary import paper_figures

from .measure import APPLICATIONS, LARGE, PUBLIC, scaled
from .models import battery, bilevel
from .solvers import Ending, in_milp, in_scip

CASES = Path(__file__).parents[1] / "tests" / "data" / "cases"


def named(*patterns: str) -> dict[str, lm.Problem]:
    """Return the files that match. Only a check that the benchmarks run takes a file of the tests."""
    found = [path for name in patterns for folder in (PUBLIC, APPLICATIONS) for path in sorted(folder.glob(name))]
    if not found:
        print("No file is there; set LPCCMAT_PUBLIC and LPCCMAT_APPLICATIONS to their folders.")
    paths = scaled(found, [CASES / "pairs-6.lp"])
    return {f"`{Path(path.name.removesuffix('.gz')).stem}`": lm.read(path) for path in paths}


def ours(problem: lm.Problem, limit: float, enough: float = math.inf, **options: float) -> tuple[Ending, float]:
    """Return how `solve` ended, and when it first reported a point whose gap is ``enough``."""
    reports = []
    solution = lm.solve(problem, limit, progress=reports.append, **options)
    first = min((now.time for now in reports if math.isfinite(now.objective) and now.gap <= enough), default=math.inf)
    return Ending.of(solution), first


def files(limit: float, patterns: list[str]) -> None:
    """A run that hits the limit counts as the limit. A file on which both do has no ratio, and a quick one no row."""
    print("| File | solve (s) | One thread (s) | First point (s) | SCIP (s) | Ratio |\n| --- |" + " --: |" * 5)
    runs = []
    for name, problem in named(*patterns or ("*.lp*", "*.mps")).items():
        (both, first), (one, _), scip = ours(problem, limit), ours(problem, limit, threads=1), in_scip(problem, limit)
        both.must_agree(one, scip)
        runs.append((both, one, scip))
        ratio = f"{scip.time / both.time:.3g}" if both.done or scip.done else ""
        if patterns or max(both.time, one.time, scip.time) >= 1:
            print(f"| {name} | {both} | {one} | {first:.2f} | {scip} | {ratio} |", flush=True)
    leads = [both.time - scip.time for both, _, scip in runs if scip.done and scip.time < both.time]
    print(f"\nOf {len(runs)} files, SCIP finishes {sum(run[2].done for run in runs)}.", end=" ")
    print(f"It is the faster on {len(leads)}, by up to {max(leads, default=0):.2f} s.")
    for k, label in enumerate(("On all cores", "On one thread")):
        pairs = [(run[k], run[2]) for run in runs]
        ratios = [b.time / a.time for a, b in pairs if (a.done or b.done) and max(a.time, b.time) >= 1]
        print(
            f"{label}, solve finishes {sum(a.done for a, _ in pairs)}.",
            f"It is {geometric_mean(ratios or [math.nan]):.1f} times faster in geometric mean over {len(ratios)},",
            f"and over twice SCIP's time plus a second on {sum(a.time > 2 * b.time + 1 for a, b in pairs)}.",
        )


def _sums(runs: Sequence[Sequence[Ending]]) -> tuple[list[float], list[str]]:
    """Return each solver's total time, and its cell."""
    solvers = list(zip(*runs, strict=True))
    times = [sum(run.time for run in own) for own in solvers]
    return times, [
        f"{time:.3g}" + " (limit)" * (not all(run.done for run in own))
        for time, own in zip(times, solvers, strict=True)
    ]


def knapsacks(limit: float, _: list[str]) -> None:
    """Each time is the sum over the seeds."""
    print("| Knapsack | Seeds | solve (s) | SCIP (s) | Ratio | Least ratio |\n| --- |" + " --: |" * 5)
    sizes = [tuple(parsed_size(size)) for family, size in paper_figures() if family == "cmkpc"]
    rows = {size: 5 for size in sizes if size[0] == 100 and size[2] >= 0.1} | {(300, 2, 0.3): 1}
    for size, seeds in scaled(rows, {(40, 2, 0.3): 1}).items():
        problems = [lm.generate("cmkpc", *size, seed=seed) for seed in range(seeds)]
        pairs = [(ours(problem, limit)[0], in_scip(problem, limit)) for problem in problems]
        for a, b in pairs:
            a.must_agree(b)
        times, cells = _sums(pairs)
        ratios = f"{times[1] / times[0]:.0f} | {min(b.time / a.time for a, b in pairs):.0f}"
        print(f"| {size} | {seeds} | {' | '.join(cells)} | {ratios} |", flush=True)


def storage(limit: float, _: list[str]) -> None:
    """Both stop at a gap of 1e-4, which is SciPy's default."""
    print("| File | Gap of 1 % (s) | solve (s) | milp (s) | solve / milp |\n| --- |" + " --: |" * 4)
    for name, problem in scaled(named("storage-*"), {"battery": battery(48)}).items():
        (mine, near), theirs = ours(problem, limit, 0.01, gap=1e-4), in_milp(problem, limit)
        mine.must_agree(theirs)
        print(f"| {name} | {near:.1f} | {mine} | {theirs} | {mine.time / theirs.time:.2f} |", flush=True)


def bilevels(limit: float, _: list[str]) -> None:
    """Each time is the sum over three seeds. SCIP gets the same conditions, with the inequality, as SOS1 sets."""
    print("| Model | solve (s) | Without the inequality (s) | SCIP (s) | Ratio |\n| --- |" + " --: |" * 4)
    for kind, size in scaled([("interdiction", 25), ("sparse", 50), ("dense", 35)], [("interdiction", 5)]):
        runs = []
        for seed in range(3):
            problem = lm.Problem.from_bilevel(*bilevel(kind, size, seed))
            upper = np.where(np.array(problem.row_names) == "strong_duality", np.inf, problem.row_upper)
            runs.append([ours(each, limit)[0] for each in (problem, problem.unchecked(row_upper=upper))])
            runs[-1].append(in_scip(problem, limit))
            runs[-1][0].must_agree(*runs[-1][1:])
        times, cells = _sums(runs)
        without = cells[1] if "strong_duality" in problem.row_names else "not added"
        print(
            f"| {kind}, {size} + {size} | {cells[0]} | {without} | {cells[2]} | {times[2] / times[0]:.0f} |", flush=True
        )


def limits(limit: float, _: list[str]) -> None:
    print("| Model | solve's point | solve's bound | Time (s) | strong in half the time |\n| --- |" + " --: |" * 4)
    for name, problem in (named("boxqp-*") | {size: lm.generate("cmkpc", *size) for size in LARGE}).items():
        solution, half = lm.solve(problem, limit), lm.bound(problem, time_limit=limit / 2)
        cells = f"{solution.objective:.6g} | {solution.bound:.6g} | {solution.time:.1f} | {half.bound:.6g}"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    tables = {"files": files, "knapsacks": knapsacks, "storage": storage, "bilevel": bilevels, "limits": limits}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--only", nargs="*", default=[], help="for 'files': their names, with wildcards")
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    lm.warm_up()
    for table in arguments.tables:
        tables[table](arguments.time_limit, arguments.only)
