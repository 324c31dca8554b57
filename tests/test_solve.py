import _thread
import gc
import threading
import warnings

import numpy as np
import pytest

import lpccmat as lm
from lpccmat import solving
from lpccmat.solving.search import Search
from lpccmat.support.options import STRATEGIES
from tests.cases import VALUES
from tests.oracles import INF, enumerated_optimum, feasible_points, optimise, random_problem, value, worst_violation
from tests.paths import CASES, INPUTS, PUBLIC, USERS, needs_public, published


def assert_feasible(problem, solution):
    x = solution.x
    assert worst_violation(problem, x) <= 1e-6
    assert (x[problem.conflicts].prod(axis=1) == 0).all()
    assert (x[problem.integer] % 1 == 0).all()
    assert problem.evaluate(x) == pytest.approx(solution.objective)


@pytest.mark.parametrize("seed", range(90))
def test_every_strategy_agrees_with_enumeration(seed):
    problem = random_problem(seed, integer=seed % 3 == 0)
    optimum = enumerated_optimum(problem)
    for strategy in STRATEGIES:
        solution = lm.solve(problem, strategy=strategy)
        assert (solution.objective, solution.bound) == pytest.approx((optimum, optimum), abs=1e-5, rel=1e-6)
        if np.isfinite(optimum):
            assert solution.status == "optimal"
            assert_feasible(problem, solution)
        else:
            assert solution.status == ("unbounded" if problem.sign * optimum < 0 else "infeasible")


@pytest.mark.parametrize("seed", range(6))
def test_the_strategies_agree_on_deeper_trees(seed):
    problem = lm.generate("cmkpc", 22, 2, 0.25, seed=seed).replace(integer=seed % 2 == 0)
    values = [lm.solve(problem, strategy=strategy).objective for strategy in STRATEGIES]
    assert values == pytest.approx([enumerated_optimum(problem)] * len(STRATEGIES))


@pytest.mark.parametrize("name", VALUES)
def test_the_cases_reach_scips_optimum(name):
    assert lm.solve(lm.read(CASES / name)).objective == pytest.approx(VALUES[name]["optimum"], rel=1e-6)


@needs_public
@pytest.mark.parametrize("name", [name for name in published() if name.startswith(("scip", "lp_solve", "hu"))])
def test_public_files_reach_their_published_optimum(name):
    problem = lm.read(PUBLIC / name)
    solution = lm.solve(problem)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(published()[name]["optimum"], rel=1e-6))
    assert_feasible(problem, solution)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("big", [1e5, 1e6, 1e9])
def test_a_tolerance_times_a_large_bound_does_not_pass_as_complementarity(strategy, big):
    # Each member can be large, but only at a cost; the LP would like a little of both.
    problem = lm.Problem(
        [1, 1.5, -9], [[1, 0, -1], [0, 1, -1]], row_upper=[0.003, 0.001], upper=[big, big, INF], conflicts=[(0, 1)]
    )
    solution = lm.solve(problem, strategy=strategy)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(0.003))
    assert_feasible(problem, solution)


def test_an_improving_direction_with_no_feasible_point_is_infeasible():
    by_conflict = lm.Problem([1, 1, 1], [[1, 1, 0]], row_lower=1.5, upper=[1, 1, INF], conflicts=[(0, 1)])
    by_parity = lm.Problem([0, 0, 1], [[2, -2, 0]], row_lower=1, row_upper=1, integer=[1, 1, 0])
    assert [lm.solve(problem).status for problem in (by_conflict, by_parity)] == ["infeasible"] * 2


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_limit_returns_the_incumbent_and_a_bound(strategy):
    problem = lm.generate("cmkpc", 250, 2, 0.1)
    solution = lm.solve(problem, 1.5, strategy=strategy)
    assert solution.status == "time_limit"
    assert solution.objective < solution.bound
    if solution.x is not None:
        assert_feasible(problem, solution)
    assert lm.solve(problem, 0).x is None


