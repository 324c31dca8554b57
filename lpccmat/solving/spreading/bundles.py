"""Open nodes on their way between processes. They travel in bundles, so that the caller never handles a single node."""

import pickle
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lpccmat.solving.tree.records import OpenNodes

PIECES = 12
"""Open nodes are cut into up to this many bundles, so each round of tasks can feed this many times more."""


class Bundle(NamedTuple):
    """``size`` nodes, whose weakest bound is ``bound``."""

    bound: float
    size: int
    packed: bytes


def bundled(nodes: OpenNodes) -> list[Bundle]:
    """Cut the nodes by their bounds. Bundles grow from the weakest node on, so that the weak ones can be shared out."""
    cuts = np.geomspace(1, nodes.bounds.size + 1, PIECES, endpoint=False).astype(np.int64)
    pieces = np.split(np.argsort(nodes.bounds, kind="stable"), cuts[1:])
    taken = (nodes.take(piece) for piece in pieces if piece.size)
    return [Bundle(float(each.bounds[0]), each.bounds.size, pickle.dumps(each)) for each in taken]


def unpacked(bundles: Iterable[Bundle]) -> OpenNodes:
    return OpenNodes.joined([pickle.loads(bundle.packed) for bundle in bundles])
