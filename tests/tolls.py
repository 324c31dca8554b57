"""Tiny toll networks, and near misses, against enumeration: ``python -m tests.tolls COUNT``."""

import warnings
from collections import Counter

import numpy as np

import lpccmat as lm
from tests.differential import SECONDS, main
from tests.jobs_first import solved
from tests.levels import Writer, enumerated
from tests.oracles import INF

MISSES = ("two sinks", "capacity", "reward", "gain", "shared row")


def network(rng, miss=""):
    """Each traveller takes a cheapest route from node 0 to node 2, and the leader earns the tolls."""
    writer, gains = Writer(), Counter()
    arcs = [(0, 2), (0, 1), (1, 2), tuple(rng.permutation(3)[:2])]
    tolls = {k: writer.column(0, rng.choice([INF, 6])) for k in (1, 2, 3) if k == 1 or rng.random() < 0.6}
    for traveller in range(rng.integers(1, 3)):
        spoilt, amount = miss * (not traveller), rng.choice([1, 3, 0.7, 12.3])
        flows = [writer.column(0, 0.6 * amount if spoilt == "capacity" and k == 1 else INF) for k in range(4)]
        potentials = {node: writer.column(-INF) for node in (1, 2)}
        entries = {node: [1.0 * (head == node) - (tail == node) for tail, head in arcs] for node in potentials}
        entries[1][1] *= 1 + (spoilt == "gain")
        for node, potential in potentials.items():
            gains[potential] = demand = amount * (node == 2 or spoilt == "two sinks")
            way = rng.choice([-1, 1])
            writer.rows.append([dict(zip(flows, way * np.array(entries[node]), strict=True)), *[way * demand] * 2])
        for k, flow in enumerate(flows):
            length = rng.integers(1, 4) + 0.75 * rng.integers(11) * (k == 0)
            writer.pairs.append([flow, reduced := writer.column()])
            row = {potentials[node]: entries[node][k] for node in potentials} | {reduced: 1}
            writer.rows.append([row | ({tolls[k]: -1} if k in tolls else {}), length, length])
            gains[flow] = length if spoilt == "reward" else -length
        if spoilt == "shared row":
            writer.rows.append([{flows[1]: 1, tolls[1]: amount / 8}, -INF, amount])
    n, (lower, upper), (rows, low, high) = len(writer.bounds), np.array(writer.bounds).T, zip(*writer.rows, strict=True)
    A, sides = [[row.get(j, 0) for j in range(n)] for row in rows], {"row_lower": low, "row_upper": high}
    return lm.Problem([gains[j] for j in range(n)], A, **sides, lower=lower, upper=upper, conflicts=writer.pairs)


def trial(seed):
    rng = np.random.default_rng(seed)
    problem = network(rng, miss := rng.choice(MISSES).item() * (seed % 3 == 0))
    optimum, counts = -enumerated(problem)[0], Counter(["near misses" if miss else "networks"])
    with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
        solution = solved(problem, SECONDS, "auto", 2 * seed + 1, counts)
    counts["wrong"] = int(
        solution.objective != optimum and not abs(solution.objective - optimum) <= 1e-5 * abs(optimum)
    )
    return counts, [f"seed {seed}, {miss or 'network'}: {solution}, for {optimum}"] * counts["wrong"]


if __name__ == "__main__":
    main(trial, __doc__)
