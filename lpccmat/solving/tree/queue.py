"""The open nodes that all threads share: a heap by bound, over a store of records."""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.simplex import copy
from lpccmat.solving.tree.records import HEADER, SIZE, OpenNodes
from lpccmat.support.arrays import Floats, Ints, ranges
from lpccmat.support.kernels import kernel, lean
from lpccmat.support.kernels.instructions import lock, unlock

QUEUE_BYTES = 300_000_000
"""The most that a tree's open nodes take. From about half of that, it is *crowded* and goes depth first."""

FIRST_ROOM = 16_000
"""So many more words fit into a new queue."""

LOOK_BACK = 256
"""A crowded queue gives out the node with the tightest bound among this many, since that one closes soonest."""

COUNT, USED, LIVE, CROWD, LOST = range(2, 7)
"""After the lock: the nodes; the words that are written, in use, and a crowd; and the nodes that found no room."""


class Queue(NamedTuple):
    """Entry k of the heap has the bound ``keys[k]``, and its record is at ``starts[k]`` of the ``words``.

    For each thread, ``held`` has the bound of what it is working on, ``closed`` the least that it has closed, and
    ``reserved`` the words that it may still add. ``least[0]`` is the weakest bound of a node that is open or held.
    """

    keys: Floats
    starts: Ints
    words: Ints
    held: Floats
    closed: Floats
    reserved: Ints
    least: Floats
    counts: Ints

    @classmethod
    def of(cls, nodes: OpenNodes, threads: int) -> "Queue":
        """Return a queue that has these nodes, and room for a few more."""
        order, (held, closed) = np.argsort(nodes.bounds, kind="stable"), np.full((2, threads), np.inf)
        words = np.concatenate([nodes.words, np.empty(FIRST_ROOM, np.int64)])
        keys, starts = np.empty(words.size // HEADER), np.empty(words.size // HEADER, np.int64)
        keys[: order.size], starts[: order.size] = nodes.bounds[order], (np.cumsum(nodes.sizes) - nodes.sizes)[order]
        counts = np.array([0, 0, order.size, nodes.words.size, nodes.words.size, QUEUE_BYTES // 20, 0])
        least = nodes.bounds.min(initial=np.inf)[None]
        return cls(keys, starts, words, held, closed, np.zeros(threads, np.int64), least, counts)

    def nodes_below(self, cutoff: float) -> OpenNodes:
        kept = np.flatnonzero(self.keys[: self.counts[COUNT]] < cutoff)
        sizes = self.words[self.starts[kept] + SIZE]
        return OpenNodes(self.keys[kept], sizes, self.words[ranges(self.starts[kept], sizes)])

    def with_room(self, shortest: int) -> "Queue":
        """Return the queue with its gaps closed, and grown as far as is useful and allowed. No thread may be using it.

        No record has fewer words than the ``shortest``.
        """
        count, live, reserved = self.counts[COUNT], self.counts[LIVE], self.reserved.sum()
        if live < self.counts[USED]:
            close_gaps(self, np.argsort(self.starts[:count]))
        if 2 * live + reserved < self.words.size:
            return self
        size, most = 4 * (live + reserved), int(QUEUE_BYTES / (8 + 16 / shortest))
        size = max(size if size < most // 4 else most, 4 * reserved)  # while it is copied, the old one is still there
        if size <= self.words.size:
            return self
        keys, starts, words = np.empty(size // shortest), np.empty(size // shortest, np.int64), np.empty(size, np.int64)
        keys[:count], starts[:count], words[:live] = self.keys[:count], self.starts[:count], self.words[:live]
        return self._replace(keys=keys, starts=starts, words=words)


@kernel
def close_gaps(queue: Queue, order: Ints) -> None:
    used = 0
    for k in order:
        size = queue.words[queue.starts[k] + SIZE]
        copy(queue.words[used : used + size], queue.words[queue.starts[k] :])
        queue.starts[k], used = used, used + size
    queue.counts[USED] = used


@lean
def is_crowded(queue: Queue) -> bool:
    return queue.counts[LIVE] > queue.counts[CROWD]  # type: ignore[no-any-return]


@lean
def has_room(queue: Queue) -> bool:
    """Say whether all threads can add what they have reserved."""
    needed = queue.counts[USED]
    for words in queue.reserved:
        needed += words
    return needed <= queue.words.size  # type: ignore[no-any-return]


@lean
def push(queue: Queue, thread: int, bound: float, record: Ints) -> None:
    lock(queue.counts)
    start, size = queue.counts[USED], record[SIZE]
    if start + size <= queue.words.size and queue.counts[COUNT] < queue.keys.size:
        copy(queue.words[start : start + size], record)
        queue.counts[USED], queue.counts[LIVE] = start + size, queue.counts[LIVE] + size
        queue.counts[COUNT] += 1
        _place(queue, queue.counts[COUNT] - 1, bound, start)
    else:  # its bound still counts, so the tree cannot end by losing it
        queue.closed[thread], queue.counts[LOST] = min(queue.closed[thread], bound), queue.counts[LOST] + 1
    _unlock(queue)


@lean
def pop(queue: Queue, thread: int, cutoff: float, record: Ints) -> bool:
    """Take the next node, if there is one. The thread holds none."""
    lock(queue.counts)
    count, k = queue.counts[COUNT], 0
    if count and queue.keys[0] >= cutoff:
        queue.closed[thread], count, queue.counts[LIVE] = min(queue.closed[thread], queue.keys[0]), 0, 0
    queue.counts[COUNT] = max(count - 1, 0)
    if count:
        for other in range(max(count - LOOK_BACK, 0), count if is_crowded(queue) else 0):
            k = other if queue.keys[other] >= queue.keys[k] else k
        own, queue.held[thread] = queue.words[queue.starts[k] :], queue.keys[k]
        copy(record[: own[SIZE]], own)
        queue.counts[LIVE] -= own[SIZE]
        if k < count - 1:
            _place(queue, k, queue.keys[count - 1], queue.starts[count - 1])
    if not queue.counts[COUNT]:
        queue.counts[USED] = 0
    _unlock(queue)
    return count > 0  # type: ignore[no-any-return]


@lean
def hold(queue: Queue, thread: int, bound: float) -> None:
    """Give the bound of what a thread still holds, which is infinite if that is nothing."""
    lock(queue.counts)
    queue.held[thread] = bound
    _unlock(queue)


@lean
def _unlock(queue: Queue) -> None:
    least = queue.keys[0] if queue.counts[COUNT] else np.inf
    for bound in queue.held:
        least = min(least, bound)
    queue.least[0] = least
    unlock(queue.counts)


@lean
def _place(queue: Queue, k: int, key: float, start: int) -> None:
    """Fill the hole at k, and restore the heap."""
    keys, starts, count = queue.keys, queue.starts, queue.counts[COUNT]
    while k > 0 and keys[(k - 1) // 2] >= key:  # among equals, the newest comes first
        keys[k], starts[k], k = keys[(k - 1) // 2], starts[(k - 1) // 2], (k - 1) // 2
    while 2 * k + 1 < count:
        child = 2 * k + 2 if 2 * k + 2 < count and keys[2 * k + 2] < keys[2 * k + 1] else 2 * k + 1
        if keys[child] >= key:
            break
        keys[k], starts[k], k = keys[child], starts[child], child
    keys[k], starts[k] = key, start
