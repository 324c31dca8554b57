"""The BOUNDS section of an MPS file. A line has a type, a vector's name or none, a column, and a value or none."""

import math
import re
from difflib import get_close_matches

import numpy as np

from lpccmat.formats.draft import Draft
from lpccmat.formats.mps.lines import UNKNOWN, Lines, position, positions, value, values_of
from lpccmat.formats.source import quoted
from lpccmat.support.arrays import INFINITY, Bools, Floats, Ints

KINDS = ("UP", "UI", "LO", "LI", "SC", "SI", "FX", "FR", "MI", "PL", "BV")
WITH_VALUE = "UP UI LO LI SC SI FX"


def read_bounds(lines: Lines, draft: Draft, vectors: dict[str, str], *, by_lp_solve: bool) -> None:
    """``vectors`` has the name of each section's first vector, the only one that CPLEX reads."""
    lines, source = lines.without_comments(draft.columns), lines.source
    stated, which = lines.first_fields.distinct()

    def are(kinds: str) -> Bools:
        return np.array([kind.upper() in kinds.split() for kind in stated], np.bool_)[which]

    counts, valued, values = lines.counts, are(WITH_VALUE), values_of(lines.field(3))
    for k in (~are(" ".join(KINDS)) | (counts < 2) | (counts > 4)).nonzero()[0][:1].tolist():
        raise lines.malformed(k, f"one of {', '.join(KINDS)}, a column and its bound")
    # Three fields are a column and a value, or else a vector and a column.
    has_value = (counts == 4) | ((counts == 3) & valued & ~np.isnan(values))
    if (doubtful := ((counts == 3) & ~valued & ~np.isnan(values)).nonzero()[0]).size:
        second, third = (positions(lines[doubtful].field(k), draft.columns) != UNKNOWN for k in (1, 2))
        has_value[doubtful] = second & ~third
    is_named = counts - has_value == 3
    is_open = are("SC SI") & ~has_value & by_lp_solve
    for k in ((valued & ~has_value & ~is_open) | (has_value & np.isnan(values))).nonzero()[0][:1].tolist():
        kind, *_, last = lines.fields(k)
        if counts[k] == 4 or last not in draft.columns:
            value(last, source, lines.numbers[k])
        raise lines.error(k, f"the {kind} bound of {quoted(last)} has no value; add it, or 1e30 for none.")
    if by_lp_solve:  # for which 0 means no bound too
        values[is_open | (are("SC") & (values == 0))] = math.inf

    columns = _columns(lines, is_named, draft)
    used = in_first_vector(lines, is_named, "BOUNDS", vectors)
    for ends, kinds, open_kinds, infinity in (
        (draft.lower, "LO LI FX", "FR MI", -math.inf),
        (draft.upper, "UP UI SC SI FX", "FR PL", math.inf),
    ):
        at = (used & are(f"{kinds} {open_kinds}")).nonzero()[0]
        _set_bounds(ends, lines[at], columns[at], np.where(are(open_kinds)[at], infinity, values[at]), draft)

    def listed(chosen: Bools) -> dict[int, int]:
        return dict(zip(columns[chosen].tolist(), lines.numbers[chosen].tolist(), strict=True))

    draft.bound_lines |= listed(used)
    draft.binaries |= listed(used & are("BV"))
    draft.integer.update(columns[used & are("UI LI SI")].tolist())
    draft.constructs.semicontinuous |= listed(used & are("SC SI"))


def in_first_vector(lines: Lines, is_named: Bools, section: str, vectors: dict[str, str]) -> Bools:
    """Say which lines belong to their section's first vector. The name is the field before the first row or column."""
    names, which = lines[is_named].field(int(section == "BOUNDS")).distinct()
    used = np.ones(len(lines), np.bool_)
    if names and names != [vectors.setdefault(section, names[0])]:
        used[is_named] = np.array([name == vectors[section] for name in names])[which]
        second = next(name for name in names if name != vectors[section])
        message = f"{section} has a second vector, {quoted(second)}. Only the first is used, as in CPLEX."
        lines.source.warn(section, lines.numbers[used.argmin()], message)
    return used


def _columns(lines: Lines, is_named: Bools, draft: Draft) -> Ints:
    """OR-tools and Pyomo leave a column with no linear term out of COLUMNS. It is added, unless it is a slip."""
    names = lines.field(1 + is_named)
    columns = positions(names, draft.columns)
    if (new := (columns == UNKNOWN).nonzero()[0]).size:
        texts, numbers, stated = names[new].texts(), lines.numbers[new].tolist(), set(columns.tolist())
        if is_named.any() and not is_named[new].all():  # a field is missing
            k = int(is_named[new].argmin())
            position(texts[k], draft.columns, "column", draft.source, numbers[k])
        if not re.search("MPModelProtoExporter|Pyomo", draft.source.text[:200]):
            unbounded = [name for name, j in draft.columns.items() if j not in stated][:2000]
            for name, number in zip(texts[:5], numbers, strict=False):
                if _is_slip(name, unbounded):
                    position(name, draft.columns, "column", draft.source, number)
        columns[new] = list(map(draft.mentioned, texts, numbers))
    return columns


def _is_slip(name: str, known: list[str]) -> bool:
    """Names that differ only in their digits are taken to be of one family."""
    near = get_close_matches(name[:255].lower(), [each[:255].lower() for each in known], n=1)
    return bool(near) and (near[0] == name.lower() or re.sub(r"\d", "", near[0]) != re.sub(r"\d", "", name.lower()))


def _set_bounds(ends: dict[int, float], lines: Lines, columns: Ints, values: Floats, draft: Draft) -> None:
    """Set one side of these columns. Only an infinite bound may be replaced by another."""
    listed = columns.tolist(), values.tolist()
    if len(new := dict(zip(*listed, strict=True))) == columns.size and not ends:
        ends |= new
        return
    for k, (column, end) in enumerate(zip(*listed, strict=True)):
        if (old := ends.get(column, end)) != end and abs(old) < INFINITY:
            message = f"{quoted(list(draft.columns)[column])} has this bound twice, as {old:g} and {end:g}."
            raise lines.error(k, f"{message} Gurobi takes the first, and SCIP the last; remove one.")
        ends[column] = end
