"""What a worker does: explore some nodes for a while, and hand back what is left of them.

A task changes nothing that a later one relies on, so it can be lost or run twice. A worker only keeps its model and its
engine, to save time. Tasks travel as bytes, which a worker opens after it has compared the versions.
"""

import io
import os
import pickle
import platform
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lpccmat.errors import LpccError
from lpccmat.points.incumbent import Incumbent
from lpccmat.problem import Problem
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.spreading.bundles import Bundle, bundled, unpacked
from lpccmat.solving.tree.choosing import is_compiled
from lpccmat.solving.tree.engine import TreeEngine
from lpccmat.solving.tree.setup import LpKind
from lpccmat.support.arrays import Floats, Ints, Matrix
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.executors import check_version

KEPT_SECONDS = 60.0
"""A worker lets go of a model that no task has used for this long, when its next task comes."""


class Model(NamedTuple):
    """What it takes to build an engine again. Its reductions must leave the same ``columns`` and number of ``rows``."""

    stated: Problem
    gap: float
    whole: Problem
    columns: Ints
    rows: int
    kind: LpKind

    @classmethod
    def of(cls, engine: TreeEngine) -> "Model":
        own = engine.formulation
        reduced = own.whole, own.columns, own.problem.A.shape[0]
        return cls(own.incumbent.problem, own.incumbent.gap, *reduced, engine.kind)

    def pickled(self) -> bytes:
        _ExactPickler(file := io.BytesIO(), protocol=5).dump(self)
        return file.getvalue()

    @property
    def ready_kind(self) -> LpKind:
        return self.kind if is_compiled(self.kind) else "highs"

    def engine(self, clock: Clock) -> TreeEngine:
        formulation = Formulation(self.whole, Incumbent(self.stated, clock, self.gap))
        if not np.array_equal(formulation.columns, self.columns) or formulation.problem.A.shape[0] != self.rows:
            raise LpccError("a worker presolves the model differently; give it the caller's NumPy and SciPy.")
        # A task need not be repeatable, and must keep its budget on a slow or busy core.
        return TreeEngine(formulation, clock, self.ready_kind, now=time.perf_counter)


def pseudocosts(engine: TreeEngine) -> Matrix:
    """Return the sums of an engine's gains and their counts, as rows. Most branches of a large model have none."""
    return Matrix(np.vstack([engine.root.branches.gains, engine.root.branches.seen]))


class _ExactPickler(pickle.Pickler):
    """Leaves out a problem's constructor, whose rules are for users' numbers. Protocol 5 keeps arrays read-only."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Problem):
            return object.__new__, (Problem,), vars(value) | {"follower": None, "origin": None}
        return NotImplemented


class Task(NamedTuple):
    """Explore the ``bundles`` of the model with this ``token`` for ``budget`` seconds, and never past the ``limit``.

    The ``number`` tells equal tasks apart, which Dask would merge.
    """

    token: str
    number: int
    bundles: list[Bundle]
    best: tuple[float, Floats | None]
    pseudocosts: Matrix
    budget: float
    limit: float


class Report(NamedTuple):
    """What is left of a task's nodes, the least bound of the rest, and a ``point`` if it found a better one.

    What it has ``learned`` is to be added to the pseudocosts. It solved so many ``nodes``, and ``reached`` so many of
    those that it was given.
    """

    process: str
    thread: int
    dask_address: str | None
    bundles: list[Bundle]
    closed: float = np.inf
    point: Floats | None = None
    learned: Matrix | None = None
    nodes: int = 0
    reached: int = 0
    seconds: float = 0.0
    lacks_model: bool = False


@dataclass
class _Kept:
    """A model, and an engine for each thread."""

    model: Model
    used: float
    engines: dict[int, TreeEngine] = field(default_factory=dict)


_kept: dict[str, _Kept] = {}


def run(version: str, pickled_task: bytes, model: bytes | None) -> bytes:
    """Return a task's `Report`. Every release must keep this function's place and its first argument."""
    check_version(version)
    task, start = pickle.loads(pickled_task), time.perf_counter()
    report = Report(f"{platform.node()}:{os.getpid()}", threading.get_ident(), _dask_address(), task.bundles)
    for token in [token for token, kept in _kept.copy().items() if kept.used < start - KEPT_SECONDS]:
        if token != task.token:
            _kept.pop(token, None)
    kept = _kept.get(task.token) if model is None else _kept.setdefault(task.token, _Kept(pickle.loads(model), start))
    if kept is None:
        return pickle.dumps(report._replace(lacks_model=True))
    kept.used = start
    with suppress(OutOfTime):  # then the nodes go back as they came, and the engine is not used again
        engine = kept.engines.pop(report.thread, None)
        if engine is None or engine.kind != kept.model.ready_kind:
            engine = kept.model.engine(Clock(task.limit, 1))
        report = _explored(engine, task, report, start + task.budget)
        kept.engines[report.thread] = engine
    return pickle.dumps(report._replace(seconds=time.perf_counter() - start))


def _explored(engine: TreeEngine, task: Task, report: Report, until: float) -> Report:
    incumbent, (value, x), before = engine.formulation.incumbent, task.best, engine.nodes
    if x is not None and value < incumbent.best[0]:
        incumbent.offer(x)
    engine.root.branches.gains[:], engine.root.branches.seen[:] = np.split(task.pseudocosts.toarray(), 2)
    engine.start_from(nodes := unpacked(task.bundles))
    engine.explore(0, until - time.perf_counter())
    closed, left = engine.open_nodes()
    return report._replace(
        bundles=bundled(left),
        closed=max(closed, float(nodes.bounds.min())),
        point=incumbent.best[1] if incumbent.best[0] < value else None,
        learned=pseudocosts(engine) - task.pseudocosts,
        nodes=engine.nodes - before,
        reached=int((nodes.bounds < left.bounds.min(initial=np.inf)).sum()),
    )


def _dask_address() -> str | None:
    with suppress(KeyError, ValueError):  # this is no Dask worker
        return str(sys.modules["distributed"].get_worker().address)
    return None
