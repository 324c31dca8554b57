"""Reflected Halpern PDHG with diagonal steps, for ``min c x`` over ``A x >= b`` (or ``= b``) and a box.

With T one PDHG step and z = (x, y), iteration k sets ``z = (k + 1) / (k + 2) (2 T(z) - z) + z0 / (k + 2)``.
The steps are Pock and Chambolle's, so no norm is estimated. Nothing here needs to be exact: whatever
duals come out, `lpccmat.lp.certificate` turns them into a bound.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lpccmat.support.arrays import Floats, Ints, Matrix, reduce_rows
from lpccmat.support.clock import Clock
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.kernels.instructions import atomic_add, atomic_load
from lpccmat.support.threads import run_all

BIAS = 0.3
"""Below 1, this lengthens the primal steps, which brings the duals, and so the bound, closer sooner."""

SMOOTHING = 0.3

SLICE_WORK = 50_000_000
"""About how many entries are visited between two glances at the clock."""

LONG_WAIT = 4_000_000
"""A thread that spins this often shares its core with other work, and the helpers leave until the next glance."""

ENTRY_SECONDS = 4e-9
"""The work of a step for each entry, with its share of what the caller does between the runs."""

PIECE_WORK = 200_000
SHARED_WORK = 100_000
"""A thread's share of a step must have this many entries to repay the waiting."""


@dataclass
class Iterate:
    """A primal and a dual point, and the weight that balances their step sizes."""

    x: Floats
    y: Floats
    weight: float


def iterate(
    cost: Floats,
    A: Matrix,
    b: Floats,
    equations: int,
    box: tuple[Floats, Floats],
    start: Iterate,
    count: int,
    clock: Clock,
) -> Iterate:
    """Restart from ``start`` and take ``count`` steps. The first ``equations`` rows are equations."""
    sizes = Matrix((np.abs(A.data), A.indices, A.indptr), shape=A.shape)
    # The steps are those of the LP with each column scaled to its box, and each row to a largest entry of 1.
    width = np.maximum(box[1] - box[0], 1e-9)
    row_weight = 1 / reduce_rows(np.maximum, sizes.data * width[A.indices], A.indptr, 1.0)
    # Any row weights are sound. Favouring rows with large duals lets slack ones shorten the steps less.
    if (importance := np.abs(start.y) / row_weight).any():
        row_weight *= np.sqrt(0.1 + importance / importance.mean())
    pull = row_weight @ sizes
    tau = width / np.where(pull > 0, pull, 1e-3 * row_weight.mean() if row_weight.size else 1.0)
    sigma = row_weight / np.maximum(sizes @ width, 1e-9)

    # Rows of equal length are visited together, which spares mispredicted branches. Unused columns are left out.
    rows = np.argsort(np.diff(A.indptr), kind="stable")
    uses = np.bincount(A.indices, minlength=cost.size)
    columns = np.argsort(uses, kind="stable")
    columns = columns[((uses > 0) | (cost != 0))[columns]]
    place = np.empty(cost.size, np.int32)
    place[columns] = np.arange(columns.size)
    A = A[rows]
    A = Matrix((A.data.astype(np.float32), place[A.indices], A.indptr), shape=(rows.size, columns.size))
    x, y, reflected = start.x[columns], start.y[rows], np.empty(columns.size)
    floor = np.where(rows < equations, -np.inf, 0.0)
    primal = _side(
        Matrix(A.T), y, x, cost[columns], -tau[columns] / start.weight, box[0][columns], box[1][columns], reflected
    )
    dual = _side(A, reflected, y, b[rows], sigma[rows] * start.weight, floor, np.full(y.size, np.inf), np.empty(y.size))
    _run((primal, dual), count, clock)
    new_x, new_y = start.x.copy(), np.empty(y.size)
    new_x[columns], new_y[rows] = primal[1][-1], dual[1][-1]

    moved_x = np.sqrt(np.sum((new_x - start.x) ** 2 / np.maximum(tau, 1e-300)))
    moved_y = np.sqrt(np.sum((new_y - start.y) ** 2 / sigma))
    balanced = BIAS * moved_y / moved_x if min(moved_x, moved_y) > 1e-12 else start.weight
    return Iterate(new_x, new_y, start.weight * np.clip(balanced / start.weight, 0.01, 100) ** SMOOTHING)


Side = tuple[tuple[Ints, Ints, Floats], tuple[Floats, ...]]


def _side(M: Matrix, other: Floats, own: Floats, *vectors: Floats) -> Side:
    """Pack one half of a step, with the anchor z0 and room for T(z) at the end. Unsigned indices are faster."""
    entries = M.indptr.astype(np.uint32), M.indices.astype(np.uint32), M.data
    return entries, (other, own, *vectors, own.copy(), own.copy())


def _run(sides: tuple[Side, Side], count: int, clock: Clock) -> None:
    work = 1 + sides[0][0][2].size + sides[0][1][1].size
    threads = max(1, min(clock.threads, work // SHARED_WORK))
    pieces = threads * (1 + work // (threads * PIECE_WORK))
    efforts = [side[0][0] + 4 * np.arange(side[0][0].size) for side in sides]
    ends = np.array([np.searchsorted(effort, effort[-1] * np.arange(pieces + 1) / pieces) for effort in efforts])
    for first in range(0, count, length := 1 + SLICE_WORK // work):
        counters = np.zeros(48, np.int64)
        steps = partial(_steps, sides, ends, counters, first, min(length, count - first))
        run_all([partial(steps, helper > 0) for helper in range(threads)], clock)
        clock.meter.count(ENTRY_SECONDS * work * min(length, count - first))
        if not clock.remaining:
            break


@kernel
def _steps(sides: tuple[Side, Side], ends: Ints, counters: Ints, first: int, count: int, helper: bool) -> None:
    """Claim pieces of half steps until none is left. Any number of threads may do so, with the same result."""
    pieces, claimed, finished, crowded = ends.shape[1] - 1, 0, 16, 32  # the counters are a cache line apart
    while not (helper and atomic_load(counters, crowded)):
        half, piece = divmod(atomic_add(counters, claimed, 1), pieces)
        if half >= 2 * count:
            return
        spins = 0
        while atomic_load(counters, finished) < half * pieces:
            spins += 1
        if spins > LONG_WAIT:
            atomic_add(counters, crowded, 1)
        _half_step(sides[half % 2], ends[half % 2, piece], ends[half % 2, piece + 1], first + half // 2)
        atomic_add(counters, finished, 1)


@lean
def _half_step(side: Side, first: int, stop: int, step: int) -> None:
    (indptr, indices, data), (other, own, target, rate, lower, upper, reflected, anchor, result) = side
    keep, span = (step + 1) / (step + 2), range(np.uint64(first), np.uint64(stop))
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for i in span:
        # Two sums, since each addition waits for the one before it.
        k, end, a, b = np.uint64(indptr[i]), np.uint64(indptr[i + one]), 0.0, 0.0
        while k + three < end:
            a += data[k] * other[indices[k]] + data[k + one] * other[indices[k + one]]
            b += data[k + two] * other[indices[k + two]] + data[k + three] * other[indices[k + three]]
            k += four
        while k < end:
            a += data[k] * other[indices[k]]
            k += one
        result[i] = a + b
    for i in span:  # a loop of its own, so that it runs in SIMD
        value = own[i] + rate[i] * (target[i] - result[i])
        value = lower[i] if value < lower[i] else value
        result[i] = value = upper[i] if value > upper[i] else value
        reflected[i] = value = value + value - own[i]
        own[i] = anchor[i] + keep * (value - anchor[i])
