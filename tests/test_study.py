import csv
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest

import lpccmat as lm
from lpccmat.cli import main
from lpccmat.lp.highs import Outcome, Solver
from lpccmat.study import draw, peers, run_study, running
from lpccmat.study.measuring import Cell, Instance, Record
from lpccmat.study.store import read_record
from lpccmat.study.summary import paper_figures, summarise
from lpccmat.support.executors import dask_cluster
from tests.oracles import enumerated_optimum
from tests.paths import CASES, INPUTS, ROOT

ROW = {"source": "cmkpc", "sizes": ["20 5 0.1"], "instances": 12, "time_limit": 600}


def bounds(study):
    """Everything but the times. Which of several optimal points is found can move the optimum's last digits."""
    return [
        (record.instance, name, pytest.approx(cell.value, rel=1e-9) if name == "optimum" else cell.value, cell.status)
        for record in study.records
        for name, cell in record.cells.items()
    ]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return run_study(output=tmp_path_factory.mktemp("local"), **ROW)


def test_knapsacks_follow_the_recipe():
    problem = lm.generate("cmkpc", 200, 3, 0.1, seed=5)
    A = problem.A.toarray()
    assert set(problem.c) == set(A.ravel()) == set(range(10, 26))
    assert problem.row_upper == pytest.approx(0.3 * A.sum(axis=1))
    assert len(problem.conflicts) == pytest.approx(0.1 * 200 * 199 / 2, rel=0.1)


def test_transport_problems_are_balanced_feasible_and_conflict_at_each_destination():
    draws = [draw("tpesc", 4, 4, 0.5, seed=seed) for seed in range(6)]
    assert sum(rejected for _, rejected in draws) > 0
    for problem, _ in draws:
        assert problem.row_lower[:4].sum() == problem.row_lower[4:].sum()
        assert 3 <= problem.c.min() < problem.c.max() <= 8
        source, destination = np.divmod(problem.conflicts, 4)
        assert (destination[:, 0] == destination[:, 1]).all()
        assert (np.unique(source, axis=0, return_counts=True)[1] == 4).all()
        assert np.isfinite(enumerated_optimum(problem))


def test_one_regular_problems_follow_the_recipe():
    problem = lm.generate("1r", 6, 10, 10, seed=2)
    B, C = np.hsplit(problem.A.toarray()[:, 10:], 2)
    U = (B + C) * (np.sign(B) + 0.5)
    assert np.allclose(U, np.round(U).clip(-10, 10))
    assert (np.abs(problem.row_upper) <= np.abs((B + C).sum(axis=1)) + 1).all()
    assert problem.conflicts.tolist() == [[10 + j, 16 + j] for j in range(6)]


def test_generate_writes_the_same_problem_for_the_same_seed(tmp_path):
    for seed in (1, 2):
        assert main(["generate", "1r", "3", "2", "4", "--seed", str(seed), "-o", str(tmp_path / f"{seed}.mps")]) == 0
    first, second = (lm.read(tmp_path / f"{seed}.mps").c.tolist() for seed in (1, 2))
    assert first == lm.generate("1r", 3, 2, 4, seed=1).c.tolist() != second


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("lp", 1), "family"),
        (("1r", 1, 2), "takes 3"),
        (("cmkpc", 5, 1, 2), "density"),
        (("cmkpc", 5.5, 1, 0), "n is 5.5"),
    ],
)
def test_bad_sizes_are_refused_by_name(arguments, message):
    with pytest.raises(lm.LpccError, match=message):
        lm.generate(*arguments)


def test_a_summary_counts_limits_and_zero_optima():
    def record(optimum, value, status):
        cells = {"optimum": Cell(optimum, "optimal", 0), "LP": Cell(value, status, 2)}
        return Record(Instance("1r", "6 10 10"), cells, rejected=1)

    runs = [(10, 11, "converged"), (-10, -8, "time_limit"), (10, 16, "converged"), (0, 5, "converged")]
    (summary,) = summarise(record(*run) for run in runs)
    assert summary[3:] == pytest.approx((30.41, 30, 20, np.std([10, 20, 60], ddof=1) / 3**0.5, 2, 4, 3, 1, 1, 0, 4))
    assert len(paper_figures()) == 26


def test_every_column_is_a_bound_and_the_papers_figure_is_beside_it(local):
    for record in local.records:
        assert len(record.cells) == 8
        assert all(cell.value >= record.cells["optimum"].value - 1e-5 for cell in record.cells.values())
    assert "[4.89]" in local.markdown()


