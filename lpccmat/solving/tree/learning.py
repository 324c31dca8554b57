"""From a clash to a nogood: the first unique implication point, with literals as weak as their reasons allow.

The clash marks the changes that it needs. The latest mark is then replaced by the changes that its own reason needs,
until one mark is left on the last level. This is lazy clause generation (Ohrimenko, Stuckey and Codish), and for LPs
Achterberg's conflict analysis.
"""

from typing import NamedTuple

import numpy as np

from lpccmat.lp.tolerances import ROW
from lpccmat.solving.tree.domain import (
    AFTER,
    BEFORE,
    BY_NEIGHBOUR,
    BY_NOGOOD,
    BY_PATH,
    BY_ROW,
    CHANGES,
    DECIDED,
    INTEGER,
    LEVEL,
    MEMBER,
    NONZERO,
    PREVIOUS,
    REASON,
    SIDE,
    STEPS,
    Domain,
)
from lpccmat.solving.tree.nogoods import END, GLUE, LITERALS, POOLED_LITERALS, Nogoods, renew
from lpccmat.solving.tree.propagation import CLASH, CLASHING_SIDE, Rules, rounding_of, terms_of
from lpccmat.support.arrays import Floats, Ints
from lpccmat.support.kernels import lean

DECAY = 0.95
"""At each clash, the earlier ones keep this share of their weight in the columns' activities."""


class Analysis(NamedTuple):
    """One thread's room to learn in. ``nogood`` is the last one, and ``activity`` ends with the weight of a clash.

    A change that is marked ``needs`` some value of its side, and ``marks`` counts those of each level. ``picked`` is
    room for a change for each term of an inequality.
    """

    needs: Floats
    marks: Ints
    picked: Ints
    nogood: Floats
    activity: Floats

    @classmethod
    def of(cls, domain: Domain) -> "Analysis":
        n, room = domain.kinds.size, np.zeros(domain.decisions.size + 1, np.int64)
        nogood = np.empty(LITERALS + 2 * max(2 * n, POOLED_LITERALS))
        return cls(np.full(len(domain.trail), -np.inf), room, np.zeros(n, np.int64), nogood, np.eye(1, n + 1, n)[0])


@lean
def analyse(analysis: Analysis, domain: Domain, rules: Rules, nogoods: Nogoods) -> int:
    """Write the nogood of the last clash, latest literal first. Return the level from which it rules that one out."""
    needs, marks, trail, t = analysis.needs, analysis.marks, domain.trail, domain.sizes[CHANGES]
    if rules.state[CLASHING_SIDE] >= 0:
        _mark(analysis, domain, rules, rules.state[CLASHING_SIDE], NONZERO, t)
    side, need, reason = -1, 0.0, rules.state[CLASH]
    while reason != DECIDED:
        _explain(analysis, domain, rules, nogoods, reason, side, need, t)
        t -= 1
        while t >= 0 and needs[t] == -np.inf:
            t -= 1
        reason = DECIDED if t < 0 or marks[trail[t, LEVEL]] == 1 else trail[t, REASON]
        if reason != DECIDED:
            side, need, needs[t] = trail[t, SIDE], needs[t], -np.inf
            marks[trail[t, LEVEL]] -= 1
    for earlier in range(t - 1, -1, -1):
        if needs[earlier] > -np.inf and _is_redundant(analysis, domain, rules, nogoods, earlier):
            needs[earlier], marks[trail[earlier, LEVEL]] = -np.inf, marks[trail[earlier, LEVEL]] - 1
    _decay(analysis.activity)
    domain.sizes[STEPS] += domain.sizes[CHANGES]
    return _collect(analysis, domain, t)


@lean
def _decay(activity: Floats) -> None:
    activity[-1] /= DECAY
    if activity[-1] > 1e100:
        for j in range(activity.size):
            activity[j] *= 1e-100


