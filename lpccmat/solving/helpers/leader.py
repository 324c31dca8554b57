"""Branching on the leader, where that is the smaller space, and a local search over it."""

from lpccmat.compiler.levels import Levels
from lpccmat.points.response import Response
from lpccmat.presolve.lifted import Lifted
from lpccmat.solving.branching.binary_leader import without_pairs
from lpccmat.solving.branching.leader_ranges import LeaderRanges, split_columns
from lpccmat.solving.effort import POSSIBLE, USEFUL
from lpccmat.solving.helpers.points import prior
from lpccmat.solving.search import Search
from lpccmat.solving.trees import Tree

FEW = 8
"""Ranges are split if the leader has at most this many, and the followers this many pairs for each."""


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
    elif 0 < split_columns(lifted).size <= min(FEW, len(levels.identities.pairs) / FEW):
        search.structure["ranges"] = "branching on the leader's ranges"
        (on_ranges := Tree(search, lifted.extended, "sparse", LeaderRanges(lifted))).join()
        on_ranges.prior = USEFUL
