"""How a search begins: presolve, a first look that settles many problems, and then the helpers that apply."""

from functools import partial

from lpccmat.presolve import presolved
from lpccmat.presolve.parts import part_of
from lpccmat.solving.effort import SLICES
from lpccmat.solving.engines.dense import DenseEngine
from lpccmat.solving.helpers import compiler, mip, neighbourhood, parts, points, strong
from lpccmat.solving.search import Search
from lpccmat.solving.trees import Tree, suits_dense

TINY = 30
"""Up to this many columns, a few LPs in HiGHS come first. They are mostly enough, and need no Numba."""


def begin(search: Search, strategy: str, *, inner: bool = False) -> None:
    """Begin a search. An ``inner`` one is on a neighbourhood, and does without the costly helpers."""
    if strategy == "auto" and not suits_dense(search.problem):
        points.pivot(search)
        if search.finished:
            return
    search.tight = search.root = problem = presolved(search.problem, search.clock)
    tiny = strategy == "auto" and problem.c.size <= TINY
    sparse = tiny or strategy in ("branch", "mip") or (strategy == "auto" and mip.leaves_little_to_a_tableau(problem))
    tree = Tree(search, problem, "sparse" if sparse else "dense" if strategy == "tree" else "auto")
    part = None if inner else part_of(search.problem)
    falls_apart = part is not None and part.any()
    if isinstance(tree.engine, DenseEngine):
        first_look(search, tree, SLICES[0])
    elif tiny or falls_apart or strategy != "auto":
        first_look(search, tree, 0.0)
    if search.finished:
        return
    whole = partial(_join_all, search, tree, strategy, tiny, inner)
    if part is not None and falls_apart:
        parts.join(search, part, lambda _: whole())
    else:
        whole()


def first_look(search: Search, tree: Tree, budget: float) -> None:
    """Explore before anything else is set up. The budget is counted work, so that compiling cannot use it up."""
    if tree.is_dense:
        tree.work(0, budget)
        return
    until = search.clock.work + budget
    while tree.work(0, 0.0) and not search.finished and search.clock.work < until:
        pass


def _join_all(search: Search, tree: Tree, strategy: str, tiny: bool, inner: bool) -> None:
    if strategy == "mip":
        mip.join(search, tree, always=True)
        return
    if tiny:
        first_look(search, tree, SLICES[1])
        if search.finished:
            return
        tree.engines = "auto"
        tree.start_again(search.root)
    if strategy != "branch":
        tree.try_stable_sets()
        compiler.add_cliques(search, tree)
    tree.on_change_to_dense = partial(_join_late, search, tree, inner)
    tree.join()
    if strategy == "branch" or search.finished:
        return
    if strategy == "auto":
        mip.join(search, tree, heuristic=inner)
    if not inner:
        points.join(search, tree)
        compiler.join(search, tree, with_structure=strategy == "auto")
        strong.join(search, tree)
    if strategy == "auto" and not inner:
        neighbourhood.join(search, tree, partial(begin, strategy=strategy, inner=True))


def _join_late(search: Search, tree: Tree, inner: bool) -> None:
    """Add what only a dense tree gets, to one that had to wait for its kernels."""
    tree.try_stable_sets()
    compiler.add_cliques(search, tree)
    if not inner:
        points.join_alternating(search, tree)
        strong.join(search, tree)
