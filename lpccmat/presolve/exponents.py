"""The powers of two that bring a model's numbers near 1.

Give each column, each row, the objective and the constant 1 an exponent. Every nonzero number links two of
them: an entry its column and row, a cost its column and the objective, and a side or a bound its row or column
and the constant. The exponents are a least-squares fit of the numbers' logarithms, as in Curtis and Reid's
scaling, reweighted so that a penalty, a huge bound or a stray entry does not drag the rest along.

The fit starts from a spanning tree, whose links are scaled exactly into [1, 2). A model in other powers of two
gives the same start, and so the same scaled model to the last bit.
"""

import numpy as np

from lpccmat.support.arrays import Bools, Floats, Ints, Matrix, entry_rows, reduce_rows
from lpccmat.support.components import components
from lpccmat.support.kernels import kernel
from lpccmat.support.linear import LinearProgram

ROUNDS, STEPS = 3, 40

HINT = 1 / 16
"""The weight of a cost, and at first of a side or a bound, beside that of an entry."""

OUTLIER = 4.0
"""A number that is this many bits off has half its weight in the next round."""

SNAP = 4
"""A boxed variable is scaled to its box, unless that is more than this many bits above the fit."""

WIDEST_ROW, WIDEST_COST = 12, 20
"""No scaled entry, and no scaled cost, is more than about this many bits above 1."""

PRUNED, FEW, PRUNED_ROUNDS = 0.1, 30, 4
"""A matrix counts as pruned if this share of its entries stay far off, and a few more than a big-M in each row would.
Its small entries are then what is left of zeros, so in further rounds the sides and the large entries decide."""

RESIDUE_BITS = 38

ENTRY, COST, SIDE, BOUND = range(4)


def exponents(lp: LinearProgram, fixed: Bools) -> tuple[Ints, Ints, int]:
    """Return the exponents of the units of the columns, the rows and the objective. ``fixed`` columns keep theirs."""
    (m, n), A = lp.A.shape, lp.A
    objective, one = n + m, n + m + 1
    column, row = np.where(fixed, one, np.arange(n)), n + np.arange(m)
    links = [
        (ENTRY, column[A.indices], n + entry_rows(A), A.data),
        (COST, column, objective, lp.c),
        *((SIDE, one, row, side) for side in (lp.row_lower, np.where(lp.row_lower == lp.row_upper, 0, lp.row_upper))),
        *((BOUND, one, column, side) for side in (lp.lower, lp.upper)),
    ]
    kind, tail, head, value = map(np.concatenate, zip(*(np.broadcast_arrays(*link) for link in links), strict=True))
    used = np.isfinite(value) & (value != 0) & (tail != head)
    kind, tail, head, (mantissa, power) = kind[used], tail[used], head[used], np.frexp(np.abs(value[used]))
    start = _along_a_tree(tail, head, power.astype(np.int64) - 1, one)
    bits = (power - 1 + start[tail] - start[head]) + np.log2(2 * mantissa)

    entries, fit = kind == ENTRY, np.zeros(one + 1)
    part = components(tail[entries], head[entries], one + 1)
    weight = np.where(entries, 1.0, HINT)
    say = np.ones(A.nnz)
    for done in range(ROUNDS + PRUNED_ROUNDS):
        if done >= ROUNDS:
            off = (bits + fit[tail] - fit[head])[entries]
            if done == ROUNDS and np.count_nonzero(np.abs(off) > 2 * OUTLIER) <= max(PRUNED * A.nnz, m + FEW):
                break
            below = np.repeat(reduce_rows(np.maximum, off, A.indptr, 0.0), np.diff(A.indptr)) - off
            weight[entries] = say = 1 / (1 + (below / OUTLIER) ** 2) ** 2
            weight[kind >= SIDE] = 1.0
        _least_squares(tail, head, bits, weight, fit)
        # Absolute tolerances harm small amounts most, so in each part the smaller sides or bounds become 1.
        left = bits + fit[tail] - fit[head]
        shift = _unit_amounts(part[head], left, kind, one + 1)
        fit += np.where(np.isfinite(shift[part]) & (part != part[one]), shift[part], 0.0)
        weight = np.where(kind == COST, HINT, 1.0) / (1 + ((bits + fit[tail] - fit[head]) / OUTLIER) ** 2)

    box = np.full(one + 1, -np.inf)
    np.maximum.at(box, head[kind == BOUND], bits[kind == BOUND])
    snapped = np.flatnonzero(np.isfinite(lp.upper - lp.lower) & np.isfinite(box[:n]) & (box[:n] < fit[:n] + SNAP))
    fit[snapped] = box[snapped]
    fit = np.round(fit)

    # Rows and the objective follow the columns as they now are. An empty row keeps the fit of its sides.
    sizes, filled = (bits + fit[tail])[entries], np.flatnonzero(np.diff(A.indptr))
    mean = np.divide(*(reduce_rows(np.add, each, A.indptr, 0.0)[filled] for each in (say * sizes, say)))
    fit[n + filled] = np.round(np.maximum(mean, reduce_rows(np.maximum, sizes, A.indptr, 0.0)[filled] - WIDEST_ROW))
    if (costs := (bits + fit[tail])[kind == COST]).size:
        fit[objective] = np.floor(max(costs.min(), costs.max() - WIDEST_COST))
    total = start + fit.astype(np.int64)
    return total[column], total[row], int(total[objective])


