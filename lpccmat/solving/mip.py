"""The paper's MIP: a binary for each boxed member, and at most one of them on in each clique of conflicts."""

import numpy as np
from scipy import sparse

from lpccmat.compiler.factors import units
from lpccmat.cuts.cliques import edge_cover
from lpccmat.cuts.graph import Graph
from lpccmat.problem import Problem
from lpccmat.support.arrays import Bools, Floats, Ints, canonical, pattern
from lpccmat.support.linear import LinearProgram


def with_binaries(
    problem: Problem, box: tuple[Floats, Floats], members: Ints, *, cliques: bool = True
) -> tuple[LinearProgram, Bools]:
    """Return the MIP that states the conflicts among ``members``, and which of its columns are integer.

    ``box`` must hold at every feasible point, and be finite on the members. Without ``cliques`` there
    is one row for each conflict, as in the paper.
    """
    (lower, upper), n, k = box, problem.c.size, members.size
    adjacency = canonical(problem.adjacency[members][:, members])
    if cliques:
        sets = edge_cover(Graph(adjacency, np.arange(k), np.ones(k), k))
        packing = pattern(sets.indptr, sets.nodes, k)
    else:
        ends = np.column_stack(sparse.triu(adjacency).nonzero())
        packing = pattern(2 * np.arange(len(ends) + 1), ends.ravel(), k)
    blocks = [[problem.A, None], [None, packing]]
    for sign, side in ((1, upper), (-1, lower)):
        used = np.flatnonzero(sign * side[members] > 0)
        blocks.append([sign * units(members[used], n), -units(used, k) * np.abs(side[members])])
    A = canonical(sparse.block_array(blocks, format="csr"))
    added = A.shape[0] - problem.A.shape[0]
    mip = LinearProgram(
        np.pad(problem.c, (0, k)),
        A,
        np.r_[problem.row_lower, np.full(added, -np.inf)],
        np.r_[problem.row_upper, np.arange(added) < packing.shape[0]],
        np.pad(problem.lower, (0, k)),
        np.pad(problem.upper, (0, k), constant_values=1.0),
        problem.offset,
        problem.sense,
    )
    return mip, np.pad(problem.integer, (0, k), constant_values=True)