@lean
def _collect(analysis: Analysis, domain: Domain, last: int) -> int:
    needs, nogood, trail, end, glue, level = analysis.needs, analysis.nogood, domain.trail, LITERALS, 0, 0
    for t in range(last, -1, -1):
        if needs[t] > -np.inf:
            level = trail[t, LEVEL] if end == LITERALS + 2 else level
            nogood[end], nogood[end + 1], end = trail[t, SIDE], needs[t], end + 2
            glue, analysis.marks[trail[t, LEVEL]] = glue + (analysis.marks[trail[t, LEVEL]] > 0), 0
            earlier = t
            while earlier >= 0:  # this literal implies the earlier ones on its side
                needs[earlier], earlier = -np.inf, trail[earlier, PREVIOUS]
    for each in range(trail[last, LEVEL] if last >= 0 else 0):
        analysis.marks[each] = 0
    nogood[END], nogood[GLUE] = end, glue
    renew(nogood)
    return level


@lean
def _change_before(domain: Domain, side: int, until: int) -> tuple[int, float]:
    """Return a side's last change before this one, or -1 if that is a fact; and its floor then."""
    t, floor = domain.latest[side], domain.floors[side]
    while t >= until:
        t, floor = domain.trail[t, PREVIOUS], domain.values[t, BEFORE]
    return t if t >= 0 and domain.trail[t, LEVEL] else -1, floor


@lean
def _mark(analysis: Analysis, domain: Domain, rules: Rules, side: int, need: float, until: int) -> None:
    """Mark the first change that gave a side this value, unless it is a fact."""
    t = _change_before(domain, side, until)[0]
    while t >= 0 and domain.values[t, BEFORE] >= need:
        t = _change_before(domain, side, t)[0]
    if t < 0:
        return
    switch = _switch_of(domain, rules, t)
    if switch != t:
        analysis.activity[side >> 1] += analysis.activity[-1]
        t, need = switch, domain.values[switch, AFTER]
    if analysis.needs[t] == -np.inf:
        analysis.marks[domain.trail[t, LEVEL]] += 1
        analysis.activity[domain.trail[t, SIDE] >> 1] += analysis.activity[-1]
    analysis.needs[t] = max(
        analysis.needs[t], np.ceil(need) if domain.kinds[domain.trail[t, SIDE] >> 1] & INTEGER else need
    )


@lean
def _switch_of(domain: Domain, rules: Rules, t: int) -> int:
    """Return the change of the integer that alone made a member zero, as an indicator does; or else the same change."""
    reason = domain.trail[t, REASON]
    if reason < 0 or reason & 3 != BY_NEIGHBOUR or domain.kinds[domain.trail[t, SIDE] >> 1] & INTEGER:
        return t
    cause = _change_before(domain, reason >> 2, t)[0]
    reason = domain.trail[cause, REASON] if cause >= 0 else DECIDED
    if reason >= 0 and reason & 3 == BY_ROW and not domain.kinds[domain.trail[cause, SIDE] >> 1] & INTEGER:
        sides = terms_of(rules, reason >> 2)[0]
        if sides.size == 2:
            cause = _change_before(domain, int(sides[int(sides[0] ^ 1 == domain.trail[cause, SIDE])]), cause)[0]
    return cause if cause >= 0 and domain.kinds[domain.trail[cause, SIDE] >> 1] & INTEGER else t


@lean
def _explain(
    analysis: Analysis, domain: Domain, rules: Rules, nogoods: Nogoods, reason: int, side: int, need: float, until: int
) -> None:
    """Mark what a reason needs, before this change, to give a side a value. With no side, to give a clash."""
    if reason == BY_PATH:
        for t in range(until):
            if domain.trail[t, REASON] == DECIDED:
                _mark(analysis, domain, rules, domain.trail[t, SIDE], domain.values[t, AFTER], until)
    elif reason & 3 == BY_NEIGHBOUR:
        _mark(analysis, domain, rules, reason >> 2, NONZERO, until)
    elif reason & 3 == BY_NOGOOD:
        nogood = nogoods.words[reason >> 2 :]
        renew(nogood)
        for at in range(LITERALS, int(nogood[END]), 2):
            if int(nogood[at]) != side ^ 1:
                _mark(analysis, domain, rules, int(nogood[at]), nogood[at + 1], until)
        domain.sizes[STEPS] += 5 * int(nogood[END])
    else:
        _explain_by_row(analysis, domain, rules, reason >> 2, side, need, until)


