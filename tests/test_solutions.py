"""The options of `solve`, and what can be done with its answer."""

import csv
import json
import pickle
import threading
import warnings

import numpy as np
import pyscipopt
import pytest

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.study.peers import scip_model
from tests import middling
from tests.paths import CASES

NAMES = "=SUM(A1)", 'a,"b"', "Größe", "007"
RELATIONS = "<=", ">=", "="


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


def assert_scip_accepts(model, answer, objective=None):
    """Without an objective, SCIP's own optimum is expected."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(model))
    point = scip.readSolFile(str(answer))
    assert scip.checkSol(point, original=True)
    value = scip.getSolObjVal(point)
    if objective is None:
        scip.optimize()
    assert value == pytest.approx(scip.getObjVal() if objective is None else objective, abs=1e-5)


def assert_fits_both_files(model, **options):
    """The file that was read, and the files that lpccmat writes of it."""
    problem, answer = lm.read(model, **options), model.with_name("answer.sol")
    solution = pickle.loads(pickle.dumps(lm.solve(pickle.loads(pickle.dumps(problem)))))
    with warnings.catch_warnings(action="error"):
        solution.write(answer)
    assert_scip_accepts(model, answer)
    for name in ("written.lp", "written.mps"):
        with warnings.catch_warnings(action="ignore"):
            problem.write(model.with_name(name))
        assert_scip_accepts(model.with_name(name), answer, solution.objective)


def random_indicators(seed):
    """Yield rows over two columns, each with its side and its binary's value."""
    rng = np.random.default_rng(seed)
    for _ in range(4):
        yield rng.integers(1, 4, 2).tolist(), rng.integers(3, 12) / 2, rng.integers(2)


@pytest.mark.parametrize("seed", range(9))
def test_scip_accepts_the_sol_file_of_an_lp_file_with_indicators(tmp_path, seed):
    rows = [
        f" {f'i{k}:' * (k > 0)} b{k} = {on} -> {a[0]} inflow + {a[1]} name1 {RELATIONS[(seed + k) % 3]} {side}\n"
        for k, (a, side, on) in enumerate(random_indicators(seed))
    ]
    (tmp_path / "model.lp").write_text(
        f"Max\n inflow - 3 Constant + {seed - 4} name1 + b0 - b1 + 2 b2 - 2 b3 + e1\nst\n{''.join(rows)}"
        " z: b0 = 1 -> e1 = 0\n p: - e1 + [ e1 * name1 ] = 0\nBounds\n inflow <= 7\n name1 <= 5\n e1 <= 2\n"
        " Constant = 1\nGenerals\n name1\nBinaries\n b0 b1 b2 b3\nEnd\n".replace("+ -", "- ")
    )
    assert_fits_both_files(tmp_path / "model.lp")


@pytest.mark.parametrize("seed", range(9))
def test_scip_accepts_the_sol_file_of_an_mps_file_with_indicators(tmp_path, seed):
    rows = list(enumerate(random_indicators(seed)))
    lines = ["NAME m", "ROWS", " N cost", *(f" {'LGE'[(seed + k) % 3]} i{k}" for k, _ in rows), "COLUMNS"]
    for j, name in enumerate(("x[1]", "2nd")):
        lines += [f" {name} cost {seed * j - 4}", *(f" {name} i{k} {a[j]}" for k, (a, _, _) in rows)]
    lines += [*(f" b{k} cost {(-1) ** k}" for k, _ in rows), "RHS", " rhs cost 5"]
    lines += [*(f" rhs i{k} {side}" for k, (_, side, _) in rows), "RANGES", " rng i0 1.5", " rng i1 -0.5", "BOUNDS"]
    lines += [" UP bnd x[1] 7", " UI bnd 2nd 5", *(f" BV bnd b{k}" for k, _ in rows), "INDICATORS"]
    lines += [*(f" IF i{k} b{k} {on}" for k, (_, _, on) in rows), "ENDATA\n"]
    (tmp_path / "model.mps").write_text("\n".join(lines))
    assert_fits_both_files(tmp_path / "model.mps")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("my pump", None), ("ENDATA1", None), ("größe", None), ("größe", "cp1252"), ("ток", "cp1251")],
)
def test_the_sol_file_spells_a_name_as_scip_reads_it(tmp_path, name, encoding):
    text = f"NAME\nROWS\n N  cost\n E  r\nCOLUMNS\n    {name:8}  cost      1              r         1\nRHS\n"
    (tmp_path / "model.mps").write_text(f"{text}    rhs       r         4\nENDATA\n", encoding or "utf-8")
    assert_fits_both_files(tmp_path / "model.mps", encoding=encoding)


@pytest.mark.parametrize("labels", [False, True])
def test_scip_accepts_the_sol_file_of_an_nl_file(tmp_path, labels):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x, m.b, m.k = pyo.Var([1], bounds=(0, 1)), pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Integers, bounds=(0, 4))
    m.row = pyo.Constraint(expr=m.x[1] + m.b + m.k == 4.5)
    m.goal = pyo.Objective(expr=m.x[1] + 3 * m.b + 2 * m.k + 7, sense=pyo.maximize)
    m.write(str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": labels})
    assert_fits_both_files(tmp_path / "model.nl")


def test_the_sol_file_of_a_problem_with_an_offset_fits_its_lp_file(tmp_path):
    problem = named(["a", "b", "name1", "d"]).replace(offset=5)
    problem.write(tmp_path / "model.lp")
    lm.solve(problem).write(tmp_path / "a.sol")
    assert_scip_accepts(tmp_path / "model.lp", tmp_path / "a.sol")


def test_the_command_writes_the_files_names_and_warns_of_slacks_that_scip_cannot_read(tmp_path, capsys):
    model, answer = tmp_path / "model.lp", tmp_path / "a.sol"
    text = "Max\n e1 + b\nst\n e1 <= 6\n b = 1 -> e1 <= {}\n b = 1 -> e1 <= 2\nBinaries\n b\nEnd\n"
    model.write_text(text.format(8))
    assert main(["solve", str(model), "-o", str(answer), "--json"]) == 0
    assert not {"origin", "offset"} & set(json.loads(capsys.readouterr().out))
    assert_scip_accepts(model, answer)
    model.write_text(text.format(3))
    with pytest.warns(lm.LpccWarning, match="Give each indicator's row a name"):
        lm.solve(lm.read(model)).write(answer)
