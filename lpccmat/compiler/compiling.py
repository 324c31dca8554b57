"""`compile`: from a problem to the matrices of one of its relaxations."""

from collections.abc import Iterable

import numpy as np

from lpccmat.compiler.disjunctions import (
    Disjunctions,
    Partition,
    check_partition,
    cover_disjunctions,
    edge_disjunctions,
    no_disjunctions,
)
from lpccmat.compiler.duality import plan
from lpccmat.compiler.layout import Numbered
from lpccmat.compiler.levels import exact_levels, require_levels
from lpccmat.compiler.lifting import Lifting
from lpccmat.compiler.neighbourhoods import Surroundings, check_radius
from lpccmat.compiler.relaxation import Relaxation, base_blocks, build, plain
from lpccmat.compiler.size import Size, advising, check_size, next_level, size_of
from lpccmat.errors import LpccError, check_choice
from lpccmat.problem import Problem, check_problem
from lpccmat.support.clock import Clock
from lpccmat.support.options import CUTS, FORMULATIONS, MAX_NONZEROS
from lpccmat.support.workers import Workers


def compile(
    problem: Problem,
    formulation: str = "cover",
    partition: Partition = "all",
    *,
    radius: int | None = None,
    cuts: str | Iterable[str] | None = None,
    reduced: bool = True,
    level: int = 1,
    max_nonzeros: float = MAX_NONZEROS,
) -> Relaxation:
    """Assemble E_T(P), M, or the followers' duality identities with their products.

    Parameters
    ----------
    formulation
        ``"cover"`` for E_T(P), ``"edge"`` for M, ``"duality"`` for a model with levels (see `find_levels`), or
        ``"lp"`` for the plain LP relaxation.
    partition
        For ``cover``: ``"all"``, ``"approximate"``, ``"minimum"``, or lists of positions or names.
    radius
        Multiply each disjunction only with the rows within this many steps of its members, so that the size is
        linear in the problem's. The bound tightens as the radius grows, up to that of ``None``, the whole problem.
        For ``duality`` the steps count from the columns that each of the leader's multiplies, and may be 0.
    cuts
        Families to add up front: ``"clique"``, ``"odd-cycle"``, ``"odd-anti-cycle"``, ``"clique-q"``, ``"bqp"``.
    reduced
        ``False`` gives the paper's literal columns (x, y, q, q̄, u, ū, v, v̄).
    level
        k for the hierarchy R^k. Each level lifts the whole of the one below, cuts included.
    max_nonzeros
        A relaxation that may be larger is refused before it is built.

    Examples
    --------
    >>> problem = Problem([3, 2], [[1, 1]], row_upper=1.5, upper=1, conflicts=[(0, 1)])
    >>> compile(problem).layout.column_names()
    ['x0', 'x1', 'q(T0)']
    """
    if isinstance(level, bool) or not isinstance(level, int | np.integer) or level < 1:
        raise LpccError(f"level is {level!r}; it must be a whole number from 1 up.")
    names = _family_names(cuts)
    check_radius(radius, formulation)
    others = ["fewer cuts"] * bool(names) + ["a lower level"] * (level > 1) + ["reduced=True"] * (not reduced)
    others += ["a smaller radius"] * bool(radius)
    with advising(radius=not names and reduced and radius is None, others=others), Workers(Clock().deadline.grace):
        return _compiled(problem, formulation, partition, radius, names, reduced, level, max_nonzeros)


def _compiled(
    problem: Problem,
    formulation: str,
    partition: Partition,
    radius: int | None,
    names: list[str],
    reduced: bool,
    level: int,
    max_nonzeros: float,
) -> Relaxation:
    clock = Clock()
    if formulation == "duality":
        check_problem(problem)
        check_partition(problem, partition)
        check_size(Size(0, 0, 0), max_nonzeros)
        if names or not reduced or level > 1:
            raise LpccError("cuts, levels and the literal form belong to the paper's formulations, not to duality.")
        require_levels(problem, clock)
        if (levels := exact_levels(problem, clock)) is None:
            return plain(problem)
        return plan(problem, levels, radius, max_nonzeros).relaxation(max_nonzeros)
    if radius is not None and (names or not reduced):
        raise LpccError("cuts and the literal form need every product; leave out either them or the radius.")
    lifting = lifting_of(
        problem, disjunctions_of(problem, formulation, partition, clock), reduced, radius, max_nonzeros
    )
    level = level if len(lifting.disjunctions) else 1
    relaxation = first_level(lifting, names, clock, max_nonzeros, level if radius is None else 1)
    for _ in range(level - 1):
        sets = lifting.disjunctions.over(relaxation.c.size)
        above = lifting_of(relaxation.as_problem(), sets, reduced, radius, max_nonzeros)
        check_size(size_of(above, blocks := base_blocks(above)), max_nonzeros)
        relaxation = build(above, blocks, relaxation.layout)
    return relaxation


def _family_names(cuts: str | Iterable[str] | None) -> list[str]:
    """Return the distinct names, checked."""
    if cuts is not None and not isinstance(cuts, Iterable):
        raise LpccError(f"cuts is {cuts!r}; give names from {', '.join(CUTS)}.")
    names = [cuts] if isinstance(cuts, str) else list(cuts or ())
    for name in names:
        check_choice("a name in cuts", name, CUTS)
    return list(dict.fromkeys(names))


def lifting_of(problem: Problem, sets: Disjunctions, reduced: bool, radius: int | None, max_nonzeros: float) -> Lifting:
    """Return the columns of the full lifting, or with a radius those of the local one."""
    if radius is None or not len(sets):
        return Lifting(problem, sets, reduced)
    check_size(Size(0, 0, 0), max_nonzeros)
    return Lifting(problem, sets, reduced, Surroundings(problem.A).near(sets.left, sets.right, radius, max_nonzeros))


def disjunctions_of(problem: Problem, formulation: str, partition: Partition, clock: Clock) -> Disjunctions:
    """Return the disjunctions of a formulation."""
    check_problem(problem)
    check_choice("formulation", formulation, FORMULATIONS)
    if formulation == "cover":
        return cover_disjunctions(problem, partition, clock)
    check_partition(problem, partition)  # it has no effect here, but a loop over methods may pass one
    return edge_disjunctions(problem) if formulation == "edge" else no_disjunctions(problem)


def first_level(lifting: Lifting, cuts: list[str], clock: Clock, max_nonzeros: float, levels: int = 1) -> Relaxation:
    """Build level 1 with the named families, once it is known that ``levels`` of them will fit."""
    from lpccmat.cuts.bqp import BqpFamily  # the families are built on this layer
    from lpccmat.cuts.families import FAMILIES

    blocks = base_blocks(lifting)
    check_size(size := size_of(lifting, blocks), max_nonzeros)  # before the families are listed, which takes time
    families = [FAMILIES[name](lifting, clock) for name in cuts]
    listed = [family.listed() for family in families if not isinstance(family, BqpFamily)]
    sums = [family for family in families if isinstance(family, BqpFamily)]
    more = [size_of(lifting, listed)._replace(columns=0), *(family.size() for family in sums)]
    size = Size(*map(sum, zip(size, *more, strict=True)))
    for _ in range(levels):
        check_size(size, max_nonzeros)
        size = next_level(size, lifting)
    clock.check()
    relaxation = build(lifting, blocks + listed)
    for family in sums:
        rows = family.all_rows()
        relaxation = relaxation.with_rows(rows, [Numbered("bqp", rows.lower.size)])
    return relaxation
