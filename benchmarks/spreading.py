"""`solve` on Dask workers, and a simulation of many more, as Markdown: ``python -m benchmarks.spreading``."""

import argparse
import heapq
import pickle
import sys
import time
from collections import defaultdict
from concurrent.futures import Executor, Future, wait
from statistics import geometric_mean
from typing import Any, NamedTuple

import dask
import numpy as np
from distributed import Client, LocalCluster

import lpccmat as lm
from lpccmat.solving.spreading.bundles import PIECES

from .measure import scaled
from .models import bilevel
from .solvers import Ending

WORKERS = (2, 16, 64, 256)

MODELS = [
    "dense-50-0",
    *(f"dense-52-{seed}" for seed in (7, 12, 13, 29)),
    *(f"sparse-70-{seed}" for seed in (3, 17, 50, 68)),
]
"""Chosen by their time on one thread alone, which was 40 to 100 s."""

COLUMNS = ("One thread", "Two threads", "One worker", "Two workers", "Two with Dask's defaults")

LESS_MONITORING = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
"""The settings of Dask that docs/clusters.md gives for shared cores."""


class Recording(Executor):
    """Passes tasks on, and keeps when the first one left, and each one's seconds and bytes."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self.first, self.tasks = executor, np.inf, list[tuple[float, int]]()

    def submit(self, function: Any, /, *arguments: Any, **hints: Any) -> Future[Any]:
        def note(done: Future[bytes]) -> None:
            if not done.cancelled():
                self.tasks.append((pickle.loads(done.result()).seconds, len(done.result())))

        self.first = min(self.first, time.perf_counter())
        (future := self._executor.submit(function, *arguments, **hints)).add_done_callback(note)
        return future


class Record(NamedTuple):
    """In seconds: the time before the first task, each task's, some round trips, and the caller's own for a task."""

    lead_in: float
    tasks: np.ndarray
    latencies: np.ndarray
    handling: float

    def simulated(self, workers: int) -> float:
        """Return the time of the recorded work, in tasks that are drawn from the recorded ones.

        The caller handles one task at a time. It sends up to twice as many as workers have answered, and as it has
        bundles, of which each task returns `PIECES`. The work is taken to be divisible, and no larger on more workers.
        """
        rng, left, now = np.random.default_rng(0), self.tasks.sum(), self.lead_in
        free, returns, bundles, answered = [0.0] * workers, list[float](), PIECES, 0
        while left > 0 or returns:
            while left > 0 and bundles and len(returns) < 2 * max(min(answered, workers), 1):
                seconds, half = min(rng.choice(self.tasks), left), rng.choice(self.latencies) / 2
                now, left, bundles = now + self.handling, left - seconds, bundles - 1
                end = max(now + half, heapq.heappop(free)) + seconds
                heapq.heappush(free, end)
                heapq.heappush(returns, end + half)
            now, bundles, answered = max(now, heapq.heappop(returns)), bundles + PIECES, answered + 1
        return now


def on_workers(problem: lm.Problem, limit: float, workers: int, settings: dict[str, Any]) -> tuple[lm.Solution, Record]:
    """Solve on a new cluster, whose workers have loaded their kernels."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with dask.config.set(settings), LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        client.run(scaled(lm.warm_up, int))
        return recorded(problem, limit, client.get_executor(pure=False))


def recorded(problem: lm.Problem, limit: float, executor: Executor) -> tuple[lm.Solution, Record]:
    """Solve. Then echo payloads of the recorded sizes: singly for the latency, and all at once for the handling."""
    recording, start = Recording(executor), time.perf_counter()
    end = lm.solve(problem, limit, threads=1, executor=recording)
    seconds, sizes = np.array(recording.tasks or [(end.time, 0)]).T
    payloads, trips = [bytes(int(size)) for size in np.resize(sizes, scaled(200, 4))], [time.perf_counter()]
    for payload in payloads[::4]:
        executor.submit(bytes, payload).result()
        trips.append(time.perf_counter())
    wait([executor.submit(bytes, payload) for payload in payloads])
    handling = (time.perf_counter() - trips[-1]) / len(payloads)
    return end, Record(min(recording.first - start, end.time), seconds, np.diff(trips), handling)