def test_ctrl_c_is_raised_again_with_the_best_so_far():
    problem = lm.generate("cmkpc", 250, 2, 0.1)
    threading.Timer(1.0, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt) as stop:
        lm.solve(problem)
    assert stop.value.result.status == "interrupted"


@pytest.mark.parametrize("seed", range(40))
def test_strengthen_keeps_every_feasible_point_and_reaches_the_cover_bound(seed):
    problem = random_problem(seed, integer=True)
    with warnings.catch_warnings(record=True, action="always") as left_out:
        tighter = lm.strengthen(problem)
    assert tighter.column_names == problem.column_names
    assert (tighter.conflicts == problem.conflicts).all()
    assert (tighter.integer == problem.integer).all()
    assert not left_out or np.isinf(problem.upper - problem.lower).any()
    assert left_out or value(tighter) == pytest.approx(value(lm.compile(problem)), abs=1e-6, rel=1e-6)
    assert all(worst_violation(tighter, z) < 1e-7 for z in feasible_points(problem))
    assert enumerated_optimum(tighter) == pytest.approx(enumerated_optimum(problem), abs=1e-5)


def test_strengthen_keeps_only_binding_cuts_and_fewer_on_request():
    problem = lm.read(CASES / "pairs-20.lp")
    own, tighter = problem.A.shape[0], lm.strengthen(problem)
    assert tighter.A[own:] @ lm.bound(tighter, "lp").x == pytest.approx(tighter.row_lower[own:], abs=1e-7)
    assert np.abs(tighter.A.data).min() > 1e-9
    assert lm.strengthen(problem, max_cuts=2).row_names[own:] == ("cut0", "cut1")
    assert (np.diff(lm.strengthen(problem, max_density=0.5).A.indptr)[own:] <= 25).all()
    assert lm.strengthen(lm.strengthen(problem, max_cuts=1), max_cuts=1).row_names[own:] == ("cut0", "cut1")


def test_strengthen_can_bound_an_unbounded_lp_relaxation():
    assert value(lm.strengthen(lm.read(INPUTS / "relaxation-unbounded.lp"))) == pytest.approx(4)


def test_the_mips_point_is_shown_while_it_runs_and_kept_on_ctrl_c():
    rng, n = np.random.default_rng(1), 200
    A, pairs = rng.integers(1, 99, (20, n)), [(j, j + 1) for j in range(n - 1)]
    gains = A.mean(axis=0) + rng.integers(1, 30, n)
    problem, seen = lm.Problem(gains, A, row_upper=A.sum(axis=1) / 4, upper=1, integer=True, conflicts=pairs), []

    def stop_at_a_point(now):
        if now.objective > 0 and not seen:
            seen.append(now)
            raise KeyboardInterrupt

    with pytest.raises(lm.Interrupted) as stop:
        lm.solve(problem, 60, strategy="mip", progress=stop_at_a_point)
    solution = stop.value.result
    assert solution.bound > solution.objective >= seen[0].objective
    assert worst_violation(problem, solution.x) < 1e-9


def test_a_point_whose_own_face_is_unbounded_ends_the_search():
    problem = lm.read(USERS / "unbounded-face.npz")
    solution = lm.solve(problem, 60)
    zero = np.isin(np.arange(problem.c.size), problem.conflicts[solution.x[problem.conflicts[:, ::-1]] != 0])
    assert solution.status == "unbounded"
    assert optimise(problem, upper=np.where(zero, 0, problem.upper))[0] == -INF


def test_a_long_search_is_freed_before_the_call_returns(monkeypatch):
    def searches():
        return sum(type(each) is Search for each in gc.get_objects())

    monkeypatch.setattr(solving, "COLLECT_SECONDS", 0.0)
    gc.collect()
    before, thresholds = searches(), gc.get_threshold()
    gc.set_threshold(0)
    try:
        assert lm.solve(lm.generate("cmkpc", 22, 2, 0.25), threads=1).nodes > 0
        assert searches() <= before
    finally:
        gc.set_threshold(*thresholds)
