"""The branches of `lpccmat.solving.branching.choices` on a tableau, where one dual step shows what each must gain."""

import numpy as np

from lpccmat.lp.dense.dual import entering
from lpccmat.lp.dense.tableau import PRICE, WIDTH, Slots, confine, first_column, point
from lpccmat.lp.tolerances import ZERO
from lpccmat.solving.branching.choices import Branches, Choices, estimate, list_choices, split_column, zeroed
from lpccmat.support.kernels import lean


@lean
def cutting_off(branches: Branches, choices: Choices, slots: Slots, slot: int) -> int:
    """List the branches that cut off the point of a settled slot, with their estimates. Return their number."""
    point(slots, slot, choices.x)
    choices.penalty[:] = -1.0
    count = list_choices(branches, choices, ZERO, True)
    for k in range(count):
        column = split_column(choices, k)
        for side in range(2):
            if column >= 0:
                choices.sure[side, k] = _penalty(slots, slot, column, choices.at[k] + side - choices.x[column])
                continue
            sure = 0.0
            for j in branches.lists[slice(*zeroed(branches, choices, k, side))]:
                if abs(choices.x[j]) > ZERO:
                    if choices.penalty[j] < 0:
                        choices.penalty[j] = _penalty(slots, slot, j, -choices.x[j])
                    sure = max(sure, choices.penalty[j])
            choices.sure[side, k] = sure
    estimate(branches, choices, count, 0.5)
    return count


@lean
def apply(branches: Branches, choices: Choices, k: int, side: int, slots: Slots, slot: int) -> bool:
    """Confine a slot to one side of the k-th choice, and say whether its box still has a point."""
    column, below, possible = split_column(choices, k), choices.at[k], True
    if column >= 0:
        return confine(slots, slot, column, below + 1 if side else -np.inf, np.inf if side else below)
    for j in branches.lists[slice(*zeroed(branches, choices, k, side))]:
        possible &= confine(slots, slot, j, 0.0, 0.0)
    return possible


@lean
def _penalty(slots: Slots, slot: int, column: int, step: float) -> float:
    """Return what the first dual step gains when a column must move this far."""
    place, width = slots.position[slot, column], slots.counts[slot, WIDTH]
    if place < 0:
        return np.inf
    if place >= first_column(slots):
        return max(slots.state[slot, PRICE, place] * step, 0.0)
    slots.work[0] += 8 * width
    return entering(slots, slot, slots.tables[slot, place, :width], np.sign(step), 0)[1] * abs(step)
