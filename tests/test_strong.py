from dataclasses import replace
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from benchmarks.models import battery
from lpccmat.bounding.engines import hierarchy
from lpccmat.bounding.methods import strong
from lpccmat.cuts import disjunctive
from lpccmat.cuts.products import CliqueProducts
from lpccmat.lp import pdhg
from lpccmat.lp.dense.primal import Polytope
from lpccmat.lp.tolerances import Objective
from lpccmat.presolve.propagation import implied_box
from lpccmat.presolve.tightening import tightened
from lpccmat.support import clock as clocks
from lpccmat.support.clock import Clock
from lpccmat.support.linear import LinearProgram
from tests.oracles import (
    INF,
    enumerated_optimum,
    feasible_points,
    no_weaker,
    optimise,
    random_problem,
    value,
    worst_violation,
)
from tests.paths import CASES, INPUTS, USERS

ENGINES = ["auto", "extended", "projected", "first-order"]
BOXED = [(0, 1), (0, 1), (0, 3), (-2, 3), (-3, 0), (0, 0.7)]


def badly_scaled(problem, seed):
    scale = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, problem.A.shape[0])
    sides = {"row_lower": problem.row_lower * scale, "row_upper": problem.row_upper * scale}
    return problem.replace(A=problem.A.toarray() * scale[:, None], **sides)


def highs_value(relaxation):
    """Rows are scaled first, since HiGHS's tolerances are absolute."""
    size = np.maximum(abs(relaxation.A).max(axis=1).toarray(), 1e-300) if relaxation.A.nnz else 1.0
    A = sparse.csr_array(sparse.diags_array(1 / size * np.ones(relaxation.A.shape[0])) @ relaxation.A)
    return value(relaxation.changed(A=A, row_lower=relaxation.row_lower / size, row_upper=relaxation.row_upper / size))


def assert_sound(problem, result, optimum):
    assert no_weaker(problem, optimum, result.bound, 1e-8 if result.certified else 1e-6)
    assert no_weaker(problem, highs_value(result.relaxation), result.bound)
    assert (np.diff([problem.sign * step.bound for step in result.history if np.isfinite(step.bound)]) >= 0).all()


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("seed", range(30))
def test_strong_never_passes_the_optimum_and_highs_confirms_it(seed, engine):
    problem = random_problem(seed, n=8, kinds=BOXED if seed % 3 == 0 else None)
    result = lm.bound(badly_scaled(problem, seed) if seed % 2 else problem, engine=engine)
    assert result.status in ("converged", "infeasible", "unbounded")
    assert_sound(problem, result, enumerated_optimum(problem))
    assert no_weaker(problem, result.bound, value(lm.compile(problem)), 1e-4 if engine == "first-order" else 1e-6)
    for z in feasible_points(problem, each=1) if seed % 2 == 0 else ():
        assert worst_violation(result.relaxation, result.relaxation.layout.lift(z)) < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_strong_is_no_weaker_than_cover_cuts(seed):
    problem = random_problem(seed, n=9) if seed % 2 else lm.generate("1r", 6, 10, 10, seed=seed)
    assert no_weaker(problem, lm.bound(problem).bound, lm.bound(problem, "cover-cuts").bound)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("steps", [1, 2, 4, 15])
def test_a_run_that_is_stopped_early_is_sound(engine, steps):
    problem, seen = badly_scaled(lm.generate("cmkpc", 24, 3, 0.2, seed=steps), steps), []

    def stop(step):
        seen.append(step)
        if len(seen) == steps:
            raise KeyboardInterrupt

    try:
        result = lm.bound(problem, engine=engine, progress=stop)
    except lm.Interrupted as interrupted:
        result = interrupted.result
    assert result.certified
    assert_sound(problem, result, enumerated_optimum(lm.generate("cmkpc", 24, 3, 0.2, seed=steps)))


