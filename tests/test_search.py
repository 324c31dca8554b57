"""The search's own parts, and the structured models that it is meant for. The referee is SCIP, or enumeration."""

import threading
import time
from unittest.mock import patch

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.lp.highs import Outcome, Solver
from lpccmat.points.incumbent import Incumbent
from lpccmat.presolve.paths import path_amounts
from lpccmat.presolve.scaling import Scaling
from lpccmat.solving.jobs import integer_cuts, leader, mip, parts
from lpccmat.solving.plan import begin
from lpccmat.solving.scheduling import LIKELY, POSSIBLE, Job, Schedule
from lpccmat.solving.search import Search
from lpccmat.solving.tree import restarts
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Rows
from lpccmat.support.pausing import Pausable
from tests import levels, tolls
from tests.jobs_first import jobs_first
from tests.oracles import INF, enumerated_optimum, worst_violation


def bilevel(seed, **options):
    """A drawn bilevel model with an optimum, and that optimum by enumeration."""
    rng = np.random.default_rng(seed)
    while True:
        problem = levels.conditions(rng, **options).problem
        if len(problem.pairs) <= 9 and abs(optimum := levels.enumerated(problem)[0]) < INF:
            return problem, optimum


def alone(problem, join):
    """Run a search that has only the jobs which ``join`` adds, until they end."""

    def plan(search):
        join(search, restarts.Tree(search, search.problem, ("highs",)))

    search = Search(Scaling.of(problem), Clock(20, 1), 1e-6, plan)
    search.run()
    return search


def markets(seed, count=3):
    """Copies of one knapsack with other gains, and a row that limits their total."""
    blocks = [lm.generate("cmkpc", 6, 1, 0.4, seed=10 * seed + k) for k in range(count)]
    A = sparse.vstack([sparse.block_diag([block.A for block in blocks]), np.ones((1, 6 * count))])
    sides = np.r_[np.concatenate([block.row_upper for block in blocks]), 0.9 * count]
    pairs = np.concatenate([block.conflicts + 6 * k for k, block in enumerate(blocks)])
    return lm.Problem(np.concatenate([block.c for block in blocks]), A, row_upper=sides, upper=1, conflicts=pairs)


def test_the_leaders_binaries_settle_a_search_alone():
    used = 0
    for seed in range(40):
        problem, optimum = bilevel(seed)
        search = alone(problem, lambda search, tree: (found := search.levels()) and leader.join(search, tree, found))
        if "leader" in search.structure:
            used += 1
            assert search.finished
            assert search.scaling.value(search.incumbent.best[0]) == pytest.approx(optimum, abs=1e-5, rel=1e-5)
    assert used


def test_branching_on_paths_settles_a_toll_network_alone():
    on_paths = 0
    for seed in range(15):
        problem = tolls.network(np.random.default_rng(seed))
        search = alone(problem, lambda search, tree: leader.join(search, tree, search.levels()))
        on_paths += "paths" in search.structure.get("leader", "")
        assert search.finished
        assert search.scaling.value(search.incumbent.best[0]) == pytest.approx(levels.enumerated(problem)[0], abs=1e-5)
    assert on_paths == 15


@pytest.mark.parametrize("miss", tolls.MISSES)
def test_a_flow_that_may_have_to_split_is_not_taken_for_a_path(miss):
    problem = tolls.network(np.random.default_rng(1), miss)
    assert not path_amounts(problem)[problem.pairs[:4].ravel()].any()


