"""How a search begins: presolve, a first look that settles many problems, and then the jobs that apply."""

from functools import partial

from lpccmat.presolve import presolved
from lpccmat.presolve.parts import part_of
from lpccmat.solving.jobs import heuristics, integer_cuts, learning, mip, neighbourhood, parts, root_cuts, strong
from lpccmat.solving.scheduling import SLICES
from lpccmat.solving.search import Search
from lpccmat.solving.tree.choosing import ALL, is_small
from lpccmat.solving.tree.restarts import Tree

TINY = 30
"""Up to this many columns, a few LPs in HiGHS come first. They are mostly enough, and need no Numba."""


def begin(search: Search, strategy: str, *, inner: bool = False) -> None:
    """Begin a search. An ``inner`` one is on a neighbourhood, and does without the costly jobs."""
    if strategy == "auto" and not is_small(search.problem):
        heuristics.pivot(search)
        if search.finished:
            return
    search.tight = search.root = problem = presolved(search.problem, search.clock)
    tiny = strategy == "auto" and problem.c.size <= TINY
    tree = Tree(search, problem, ("highs",) if tiny or strategy in ("branch", "mip") else ALL)
    part = None if inner else part_of(search.problem)
    falls_apart = part is not None and part.any()
    if tree.is_small:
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
    until = (meter := search.clock.meter).seconds + budget
    while tree.work(0, until - meter.seconds) and not search.finished and meter.seconds < until:
        pass


def _join_all(search: Search, tree: Tree, strategy: str, tiny: bool, inner: bool) -> None:
    if strategy == "mip":
        mip.join(search, tree, always=True)
        return
    if tiny:
        first_look(search, tree, SLICES[1])
        if search.finished:
            return
        tree.allowed = ALL
        tree.start_again(search.root)
    if strategy != "branch":
        tree.try_stable_sets()
        root_cuts.add_cliques(search, tree)
    tree.on_compiled = partial(_join_late, search, inner=inner)
    tree.join()
    if strategy == "branch" or search.finished:
        return
    if not inner:
        learning.join(search, tree)
        integer_cuts.join(search, tree)
    if strategy == "auto":
        mip.join(search, tree, heuristic=inner)
    if not inner:
        heuristics.join(search, tree)
        root_cuts.join(search, tree, with_structure=strategy == "auto")
        strong.join(search, tree)
    if strategy == "auto" and not inner:
        neighbourhood.join(search, tree, partial(begin, strategy=strategy, inner=True))


def _join_late(search: Search, tree: Tree, inner: bool) -> None:
    """Add what only the tree of a small model gets, once its kernels are compiled."""
    tree.try_stable_sets()
    root_cuts.add_cliques(search, tree)
    if not inner:
        heuristics.join_alternating(search, tree)
        strong.join(search, tree)
