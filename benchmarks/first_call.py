"""Whole processes with no kernel cached and with all cached, as Markdown: ``python -m benchmarks.first_call``."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median

import numpy as np
import psutil

import lpccmat as lm

from .measure import APPLICATIONS, STRUCTURED, scaled
from .models import battery, bilevel

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "data" / "cases"


def compilers(cache: Path) -> list[psutil.Process]:
    """Return the background processes that compile into a folder."""
    processes = psutil.process_iter(["cmdline"])
    return [each for each in processes if Path((each.info["cmdline"] or [""])[-1]).is_relative_to(cache)]


def end_compilers(cache: Path) -> None:
    for process in compilers(cache):
        with suppress(psutil.NoSuchProcess):
            process.kill()


@contextmanager
def empty_cache() -> Iterator[dict[str, str]]:
    """Yield the setting for an empty cache. What still compiles into it at the end would slow the next run."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            yield {"NUMBA_CACHE_DIR": folder}
        finally:
            end_compilers(Path(folder))


def run(arguments: list[str], settings: dict[str, str]) -> tuple[float, bytes]:
    """Return a process's time, and what it printed."""
    names, start = os.environ | {"LPCCMAT_KERNELS": "auto"} | settings, time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, env=names, capture_output=True, check=True)
    return time.perf_counter() - start, done.stdout


def run_cold(arguments: list[str]) -> tuple[float, bytes]:
    with empty_cache() as empty:
        return run(arguments, empty)


def row(name: str, arguments: list[str], repeats: int) -> None:
    """The two kinds of run take turns, and each time is the median."""
    cold, cached = map(
        median, zip(*((run_cold(arguments)[0], run(arguments, {})[0]) for _ in range(repeats)), strict=True)
    )
    print(f"| {name} | {cold:.2f} | {cached:.2f} | {cold - cached:z.1f} |", flush=True)


def command(verb: str, path: Path) -> list[str]:
    return ["-m", "lpccmat", verb, str(path)]


def small() -> None:
    runs = {f"`{verb}`, the paper's Figure 1": command(verb, CASES / "figure-1.lp") for verb in ("bound", "solve")}
    runs["The README's examples"] = [
        "-c",
        "".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())),
    ]
    runs["`make demo`'s run"] = command("bound", ROOT / "lpccmat" / "examples" / "plant.lp")
    for name, arguments in runs.items():
        row(name, arguments, scaled(7, 1))


def larger(folder: Path) -> None:
    runs = {
        ("solve", "a battery over 24 hours"): battery(24),
        ("solve", "a bilevel LP with 10 + 10 variables"): lm.Problem.from_bilevel(*bilevel("dense", 10)),
        ("solve", "a bilevel LP with 34 + 34 variables"): lm.Problem.from_bilevel(*bilevel("dense", 34)),
        ("bound", "a dense knapsack of 20 items"): lm.read(CASES / "knapsack-20-dense.lp"),
        ("solve", "a knapsack of 100 items"): lm.generate("cmkpc", 100, 2, 0.2),
    }
    for (verb, name), problem in scaled(runs, {}).items():
        problem.write(folder / "model.npz")
        row(f"`{verb}`, {name}", command(verb, folder / "model.npz"), 3)
    B = np.random.default_rng(0).normal(size=(61, 60))
    lm.Problem.from_lcp(B[1:].T @ B[1:] + np.eye(60), 5 * B[0]).write(folder / "lcp-60.npz")
    files = [
        STRUCTURED / "bidding-30-1h.lp.gz",
        STRUCTURED / "toll-grid4-6.lp.gz",
        APPLICATIONS / "storage-month.lp.gz",
    ]
    for file in scaled([folder / "lcp-60.npz", *filter(Path.is_file, files)], []):
        for verb in ("solve", "bound"):
            row(f"`{verb}`, `{file.name.partition('.')[0]}`", command(verb, file), 3)
    for _ in scaled([1], []):
        row("`warm-up`", ["-m", "lpccmat", "warm-up"], 1)


def short_runs(folder: Path, limit: float) -> None:
    """Runs follow each other from an empty cache, until one has lost no time to a missing kernel."""
    lm.Problem.from_bilevel(*bilevel("dense", 50)).write(model := folder / "bilevel-50.npz")
    print(f"\n| Run with a limit of {limit:g} s | Ends at (s) | Nodes | `compile_time` (s) |\n| --- |" + " --: |" * 3)
    arguments, start = [*command("solve", model), "--json", "--time-limit", str(limit)], time.perf_counter()
    with empty_cache() as empty:
        for number in range(1, scaled(50, 2)):
            answer, now = json.loads(run(arguments, empty)[1]), time.perf_counter() - start
            print(f"| {number} | {now:.0f} | {answer['nodes']:,} | {answer['compile_time']:.1f} |", flush=True)
            if not answer["compile_time"]:
                break


def at_a_limit(folder: Path, limit: float) -> None:
    """No kernel is cached, and no run can finish. The process's time includes starting Python and reading the file."""
    print(f"\n| Run with a limit of {limit:g} s | The call (s) | The process (s) |\n| --- | --: | --: |")
    lm.generate("cmkpc", 300, 2, 0.3).write(knapsack := folder / "knapsack-300.npz")
    files = [STRUCTURED / "toll-g30.lp.gz", STRUCTURED / "bidding-118-12h.lp.gz", APPLICATIONS / "storage-fleet.lp.gz"]
    for file in [knapsack, *scaled(filter(Path.is_file, files), [])]:
        for verb in ("solve", "bound"):
            spent, printed = run_cold([*command(verb, file), "--json", "--time-limit", str(limit)])
            print(f"| `{verb}`, `{file.name.partition('.')[0]}` | {json.loads(printed)['time']:.2f} | {spent:.2f} |")


if __name__ == "__main__":
    lm.warm_up()
    print("| Run | No kernel cached (s) | All cached (s) | Extra (s) |\n| --- |" + " --: |" * 3)
    small()
    with tempfile.TemporaryDirectory() as scratch:
        larger(Path(scratch))
        at_a_limit(Path(scratch), scaled(5, 1))
        short_runs(Path(scratch), scaled(2, 1))
