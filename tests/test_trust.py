"""No wrong bound or verdict, in any units."""

import csv
import warnings
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.lp import rational
from lpccmat.lp.certificate import dual_bound, satisfies
from lpccmat.lp.highs import Claim, Outcome, Solver
from lpccmat.lp.rounding import plus_product, rounded_down
from lpccmat.presolve import reductions
from lpccmat.presolve.scaling import Scaling
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows
from lpccmat.support.options import STRATEGIES
from tests import differential
from tests.cases import FIGURE_1
from tests.differential import awkward_problem, in_other_units
from tests.exact import optimum
from tests.oracles import INF, WITHOUT_LEVELS, enumerated_optimum, no_weaker, random_problem, value, worst_violation
from tests.paths import CASES, FAULTS
from tests.sizes import batches

EXPECTED = list(csv.DictReader((FAULTS / "expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("line", EXPECTED, ids=lambda line: line["file"])
def test_each_fault_gets_its_expected_answer(line):
    if not line["optimum"] or line["file"] == "repeated-bound.mps":
        with pytest.raises(lm.LpccError, match="has this bound twice" if line["optimum"] else r"line 7: .*'1_0'"):
            lm.read(FAULTS / line["file"])
        return
    with warnings.catch_warnings(record=True, action="always") as said:
        problem = lm.read(FAULTS / line["file"])
    assert said or "warn" not in line["else"]
    bounded = line["optimum"] != "unbounded"
    answer = float(line["optimum"]) if bounded else -problem.sign * INF
    for strategy in STRATEGIES:
        solution = lm.solve(problem, strategy=strategy)
        assert solution.status == ("optimal" if bounded else "unbounded")
        assert (solution.objective, solution.bound) == pytest.approx((answer, answer), rel=1e-6)
    for method in WITHOUT_LEVELS:
        result = lm.bound(problem, method)
        assert result.status == ("converged" if np.isfinite(result.bound) else "unbounded")
        assert no_weaker(problem, answer, result.bound, 1e-9)
    assert problem.integer.any() or lm.bound(problem).bound == pytest.approx(answer, rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_exact_reference_agrees_with_scipy_on_ordinary_numbers(seed):
    problem = random_problem(seed, n=4, integer=seed % 2 == 0)
    assert problem.sign * optimum(problem)[0] == pytest.approx(enumerated_optimum(problem), abs=1e-5)


@batches(300, 100, quick=range(25))
def test_awkward_problems_get_no_wrong_answer_and_nearly_always_one(seeds):
    counts, lines = zip(*map(differential.trial, seeds), strict=True)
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
            results = [lm.bound(model, method) for method in WITHOUT_LEVELS]
            results += [lm.solve(model, strategy=strategy, threads=1) for strategy in ("mip", "branch")]
        return [(result.status, result.bound, getattr(result, "certified", None)) for result in results]

    assert answers(in_other_units(problem, rng)) == answers(problem)


@pytest.mark.parametrize("seed", range(12))
def test_the_relaxation_the_point_and_a_separators_view_are_in_the_users_units(seed):
    rng, seen = np.random.default_rng(seed), []
    problem = in_other_units(random_problem(seed, kinds=[(0, 1), (0, 3), (-2, 3)]), rng, bits=6)
    result = lm.bound(problem, "cover", engine=("extended", "projected")[seed % 2], separators=[seen.append])
    assert value(result.relaxation) == pytest.approx(result.bound, abs=1e-6)
    assert result.status != "converged" or problem.evaluate(result.x) == pytest.approx(result.bound, abs=1e-6)
    assert all(worst_violation(problem, point.z) < 1e-6 for point in seen)
    assert all((point.lifting.problem.c == problem.c).all() for point in seen)


def lying(outcome):
    def claim(solver, _):
        x, duals = np.ones(solver._columns.size), np.ones(solver._row_scale.size)
        return Claim(outcome, x if outcome is Outcome.OPTIMAL else None, duals)

    return claim


@pytest.mark.parametrize("outcome", [Outcome.INFEASIBLE, Outcome.UNBOUNDED, Outcome.OPTIMAL, Outcome.CUT_OFF])
def test_no_verdict_rests_on_the_word_of_highs(outcome, monkeypatch):
    problem = lm.read(FAULTS / "penalty-cost.lp")
    monkeypatch.setattr(Solver, "claim", lying(outcome))
    assert (lm.solve(problem, strategy="branch").objective, lm.bound(problem).bound) == pytest.approx((500, 500))
    monkeypatch.setattr(rational, "MOST_ENTRIES", 0)
    for result in (lm.solve(problem, strategy="branch"), lm.bound(problem, "cover"), lm.bound(problem)):
        assert (result.status, result.bound >= 500) == ("numerical_limit", True)


def test_a_mip_that_is_unfit_for_its_tolerances_ends_no_search(monkeypatch):
    fit = lm.generate("cmkpc", 12, 2, 0.4)
    unfit = fit.replace(c=np.r_[1e9, fit.c[1:]])
    run = Solver.run
    monkeypatch.setattr(Solver, "run", lambda solver: Outcome.INFEASIBLE if solver._is_mip else run(solver))
    assert lm.solve(unfit, strategy="mip").objective == pytest.approx(-optimum(unfit)[0])


def test_a_second_mip_run_gets_only_the_time_that_is_left(monkeypatch):
    problem = lm.generate("cmkpc", 12, 2, 0.4)
    monkeypatch.setattr(Clock, "remaining", 60.0)
    solver, limits = Solver(problem, Clock(), problem.c > 0), []
    for _ in range(2):
        assert solver.run() is Outcome.OPTIMAL
        limits.append(solver._highs.getOptionValue("time_limit")[1])
    assert limits == [60, 60]


def test_a_projected_run_whose_subproblems_fail_has_not_converged(monkeypatch):
    monkeypatch.setattr(Solver, "run_with_fallbacks", lambda _: Outcome.FAILED)
    assert lm.bound(FIGURE_1, "cover", engine="projected").status == "numerical_limit"
    with pytest.warns(lm.LpccWarning, match="numerical trouble"):
        lm.strengthen(FIGURE_1)


def test_an_entry_that_no_scaling_saves_is_handled_or_named(monkeypatch):
    # Only the tiny entry makes x possible, and the other rows hold y and w to the same units.
    rows = {"A": [[1, 1, 1], [1, -1e-60, 1], [1, 1, -1], [1, -1, 1]], "row_upper": [3, 0, 3, 3]}
    problem = lm.Problem([1, 0, 0], **rows, upper=[1, 2, 1])
    assert lm.solve(problem).objective == pytest.approx(2e-60, rel=1e-6, abs=0)
    monkeypatch.setattr(rational, "MOST_ENTRIES", 0)
    monkeypatch.setattr(reductions, "PASSES", 0)
    with pytest.warns(lm.LpccWarning, match="the entry of 'x1' in 'r1', -1e-60"):
        solution = lm.solve(problem)
    assert (solution.status, solution.bound >= 2e-60) == ("numerical_limit", True)


@pytest.mark.filterwarnings("error")
def test_strengthen_adds_only_cuts_that_hold_in_exact_arithmetic():
    left_out = 0
    for seed in range(12):
        free = random_problem(seed, n=6, kinds=[(0, 1), (0, 3), (-INF, INF)])
        lm.strengthen(free.replace(lower=np.maximum(free.lower, -9), upper=np.minimum(free.upper, 9)))
        with warnings.catch_warnings(record=True, action="always") as said:
            tighter, m = lm.strengthen(free), free.A.shape[0]
        assert all("cuts are left out" in str(each.message) for each in said)
        left_out += len(said)
        for cut, side in zip(tighter.A[m:].toarray(), tighter.row_lower[m:], strict=True):
            assert optimum(free.replace(c=cut, sense="min", offset=0))[0] >= side
    assert left_out


@pytest.mark.parametrize("seed", range(20))
def test_a_rounded_sum_is_below_the_exact_one_through_cancellation_and_underflow(seed):
    rng, total = np.random.default_rng(seed), (0.0, 0.0, 0.0)
    a, b = rng.normal(size=(2, 6)) * 10.0 ** rng.integers(*((-200, -140) if seed % 2 else (-9, 9)), (2, 6))
    a, b = np.r_[a, a[:5]], np.r_[b, -b[:5]]
    for pair in zip(a, b, strict=True):
        total = plus_product(total, *pair)
    exact = Fraction(a[5]) * Fraction(b[5])
    assert 0 <= exact - Fraction(rounded_down(total)) <= 1e-15 * abs(exact) + 1e-28 * np.abs(a * b).sum() + 1e-280


@pytest.mark.parametrize("seed", range(4))
def test_a_point_is_accepted_or_refused_by_its_exact_distance_from_a_row(seed):
    rng = np.random.default_rng(seed)
    for share in (1e-10, 1e-15, 1e-17):
        for off in (0.5, 2.0):
            a, x = rng.normal(size=(2, 200))
            x[-1] = -(a[:-1] @ x[:-1]) / a[-1]  # the terms cancel, so that the side can be very near their sum
            total = sum(Fraction(p) * Fraction(q) for p, q in zip(a, x, strict=True))
            side = float(total - Fraction(off * share * np.abs(a * x).sum()))
            assert satisfies(Rows(lm.Problem(a, [a]).A, np.array([-INF]), np.array([side])), x, share) == (off < 1)


def test_underflow_proves_no_bound():
    rows = Rows(lm.Problem([1, 1], [[1, -1e-200]]).A, np.array([-INF]), np.ones(1))
    box = np.zeros(2), np.full(2, INF)
    assert dual_bound(np.array([-1e-200, 0]), 0, [rows], np.array([-1e-200]), box) == (-INF, -INF)


@pytest.mark.parametrize("seed", range(40))
def test_the_rational_simplex_method_agrees_with_the_exact_reference(seed):
    problem = awkward_problem(np.random.default_rng(seed))
    truth, terms = optimum(problem, conflicts=False, integers=False)
    outcome, x, _ = rational.solve(problem.changed(c=problem.sign * problem.c), Clock())
    assert outcome is {INF: Outcome.INFEASIBLE, -INF: Outcome.UNBOUNDED}.get(truth, Outcome.OPTIMAL)
    assert outcome is not Outcome.OPTIMAL or abs(problem.sign * problem.c @ x - truth) <= 1e-14 * terms


def test_sides_that_rounding_left_of_zeros_do_not_set_the_units(monkeypatch):
    monkeypatch.setattr(rational, "MOST_ENTRIES", 0)
    problem, eye = lm.generate("cmkpc", 15, 2, 0.3), np.eye(15)
    more = {
        "A": np.vstack([problem.A.toarray(), eye - np.roll(eye, 1, axis=1) / 9 + 1]),
        "row_names": None,
        "row_upper": np.r_[problem.row_upper, [INF] * 15],
    }
    clean, noisy = (problem.replace(**more, row_lower=np.r_[-INF, -INF, [side] * 15]) for side in (0, -1e-14))
    assert Scaling.of(noisy).columns.tolist() == Scaling.of(clean).columns.tolist()
    assert lm.solve(noisy).objective == pytest.approx(lm.solve(clean).objective)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.filterwarnings("ignore::lpccmat.LpccWarning")
@pytest.mark.parametrize("seed", [13853, 29849])
def test_the_optimum_keeps_its_digits_where_the_objectives_terms_cancel(seed, strategy):
    # One's optimal face reaches out to a bound of 1e14. In the other, a row's tolerance is worth 1e-6 of the value.
    problem, truth = differential.drawn(seed)
    assert not differential.solve_is_wrong(problem, lm.solve(problem, strategy=strategy), truth)


@pytest.mark.filterwarnings("ignore::lpccmat.LpccWarning")
def test_a_run_that_has_a_bound_does_not_end_as_unbounded():
    result = lm.bound(differential.drawn(14228)[0], "cover", engine="projected")
    assert result.status != "unbounded"
    assert 0 <= result.bound < INF
