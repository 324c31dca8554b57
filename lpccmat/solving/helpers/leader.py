"""Branching on the leader, where that is the smaller space, and a local search over it."""

from lpccmat.compiler.levels import Levels
from lpccmat.points.response import Response
from lpccmat.presolve.lifted import Lifted
from lpccmat.solving.branching.binary_leader import without_pairs
from lpccmat.solving.effort import POSSIBLE
from lpccmat.solving.helpers.points import prior
from lpccmat.solving.search import Search
from lpccmat.solving.trees import Tree


def join(search: Search, tree: Tree, levels: Levels) -> None:
    problem = search.as_stated
    search.schedule.add_task(
        lambda clock: Response(problem, levels, search.incumbent, clock).run(),
        lambda: (
            prior(search) if search.incumbent.best[1] is None or problem.integer[levels.leader].any() else 2 * POSSIBLE
        ),
    )
    lifted = Lifted(problem, levels)
    if (on_binaries := without_pairs(lifted.extended, lifted, for_mip=False)) is not lifted.extended:
        search.structure["leader"] = "branching on the leader's binaries"
        Tree(search, on_binaries, "auto").join()
        tree.prior = POSSIBLE