@pytest.mark.long
def test_a_killed_study_resumes_to_the_same_table(local, tmp_path):
    flags = [
        "cmkpc",
        "--size",
        "20 5 0.1",
        "--instances",
        "12",
        "--time-limit",
        "600",
        "--workers",
        "1",
        "-o",
        tmp_path,
    ]
    process = subprocess.Popen([sys.executable, "-m", "lpccmat", "study", *flags], stderr=subprocess.PIPE)
    while len(list(tmp_path.glob("records/*.json"))) < 3 and process.poll() is None:
        time.sleep(0.005)
    process.kill()
    process.communicate(timeout=120)  # returns only once the worker, which shares the pipe, has gone too
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("records/*.json")}
    assert 3 <= len(before) < 12
    with ThreadPoolExecutor(1) as executor:
        assert bounds(run_study(output=tmp_path, executor=executor, **ROW)) == bounds(local)
    assert all(path.stat().st_mtime_ns == then for path, then in before.items())
    with pytest.raises(lm.LpccError, match="time limit of 600 s, not 5 s"):
        run_study(output=tmp_path, **ROW | {"time_limit": 5})


@pytest.mark.long
def test_dask_gives_the_same_bounds_as_local_processes_and_a_cancelled_task_is_run_again(local, tmp_path):
    from distributed import Future as DaskFuture
    from distributed import LocalCluster, default_client

    def cancel_every_task(done, total, text):
        if done == 0:
            client = default_client()
            client.cancel([DaskFuture(key, client) for key in list(client.futures)])

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1, "threads_per_worker": 2}
    with LocalCluster(**options) as cluster, dask_cluster(cluster.scheduler_address) as executor:
        first = run_study(output=tmp_path, executor=executor, progress=cancel_every_task, **ROW)
        assert len(first.failures) == 12 - len(first.records) > 0
        assert all("cancelled" in why for why in first.failures.values())
        assert bounds(run_study(output=tmp_path, executor=executor, **ROW)) == bounds(local)


@pytest.mark.skipif(os.name != "posix", reason="the file's name needs a POSIX file system")
def test_in_a_folder_a_bad_file_is_reported_and_names_stay_text(tmp_path):
    folder, output = tmp_path / "models", tmp_path / "out"
    folder.mkdir()
    shutil.copy(CASES / "figure-1.lp", folder / "=SUM(1)|<b>.lp")
    for name in ("truncated.mps", "relaxation-unbounded.lp", "infeasible-by-conflict.lp"):
        shutil.copy(INPUTS / name, folder)
    with ThreadPoolExecutor(1) as executor:
        study = run_study(folder, output, executor=executor, time_limit=600)
        assert (len(study.records), list(study.failures)) == (3, ["truncated.mps"])
        shutil.copy(CASES / "pairs-6.lp", folder / "=SUM(1)|<b>.lp")
        again = run_study(folder, output, executor=executor, time_limit=600)
    assert again.records[0].cells["optimum"].value == pytest.approx(10.8118939)
    assert again.records[1:] == study.records[1:]
    for name in ("results.csv", "summary.csv"):
        assert next(csv.DictReader((output / name).read_text().splitlines()))["size"] == "'=SUM(1)|<b>.lp"
    assert r"| =SUM(1)\|\<b\>.lp |" in (output / "tables.md").read_text()
    assert "ENDATA" in (output / "tables.md").read_text()


def small_study(source, output, size=None, executor=None, time_limit=10):
    rows = {} if size is None else {"sizes": [size], "instances": 1}
    with ThreadPoolExecutor(1) as thread:
        return run_study(source, output, executor=executor or thread, time_limit=time_limit, **rows)


def optima(path):
    rows = csv.DictReader(path.read_text().splitlines())
    return {row["size"]: float(row["value"]) for row in rows if row["method"] == "optimum"}


def test_a_second_study_keeps_the_first_ones_rows(tmp_path):
    small_study("1r", tmp_path, "6 10 10")
    assert len(small_study("cmkpc", tmp_path, "20 5 0.05").records) == 1
    with pytest.raises(lm.LpccError, match="time limit of 10 s, not 5 s"):
        small_study("cmkpc", tmp_path, "20 5 0.1", time_limit=5)
    for name in ("results.csv", "summary.csv", "tables.md"):
        assert (text := (tmp_path / name).read_text()).index("20 5 0.05") < text.index("6 10 10")


