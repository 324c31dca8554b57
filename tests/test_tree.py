import numpy as np
import pytest
from scipy.optimize import nnls

import lpccmat as lm
from lpccmat.lp.dense.bases import load_first
from lpccmat.lp.dense.primal import column_lengths, minimise
from lpccmat.points.incumbent import Incumbent
from lpccmat.solving.engines import dense, stable
from lpccmat.solving.formulation import Formulation
from lpccmat.support.threads import Clock
from tests import middling
from tests.oracles import enumerated_optimum, random_problem, value


def new_tree(problem, threads=1):
    clock = Clock(30, threads)
    incumbent = Incumbent(problem, clock)
    return dense.DenseEngine(Formulation(problem, incumbent, reduce=False), clock), incumbent


def is_settled(engine, incumbent):
    return engine.unbounded or (engine.exhausted and incumbent.is_proved_by(engine.bound))


def plain_lp(seed, m=45, n=70):
    """More steps than a tableau delays, on equations, ranges and free columns. Odd seeds are degenerate."""
    rng = np.random.default_rng(seed)
    A, inside = middling.entries(rng, m, n, 0.4, seed % 2), rng.integers(0, 3, n)
    room = rng.integers(0, 2, (2, m))
    sides = {"row_lower": A @ inside - room[0], "row_upper": A @ inside + room[1]}
    free = np.arange(n) < 5
    box = {"lower": np.where(free, -np.inf, 0), "upper": np.where(free, np.inf, 4)}
    return lm.Problem(middling.entries(rng, 1, n, 0.8, seed % 2)[0], A, **sides, **box, sense="min")


@pytest.mark.parametrize("seed", range(12))
def test_the_dense_dual_and_primal_methods_agree_with_scipy(seed):
    problem = plain_lp(seed)
    search, _ = new_tree(problem)
    assert search.root[0] == pytest.approx(value(problem), abs=1e-7)

    cost, x = np.random.default_rng(seed).normal(size=problem.c.size), np.empty(problem.c.size)
    slots = search.shared.reference.slots(1, search.shared.pool.box)
    load_first(search.shared.reference, slots, search.basis)
    minimise(slots, np.pad(cost, (0, problem.A.shape[0])), column_lengths(slots), x)
    assert cost @ x == pytest.approx(value(problem.replace(c=cost)), abs=1e-7)


def test_the_tree_needs_no_help_on_ordinary_numbers():
    search, incumbent = new_tree(problem := lm.generate("cmkpc", 22, 2, 0.25))
    search.explore(0, np.inf)
    assert (is_settled(search, incumbent), search.troubled) == (True, 0)
    assert -incumbent.best[0] == pytest.approx(enumerated_optimum(problem))


@pytest.mark.parametrize("seed", range(30))
def test_a_tableau_that_has_drifted_far_prunes_nothing_that_it_should_not(seed):
    problem = lm.generate("cmkpc", 12, 3, 0.3, seed=seed) if seed % 2 else random_problem(seed)
    optimum, rng = problem.sign * enumerated_optimum(problem), np.random.default_rng(seed)
    search, incumbent = new_tree(problem)
    for part in (search.shared.reference.table, search.shared.reference.constant):
        part += 10.0 ** -(seed % 3) * rng.normal(size=part.shape)
    search.explore(0, np.inf)
    assert is_settled(search, incumbent)
    assert (-np.inf if search.unbounded else incumbent.best[0]) == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_the_search_over_stable_sets_agrees_with_enumeration_from_no_point(seed):
    rng = np.random.default_rng(seed)
    problem = lm.generate("cmkpc", 20, 2, rng.choice([0.3, 0.5]), seed=seed)
    problem = problem.replace(row_upper=problem.row_upper * rng.choice([0.2, 1]), c=problem.c - 8 * (seed % 2))
    search, incumbent = new_tree(problem)
    sets = stable.StableEngine(search, Clock(30, 1))
    sets._priced = sets._at_prices(rng.choice([0, 0.5, 1]) * search.root[1])
    sets.start()
    while not sets.exhausted:
        sets.explore(0, 0.01)
    assert is_settled(sets, incumbent)
    assert (-incumbent.best[0], -sets.bound) == pytest.approx((enumerated_optimum(problem),) * 2, rel=2e-6)


def test_bitsets_of_several_words_agree_with_the_mip():
    problem = lm.generate("cmkpc", 70, 2, 0.5)
    assert lm.solve(problem).objective == pytest.approx(lm.solve(problem, strategy="mip").objective)


@pytest.mark.filterwarnings("ignore::lpccmat.LpccWarning")
@pytest.mark.parametrize("seed", [seed for seed in range(36) if seed != 15])  # 15 takes HiGHS's search a minute
def test_the_tree_agrees_with_the_search_over_highs_on_middling_problems(seed):
    what, line = middling.trial(seed)
    assert what.startswith("agreed"), line


def test_the_open_nodes_keep_to_their_memory(monkeypatch):
    problem = lm.generate("cmkpc", 90, 2, 0.1)
    optimum = lm.solve(problem).objective
    monkeypatch.setattr(dense, "POOL_BYTES", 50_000)
    search, incumbent = new_tree(problem)
    search.explore(0, 0.5)
    pool = search.shared.pool
    assert 0 < pool.keys.size * pool.node_bytes <= 50_000 < search.nodes * pool.node_bytes
    assert -incumbent.best[0] <= optimum + 1e-6 <= -search.bound + 2e-6


def test_the_tree_refuses_a_model_that_is_too_large_for_it(monkeypatch):
    monkeypatch.setattr(dense, "MOST_ENTRIES", 100)
    problem = lm.generate("cmkpc", 35, 2, 0.2)
    with pytest.raises(lm.LpccError, match="dense tableau"):
        lm.solve(problem, strategy="tree")
    assert lm.solve(problem).status == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_a_positive_definite_lcp_gets_the_solution_of_its_least_squares_problem(seed):
    rng = np.random.default_rng(seed)
    B, b = np.vstack([rng.normal(size=(60, 60)), np.eye(60)]), rng.normal(size=120)
    problem = lm.Problem.from_standard([], np.zeros(60), None, None, [], -B.T @ b, np.zeros((60, 0)), B.T @ B)
    assert lm.solve(problem).x[:60] == pytest.approx(nnls(B, b)[0], abs=1e-7)
