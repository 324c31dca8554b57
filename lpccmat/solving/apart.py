"""A node, explored apart from its search. All that goes in and comes out can be pickled, so any process can do it."""

from typing import NamedTuple

from lpccmat.points.incumbent import Incumbent
from lpccmat.problem import Problem
from lpccmat.solving.engines.dense import DenseEngine
from lpccmat.solving.engines.sparse import SparseEngine
from lpccmat.solving.formulation import Formulation
from lpccmat.solving.nodes import Node
from lpccmat.solving.trees import suits_dense
from lpccmat.support.arrays import Floats
from lpccmat.support.threads import Clock


class Explored(NamedTuple):
    """What is left of a node, the least bound of the rest, and the best ``point`` below the cutoff, if there is one."""

    open_nodes: list[Node]
    closed: float
    point: Floats | None


def explore(problem: Problem, node: Node, cutoff: float, budget: float) -> Explored:
    """Explore a node of a scaled problem for about this many seconds of work, in the engine that suits the problem."""
    incumbent = Incumbent(problem, clock := Clock(threads=1))
    incumbent.best = cutoff, None
    kind = DenseEngine if suits_dense(problem) else SparseEngine
    engine = kind(Formulation(problem, incumbent, reduce=False), clock, [node])
    engine.explore(0, budget)
    return Explored(engine.take_open_nodes(), engine.bound, incumbent.best[1])
