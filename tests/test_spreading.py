"""`solve` over an executor: threads, executors that fail, and a Dask cluster with processes."""

import json
import os
import pickle
import signal
import socket
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from benchmarks.models import bilevel
from lpccmat.cli import main
from lpccmat.solving.spreading import dispatcher
from lpccmat.solving.spreading.bundles import PIECES, bundled, unpacked
from lpccmat.solving.tree import restarts
from lpccmat.solving.tree.records import OpenNodes
from lpccmat.support import executors
from tests.jobs_first import spread_at_once
from tests.oracles import enumerated_optimum, worst_violation


class Watched(Executor):
    """Passes tasks on, and keeps their futures. ``before`` sees each one's number, and may return a future for it."""

    def __init__(self, executor, before=lambda number: None):
        self.executor, self.before, self.futures, self.tokens, self.models = executor, before, [], set(), 0

    def submit(self, function, version, task, model, **hints):
        self.tokens.add(pickle.loads(task).token)
        self.models += model is not None
        future = self.before(len(self.futures)) or self.executor.submit(function, version, task, model, **hints)
        self.futures.append(future)
        return future


def knapsack(seed, size):
    """It has too few conflicts for the engine over stable sets, and three integers."""
    return lm.generate("cmkpc", size, 6, 2.5 / size, seed=seed).replace(integer=np.arange(size) < 3)


def hard(size):
    return lm.generate("cmkpc", size, 2, 0.2)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.mark.parametrize("strategy", ["tree", "branch"])
def test_the_workers_of_either_engine_find_the_enumerated_optimum(threads, strategy):
    watched = Watched(threads)
    for seed in range(8):
        problem = knapsack(seed, 14)
        with spread_at_once():
            solution = lm.solve(problem, 60, strategy=strategy, executor=watched)
        assert solution.status == "optimal"
        assert (solution.objective, solution.bound) == pytest.approx((enumerated_optimum(problem),) * 2, rel=2e-6)
        assert worst_violation(problem, solution.x) < 1e-7
    assert len(watched.futures) > 5


@pytest.mark.parametrize("size", [1, 2, 13, 5000])
def test_bundles_hold_every_node_once_and_the_weakest_come_in_small_ones(size):
    bounds = np.random.default_rng(size).integers(0, 50, size).astype(float)
    bundles = bundled(OpenNodes(bounds, np.full(size, 2), np.arange(size).repeat(2)))
    back = unpacked(bundles)
    assert sorted(back.words[::2]) == list(range(size))
    assert back.bounds.tolist() == bounds[back.words[::2]].tolist() == sorted(bounds)
    assert [each.bound for each in bundles] == [unpacked([each]).bounds.min() for each in bundles]
    assert (len(bundles) <= PIECES, bundles[0].size <= 2) == (True, True)


def test_what_one_task_learns_of_the_branches_goes_out_with_later_ones(threads):
    seen = []

    class Reading(Watched):
        def submit(self, function, version, task, model, **hints):
            seen.append(pickle.loads(task).pseudocosts[2:].sum())
            return super().submit(function, version, task, model, **hints)

    with spread_at_once():
        lm.solve(lm.Problem.from_bilevel(*bilevel("dense", 14, 0)), 60, strategy="tree", executor=Reading(threads))
    assert seen == sorted(seen)
    assert seen[-1] > seen[0]


def test_each_of_several_parts_is_spread(threads):
    blocks, watched = [hard(24), hard(26)], Watched(threads)
    problem = lm.Problem(
        np.concatenate([block.c for block in blocks]),
        sparse.block_diag([block.A for block in blocks]),
        row_upper=np.concatenate([block.row_upper for block in blocks]),
        upper=1,
        conflicts=np.r_[blocks[0].conflicts, blocks[1].conflicts + 24],
    )
    with spread_at_once():
        solution = lm.solve(problem, 60, strategy="branch", executor=watched)
    assert solution.objective == pytest.approx(sum(lm.solve(block, strategy="mip").objective for block in blocks))
    assert (len(watched.tokens), "2 parts" in solution.structure) == (2, True)


@pytest.mark.parametrize("how", ["breaks", "cancels", "shuts down"])
def test_an_executor_that_fails_in_mid_search_loses_no_node(threads, how):
    def fail(number):
        if number < 6:
            return None
        if how == "shuts down":
            raise RuntimeError("cannot schedule new futures after shutdown")
        future = Future()
        future.cancel() if how == "cancels" else future.set_exception(BrokenExecutor("a process died"))
        return future

    with spread_at_once(), pytest.warns(lm.LpccWarning, match="the executor failed .* went on in this process"):
        solution = lm.solve(hard(26), 60, strategy="branch", executor=Watched(threads, fail))
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("lpccmat_")]
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(lm.solve(hard(26), strategy="mip").objective)