@pytest.mark.parametrize("method", ["edge", "cover"])
@pytest.mark.parametrize("name", ["figure-1.lp", "pairs-6.lp", "mixed-bounds-2.lp"])
def test_first_order_reaches_the_value_of_the_single_lp(name, method):
    problem = lm.read(CASES / name)
    result = lm.bound(problem, method, engine="first-order")
    assert (result.engine, result.certified) == ("first-order", True)
    assert result.bound == pytest.approx(value(lm.compile(problem, method)), rel=1e-5)


def test_first_order_proves_infeasibility_and_gives_way_without_a_box():
    result = lm.bound(lm.read(INPUTS / "infeasible-by-conflict.lp"), "cover-cuts", engine="first-order")
    assert (result.status, result.certified, result.engine) == ("infeasible", True, "first-order")
    result = lm.bound(lm.read(INPUTS / "relaxation-unbounded.lp"), "cover-cuts", engine="first-order")
    assert (result.bound, result.engine) == (pytest.approx(4), "extended")


@pytest.mark.parametrize("engine", ["auto", "projected", "first-order", "semidefinite"])
@pytest.mark.long
def test_the_bound_does_not_depend_on_the_run_or_the_threads(engine, monkeypatch):
    problem = lm.generate("cmkpc", 30, 2, 0.15, seed=3)
    monkeypatch.setattr(pdhg, "SHARED_WORK", 3000)
    shared = [step.bound for step in lm.bound(problem, engine=engine).history]
    monkeypatch.setattr(clocks, "MAX_THREADS", 1)
    assert [step.bound for step in lm.bound(problem, engine=engine).history] == shared


def test_lifting_only_some_sets_is_sound(monkeypatch):
    monkeypatch.setattr(strong, "MOST_COLUMNS", 150)
    problem = lm.generate("cmkpc", 24, 2, 0.4)
    result = lm.bound(problem, engine="first-order")
    assert len(result.relaxation.layout.partition) <= 6
    assert_sound(problem, result, enumerated_optimum(problem))


def test_products_close_the_gap_of_a_dense_knapsack():
    problem = lm.generate("cmkpc", 60, 4, 0.35)
    optimum = lm.solve(problem).objective
    assert lm.bound(problem).bound == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_product_search_cuts_off_only_points_outside_the_hull(seed):
    graph, rng = nx.gnp_random_graph(9, 0.5, seed), np.random.default_rng(seed)
    problem = lm.Problem(np.ones(9), upper=1, conflicts=graph)
    lifting = lm.compile(problem, partition=[[j] for j in range(9)]).layout.lifting
    cliques = np.array([np.r_[1, -1.0 * np.isin(range(9), clique)] for clique in nx.find_cliques(graph)])
    points = np.array([lifting.lift(z) for z in feasible_points(problem)])
    search = CliqueProducts(lifting, Clock())
    assert not any(cuts.A.shape[0] for cuts in search(lifting.point(points.mean(axis=0))))
    x = np.r_[np.full(18, 0.3), rng.uniform(0, 0.05, lifting.width - 18)]
    found = search(lifting.point(x))
    assert (cliques @ lifting.point(x).Y @ cliques.T).min() < 0 < sum(cuts.A.shape[0] for cuts in found)
    assert all((points @ cuts.A.T >= cuts.lower - 1e-9).all() for cuts in found)


@pytest.mark.parametrize("seed", range(25))
def test_tightened_bounds_are_the_extremes_over_the_lp(seed):
    problem = random_problem(seed).replace(sense="max", offset=0)
    if value(problem) == -INF:
        problem = problem.replace(row_lower=-INF, row_upper=INF)
    units = np.eye(problem.c.size)
    highest, lowest = (sign * np.array([optimise(problem, c=sign * unit)[0] for unit in units]) for sign in (1, -1))
    tight, box = tightened(problem, np.arange(len(units)), Clock()), implied_box(problem)
    for lower, upper in (box, (tight.lower, tight.upper)):
        assert (lower <= lowest + 1e-9).all()
        assert (upper >= highest - 1e-9).all()
    if np.isfinite(box).all():
        assert np.r_[tight.lower, tight.upper] == pytest.approx(np.r_[lowest, highest], abs=1e-5)


