import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import lpccmat as lm
from benchmarks.models import battery
from lpccmat.cli import main
from lpccmat.support.sets import Sets
from tests.oracles import value
from tests.paths import CASES, INPUTS, STATED


def run(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_bound_prints_a_bound_rounded_outward(capsys):
    status, out, err = run(capsys, "bound", CASES / "figure-1.lp", "--method", "lp")
    assert (status, err) == (0, "")
    assert out.split()[:2] == ["bound", "6.333333334"]


def test_json_has_the_results_attributes(capsys):
    arguments = ("--method", "cover", "--partition", '[["x0", "x1"], [2]]', "--json")
    result = strict_json(run(capsys, "bound", CASES / "figure-1.lp", *arguments)[1])
    assert result["bound"] == pytest.approx(5.1818182)
    assert {"status", "certified", "x", "history", "relaxation"} <= set(result)


@pytest.mark.parametrize(
    ("name", "expected"), [("unbounded.lp", "unbounded"), ("infeasible-by-conflict.lp", "infeasible")]
)
def test_an_infinite_bound_is_an_answer_and_null_in_json(capsys, name, expected):
    status, out, _ = run(capsys, "bound", INPUTS / name, "--json")
    assert (status, strict_json(out)["status"], strict_json(out)["bound"]) == (0, expected, None)


def test_a_plain_lp_is_said_to_have_no_conflicts(capsys):
    assert "no conflicts" in run(capsys, "bound", INPUTS / "no-conflicts.lp")[1]


def test_info_counts_and_predicts(capsys):
    facts = strict_json(run(capsys, "info", CASES / "figure-1.lp", "--json")[1])
    assert (facts["columns"], facts["conflicts"], facts["cover"]["disjunctions"]) == (4, 5, 3)
    assert "5 disjunctions" in run(capsys, "info", CASES / "figure-1.lp")[1]


@pytest.mark.parametrize("name", ["absent.lp", "quadratic-row.lp", "."])
def test_bad_input_gives_one_line_and_status_2(capsys, name):
    status, out, err = run(capsys, "bound", INPUTS / name)
    assert (status, out, err.count("\n")) == (2, "", 1)


def test_compile_writes_the_relaxation_with_or_without_found_cuts(capsys, tmp_path):
    def compiled(*flags):
        assert run(capsys, "compile", CASES / "figure-1.lp", "-o", tmp_path / "out.mps", *flags)[0] == 0
        return value(lm.read(tmp_path / "out.mps"))

    assert compiled("--formulation", "edge", "--literal") == pytest.approx(5.5)
    assert compiled("--partition", "[[0, 1], [2]]") == pytest.approx(5.1818182)
    assert compiled("--partition", "[[0, 1], [2]]", "--method", "cover-cuts") == pytest.approx(14 / 3)
    assert compiled("--partition", "[[0, 1], [2]]", "--cuts", "clique") == pytest.approx(14 / 3)


@pytest.mark.parametrize(
    "flags",
    [
        ["-o", "out.txt"],
        ["-o", "absent/out.lp"],
        ["-o", "a.lp", "--time-limit", "1"],
        ["-o", "a.lp", "--method=lp", "--literal"],
    ],
)
def test_compile_refuses_before_it_writes(capsys, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    assert run(capsys, "compile", CASES / "figure-1.lp", *flags)[0] == 2
    assert not list(tmp_path.iterdir())


def test_solve_prints_the_point_by_name(capsys):
    assert "heater = 1" in run(capsys, "solve", INPUTS / "sos-section.lp")[1]
    solution = strict_json(run(capsys, "solve", INPUTS / "infeasible-by-conflict.lp", "--json")[1])
    assert (solution["status"], solution["objective"], solution["x"]) == ("infeasible", None, None)


@pytest.mark.parametrize("strategy", ["branch", "mip"])
def test_solve_says_whether_its_status_is_certified(capsys, tmp_path, strategy):
    arguments = "solve", CASES / "knapsack-60.lp", "--strategy", strategy, "--threads", 1
    printed = strict_json(run(capsys, *arguments, "--json", "-o", tmp_path / "a.json")[1])
    assert printed["certified"] is strict_json((tmp_path / "a.json").read_text())["certified"] is (strategy == "branch")
    assert ("certified  yes" if strategy == "branch" else "certified  no;") in run(capsys, *arguments)[1]


def test_encoding_gives_the_names_as_they_were_typed(capsys, tmp_path):
    (tmp_path / "a.lp").write_text((INPUTS / "sos-section.lp").read_text().replace("heater", "печь"), "cp1251")
    assert "--encoding" in run(capsys, "solve", tmp_path / "a.lp")[2]
    _, out, err = run(capsys, "solve", tmp_path / "a.lp", "--encoding", "cp1251")
    assert ("печь = 1" in out, err) == (True, "")


def test_strengthen_writes_the_model_with_its_conflicts(capsys, tmp_path):
    assert run(capsys, "strengthen", CASES / "pairs-6.lp", "-o", tmp_path / "out.lp")[0] == 0
    tighter = lm.read(tmp_path / "out.lp")
    assert (value(tighter), len(tighter.conflicts)) == (pytest.approx(10.9912801), 6)


def test_radius_reaches_each_command(capsys, tmp_path):
    battery(24).write(path := tmp_path / "battery.lp")
    local = lm.compile(lm.read(path), radius=1)
    assert strict_json(run(capsys, "info", path, "--radius", 1, "--json")[1])["cover"]["columns"] == local.c.size
    result = strict_json(run(capsys, "bound", path, "--method", "cover", "--radius", 1, "--json")[1])
    assert result["bound"] == result["certified_bound"] == pytest.approx(value(local))
    for command in ("compile", "strengthen"):
        assert run(capsys, command, path, "--radius", 1, "-o", tmp_path / "out.lp")[0] == 0
        assert value(lm.read(tmp_path / "out.lp")) == pytest.approx(value(local))
    assert run(capsys, "info", path, "--radius", 0)[0] == 2


def test_tighten_writes_the_bounds_that_it_found(capsys, tmp_path):
    status, out, _ = run(capsys, "tighten", INPUTS / "members-unbounded.lp", "-o", tmp_path / "out.lp")
    assert (status, "0  (was" in out) == (0, True)
    assert (lm.read(tmp_path / "out.lp").upper == lm.tighten(lm.read(INPUTS / "members-unbounded.lp")).upper).all()


def test_help_imports_nothing_heavy():
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lpccmat", "--help"], capture_output=True, text=True
    )
    assert "bound" in process.stdout
    assert not any(name in process.stderr for name in ("numba", "numpy", "highspy"))


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_prints_the_best_bound():
    import pty
    import signal

    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "lpccmat",
        "bound",
        CASES / "knapsack-60.lp",
        "--method=cover-cuts",
        "--engine=extended",
        "--json",
    ]
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=theirs,
    )
    os.close(theirs)
    shown = b""
    while b"cover-cuts" not in shown:
        shown += os.read(ours, 1000)
    process.send_signal(signal.SIGINT)
    result = strict_json(process.communicate(timeout=120)[0])
    os.close(ours)
    assert (process.returncode, result["status"]) == (0, "interrupted")
    assert 385.9291 < result["bound"] < 396.4702


