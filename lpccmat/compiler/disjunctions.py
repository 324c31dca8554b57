"""Cover partitions, and the disjunctions "z[left] = 0 or z[right] = 0" that they give."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lpccmat.errors import LpccError, check_choice
from lpccmat.lp.highs import Outcome, Solver
from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints, Matrix, as_matrix, canonical, pattern, row_entries
from lpccmat.support.clock import Clock, OutOfTime
from lpccmat.support.conflicts import Variables
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import LinearProgram
from lpccmat.support.options import PARTITIONS

Partition: TypeAlias = str | Iterable[Iterable[int | str]]


@dataclass(frozen=True, eq=False)
class Disjunctions:
    """Row ``t`` of each 0/1 matrix is one side of disjunction ``t``: T and δ(T), or an edge's two ends."""

    left: Matrix
    right: Matrix
    formulation: str

    def __len__(self) -> int:
        return int(self.left.shape[0])

    def over(self, width: int) -> "Disjunctions":
        """Return the same disjunctions over more columns."""
        left, right = (Matrix((A.data, A.indices, A.indptr), shape=(len(self), width)) for A in (self.left, self.right))
        return Disjunctions(left, right, self.formulation)

    @property
    def sets(self) -> list[list[int]]:
        """The left sides as lists of positions: for ``cover``, the partition."""
        return [row_entries(self.left, t).tolist() for t in range(len(self))]

    @property
    def names(self) -> list[str]:
        prefix = "E" if self.formulation == "edge" else "T"
        return [f"{prefix}{t}" for t in range(len(self))]


def no_disjunctions(problem: Problem) -> Disjunctions:
    """Return the empty family, whose relaxation is the plain LP."""
    empty = as_matrix(np.empty(0), np.empty(0, np.int32), np.zeros(1, np.int32), (0, problem.c.size))
    return Disjunctions(empty, empty, "lp")


def edge_disjunctions(problem: Problem) -> Disjunctions:
    """Return ``({i}, {j})`` for each conflict, which gives M."""
    indptr = np.arange(len(problem.conflicts) + 1)
    left, right = (pattern(indptr, end, problem.c.size) for end in problem.conflicts.T)
    return Disjunctions(left, right, "edge")


def check_partition(problem: Problem, partition: Partition) -> str | list[list[int]]:
    """Return a partition's name, or its sets as lists of positions."""
    if not isinstance(partition, str):
        return _checked(problem, partition)
    check_choice("partition", partition, PARTITIONS)
    return partition


def cover_disjunctions(problem: Problem, partition: Partition, clock: Clock) -> Disjunctions:
    """Return ``(T, δ(T))`` for each set of a feasible cover partition, which gives E_T(P)."""
    graph, partition = problem.adjacency, check_partition(problem, partition)
    if isinstance(partition, str):
        if partition == "all":
            cover = problem.members
        else:
            cover = _approximate(problem) if partition == "approximate" else _minimum(problem, clock)
        indptr, members = _twins(graph.indptr, graph.indices, cover.astype(np.int64), partition == "all")
    else:
        sets = partition
        indptr, members = np.cumsum([0, *map(len, sets)]), np.array([j for group in sets for j in group], np.int32)
    return Disjunctions(pattern(indptr, members, problem.c.size), canonical(graph[members[indptr[:-1]]]), "cover")


