"""The seam between a tree and its nodes' LPs: a `DenseLp`, a `SparseLp`, or in Python a `HighsLp`.

An LP has a few *slots*, each with a basis and its point. It reads the bounds from a box that the tree owns, which is
the slot's own whenever that is loaded, changed or solved. ``lp.work[0]`` counts its work. It only proposes: nothing
that it says is a bound until `lpccmat.lp.certificate.node_bound` has checked its multipliers.

To add rows, make a new LP and load the old basis with a `BASIC` for each.
"""

from typing import TypeAlias

from lpccmat.lp.dense import DenseLp
from lpccmat.lp.highs_nodes import HighsLp
from lpccmat.lp.sparse import SparseLp
from lpccmat.support.arrays import Flags, Floats, Ints
from lpccmat.support.kernels import by_type

NodeLp: TypeAlias = DenseLp | SparseLp | HighsLp

_on_each_lp = by_type(DenseLp, SparseLp)


@_on_each_lp
def load(lp: NodeLp, slot: int, codes: Flags) -> None:
    """Start a slot from a stored basis. Any codes will do, but a parent's are best."""
    lp.load(slot, codes)


@_on_each_lp
def store(lp: NodeLp, slot: int, codes: Flags) -> None:
    """Write a slot's basis."""
    lp.store(slot, codes)


@_on_each_lp
def fork(lp: NodeLp, parent: int, child: int) -> None:
    """Copy a kept slot, which must stay while the copy is in use. The box is still the parent's."""
    lp.fork(parent, child)


@_on_each_lp
def keep(lp: NodeLp, slot: int, place: int) -> bool:
    """Move a slot to another, or the same, where it can be a parent. Say whether it is still accurate enough."""
    return lp.keep(slot, place)


@_on_each_lp
def set_bounds(lp: NodeLp, slot: int, columns: Ints) -> None:
    """Take in these columns' bounds, which have been narrowed in the box."""
    lp.set_bounds(slot, columns)


@_on_each_lp
def solve(lp: NodeLp, slot: int, aim: float, steps: int) -> int:
    """Take about so many dual steps at most, or until the objective reaches ``aim``. Return the claim."""
    return lp.solve(slot, aim, steps)


@_on_each_lp
def objective(lp: NodeLp, slot: int) -> float:
    return lp.objective(slot)


@_on_each_lp
def point(lp: NodeLp, slot: int, x: Floats) -> None:
    """Write the columns' values."""
    lp.point(slot, x)


@_on_each_lp
def multipliers(lp: NodeLp, slot: int, is_ray: bool, rows: Ints, y: Floats) -> int:
    """List the nonzero duals, or the ray of a solve that has just claimed `EMPTY`. Return their number."""
    return lp.multipliers(slot, is_ray, rows, y)


@_on_each_lp
def slopes(lp: NodeLp, slot: int, moves: Ints, slopes: Floats) -> None:
    """Write the least that each move of a kept slot costs for a unit. Move 2j lowers column j, and 2j + 1 raises it."""
    lp.slopes(slot, moves, slopes)
