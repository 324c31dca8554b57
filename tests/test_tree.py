from collections import Counter
from itertools import cycle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls

import lpccmat as lm
from lpccmat.lp import warm
from lpccmat.lp.checked import CheckedLp
from lpccmat.lp.dense.bases import load_first
from lpccmat.lp.dense.primal import column_lengths, minimise
from lpccmat.lp.highs import Solver
from lpccmat.points.incumbent import Incumbent
from lpccmat.solving.engines import stable
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.tree import choosing, queue, setup
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.support.clock import Clock
from tests import middling, simplex
from tests.oracles import enumerated_optimum, random_problem, value
from tests.sizes import up_to


def new_tree(problem, kind="dense"):
    clock = Clock(30, 1)
    incumbent = Incumbent(problem, clock)
    return TreeEngine(Formulation(problem, incumbent, reduce=False), clock, kind), incumbent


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
    assert search.root_bound == pytest.approx(value(problem), abs=1e-7)

    cost, x = np.random.default_rng(seed).normal(size=problem.c.size), np.empty(problem.c.size)
    slots = search.root.reference.slots(1, search.root.box)
    load_first(search.root.reference, slots, search.root.basis)
    minimise(slots, np.pad(cost, (0, problem.A.shape[0])), column_lengths(slots), x)
    assert cost @ x == pytest.approx(value(problem.replace(c=cost)), abs=1e-7)


@up_to(1000, 160)
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_the_simplex_methods_agree_with_highs_through_changes_of_bounds_and_rows(kind, count):
    found = Counter(what for seed in range(count) for what in simplex.verdicts(seed, kind))
    assert not found["wrong"]
    # A tableau that has been far out on an artificial bound can lose its point, which the check then shows.
    assert found["agreed"] >= (0.99 if kind == "dense" else 1) * found.total()


@pytest.mark.parametrize("seed", range(40))
def test_an_lp_that_is_solved_again_and_again_gets_the_answers_of_highs(monkeypatch, seed):
    monkeypatch.setattr(warm, "LEAST_VARIABLES", 0)
    monkeypatch.setattr(warm, "LEAST_WORK", 1e-9)
    problem, rng, runs = simplex.drawn(seed), np.random.default_rng(seed), []
    monkeypatch.setattr(warm, "_solve_from", lambda *given, run=warm._solve_from: runs.append(1) or run(*given))
    ours, highs = (CheckedLp(problem, Clock(), kind=kind) for kind in (warm.WarmSolver, Solver))
    for _ in range(8):
        cost = rng.normal(size=problem.c.size) * (rng.random(problem.c.size) < 0.2)
        upper = np.where(rng.random(cost.size) < 0.05, np.maximum(problem.lower, 0), problem.upper)
        for lp in (ours, highs):
            lp.set_cost(cost)
            lp.set_bounds(problem.lower, np.minimum(upper, problem.upper))
        found, expected = ours.solve(), highs.solve()
        assert (found.outcome, found.bound.value) == (expected.outcome, pytest.approx(expected.bound.value, abs=1e-7))
    assert runs


@pytest.mark.parametrize("kind", choosing.ALL)
def test_the_tree_needs_no_help_on_ordinary_numbers(kind):
    search, incumbent = new_tree(problem := lm.generate("cmkpc", 22, 2, 0.25), kind)
    search.explore(0, np.inf)
    assert (is_settled(search, incumbent), search.troubled) == (True, 0)
    assert -incumbent.best[0] == pytest.approx(enumerated_optimum(problem))


@pytest.mark.parametrize("seed", range(30))
def test_a_tableau_that_has_drifted_far_prunes_nothing_that_it_should_not(seed):
    problem = lm.generate("cmkpc", 12, 3, 0.3, seed=seed) if seed % 2 else random_problem(seed)
    optimum, rng = problem.sign * enumerated_optimum(problem), np.random.default_rng(seed)
    search, incumbent = new_tree(problem)
    for part in (search.root.reference.table, search.root.reference.constant):
        part += 10.0 ** -(seed % 3) * rng.normal(size=part.shape)
    search.explore(0, np.inf)
    assert is_settled(search, incumbent)
    assert (-np.inf if search.unbounded else incumbent.best[0]) == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("seed", range(30))
