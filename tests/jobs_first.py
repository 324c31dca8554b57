"""`solve` with its tree held back. A tiny problem would otherwise be over before any job had a turn."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

import lpccmat as lm
from lpccmat.lp import warm
from lpccmat.presolve import parts, reductions
from lpccmat.solving import plan, scheduling
from lpccmat.solving.engines import stable
from lpccmat.solving.jobs import root_cuts, strong
from lpccmat.solving.spreading import dispatcher
from lpccmat.solving.spreading.engine import SpreadEngine
from lpccmat.solving.tree import backjumping, choosing, restarts, setup
from lpccmat.solving.tree.engine import TreeEngine

RULES = [name for name in vars(reductions) if name.startswith("_without_") and name != "_without_rows"]


@contextmanager
def jobs_first(seed, head_start=0.02):
    """Every job applies as early as it can, with a random prior. Inference is never short of credit."""
    rng, add, held = np.random.default_rng(seed), scheduling.Schedule.add, set()

    def reordered(schedule, job):
        is_first_tree = getattr(job.work, "__func__", None) is restarts.Tree.work and schedule not in held
        held.update([schedule] * is_first_tree)
        weight = 10 ** rng.uniform(-2, 0)
        job.after, job.prior = head_start * is_first_tree, lambda: weight
        return add(schedule, job)

    changes = {
        plan: {"first_look": lambda *_: None},
        stable: {"LEAST_DEGREE": 1, "PROMISE": 0.5},
        restarts: {"WORTH": 0},
        root_cuts: {"ROUNDS": 2},
        parts: {"FEW_ROWS": 1},
        strong: {"START": rng.choice([0, np.inf])},
        setup: {"OPENING": (np.inf, np.inf)},
        backjumping: {"RESTART": 1},
        TreeEngine: {"gains_by_inference": True},
        scheduling.Schedule: {"add": reordered},
    }
    with ExitStack() as stack:
        for owner, values in changes.items():
            stack.enter_context(patch.multiple(owner, **values))
        yield


@contextmanager
def spread_at_once(task_seconds=1e-6):
    """A tree goes to the workers after its root, and each task is over after a node or so."""
    work = restarts.Tree.work

    def briefly(tree, thread, budget):
        return work(tree, thread, budget if isinstance(tree.engine, SpreadEngine | stable.StableEngine) else 1e-9)

    with (
        patch.object(restarts, "INNER", 0),
        patch.object(restarts.Tree, "work", briefly),
        patch.object(plan, "first_look", lambda *_: None),
        patch.object(dispatcher, "TASK_SECONDS", (task_seconds, task_seconds)),
    ):
        yield


def solved(problem, seconds, strategy, seed, counts):
    """Solve, and count the reductions and the structure that were used.

    On odd seeds the jobs come first, on half all our LPs are sparse, and on every seventh the nodes go to an executor.
    """
    used, executor = set(), None

    def counted(name, rule):
        def apply(*arguments):
            step = rule(*arguments)
            used.update([name.replace("_", " ").strip()] * (step is not None))
            return step

        return apply

    def chosen(*arguments):
        used.add(f"{(kind := choosing.best_lp(*arguments))} LPs")
        return kind

    with ExitStack() as stack:
        stack.enter_context(patch.multiple(reductions, **{n: counted(n, getattr(reductions, n)) for n in RULES}))
        stack.enter_context(patch.object(restarts, "best_lp", chosen))
        if seed // 4 % 2:
            stack.enter_context(patch.object(choosing, "SMALL_ENTRIES", -1))
            stack.enter_context(patch.multiple(warm, LEAST_VARIABLES=0, LEAST_WORK=1e-9))
        if seed % 7 == 0:
            stack.enter_context(spread_at_once())
            executor = stack.enter_context(ThreadPoolExecutor(2))
        if seed % 2:
            stack.enter_context(jobs_first(seed, 0.02 * (strategy == "auto")))
        solution = lm.solve(problem, seconds, strategy=strategy, threads=1 + seed // 2 % 2, executor=executor)
    counts.update(f"runs: {re.sub(r'[0-9]+', 'N', what)}" for what in (*used, *solution.structure))
    return solution