WRITERS = ["solve", "compile", "strengthen", "tighten", "reformulate", "to-mip"]


def full_disk(monkeypatch, folder):
    """From now on, no file in this folder can be completed."""
    replace = Path.replace

    def failing(path, target):
        if path.parent == folder:
            raise OSError(28, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", failing)


@pytest.mark.parametrize("command", [*WRITERS, "bound"])
@pytest.mark.parametrize("fault", ["a folder", "a long name", "a link to nowhere", "under a file"])
def test_a_bad_output_is_refused_before_the_model_is_read(capsys, tmp_path, command, fault):
    flag, ending = {"solve": ("-o", ".csv"), "bound": ("--plot", ".png")}.get(command, ("-o", ".lp"))
    path = tmp_path / {"a long name": "x" * 300, "under a file": "file/out"}.get(fault, "out")
    path = path.with_suffix(ending)
    (tmp_path / "file").touch()
    if fault == "a folder":
        path.mkdir()
    elif fault == "a link to nowhere":
        path.symlink_to(tmp_path / "absent" / "out")
    status, out, err = run(capsys, command, tmp_path / "absent.lp", flag, path)
    assert (status, out, err.count("\n"), "cannot be written" in err) == (2, "", 1, True)


@pytest.mark.parametrize("command", WRITERS[1:])
@pytest.mark.parametrize(("model", "output"), [("tariff.mps", "link.mps"), ("tariff.aux", "tariff.mps")])
def test_an_output_never_replaces_a_file_of_the_model(capsys, tmp_path, command, model, output):
    for name in ("tariff.aux", "tariff.mps"):
        shutil.copy(STATED / name, tmp_path)
    (tmp_path / "link.mps").symlink_to(tmp_path / "tariff.mps")
    status, _, err = run(capsys, command, tmp_path / model, "-o", tmp_path / output)
    assert (status, "another name" in err) == (2, True)
    assert (tmp_path / "tariff.mps").read_bytes() == (STATED / "tariff.mps").read_bytes()


def test_a_full_disk_does_not_cost_a_point_or_a_bound(capsys, tmp_path, monkeypatch):
    full_disk(monkeypatch, tmp_path)
    status, out, err = run(capsys, "solve", INPUTS / "sos-section.lp", "-o", tmp_path / "a.csv")
    assert (status, "heater = 1" in out, "wrote" in out, "No space left" in err) == (2, True, False, True)
    status, out, _ = run(capsys, "bound", CASES / "figure-1.lp", "--method=lp", "--json", "--plot", tmp_path / "a.png")
    assert (status, strict_json(out)["bound"]) == (2, pytest.approx(19 / 3))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", WRITERS[1:])
def test_a_model_that_cannot_be_written_is_kept_elsewhere(capsys, tmp_path, tmp_path_factory, monkeypatch, command):
    assert run(capsys, command, CASES / "figure-1.lp", "-o", tmp_path / "first.lp")[0] == 0
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.mktemp("spare")))
    full_disk(monkeypatch, tmp_path)
    status, _, err = run(capsys, command, CASES / "figure-1.lp", "-o", tmp_path / "second.lp")
    kept = Path(err.rpartition("The result is in ")[2].strip().removesuffix("."))
    assert (status, kept.read_text()) == (2, (tmp_path / "first.lp").read_text())