@kernel
def _twins(indptr: Ints, neighbours: Ints, cover: Ints, without_mirrors: bool) -> tuple[Ints, Ints]:
    """Group the variables that have the same neighbours, and return the groups in CSR form.

    A mirror is a group T for which an earlier group is δ(T), and has T as its own neighbourhood.
    """
    n = indptr.size - 1
    # A hash table of the groups, by their neighbours.
    latest, earlier, group = np.full(n, -1), np.full(cover.size, -1), np.full(n, -1)
    leader, sizes, count = np.full(cover.size, 0), np.full(cover.size + 1, 0), 0
    for j in cover:
        degree = indptr[j + 1] - indptr[j]
        key = 0
        for neighbour in neighbours[indptr[j] : indptr[j + 1]]:
            key = (key * 1_000_003 + int(neighbour)) & 0xFFFFFFFF
        key %= n
        g = latest[key]
        while g >= 0:
            start, same = indptr[leader[g]], 0
            if indptr[leader[g] + 1] - start == degree:
                while same < degree and neighbours[start + same] == neighbours[indptr[j] + same]:
                    same += 1
                if same == degree:
                    break
            g = earlier[g]
        if g < 0:
            g, count = count, count + 1
            leader[g], earlier[g], latest[key] = j, latest[key], g
        group[j] = g
        sizes[g] += 1
    starts, place, kept = np.full(count + 1, 0), np.full(count, -1), 0
    for g in range(count):
        j = leader[g]
        h = group[neighbours[indptr[j]]] if without_mirrors else g
        if not (
            h < g and indptr[j + 1] - indptr[j] == sizes[h] and indptr[leader[h] + 1] - indptr[leader[h]] == sizes[g]
        ):
            place[g], starts[kept + 1], kept = starts[kept], starts[kept] + sizes[g], kept + 1
    members = np.full(starts[kept], 0)
    for j in cover:
        if place[group[j]] >= 0:
            members[place[group[j]]] = j
            place[group[j]] += 1
    return starts[: kept + 1], members


def _approximate(problem: Problem) -> Ints:
    import networkx as nx  # a fifth of a second, which no other partition needs

    graph = nx.empty_graph(problem.c.size)
    graph.add_edges_from(problem.conflicts.tolist())
    return np.array(sorted(nx.approximation.min_weighted_vertex_cover(graph)), dtype=np.int32)


def _minimum(problem: Problem, clock: Clock) -> Ints:
    n, edges = problem.c.size, len(problem.conflicts)
    A = pattern(2 * np.arange(edges + 1), problem.conflicts.ravel(), n)
    cover = LinearProgram(np.ones(n), A, np.ones(edges), np.full(edges, np.inf), np.zeros(n), np.ones(n), 0, "min")
    solver = Solver(cover, clock, integer=np.ones(n, np.bool_), mip_rel_gap=0.0)
    outcome = solver.run()
    if outcome is Outcome.STOPPED:
        raise OutOfTime
    if outcome is not Outcome.OPTIMAL or (x := solver.x) is None:
        raise LpccError("HiGHS found no minimum vertex cover; use partition='approximate'.")
    return np.flatnonzero(x > 0.5)


def _checked(problem: Problem, partition: Iterable[Iterable[int | str]]) -> list[list[int]]:
    if not isinstance(partition, Iterable):
        raise LpccError(f"partition is {partition!r}; give a list of lists, or one of {', '.join(PARTITIONS)}.")
    names, variables = problem.column_names, Variables(problem.column_names)
    owner = np.full(len(names), -1)
    sets = []
    for t, given in enumerate(partition):
        where = f"partition[{t}]"
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise LpccError(f"{where} is {given!r}; it must be a list of variables.")
        group = [variables.position(variable, where) for variable in given]
        if not group:
            raise LpccError(f"{where} is empty; remove it.")
        for j in group:
            if owner[j] >= 0:
                raise LpccError(f"{where} holds {names[j]!r}, which is already in partition[{owner[j]}].")
            owner[j] = t
            odd = np.setxor1d(row_entries(problem.adjacency, j), row_entries(problem.adjacency, group[0]))
            if odd.size:
                raise LpccError(
                    f"{where} holds {names[group[0]]!r} and {names[j]!r}, but only one of them conflicts with "
                    f"{names[odd[0]]!r}. The members of a set must have the same conflicts: split it."
                )
        sets.append(group)
    if (missed := problem.conflicts[(owner[problem.conflicts] < 0).all(axis=1)]).size:
        i, j = missed[0]
        raise LpccError(f"partition misses the conflict of {names[i]!r} and {names[j]!r}; put one of them in a set.")
    return sets
