"""The bounds of ``strong`` beside its peers', as Markdown: ``python -m benchmarks.strength TABLE``."""

import argparse
import contextlib
import csv
import math
import sys
from statistics import fmean

import lpccmat as lm
from lpccmat.bounding.engines.rounds import STALL, Rounds
from lpccmat.bounding.engines.tracker import Tracker
from lpccmat.cuts.bqp import BqpFamily
from lpccmat.results import Step
from lpccmat.study.instances import parsed_size
from lpccmat.study.peers import scip_model
from lpccmat.study.running import PAPER_INSTANCES
from lpccmat.study.summary import paper_figures
from lpccmat.support.clock import Clock, OutOfTime

from .measure import LARGE, PUBLIC, peak_resident_bytes, scaled


def public(limit: float) -> None:
    print("| File | strong | Time (s) | Certified | Published root | SCIP root | Optimum |\n| --- |" + " --: |" * 6)
    for row in csv.DictReader((PUBLIC / "values.csv").read_text().split()):
        if row["file"].startswith(("ymp", "dimacs", "scip-tpesc")):
            result = lm.bound(lm.read(PUBLIC / row["file"]), time_limit=limit)
            figures = (
                f"{float(row[key]):.6g}" if row[key] else "" for key in ("published_root", "scip_root", "optimum")
            )
            cells = (f"{result.bound:.6g}", f"{result.time:.1f}", "yes" if result.certified else "no", *figures)
            print(f"| `{row['file']}` | {' | '.join(cells)} |", flush=True)


def large(limit: float) -> None:
    """The early bound is from the same run as the last. SCIP's tree goes on from its root, within the same limit."""
    print(f"| Knapsack | strong, {limit / 6:g} s | strong, {limit:g} s | SCIP's root | SCIP's tree, {limit:g} s |")
    print("| --- |" + " --: |" * 4)
    problems = {size: lm.generate("cmkpc", *size) for size in LARGE}
    results = {size: lm.bound(problem, time_limit=limit) for size, problem in problems.items()}
    peak = peak_resident_bytes()
    for size, result in results.items():
        model = scip_model(problems[size], limit)
        model.setParam("limits/nodes", 1)
        model.optimize()
        root = f"{model.getDualbound():.1f}" + " (limit)" * (model.getStatus() == "timelimit")
        model.setParam("limits/nodes", -1)
        model.optimize()
        early = min(step.bound for step in result.history if step.time <= limit / 6)
        print(f"| {size} | {early:.1f} | {result.bound:.1f} | {root} | {model.getDualbound():.1f} |", flush=True)
    certified = sum(result.certified for result in results.values())
    print(f"\n{certified} of the {len(results)} bounds are certified, and the peak memory is {peak / 1e9:.1f} GB.")


def dense(limit: float) -> None:
    """The paper's hardest knapsack row."""
    print("| Seed | Gap (%) | Time (s) |\n| --- | --: | --: |")
    gaps = []
    for seed in range(scaled(10, 1)):
        problem = lm.generate("cmkpc", *scaled((100, 2, 0.2), (30, 2, 0.3)), seed=seed)
        result = lm.bound(problem, time_limit=limit)
        gaps.append(100 * (result.bound / lm.solve(problem).objective - 1))
        print(f"| {seed} | {gaps[-1]:.2f} | {result.time:.1f} |", flush=True)
    print(f"\nThe mean gap is {fmean(gaps):.2f} %.")


def sparse(limit: float) -> None:
    """The paper's transport and 1-regular rows. ``cover-cuts`` runs only where ``strong`` leaves a gap to beat."""
    print(
        "| Row | Mean gap (%) | Paper (%) | Gaps left | Weaker than cover-cuts | Longest (s) |\n| --- |" + " --: |" * 5
    )
    for (family, size), figures in paper_figures().items():
        gaps, weaker, times = [], 0, []
        for seed in range(0 if family == "cmkpc" else PAPER_INSTANCES[family]):
            problem = lm.generate(family, *parsed_size(size), seed=seed)
            ours, optimum = lm.bound(problem, time_limit=limit), lm.solve(problem).objective
            gaps.append(100 * abs(ours.bound / optimum - 1))
            times.append(ours.time)
            if gaps[-1] > 1e-4:
                theirs = lm.bound(problem, "cover-cuts", time_limit=limit).bound
                weaker += problem.sign * (theirs - ours.bound) > 1e-6 * abs(optimum)
                print(f"{size}, seed {seed}: {ours.bound}, {theirs}, {optimum}", file=sys.stderr, flush=True)
        if gaps:
            cells = f"{fmean(gaps):.4f} | {figures['ER-vc-cuts']:.2f} | {sum(gap > 1e-4 for gap in gaps)} | {weaker}"
            print(f"| {family} {size} | {cells} | {max(times):.1f} |", flush=True)


def papers_procedure(problem: lm.Problem, limit: float) -> tuple[Step, ...]:
    """All clique rows up front, then rounds of all violated BQP cuts, in HiGHS's interior point method."""
    tracker = Tracker(problem, clock := Clock(limit))
    relaxation = lm.compile(problem, cuts=["clique", "clique-q"])
    with contextlib.suppress(OutOfTime):
        Rounds(relaxation, tracker, STALL).run([BqpFamily(relaxation.layout.lifting, clock, every=True)])
    return tracker.history


def seconds_to_reach(history: tuple[Step, ...], target: float) -> float:
    return min((step.time for step in history if step.bound <= target * (1 + 1e-6)), default=math.inf)


def paper(limit: float) -> None:
    """The target is the tighter of the procedure's last bound and that of ``cover-cuts`` on the first-order engine."""
    print("| Knapsack | Target | strong (s) | Procedure (s) | Its bound by then | Ratio |\n| --- |" + " --: |" * 5)
    for size in scaled([(60, 4, 0.35), (100, 2, 0.2)], [(15, 2, 0.3)]):
        problem = lm.generate("cmkpc", *size)
        theirs = papers_procedure(problem, limit)
        target = min(
            theirs[-1].bound, lm.bound(problem, "cover-cuts", engine="first-order", time_limit=limit / 3).bound
        )
        ours = seconds_to_reach(lm.bound(problem, time_limit=limit / 10).history, target)
        time = min(seconds_to_reach(theirs, target), theirs[-1].time)
        over = "> " * math.isinf(seconds_to_reach(theirs, target))
        print(
            f"| {size} | {target:.2f} | {ours:.2f} | {over}{time:.1f} | {theirs[-1].bound:.2f} |",
            f"{over}{time / ours:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    tables = {"public": public, "large": large, "dense": dense, "sparse": sparse, "paper": paper}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    lm.warm_up()
    for table in arguments.tables:
        tables[table](arguments.time_limit)