@pytest.mark.parametrize("seed", range(15))
def test_the_dense_tableau_agrees_with_highs(seed):
    rng, m, n = np.random.default_rng(seed), 12, 15
    A, inside = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6), rng.random(n)
    A[1] = 2 * A[0]
    room = rng.random(m) * (np.arange(m) > 4)
    lp = LinearProgram(
        np.zeros(n), sparse.csr_array(A), A @ inside - room, A @ inside + room, np.zeros(n), np.ones(n), 0, "min"
    )
    costs = rng.normal(size=(4, n))
    for cost, found, y in zip(costs, *Polytope(lp, inside).solve(costs), strict=True):
        dual_value = np.minimum(y * lp.row_lower, y * lp.row_upper).sum() + np.minimum(cost - y @ A, 0).sum()
        assert [found, dual_value] == pytest.approx([optimise(lp, c=cost)[0]] * 2, abs=1e-7)


def test_strong_goes_on_past_the_noise_on_free_columns():
    problem = lm.read(USERS / "free-columns.npz")
    result = lm.bound(problem, time_limit=3)
    assert result.status != "numerical_limit"
    assert result.bound <= lm.solve(problem).objective


@pytest.mark.parametrize("is_tiny", [True, False])
def test_the_radius_doubles_again_after_one_that_gained_little_while_it_is_tiny(monkeypatch, is_tiny):
    monkeypatch.setattr(hierarchy, "LEVEL_SHARE", 1.0)
    monkeypatch.setattr(hierarchy, "TINY_SHARE", 0.1 * is_tiny)
    stages = {step.stage for step in lm.bound(battery(400), engine="projected").history}
    assert ({"radius 1", "radius 2"} <= stages, "radius 4" in stages) == (True, is_tiny)


def test_a_level_that_has_taken_longer_than_is_left_makes_way_for_the_next(monkeypatch):
    problem, steps = lm.generate("cmkpc", 30, 2, 0.15), []
    monkeypatch.setattr(clocks, "time", SimpleNamespace(perf_counter=lambda: len(steps)))  # a second a round

    def stages(limit):
        result = lm.bound(problem, engine="projected", time_limit=limit, progress=steps.append)
        return [step.stage for step in result.history], result.bound

    limit = stages(1000)[0].index("level 2")
    reached, bound = stages(limit)
    assert "level 2" in reached[:limit]
    monkeypatch.undo()
    assert bound >= lm.solve(problem, strategy="mip").objective - 1e-9


def test_a_round_that_runs_out_of_its_share_does_not_end_the_run(monkeypatch):
    problem, shares, share = lm.read(CASES / "pairs-6.lp"), iter([0.0] * 3), Clock.share
    expected, called = lm.bound(problem, engine="projected").bound, disjunctive.DisjunctiveCuts.__call__

    def starved(cuts, point):
        with monkeypatch.context() as patched:
            patched.setattr(Clock, "share", lambda clock, seconds: share(clock, next(shares, seconds)))
            return called(cuts, point)

    monkeypatch.setattr(disjunctive.DisjunctiveCuts, "__call__", starved)
    result = lm.bound(problem, engine="projected", time_limit=60)
    assert (result.status, result.bound, next(shares, None)) == ("converged", pytest.approx(expected, rel=1e-4), None)


@pytest.mark.parametrize(("is_late", "paid"), [(False, True), (True, False), (True, True)])
def test_only_a_late_level_that_has_paid_is_judged_on_its_last_three_rounds(is_late, paid):
    settings, values = replace(hierarchy.LEVEL, paid=lambda _: paid), [0, 10, 20, 30, 40, 50, 50.1, 50.2, 50.3]
    assert settings.stalled(values, Objective.of(lm.Problem([1])), is_late=is_late) == (is_late and paid)
