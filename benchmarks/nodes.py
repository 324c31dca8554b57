"""The tree's pace over our LPs and over HiGHS's, on one thread, as Markdown: ``python -m benchmarks.nodes``."""

import argparse
from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any
from unittest.mock import patch

import lpccmat as lm
from lpccmat.solving.tree.engine import TreeEngine

from .known import listed
from .measure import scaled
from .models import worst_demand
from .solvers import GAP

MODELS = {
    "outside": ["jobshop-abz6", "maxfs-INF-PILOT4", "maxfs-breast1", "toll-g30-09"],
    "energy": ["battery-24h-1s-pq", "wind-1h-20s", "tariff-battery-5", "robust-uc-6h-cont"],
    "structured": ["metaopt-swan-4p", "svr-100x10-5f", "switching-588", "outage-118-k3"],
}


def models() -> Iterator[tuple[str, lm.Problem]]:
    if scaled(False, True):
        yield "drawn", worst_demand(3)
        return
    for folder, names in MODELS.items():
        yield from ((row["name"], lm.read(file)) for file, row in listed(folder, names))


def pace(problem: lm.Problem, strategy: str, limit: float) -> tuple[float, float]:
    """Return a whole run's nodes a second, and its LPs with the trials."""
    engines, make = list[TreeEngine](), TreeEngine.__init__

    def noted(engine: TreeEngine, *arguments: Any, **options: Any) -> None:
        make(engine, *arguments, **options)
        engines.append(engine)

    with patch.object(TreeEngine, "__init__", noted):
        solution = lm.solve(problem, limit, strategy=strategy, gap=GAP, threads=1)
    return solution.nodes / solution.time, (1 + sum(engine.lps for engine in engines)) / solution.time


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--time-limit", type=float, default=10)
    limit, ratios = parser.parse_args().time_limit, []
    lm.warm_up()
    print("| Model | tree, nodes a second | tree, LPs a second | branch, LPs a second | Ratio of LPs |")
    print("| --- |" + " --: |" * 4)
    for name, problem in models():
        (nodes, ours), (_, highs) = (pace(problem, strategy, limit) for strategy in ("tree", "branch"))
        ratios.append(ours / highs)
        print(f"| `{name}` | {nodes:,.0f} | {ours:,.0f} | {highs:,.0f} | {ratios[-1]:.1f} |", flush=True)
    if ratios:
        print(f"| Geometric mean | | | | {geometric_mean(ratios):.1f} |")