@pytest.mark.parametrize("seed", range(6))
def test_prices_on_a_linking_row_give_the_bound_of_the_parts_hulls(seed):
    problem, ended = markets(seed), []
    search = Search(Scaling.of(problem), Clock(20, 1), 1e-6, lambda inner: begin(inner, "auto"))
    job = parts.Parts(search, np.arange(18) // 6, ended.append)
    while job.work(0, 1.0) and not search.finished:
        pass
    optimum, bound = enumerated_optimum(problem), -search.scaling.value(job.bound)

    def priced(price):
        free = problem.replace(c=problem.c - price, row_upper=np.r_[problem.row_upper[:-1], INF])
        return price * problem.row_upper[-1] + lm.solve(free, strategy="mip").objective

    assert optimum - 1e-6 <= bound <= min(map(priced, np.linspace(0, problem.c.max(), 12))) * (1 + 1e-5)
    cut = job.with_cuts(search.problem)
    assert search.scaling.value(enumerated_optimum(cut)) == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_row_that_links_blocks_is_found_without_levels(monkeypatch, seed):
    problem = markets(seed)
    monkeypatch.setattr("lpccmat.presolve.parts.FEW_ROWS", 0.25)
    search = Search(Scaling.of(problem), Clock(20, 1), 1e-6, lambda inner: begin(inner, "auto"))
    parts.join_if_few_rows_link(search, restarts.Tree(search, search.problem, ("highs",)), None)
    assert search.structure["parts"] == "3 parts, which 1 row links"
    with jobs_first(seed, 0.5):
        assert lm.solve(problem, 20).objective == pytest.approx(enumerated_optimum(problem))


def test_a_model_without_rows_has_no_linking_row():
    search = Search(Scaling.of(lm.Problem([1, 2], upper=1, conflicts=[(0, 1)])), Clock(), 1e-6, lambda _: None)
    parts.join_if_few_rows_link(search, restarts.Tree(search, search.problem, ("highs",)), None)
    assert search.structure == {}


def test_effort_follows_the_priors_and_then_the_gains():
    clock, problem = Clock(threads=1), lm.Problem([1.0], upper=1, sense="min")
    incumbent = Incumbent(problem, clock)
    incumbent.best = 1.0, np.ones(1)

    def spend(_, budget):
        clock.meter.count(budget)
        return True

    def efforts(second_gains):
        first, second = Job(spend, lambda: LIKELY, bound=lambda: 0.0), Job(spend, lambda: POSSIBLE)
        second.bound = lambda: second_gains * (1 - 1 / (1 + second.efforts[-1]))
        schedule = Schedule(clock, incumbent, second.bound, has_workers=False)
        schedule.add(first), schedule.add(second)
        for _ in range(500):
            schedule.turn()
        return second.efforts[-1] / first.efforts[-1]

    assert efforts(0) == pytest.approx(POSSIBLE / LIKELY, rel=0.2)
    assert efforts(1) > 1


def test_a_paused_task_runs_only_in_its_turns_and_passes_its_error_on():
    clock, seen = Clock(threads=1), []

    def task(own):
        for k in range(3):
            seen.append(k)
            own.meter.count(1.0)
            own.check()
        raise ValueError("from the task")

    paused = Pausable(task, clock, lambda: clock.meter.seconds)
    assert [(paused.advance(0.5), seen[:]) for _ in range(3)] == [(True, [0]), (True, [0, 1]), (True, [0, 1, 2])]
    with pytest.raises(ValueError, match="from the task"):
        paused.advance(0.5)


@pytest.mark.parametrize("seed", range(4))
def test_one_thread_takes_the_same_path_with_every_job_at_work(seed):
    problem, answers = markets(seed, 6) if seed % 2 else bilevel(seed, followers=2)[0], set()
    for _ in range(3):
        with jobs_first(seed):
            solution = lm.solve(problem, threads=1)
        answers.add((solution.x.tobytes(), solution.bound, solution.nodes))
    assert len(answers) == 1


def test_a_job_whose_past_is_forgotten_has_the_turns_until_it_has_caught_up():
    clock, turns = Clock(20, 1), []
    schedule = Schedule(clock, Incumbent(lm.Problem([1], upper=1), clock), lambda: 0.0, has_workers=False)
    works = [lambda _, budget, k=k: turns.append(k) or clock.meter.count(0.01) or True for k in range(2)]
    for work in works:
        schedule.add(Job(work, lambda: LIKELY))
    for turn in range(58):
        schedule.turn()
        if turn == 39:
            schedule.forget(works[1])
    assert (sum(turns[:40]), turns[40:]) == (20, [1] * 18)


def test_a_turn_that_is_measured_in_work_ends_within_a_long_dense_lp():
    rng, clock, outcomes = np.random.default_rng(0), Clock(threads=1), []
    lp = lm.Problem(rng.random(240), rng.normal(size=(240, 240)), row_upper=rng.random(240), upper=1, sense="max")
    paused = Pausable(lambda own: outcomes.append(Solver(lp, own).run()), clock, lambda: clock.meter.seconds)
    assert (paused.advance(0.01), outcomes) == (True, [])
    assert (paused.advance(INF), outcomes) == (False, [Outcome.OPTIMAL])


def test_waiting_for_a_slow_job_counts_no_work():
    clock = Clock(threads=1)
    assert not Pausable(lambda _: time.sleep(0.1), clock, lambda: clock.meter.seconds).advance(1.0)
    assert clock.meter.seconds == 0


def test_no_thread_of_a_search_outlives_it():
    with jobs_first(0):
        lm.solve(markets(0, 6), threads=1)
    jobs = [thread for thread in threading.enumerate() if thread.name == "lpccmat"]
    for thread in jobs:
        thread.join(30)
    assert not any(thread.is_alive() for thread in jobs)


def test_a_large_sparse_lcp_is_solved_by_pivoting():
    n, rng = 2000, np.random.default_rng(0)
    M, q = (
        sparse.diags_array([-np.ones(n - 1), np.full(n, 2.1), -np.ones(n - 1)], offsets=[-1, 0, 1]),
        rng.normal(size=n),
    )
    solution = lm.solve(lm.Problem.from_lcp(M, q))
    assert (solution.status, solution.structure) == ("optimal", ("a square system, solved by pivoting",))
    assert np.abs(np.minimum(solution.x[:n], M @ solution.x[:n] + q)).max() < 1e-9


def lot_sizing(periods, seed=0):
    """Make, stock, set up, and the complement of that. Nothing has a bound but the set-ups."""
    demand, eye = np.random.default_rng(seed).integers(20, 200, periods), sparse.eye_array(periods)
    A = sparse.block_array([[eye, sparse.eye_array(periods, k=-1) - eye, None, None], [None, None, eye, eye]])
    sides, kind = np.r_[demand, np.ones(periods)], np.arange(4 * periods) // periods
    pairs = np.column_stack([np.arange(periods), 3 * periods + np.arange(periods)])
    rest = {"integer": kind == 2, "upper": np.where(kind == 2, 1, INF), "sense": "min", "conflicts": pairs}
    least = [0]  # Wagner and Whitin's recursion
    for t in range(1, periods + 1):
        least.append(min(least[s] + 500 + np.arange(t - s) @ demand[s:t] for s in range(t)))
    return lm.Problem(np.array([0, 1, 500, 0])[kind], A, row_lower=sides, row_upper=sides, **rest), least[-1]


def test_a_points_value_lets_the_mip_into_a_model_without_bounds():
    problem, optimum = lot_sizing(120)
    with patch.object(integer_cuts, "join"):
        solution = lm.solve(problem, 60)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum))
    assert {"bounds from the best point's value", "a MIP with proved big-Ms"} <= set(solution.structure)
    assert worst_violation(problem, solution.x) < 1e-7


