"""No wrong bound or verdict, in any units."""

import csv
import warnings
from collections import Counter
from contextlib import nullcontext

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.support.options import METHODS, STRATEGIES
from tests import differential
from tests.differential import awkward_problem, in_other_units
from tests.exact import optimum
from tests.oracles import INF, enumerated_optimum, no_weaker, random_problem
from tests.paths import CASES, FAULTS

EXPECTED = list(csv.DictReader((FAULTS / "expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("line", EXPECTED, ids=lambda line: line["file"])
def test_each_fault_gets_its_expected_answer(line):
    if not line["optimum"]:
        with pytest.raises(lm.LpccError, match=r"line 7: .*'1_0'"):
            lm.read(FAULTS / line["file"])
        return
    with pytest.warns(lm.LpccWarning) if "warn" in line["else"] else nullcontext():
        problem = lm.read(FAULTS / line["file"])
    bounded = line["optimum"] != "unbounded"
    answer = float(line["optimum"]) if bounded else -problem.sign * INF
    for strategy in STRATEGIES:
        solution = lm.solve(problem, strategy=strategy)
        assert solution.status == ("optimal" if bounded else "unbounded")
        assert (solution.objective, solution.bound) == pytest.approx((answer, answer), rel=1e-6)
    for method in METHODS:
        result = lm.bound(problem, method)
        assert result.status == ("converged" if np.isfinite(result.bound) else "unbounded")
        assert no_weaker(problem, answer, result.bound, 1e-9)
    assert problem.integer.any() or lm.bound(problem).bound == pytest.approx(answer, rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_exact_reference_agrees_with_scipy_on_ordinary_numbers(seed):
    problem = random_problem(seed, n=4, integer=seed % 2 == 0)
    assert problem.sign * optimum(problem)[0] == pytest.approx(enumerated_optimum(problem), abs=1e-5)


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_awkward_problems_get_no_wrong_answer_and_nearly_always_one(first):
    counts, lines = zip(*map(differential.trial, range(first, first + 100)), strict=True)
    total = sum(counts, Counter())
    assert (total["wrong"], total["without an answer"] <= 1) == (0, True), list(filter(None, lines))
    assert min(total[kind] for kind in ("infeasible", "unbounded", "with an optimum", "certified")) > 0


@pytest.mark.parametrize("seed", range(30))
def test_powers_of_two_change_no_status_and_no_digit(seed):
    rng = np.random.default_rng(seed)
    problem = awkward_problem(rng) if seed % 2 else random_problem(seed, integer=True)
    problem = lm.read(CASES / ("pairs-6.lp", "knapsack-20-dense.lp")[seed]) if seed < 2 else problem

    def answers(model):
        with warnings.catch_warnings(action="ignore", category=lm.LpccWarning):
            results = [lm.bound(model, method) for method in METHODS]
            results += [lm.solve(model, strategy=strategy) for strategy in ("mip", "branch")]
        return [(result.status, result.bound, getattr(result, "certified", None)) for result in results]

    assert answers(in_other_units(problem, rng)) == answers(problem)