def _unit_amounts(parts: Ints, bits: Floats, kind: Ints, count: int) -> Floats:
    """Return each part's typical small side or bound; inf if it has none.

    A side that is far below both the largest side and the bounds is what rounding left of a zero, and has no say.
    """
    bounds = _lower_quartiles(parts[kind == BOUND], bits[kind == BOUND], count)
    parts, bits, largest = parts[kind == SIDE], bits[kind == SIDE], np.full(count, -np.inf)
    np.maximum.at(largest, parts, bits)
    real = bits > np.minimum(largest, bounds)[parts] - RESIDUE_BITS
    return np.minimum(bounds, _lower_quartiles(parts[real], bits[real], count))


def _lower_quartiles(groups: Ints, values: Floats, count: int) -> Floats:
    """Return each group's lower quartile; inf for an empty one."""
    sizes = np.bincount(groups, minlength=count)
    ordered = np.append(values[np.lexsort((values, groups))], np.inf)
    return np.where(sizes > 0, ordered[np.cumsum(sizes) - sizes + sizes // 4], np.inf)


@kernel
def _along_a_tree(tail: Ints, head: Ints, power: Ints, root: int) -> Ints:
    """Return exponents with ``power + e[tail] - e[head] = 0`` on a breadth-first forest, and 0 at the root."""
    first, following = np.full(root + 1, -1), np.full(2 * tail.size, -1)
    for end in range(2 * tail.size):
        node = head[end // 2] if end % 2 else tail[end // 2]
        following[end], first[node] = first[node], end
    result, queue, seen = np.full(root + 1, 0), np.full(root + 1, 0), np.full(root + 1, 0)
    done = waiting = 0
    for seed in range(root, -1, -1):
        if not seen[seed]:
            queue[waiting], seen[seed], waiting = seed, 1, waiting + 1
        while done < waiting:
            node, done = queue[done], done + 1
            end = first[node]
            while end >= 0:
                other, step = (tail[end // 2], -power[end // 2]) if end % 2 else (head[end // 2], power[end // 2])
                if not seen[other]:
                    result[other], queue[waiting], seen[other], waiting = result[node] + step, other, 1, waiting + 1
                end = following[end]
    return result


def _least_squares(tail: Ints, head: Ints, bits: Floats, weight: Floats, fit: Floats) -> None:
    """Reduce ``Σ weight (bits + fit[tail] - fit[head])²`` by conjugate gradients. The last node stays put."""
    ends, signs = np.column_stack([tail, head]).ravel(), np.tile([1.0, -1.0], tail.size)
    across = Matrix((signs, ends, np.arange(0, ends.size + 1, 2)), shape=(tail.size, fit.size))
    at_nodes = across.T
    degree = np.bincount(ends, np.repeat(weight, 2), fit.size) + 1e-12
    degree[-1] = np.inf
    residual, step, before = -(at_nodes @ (weight * (bits + fit[tail] - fit[head]))), np.zeros(fit.size), np.inf
    for _ in range(STEPS):
        if (norm := np.sum(residual * residual / degree)) < 1e-6:
            return
        step = residual / degree + norm / before * step
        pull = weight * (change := across @ step)
        length, before = norm / np.sum(pull * change), norm
        fit += length * step
        residual -= length * (at_nodes @ pull)
