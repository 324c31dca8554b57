"""No thread outlives its call, an error on any thread reaches the caller, and calls at once share nothing."""

import _thread
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import lpccmat as lm
from lpccmat.lp.highs import Outcome, Solver
from lpccmat.support import clock as clocks
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.pausing import Pausable
from lpccmat.support.threads import ahead, enforced, run_all
from lpccmat.support.workers import Workers
from tests.jobs_first import jobs_first
from tests.paths import INPUTS
from tests.test_search import markets

TINY = lm.Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])


@pytest.fixture(autouse=True)
def no_thread_is_left():
    before = set(threading.enumerate())
    yield
    assert not {thread for thread in threading.enumerate() if thread.name == "lpccmat"} - before


def until_stopped(clock):
    while True:
        clock.check()
        time.sleep(0.001)


def fail_once_stopped(clock):
    try:
        until_stopped(clock)
    finally:
        raise ZeroDivisionError


@pytest.mark.parametrize("verb", ["compile", "bound", "solve", "tighten", "strengthen", "reformulate"])
def test_no_thread_outlives_a_verb(verb):
    assert getattr(lm, verb)(markets(0, 3)) is not None


def test_no_thread_outlives_an_explanation():
    assert lm.explain(lm.read(INPUTS / "infeasible-by-conflict.lp")).minimal


@pytest.mark.parametrize("count", [1, 2])
def test_no_job_outlives_a_search(count):
    with jobs_first(0):
        assert lm.solve(markets(0, 6), threads=count).status == "optimal"


@pytest.mark.parametrize("verb", [lm.solve, lm.bound, partial(lm.solve, strategy="mip")])
@pytest.mark.parametrize("end", [None, KeyboardInterrupt, ZeroDivisionError])
def test_no_thread_outlives_a_time_limit_ctrl_c_or_an_error(verb, end):
    problem, calls = lm.generate("cmkpc", 300, 5, 0.05), []

    def progress(_):
        calls.append(None)
        if len(calls) == 3:
            raise end

    if end is None:
        assert verb(problem, time_limit=0.3).status == "time_limit"
    else:
        with pytest.raises(end):
            verb(problem, progress=progress)


def test_ctrl_c_waits_for_a_task_that_is_slow_to_stop(monkeypatch):
    monkeypatch.setattr(clocks, "GRACE", 0.0)
    clock, ended = Clock(), []

    def slow():
        _thread.interrupt_main()
        while not clock.cancellation.is_set:
            time.sleep(0.001)
        time.sleep(0.3)
        ended.append(True)

    with pytest.raises(KeyboardInterrupt):
        run_all([slow], clock)
    assert ended


def test_a_task_that_cannot_be_stopped_does_not_hold_the_caller_past_the_limit():
    release, stuck = threading.Event(), []
    with pytest.raises(OutOfTime):
        run_all([lambda: (stuck.append(threading.current_thread()), release.wait())], Clock(0.0))
    release.set()
    stuck[0].join()


def test_the_end_of_time_on_one_thread_does_not_hide_an_error_on_another():
    clock = Clock(0.01)
    with pytest.raises(ZeroDivisionError):
        run_all([partial(until_stopped, clock), partial(fail_once_stopped, clock)], clock)


def test_the_error_of_a_task_whose_result_is_not_wanted_reaches_the_caller():
    (clock := Clock()).threads = 2
    with pytest.raises(ZeroDivisionError), ahead(fail_once_stopped, clock):
        pass


def test_the_error_of_a_paused_task_reaches_the_caller_after_its_last_turn():
    clock = Clock()

    def one_turn():
        with Workers(clock.deadline.grace):
            paused = Pausable(fail_once_stopped, clock, lambda: clock.meter.seconds)
            assert paused.advance(0.0)
            paused.close()

    with pytest.raises(ZeroDivisionError):
        one_turn()


def test_an_error_that_the_caller_has_handled_is_not_raised_again():
    with enforced(clock := Clock()):
        with pytest.raises(ZeroDivisionError):
            run_all([lambda: 1 / 0], clock)
        assert run_all([threading.current_thread], clock) == run_all([threading.current_thread], clock)


def test_cancelling_a_clock_stops_the_native_calls_on_it_and_on_its_shares():
    clock, stopped = Clock(), []
    one, other = clock.share(60), clock.share(60)
    with (
        one.cancellation.calling(lambda: stopped.append("one")),
        other.cancellation.calling(lambda: stopped.append("other")),
    ):
        other.cancellation.set()
        assert stopped == ["other"]
        clock.cancellation.set()
        assert "one" in stopped


def test_a_solve_starts_while_a_hundred_other_calls_hold_their_threads():
    begun, release = threading.Barrier(101), threading.Event()
    with ThreadPoolExecutor(100) as callers:
        for _ in range(100):
            callers.submit(run_all, [lambda: (begun.wait(60), release.wait())], Clock())
        try:
            begun.wait(60)
            assert lm.solve(TINY).objective == 3
        finally:
            release.set()


def packing(n):
    A = sparse.random(n, n, 24 / n, random_state=0, format="csr")
    return lm.Problem(1 + np.arange(n) % 50, (20 * A).ceil(), row_upper=40, upper=1, integer=True)


def test_an_error_in_a_callback_from_highs_reaches_the_caller():
    problem = packing(30)
    solver = Solver(problem, Clock(), problem.integer)
    solver.follow_mip(lambda _: 1 / 0, lambda _: False)
    with pytest.raises(ZeroDivisionError):
        solver.run()


def test_cancelling_stops_highs_without_any_callback(monkeypatch):
    monkeypatch.setattr(Solver, "_watch", lambda _: None)
    problem, clock = packing(3000), Clock()
    solver = Solver(problem, clock, problem.integer, mip_max_nodes=1)
    threading.Timer(0.2, clock.cancellation.set).start()
    assert solver.run() is Outcome.STOPPED
