"""An LP's multipliers as one inequality, its *dual proof* (Witzig, Berthold and Heinz).

For multipliers y and reduced costs d, every point below the cutoff has ``d·x <= cutoff - y·b``. That holds in the whole
tree. Where it fails at a node, it explains why the node closed.
"""

import numpy as np

from lpccmat.lp.certificate import SMALLEST, NodeCheck, sum_rows
from lpccmat.lp.tolerances import NOISE, RESIDUE
from lpccmat.solving.tree.domain import STEPS, Domain
from lpccmat.solving.tree.propagation import OBJECTIVE, Rules
from lpccmat.support.arrays import EPS, Ints
from lpccmat.support.kernels import lean


@lean
def write_proof(rules: Rules, domain: Domain, check: NodeCheck, is_ray: bool, work: Ints) -> int:
    """Write the proof of the multipliers that were checked last as the last inequality, and return its number."""
    total, terms, used, reached = sum_rows(check, domain.box, int(check.last[0]), check.last[1], is_ray, work)
    i, limit = rules.limits.size - 1, (0.0 if is_ray else rules.limits[OBJECTIVE]) - total
    end = rules.starts[i]
    for j in check.touched[:reached]:
        d, size, check.sums[j, 0], check.sums[j, 1] = check.sums[j, 0], check.sums[j, 1], 0.0, 0.0
        low, high, error = domain.stated[2 * j + 1], -domain.stated[2 * j], used * EPS * size
        low, high = max(low, check.implied[0, j]), min(high, check.implied[1, j])
        if abs(d) <= RESIDUE * size:  # as in the check, it is taken at the LP's point
            limit += (abs(d) + error) * abs(check.x[j])
            continue
        # The rounding of d goes the way that costs least at the column's bounds.
        way, reach = (-1.0, max(-low, 0.0)) if -low < high else (1.0, max(high, 0.0))
        d, limit = d + way * error, limit + 2 * error * (reach if reach < np.inf else 0.0)
        if abs(d) > SMALLEST:
            rules.sides[end], rules.entries[end], end = 2 * j + int(d > 0), abs(d), end + 1
    rules.starts[i + 1], rules.limits[i] = end, limit + (reached + used) * EPS * terms + NOISE * abs(limit)
    domain.sizes[STEPS] += 2 * reached
    return i
