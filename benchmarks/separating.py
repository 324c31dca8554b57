"""Finding the worst BQP cut of each pair of sets, at a point where nearly every pair has one."""

import numpy as np

from lpccmat.cuts.bqp import violated_cycles
from lpccmat.support import clock

from .measure import scaled, seconds, unit
from .peers import four_loop_bqp


def mccormick_point(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    q, y = rng.random(size), rng.random(size)
    return q, y, rng.uniform(np.maximum(0, q[:, None] + y - 1), np.minimum(q[:, None], y))


class Bqp:
    params, param_names = scaled((100, 300, 1000), (20,)), ("size",)

    def setup(self, size: int) -> None:
        self.point = mccormick_point(size)
        violated_cycles(*mccormick_point(3))

    def time_separate(self, size: int) -> None:
        violated_cycles(*self.point)

    @unit("times faster than one thread")
    def track_threads(self, size: int) -> float:
        shared, usual = seconds(lambda: violated_cycles(*self.point), 5), clock.MAX_THREADS
        clock.MAX_THREADS = 1
        alone = seconds(lambda: violated_cycles(*self.point), 5)
        clock.MAX_THREADS = usual
        return alone / shared


@unit("times faster than four loops")
def track_against_four_loops() -> float:
    point = mccormick_point(scaled(100, 20))
    assert np.isclose(violated_cycles(*point).violation.max(), four_loop_bqp(*point))
    return seconds(lambda: four_loop_bqp(*point), 3) / seconds(lambda: violated_cycles(*point), 10)
