"""Nogoods: sets of literals that no point better than the cutoff meets all at once.

A thread keeps its own in one array, and watches two literals of each that are not yet true. It passes the best ones to
the others through a `Pool`.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.simplex import copy
from lpccmat.solving.tree.domain import BY_NOGOOD, BY_PATH, STEPS, Domain, has_spare_room, opposite, tighten
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import lean
from lpccmat.support.kernels.instructions import lock, unlock

END, GLUE, LIFE, NEXT, LITERALS = 0, 1, 2, 3, 5
"""A nogood's words: their number; how many levels of the path it drew on; the clean-ups that it will survive unused;
the next watcher after each of its first two literals; and then each literal's side and value."""

USED, FRESH, READ = range(3)
"""The words in use; the nogoods since the last clean-up; and those of the pool that were read."""

CLEAN_UP = 2000
"""Unused nogoods are forgotten after this many new ones."""

POOLED, POOLED_LITERALS = 1024, 32
"""The pool keeps the last so many nogoods, of at most this length."""

WRITTEN = 2
"""The pool's count of nogoods comes after its lock."""


class Nogoods(NamedTuple):
    """Watcher ``2 k + i`` is literal i of the nogood at k of the ``words``. ``first`` has each side's first, or -1."""

    words: Floats
    first: Ints
    counts: Ints

    @classmethod
    def of(cls, n: int, room: int) -> "Nogoods":
        """Return no nogoods, with so many bytes of room. That never grows."""
        return cls(np.empty(room // 8), np.full(2 * n, -1), np.zeros(3, np.int64))


class Pool(NamedTuple):
    """A ring of nogoods for all threads on one root. In place of its life, each has its writer's number."""

    ring: Floats
    counts: Ints

    @classmethod
    def of(cls) -> "Pool":
        return cls(np.empty((POOLED, LITERALS + 2 * POOLED_LITERALS)), np.zeros(3, np.int64))


@lean
def renew(nogood: Floats) -> None:
    """Give a nogood that was just learnt or used its life. One with little glue is the likeliest to be used again."""
    nogood[LIFE] = 12 if nogood[GLUE] <= 2 else 3 if nogood[GLUE] <= 6 else 1


@lean
def is_due_for_clean_up(nogoods: Nogoods) -> bool:
    return nogoods.counts[FRESH] >= CLEAN_UP or 4 * nogoods.counts[USED] > 3 * nogoods.words.size  # type: ignore[no-any-return]


@lean
def watch(nogoods: Nogoods, nogood: Floats) -> int:
    """Keep a nogood and watch its first two literals, or its only one. Return it as a reason."""
    k, size = nogoods.counts[USED], int(nogood[END])
    if k + size > nogoods.words.size:
        return BY_PATH
    copy(nogoods.words[k : k + size], nogood)
    for i in range(min((size - LITERALS) // 2, 2)):
        _link(nogoods, 2 * k + i, int(nogoods.words[k + LITERALS + 2 * i]))
    nogoods.counts[USED], nogoods.counts[FRESH] = k + size, nogoods.counts[FRESH] + 1
    return BY_NOGOOD + 4 * k  # type: ignore[no-any-return]


@lean
def _link(nogoods: Nogoods, watcher: int, side: int) -> None:
    nogoods.words[(watcher >> 1) + NEXT + (watcher & 1)], nogoods.first[side] = nogoods.first[side], watcher


@lean
def wake(nogoods: Nogoods, domain: Domain, side: int) -> int:
    """Visit the nogoods that watch a side whose floor has risen. Return one that is all true, as a reason, or -1."""
    words, floors, watcher, link, steps = nogoods.words, domain.floors, nogoods.first[side], -1, 0
    while watcher >= 0:
        k, i = watcher >> 1, watcher & 1
        own, other, end, following = (
            k + LITERALS + 2 * i,
            k + LITERALS + 2 - 2 * i,
            k + int(words[k]),
            words[k + NEXT + i],
        )
        stays, steps = True, steps + 3
        if floors[side] >= words[own + 1] and (other == end or -floors[int(words[other]) ^ 1] >= words[other + 1]):
            at = k + LITERALS + 4
            while at < end and floors[int(words[at])] >= words[at + 1]:
                at += 2
            steps += (at - k) // 2
            if at < end:
                words[own], words[at], words[own + 1], words[at + 1] = (
                    words[at],
                    words[own],
                    words[at + 1],
                    words[own + 1],
                )
                _link(nogoods, watcher, int(words[own]))
                stays = False
            elif other == end or floors[int(words[other])] >= words[other + 1]:
                return BY_NOGOOD + 4 * k  # type: ignore[no-any-return]
            elif has_spare_room(domain):
                last = int(words[other])
                tighten(domain, last ^ 1, opposite(domain, last, words[other + 1]), BY_NOGOOD + 4 * k)
        if stays:
            link = k + NEXT + i
        elif link < 0:
            nogoods.first[side] = int(following)
        else:
            words[link] = following
        watcher = int(following)
    domain.sizes[STEPS] += steps
    return -1


@lean
def adopt(nogoods: Nogoods, domain: Domain, nogood: Floats) -> bool:
    """At the root, take in a nogood less its literals that are facts. Say whether any point is left."""
    end = LITERALS
    for at in range(LITERALS, int(nogood[END]), 2):
        side, value = int(nogood[at]), nogood[at + 1]
        if -domain.floors[side ^ 1] < value:
            return True
        if domain.floors[side] < value:
            nogood[end], nogood[end + 1], end = side, value, end + 2
    nogood[END] = end
    if end == LITERALS + 2 and has_spare_room(domain):
        side = int(nogood[LITERALS])
        tighten(domain, side ^ 1, opposite(domain, side, nogood[LITERALS + 1]), BY_PATH)
    elif end > LITERALS:
        watch(nogoods, nogood)
    return end > LITERALS


@lean
def clean_up(nogoods: Nogoods, domain: Domain) -> bool:
    """At the root, forget the nogoods that were not used for long. Say whether any point is left."""
    is_possible = True
    while is_due_for_clean_up(nogoods):
        k, used, nogoods.counts[USED] = 0, nogoods.counts[USED], 0
        nogoods.first[:] = -1
        while k < used:
            nogood = nogoods.words[k:]
            k, nogood[LIFE] = k + int(nogood[END]), nogood[LIFE] - 1
            if nogood[LIFE] >= 0:
                is_possible &= adopt(nogoods, domain, nogood)
        nogoods.counts[FRESH], domain.sizes[STEPS] = 0, domain.sizes[STEPS] + used
    return is_possible


@lean
def publish(pool: Pool, writer: int, nogood: Floats) -> None:
    if writer >= 0 and nogood[END] <= pool.ring.shape[1]:
        lock(pool.counts)
        entry = pool.ring[pool.counts[WRITTEN] % len(pool.ring)]
        copy(entry[: int(nogood[END])], nogood)
        entry[LIFE], pool.counts[WRITTEN] = writer, pool.counts[WRITTEN] + 1
        unlock(pool.counts)


@lean
def read_pool(pool: Pool, reader: int, nogoods: Nogoods, domain: Domain, room: Floats) -> bool:
    """At the root, take in what the others have published. Say whether any point is left."""
    is_possible = True
    while nogoods.counts[READ] < pool.counts[WRITTEN]:
        lock(pool.counts)
        k = max(nogoods.counts[READ], pool.counts[WRITTEN] - len(pool.ring))
        entry, nogoods.counts[READ] = pool.ring[k % len(pool.ring)], k + 1
        copy(room[: int(entry[END])], entry)
        unlock(pool.counts)
        if room[LIFE] != reader:
            room[LIFE] = 1
            is_possible &= adopt(nogoods, domain, room)
    return is_possible