def test_files_of_one_name_in_two_folders_each_keep_their_row(tmp_path):
    for folder, name in (("a", "figure-1.lp"), ("b", "pairs-6.lp")):
        (tmp_path / folder).mkdir()
        shutil.copy(CASES / name, tmp_path / folder / "model.lp")
    for folder in "abab":
        small_study(tmp_path / folder, tmp_path / "out")
    expected = {"model.lp": "a", str(tmp_path / "b" / "model.lp"): "b"}
    expected = {name: enumerated_optimum(lm.read(tmp_path / each / "model.lp")) for name, each in expected.items()}
    assert optima(tmp_path / "out" / "results.csv") == pytest.approx(expected)


def test_a_study_keeps_the_users_files_and_changes(tmp_path, capsys):
    (tmp_path / "records").mkdir()
    own = {"results.csv": b"family,size,mine", "gaps.png": b"\x89PNG mine", "records/notes.json": b"{"}
    for name, content in own.items():
        (tmp_path / name).write_bytes(content)
    for size in ("20 5 0.05", "20 5 0.1"):
        assert main(["study", "cmkpc", "--size", size, "--quick", "--workers", "1", "-o", str(tmp_path)]) == 0
        if "tables.md" not in own:
            own["tables.md"] = (tmp_path / "tables.md").read_bytes() + b"A remark."
            (tmp_path / "tables.md").write_bytes(own["tables.md"])
    assert {name: (tmp_path / name).read_bytes() for name in own} == own
    assert list(optima(tmp_path / "results-1.csv")) == ["20 5 0.05", "20 5 0.1"]
    assert sorted(path.name for path in tmp_path.glob("*-?.*")) == ["gaps-1.png", "results-1.csv", "tables-1.md"]
    assert "results-1.csv is written instead" in capsys.readouterr().err


def test_a_folder_of_version_1_is_resumed_in_place(tmp_path):
    (tmp_path / "records").mkdir()
    shutil.copy(ROOT / "tests/data/stored/record-v1.json", tmp_path / "records" / "tpesc-10-10-0.2-seed0.json")
    (tmp_path / "results.csv").write_text("family,size,seed,method,value,gap,status,time\n")
    small_study("cmkpc", tmp_path, "20 5 0.05")
    assert list(optima(tmp_path / "results.csv")) == ["10 10 0.2", "20 5 0.05"]


def test_a_worker_with_another_version_is_refused(tmp_path):
    class FromAnotherRelease(ThreadPoolExecutor):
        def submit(self, task, _, *arguments):
            return super().submit(task, "0.0.1", *arguments)

    with FromAnotherRelease(1) as pool, pytest.raises(lm.LpccError, match="install the same version"):
        small_study("cmkpc", tmp_path, "20 5 0.05", pool)
    assert not list(tmp_path.glob("records/*"))


def test_a_study_ends_when_its_executor_closes_without_ending_a_future(tmp_path, monkeypatch):
    class Closing(ThreadPoolExecutor):
        def submit(self, *_):
            super().submit(int)
            self.shutdown()
            return Future()

    monkeypatch.setattr(running, "SILENT_SECONDS", 0.01)
    with pytest.raises(lm.LpccError, match="takes no more tasks"):
        small_study("cmkpc", tmp_path, "20 5 0.05", Closing(1))


def test_a_peer_has_converged_only_if_it_has_a_bound(monkeypatch):
    empty = lm.Problem([1, 1], [[1, 1]], row_lower=1.5, upper=1, conflicts=[(0, 1)])
    assert peers.highs_root(empty, 10) == peers.scip_root(empty, 10) == (-np.inf, "infeasible")
    run = Solver.run
    monkeypatch.setattr(Solver, "run", lambda solver: Outcome.FAILED if solver._is_mip else run(solver))
    assert peers.highs_root(lm.read(CASES / "figure-1.lp"), 10) == (np.inf, "numerical_limit")


@pytest.mark.parametrize("version", [1, 2])
def test_a_record_of_each_version_opens(version):
    record, time_limit = read_record(ROOT / f"tests/data/stored/record-v{version}.json")
    assert (record.instance, time_limit, len(record.cells)) == (Instance("tpesc", "10 10 0.2", 0), 10, 8)
    assert summarise([record])[0].mean == pytest.approx(5.45, abs=0.005)


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("distributed", ["study", "--scheduler", "tcp://127.0.0.1:1"], "dask"),
        ("matplotlib", ["bound", "a.lp", "--plot", "a.png"], "plot"),
    ],
)
def test_a_missing_extra_names_its_install_command(monkeypatch, capsys, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert main(arguments) == 2
    assert f'pip install ".[{extra}]"' in capsys.readouterr().err