def test_a_sparse_lp_with_the_wrong_matrix_prunes_nothing_that_it_should_not(seed):
    problem = lm.generate("cmkpc", 12, 3, 0.3, seed=seed) if seed % 2 else random_problem(seed)
    optimum, rng = problem.sign * enumerated_optimum(problem), np.random.default_rng(seed)
    search, incumbent = new_tree(problem, "sparse")
    search.explore(0, 0.0)
    lp = search._threads[0].lp.simplex
    for part in (lp.matrix.value, lp.cost):
        part += 10.0 ** -(3 * (seed % 3)) * rng.normal(size=part.shape)
    search.explore(0, np.inf)
    assert is_settled(search, incumbent)
    assert (-np.inf if search.unbounded else incumbent.best[0]) == pytest.approx(optimum, abs=1e-5)


def test_sparse_factors_get_more_room_when_they_fill_in():
    rng = np.random.default_rng(0)
    A = sparse.random_array((400, 440), density=0.015, rng=rng)
    sides = dict.fromkeys(("row_lower", "row_upper"), A @ np.r_[0, 0, 0, np.ones(437)])
    problem = lm.Problem(-np.arange(440.0) % 7 - 3, A, **sides, upper=9, conflicts=[(k, k + 3) for k in range(3)])
    search, incumbent = new_tree(problem, "sparse")
    search.explore(0, np.inf)
    assert (is_settled(search, incumbent), search.troubled, search._threads[0]._fill > setup.FILL) == (True, 0, True)
    assert incumbent.best[0] == pytest.approx(problem.sign * lm.solve(problem, strategy="branch").objective)


@pytest.mark.parametrize("seed", range(10))
def test_open_nodes_pass_from_one_kind_of_lp_to_another(seed):
    problem = lm.generate("cmkpc", 14, 3, 0.2, seed=seed).replace(upper=3, integer=np.arange(14) % 2 == 0)
    formulation, nodes = new_tree(problem)[0].formulation, None
    for kind in cycle(choosing.ALL):
        search = TreeEngine(formulation, Clock(30, 1), kind)
        if nodes is not None:
            search.start_from(nodes)
        search.explore(0, 1e-5)
        if not (nodes := search.open_nodes()[1]).bounds.size:
            break
    assert -formulation.incumbent.best[0] == pytest.approx(lm.solve(problem, strategy="mip").objective)


@pytest.mark.parametrize("seed", range(24))
def test_the_search_over_stable_sets_agrees_with_enumeration_from_no_point(seed):
    rng = np.random.default_rng(seed)
    problem = lm.generate("cmkpc", 20, 2, rng.choice([0.3, 0.5]), seed=seed)
    problem = problem.replace(row_upper=problem.row_upper * rng.choice([0.2, 1]), c=problem.c - 8 * (seed % 2))
    search, incumbent = new_tree(problem)
    sets = stable.StableEngine(search, Clock(30, 1))
    sets._priced = sets._at_prices(rng.choice([0, 0.5, 1]) * search.root.duals)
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


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_the_open_nodes_keep_to_their_memory(monkeypatch, kind):
    problem = lm.generate("cmkpc", 90, 2, 0.1)
    optimum = lm.solve(problem).objective
    monkeypatch.setattr(queue, "QUEUE_BYTES", 400_000)
    search, incumbent = new_tree(problem, kind)
    search.explore(0, 0.5)
    assert 0 < sum(part.nbytes for part in search.shared.queue[:3]) <= 400_000 < 100 * search.nodes
    assert not search.out_of_room
    assert -incumbent.best[0] <= optimum + 1e-6 <= -search.bound + 2e-6


def test_the_tree_takes_a_model_that_is_too_large_for_a_tableau():
    knapsack, length = lm.generate("cmkpc", 8, 2, 0.3), 6000
    A = sparse.block_diag([knapsack.A, sparse.eye_array(length) + sparse.eye_array(length, k=1)])
    A = sparse.vstack([A, np.ones((1, 8 + length))])
    sides = np.r_[knapsack.row_upper, np.ones(length), length]
    problem = lm.Problem(np.r_[knapsack.c, np.ones(length)], A, row_upper=sides, upper=1, conflicts=knapsack.conflicts)
    assert lm.solve(problem, strategy="tree").objective == pytest.approx(enumerated_optimum(knapsack) + length / 2)


@pytest.mark.parametrize("seed", range(4))
def test_a_positive_definite_lcp_gets_the_solution_of_its_least_squares_problem(seed):
    rng = np.random.default_rng(seed)
    B, b = np.vstack([rng.normal(size=(60, 60)), np.eye(60)]), rng.normal(size=120)
    problem = lm.Problem.from_standard([], np.zeros(60), None, None, [], -B.T @ b, np.zeros((60, 0)), B.T @ B)
    assert lm.solve(problem).x[:60] == pytest.approx(nnls(B, b)[0], abs=1e-7)
