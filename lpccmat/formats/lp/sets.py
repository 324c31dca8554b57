"""The sets of an LP file, ``name: S1:: x:1 y:2``, in a section of their own or among the rows."""

import numpy as np

from lpccmat.formats.lp.draft import LpDraft
from lpccmat.formats.lp.tokens import Tokens
from lpccmat.formats.sets import ORDERS


def read_sets(tokens: Tokens, draft: LpDraft) -> Tokens:
    """Read the sets among these tokens, and return the other tokens."""
    if b"l::" not in tokens.letters:
        return tokens
    are = tokens.are
    is_head = are("l") & are(":", 1) & are(":", 2)
    heads = is_head.nonzero()[0]
    is_named = are("l", -2)[heads] & are(":", -1)[heads]
    # A member is x:1 or a bare x, unless that starts a row, as in c: 1 x <= 2.
    starts_row = (are("<>=DNB*", 3) | (are("n", 3) & are("<>=DNB", 4))) & ~tokens.start_line(3)
    weighted = (are("l") & are("dD", 2) & ~starts_row).nonzero()[0]
    is_member = are("n") & ~(tokens.first & are("<>=DNB", 1))
    is_member[weighted] = True

    fits, places = is_member.copy(), np.arange(len(tokens))
    fits[np.concatenate([heads, heads + 1, heads + 2, weighted + 1, weighted + 2])] = True
    latest_head = np.maximum.accumulate(np.where(is_head, places, -1))
    in_set = latest_head > np.maximum.accumulate(np.where(fits, -1, places))
    members = (in_set & is_member).nonzero()[0]
    in_set[heads[is_named] - 2] = in_set[heads[is_named] - 1] = True

    starts = heads - 2 * is_named
    for at in starts[(starts > 0) & ~in_set[starts - 1] & ~(are("dD", -1) & are("<>=", -2))[starts]][:1].tolist():
        if tokens.text(at - 1).upper() not in ORDERS:  # which ends a set of Xpress's
            raise tokens.expected(at, "+, -, <=, >= or =")

    draft.columns_of(tokens, (are("nN") & ~in_set).nonzero()[0])
    weights = np.where(are("l")[members], tokens.values.take(members + 2, mode="clip"), np.nan)
    draft.sets.add_many(
        tokens.texts(heads),
        tokens.texts(starts),
        tokens.lines(heads),
        owners=heads.searchsorted(members) - 1,
        columns=draft.columns_of(tokens, members, are_known=True),
        weights=weights,
    )
    return tokens.without(in_set)
