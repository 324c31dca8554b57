"""Models with levels and rows rounded to 6 to 16 decimals, against enumeration: ``python -m tests.rounded COUNT``.

Rounding an entry one way in a follower's row and another in its stationarity row leaves an identity that nearly holds.
"""

import numpy as np

import lpccmat as lm
from tests.differential import main
from tests.exact import optimum
from tests.ledgers import decimal
from tests.levels import conditions, judged


def rounded(seed):
    """Return a drawn model in fractions, with one, two or many numbers of decimals among its rows."""
    rng = np.random.default_rng(seed)
    while len((drawn := conditions(rng, units=(1 / 3, 1 / 7, 5 / 9, 13 / 11), places=17)).problem.pairs) > 7:
        pass
    problem = drawn.problem
    places = rng.choice(rng.integers(6, 17, rng.choice([1, 2, 2, 8])), problem.A.shape[0]).tolist()
    table = np.c_[problem.A.toarray(), problem.row_lower, problem.row_upper].tolist()
    table = np.array([[round(number, digits) for number in row] for row, digits in zip(table, places, strict=True)])
    return drawn._replace(problem=problem.replace(A=table[:, :-2], row_lower=table[:, -2], row_upper=table[:, -1]))


def trial(seed):
    drawn = rounded(seed)
    counts, lines = judged(
        drawn, seed, [lm.tighten, lm.strengthen], lambda problem: float(optimum(problem, number=decimal)[0])
    )
    levels = lm.find_levels(drawn.problem)
    counts["with an identity that is not exact"] = int(levels is not None and not levels.identities.exact.all())
    return counts, lines


if __name__ == "__main__":
    main(trial, __doc__)
