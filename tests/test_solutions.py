"""The options of `solve`, and what can be done with its answer."""

import csv
import json
import threading

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.study.peers import scip_model
from tests import middling
from tests.paths import CASES

NAMES = "=SUM(A1)", 'a,"b"', "Größe", "007"


def named(names=NAMES):
    return lm.Problem(
        [3, 2, 4, 1], [[2, 3, 4, 0]], row_upper=4.5, upper=1, conflicts=[(0, 2), (1, 2)], column_names=names
    )


def test_a_gap_ends_the_search_early_with_a_true_bracket():
    problem = lm.generate("tpesc", 30, 5, 0.2, seed=1)
    exact, rough = (lm.solve(problem, gap=gap, threads=1) for gap in (0, 0.2))
    assert rough.status == "optimal"
    assert rough.nodes < exact.nodes
    assert rough.bound <= exact.objective <= rough.objective + 1e-6
    assert exact.gap <= 1e-6 < rough.gap <= 0.2
    assert rough.gap == pytest.approx(1 - rough.bound / rough.objective)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5])
def test_one_thread_gives_the_same_answer_on_every_run(seed):
    first, second = (lm.solve(middling.drawn(seed), threads=1) for _ in range(2))
    assert (first.objective, first.bound, first.nodes) == (second.objective, second.bound, second.nodes)
    assert np.array_equal(first.x, second.x)


def test_more_threads_than_cores_find_the_same_optimum():
    problem = lm.generate("tpesc", 30, 5, 0.2, seed=1)
    assert lm.solve(problem, threads=5).objective == pytest.approx(lm.solve(problem, threads=1).objective, rel=1e-6)


@pytest.mark.parametrize("start", [[1, 0, 1, 0], {"x0": 1, "x2": 1}, [1, 0.1, 1, 0.1]])
def test_a_start_is_kept_unless_a_better_point_is_found(start):
    problem = lm.Problem([1, 1, 1, 1], upper=1, conflicts=[(0, 1), (1, 2), (2, 3), (3, 0)])
    assert lm.solve(problem, start=start).x.tolist() == [1, 0, 1, 0]
    assert lm.solve(problem, start=[0, 1, 0, 1]).x.tolist() == [0, 1, 0, 1]
    assert lm.solve(problem.replace(c=[1, 2, 1, 2]), start=start).x.tolist() == [0, 1, 0, 1]


def test_a_start_that_is_of_no_use_is_said_to_be():
    problem = lm.Problem([1, 1], [[1, 0]], row_lower=0.5, upper=1, conflicts=[(0, 1)])
    with pytest.warns(lm.LpccWarning, match="start was not used"):
        assert lm.solve(problem, start=[0, 1]).x.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gap": 5}, "0.01 for 1 %"),
        ({"gap": np.nan}, "gap is nan"),
        ({"threads": 0}, "threads"),
        ({"threads": 1.5}, "threads"),
        ({"progress": True}, "progress is True"),
        ({"start": [1, 2]}, "start"),
        ({"start": {"Grösse": 1}}, "Größe"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, cause):
    with pytest.raises(lm.LpccError, match=cause):
        lm.solve(named(), **options)


def test_progress_comes_on_the_calling_thread_and_only_improves():
    reports = []
    solution = lm.solve(
        lm.generate("cmkpc", 250, 2, 0.1), 1, progress=lambda now: reports.append((threading.get_ident(), *now))
    )
    threads, _, objectives, bounds, *_ = map(list, zip(*reports, strict=True))
    assert set(threads) == {threading.get_ident()}
    assert (objectives, bounds) == (sorted(objectives), sorted(bounds, reverse=True))
    assert lm.Progress(*reports[-1][1:])[1:4] == (solution.objective, solution.bound, solution.gap)


def test_values_go_by_name_unless_a_name_repeats():
    assert lm.solve(named()).values == pytest.approx(dict(zip(NAMES, (1, 5 / 6, 0, 1), strict=True)))
    with pytest.raises(lm.LpccError, match="several columns are named 'a'"):
        _ = lm.solve(named(list("aabc"))).values


def test_csv_and_json_keep_names_as_text_and_values_to_the_last_bit(tmp_path):
    solution = lm.solve(named())
    for name in ("a.csv", "a.json"):
        solution.write(tmp_path / name)
    head, *rows = csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    assert head == ["name", "value"]
    assert [name.removeprefix("'") for name, _ in rows] == list(NAMES)
    assert rows[0][0].startswith("'")
    assert [float(number) for _, number in rows] == solution.x.tolist()
    stored = json.loads((tmp_path / "a.json").read_text())
    assert (stored["column_names"], stored["x"], stored["status"]) == (list(NAMES), solution.x.tolist(), "optimal")


def test_scip_accepts_the_sol_file(tmp_path):
    problem = lm.read(CASES / "pairs-20.lp")
    solution, scip = lm.solve(problem), scip_model(problem, 10)
    solution.write(tmp_path / "a.sol")
    read = scip.readSolFile(str(tmp_path / "a.sol"))
    assert scip.checkSol(read, original=True)
    assert scip.getSolObjVal(read) == pytest.approx(solution.objective)


def test_only_json_is_written_without_a_point(tmp_path):
    solution = lm.solve(lm.Problem([1, 1], lower=1, conflicts=[(0, 1)]))
    for name, cause in (("a.csv", "infeasible, with no point"), ("a.txt", r"\.sol")):
        with pytest.raises(lm.LpccError, match=cause):
            solution.write(tmp_path / name)
    solution.write(tmp_path / "a.json")
    assert [path.name for path in tmp_path.iterdir()] == ["a.json"]
    assert solution.values == {}


def test_the_command_takes_the_options_and_checks_the_output_first(tmp_path, capsys):
    model = str(CASES / "pairs-20.lp")
    assert main(["solve", model, "--gap", "0.01", "--threads", "1", "-o", str(tmp_path / "a.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == json.loads((tmp_path / "a.json").read_text())["x"]
    assert main(["solve", model, "-o", str(tmp_path / "a.xlsx")]) == 2
    assert not capsys.readouterr().out
