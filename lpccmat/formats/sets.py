"""The special ordered sets of a file while it is being read, checked with their lines at hand."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from lpccmat.formats.source import Source, quoted
from lpccmat.support.arrays import Bools, Floats, Ints, ranges
from lpccmat.support.conflicts import distinct_pairs
from lpccmat.support.sets import Sets

ORDERS = {"S1": 1, "s1": 1, "S2": 2, "s2": 2}


@dataclass
class SosSet:
    """A set that takes its members one by one. A member without a weight has NaN."""

    name: str
    weights: dict[int, float] = field(default_factory=dict)


class StatedSets:
    """At most one or two members of a set are nonzero, by its order, and they are neighbours by weight."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._names, self._orders, self._lines = list[str](), array("q"), array("q")
        self._members: list[tuple[Ints, Ints, Floats]] = []
        self._open: dict[int, SosSet] = {}

    def open(self, kind: str, name: str, line: int) -> SosSet:
        """Return a new set of the kind ``S1`` or ``S2``."""
        self._declare([kind], [name], [line])
        return self._open.setdefault(len(self._names) - 1, SosSet(name))

    def add_many(
        self, kinds: Sequence[str], names: Sequence[str], lines: Ints, *, owners: Ints, columns: Ints, weights: Floats
    ) -> None:
        """Add sets, and members whose ``owners`` count among those."""
        self._members.append((owners + len(self._names), columns, weights))
        self._declare(kinds, names, lines.tolist())

    def _declare(self, kinds: Sequence[str], names: Sequence[str], lines: Sequence[int]) -> None:
        if not ORDERS.keys() >= set(kinds):
            kind, line = next(each for each in zip(kinds, lines, strict=True) if each[0] not in ORDERS)
            raise self._source.error(line, f"a set of type {quoted(kind)} is not supported; restate it with S1 or S2.")
        self._names += names
        self._orders.extend(map(ORDERS.__getitem__, kinds))
        self._lines.extend(lines)

    def checked(self, column_names: Sequence[str], check_count: Callable[[int, int], None]) -> tuple[Ints, Sets]:
        """Return the SOS1 sets of two as pairs, and the other sets that rule something out, those of order 1 first."""
        width = len(column_names)
        if not self._names:
            return np.empty((0, 2), np.int32), Sets(np.zeros(1, int), np.empty(0, np.int32), np.empty(0, int), width)
        owners, columns, weights = self._all_members()
        orders, count = np.asarray(self._orders), len(self._names)
        sizes, unweighted = (np.bincount(own, minlength=count) for own in (owners, owners[np.isnan(weights)]))
        useful = sizes > orders
        totals = np.where(useful, sizes - 1, 0).cumsum()
        check_count(int(totals[-1]), self._lines[int(totals.argmax())])

        cells = np.sort(owners * width + columns)
        for cell in cells[1:][cells[1:] == cells[:-1]][:1].tolist():
            k, twice = cell // width, column_names[cell % width]
            raise self._source.error(
                self._lines[k], f"set {quoted(self._names[k])} lists {quoted(twice)} twice; remove one."
            )
        for line, name in self._first(useful & (orders == 2) & (unweighted > 0) & (unweighted < sizes)):
            raise self._source.error(line, f"only some members of set {name} have weights; give all.")
        for line, name in self._first(sizes == 0):
            self._source.warn("empty", line, f"set {name} has no members, and so no effect.")

        weights = np.where(unweighted[owners] > 0, np.arange(owners.size), weights)
        ranked = np.lexsort((weights, owners))
        owners, columns, weights = owners[ranked], columns[ranked], weights[ranked]
        tied = np.bincount(owners[1:][(owners[1:] == owners[:-1]) & (weights[1:] == weights[:-1])], minlength=count)
        for line, name in self._first(useful & (orders == 2) & (tied > 0)):
            message = f"set {name} has equal weights. Ties keep the listed order, as in Gurobi; CPLEX refuses them."
            self._source.warn("ties", line, message)

        pairs = distinct_pairs(columns[(useful & (sizes == 2))[owners]].reshape(-1, 2), width)
        kept = (sizes > 2).nonzero()[0]
        kept = kept[orders[kept].argsort(kind="stable")]
        members = columns[ranges((sizes.cumsum() - sizes)[kept], sizes[kept])].astype(np.int32)
        return pairs, Sets(np.append(0, sizes[kept].cumsum()), members, orders[kept], width)

    def _all_members(self) -> tuple[Ints, Ints, Floats]:
        listed = [(k, *member) for k, sos in self._open.items() for member in sos.weights.items()]
        parts = zip(np.array(listed).reshape(-1, 3).T, *self._members, strict=True)
        owners, columns, weights = map(np.concatenate, parts)
        return owners.astype(np.int64), columns.astype(np.int64), weights

    def _first(self, chosen: Bools) -> list[tuple[int, str]]:
        """Return the line and the quoted name of the first chosen set, if there is one."""
        return [(self._lines[k], quoted(self._names[k])) for k in chosen.nonzero()[0][:1].tolist()]