@lean
def _least(entry: float, floor: float, terms: int) -> float:
    """Return a term less its margin. That is half of propagation's, so that each of its steps can be explained."""
    return entry * (floor - (ROW / 2 + rounding_of(terms)) * abs(floor))


@lean
def _explain_by_row(
    analysis: Analysis, domain: Domain, rules: Rules, i: int, side: int, need: float, until: int
) -> None:
    """The floors exceed the limit if the side is below its need. Spend the excess on earlier and lower floors."""
    (sides, entries), picked, count = terms_of(rules, i), analysis.picked, 0
    excess = _least(1.0, -rules.limits[i], sides.size)
    for k in range(sides.size):
        picked[k], floor = _change_before(domain, int(sides[k]), until)
        if sides[k] == side ^ 1:
            picked[k], floor = -1, 1.0 - need if domain.kinds[side >> 1] & INTEGER else -need
        excess, count = excess + _least(entries[k], floor, sides.size), count + (picked[k] >= 0)
    excess = excess if excess > NONZERO**0.5 else 0.0
    for share in (1 / max(count, 8), 1 / 8, 1.0):  # the cheapest first
        for k in range(sides.size if excess > 0 else 0):
            while picked[k] >= 0:
                t = picked[k]
                before, after = domain.values[t, BEFORE], domain.values[t, AFTER]
                cost = _least(entries[k], after, sides.size) - _least(entries[k], before, sides.size)
                if not cost < share * excess:
                    break
                picked[k], excess = _change_before(domain, int(sides[k]), t)[0], excess - cost
    ranges = 0
    for k in range(sides.size):
        ranges += picked[k] >= 0 and _is_range(domain, picked[k])
    for k in range(sides.size):
        t = picked[k]
        if t >= 0:
            value = domain.values[t, AFTER]
            if _is_range(domain, t):
                value -= 0.999 * excess / ranges / entries[k]
            _mark(analysis, domain, rules, int(sides[k]), value, until)
    domain.sizes[STEPS] += 12 * sides.size


@lean
def _is_range(domain: Domain, t: int) -> bool:
    """Say whether a change is neither an integer's nor a member's zero, so that a little less of it means something."""
    kind = domain.kinds[domain.trail[t, SIDE] >> 1]
    return kind & INTEGER == 0 and (kind & MEMBER == 0 or domain.values[t, AFTER] != 0)  # type: ignore[no-any-return]


@lean
def _is_redundant(analysis: Analysis, domain: Domain, rules: Rules, nogoods: Nogoods, t: int) -> bool:
    """Say whether the earlier marks and the facts give all that a marked change's reason needs."""
    reason, side, need = domain.trail[t, REASON], domain.trail[t, SIDE], analysis.needs[t]
    if reason < 0:
        return False
    if reason & 3 == BY_NEIGHBOUR:
        return _marked_floor(analysis, domain, reason >> 2, t) > 0
    if reason & 3 == BY_NOGOOD:
        nogood = nogoods.words[reason >> 2 :]
        for at in range(LITERALS, int(nogood[END]), 2):
            if int(nogood[at]) != side ^ 1 and _marked_floor(analysis, domain, int(nogood[at]), t) < nogood[at + 1]:
                return False
        return True
    sides, entries = terms_of(rules, reason >> 2)
    excess = _least(1.0, -rules.limits[reason >> 2], sides.size)
    for k in range(sides.size):
        floor = _marked_floor(analysis, domain, int(sides[k]), t)
        if sides[k] == side ^ 1:
            floor = 1.0 - need if domain.kinds[side >> 1] & INTEGER else -need
        excess += _least(entries[k], floor, sides.size)
    domain.sizes[STEPS] += 3 * sides.size
    return excess > NONZERO**0.5  # type: ignore[no-any-return]


@lean
def _marked_floor(analysis: Analysis, domain: Domain, side: int, until: int) -> float:
    t, floor = _change_before(domain, side, until)
    while t >= 0 and analysis.needs[t] == -np.inf:
        t, floor = _change_before(domain, side, t)
    return analysis.needs[t] if t >= 0 else floor
