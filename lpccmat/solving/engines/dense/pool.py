"""The open nodes that all threads share: a heap by bound, with a basis and a box for each in a byte a variable."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.dense.vectors import copy
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.kernels.instructions import atomic_add, atomic_load

ZEROED = 4
"""The bit of a variable's code that says that it is fixed at zero. The others belong to the basis."""

TICKET, SERVED, COUNT = range(3)

LOOK_BACK = 256
"""A crowded pool gives out the node with the tightest bound among this many, since that one closes soonest."""

ON_POOL = kernel
"""Makes a kernel that uses the pool."""


class Pool(NamedTuple):
    """Entry k of the heap is ``keys[k]`` and the record ``records[k]``; the records after the heap are free.

    ``held`` has the bound of what each thread is working on, and ``closed`` the least that it has closed.
    """

    box: Floats
    integers: Ints
    keys: Floats
    records: Ints
    codes: Flags
    ranges: Floats
    held: Floats
    closed: Floats
    counts: Ints

    @classmethod
    def of(cls, box: Floats, integers: Ints, threads: int) -> "Pool":
        records = (
            np.empty(0),
            np.empty(0, np.int64),
            np.empty((0, box.shape[1]), np.uint8),
            np.empty((0, 2, integers.size)),
        )
        return cls(box, integers, *records, np.full(threads, np.inf), np.full(threads, np.inf), np.zeros(3, np.int64))

    @property
    def node_bytes(self) -> int:
        return int(16 + self.box.shape[1] + 16 * self.integers.size)

    def grown(self, capacity: int) -> "Pool":
        """Return the pool with room for this many nodes. No thread may be using it."""
        size, arrays = self.keys.size, {}
        for name in ("keys", "codes", "ranges"):
            old = getattr(self, name)
            arrays[name] = np.empty((capacity, *old.shape[1:]), old.dtype)
            arrays[name][:size] = old
        return self._replace(records=np.r_[self.records, size:capacity], **arrays)


@lean
def reserve(pool: Pool, slots: int) -> int:
    """Return how many nodes all threads together can add after each has last seen that there is room."""
    return pool.held.size * (slots + 4)


@lean
def is_full(pool: Pool, slots: int) -> bool:
    return pool.counts[COUNT] + reserve(pool, slots) > pool.keys.size  # type: ignore[no-any-return]


@lean
def _lock(pool: Pool) -> None:
    ticket = atomic_add(pool.counts, TICKET, 1)
    while atomic_load(pool.counts, SERVED) != ticket:
        pass


@lean
def _unlock(pool: Pool) -> None:
    atomic_add(pool.counts, SERVED, 1)


@lean
def _place(pool: Pool, k: int, key: float, record: int) -> None:
    """Fill the hole at k, and restore the heap."""
    keys, records, count = pool.keys, pool.records, pool.counts[COUNT]
    while k > 0 and keys[(k - 1) // 2] >= key:  # among equals, the newest comes first
        keys[k], records[k], k = keys[(k - 1) // 2], records[(k - 1) // 2], (k - 1) // 2
    while 2 * k + 1 < count:
        child = 2 * k + 2 if 2 * k + 2 < count and keys[2 * k + 2] < keys[2 * k + 1] else 2 * k + 1
        if keys[child] >= key:
            break
        keys[k], records[k], k = keys[child], records[child], child
    keys[k], records[k] = key, record


@ON_POOL
def push(pool: Pool, bound: float, codes: Flags, box: Floats) -> None:
    """Add a node with this basis, and these bounds on the columns. The caller has made sure of the room."""
    _lock(pool)
    k = pool.counts[COUNT]
    record = pool.records[k]
    own = pool.codes[record]
    copy(own, codes)
    for v in range(box.shape[1]):
        own[v] = own[v] & (ZEROED - 1) | (ZEROED if box[0, v] == 0 and box[1, v] == 0 else 0)
    for place, v in enumerate(pool.integers):
        pool.ranges[record, 0, place], pool.ranges[record, 1, place] = box[0, v], box[1, v]
    pool.counts[COUNT] += 1
    _place(pool, k, bound, record)
    _unlock(pool)


@lean
def pop(pool: Pool, me: int, cutoff: float, crowded: bool, codes: Flags, box: Floats) -> bool:
    """Let go of what this thread held, and take the next node, if there is one."""
    _lock(pool)
    count, k = pool.counts[COUNT], 0
    pool.held[me] = np.inf
    if count and pool.keys[0] >= cutoff:
        pool.closed[me], count = min(pool.closed[me], pool.keys[0]), 0
    pool.counts[COUNT] = max(count - 1, 0)
    if count:
        for other in range(max(count - LOOK_BACK, 0), count if crowded else 0):
            k = other if pool.keys[other] >= pool.keys[k] else k
        record, pool.held[me] = pool.records[k], pool.keys[k]
        if k < count - 1:
            _place(pool, k, pool.keys[count - 1], pool.records[count - 1])
        pool.records[count - 1] = record
        copy(codes, pool.codes[record])
        for side in range(2):
            out, whole = box[side], pool.box[side]
            for v in range(codes.size):
                out[v] = 0.0 if codes[v] & ZEROED else whole[v]
            for place, v in enumerate(pool.integers):
                out[v] = pool.ranges[record, side, place]
    _unlock(pool)
    return count > 0  # type: ignore[no-any-return]


@ON_POOL
def least_open(pool: Pool) -> float:
    """Return the weakest bound of a node that is open or being worked on; inf if there is none."""
    _lock(pool)
    least = pool.keys[0] if pool.counts[COUNT] else np.inf
    for bound in pool.held:
        least = min(least, bound)
    _unlock(pool)
    return least