def test_an_earlier_answer_is_neither_lost_nor_passed_off_as_this_runs(capsys, tmp_path):
    arguments = "solve", INPUTS / "infeasible-by-conflict.lp", "-o", tmp_path / "a.csv"
    assert run(capsys, *arguments)[0] == 0
    (tmp_path / "a.csv").write_text("earlier")
    status, out, _ = run(capsys, *arguments)
    assert (status, "infeasible" in out, (tmp_path / "a.csv").read_text()) == (2, True, "earlier")


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_an_output_that_is_a_pipe_is_written_to_and_stays_one(capsys, tmp_path):
    os.mkfifo(pipe := tmp_path / "a.csv")
    with ThreadPoolExecutor(1) as reader:
        text = reader.submit(pipe.read_text)
        assert run(capsys, "solve", INPUTS / "sos-section.lp", "-o", pipe)[0] == 0
    assert ("heater,1" in text.result(), pipe.is_fifo()) == (True, True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
def test_a_full_or_closed_stream_gives_one_line_and_costs_no_file(tmp_path, redirection):
    def shell(redirection, *arguments):
        command = ["sh", "-c", f'exec "$@" {redirection}', "sh", sys.executable, "-m", "lpccmat", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    for arguments in (["--help"], ["generate", "cmkpc", "5", "1", "0.5", "-o", tmp_path / "a.lp"]):
        done = shell(redirection, *arguments)
        assert (done.returncode, done.stderr.count("\n"), "standard output" in done.stderr) == (2, 1, True)
    assert lm.read(tmp_path / "a.lp").c.size == 5
    assert strict_json(shell(f"2{redirection}", "info", STATED / "tariff.mps", "--json").stdout)["conflicts"] == 0


@pytest.mark.parametrize(("order", "size", "count"), [(1, 3000, 1), (2, 3000, 1), (1, 32, 800)])
def test_info_counts_the_conflicts_of_large_sets_without_listing_them(
    capsys, tmp_path, monkeypatch, order, size, count
):
    sets = {f"sos{order}": np.arange(size * count).reshape(count, size).tolist()}
    lm.Problem(np.ones(size * count), upper=1, **sets).write(path := tmp_path / "sets.npz")
    monkeypatch.delattr(Sets, "edges")
    facts = strict_json(run(capsys, "info", path, "--json")[1])
    assert (facts["conflicts"], facts["cover"]) == (count * math.comb(size + 1 - order, 2), None)
    assert "not predicted" in run(capsys, "info", path)[1]
