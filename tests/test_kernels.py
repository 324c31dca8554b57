import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import lpccmat as lm
from benchmarks.models import bilevel
from lpccmat.cli import main
from lpccmat.cuts.semidefinite import hypermetric
from lpccmat.lp.dense.simd import combine
from lpccmat.lp.dense.vectors import inner
from lpccmat.solving.engines import stable
from lpccmat.support import clock as clocks
from lpccmat.support.components import components
from lpccmat.support.kernels import kernel
from lpccmat.support.kernels.tiers import in_mode
from tests import twins


def test_warming_up_reaches_every_kernel_and_each_gives_the_same_bits_in_python(monkeypatch):
    monkeypatch.setattr(clocks, "MAX_THREADS", 1)
    monkeypatch.setattr(stable, "SECOND", 2_000_000)
    search = hypermetric._search  # the starts are independent, and Python has time for only a few
    monkeypatch.setattr(
        hypermetric,
        "_search",
        lambda Y, edges, *both: [search(Y, edges, *(a[part] for a in both)) for part in (slice(8), slice(8, None))],
    )
    with twins.compared(calls_each=3, seconds=0.05) as (agreed, differed):
        assert main(["warm-up"]) == 0
        assert not {part.function.__name__ for part in twins.all_kernels() - twins.reached(agreed)}
        lm.bound(lm.generate("cmkpc", 20, 2, 0.3), engine="projected")
        lm.solve(lm.generate("cmkpc", 40, 20, 0.03).replace(integer=True), strategy="tree", threads=1)
        lm.solve(lm.Problem.from_bilevel(*bilevel("dense", 12)), strategy="tree", threads=1)
    assert not differed


@pytest.mark.parametrize("size", [("cmkpc", 14, 2, 0.3), ("tpesc", 4, 3, 0.2)], ids=str)
def test_whole_runs_in_python_give_the_same_answers(size):
    code = f"""import sys, lpccmat as lm
problem = lm.generate(*{size})
for run in (lm.bound(problem), lm.bound(problem, "cover-cuts"), lm.solve(problem, strategy="tree", threads=1)):
    print(run.status, run.bound.hex(), run.x.tobytes())
print("numba" in sys.modules)"""
    python, compiled = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"LPCCMAT_KERNELS": mode}).splitlines()
        for mode in ("python", "compiled")
    )
    assert (python[:-1], python[-1], compiled[-1]) == (compiled[:-1], b"False", b"True")


def both_sums(out, vectors, rows, factors):
    combine(out, vectors[0], vectors[1], vectors, rows, factors, rows.size)
    return inner(vectors[0, : max(out.size - 3, 0)], vectors[1])


def test_the_vector_loops_match_numpy_at_every_width():
    rng, compiled = np.random.default_rng(0), kernel(both_sums)
    for width in range(0, 160, 8):
        vectors, rows = rng.normal(size=(5, 168)), rng.integers(5, size=width % 7)
        factors, (first, second), short = rng.normal(size=rows.size), np.zeros((2, 168)), max(width - 3, 0)
        total = both_sums(first[:width], vectors, rows, factors)
        assert (compiled(second[:width], vectors, rows, factors), second.tolist()) == (total, first.tolist())
        assert first[:width] == pytest.approx((vectors[0] * vectors[1] + factors @ vectors[rows])[:width])
        assert total == pytest.approx(vectors[0, :short] @ vectors[1, :short])


def test_components_match_scipy():
    rng = np.random.default_rng(0)
    for nodes in rng.integers(1, 60, 200):
        tails, heads = rng.integers(nodes, size=(2, rng.integers(2 * nodes)))
        graph = sparse.coo_array((np.ones(tails.size), (tails, heads)), shape=(nodes, nodes))
        assert components(tails, heads, nodes).tolist() == connected_components(graph, directed=False)[1].tolist()


@kernel
def _slow_arrays(count):
    total = 0.0
    for k in range(count):
        total += np.sqrt(k)
    return np.full(1, total), np.zeros(2, np.int64)


def test_ctrl_c_in_a_compiled_kernel_on_the_calling_thread_stays_a_keyboard_interrupt():
    def call_for_ever():
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        while True:
            _slow_arrays(20_000_000)

    with in_mode("compiled"):
        _slow_arrays(1)
        with pytest.raises(KeyboardInterrupt):
            call_for_ever()
