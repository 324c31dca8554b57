"""A process with no kernel cached, as after installing."""

import json
import os
from functools import partial
from itertools import count

import psutil
import pytest

import lpccmat as lm
from benchmarks.first_call import compilers, end_compilers
from benchmarks.models import bilevel
from lpccmat.bounding.methods import stages, strong
from lpccmat.cuts import membership
from lpccmat.lp.dense import primal
from lpccmat.solving.tree import choosing
from lpccmat.solving.tree.engine import TreeEngine
from tests.paths import CASES, ROOT, STATED
from tests.scripts import run_script

HEAD = "import sys, numpy as np\nfrom lpccmat.support.kernels import kernel, tiers\n"


@pytest.fixture
def run(tmp_path):
    yield partial(run_script, tmp_path, LPCCMAT_KERNELS="auto")
    end_compilers(tmp_path)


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
counts, compiled_here, new_entry = np.zeros(2, np.int64), [], storage.new_entry
storage.new_entry = lambda name: compiled_here.append(name) or new_entry(name)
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
    assert first.stdout == f"{COUNTED} False\n"
    (notice,) = first.stderr.splitlines()
    assert "LPCCMAT_KERNELS=foreground" in notice
    os.utime(tmp_path / "slow.py", (0, 0))  # an image's layers do not keep dates exactly
    second = run(COUNTING.format(UNWRITABLE))
    assert (second.stdout, second.stderr) == (first.stdout, "")


@pytest.mark.long
@pytest.mark.parametrize(
    "before",
    [
        "__import__('os').environ['LPCCMAT_KERNELS'] = 'foreground'",
        "sys.executable = 'no/such/python'",
        "sys.executable = './host'",
        "sys.executable = './python-that-fails'",
        "sys.frozen = True",
    ],
)
def test_without_another_process_a_slow_kernel_is_compiled_in_this_one(run, tmp_path, before):
    (tmp_path / "slow.py").write_text(SLOW)
    for name, command in {"host": "touch started", "python-that-fails": "exit 1"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{command}\n")
        (tmp_path / name).chmod(0o755)
    assert run(COUNTING.format(before)).stdout == f"{COUNTED} True\n"
    assert not compilers(tmp_path)
    assert not (tmp_path / "started").exists()


@pytest.mark.long
def test_with_nowhere_to_keep_kernels_warm_up_says_so_at_once_and_a_run_still_compiles_elsewhere(run, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "file").touch()
    nowhere = "storage.usual_folders = lambda: [__import__('pathlib').Path('file/cache')]"
    done = run(
        COUNTING.format(f"{nowhere}\nfrom lpccmat.cli import main\nprint(main(['warm-up']))"), TMPDIR=str(tmp_path)
    )
    assert done.stdout.endswith(f"2\n{COUNTED} False\n")
    assert "cannot be kept, since none of these folders can be written" in done.stderr


def test_the_time_limit_stops_a_kernel_that_runs_as_python(run, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    code = f"""{HEAD}from slow import count
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.threads import enforced
tiers.Kernel._opening, counts = 600.0, np.zeros(2, np.int64)
try:
    with enforced(Clock(0.01)):
        count(counts, 10**15)
except OutOfTime:
    print(counts.tolist())
"""
    assert run(code).stdout == "[0, 0]\n"


TWO_TYPES = f"""{SLOW}
from lpccmat.support.kernels import OptionalKernels
def whole(): count(np.zeros(2, np.int64), 1)
def real(): count(np.zeros(2), 1)
WHOLE, REAL = OptionalKernels(whole), OptionalKernels(real)
"""


def test_what_a_short_run_orders_serves_the_next_one_for_those_types_alone(run, tmp_path):
    (tmp_path / "slow.py").write_text(TWO_TYPES)
    assert run("import slow; print(slow.WHOLE.are_ready())").stdout == "False\n"
    assert not psutil.wait_procs(compilers(tmp_path), timeout=100)[1]
    code = f"""{HEAD}from slow import *
print(WHOLE.are_ready(), REAL.are_ready(), count(np.zeros(2), 3), len(count._dispatcher.signatures))"""
    assert run(code, LPCCMAT_KERNELS="foreground").stdout == "True False 2.0 1\n"


@pytest.mark.long
def test_runs_that_miss_the_same_kernels_share_one_compiling_process(run, tmp_path):
    (tmp_path / "slow.py").write_text(f"""{TWO_TYPES}import time
def held():
    if sys.argv[0] == "-c":  # only in the background
        open("serving", "w").close()
        time.sleep(600)
    whole()
HELD = OptionalKernels(held)
""")
    run("import os, time, slow\nwhile not os.path.exists('serving'):\n    slow.HELD.are_ready(), time.sleep(0.01)")
    assert run("import slow; print(slow.HELD.are_ready(), slow.REAL.are_ready())").stdout == "False False\n"
    assert len(compilers(tmp_path)) == 1


@pytest.mark.long
def test_threads_that_share_a_counter_take_each_task_once_while_their_kernel_changes_over(run, tmp_path):
    (tmp_path / "slow.py").write_text(f"""{HEAD}from lpccmat.support.kernels.instructions import atomic_add
@kernel
def take(counter, count):
    total = 0
    for _ in range(count):
        total += atomic_add(counter, 0, 1)
    return total
""")
    code = f"""{HEAD}from concurrent.futures import ThreadPoolExecutor
from slow import take
counter = np.zeros(1, np.int64)
def work(_):
    totals = []
    while take._dispatcher is None or len(totals) % 50:
        totals.append(take(counter, 20_000))
    return sum(totals)
total, taken = sum(ThreadPoolExecutor(3).map(work, range(3))), int(counter[0])
print(total == taken * (taken - 1) // 2)
"""
    assert run(code).stdout == "True\n"


@pytest.mark.parametrize("mode", ["auto", "compiled"])
def test_kernels_run_as_python_if_numba_is_turned_off_in_its_own_settings(run, mode):
    code = f"""{SLOW}import numba
numba.config.DISABLE_JIT = True
print(count(np.zeros(20_000), 3))"""
    assert run(code, LPCCMAT_KERNELS=mode).stdout == "2.0\n"


@pytest.mark.parametrize("looks", [2, 10**9], ids=["ready in mid-search", "never ready"])
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_a_tree_begins_over_highs_and_changes_to_its_own_lp_when_that_is_ready(monkeypatch, kind, looks):
    problem = lm.Problem.from_bilevel(*bilevel("dense", 12, 1))
    expected, asked, kinds, make = lm.solve(problem).objective, count(), [], TreeEngine.__init__
    monkeypatch.setattr(choosing, "LEAST_DENSITY", float(kind == "sparse"))
    monkeypatch.setattr(choosing.KERNELS[kind], "are_ready", lambda: next(asked) >= looks)
    monkeypatch.setattr(TreeEngine, "__init__", lambda *given, **more: kinds.append(given[3]) or make(*given, **more))
    found = lm.solve(problem)
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected))
    assert (kinds[0], kind in kinds) == ("highs", looks == 2)


def test_stable_sets_do_not_wait_for_the_trees_kernels(monkeypatch):
    expected = lm.solve(problem := lm.generate("cmkpc", 60, 2, 0.3), strategy="mip").objective
    monkeypatch.setattr(choosing.KERNELS["dense"], "are_ready", lambda: False)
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
