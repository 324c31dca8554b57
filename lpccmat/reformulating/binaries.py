"""Conflicts as binaries: a member is within its bounds times a switch, and no two neighbours' switches are on."""

import numpy as np
from scipy import sparse

from lpccmat.cuts.cliques import edge_cover
from lpccmat.cuts.graph import Graph
from lpccmat.models.builder import Builder
from lpccmat.models.switched import is_binary
from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints, Matrix, canonical, named, pattern, scale_rows, units
from lpccmat.support.sets import Sets


def live_members(problem: Problem) -> Ints:
    """Return the members that can be nonzero, and have a neighbour that can."""
    alive, pairs = (problem.lower != 0) | (problem.upper != 0), problem.pairs
    ends = np.r_[pairs[alive[pairs].all(axis=1)].ravel(), problem.sets.blocked(alive)].astype(np.int64)
    return np.unique(ends[alive[ends]])


def with_switches(problem: Problem) -> Problem:
    """Return the MIP, whose big-Ms are the members' bounds. Those must be finite.

    A binary member is its own switch. A pair that has no other conflict shares one, which is on for one end and off for
    the other.
    """
    members, sets = live_members(problem), problem.sets
    graph = canonical(problem.listed().adjacency[members][:, members])
    cliques = canonical(sets.take(~sets.short).cliques()[:, members])
    degree = np.diff(graph.indptr) + 2 * np.bincount(cliques.indices, minlength=members.size)
    ends = np.column_stack(sparse.triu(graph).nonzero())
    lone, binary = ends[(degree[ends] == 1).all(axis=1)], is_binary(problem)[members]
    lone = np.where(binary[lone[:, 1:]], lone[:, ::-1], lone)

    builder, switch = Builder(problem), members.copy()
    new = np.setdiff1d(np.flatnonzero(~binary), lone[:, 1])
    switch[new] = builder.add_binaries(named("on", problem.column_names, members[new]))
    switch[lone[:, 1]], turned = switch[lone[:, 0]], np.isin(np.arange(members.size), lone[:, 1])
    width = builder.lower.size
    for sign, side, kind in ((1, problem.upper, "at_most"), (-1, problem.lower, "at_least")):
        used = np.flatnonzero((sign * side[members] > 0) & (switch != members))
        most = np.abs(side[members[used]])
        A = sign * units(members[used], width) + scale_rows(
            np.where(turned[used], most, -most), units(switch[used], width)
        )
        builder.add_rows(named(kind, problem.column_names, members[used]), Matrix(A), -np.inf, most * turned[used])

    rest = np.setdiff1d(np.flatnonzero(np.diff(graph.indptr)), lone)
    cover = edge_cover(Graph(canonical(graph[rest][:, rest]), np.arange(rest.size), np.ones(rest.size), rest.size))
    for indptr, nodes in ((cover.indptr, rest[cover.nodes]), (cliques.indptr, cliques.indices)):
        builder.add_rows(["one_of"] * (indptr.size - 1), pattern(indptr, switch[nodes], width), -np.inf, 1.0)
    switches = np.full(problem.c.size, -1)
    switches[members] = switch
    _add_segments(builder, sets.take(~sets.short & (sets.order == 2)), switches)
    return builder.problem().replace(conflicts=())


def _add_segments(builder: Builder, sets: Sets, switches: Ints) -> None:
    """State long SOS2s in linear size: the segments of each sum to at most 1, and those beside a switch cover it."""
    ends = sets.indptr[1:] - 1
    starts = np.delete(np.arange(sets.members.size), ends)
    segments = builder.add_columns(named("segment", builder.column_names, sets.members[starts]), upper=1.0)
    builder.add_entries(builder.add_rows(["one_of"] * len(sets), None, -np.inf, 1.0)[sets.owner[starts]], segments, 1.0)
    rows = builder.add_rows(named("beside", builder.column_names, sets.members), None, -np.inf, 0.0)
    live = switches[sets.members] >= 0
    builder.add_entries(rows[live], switches[sets.members[live]], 1.0)
    builder.add_entries(np.r_[rows[starts], rows[starts + 1]], np.tile(segments, 2), -1.0)