def test_cuts_from_the_tableau_prove_lot_sizing_with_no_big_m():
    problem, optimum = lot_sizing(120)
    solution = lm.solve(problem, 60, strategy="tree")
    assert (solution.status, solution.objective, solution.certified) == ("optimal", pytest.approx(optimum), True)


def test_a_cut_with_a_tiny_entry_does_not_cost_the_mip_its_proof():
    problem, optimum = lot_sizing(40)

    def join(search, tree):
        search.incumbent.offer(np.r_[np.ones(120), np.zeros(40)], polish=True)
        cut = sparse.csr_array(([1.0, 1e-7, 1.0, 1.0], ([0] * 4, [40, 41, 42, 81])), shape=(1, 160))
        search.root = search.root.with_rows(Rows(cut, np.array([0.5]), np.array([INF])))
        mip.join(search, tree)

    search = alone(problem, join)
    assert search.structure["mip"] == "a MIP with proved big-Ms"
    assert search.scaling.value(search.bound) == pytest.approx(optimum, rel=2e-6)


def test_the_printed_result_shows_the_nodes_and_the_structure(tmp_path, capsys):
    problem = markets(0)
    problem.replace(A=problem.A[:-1], row_upper=problem.row_upper[:-1], row_lower=-INF, row_names=None).write(
        path := tmp_path / "apart.lp"
    )
    assert main(["solve", str(path)]) == 0
    lines = dict(line.split(None, 1) for line in capsys.readouterr().out.partition("\n\n")[0].splitlines())
    assert (int(lines["nodes"]) > 0, lines["used"]) == (True, "3 parts")


@pytest.mark.parametrize("seed", [2695, 3423])
def test_a_ray_of_the_leaders_formulation_must_keep_the_followers_pairs(seed):
    assert levels.trial(seed)[1] == []
