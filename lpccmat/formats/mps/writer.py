"""The writer for free MPS files, in the dialect that SCIP, Gurobi and CPLEX all read."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import sparse

from lpccmat.formats.export import Export, Texts, joined, texts
from lpccmat.formats.mps.reader import OUR_NAME
from lpccmat.support.arrays import Bools, Floats
from lpccmat.support.decimals import plus, rounded

MARKERS = ("    MARKER    'MARKER'                 'INTEND'\n", "    MARKER    'MARKER'                 'INTORG'\n")


def mps_text(model: Export) -> Iterator[str]:
    """Yield the file, a piece at a time."""
    model = model.with_split_rows(np.isnan(_ranges(model.lp.row_lower, model.lp.row_upper)[0]))
    lp, objective = model.lp, model.unused("obj")
    low, high = lp.row_lower, lp.row_upper
    widths, from_below = _ranges(low, high)
    is_greater = np.isfinite(low) & (np.isinf(high) | from_below)
    kinds = np.select([low == high, is_greater, np.isfinite(high)], [" E  ", " G  ", " L  "], " N  ").astype(object)
    sides = np.r_[-lp.offset, np.where(is_greater, low, np.where(np.isfinite(high), high, 0.0))]
    rows, columns = texts("{:8}  ", [objective, *model.rows]), texts("{:8}  ", model.columns)

    # MAX has a line of its own: CPLEX minimises if it shares one with OBJSENSE.
    yield OUR_NAME + "OBJSENSE\n    MAX\n" * (lp.sense == "max") + f"ROWS\n N  {objective}\n"
    yield from joined(kinds, np.array(model.rows, dtype=object), "\n")
    yield "COLUMNS\n"
    yield from _columns(model, rows, "    " + columns)
    yield "RHS\n"
    yield from joined("    rhs       ", rows[sides != 0], sides[sides != 0], "\n")
    if (ranged := widths > 0).any():
        yield "RANGES\n"
        yield from joined("    range     ", rows[1:][ranged], widths[ranged], "\n")
    yield "BOUNDS\n"
    yield from _bounds(model, columns)
    if sets := model.sets:
        heads = np.full(sets.members.size, "    ", dtype=object)
        heads[sets.indptr[:-1]] = texts(" S{} ", sets.order.tolist()) + texts("s{}\n    ", range(len(sets)))
        yield "SOS\n"
        yield from joined(heads, columns[sets.members], model.places, "\n")
    yield "ENDATA\n"


def _ranges(low: Floats, high: Floats) -> tuple[Floats, Bools]:
    """Return each row's width, and whether that counts from its lower side. It is 0 unless the row is a range."""
    widths, from_below = np.zeros(low.size), np.zeros(low.size, np.bool_)
    for i in np.flatnonzero(np.isfinite(low) & np.isfinite(high) & (low < high)).tolist():
        widths[i], from_below[i] = _range(float(low[i]), float(high[i]))
    return widths, from_below


@lru_cache(maxsize=1024)
def _range(low: float, high: float) -> tuple[float, bool]:
    """The side plus the width must be the other side in decimals, or else the width is NaN.

    Other tools add floats, so a width that is exact for them too is preferred.
    """
    found = math.nan, False
    for width in (rounded(plus(high, -low)), high - low):
        for side, step, other in ((low, width, high), (high, -width, low)):
            in_floats = side + step == other
            if (in_floats or math.isnan(found[0])) and rounded(plus(side, step)) == other:
                found = width, step > 0
                if in_floats:
                    return found
    return found


def _columns(model: Export, rows: Texts, columns: Texts) -> Iterator[str]:
    lp = model.lp
    # A column with no entry at all gets a cost of zero, so that it exists.
    listed = np.flatnonzero((lp.c != 0) | (np.bincount(lp.A.indices, minlength=lp.c.size) == 0))
    costs = sparse.csr_array((lp.c[listed], listed, [0, listed.size]), shape=(1, lp.c.size))
    entries = sparse.vstack([costs, lp.A], format="csr").tocsc()
    heads = np.repeat(columns, np.diff(entries.indptr))
    for j in np.flatnonzero(np.diff(model.integer, prepend=False)).tolist():
        heads[entries.indptr[j]] = MARKERS[int(model.integer[j])] + columns[j]
    yield from joined(heads, rows[entries.indices], entries.data, "\n")
    yield MARKERS[0] * int(model.integer[-1])


def _bounds(model: Export, columns: Texts) -> Iterator[str]:
    """State whatever some reader's default would get wrong, lower bounds first."""
    low, high = model.lp.lower, model.lp.upper
    fixed, free = low == high, np.isinf(low) & np.isinf(high)
    vector = model.unused("bnd")  # HiGHS would take a column's name for the column
    for kind, chosen, values in (
        ("FX", fixed, low),
        ("FR", free, None),
        ("MI", np.isinf(low) & ~free, None),
        ("LO", np.isfinite(low) & ~fixed & (low != 0), low),
        ("UP", np.isfinite(high) & ~fixed, high),
        ("PL", np.isinf(high) & ~free & model.integer, None),
    ):
        yield from joined(f" {kind} {vector:8}  ", columns[chosen], "" if values is None else values[chosen], "\n")
