"""The SOS (or SETS) section of an MPS file, in each tool's dialect.

S1 name              S1 case name priority      S1 name            S1 name
    column weight        case column weight         column:weight      name column weight
"""

import numpy as np

from lpccmat.errors import suggestion
from lpccmat.formats.draft import Draft
from lpccmat.formats.mps.lines import UNKNOWN, Lines, is_number, positions, value, values_of
from lpccmat.formats.source import quoted
from lpccmat.support.arrays import Bools, ranges


def read_sets(lines: Lines, draft: Draft) -> None:
    is_head = _heads(lines, draft)
    if not is_head[0]:
        raise lines.error(0, f"expected a set such as 'S1 name', but found {quoted(lines.fields(0)[0])}.")
    heads, members = lines[is_head], lines[~is_head]
    has_priority = heads.counts > 2
    has_priority[has_priority] = ~np.isnan(values_of(heads[has_priority].field(heads.counts[has_priority])))
    names = heads.field(heads.counts - 1 - has_priority).texts()
    owners = is_head.cumsum()[~is_head] - 1
    if lines.hold(b":"):
        members = _split_at_colons(members, draft)

    # A line starts with its set's name if it has an odd number of fields, or two of which the second is no weight.
    has_owner = (members.counts > 2) & (members.counts % 2 == 1)
    has_owner |= (members.counts == 2) & np.isnan(values_of(members.field(1)))
    if has_owner.any():
        declared = {name: k for k, name in enumerate(heads.field(1).texts())} | {
            name: k for k, name in enumerate(names)
        }
        stated = positions(members.first_fields, declared)
        has_owner &= (members.counts > 2) | (stated != UNKNOWN)
        for k in (has_owner & (stated == UNKNOWN) & (len(declared) > 1)).nonzero()[0][:1].tolist():
            name = members.fields(k)[0]
            raise members.error(k, f"{quoted(name)} is not a set that was declared.{suggestion(name, declared)}")
        # Several sets may have one name, and then the latest is meant.
        is_latest = positions(heads.field(1), declared)[owners] == stated
        owners = np.where(has_owner & (stated != UNKNOWN) & ~is_latest, stated, owners)

    counts = (members.counts - has_owner + 1) // 2
    line = np.arange(len(members)).repeat(counts)
    at = (members.firsts + has_owner)[line] + 2 * ranges(0 * counts, counts)
    columns, weights = positions(members.words[at], draft.columns), np.full(at.size, np.nan)
    for k in (columns == UNKNOWN).nonzero()[0][:1].tolist():
        name = members.words.text(at[k])
        message = f"set {quoted(names[owners[line[k]]])} names the column {quoted(name)}, which is not in COLUMNS."
        raise members.error(line[k], message + (suggestion(name, draft.columns) or " Add it there."))
    is_weighted = at + 1 < (members.firsts + members.counts)[line]
    weights[is_weighted] = values_of(members.words[at[is_weighted] + 1])
    for k in (is_weighted & np.isnan(weights)).nonzero()[0][:1].tolist():
        value(members.words.text(at[k] + 1), lines.source, members.numbers[line[k]])
    kinds = heads.first_fields.texts()
    draft.sets.add_many(kinds, names, heads.numbers, owners=owners[line], columns=columns, weights=weights)


def _heads(lines: Lines, draft: Draft) -> Bools:
    """Say which lines open a set. A column or a set may itself be called S1, and then the indentation tells."""
    first = lines.first_fields
    is_head: Bools = (first.ends - first.starts == 2) & (first.bytes_at(0) | 32 == ord("s"))
    is_head &= first.bytes_at(1) - np.uint8(ord("0")) < 10
    kinds, which = first[is_head].distinct()
    set_names = set(lines[is_head].field(1).texts())
    doubtful = is_head.nonzero()[0][
        np.array([kind in draft.columns or kind in set_names for kind in kinds], bool)[which]
    ]
    if doubtful.size:
        is_indented = any(lines.indent(k) != lines.indent(0) for k in range(len(lines)))
        for k, (_, fields) in zip(doubtful.tolist(), lines[doubtful], strict=True):
            fits = fields[0] in (set_names if len(fields) > 2 else draft.columns)
            if k and fits and (len(fields) == 1 or is_number(fields[-1])):
                is_head[k] = is_indented and lines.indent(k) == lines.indent(0)
    return is_head


def _split_at_colons(members: Lines, draft: Draft) -> Lines:
    listed = [fields for _, fields in members]

    def fields_of(k: int) -> list[str]:
        fields = listed[k]
        parts = [part for field in fields for part in ([field] if field in draft.columns else field.rsplit(":", 1))]
        return [part for part in parts if part] or fields

    return members.split_again(fields_of)
