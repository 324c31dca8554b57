"""A process with no kernel cached, as after installing."""

import json
import os
import subprocess
import sys

import pytest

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


def test_a_call_that_outlasts_python_is_undone_and_compiled_with_a_notice_and_then_cached(run):
    code = f"""{HEAD}
@kernel
def count(counts, times):
    for k in range(times):
        counts[k % 2] += 1
    return counts[0]

count._patience, counts = 0.05, np.zeros(2, np.int64)
print(count(counts, 4), "numba" in sys.modules, count(counts, 200_000_000), counts.tolist())
"""
    first, second = run(code), run(code)
    assert first.stdout == second.stdout == "2 False 100000002 [100000002, 100000002]\n"
    assert (first.stderr.count("compiling kernels"), second.stderr) == (1, "")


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
