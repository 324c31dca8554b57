"""The compiled relaxation, and the blocks that make up E_T(P) and M."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from lpccmat.compiler import factors
from lpccmat.compiler.disjunctions import no_disjunctions
from lpccmat.compiler.factors import Factors
from lpccmat.compiler.kronecker import Products, assemble
from lpccmat.compiler.layout import Layout, Numbered
from lpccmat.compiler.lifting import Lifting
from lpccmat.compiler.neighbourhoods import Neighbourhoods
from lpccmat.lp.highs import load
from lpccmat.problem import Problem
from lpccmat.support.arrays import Ints, Matrix, units
from lpccmat.support.files import FilePath
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import LinearProgram, Rows


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation(LinearProgram):
    """A sparse LP whose value bounds the problem's. Its first columns are the problem's own.

    ``A`` is a canonical ``scipy.sparse.csr_array`` with no stored zeros, and ``layout`` says what
    each column and row means.
    """

    layout: Layout

    def write(self, path: FilePath) -> None:
        """Write to ``.mps`` or ``.lp`` (with ``.gz`` to pack it), or to ``.npz``, which loads back exactly."""
        from lpccmat.formats.writing import write  # formats is built on this class

        write(self, path)

    def to_linprog(self) -> dict[str, Any]:
        """Return the arguments of ``scipy.optimize.linprog``. It minimises, so read its answer with `evaluate`."""
        equal = self.row_lower == self.row_upper
        below, above = (np.flatnonzero(np.isfinite(side) & ~equal) for side in (self.row_lower, self.row_upper))
        return {
            "c": self.sign * self.c,
            "A_ub": sparse.vstack([self.A[above], -self.A[below]], format="csr"),
            "b_ub": np.r_[self.row_upper[above], -self.row_lower[below]],
            "A_eq": self.A[np.flatnonzero(equal)],
            "b_eq": self.row_lower[equal],
            "bounds": np.column_stack([self.lower, self.upper]),
        }

    def to_highs(self) -> Any:
        """Return a quiet ``highspy.Highs`` that holds this LP, with its sense and offset, ready to ``run()``."""
        return load(self)

    def with_rows(self, rows: Rows, blocks: Sequence[Numbered]) -> "Relaxation":
        """Return a copy with more rows at the end."""
        return replace(self, **self.rows_with(rows), layout=replace(self.layout, blocks=(*self.layout.blocks, *blocks)))

    def as_problem(self) -> Problem:
        """Return this LP with the problem's conflicts put back, which the next level lifts."""
        problem = self.layout.lifting.problem
        return Problem(
            **self.arrays(),
            conflicts=problem.pairs,
            sos1=problem.sos1,
            sos2=problem.sos2,
            column_names=self.layout.column_names(),
            row_names=self.layout.row_names(),
        )


def base_blocks(lifting: Lifting) -> list[Products]:
    """Return the paper's (2) to (7): each side of each disjunction times the rows and the finite bounds."""
    problem, sets = lifting.problem, len(lifting.disjunctions)
    one = factors.one(lifting.height - 1)
    sides = factors.sides(lifting) if sets else one
    # An equation times 1 - q follows from its products with 1 and with q, which are sparser.
    for_equations = factors.stack(one, factors.indicators(lifting)) if lifting.reduced else sides
    bounds = factors.stack(factors.lower_bounds(problem), factors.upper_bounds(problem))
    blocks = [
        Products("equations", for_equations, factors.equations(problem)),
        Products("rows", sides, factors.inequalities(problem)),
        Products("bounds", sides, bounds),
    ]
    if lifting.near is not None and sets:
        return _local(blocks, lifting.near, factors.stack(one, sides))
    if not lifting.reduced:
        n, both = problem.c.size, sparse.hstack([sparse.eye_array(sets)] * 2, format="csr")
        links = factors.affine(-1.0, both, lifting.disjunctions.names, equation=True)
        variables = factors.affine(0.0, units(np.arange(n), n), [f"z({x})" for x in problem.column_names])
        blocks.append(Products("links", links, factors.stack(factors.one(n), variables)))
    return blocks


def _local(blocks: list[Products], near: Neighbourhoods, one_and_sides: Factors) -> list[Products]:
    """Keep the products of each disjunction with what is near it. A row that is near none stays as it is."""
    (equations, rows, bounds), sets = blocks, near.rows.shape[0]
    t, used = _near_factors(near.rows, equations.right)
    every = np.arange(len(equations.right), dtype=np.int32)
    equations = replace(equations, pairs=(np.r_[0 * every, 1 + t], np.r_[every, used]))
    t, used = _near_factors(near.rows, rows.right)
    alone = np.flatnonzero(np.bincount(used, minlength=len(rows.right)) == 0).astype(np.int32)
    rows = replace(rows, left=one_and_sides, pairs=(np.r_[0 * alone, 1 + t, 1 + sets + t], np.r_[alone, used, used]))
    t, used = _near_factors(near.columns, bounds.right)
    return [equations, rows, replace(bounds, pairs=(np.r_[t, sets + t], np.r_[used, used]))]


def _near_factors(near: Matrix, right: Factors) -> tuple[Ints, Ints]:
    """Return each pair of a disjunction and a factor whose source is near it."""
    return _pair_up(near.indptr, near.indices, near.shape[1], right.sources)


@kernel
def _pair_up(indptr: Ints, indices: Ints, count: int, sources: Ints) -> tuple[Ints, Ints]:
    """Pair each disjunction with the factors of the rows and bounds near it, which have one for each side."""
    own, end = np.full((count, 2), -1, np.int32), 0
    for factor in range(sources.size):
        own[sources[factor], int(own[sources[factor], 0] >= 0)] = factor
    sets, used = np.empty(2 * indices.size, np.int32), np.empty(2 * indices.size, np.int32)
    for t in range(indptr.size - 1):
        for k in range(indptr[t], indptr[t + 1]):
            for side in range(2):
                sets[end], used[end] = t, own[indices[k], side]
                end += used[end] >= 0
    return sets[:end], used[:end]


def build(lifting: Lifting, blocks: Sequence[Products], inner: Layout | None = None) -> Relaxation:
    """Assemble the blocks into a relaxation."""
    problem = lifting.problem
    rows, kept = assemble(lifting, blocks)
    c = np.pad(problem.c, (0, lifting.width - problem.c.size))
    layout = Layout(lifting, tuple(block for block in kept if len(block)), inner)
    return Relaxation(c, rows.A, rows.lower, rows.upper, *lifting.bounds, problem.offset, problem.sense, layout)


def plain(problem: Problem) -> Relaxation:
    """Return the LP relaxation, row for row."""
    layout = Layout(Lifting(problem, no_disjunctions(problem)), (Numbered("rows", problem.A.shape[0]),))
    return Relaxation(**problem.arrays(), layout=layout)
