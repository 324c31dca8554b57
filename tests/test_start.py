"""A start that leaves out the added columns becomes the incumbent, on models that take long to find a point for."""

import _thread
import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

import lpccmat as lm
from lpccmat.solving import starts
from lpccmat.solving.plan import begin
from tests.paths import STATED, STORED

pytestmark = pytest.mark.filterwarnings("error::lpccmat.LpccWarning")


def planted_lcp(n=60, seed=0):
    rng = np.random.default_rng(seed)
    M, positive = rng.normal(size=(n, n)), rng.random(n) < 0.5
    z = positive * rng.uniform(0.5, 3, n)
    problem = lm.Problem.from_lcp(M, ~positive * rng.uniform(0, 3, n) - M @ z, upper=10)
    return problem.replace(c=np.pad(np.ones(n), (0, problem.c.size - n))), z


def planted_bilevel(n=30, seed=0):
    """The follower's answer to a leader's random choice is SciPy's."""
    rng = np.random.default_rng(seed)
    A, sides, costs, x = rng.uniform(-1, 3, (n, 2 * n)), rng.uniform(3, 4, n) * n, -rng.random(n), rng.random(n)
    y = linprog(costs, A[:, n:], sides - A[:, :n] @ x, bounds=(0, 10)).x
    both = lm.Problem(rng.normal(size=2 * n), A, row_upper=sides, upper=10, sense="min")
    return lm.Problem.from_bilevel(both, range(n, 2 * n), range(n), costs), np.r_[x, y]


def first_value(problem, start, time_limit=60):
    """Return the objective in the first report, and stop there."""
    reports = []

    def stop(now):
        reports.append(now)
        raise KeyboardInterrupt

    with pytest.raises(lm.Interrupted):
        lm.solve(problem, time_limit, start=start, progress=stop)
    return reports[0].objective


@pytest.mark.parametrize("digits", [16, 6, 3])
@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("planted", [planted_lcp, planted_bilevel])
def test_the_first_report_is_as_good_as_a_start_of_own_variables(planted, by_name, digits):
    problem, point = planted()
    start = point.round(digits)
    named = {name: value for name, value in zip(problem.column_names, start, strict=False) if value}
    assert first_value(problem, named if by_name else start) <= problem.c[: point.size] @ point + 1e-6


def test_the_leaders_values_alone_get_the_followers_answer():
    problem, point = planted_bilevel()
    start = dict(zip(problem.column_names, point[:30], strict=False))
    assert first_value(problem, start) <= problem.c[:60] @ point + 1e-6


@pytest.mark.parametrize(
    ("rows", "start", "value"),
    [
        ("i: b = 1 -> x + y <= 2\n j: b = 0 -> x - y = 1", {"x": 2, "b": 1}, 4),
        ("i: b = 1 -> x + y <= 2\n j: b = 0 -> x - y = 1", [9, 8, 0], 18),
        ("p: - 2 x - y + [ x * y ] = -2", [1, 9, 1], 12),
        ("p: - 2 x - y + [ x * y ] = -2", [9, 2.0000001, 1], 13),
    ],
)
def test_indicators_and_products_are_completed(tmp_path, rows, start, value):
    bounds = "Bounds\n x <= 9\n y <= 9\n Constant = 1\nBinaries\n b\nEnd\n"
    (tmp_path / "model.lp").write_text(f"Max\n x + Constant + y + b\nst\n {rows}\n{bounds}")
    assert first_value(lm.read(tmp_path / "model.lp"), start) == pytest.approx(value)


def test_an_nl_files_own_variables_are_enough():
    problem = lm.read(STATED / "pair.nl")
    best = lm.solve(problem)
    own = best.x[: problem.c.size - problem.added_columns]
    assert first_value(problem, own) == pytest.approx(best.objective)


def test_copies_and_files_know_the_own_variables(tmp_path):
    problem, z = planted_lcp(5)
    for name in ("model.npz", "model.lp"):
        problem.write(tmp_path / name)
    for copy in (pickle.loads(pickle.dumps(problem)), lm.read(tmp_path / "model.npz"), lm.tighten(problem)):
        assert first_value(copy, z) <= z.sum() + 1e-6
    by_name = dict(zip(problem.column_names, z, strict=False))
    assert first_value(lm.read(tmp_path / "model.lp"), by_name) <= z.sum() + 1e-6
    assert first_value(lm.read(STORED / "problem-v4.npz"), [2, 0]) == 0


def test_a_start_of_another_length_is_refused_with_both_lengths():
    with pytest.raises(lm.LpccError, match="all 4 columns, or the model's own 2"):
        lm.solve(lm.Problem.from_lcp([[2, 1], [1, 2]], [-4, 1]), start=[2, 0, 0])


def test_a_start_that_nothing_completes_is_said_to_be_of_no_use():
    problem, z = planted_lcp(20)
    with pytest.warns(lm.LpccWarning, match="start was not used: no feasible point"):
        assert first_value(problem, np.full(z.size, 5.0)) == np.inf


def test_a_start_that_there_is_no_time_to_complete_is_said_to_be_of_no_use(monkeypatch):
    monkeypatch.setattr(starts, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(starts, "SHARE", 0.0)
    problem, z = planted_lcp(20)
    with pytest.warns(lm.LpccWarning, match="the time for completing it ran out"):
        assert first_value(problem, np.full(z.size, 5.0), time_limit=60) == np.inf


def test_ctrl_c_stops_the_completion(monkeypatch):
    def interrupted(search, strategy):
        _thread.interrupt_main()
        return begin(search, strategy)

    monkeypatch.setattr(starts, "begin", interrupted)
    problem, z = planted_lcp(20)
    with pytest.raises(lm.Interrupted) as stop:
        lm.solve(problem, start=z)
    assert stop.value.result.status == "interrupted"