def ending(found: lm.Solution) -> Ending:
    return Ending(found.time, found.status == "optimal", found.objective, found.bound)


def print_times(runs: dict[str, dict[str, list[lm.Solution]]]) -> None:
    """Print each model's runs by column. Nodes a second show the cost of spreading without the luck of a search."""
    print(f"| Model | {' (s) | '.join(COLUMNS)} (s) |\n| --- |" + " --: |" * len(COLUMNS))
    for name, own in runs.items():
        print(f"| {name} | {' | '.join(', '.join(str(ending(found)) for found in own[key]) for key in COLUMNS)} |")
    columns = [[found for own in runs.values() for found in own[key]] for key in COLUMNS]
    times = [geometric_mean(found.time for found in column) for column in columns]
    rates = [geometric_mean(max(found.nodes, 1) / found.time for found in column) for column in columns]
    print(
        f"\nIn geometric mean, two workers are {times[2] / times[3]:.2f} times as fast as one,",
        f"and take {times[3] / times[1]:.2f} times as long as two threads.",
        f"They solve {rates[3] / rates[2]:.2f} and {rates[3] / rates[1]:.2f} times as many nodes a second.",
        f"With Dask's defaults, they take {times[4] / times[1]:.2f} times as long as two threads,",
        f"and solve {rates[4] / rates[1]:.2f} times as many nodes a second.",
    )


def print_simulations(records: dict[str, Record]) -> None:
    print(
        "\n| Model | Lead-in (s) | Tasks | Mean task (ms) | Latency (ms) | Handling (ms) |",
        " | ".join(map(str, WORKERS)) + " |\n| --- |" + " --: |" * (5 + len(WORKERS)),
    )
    for name, record in records.items():
        means = (f"{1e3 * np.mean(each):.0f}" for each in (record.tasks, record.latencies, record.handling))
        gains = (f"{record.simulated(1) / record.simulated(workers):.1f}" for workers in WORKERS)
        print(f"| {name} | {record.lead_in:.1f} | {record.tasks.size} | {' | '.join([*means, *gains])} |")


def main(limit: float, models: list[str], repeats: int) -> None:
    """The caller has one thread beside the workers, each of which is a process with one thread.

    A machine's speed can drift, so runs that are compared follow each other. The size of a tree is partly chance, and
    much of that stays with a model from run to run, so more models say more than more repeats.
    """
    runs, records = {name: defaultdict[str, list[lm.Solution]](list) for name in models}, dict[str, Record]()
    for name in models * repeats:
        (kind, size, seed), own = name.split("-"), runs[name]
        problem = lm.Problem.from_bilevel(*bilevel(kind, int(size), int(seed)))
        one_thread = lm.solve(problem, limit, threads=1)
        with_defaults, _ = on_workers(problem, limit, 2, {})
        two_threads = lm.solve(problem, limit, threads=2)
        two_workers, records[name] = on_workers(problem, limit, 2, LESS_MONITORING)
        one_worker, _ = on_workers(problem, limit, 1, LESS_MONITORING)
        ends = one_thread, two_threads, one_worker, two_workers, with_defaults
        for column, found in zip(COLUMNS, ends, strict=True):
            ending(found).must_agree(*(ending(other) for others in own.values() for other in others))
            own[column].append(found)
        print(name, *(f"{column}: {ending(own[column][-1])}" for column in COLUMNS), sep=", ", file=sys.stderr)
    print_times(runs)
    print_simulations(records)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=scaled(MODELS, ["dense-8-0"]), help="KIND-SIZE-SEED")
    parser.add_argument("--time-limit", type=float, default=600)
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    main(arguments.time_limit, arguments.models, arguments.repeats)
