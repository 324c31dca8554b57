"""A process with no kernel cached, as after installing."""

import json
import os
import subprocess
import sys
from itertools import count

import psutil
import pytest

import lpccmat as lm
from benchmarks.models import bilevel
from lpccmat.bounding.methods import stages, strong
from lpccmat.cuts import membership
from lpccmat.lp.dense import primal
from lpccmat.solving import trees
from lpccmat.solving.engines import dense
from tests.paths import CASES, ROOT, STATED

HEAD = "import sys, numpy as np\nfrom lpccmat.support.kernels import kernel, tiers\n"


@pytest.fixture
def run(tmp_path):
    def run(code, **settings):
        (tmp_path / "script.py").write_text(code)
        names = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "LPCCMAT_KERNELS": "auto"} | settings
        command = [sys.executable, "script.py"]
        done = subprocess.run(command, cwd=tmp_path, env=names, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr[-2000:]
        return done

    return run


def test_small_models_are_answered_without_the_heavy_libraries(run):
    files = [str(path) for path in (CASES / "figure-1.lp", ROOT / "lpccmat/examples/plant.lp", STATED / "tariff.aux")]
    code = f"""{HEAD}from lpccmat.cli import main
tiers.Kernel._opening = 600.0  # however slow this machine is
for file in {files}:
    main(["bound", file, "--json"]), main(["solve", file, "--json"])
print(sorted({{"numba", "networkx", "pyomo", "matplotlib", "scipy.optimize"}} & sys.modules.keys()))
"""
    done = run(code)
    *answers, loaded = done.stdout.splitlines()
    assert (loaded, done.stderr) == ("[]", "")
    assert [json.loads(answer)["bound"] for answer in answers[:2]] == pytest.approx([14 / 3] * 2, rel=1e-6)


SLOW = f"""{HEAD}
@kernel
def count(counts, times):
    for k in range(times):
        counts[k % 2] += 1
    return counts[0]
"""

COUNTING = f"""{HEAD}from slow import count
from lpccmat.support.kernels import storage
counts, compiled_here = np.zeros(2, np.int64), []
storage.Stored.save_overload = lambda *_: compiled_here.append(True)
{{}}
print(count(counts, 4), count(counts, 400_000_000), counts.tolist(), bool(compiled_here))
"""

COUNTED = "2 200000002 [200000002, 200000002]"

UNWRITABLE = """import tempfile
def refuse(*_, **__):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""


def test_a_long_call_is_undone_once_another_process_has_compiled_it_and_a_read_only_copy_of_the_cache_serves(
    run, tmp_path
):
    (tmp_path / "slow.py").write_text(SLOW)
    first = run(COUNTING.format(""))
    assert (first.stdout, first.stderr.count("compiling kernels")) == (f"{COUNTED} False\n", 1)
    os.utime(tmp_path / "slow.py", (0, 0))  # an image's layers do not keep dates exactly
    second = run(COUNTING.format(UNWRITABLE))
    assert (second.stdout, second.stderr) == (first.stdout, "")


@pytest.mark.long
def test_a_damaged_kernel_is_compiled_again_and_without_another_process_in_this_one(run, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    run(f"{HEAD}from slow import count\ncount(np.zeros(2, np.int64), 1)", LPCCMAT_KERNELS="compiled")
    (stored,) = (tmp_path / "cache").rglob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:100])
    assert run(COUNTING.format("")).stdout == f"{COUNTED} True\n"
    stored.unlink()
    assert run(COUNTING.format("sys.executable = 'no such program'")).stdout == f"{COUNTED} True\n"


@pytest.mark.long
def test_with_nowhere_to_keep_kernels_warm_up_says_so_at_once_and_a_run_still_compiles_elsewhere(run, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "file").touch()
    nowhere = "storage.usual_folders = lambda: [__import__('pathlib').Path('file/cache')]"
    done = run(COUNTING.format(f"{nowhere}\nfrom lpccmat.cli import main\nprint(main(['warm-up']))"))
    assert done.stdout.endswith(f"2\n{COUNTED} False\n")
    assert "cannot be kept, since none of these folders can be written: file" in done.stderr


def test_the_time_limit_stops_a_kernel_that_runs_as_python_and_no_compiler_outlives_the_process(run, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    code = f"""{HEAD}import time
from slow import count
from lpccmat.support.kernels import background
from lpccmat.support.threads import Clock, OutOfTime
background.START, tiers.PATIENCE, counts = "import time; time.sleep(600)", 0.0, np.zeros(2, np.int64)
clock = Clock()
def stop_it():
    while not background.compilers()._processes:
        time.sleep(0.01)
    clock.cancel()
__import__("threading").Thread(target=stop_it).start()
try:
    with clock.enforced():
        count(counts, 10**15)
except OutOfTime:
    print(counts.tolist(), background.compilers()._processes[0].pid)
"""
    counts, _, compiler = run(code).stdout.rpartition(" ")
    assert counts == "[0, 0]"
    assert not psutil.pid_exists(int(compiler))


@pytest.mark.parametrize("looks", [2, 10**9], ids=["ready in mid-search", "never ready"])
@pytest.mark.parametrize("seed", range(3))
def test_a_search_goes_on_without_the_dense_engine_and_changes_to_it_when_it_is_ready(monkeypatch, seed, looks):
    problem = lm.Problem.from_bilevel(*bilevel("dense", 12, seed))
    expected, asked, made, make = lm.solve(problem).objective, count(), [], dense.DenseEngine.__init__
    monkeypatch.setattr(dense.KERNELS, "are_ready", lambda: next(asked) >= looks)
    monkeypatch.setattr(dense.DenseEngine, "__init__", lambda *given: made.append(make(*given)))
    found = lm.solve(problem, threads=1 + seed % 2)
    assert (found.status, found.objective, bool(made)) == ("optimal", pytest.approx(expected), looks == 2)


@pytest.mark.parametrize(("few_rows", "looks"), [(2, 10**9), (1, 3)])
def test_stable_sets_wait_for_the_dense_engine_only_on_many_rows(monkeypatch, few_rows, looks):
    expected = lm.solve(problem := lm.generate("cmkpc", 60, 2, 0.3), strategy="mip").objective
    asked = count()
    monkeypatch.setattr(trees, "PYTHON_ROWS", few_rows)
    monkeypatch.setattr(dense.KERNELS, "are_ready", lambda: next(asked) >= looks)
    found = lm.solve(problem)
    assert (found.objective, "stable sets" in found.structure) == (pytest.approx(expected), True)


def test_cuts_come_from_highs_until_the_dense_simplex_is_ready(monkeypatch):
    problem = lm.generate("cmkpc", 30, 2, 0.1)
    optimum, plain = lm.solve(problem).objective, lm.bound(problem, "lp").bound
    monkeypatch.setattr(primal.KERNELS, "are_ready", lambda: False)
    monkeypatch.setattr(membership, "PYTHON_ENTRIES", -1)
    monkeypatch.setattr(membership, "Polytope", None)
    assert optimum - 1e-6 <= lm.bound(problem, engine="projected", time_limit=3).bound < (optimum + plain) / 2


@pytest.mark.parametrize("is_ready", [False, True])
def test_the_coupled_lp_is_put_off_until_its_kernels_are_ready(monkeypatch, is_ready):
    monkeypatch.setattr(strong.COUPLED_KERNELS, "are_ready", lambda: is_ready)
    monkeypatch.setattr(stages, "FIRST_ROUNDS", 1)
    seen = []

    def note(step):
        seen.append(step.stage)
        if step.stage == "products" or seen.count("level 1") == 12:
            raise KeyboardInterrupt

    with pytest.raises(lm.Interrupted):
        lm.bound(lm.generate("cmkpc", 60, 2, 0.1), progress=note)
    assert ("products" in seen) == is_ready


@pytest.mark.long
def test_a_result_that_compiling_cut_short_says_so(run):
    code = """import warnings, lpccmat as lm
with warnings.catch_warnings(record=True) as caught:
    result = lm.bound(lm.generate("cmkpc", 60, 2, 0.3), time_limit=0.5)
print(result.status, result.compile_time > 0, [str(each.message) for each in caught])
"""
    printed = run(code, LPCCMAT_KERNELS="compiled").stdout
    assert printed.startswith("time_limit True")
    assert "warm-up" in printed


def test_a_wrong_setting_is_refused_by_name(run):
    code = f"from lpccmat.cli import main\nprint(main(['bound', {str(CASES / 'figure-1.lp')!r}]))"
    done = run(code, LPCCMAT_KERNELS="fast")
    assert (done.stdout, "LPCCMAT_KERNELS" in done.stderr) == ("2\n", True)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_child_that_is_forked_while_a_kernel_compiles_can_use_kernels(run):
    code = f"""{HEAD}import os, signal, threading, time
from lpccmat.support.delays import LEDGER

@kernel
def first(values):
    return np.sort(values)[0]

@kernel
def second(values):
    return values[1]

(compiling := threading.Thread(target=first, args=[np.ones(2)])).start()
while compiling.is_alive() and not LEDGER.compiling:
    time.sleep(0.001)
if not (child := os.fork()):
    signal.alarm(60)
    os._exit(int(first(np.arange(3.0, 5)) + second(np.arange(3.0, 5))))
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
    assert run(code, LPCCMAT_KERNELS="compiled").stdout == "7\n"


@pytest.mark.parametrize("before", ["", "import lpccmat; lpccmat.solve(lpccmat.Problem([1], upper=1))"])
def test_a_thread_can_solve_after_the_main_one_has_ended(run, before):
    code = f"""import threading
{before}
def work():
    threading.main_thread().join()
    import lpccmat
    problem = lpccmat.Problem([2, 3], [[1, 1]], row_upper=6, upper=[4, 3], conflicts=[(0, 1)])
    print(lpccmat.solve(problem).objective, round(lpccmat.bound(problem).bound, 6))

threading.Thread(target=work).start()
"""
    assert run(code).stdout == "9.0 9.0\n"
