"""A penalty alternating method, to find points.

Round the LP's point to the face that costs the least penalty, and solve the LP again with that penalty on what the
face makes zero. A member's penalty grows while it stays nonzero, until it vanishes or the rounding turns to the other
side. Each run starts from other random penalties.
"""

from collections.abc import Callable

import numpy as np

from lpccmat.lp.tolerances import ZERO
from lpccmat.points.descent import ROUNDS, first_weight
from lpccmat.points.faces import Faces
from lpccmat.problem import Problem
from lpccmat.support.arrays import Floats
from lpccmat.support.clock import Clock
from lpccmat.support.linear import Box

GROWTH = 1.5
"""What a penalty is multiplied by in each round that leaves its member nonzero."""


class Alternating:
    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._faces, self._clock, self._rng, self.runs = Faces(problem), clock, np.random.default_rng(0), 0
        cost = problem.sign * problem.c
        self._cost = cost / (np.abs(cost[cost != 0]).mean() if cost.any() else 1.0)
        # A member of either sign has no linear penalty, and is left to the rounding.
        self._sign = (problem.lower >= 0) * 1.0 - (problem.upper <= 0)
        self._penalised = np.isin(np.arange(cost.size), problem.members)

    def face(self, minimise: Callable[[Floats], Floats | None]) -> Box | None:
        """Return a face that should hold a point, if one is found. ``minimise`` solves the LP with other costs."""
        first, self.runs = first_weight(self.runs, self._rng), self.runs + 1
        cost, penalties = self._cost, first * np.exp(self._rng.normal(scale=0.7, size=self._cost.size))
        for _ in range(ROUNDS):
            self._clock.check()
            if (x := minimise(cost)) is None or not np.isfinite(x).all():
                return None
            zero = self._penalised & self._faces.zeros(np.abs(x) * penalties)
            if not (broken := zero & (self._sign * x > ZERO)).any():
                return self._faces.of(x)
            penalties[broken] *= GROWTH
            cost = (self._cost + zero * self._sign * penalties) / max(1.0, penalties.max() / 1e3)
        return None