def test_a_task_whose_future_never_ends_is_sent_again(threads, monkeypatch):
    monkeypatch.setattr(dispatcher, "SILENT_SECONDS", 0.2)
    watched = Watched(threads, lambda number: Future() if number in (0, 3, 4) else None)
    with spread_at_once():
        solution = lm.solve(hard(26), 60, strategy="branch", executor=watched)
    assert (solution.status, watched.futures[0].cancelled()) == ("optimal", True)
    assert solution.objective == pytest.approx(lm.solve(hard(26), strategy="mip").objective)


def test_a_workers_error_that_comes_after_the_end_of_the_search_reaches_the_caller(threads):
    watched = Watched(threads, lambda _: Future())

    def progress(_):
        if watched.futures:
            threading.Timer(0.2, watched.futures[0].set_exception, [lm.LpccError("from a worker")]).start()
            raise KeyboardInterrupt

    with spread_at_once(), pytest.raises(lm.LpccError, match="from a worker"):
        lm.solve(hard(120), 60, strategy="branch", progress=progress, executor=watched)


def test_what_is_no_executor_or_never_works_is_refused_with_the_cause(threads):
    with pytest.raises(lm.LpccError, match=r"executor is 'tcp://here'; give .* client.get_executor\(\)"):
        lm.solve(hard(26), executor="tcp://here")
    threads.shutdown()
    with spread_at_once(), pytest.raises(lm.LpccError, match=r"could not run a task .*after shutdown"):
        lm.solve(hard(26), strategy="branch", executor=threads)


def test_open_nodes_past_the_callers_memory_end_in_a_true_bound(threads, monkeypatch):
    monkeypatch.setattr("lpccmat.solving.spreading.engine.QUEUE_BYTES", 5000)
    with spread_at_once():
        solution = lm.solve(hard(40), 60, strategy="branch", executor=threads)
    assert solution.status == "memory_limit"
    assert solution.bound >= lm.solve(hard(40), strategy="mip").objective


@pytest.mark.long
def test_a_killed_dask_worker_leaves_the_optimum_unchanged(client):
    victim, killed = min(client.run(os.getpid).values()), []

    def kill(number):
        if number == 12:
            killed.append(os.kill(victim, signal.SIGTERM))

    with spread_at_once(0.005):
        solution = lm.solve(hard(40), 200, strategy="branch", executor=Watched(client.get_executor(), kill))
    assert (solution.status, len(killed)) == ("optimal", 1)
    assert solution.objective == pytest.approx(lm.solve(hard(40), strategy="mip").objective)
    client.wait_for_workers(2)


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
def test_a_search_on_dask_stops_as_it_does_locally_and_leaves_no_task(client, stop):
    watched, seen = Watched(client.get_executor()), []

    def progress(now):
        seen.append(now)
        if stop == "interrupted" and sum(future.done() for future in watched.futures) > 12:
            raise KeyboardInterrupt

    limit = 3 if stop == "time_limit" else 200
    try:
        solution = lm.solve(hard(120), limit, strategy="branch", progress=progress, executor=watched)
    except lm.Interrupted as interrupted:
        solution = interrupted.result
    assert solution.status == stop
    assert solution.objective < solution.bound <= seen[-1].bound
    assert all(future.done() for future in watched.futures)
    if stop == "interrupted":
        assert 1 <= watched.models <= 2


def test_ctrl_c_waits_for_a_long_task_and_the_one_queued_behind_it(monkeypatch):
    monkeypatch.setattr(dispatcher, "TASK_SECONDS", (1.0, 1.0))

    def progress(_):
        if len(watched.futures) > 4:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool:
        watched = Watched(pool)
        with pytest.raises(lm.Interrupted):
            lm.solve(hard(120), 200, strategy="branch", progress=progress, executor=watched)
        assert all(future.done() for future in watched.futures)


def test_a_worker_with_another_version_is_named(client):
    client.run(exec, "import lpccmat; lpccmat.__version__ = '0.0.1'")
    try:
        with spread_at_once(), pytest.raises(lm.LpccError, match=f"has lpccmat 0.0.1, and the caller {lm.__version__}"):
            lm.solve(hard(26), strategy="branch", executor=client.get_executor())
    finally:
        client.run(exec, f"import lpccmat; lpccmat.__version__ = {lm.__version__!r}")


def test_the_command_solves_on_a_scheduler(client, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(restarts, "INNER", 0)
    hard(34).write(path := str(tmp_path / "model.npz"))
    assert main(["solve", path, "--strategy", "branch", "--json", "--scheduler", client.scheduler.address]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["objective"] == pytest.approx(lm.solve(hard(34), strategy="mip").objective)
    assert "worker" in answer["structure"][-1]


def test_the_command_says_when_no_scheduler_answers(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    hard(10).write(path := str(tmp_path / "model.npz"))
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        assert main(["solve", path, "--scheduler", "tcp://{}:{}".format(*unheard.getsockname())]) == 2
    assert "no Dask scheduler answers at" in capsys.readouterr().err
