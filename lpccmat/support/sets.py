"""SOS1 and SOS2 sets, kept in linear size. Two members of a set conflict when they are its ``order`` or more apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from lpccmat.errors import LpccError
from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, pattern, ranges, reduce_rows
from lpccmat.support.conflicts import Variables

SHORT, LISTED_EDGES = 32, 100_000
"""Algorithms see the edges of every set of up to this many members, and of the next longest up to this many edges."""


@dataclass(frozen=True, eq=False)
class Sets:
    """Set k is ``members[indptr[k] : indptr[k + 1]]``, in order, among ``width`` variables."""

    indptr: Ints
    members: Ints
    order: Ints
    width: int

    @classmethod
    def of(cls, sos1: Any, sos2: Any, names: Sequence[str]) -> "Sets":
        """Check a caller's lists of positions or names."""
        variables = Variables(names)
        lists = [_checked(what, given, variables) for what, given in (("sos1", sos1), ("sos2", sos2))]
        members = np.array([j for kind in lists for group in kind for j in group], dtype=np.int32)
        indptr = np.cumsum([0, *(len(group) for kind in lists for group in kind)])
        return cls(indptr, members, np.repeat([1, 2], list(map(len, lists))), len(names))

    def __len__(self) -> int:
        return self.order.size

    def lists(self, order: int) -> list[list[int]]:
        members, ends = self.members.tolist(), self.indptr.tolist()
        return [members[ends[k] : ends[k + 1]] for k in np.flatnonzero(self.order == order).tolist()]

    def take(self, chosen: Bools) -> "Sets":
        return Sets(
            np.r_[0, np.cumsum(self.sizes[chosen])], self.members[chosen[self.owner]], self.order[chosen], self.width
        )

    def after_pairs(self, pairs: Ints) -> "Sets":
        """Return an SOS1 for each pair, and then these sets."""
        indptr = np.r_[0 : pairs.size : 2, pairs.size + self.indptr]
        return Sets(
            indptr, np.r_[pairs.ravel(), self.members], np.r_[np.ones(len(pairs), np.int64), self.order], self.width
        )

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.indptr).astype(np.int64)

    @cached_property
    def owner(self) -> Ints:
        """The set of each entry of ``members``."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def edge_counts(self) -> Ints:
        spare = np.maximum(self.sizes - self.order, 0)
        counts: Ints = spare * (spare + 1) // 2
        return counts

    @cached_property
    def short(self) -> Bools:
        """Which sets are worth listing as edges."""
        counts = np.where(self.sizes > SHORT, self.edge_counts, 0)
        rising = np.argsort(counts, kind="stable")
        return np.isin(np.arange(len(self)), rising[np.cumsum(counts[rising]) <= LISTED_EDGES])

    def edges(self) -> Ints:
        """Return every conflict, with repeats where sets overlap."""
        starts = np.arange(self.members.size) + self.order[self.owner]
        counts = np.maximum(self.indptr[1:][self.owner] - starts, 0)
        return np.column_stack([np.repeat(self.members, counts), self.members[ranges(starts, counts)]])

    def blocked(self, nonzero: Bools) -> Ints:
        """Return the variables that conflict with a nonzero one."""
        first, last = (end[self.owner] for end in self._ends(nonzero))
        place = np.arange(self.members.size)
        blocked: Ints = self.members[np.maximum(place - first, last - place) >= self.order[self.owner]]
        return blocked

    def broken(self, nonzero: Bools) -> Ints:
        """Return the sets that have nonzero members too far apart."""
        first, last = self._ends(nonzero)
        return np.flatnonzero(last - first >= self.order)

    def splits(self, sizes: Floats, zero: float, rng: Generator | None = None) -> tuple[Ints, Matrix, Matrix]:
        """Return the broken sets, and the first and the second part of each, split so as to cut the point off.

        One of the two parts is zero at every feasible point. An SOS2 has one member between them. The split is at the
        set's centre of mass, or with ``rng`` at random.
        """
        broken, weights = self.broken(sizes > zero), np.where(sizes > zero, sizes, 0.0)[self.members]
        (first, last), order = (end[broken] for end in self._ends(sizes > zero)), self.order[broken]
        places = np.arange(weights.size, dtype=np.float64)
        mass, moment = (reduce_rows(np.add, terms, self.indptr, 0.0)[broken] for terms in (weights, weights * places))
        aim = moment / mass + 1.5 - order / 2 if rng is None else rng.uniform(first + 1, last + 2 - order)
        stop = np.clip(np.floor(aim), first + 1, last + 1 - order).astype(np.int64)
        return broken, self._part(self.indptr[broken], stop), self._part(stop + order - 1, self.indptr[broken + 1])

    def outside_best(self, sizes: Floats) -> Ints:
        """Return the variables to zero so that each set keeps only its largest ``order`` neighbours."""
        own, place, order = sizes[self.members], np.arange(self.members.size), self.order[self.owner]
        paired = (order == 2) & (place + 1 < self.indptr[1:][self.owner])
        worth = own + np.where(paired, np.roll(own, -1), 0.0)
        # A window's sum can round its smaller member away, but never its larger one.
        worth = np.where(worth == reduce_rows(np.maximum, worth, self.indptr, 0.0)[self.owner], own, -1.0)
        smaller = np.where(worth < 0, -1.0, np.minimum(own, np.where(paired, np.roll(own, -1), 0.0)))
        best = smaller == reduce_rows(np.maximum, smaller, self.indptr, 0.0)[self.owner]
        offset = place - reduce_rows(np.minimum, np.where(best, place, np.inf), self.indptr, 0.0)[self.owner]
        outside: Ints = self.members[(offset < 0) | (offset >= order)]
        return outside

    def cliques(self) -> Matrix:
        """Return rows of members of which at most one is nonzero: each SOS1, and every other member of an SOS2."""
        rows = 2 * self.owner + np.arange(self.members.size) % self.order[self.owner]
        counts = np.bincount(rows)
        kept = np.flatnonzero(counts[rows] > 1)
        members = self.members[kept[np.argsort(rows[kept], kind="stable")]]
        return pattern(np.r_[0, np.cumsum(counts[counts > 1])], members, self.width)

    def _ends(self, nonzero: Bools) -> tuple[Floats, Floats]:
        """Return where in ``members`` each set's first and last nonzero stand."""
        place, used = np.arange(self.members.size), nonzero[self.members]
        first = reduce_rows(np.minimum, np.where(used, place, np.inf), self.indptr, np.inf)
        return first, reduce_rows(np.maximum, np.where(used, place, -np.inf), self.indptr, -np.inf)

    def _part(self, starts: Ints, stops: Ints) -> Matrix:
        return pattern(np.r_[0, np.cumsum(stops - starts)], self.members[ranges(starts, stops - starts)], self.width)


def _checked(what: str, sets: Any, variables: Variables) -> list[list[int]]:
    if sets is not None and (isinstance(sets, str) or not isinstance(sets, Iterable)):
        raise LpccError(f"{what} is {sets!r}; it must be a list of sets, each a list of variables.")
    result = []
    for index, given in enumerate(() if sets is None else sets):
        where = f"{what}[{index}]"
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise LpccError(f"{where} is {given!r}; it must be a list of variables.")
        if what == "sos2" and isinstance(given, set | frozenset):
            raise LpccError(f"{where} has no order, which an SOS2 needs; give a list.")
        group = [variables.position(variable, where) for variable in given]
        if len(set(group)) < len(group):
            twice = variables.names[int(np.bincount(group).argmax())]
            raise LpccError(f"{where} lists {twice!r} twice; remove one.")
        result.append(sorted(group) if isinstance(given, set | frozenset) else group)
    return result
