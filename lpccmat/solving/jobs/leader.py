"""A tree over the leader's binaries or the followers' paths, where those can replace pairs; and a local search."""

import numpy as np

from lpccmat.compiler.levels import Levels
from lpccmat.points.response import Response
from lpccmat.presolve.lifted import Lifted
from lpccmat.presolve.paths import path_amounts
from lpccmat.solving.binary_factors import without_pairs
from lpccmat.solving.jobs.heuristics import prior
from lpccmat.solving.scheduling import POSSIBLE
from lpccmat.solving.search import Search
from lpccmat.solving.tree.choosing import ALL
from lpccmat.solving.tree.restarts import Tree


def join(search: Search, tree: Tree, levels: Levels) -> None:
    problem = search.as_stated
    search.schedule.add_task(
        lambda clock: Response(problem, levels, search.incumbent, clock).run(),
        lambda: (
            prior(search) if search.incumbent.best[1] is None or problem.integer[levels.leader].any() else 2 * POSSIBLE
        ),
    )
    lifted = Lifted(problem, levels)
    amounts = np.ldexp(path_amounts(search.scaling.original), -search.scaling.columns)
    if (on_binaries := without_pairs(lifted.extended, lifted, for_mip=False, amounts=amounts)) is not lifted.extended:
        on_paths = on_binaries.integer.sum() > problem.integer.sum()
        search.structure["leader"] = "branching on " + ("the followers' paths" if on_paths else "the leader's binaries")
        # A large root cannot be paused, so it waits a while for a first point.
        Tree(search, on_binaries, ALL).join(3 * search.schedule.effort * (search.incumbent.best[1] is None))
        tree.prior = POSSIBLE
