"""A column that is the greatest or the least of several affine terms.

It is on one side of each term, and one of those slacks is zero. Of two slacks, that is a conflict. Of more, each
conflicts with a weight, and the weights add up to 1. Where the terms are bounded, so are the slacks, or else a solver
that starts from the LP relaxation could call the model unbounded.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lpccmat.models.builder import Builder
from lpccmat.models.complementarity import Terms, slacks
from lpccmat.models.factoring import ONE, Affine
from lpccmat.support.arrays import named
from lpccmat.support.decimals import Exact, plus, rounded, rounded_up, summed_matrix, times


class Extreme(NamedTuple):
    """The column ``result`` is the greatest of the terms if ``way`` is 1, and the least if it is -1."""

    name: str
    result: int
    way: int
    terms: Sequence[Affine]


def add_extremes(builder: Builder, extremes: Sequence[Extreme]) -> None:
    listed = [(each, k, term) for each in extremes for k, term in enumerate(each.terms, 1)]
    entries = [(i, each.result, 1.0 * each.way) for i, (each, _, _) in enumerate(listed)]
    for i, (each, _, term) in enumerate(listed):
        entries += [(i, j, -each.way * rounded(value)) for j, value in term.items() if j != ONE]
    names = [f"{each.name},{k}" for each, k, _ in listed]
    sides = np.array([each.way * rounded(term.get(ONE, 0.0)) for each, _, term in listed]) + 0.0
    most, known = np.array([gap for each in extremes for gap in _largest_gaps(builder, each)]), builder.lower.size
    gaps = slacks(builder, Terms.new(summed_matrix(entries, (len(listed), known)), names), sides, 1)
    builder.upper[gaps[gaps >= known]] = most[gaps >= known]
    builder.build_in([j for _, _, term in listed for j in term if j != ONE])

    counts = np.array([len(each.terms) for each in extremes], np.int64)
    of_two, weighed = np.repeat(counts == 2, counts), np.flatnonzero(counts != 2)
    builder.add_conflicts(gaps[of_two][::2], gaps[of_two][1::2])
    weights = builder.add_columns(named("weight", names, np.flatnonzero(~of_two)), upper=1.0)
    totals = builder.add_rows([f"piece({extremes[k].name})" for k in weighed.tolist()], None, 1.0, 1.0)
    builder.add_entries(np.repeat(totals, counts[weighed]), weights, 1.0)
    builder.add_conflicts(weights, gaps[~of_two])


def _largest_gaps(builder: Builder, extreme: Extreme) -> list[float]:
    """Return how far the result can be from each term, within the columns' bounds."""

    def highest(term: Affine, way: int) -> Exact:
        total: Exact = 0.0
        for j, value in term.items():
            end = 1.0 if j == ONE else float((builder.upper if way * value > 0 else builder.lower)[j])
            total = plus(total, times(way * value, end))
        return total

    top = max(highest(term, extreme.way) for term in extreme.terms)
    return [rounded_up(plus(top, highest(term, -extreme.way))) for term in extreme.terms]
